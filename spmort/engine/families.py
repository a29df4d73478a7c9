"""Poisson and negative binomial counts, cell by cell.

The loss is minus the log likelihood, up to `constant`. `size` is the negative binomial's, in the variance
``mu + mu**2 / size``; infinity means Poisson. Weights are observed information, so Newton's steps are exact.
"""

from math import factorial, log

import numpy as np
from scipy.special import digamma, gammaln

from spmort.arrays import Floats
from spmort.jit import kernel

FAMILIES = ("poisson", "negative_binomial")
_RUN, _LOG_2, _TAYLOR = 1024, log(2), tuple(1 / factorial(n) for n in range(13, -1, -1))


def evaluate(deaths: Floats, exposure: Floats, eta: Floats, size: float, weights: Floats) -> float:
    """The loss at log rates `eta`. Overwrites `eta` with the residuals (the score), and fills `weights`."""
    rates(eta, out=weights)
    flat = deaths.reshape(-1), exposure.reshape(-1), eta.reshape(-1), weights.reshape(-1)
    return _poisson(*flat) if np.isinf(size) else _negative_binomial(*flat, size)


def rates(eta: Floats, out: Floats | None = None) -> Floats:
    """``exp(eta)``, held between 1e-100 and 1e100: where there are no data, a log rate can be anything."""
    result = np.empty(np.shape(eta)) if out is None or not out.flags.c_contiguous else out
    _exp(np.ascontiguousarray(eta, dtype=float).reshape(-1), result.reshape(-1))
    if out is not None and out is not result:
        np.copyto(out, result)
    return result if out is None else out


@kernel
def _exp(x: Floats, out: Floats) -> None:
    """``2**n * exp(rest)`` by Taylor's series. It vectorises, which NumPy's does only with AVX-512."""
    values, powers = np.empty(_RUN), np.empty(_RUN, np.int64)
    scales = powers.view(np.float64)
    for start in range(0, len(x), _RUN):
        source, target = x[start : start + _RUN], out[start : start + _RUN]
        for i in range(len(source)):
            held = -230.0 if source[i] < -230.0 else 230.0 if source[i] > 230.0 else source[i]
            n = np.rint(held / _LOG_2)
            rest, total = held - n * _LOG_2, 0.0
            for coefficient in _TAYLOR:
                total = total * rest + coefficient
            values[i], powers[i] = total, np.int64(np.int32(n) + 1023) << 52
        for i in range(len(source)):
            target[i] = values[i] * scales[i]


@kernel
def _poisson(d: Floats, e: Floats, eta: Floats, w: Floats) -> float:
    loss = 0.0
    for i in range(len(d)):
        mu = e[i] * w[i]
        loss += mu - d[i] * eta[i]
        eta[i], w[i] = d[i] - mu, mu
    return loss


@kernel
def _negative_binomial(d: Floats, e: Floats, eta: Floats, w: Floats, r: float) -> float:
    loss = 0.0
    for i in range(len(d)):
        mu = e[i] * w[i]
        loss += (d[i] + r) * np.log1p(mu / r) - d[i] * eta[i]
        damping = r / (r + mu)
        eta[i], w[i] = (d[i] - mu) * damping, mu * damping * (r + d[i]) / (r + mu)
    return loss


def constant(counts: Floats, repeats: Floats, size: float) -> tuple[float, float]:
    """The part of the loss that depends on `size` but not on the rates, and its derivative by ``log(size)``.

    `counts` are the distinct numbers of deaths, and `repeats` how often each occurs.
    """
    if np.isinf(size):
        return 0.0, 0.0
    value = gammaln(size) - gammaln(counts + size) + counts * np.log(size)
    slope = size * (digamma(size) - digamma(counts + size)) + counts
    return float(repeats @ value), float(repeats @ slope)


def saturated(counts: Floats, repeats: Floats, size: float) -> float:
    """The loss of a perfect fit, above that of a perfect Poisson fit."""
    if np.isinf(size):
        return 0.0
    return constant(counts, repeats, size)[0] + float(repeats @ ((counts + size) * np.log1p(counts / size) - counts))


def weight_slopes(d: Floats, mu: Floats, r: float) -> tuple[Floats, Floats]:
    """The negative binomial weight's derivatives by the log rate and by ``log(size)``."""
    w = mu * r * (r + d) / (r + mu) ** 2
    return w * (r - mu) / (r + mu), w * (1 + r / (r + d) - 2 * r / (r + mu))


def size_slopes(d: Floats, mu: Floats, r: float) -> tuple[float, float, Floats]:
    """By ``log(size)``: the loss's derivative, its approximate curvature, and the residuals' derivatives."""
    share = mu / (r + mu)
    slope = r * np.log1p(mu / r) - (d + r) * share
    return float(slope.sum()), float((share**2).sum() / 2), (d - mu) * share * (1 - share)

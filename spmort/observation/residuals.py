"""Counts against a distribution that has a given mean `mu` and variance ``mu + k * mu**2``.

It is Poisson, negative binomial or binomial as the dispersion `k` is zero, positive or negative. That is exact for one
cell of any family, and matches the first two moments of a sum of cells.
"""

import numpy as np
import scipy
from scipy.special import betainc, betaln, gammainc, gammaincc, gammaln, kl_div, ndtri, xlog1py, xlogy

from spmort.arrays import Floats
from spmort.errors import DataError, listing


def dispersion_of(mu: Floats, extra_variance: Floats) -> Floats:
    """The `k` that gives a variance of ``mu + extra_variance``."""
    return np.divide(extra_variance, mu**2, out=np.zeros(np.shape(mu)), where=mu > 1e-150)


def _size(mu: Floats, k: float | Floats) -> Floats:
    """``1 / abs(k)``: the negative binomial's size, or the binomial's trials. It is finite, however small `k`."""
    return 1 / np.maximum(np.abs(k), 1e-10 / np.maximum(mu, 1e-12))


def tail(count: Floats, mu: Floats, k: float | Floats = 0.0, *, upper: bool = False) -> Floats:
    """``P(Y < count)``; or, if `upper`, ``P(Y >= count)``. Each is found directly, so that neither rounds to zero."""
    y = np.maximum(count, 1e-300)
    if not np.any(k):
        return (gammainc if upper else gammaincc)(y, mu)
    size, under = _size(mu, k), np.less(k, 0)
    other, p = np.where(under, np.maximum(size - y + 1, 1e-300), size), np.minimum(mu / (size + mu * ~under), 1)
    return betainc(y, other, p) if upper else betainc(other, y, np.where(under, 1 - p, size / (size + mu)))


def quantile(probability: float, mu: Floats, k: Floats) -> Floats:
    """The least count whose distribution function reaches this `probability`."""
    size, mu = _size(mu, k), np.maximum(mu, 1e-12)
    trials = np.ceil(np.maximum(size, mu))
    binom, nbinom = scipy.stats.binom, scipy.stats.nbinom  # SciPy loads this slow package on first use.
    return np.where(
        k < 0, binom.ppf(probability, trials, mu / trials), nbinom.ppf(probability, size, size / (size + mu))
    )


def log_probability(count: Floats, mu: Floats, k: float | Floats = 0.0) -> Floats:
    """``log P(Y = count)``. A fractional count takes the gamma function for its factorial."""
    poisson = xlogy(count, mu) - gammaln(count + 1)
    if not np.any(k):
        return poisson - mu
    size, under = 1 / np.maximum(np.abs(k), 1e-12), np.less(k, 0)
    # The product of (1 + k j) over j below the count; by the beta function, which keeps its digits at a large size.
    some, first = np.maximum(count, 1e-300), np.where(under, np.maximum(size - count, 0) + 1, size)
    rising = np.where(count > 0, gammaln(some) - betaln(first, some) - count * np.log(size), 0)
    signed = np.where(under, -np.maximum(size, count), size)
    return poisson + rising - xlog1py(count + signed, np.maximum(mu / signed, 1e-12 - 1))


def deviance_residuals(deaths: Floats, mu: Floats, k: float | Floats = 0.0) -> Floats:
    """Signed square roots of each cell's deviance. They are far from normal where few deaths are expected."""
    if (impossible := np.argwhere((deaths > 0) & (mu == 0))).size:
        at = listing(impossible[0])
        raise DataError(f"There are deaths where none are expected at index {at}. Leave out cells without exposure.")
    if np.any(k):
        size = np.where(np.less(k, 0), -np.maximum(_size(mu, k), deaths), _size(mu, k))
        half = xlogy(deaths, deaths) - xlogy(deaths, mu) - xlog1py(deaths + size, (deaths - mu) / (mu + size))
    else:
        half = kl_div(deaths, mu)
    return np.sign(deaths - mu) * np.sqrt(2 * np.maximum(half, 0))


def randomised_residuals(
    deaths: Floats, mu: Floats, k: float | Floats = 0.0, *, seed: int | np.random.Generator | None = 0
) -> Floats:
    """A uniform draw between ``P(Y < y)`` and ``P(Y <= y)`` for each cell: randomised quantile residuals.

    If the model is right these are independent and uniform on (0, 1), however sparse the counts (Cairns, Kleinow and
    Wen, appendix D). They stay strictly inside that range, so ``scipy.stats.norm.ppf`` makes them finite normal scores.
    A fractional count is first rounded up with probability equal to its fraction, which keeps its mean.
    """
    rng = np.random.default_rng(seed)
    position, whole = rng.random(deaths.shape), np.floor(deaths)
    if (whole != deaths).any():
        whole = np.where(rng.random(deaths.shape) < deaths - whole, whole + 1, whole)
    lower, limits = np.where(whole > 0, tail(np.maximum(whole, 1), mu, k), 0), np.finfo(float)
    return np.clip(lower + position * (tail(whole + 1, mu, k) - lower), limits.tiny, 1 - limits.epsneg)


def normal_score(deaths: Floats, mu: Floats, k: float | Floats = 0.0) -> Floats:
    """The normal quantile of each count's mid-p-value."""
    below, above = (
        np.maximum((tail(deaths, mu, k, upper=upper) + tail(deaths + 1, mu, k, upper=upper)) / 2, 1e-300)
        for upper in (False, True)
    )
    return np.where(below < above, ndtri(below), -ndtri(above))

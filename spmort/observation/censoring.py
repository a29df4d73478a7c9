"""The conditional distribution of an interval-censored count, given what is published of it.

A cell's likelihood is the sum over its possible counts ``y`` of ``w(y) P(y)``. For a hidden count ``w`` is 1. For one
that was randomly rounded to ``c`` it is the chance of that, ``1 - |y - c| / base``.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import lgamma
from typing import NamedTuple

import numpy as np
from scipy.special import digamma

from spmort.arrays import Floats, Ints
from spmort.jit import kernel
from spmort.observation.bounds import Bounds

_NEGLIGIBLE = 1e-20


class Moments(NamedTuple):
    """The log likelihood of each cell, and the mean and variance of its count."""

    log_likelihood: Floats
    mean: Floats
    variance: Floats


class HigherMoments(NamedTuple):
    """What the derivatives of the information need too. ``z`` is the count less its mean.

    ``h`` is the derivative by ``log(size)`` of ``lgamma(y + size) - lgamma(size) - y log(size)``, where the size is
    ``1 / k``; or 0 if ``k`` is not positive.
    """

    mean: Floats
    variance: Floats
    third: Floats
    mean_h: Floats
    covariance_z_h: Floats
    covariance_z2_h: Floats


@dataclass(frozen=True, eq=False)
class CensoredCells:
    """The cells of an array that hold one hidden or rounded count.

    `at` are their flat positions. `published` is NaN for those that are hidden. Each method takes their means `mu`, and
    their dispersion `k`, as in `spmort.observation.family`.
    """

    at: Ints
    published: Floats
    lower: Floats
    upper: Floats
    base: int

    @classmethod
    def of(cls, deaths: Floats, bounds: Bounds) -> "CensoredCells":
        at = np.flatnonzero(bounds.single())
        published, lower, upper = (np.take(values, at) for values in (deaths, bounds.lower, bounds.upper))
        return cls(at, published, lower, upper, bounds.base)

    def moments(self, mu: Floats, k: float | Floats) -> Moments:
        return Moments(*self._sums(mu, k, 3))

    def higher_moments(self, mu: Floats, k: float | Floats) -> HigherMoments:
        _, mean, variance, third, anchor, mean_h, *covariances = self._sums(mu, k, 8)
        if np.all(k > 0):
            mean_h += (digamma(anchor + 1 / k) - digamma(1 / k)) / k - anchor
        return HigherMoments(mean, variance, third, mean_h, *covariances)

    def saturated(self, k: float | Floats) -> Floats:
        """The highest log likelihood that any mean gives each cell. It is where the count's mean is that same mean."""
        keys = self.lower + 1j * np.where(np.isnan(self.published), self.upper, -self.upper)
        # Cells that are published alike have the same answer, unless each has a dispersion of its own.
        _, first, kind = np.unique(self.at if np.ndim(k) else keys, return_index=True, return_inverse=True)
        few = CensoredCells(first, self.published[first], self.lower[first], self.upper[first], self.base)
        low, high = few.lower, few.upper
        for _ in range(50):
            mu = (low + high) / 2
            moments = few.moments(np.minimum(mu, 0.999 / np.maximum(-k, 1e-300)), k)
            low, high = np.where(moments.mean > mu, mu, low), np.where(moments.mean > mu, high, mu)
        return moments.log_likelihood[kind]

    def draw(self, mu: Floats, k: float | Floats, rng: np.random.Generator) -> Floats:
        """A count for each cell, by bisection on its distribution function."""
        target = self.moments(mu, k).log_likelihood + np.log1p(-rng.random(len(mu)))
        low, high = np.zeros(len(mu)), np.floor(self.upper - self.lower + 1e-9)
        while (low < high).any():
            middle = (low + high) // 2
            enough = replace(self, upper=self.lower + middle).moments(mu, k).log_likelihood >= target
            low, high = np.where(enough, low, np.minimum(middle + 1, high)), np.where(enough, middle, high)
        return self.lower + low

    def _sums(self, mu: Floats, k: float | Floats, rows: int) -> Floats:
        out = np.empty((rows, len(self.at)))
        _sum_outwards(self.published, self.lower, self.upper, float(self.base), mu, np.full(len(mu), k), out)
        return out


@kernel
def _sum_outwards(
    c: Floats, lower: Floats, upper: Floats, base: float, mu: Floats, dispersions: Floats, out: Floats
) -> None:
    """Sum from the likeliest possible count, the anchor, up and then down.

    Each term is a fraction of the anchor's, whose single probability is kept as a logarithm. So nothing overflows or
    cancels, however far the interval lies in a tail. `out` takes the rows of `Moments` and, if it has room, the third
    cumulant, the anchor, and the rest of `HigherMoments` with ``h`` measured from the anchor.
    """
    further, k, constant = len(out) > 3, 0.0, 0.0
    for i in range(len(mu)):
        if dispersions[i] != k:
            k = dispersions[i]
            constant = lgamma(1 / k) if k > 0 else lgamma(1 - 1 / k) if k else 0.0
        m, last = max(mu[i], 1e-300), np.floor(upper[i] - lower[i] + 1e-9)
        odds, hidden = m / (1 + k * m), np.isnan(c[i])
        first = min(max(np.floor(m * (1 - k) - lower[i]), 0.0), last)
        anchor = lower[i] + first
        s0 = 1.0 if hidden else 1 - abs(anchor - c[i]) / base
        s1 = s2 = s3 = h0 = h1 = h2 = 0.0
        for way in (1.0, -1.0):
            p, z, h = 1.0, 0.0, 0.0
            for _ in range(int(last - first if way > 0 else first)):
                y = anchor + z if way > 0 else anchor + z - 1  # P(y + 1) / P(y) = odds (1 + k y) / (y + 1)
                p *= odds * max(1 + k * y, 0.0) / (y + 1) if way > 0 else (y + 1) / (odds * (1 + k * y))
                z += way
                q = p if hidden else p * (1 - abs(anchor + z - c[i]) / base)
                s0, s1, s2 = s0 + q, s1 + q * z, s2 + q * z * z
                if further:
                    h -= way * k * y / (1 + k * y) if k > 0 else 0.0
                    s3, h0, h1, h2 = s3 + q * z**3, h0 + q * h, h1 + q * z * h, h2 + q * z * z * h
                if p < _NEGLIGIBLE:
                    break
        log_p = -np.log1p(k * m) / k if k else -m
        if anchor > 0:
            log_p += anchor * np.log(odds) - lgamma(anchor + 1)
            if k > 0:
                log_p += lgamma(anchor + 1 / k) - constant + anchor * np.log(k)
            elif k < 0:
                log_p += constant - lgamma(1 - 1 / k - anchor) + anchor * np.log(-k)
        shift = s1 / s0
        variance = s2 / s0 - shift**2
        out[0, i], out[1, i], out[2, i] = log_p + np.log(s0), anchor + shift, variance
        if further:
            out[3, i], out[4, i], out[5, i] = s3 / s0 - 3 * shift * variance - shift**3, anchor, h0 / s0
            out[6, i] = (h1 - shift * h0) / s0
            out[7, i] = (h2 - 2 * shift * h1 + (shift**2 - variance) * h0) / s0


def given(deaths: Floats, bounds: Bounds) -> Callable[[Floats, float | Floats], tuple[Floats, Floats]]:
    """A function from all the means, and the censored cells' dispersion, to the mean and variance of each count."""
    cells, sums = CensoredCells.of(deaths, bounds), np.flatnonzero(bounds.sums())
    pseudo_count, exposure_fraction = np.take(bounds.pseudo_count, sums), np.take(bounds.exposure_fraction, sums)

    def moments(mu: Floats, k: float | Floats) -> tuple[Floats, Floats]:
        mean, variance = deaths.copy(), np.zeros(deaths.shape)
        single, rest = cells.moments(np.take(mu, cells.at), k), (1 - exposure_fraction) * np.take(mu, sums)
        mean.flat[cells.at], variance.flat[cells.at] = single.mean, single.variance
        mean.flat[sums], variance.flat[sums] = pseudo_count + rest, rest
        return mean, variance

    return moments

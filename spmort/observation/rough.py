"""Rough means of cells that may be hidden: for starting values, the sizes of bases, and sums. Not for publishing."""

import numpy as np

from spmort.arrays import Floats
from spmort.observation.bounds import Bounds
from spmort.observation.censoring import given

_ROUNDS = 12
_SETTLED = 0.02
# Each effect has these extra deaths, and as many expected: they keep finite an effect that has only an upper bound.
_EXTRA = {2: 0.5, 1: 5.0, 0: 2.0}


def rough_means(deaths: Floats, exposure: Floats, bounds: Bounds) -> Floats:
    """The expected deaths, (area, year, age), if each rate is an age's times a year's and an area's.

    Each round takes a Newton step for each of the three effects in turn.
    """
    start = np.where(np.isnan(deaths), np.minimum(bounds.lower + 0.5, bounds.upper), deaths)
    mu = exposure * (start.sum(axis=(0, 1)) + 0.5) / (exposure.sum(axis=(0, 1)) + 1)
    effects = {axis: np.zeros(deaths.shape[axis]) for axis in _EXTRA}
    moments = given(deaths, bounds)
    for _ in range(_ROUNDS):
        longest = 0.0
        for axis, extra in _EXTRA.items():
            others = tuple(other for other in range(3) if other != axis)
            found, withheld = (values.sum(axis=others) for values in moments(mu, 0.0))
            expected = mu.sum(axis=others) + extra * np.exp(effects[axis])
            step = np.clip((found + extra - expected) / (expected - withheld), -1, 1)
            effects[axis] += step
            mu *= np.expand_dims(np.exp(step), others)
            longest = max(longest, abs(step).max())
        if longest < _SETTLED:
            break
    return mu


def rough_deaths(deaths: Floats, exposure: Floats, bounds: Bounds) -> Floats:
    """The `deaths` with each that is hidden as its expectation under `rough_means`."""
    if not (hidden := np.isnan(deaths)).any():
        return deaths
    return np.where(hidden, given(deaths, bounds)(rough_means(deaths, exposure, bounds), 0.0)[0], deaths)

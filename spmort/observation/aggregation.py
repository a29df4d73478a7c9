"""Sums of cells whose counts are hidden or rounded.

The limits of a sum are the sums of the limits, but its likelihood is not the probability of that range: ten hidden
counts of 1 to 9 add up to near 10, not to anything from 10 to 90. So each part is replaced by the plain count that has
the same score and weight at its rough mean ``mu``: ``E - V`` deaths where ``mu - V`` are expected, with ``E`` and ``V``
the count's mean and variance given what is published. Those add up.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spmort.arrays import Bools, Floats
from spmort.observation.bounds import Bounds
from spmort.observation.censoring import given
from spmort.observation.rough import rough_means

_LEAST_FRACTION = 1e-9


def summed(
    deaths: Floats, exposure: Floats, bounds: Bounds, add: Callable[[Floats], Floats], present: Bools | None = None
) -> Bounds:
    """The bounds once `add` has summed some cells of arrays (area, year, age).

    The cells that are `present`, by default those with exposure, count as parts.
    """
    several = add(np.where(bounds.sums(), 2.0, exposure > 0 if present is None else present)) > 1
    total = bounds.mapped(add)
    if not (several & (total.upper > total.lower)).any():
        return replace(total, pseudo_count=np.full(several.shape, np.nan), exposure_fraction=np.ones(several.shape))
    mu = rough_means(deaths, exposure, bounds)
    mean, variance = given(deaths, bounds)(mu, 0.0)
    whole = add(mu)
    exposure_fraction = np.divide(add(mu - variance), whole, out=np.ones_like(whole), where=several & (whole > 0))
    pseudo_count = np.where(several, np.maximum(add(mean - variance), 0), np.nan)
    return replace(total, pseudo_count=pseudo_count, exposure_fraction=np.maximum(exposure_fraction, _LEAST_FRACTION))

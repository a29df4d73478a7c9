"""Coarse bases with a demographic reason, which several models use."""

import numpy as np

from spmort.arrays import Floats
from spmort.data import MortalityData
from spmort.terms.bases import hat_basis, midpoints

# The stages of life, and the ages at which each has its full effect. Their deaths have different causes: injuries
# and infections, then chronic disease, then frailty. So places rank and change differently in each.
STAGES = {"young": 30, "middle": 60, "old": 85}
_STAGE_SWING = (3, 1, 1)  # How far rates move over time in each, relative to the others.
_PERIOD_KNOTS = (0, 20, 35, 50, 65, 80, 92)


def stage_basis(ages: Floats) -> Floats:
    """A column for each of the `STAGES`."""
    return hat_basis(midpoints(ages), list(STAGES.values()))


def stage_swings(ages: Floats) -> Floats:
    """A column for each of the `STAGES` that these ages reach, scaled by how far its rates move over time."""
    swings = stage_basis(ages) * _STAGE_SWING
    return swings[:, swings.any(axis=0)]


def narrowing(ages: Floats) -> Floats:
    """A column that falls from 1 to a quarter: areas differ far more at young ages than at old ones."""
    return np.interp(midpoints(ages), [30, 92], [1, 0.25])[:, None]


def period_hats(ages: Floats) -> Floats:
    """The parts of the age range whose rates move apart over the years. Those of the young move twice as far."""
    hats = hat_basis(midpoints(ages), _PERIOD_KNOTS) * np.interp(_PERIOD_KNOTS, [30, 65], [2, 1])
    return hats[:, hats.any(axis=0)]


def log_size(data: MortalityData) -> Floats:
    """The standardised logarithm of each area's yearly exposure, as a column: none if all are alike."""
    yearly = data.exposure.sum(axis=2)
    seen = yearly.any(axis=1)
    size = np.zeros(len(seen))
    size[seen] = np.log(yearly[seen].sum(axis=1) / np.count_nonzero(yearly[seen], axis=1))
    size[seen] -= size[seen].mean()
    return size[:, None] / size.std() if size.std() > 1e-6 else np.empty((len(size), 0))

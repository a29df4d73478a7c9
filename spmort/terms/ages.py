"""Coarse bases with a demographic reason, which several models use."""

import numpy as np

from spmort.arrays import Floats
from spmort.data import MortalityData
from spmort.data.grouped import by_themselves
from spmort.priors.penalty import Penalty
from spmort.terms.bases import age_basis, hat_basis, midpoints, spline_basis

# The stages of life, and the ages at which each has its full effect. Their deaths have different causes: injuries
# and infections, then chronic disease, then frailty. So places rank and change differently in each.
STAGES = {"young": 30, "middle": 60, "old": 85}
_STAGE_SWING = (3, 1, 1)  # How far rates move over time in each, relative to the others.
_PERIOD_KNOTS = (0, 20, 35, 50, 65, 80, 92)
_STRUCTURE_KNOTS = (2, 8, 15, 21, 27, 35, 43, 51, 59, 67, 75, 83, 92)
_AREAS_A_COMPONENT = 8


def coarse_segments(data: MortalityData) -> int:
    """Those of a spline over age for departures from the common curve: one for every three counts, up to six."""
    counts = len(data.ages) if data.age_groups is None else data.age_groups.sum(axis=1).max()
    return int(np.clip(counts // 3, 1, 6))


def age_curve(data: MortalityData, segments: int) -> tuple[Floats, Floats]:
    """`age_basis`. It leaves the infant rate unpenalised only if some count is of infants alone."""
    if by_themselves(data.age_groups, len(data.ages))[0]:
        return age_basis(data.ages, segments)
    return spline_basis(midpoints(data.ages), segments)


def age_penalty(data: MortalityData, roughness: Floats) -> Penalty:
    """That of an `age_curve`. Over deaths in broad groups it is stiff, or it would shape them by what is confounded."""
    if data.age_groups is None:
        return Penalty("age", age=roughness, start=3)
    return Penalty("age", age=roughness, start=3000, minimum=300)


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


def population_structure(data: MortalityData) -> Floats:
    """Principal components of what each area's people say of it: their log shares by age, and their growth.

    Who moves to a place, and at what age, tells much of its wealth and health. No death enters. Each column has a
    variance in proportion to its component's standard deviation, so that a ridge leans on the first ones. An area
    without people is at zero.
    """
    people, hats = data.population, hat_basis(midpoints(data.ages), _STRUCTURE_KNOTS)
    by_age, by_year = people.sum(axis=1) @ hats[:, hats.any(axis=0)], people.sum(axis=2)
    lived, counted = by_age.any(axis=1), by_year > 0
    first, last = counted.argmax(axis=1), counted.shape[1] - 1 - counted[:, ::-1].argmax(axis=1)
    ends = np.take_along_axis(by_year, np.c_[first, last], axis=1)[lived]
    growth = np.log(ends[:, 1] / ends[:, 0]) / np.maximum(data.years[last] - data.years[first], 1)[lived]
    shares = by_age[lived] / by_age[lived].sum(axis=1, keepdims=True)
    features = np.c_[np.log(shares + 1e-4), growth]
    features = features[:, features.std(axis=0) > 1e-6]
    scores = np.clip((features - features.mean(axis=0)) / features.std(axis=0), -4, 4)
    vectors, values, _ = np.linalg.svd(scores - scores.mean(axis=0), full_matrices=False)
    count = min(int((values > 1e-3 * values.max(initial=0)).sum()), len(scores) // _AREAS_A_COMPONENT)
    structure = np.zeros((len(people), count))
    structure[lived] = np.clip(vectors[:, :count] * len(scores) ** 0.5, -4, 4) * (values[:count] / values[:1]) ** 0.5
    return structure * np.copysign(1, structure[lived][:1])

"""Deaths in groups of ages that are broader than the population's, and that may change over the years.

Nothing is shared out. A group's deaths and its exposure are held at its first age, and its other ages have neither;
the `population` keeps the finer ages. So every cell with exposure is a count as it was published, and a rate.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spmort.arrays import Bools, Floats, Ints
from spmort.data.axes import Axes
from spmort.data.strata import Strata
from spmort.demography.standard import model_rates
from spmort.errors import DataError, listing
from spmort.observation.age_groups import at_all_ages, at_first_ages, shared_out

#: An open group that starts younger than this spoils a life table.
YOUNGEST_OPEN = 80


def positions_of(bounds: Any, ages: Floats, name: str) -> Ints:
    """Where groups with these lower `bounds` start among the `ages`. `name` is that of the argument."""
    try:
        wanted = np.array(bounds, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        wanted = np.array([np.nan])
    if wanted.ndim != 1 or not wanted.size or np.isnan(wanted).any():
        raise DataError(f"{name} must be the lower bounds of age groups, such as [0, 15, 45, 65, 75].")
    if (back := np.flatnonzero(np.diff(wanted) <= 0)).size:
        raise DataError(
            f"{name}: the group from {wanted[back[0] + 1]:g} follows that from {wanted[back[0]]:g}, so they overlap. "
            "Give lower bounds that increase."
        )
    if len(odd := wanted[~np.isin(wanted, ages)]):
        raise DataError(
            f"{name}: no age group of the data starts at {odd[0]:g}. Choose among {listing(ages.tolist(), 30)}."
        )
    if wanted[0] != ages[0]:
        raise DataError(f"{name} start at {wanted[0]:g}, and the data at {ages[0]:g}. Start them at {ages[0]:g}.")
    return np.searchsorted(ages, wanted)


def declared(given: Any, ages: Floats, years: Ints) -> Bools | None:
    """The argument ``age_groups`` as booleans (year, age), which are true where a group starts; None if all are."""
    if given is None:
        return None
    starts = np.zeros((len(years), len(ages)), dtype=bool)
    if isinstance(given, np.ndarray) and given.dtype == bool:
        if given.shape != starts.shape or not given[:, 0].all():
            raise DataError(f"`age_groups` has shape {given.shape}. Give lower bounds, such as [0, 15, 45, 65, 75].")
        starts |= given
    elif isinstance(given, Mapping):
        if not given or not all(isinstance(year, int | np.integer) for year in given) or min(given) > years[0]:
            raise DataError(f"`age_groups` must have the year from which each list holds, starting with {years[0]}.")
        for year in sorted(given):
            starts[years >= year] = np.isin(range(len(ages)), positions_of(given[year], ages, f"The groups of {year}"))
    else:
        starts[:, positions_of(given, ages, "The age groups")] = True
    return None if starts.all() else starts


def on_finer_ages(values: ArrayLike, starts: Bools | None) -> ArrayLike:
    """Values with a column for each group, placed at the groups' first ages. Others are returned as they are."""
    if starts is None or (starts != starts[0]).any() or np.shape(values)[-1:] != (starts[0].sum(),):
        return values
    placed = np.zeros((*np.shape(values)[:-1], starts.shape[1]))
    placed[..., starts[0]] = values
    return placed


def in_groups(strata: Strata, starts: Bools | None, named: Axes) -> Strata:
    """The strata with these groups. Deaths, and any bounds, must be at their first ages, and people at every age."""
    if starts is None:
        return strata
    if (inside := np.logical_or.reduce((strata.deaths > 0) & ~starts)).any():
        raise DataError(
            f"There are deaths in {named.name(inside)}, where no age group starts. Give each group's deaths at its "
            "first age; or leave out `age_groups`, and use pool_ages(..., ungroup=True) to sum them."
        )
    if not (strata.exposure[..., ~starts] > 0).any():
        raise DataError(
            "The exposure is all at the first ages of the deaths' groups, so it says nothing of the ages within them. "
            "Give the population by its own finer ages, as in data.population."
        )
    bounds = strata.bounds and strata.bounds.mapped(lambda limits: np.where(starts, limits, 0))
    return replace(strata, deaths=np.where(starts, strata.deaths, 0), bounds=bounds, age_groups=starts)


def exposure_by_age(strata: Strata, exposure: Floats | None = None) -> Floats:
    """The strata's exposure, or another like it, with each group's divided among its ages as its people are."""
    return shared_out(strata.exposure if exposure is None else exposure, strata.population, strata.age_groups)


def effective_exposure(strata: Strata, starts: Bools, ages: Floats) -> Floats:
    """The exposure to sum into these groups, where the deaths of some ages within them may be unknown.

    The rate at 75 to 84 is not that of 75+. So such a group's exposure is scaled by the ratio of the two, at the rates
    of all the areas together: that is indirect standardisation. Ages that no area shows follow `model_rates`.
    """
    if starts.all() or not at_first_ages(strata.population, strata.age_groups)[strata.exposure == 0].any():
        return strata.exposure
    exposure, people = exposure_by_age(strata), strata.population
    known, unknown = at_all_ages(exposure, starts), at_all_ages(people * (exposure == 0), starts)
    if not (partial := (known > 0) & (unknown > 0)).any():
        return strata.exposure
    rates = _usual_rates(np.nan_to_num(apportioned(strata, model_rates(ages)).deaths), exposure, ages)
    shown = at_all_ages(exposure * rates, starts) / np.where(partial, known, 1)
    whole = at_all_ages(people * rates, starts) / np.where(partial, at_all_ages(people, starts), 1)
    return strata.exposure * np.where(partial, shown / np.where(partial, whole, 1), 1)


def _usual_rates(deaths: Floats, exposure: Floats, ages: Floats) -> Floats:
    """Each stratum's rates by age, over all areas and years. Half a death at its crude rate keeps them above zero."""
    died, lived = (values.sum(axis=(1, 2), keepdims=True) for values in (deaths, exposure))
    total, formula = np.maximum(died.sum(axis=3, keepdims=True), 0.5), model_rates(ages)
    crude, level = (total / np.maximum(x.sum(axis=3, keepdims=True), 1e-9) for x in (lived, lived * formula))
    return np.where(lived > 0, (died + 0.5) / (lived + 0.5 / crude), level * formula)


def apportioned(strata: Strata, rates: Floats | float = 1.0) -> Strata:
    """The strata with each group's deaths shared out as these `rates` would have them. They are not for fitting."""
    if strata.age_groups is None:
        return strata
    exposure = exposure_by_age(strata)
    return replace(strata, deaths=shared_out(strata.deaths, exposure * rates, strata.age_groups), exposure=exposure)


def by_themselves(starts: Bools | None, ages: int) -> Bools:
    """Which of so many `ages` are a group by themselves in some year."""
    return (
        np.ones(ages, dtype=bool) if starts is None else (at_all_ages(np.ones(starts.shape), starts) == 1).any(axis=0)
    )


def in_shared_groups(values: Floats, starts: Bools | None) -> Floats:
    """Values by age, summed into the groups that all years share."""
    return values if starts is None else np.add.reduceat(values, np.flatnonzero(starts.all(axis=0)), axis=-1)


def described(starts: Bools, ages: Floats, years: Ints) -> str:
    """The groups in words, with the years of each set if they change."""
    firsts = np.flatnonzero(np.r_[True, (starts[1:] != starts[:-1]).any(axis=1)])
    sets = [", ".join(f"{age:g}" for age in ages[starts[t]]) + "+" for t in firsts]
    return sets[0] if len(sets) == 1 else "; ".join(f"from {years[t]}: {s}" for t, s in zip(firsts, sets, strict=True))

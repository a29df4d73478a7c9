"""The repair of stratified counts: missing values removed, exposures made usable, and bounds kept in step.

A population is a set of strata that differ only by cause of death, and so share one exposure. `repair` does the work
for a single array of deaths, and this module applies it to each population.
"""

from dataclasses import replace

import numpy as np

from spmort.arrays import Floats, Ints
from spmort.data import hiding, repair
from spmort.data.axes import Axes
from spmort.data.strata import Strata, name_of, populations, shared_if_equal
from spmort.errors import DataError, about, note, noting, warn
from spmort.observation.age_groups import at_first_ages


def mended(given: Strata, named: Axes) -> Strata:
    """The strata with finite counts, but for hidden ones. Each population is repaired as it would be by itself."""
    bounds, counted = given.bounds, replace(given, exposure=at_first_ages(given.exposure, given.age_groups))
    if bounds is not None:
        counted = replace(counted, deaths=hiding.stand_ins(given.deaths, counted.exposure, bounds))
    ranged = bounds is not None and (bounds.base == 1 or (np.isnan(given.deaths) & (bounds.upper > 0)).any())
    deaths, exposure = _each_population(counted, named, repair.IF_HIDDEN_TOO if ranged else repair.IF_HIDDEN)
    if bounds is not None:
        deaths, bounds = hiding.where_exposed(given.deaths, exposure, bounds)
    population = shared_if_equal(_stated_population(given), exposure)
    return replace(given, deaths=deaths, exposure=exposure, population=population, bounds=bounds)


def _each_population(strata: Strata, named: Axes, advice: str) -> tuple[Floats, Floats]:
    """The repaired deaths and exposures of all strata. Notes start with the name of their population."""
    if not strata.kinds:  # Arrays that need no repair are then shared with the caller.
        return _population(strata, np.array([0]), named, advice)
    deaths, exposure = np.empty((2, *strata.deaths.shape))
    for labels, positions in populations(strata).items():
        name = name_of(labels)
        with about(name or None), noting() as said:
            deaths[positions], exposure[positions] = _population(strata, positions, named, advice)
        for sentence in said:
            note(f"{name}: {sentence}" if name else sentence)
    return deaths, exposure


def _population(strata: Strata, positions: Ints, named: Axes, advice: str) -> tuple[Floats, Floats]:
    """The repaired deaths and exposures of the strata at these `positions`: the causes of one population."""
    if strata.cause is None:
        repaired = repair.mended(strata.deaths[positions[0]], strata.exposure[positions[0]], named, advice)
        repair.flag_gaps(*repaired, named, strata.age_groups)
        return repaired[0][None], repaired[1][None]
    deaths, exposure = strata.deaths[positions], strata.exposure[positions]
    for of_cause in deaths:
        repair.check_signs(of_cause, "deaths", named)
    people = np.fmax.reduce(exposure)
    if (differs := ((exposure > 0) & ~np.isclose(exposure, people)).sum(axis=0) > 0).any():
        raise DataError(
            f"The causes have different exposures in {named.name(differs)}. Causes share one population; if these "
            "groups have their own, give them as strata."
        )
    hidden = np.isnan(deaths) | (~(exposure > 0) & (people > 0))
    total, people = repair.mended(np.where(hidden, 0, deaths).sum(axis=0), people, named)
    if (lost := (np.isnan(deaths).sum(axis=0) > 0) & (people > 0)).any():
        warn(
            f"The deaths from some cause are suppressed or missing in {named.name(lost)}, where that cause carries no "
            f"weight. {advice}"
        )
    repair.flag_gaps(total, np.where(hidden.any(axis=0) & (total == 0), 0, people), named, strata.age_groups)
    return np.where(hidden | (people == 0), 0, deaths), np.where(hidden, 0, people)


def _stated_population(given: Strata) -> Floats:
    """The person-years as they were given, whether or not the deaths are known.

    They are taken before any repair, which would put a raw count of deaths among them.
    """
    if len(given) == 1:
        return np.nan_to_num(given.exposure) if np.isnan(given.exposure.sum()) else given.exposure
    each = list(populations(given).values())
    people = np.array([np.fmax.reduce(given.exposure[causes]) for causes in each])
    missing, people = np.isnan(people), np.nan_to_num(people)
    if (missing.any(axis=0) & people.any(axis=0)).any():
        # Left at zero, a missing sex would make "both sexes" the other one.
        usual = np.where(missing.any(axis=0), 0, people).sum(axis=(1, 2), keepdims=True) + 1e-9
        others = np.where(missing, 0, usual).sum(axis=0)
        people = np.where(missing, usual * people.sum(axis=0) / np.where(others > 0, others, 1), people)
        note(
            "Where one stratum's population is missing and the others' is known, tables take it to be in its usual "
            "proportion to theirs at that age."
        )
    stated = np.empty_like(given.exposure)
    for causes, person_years in zip(each, people, strict=True):
        stated[causes] = person_years
    return stated

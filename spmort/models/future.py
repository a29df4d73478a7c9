"""Data whose years run on, with the people who are expected in them."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np

from spmort.arrays import Floats, Ints
from spmort.data import MortalityData
from spmort.data.container import as_strata, hold, observed_years
from spmort.data.strata import Strata, populations, shared_if_equal
from spmort.errors import DataError, amount, listing, note, warn
from spmort.reading.people import people_on
from spmort.terms import hat_basis

_RECENT = 5  # The years from which a cell may take its people, if the last has none.
_SOME = 10  # People enough that none at all, in a table of the future, is a hole in the table.


def extended(data: MortalityData, until: int, population: Any = None, shocks: Sequence[int] = ()) -> MortalityData:
    """The data with every year up to `until`. The new years have no exposure, but have `projected` people.

    Their structural zeros are those of the last year that is none of the `shocks`.
    """
    last, strata = observed_years(data)[-1], as_strata(data)
    past, future = data.years <= last, np.arange(last + 1, until + 1)
    groups = list(populations(strata).values())
    recent = past & (data.years > last - _RECENT)
    latest = np.array([_latest(strata.population[members[0]][:, recent]) for members in groups])
    years: Ints
    if population is None:
        given, years = latest[:, :, :0], future[:0]
        if len(gone := data.areas.index[~data.population[:, data.years == last].any(axis=(1, 2))]):
            warn(
                f"Area {listing(gone)} has no people in {last}. In the years to come it has its last, or none if that "
                f"was before {last - _RECENT + 1}. Leave out an area that has ended, or give the future population.",
                publishable=True,
            )
    else:
        given, years = _given(population, data, future, latest)
        ratio = given[:, :, 0].sum() / latest.sum()
        if not 1 / (usual := 1.4 * 1.03 ** (years[0] - last)) < ratio < usual:
            warn(
                f"The population of {years[0]} is {ratio:.3g} times that of {last}. Check its units, areas and sex.",
                publishable=True,
            )
    if not len(years) or years[-1] < until:
        note(
            f"The population of {max([last, *years])} stands for the later years, as weights and for deaths.",
            publishable=True,
        )
    people = hat_basis(future, [last, *years]) @ np.concatenate([latest, given], axis=2)

    def padded(values: Floats) -> Floats:
        return np.pad(values[..., past, :], [*[(0, 0)] * (values.ndim - 2), (0, len(future)), (0, 0)])

    each = np.empty(len(strata), dtype=np.intp)
    for number, members in enumerate(groups):
        each[members] = number
    ordinary = np.flatnonzero(np.isin(data.years, observed_years(data)) & ~np.isin(data.years, shocks))[-1]
    zeros = strata.structural_zeros[:, np.r_[np.flatnonzero(past), np.full(len(future), ordinary)]]
    deaths, exposure, bounds = (
        padded(strata.deaths),
        padded(strata.exposure),
        strata.bounds and strata.bounds.mapped(padded),
    )
    stated = shared_if_equal(padded(strata.population), exposure)
    starts = None if data.age_groups is None else data.age_groups[np.minimum(range(zeros.shape[1]), past.sum() - 1)]
    longer = copy(data)
    longer.years = np.r_[data.years[past], future]
    hold(longer, Strata(strata.table, deaths, exposure, strata.cause, stated, zeros, people[each], bounds, starts))
    return longer


def _latest(exposure: Floats) -> Floats:
    """The people of each area and age in its own last year with any, (area, 1, age)."""
    last = exposure.shape[1] - 1 - (exposure[:, ::-1] > 0).argmax(axis=1, keepdims=True)
    return np.take_along_axis(exposure, last, axis=1)


def _given(population: Any, data: MortalityData, future: Ints, latest: Floats) -> tuple[Floats, Ints]:
    """The user's people (population, area, year, age), and their years after the data's."""
    if isinstance(population, np.ndarray):
        shape = (len(latest), data.shape[0], len(future), data.shape[2])
        wanted = shape[1:] if len(latest) == 1 else shape
        if population.shape not in (shape, wanted) or not (np.isfinite(population) & (population >= 0)).all():
            raise DataError(
                f"`population` has shape {population.shape}. Give numbers of zero or more, in the shape {wanted}."
            )
        return population.reshape(shape).astype(float), future
    try:
        people, years = _from_table(population, data, future[0])
    except DataError as error:
        raise DataError(f"In the future population: {error}") from error
    if len(holes := np.argwhere((people == 0) & (latest >= _SOME))):
        _, area, year, age = holes[0]
        raise DataError(
            f"The future population has nobody in area {listing([data.areas.index[area]])}, year {years[year]}, age "
            f"{data.ages[age]:g} ({amount(len(holes), 'such cell')}). Give every area and age, in each of its years."
        )
    return people, years


def _from_table(source: Any, data: MortalityData, first: int) -> tuple[Floats, Ints]:
    found = people_on(source, data)
    later = found.years >= first
    for lacking, what in (
        (data.areas.index[~found.listed].tolist(), "area"),
        ([first - 1] * (not later.any()), "year after"),
    ):
        if lacking:
            raise DataError(f"there is no {what} {listing(lacking)}. Give the data's areas and ages, in later years.")
    return found.counts[:, :, later], found.years[later]

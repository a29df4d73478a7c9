"""Data whose years run on, with the people who are expected in them."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from spmort.arrays import Floats, Ints
from spmort.data import MortalityData
from spmort.data.container import observed_years
from spmort.data.strata import population_kinds, populations
from spmort.errors import DataError, listing, note
from spmort.reading.labels.cells import matches
from spmort.reading.sources import read_population
from spmort.terms import hat_basis


def extended(data: MortalityData, until: int, population: Any = None) -> MortalityData:
    """The data with every year up to `until`. The new years have no exposure, but have `projected` people."""
    last = observed_years(data)[-1]
    past, future = data.years <= last, np.arange(last + 1, until + 1)
    groups = [np.zeros(1, dtype=np.intp)] if data.strata is None else list(populations(data.strata).values())
    deaths, exposure = (
        (v[None] for v in (data.deaths, data.exposure))
        if data.strata is None
        else (data.strata.deaths, data.strata.exposure)
    )
    latest = np.array([_latest(exposure[own].max(axis=0)) for own in groups])[:, :, None]
    given, years = (
        (latest[:, :, :0], future[:0]) if population is None else _given(population, data, future, len(groups))
    )
    if (len(years) and years[-1] < until) or population is None:
        note(f"The population of {max([last, *years])} stands for the later years, as weights and for deaths.")
    people = hat_basis(future, [last, *years]) @ np.concatenate([latest, given], axis=2)

    def run_on(values: Floats) -> Floats:
        return np.pad(values[..., past, :], [*[(0, 0)] * (values.ndim - 2), (0, len(future)), (0, 0)])

    longer = copy(data)
    longer.years, longer.deaths, longer.exposure = (
        np.r_[data.years[past], future],
        run_on(data.deaths),
        run_on(data.exposure),
    )
    longer.projected = people.sum(axis=0)
    if data.strata is not None:
        each = np.empty(len(data.strata), dtype=np.intp)
        for number, own in enumerate(groups):
            each[own] = number
        longer.strata = replace(data.strata, deaths=run_on(deaths), exposure=run_on(exposure), projected=people[each])
    return longer


def _latest(exposure: Floats) -> Floats:
    """Each area's people in its own last year with any, (area, age)."""
    lived = exposure.sum(axis=2) > 0
    return exposure[np.arange(len(lived)), lived.shape[1] - 1 - lived[:, ::-1].argmax(axis=1)]


def _given(population: Any, data: MortalityData, future: Ints, count: int) -> tuple[Floats, Ints]:
    """The user's people (population, area, year, age), and their years after the data's."""
    if isinstance(population, np.ndarray):
        shape = (data.shape[0], len(future), data.shape[2])
        if (
            population.shape not in ((count, *shape), shape if count == 1 else None)
            or not (np.isfinite(population) & (population >= 0)).all()
        ):
            wanted = shape if count == 1 else (count, *shape)
            raise DataError(
                f"`population` has shape {population.shape}. Give numbers of zero or more, in the shape {wanted}."
            )
        return population.reshape(count, *shape).astype(float), future
    kinds = [] if data.strata is None else population_kinds(data.strata)
    table = (
        population if isinstance(population, MortalityData) else read_population(population, sex=data.sex, strata=kinds)
    )
    ids = [[str(area) for area in own.areas.index] for own in (data, table)]
    rows = matches(ids[0], ids[1]) if len(ids[0]) + len(ids[1]) > 2 else np.zeros(1, dtype=np.intp)
    years = table.years >= future[0]
    for lacking, what in (
        (data.areas.index[rows < 0].tolist(), "area"),
        (np.setdiff1d(data.ages, table.ages).tolist(), "age group from"),
        ([] if years.any() else [f"after {future[0] - 1}"], "year"),
    ):
        if lacking:
            raise DataError(
                f"The future population has no {what} {listing(lacking)}. Give it the data's areas and ages."
            )
    each = [table]
    if kinds and data.strata is not None:
        each = [table.stratum(**dict(zip(kinds, labels, strict=True))) for labels in populations(data.strata)]
    people = np.array([own.exposure[rows][:, years] for own in each])
    return np.add.reduceat(people, np.searchsorted(table.ages, data.ages), axis=3), table.years[years]

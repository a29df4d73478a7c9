"""A population by itself, on the areas, ages and strata of some data: for forecasts, and for predicted deaths."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spmort.arrays import Bools, Floats, Ints
from spmort.data import MortalityData
from spmort.data.container import as_strata
from spmort.data.sexes import SEXES
from spmort.data.strata import population_kinds, populations
from spmort.errors import DataError, listing
from spmort.reading.labels.cells import matches
from spmort.reading.lookup import joined_codes
from spmort.reading.reader import read_population


class People(NamedTuple):
    """`counts` (population, area, year, age) in these `years`: the year 0 if the table has none.

    The data's areas that are not `listed` have nobody, and the table's `others` are not among the data's.
    """

    counts: Floats
    years: Ints
    listed: Bools
    others: list[str]


def people_on(source: Any, data: MortalityData) -> People:
    """Any table that `spmort.read` takes as a population, or other data's population, in the layout of `data`."""
    kinds = population_kinds(data.strata)
    table = source if isinstance(source, MortalityData) else read_population(source, sex=data.sex, strata=kinds)
    if None not in (table.sex, data.sex) and table.sex != data.sex:
        raise DataError(f"it is for sex {table.sex!r}, and the deaths for {data.sex!r}. Give it for the same.")
    ours, theirs = ([str(area) for area in source.areas.index] for source in (data, table))
    unnamed = len(ours) == len(theirs) == 1 and "all" in ours + theirs
    into = np.zeros(1, dtype=np.intp) if unnamed else matches(theirs, ours)
    if wholes := joined_codes(data.areas):
        into = np.where(into < 0, np.array([*wholes.values(), -1])[matches(theirs, list(wholes))], into)
    if lacking := np.setdiff1d(data.ages, table.ages).tolist():
        raise DataError(f"there is no age group from {listing(lacking)}. Give the data's ages, or finer ones.")
    each = [table]
    if kinds:
        each = [table.stratum(**dict(zip(kinds, labels, strict=True))) for labels in populations(as_strata(data))]
    people = np.zeros((len(each), len(ours), *table.shape[1:]))
    for summed, part in zip(people, each, strict=True):
        np.add.at(summed, into[into >= 0], part.population[into >= 0])
    counts = np.add.reduceat(people, np.searchsorted(table.ages, data.ages), axis=3)
    return People(counts, table.years, np.isin(range(len(ours)), into), np.array(theirs)[into < 0].tolist())


def people_to_predict(source: Any, data: MortalityData, sex: str | None) -> tuple[Floats, Bools, Ints | None]:
    """The argument `population` of `Fit.predicted_deaths`, as (stratum, area, year, age) in all the years of `data`.

    Also returns the areas that it has, and its years: None if it has people for any. If the strata are the sexes and
    only one `sex` is asked about, a table need have no other.
    """
    each = list(populations(as_strata(data)).values())
    shape, everywhere = (len(each), *data.shape), np.ones(data.shape[0], dtype=bool)
    if isinstance(source, np.ndarray):
        forms = [shape, (*shape[:2], shape[3])]
        forms += [form[1:] for form in forms] if len(each) == 1 else []
        source = pd.to_numeric(source.ravel(), errors="coerce").astype(float).reshape(source.shape)
        if source.shape not in forms or not (np.isfinite(source) & (source >= 0)).all():
            raise DataError(
                f"`population` has shape {source.shape}. Give numbers of zero or more, in the shape {forms[-2]}, or "
                f"{forms[-1]} for every year."
            )
        found = People(source.reshape(*shape[:2], -1, shape[3]), data.years, everywhere, [])
    else:
        try:
            alone = (
                sex in SEXES[:2] and population_kinds(data.strata) == ["sex"] and not isinstance(source, MortalityData)
            )
            found = people_on(source, data.stratum(sex=sex) if alone else data)
            found = found._replace(counts=found.counts.repeat(len(each) if alone else 1, axis=0))
        except DataError as error:
            raise DataError(f"In the population to predict for: {error}") from error
    if found.others:
        raise DataError(
            f"The fit has no rates for area {listing(found.others)}. To predict where no deaths are known, fit again "
            "with those areas in `areas` and in read(..., unobserved=[...]) (--unobserved)."
        )
    known = np.isin(found.years, data.years)
    if found.counts.shape[2] == 1:
        people, years = np.broadcast_to(found.counts, shape), found.years if found.years.any() else None
    elif known.all():
        people, years = np.zeros(shape), found.years
        people[:, :, np.searchsorted(data.years, years)] = found.counts
    else:
        raise DataError(
            f"The fit has no rates for {listing(found.years[~known])}, which the population has. Leave those years "
            "out, or fit spmort.Forecast."
        )
    population_of = np.empty(len(as_strata(data)), dtype=np.intp)
    for number, causes in enumerate(each):
        population_of[causes] = number
    return people[population_of], found.listed, years

"""Splitting the joined deaths and population into an array for each stratum."""

from typing import Any

import numpy as np
import pandas as pd

from spmort.arrays import Floats, Ints
from spmort.data import limits
from spmort.data.strata import name_of, stacked, unstacked
from spmort.errors import DataError, listing
from spmort.observation.age_groups import at_first_ages
from spmort.reading.joining.grid import Grid
from spmort.reading.layouts.records import Records
from spmort.reading.sums.months import IMPLAUSIBLE


def check_factors(deaths: Records, exposure: Records, factors: list[str], cause: str | None, sex: str | None) -> None:
    """Refuse a stratifying factor that either table lacks. Only the deaths need have the cause."""
    if sex is not None and "sex" in factors:
        raise DataError(f"sex={sex!r} chooses one sex, and `strata` asks for each. Leave out one of the two.")
    for factor in factors:
        for records in (deaths,) if factor == cause else (deaths, exposure):
            if not set(records.labels(factor)) - {"total"}:
                hint = "" if records is deaths else " If these groups share one population, name them with `causes`."
                lacking = f"{records.name} does not give the {records.measure} by {factor}."
                raise DataError(f"{lacking} Add that column.{hint}")


def by_stratum(grid: Grid, factors: list[str], cause: str | None) -> dict[str, Any]:
    """The arguments of `MortalityData` that hold the strata and their counts."""
    (deaths, death_cells), (exposure, people_cells) = grid.placed
    of_people = [factor for factor in factors if factor != cause]
    (died_in, with_deaths), (lived_in, populations) = _strata(deaths, of_people), _strata(exposure, of_people)
    if odd := [name_of(labels) for labels in {*with_deaths} ^ {*populations}]:
        raise DataError(
            f"Stratum {listing(sorted(odd))} is in only one of {deaths.name} and {exposure.name}. Use the same labels "
            "in both, or pick those that they share with `where` (--where)."
        )
    names = [name_of(labels) for labels in populations]
    died_in = np.array([populations.index(labels) for labels in with_deaths])[died_in]
    for role in ("area", "year", "age"):
        _check_shared(exposure, lived_in, names, role, np.ones(len(names), dtype=bool))
    yearly = np.bincount(died_in, np.nan_to_num(deaths.values), len(names)) / len(grid.years)
    _check_shared(deaths, died_in, names, "year", yearly >= IMPLAUSIBLE)
    _check_shared(deaths, died_in, names, "area", yearly * len(grid.years) / len(grid.areas) >= 30 * IMPLAUSIBLE)

    causes = [] if cause is None else [label or "not stated" for label in deaths.labels(cause)]
    each = max(len(causes), 1)
    limits.check_cells(len(names) * each * len(grid.areas), *grid.deaths.shape[1:], place=deaths.name)
    died_in = died_in if cause is None else died_in * each + deaths.keys[cause].codes
    died = _gridded(deaths.values, death_cells, died_in, (len(names) * each, *grid.deaths.shape))
    shape = (len(names), *grid.deaths.shape)
    lived = _gridded(exposure.values, people_cells, lived_in, shape).repeat(each, axis=0)
    absent = _gridded(np.ones(len(lived_in)), people_cells, lived_in, shape) == 0
    lived[(absent & (died.reshape(len(names), each, *shape[1:]).sum(axis=1) > 0)).repeat(each, axis=0)] = np.nan
    table = pd.DataFrame([labels for labels in populations for _ in range(each)], range(len(died)), of_people)
    for factor in of_people:
        if all(label.isdecimal() and str(int(label)) == label for label in table[factor]):
            table[factor] = table[factor].astype(int)
    if cause is not None:
        table[cause] = causes * len(names)
    bounds = None
    if deaths.bounds is not None:
        area_year, age = np.divmod(death_cells, len(grid.ages))
        bounds = deaths.gridded_bounds(
            (area_year * len(died) + died_in) * len(grid.ages) + age, at_first_ages(stacked(lived), grid.age_groups)
        )
        bounds = bounds and bounds.mapped(lambda values: unstacked(values, len(died)))
    return {"deaths": died, "exposure": lived, "strata": table, "causes": cause, "bounds": bounds}


def _strata(records: Records, factors: list[str]) -> tuple[Ints, list[tuple[str, ...]]]:
    """Each record's stratum, and the labels of each: in the order of the file, but with women before men."""
    codes, sizes = np.zeros(len(records.values), dtype=np.int64), [len(records.labels(factor)) for factor in factors]
    orders = [sorted(records.labels(factor)) if factor == "sex" else records.labels(factor) for factor in factors]
    for factor, order in zip(factors, orders, strict=True):
        codes = codes * len(order) + pd.Index(order).get_indexer(records.labels(factor))[records.keys[factor].codes]
    codes, present = pd.factorize(codes, sort=True)
    places = [np.unravel_index(code, sizes) if factors else () for code in present]
    return codes, [tuple(order[at] for order, at in zip(orders, place, strict=True)) for place in places]


def _check_shared(records: Records, strata: Ints, names: list[str], role: str, required: np.ndarray) -> None:
    """Refuse a stratum that lacks an area, year or age which others have.

    Only the strata marked as `required` are checked. The rest have so few deaths that an absent row may be a zero.
    """
    column = records.keys[role]
    has = np.zeros((len(names), len(column.labels)), dtype=bool)
    has[strata, column.codes] = True
    if (lacking := np.flatnonzero(required & ~has.all(axis=1))).size:
        labels = [column.labels[code] for code in np.flatnonzero(~has[lacking[0]])]
        other = names[has[:, ~has[lacking[0]]].any(axis=1).argmax()]
        raise DataError(
            f"{records.name}: stratum {names[lacking[0]]!r} has no {records.measure} for {role} {listing(labels)}, "
            f"which {other!r} has. Strata must share their areas, years and ages: add the rows, pick what all have "
            "with `where` (--where), or read the strata apart."
        )


def _gridded(values: Floats, cells: Ints, strata: Ints, shape: tuple[int, ...]) -> Floats:
    """Sum the values into an array (stratum, area, year, age), by their strata and their flat `cells`."""
    size = int(np.prod(shape[1:]))
    return np.bincount(strata * size + cells, values, shape[0] * size).astype(float).reshape(shape)

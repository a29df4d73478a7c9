"""Shocks, which depart from the trend: years of the whole region, and years of one area."""

from collections.abc import Collection, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from spmort.arrays import Ints
from spmort.data import MortalityData
from spmort.data.container import as_strata, observed_years
from spmort.errors import DataError, listing
from spmort.terms import Penalty, Term, hat_basis, identity, midpoints

LocalShocks = tuple[tuple[Any, int], ...]
_KNOTS = (0, *range(2, 100, 5))  # Close enough for a disaster that strikes one five-year group.


def in_shocks(years: Ints, shocks: Sequence[int]) -> dict[str, Any]:
    """The arguments of a `Term` that put it in the shock years alone."""
    return {"year": years[:, None] == np.unique(shocks), "shock_columns": slice(None)}


def check_shocks(shocks: Sequence[int], years: Collection[int]) -> None:
    """Refuse a shock that is not among these `years`."""
    if outside := [year for year in shocks if year not in years]:
        raise DataError(f"Shock year {listing(outside)} has no data. Leave it out of the shocks.")


def as_pairs(given: Any) -> LocalShocks:
    """The option `local_shocks` as pairs (area, year), each once."""
    pairs = () if given is None else given
    if not isinstance(pairs, list | tuple | set) or not all(
        isinstance(pair, list | tuple) and len(pair) == 2 and isinstance(pair[1], Integral) for pair in pairs
    ):
        raise DataError(f"local_shocks={given!r} cannot be used. Give a list of (area, year), as in [('E01', 2017)].")
    plain = ((area.item() if isinstance(area, np.generic) else area, int(year)) for area, year in pairs)
    return tuple(dict.fromkeys(plain))


def located(local_shocks: LocalShocks, data: MortalityData) -> LocalShocks:
    """The pairs with the data's own ids, which may have been given as text. Each must have data."""
    ids, found = {str(area): area for area in data.areas.index.tolist()}, []
    for area, year in local_shocks:
        if str(area) not in ids:
            raise DataError(f"The local shock in area {area!r} has no such area. Give an id such as {listing(ids, 3)}.")
        row = data.areas.index.get_loc(ids[str(area)])
        if year not in observed_years(data) or not data.exposure[row, data.years == year].any():
            raise DataError(f"The local shock in area {area!r} in {year} has no data. Leave it out.")
        found.append((ids[str(area)], year))
    return tuple(dict.fromkeys(found))


def within(local_shocks: LocalShocks, data: MortalityData) -> LocalShocks:
    """Those that lie in the areas and years of `data`, which are a part of the data that they were given for."""
    ids = set(map(str, data.areas.index))
    return tuple((area, year) for area, year in local_shocks if str(area) in ids and year in observed_years(data))


def local_shock_terms(local_shocks: LocalShocks, data: MortalityData) -> list[Term]:
    """For each year that has local shocks, a level and a pattern over age for each of its areas and strata.

    Their priors are wide enough that the area's other years, and its neighbours, need not move.
    """
    terms, hats = [], hat_basis(midpoints(data.ages), _KNOTS)
    for year in sorted({year for _, year in local_shocks}):
        rows = data.areas.index.get_indexer([area for area, struck in local_shocks if struck == year])
        place: dict[str, Any] = {
            "space": identity(data.shape[0])[:, rows],
            "year": data.years == year,
            "strata": np.eye(len(as_strata(data))),
            "shock_columns": (),
        }
        pattern = Penalty("local_shock_age", start=1, prior=(1.0, 0.5))
        terms.append(Term(f"local_shock_{year}", **place, penalties=[Penalty("local_shock", fixed=0.25)]))
        terms.append(Term(f"local_shock_age_{year}", **place, age=hats[:, hats.any(axis=0)], penalties=[pattern]))
    return terms

"""The rows of a table of results: areas or groups of them, by years or periods."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spmort.arrays import Floats, Ints
from spmort.data import MortalityData
from spmort.data.axes import positions
from spmort.data.container import people
from spmort.data.places.geography import area_column
from spmort.engine.design import Rows
from spmort.errors import DataError, listing
from spmort.glam.kernels import sparse_product
from spmort.options import as_list
from spmort.threads import pieces


@dataclass(frozen=True, eq=False)
class Grouping:
    """Groups of areas, crossed with periods.

    Attributes
    ----------
    groups, periods
        Their labels, named as the table's columns.
    codes
        Each area's group, or None if each is its own.
    years, period_of
        Positions in the data's years, period after period, and the period of each.
    """

    data: MortalityData
    groups: pd.Index
    codes: Ints | None
    periods: pd.Index
    years: Ints
    period_of: Ints

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.groups), len(self.periods)

    @property
    def pools(self) -> bool:
        """Whether any row stands for more than one area-year."""
        return self.codes is not None or len(self.years) > len(self.periods)

    @cached_property
    def spans(self) -> Floats:
        """(period, year): 1 where the year is in the period."""
        return np.equal.outer(np.arange(len(self.periods)), self.period_of).astype(float)

    def for_cells(self, values: Floats, rows: Rows) -> Floats:
        """From an array (group, period, age) to one that broadcasts to the cells of some areas, (area, year, age)."""
        if len(self.groups) > 1:
            values = values[rows if self.codes is None else self.codes[rows]]
        return values if len(self.years) == len(self.periods) else values[:, self.period_of]

    def over_years(self, values: Floats) -> Floats:
        """Sum the second axis from the end, from years to periods."""
        if len(self.years) == len(self.periods):
            return values
        return np.add.reduceat(values, np.searchsorted(self.period_of, np.arange(len(self.periods))), axis=-2)

    def over_areas(self, rows: slice, values: Floats, out: Floats) -> None:
        """Add the values of some areas to their groups' rows of `out`."""
        if self.codes is None:
            out[rows] = values
        else:
            members = np.ones(len(values)), (self.codes[rows], np.arange(len(values)))
            sparse_product(sparse.csr_array(members, shape=(len(out), len(values))), values, add_to=out)

    def total(self, cells: Floats) -> Floats:
        """Sum an array (area, year, age) to (group, period, age)."""
        out = np.zeros((*self.shape, cells.shape[2]))
        for rows in pieces(len(cells), 2**20 / cells[0].size):
            self.over_areas(rows, self.over_years(self._in_years(cells[rows])), out)
        return out

    def exposure(self, rows: Rows) -> Floats:
        return self._in_years(self.people[rows])

    def _in_years(self, cells: Floats) -> Floats:
        return cells if np.array_equal(self.years, np.arange(cells.shape[1])) else cells[:, self.years]

    @cached_property
    def people(self) -> Floats:
        """The population, with the projected one of any years that are forecast."""
        return people(self.data)

    def weights(self, rows: Rows) -> Floats:
        """Each cell's share of its group's exposure at that age in that period; equal shares if there is none."""
        per_person, equal = self._shares
        shares = self.exposure(rows) * self.for_cells(per_person, rows)
        return shares if equal is None else shares + self.for_cells(equal, rows)

    @cached_property
    def _shares(self) -> tuple[Floats, Floats | None]:
        """One over each row's exposure at each age; and, if that is anywhere zero, one over its cells there."""
        total, areas = self.total(self.people), [1] if self.codes is None else np.bincount(self.codes)
        cells = np.multiply.outer(areas, np.bincount(self.period_of))[:, :, None]
        return 1 / np.where(total == 0, np.inf, total), None if total.all() else (total == 0) / cells

    def _identity(self) -> tuple[Any, ...]:
        """All but the labels. The data are those of the fit that these rows are used with."""
        return self.codes, self.years, self.period_of

    def part(self, periods: slice) -> "Grouping":
        """The same groups in a run of the periods."""
        inside = (self.period_of >= periods.start) & (self.period_of < periods.stop)
        period_of = self.period_of[inside] - periods.start
        return replace(self, periods=self.periods[periods], years=self.years[inside], period_of=period_of)

    def frame(self, **columns: Any) -> pd.DataFrame:
        """A tidy table of arrays (group, period)."""
        rows = np.indices(self.shape).reshape(2, -1)
        values = {name: without_traces(np.ravel(array)) for name, array in columns.items()}
        taken = self.groups.name in (*values, self.periods.name)
        labels = {
            "group" if taken else self.groups.name: self.groups[rows[0]],
            self.periods.name: self.periods[rows[1]],
        }
        return pd.DataFrame(labels | values)


def without_traces(values: np.ndarray) -> np.ndarray:
    """The values, with an exact zero for whatever comes of structural zeros: kernels hold their rates as 1e-100."""
    return np.where(abs(values) < 1e-40, 0.0, values) if values.dtype.kind == "f" else values


def grouping(data: MortalityData, by: Any = None, years: Any = None, periods: Any = None) -> Grouping:
    """Read the options `by`, `years` and `periods`, which `Fit` describes."""
    if by is None:
        codes, groups = None, data.areas.index.rename("area")
    else:
        labels = area_values(data, by)
        codes, uniques = pd.factorize(labels, sort=True)
        groups = pd.Index(uniques, name=labels.name)
    if periods is None:
        places = _positions(data, data.years if years is None else years)
        return Grouping(data, groups, codes, pd.Index(data.years[places], name="year"), places, np.arange(len(places)))
    if years is not None:
        raise DataError("Both years and periods are given. Give years for a row each, or periods to pool them.")
    if not isinstance(periods, Mapping):
        if not isinstance(periods, Iterable) or any(np.shape(span) != (2,) for span in periods):
            raise DataError(f"periods={periods!r} is not a list of (first, last) years, such as [(2015, 2019)].")
        periods = {f"{first}-{last}": (first, last) for first, last in periods}
    members = [_pooled(data, span) for span in periods.values() or [[]]]
    period_of = np.repeat(np.arange(len(members)), [len(m) for m in members])
    return Grouping(data, groups, codes, pd.Index(list(periods), name="period"), np.concatenate(members), period_of)


def area_values(data: MortalityData, source: Any) -> pd.Series:
    """A value for each area, from a column of the areas, a mapping by area, or a sequence in their order."""
    ids = data.areas.index
    if isinstance(source, str) and source in ("all", "area") and source not in data.areas:
        values = pd.Series("all" if source == "all" else ids, ids, name="area")
    elif isinstance(source, str):
        values = area_column(data.areas, source)
    elif isinstance(source, Mapping | pd.Series):
        values = pd.Series(source).reindex(ids)
    elif np.shape(source) == (len(ids),):
        values = pd.Series(source, ids)
    else:
        raise DataError(
            f"Got values of shape {np.shape(source)} for {len(ids):,} areas. Give one for each, or one column's name."
        )
    values = values.rename(values.name or "group")
    if values.isna().any():
        raise DataError(f"Area {listing(ids[values.isna()])} has no {values.name!r}. Give every area one.")
    return values


def _pooled(data: MortalityData, years: Any) -> Ints:
    """The years of one period. A tuple of two is a span, with the years between."""
    places = _positions(data, years)
    return np.arange(places.min(), places.max() + 1) if isinstance(years, tuple) and len(years) == 2 else places


def _positions(data: MortalityData, years: Any) -> Ints:
    if isinstance(years, slice):
        return positions(pd.Index(data.years), years, "years")
    wanted = as_list(years)
    if wrong := [year for year in wanted if not isinstance(year, Real)]:
        raise DataError(f"{wrong[0]!r} is not a year. Give years as numbers; to pool them, use periods.")
    places = pd.Index(data.years).get_indexer(wanted)
    if not wanted or (places < 0).any():
        unknown = listing(year for year, place in zip(wanted, places, strict=True) if place < 0)
        problem = f"The data have no year {unknown}" if wanted else "No years are chosen"
        later = (
            f" For later years, fit spmort.Forecast(until={max(wanted)}), or run spmort forecast."
            if wanted and max(wanted) > data.years[-1] and len(data.years) > 1
            else ""
        )
        raise DataError(f"{problem}. Choose from {data.years[0]} to {data.years[-1]}.{later}")
    return places

"""From a fit or raw counts, and one of a fit's tables, to the rows that a figure draws."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spmort import demography
from spmort.data import MortalityData
from spmort.data.container import as_published, observed_years
from spmort.data.hiding import refuse_hidden
from spmort.demography.inputs import labelled
from spmort.errors import DataError, listing
from spmort.results.core import is_fit
from spmort.results.grouping import grouping

if TYPE_CHECKING:
    from spmort.fit import Fit

DECIMALS = 11
# By the name of a table's value: its title, the value that means "no difference", and which values are the worse.
# A contrast is of life expectancy, unless the table's attrs say otherwise.
_MEASURES: dict[str, tuple[str, float | None, str]] = {
    "ex": ("Life expectancy", None, "lower"),
    "q": ("Probability of dying", None, "higher"),
    "rate": ("Standardised rate per 100,000", None, "higher"),
    "smr": ("SMR", 1, "higher"),
    "relative_risk": ("Relative risk", 1, "higher"),
    "disparity": ("Life disparity", None, "higher"),
    "deaths": ("Deaths", None, "higher"),
    "excess": ("Excess deaths", 0, "higher"),
    "rank": ("Rank, from the worst", None, "lower"),
    "gap": ("Gap", 0, "lower"),
    "change": ("Change", 0, "lower"),
    "relative_change": ("Change less the whole region's", 0, "lower"),
    "difference": ("Difference from the whole region", 0, "lower"),
    "effect": ("Effect on life expectancy", 0, "lower"),
}


@dataclass(frozen=True, eq=False)
class Rows:
    """What a figure draws from one of a fit's tables.

    Attributes
    ----------
    data
        The counts, for their areas and boundaries.
    table
        One row for each area or group, indexed by it.
    value, label
        The name of the column that holds the measure, and what the figure calls it.
    centre
        The value that means no difference, such as 1 for an SMR, or None if there is none.
    worse
        Which values mean more death: "higher" or "lower".
    """

    data: MortalityData
    table: pd.DataFrame
    value: str
    label: str
    centre: float | None
    worse: str

    def by_area(self, column: str) -> pd.Series:
        """A column's value for each area, which is its group's if the rows are groups; NaN without a row."""
        key, areas = self.table.index.name, self.data.areas
        labels = areas[key] if key in areas and key != "area" else areas.index
        if not labels.isin(self.table.index).any():
            raise DataError(
                f"The table's rows, {listing(self.table.index, 3)}, are neither areas of these data nor values of "
                "one of their columns. To map groups, make the table with by= a column of data.areas."
            )
        return self.table[column].reindex(labels).set_axis(areas.index)


def data_of(source: Fit | MortalityData) -> MortalityData:
    """The counts behind a fit, or the counts themselves."""
    if not (is_fit(source) or isinstance(source, MortalityData)):
        raise DataError(f"The first argument is a {type(source).__name__}. Give a Fit or MortalityData.")
    return source.data if is_fit(source) else source


def fitted(source: Any) -> Fit:
    """`source`, for a figure that raw counts cannot give. Any strata are taken together."""
    if not is_fit(source):
        raise DataError(f"This figure needs a Fit, and the first argument is a {type(source).__name__}. Fit a model.")
    return source if source.data.strata is None else source.stratum()


def one_year(data: MortalityData, year: Any) -> Any:
    """`year`, by default the last one observed."""
    if np.ndim(year):
        raise DataError(f"year={year!r} is not one year. Draw a figure for each.")
    return observed_years(data)[-1] if year is None else year


def expectancy_name(age: float) -> str:
    """What life expectancy at this age is called.

    >>> expectancy_name(0), expectancy_name(65.0)
    ('life expectancy at birth', 'life expectancy at age 65')
    """
    return f"life expectancy at {f'age {age:g}' if age else 'birth'}"


def names(data: MortalityData, labels: pd.Index) -> list[str]:
    """The areas' names where they have them, else the labels as they are."""
    if labels.name != "area" or "name" not in data.areas:
        return [str(label) for label in labels]
    known = data.areas["name"].reindex(labels)
    return [str(label if pd.isna(name) else name) for label, name in zip(labels, known, strict=True)]


def label_of(labels: pd.Index, names: pd.Series | None, wanted: Any) -> Any:
    """The one of these `labels` that is `wanted`, or that has that name among the `names`."""
    if not np.ndim(wanted):
        if wanted in labels:
            return wanted
        named = [] if names is None else names.index[names.astype(str).str.casefold() == str(wanted).casefold()]
        if len(named) == 1:
            return named[0]
        if len(named):
            raise DataError(f"{len(named)} areas are named {wanted!r}. Give the id of one: {listing(named)}.")
    known = listing(labels) + ("" if names is None else f"; or give a name, such as {listing(names.dropna(), 2)}")
    raise DataError(f"There is no {labels.name} {wanted!r}. Name one of {known}.")


def levels(source: Fit | MortalityData, table: pd.DataFrame | None, year: Any, label: str | None) -> Rows:
    """As `select`; without a table, life expectancy at the first age, modelled or direct; or relative risk."""
    data = data_of(source)
    if table is not None:
        return select(data, table, year, label)
    if data.expected:
        return select(data, fitted(source).relative_risk(), year, label)
    year, name = one_year(data, year), expectancy_name(data.ages[0])
    if is_fit(source):
        table = fitted(source).life_expectancy(data.ages[0], years=year)
    else:
        data = as_published(data)
        rows, name = grouping(data, years=year), f"direct {name}"
        refuse_hidden(rows.total(data.deaths), "Direct life tables")
        with labelled(rows.groups, rows.periods):
            direct = demography.direct_life_expectancy(rows.total(data.deaths), rows.total(data.exposure), data.ages)
        table = rows.frame(**dict(zip(("ex", "se", "lower", "upper"), direct, strict=True)))
    return select(data, table, year, f"{name.capitalize()}, {year}" if label is None else label)


def select(data: MortalityData, table: pd.DataFrame, year: Any, label: str | None) -> Rows:
    """The rows of one year or period, by default the table's last."""
    columns = list(table.columns) if isinstance(table, pd.DataFrame) else []
    if not {"se", "lower", "upper"} <= set(columns[2:]) or table.empty:
        raise DataError(
            "The table needs rows, and columns for the area, the value, se, lower and upper, in that order. "
            "Give one that a Fit made, such as fit.life_expectancy()."
        )
    value = columns[columns.index("se") - 1]
    title, centre, worse = _MEASURES.get(value, (str(value), None, "higher"))
    if (worse := table.attrs.get("worse", worse)) not in ("higher", "lower"):
        raise DataError(f"The table's attrs['worse'] is {worse!r}. Set it to 'higher' or 'lower'.")
    when = next((name for name in ("year", "period") if name in columns[1:]), None)
    if when is not None:
        year = table[when].iloc[-1] if year is None else one_year(data, year)
        if not (chosen := table[when] == year).any():
            raise DataError(f"The table has no {when} {year!r}. Choose from {listing(table[when].unique(), 30)}.")
        table, title = table[chosen], f"{title}, {year}" if year else title
    elif year is not None:
        raise DataError(f"year={year!r} is given, but the table has no column of years. Leave it out.")
    table = table.set_index(columns[0])
    if not table.index.is_unique:
        repeated = listing(table.index[table.index.duplicated()].unique(), 3)
        raise DataError(
            f"The table has several rows for {repeated}. Keep one for each, such as one age or one stratum."
        )
    return Rows(data, table, value, title if label is None else label, centre, worse)

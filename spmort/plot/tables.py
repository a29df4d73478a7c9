"""From a fit or raw counts, and one of a fit's tables, to the rows that a figure draws."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spmort import demography
from spmort.data import MortalityData
from spmort.data.container import observed_years
from spmort.data.hiding import refuse_hidden
from spmort.errors import DataError, listing
from spmort.results import Tables
from spmort.results.grouping import grouping

DECIMALS = 11
# By the name of a table's value: its title, and the value that means "no difference".
_MEASURES: dict[str, tuple[str, float | None]] = {
    "ex": ("Life expectancy", None),
    "q": ("Probability of dying", None),
    "rate": ("Standardised rate per 100,000", None),
    "smr": ("SMR", 1),
    "disparity": ("Life disparity", None),
    "deaths": ("Deaths", None),
    "excess": ("Excess deaths", 0),
    "gap": ("Gap", 0),
    "change": ("Change", 0),
    "difference": ("Difference from the whole region", 0),
    "effect": ("Effect on life expectancy", 0),
}


@dataclass(frozen=True, eq=False)
class Rows:
    """One `table` row for each area or group, indexed by it, with the measure in the column `value`."""

    data: MortalityData
    table: pd.DataFrame
    value: str
    label: str
    centre: float | None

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


def data_of(source: Tables | MortalityData) -> MortalityData:
    """The counts behind a fit, or the counts themselves."""
    if not isinstance(source, Tables | MortalityData):
        raise DataError(f"The first argument is a {type(source).__name__}. Give a Fit or MortalityData.")
    return source.data if isinstance(source, Tables) else source


def fitted(source: Any) -> Tables:
    """`source`, for a figure that raw counts cannot give. Any strata are taken together."""
    if not isinstance(source, Tables):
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


def levels(source: Tables | MortalityData, table: pd.DataFrame | None, year: Any, label: str | None) -> Rows:
    """As `select`; without a table, life expectancy at the first age, modelled or direct."""
    data = data_of(source)
    if table is not None:
        return select(data, table, year, label)
    year, name = one_year(data, year), expectancy_name(data.ages[0])
    if isinstance(source, Tables):
        table = fitted(source).life_expectancy(data.ages[0], years=year)
    else:
        rows, name = grouping(data, years=year), f"direct {name}"
        refuse_hidden(rows.total(data.deaths), "Direct life tables")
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
    title, centre = _MEASURES.get(value, (str(value), None))
    when = next((name for name in ("year", "period") if name in columns[1:]), None)
    if when is not None:
        year = table[when].iloc[-1] if year is None else one_year(data, year)
        if not (chosen := table[when] == year).any():
            raise DataError(f"The table has no {when} {year!r}. Choose from {listing(table[when].unique(), 30)}.")
        table, title = table[chosen], f"{title}, {year}"
    elif year is not None:
        raise DataError(f"year={year!r} is given, but the table has no column of years. Leave it out.")
    table = table.set_index(columns[0])
    if not table.index.is_unique:
        repeated = listing(table.index[table.index.duplicated()].unique(), 3)
        raise DataError(
            f"The table has several rows for {repeated}. Keep one for each, such as one age or one stratum."
        )
    return Rows(data, table, value, title if label is None else label, centre)

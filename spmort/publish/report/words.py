"""Numbers and labels as the page writes them."""

from collections.abc import Iterable

import pandas as pd

from spmort.data import MortalityData
from spmort.data.headers import plain
from spmort.errors import amount
from spmort.plot.tables import names
from spmort.publish import rounding


def number(value: float, digits: int = 1, *, signed: bool = False) -> str:
    """Rounded, with a true minus sign and no sign on zero.

    >>> number(1234.56), number(0.26, signed=True), number(-0.04, signed=True)
    ('1,234.6', '+0.3', '0.0')
    """
    rounded = round(float(value), digits) + 0.0
    return f"{rounded:{'+' if signed and rounded else ''},.{digits}f}".replace("-", "\N{MINUS SIGN}")


def interval(values: Iterable[float], digits: int = 1, *, signed: bool = False, unit: str = "") -> str:
    """A value with its lower and upper limits.

    >>> interval([80.14, 79.5, 80.8], unit=" years")
    '80.1 years (79.5 to 80.8)'
    """
    middle, low, high = (number(each, digits, signed=signed) for each in values)
    return f"{middle}{unit} ({low} to {high})"


def intervals(table: pd.DataFrame, value: str, digits: int = 1, *, signed: bool = False, unit: str = "") -> list[str]:
    """`interval` for each row of one of a fit's tables."""
    return [interval(row, digits, signed=signed, unit=unit) for row in table[[value, "lower", "upper"]].to_numpy()]


def shares(table: pd.DataFrame) -> list[str]:
    """Each row of `Fit.own_share`."""
    pairs = zip(rounding.percent(table), table["borrowed"], strict=True)
    return [f"{share or '<1'}%{', borrowed' if borrowed else ''}" for share, borrowed in pairs]


def against(own: pd.DataFrame, contrast: pd.DataFrame, column: str, whole: float) -> list[str]:
    """Each row's verdict; and its difference from the `whole`, if its `own` rounded interval seems to deny that."""
    limits, borrowed = own[["lower", "upper"]].to_numpy().T, contrast["verdict"] == "borrowed"
    gaps = rounding.telling_gaps(contrast, column, limits, whole, 1, borrowed).T
    return [
        verdict if pd.isna(gap[0]) else f"{verdict}: {interval(gap, 2, signed=True)}"
        for verdict, gap in zip(contrast["verdict"], gaps, strict=True)
    ]


def places(data: MortalityData, ids: Iterable[object]) -> list[str]:
    """Each area's name and id, or its id alone."""
    index = pd.Index(ids, name="area")
    return [
        name if name == str(id_) else f"{name} ({id_})" for name, id_ in zip(names(data, index), index, strict=True)
    ]


def by_name(columns: dict[str, list[str]]) -> dict[str, list[str]]:
    """The columns of a table, in the alphabetical order of the first."""
    first = next(iter(columns.values()))
    order = sorted(range(len(first)), key=lambda row: (plain(first[row].rpartition(" (")[0] or first[row]), first[row]))
    return {name: [cells[row] for row in order] for name, cells in columns.items()}


def series(items: Iterable[object]) -> str:
    """Items in a sentence.

    >>> series([2019, 2020, 2021])
    '2019, 2020 and 2021'
    """
    *most, last = map(str, items)
    return f"{', '.join(most)} and {last}" if most else last


def verdicts(table: pd.DataFrame, higher: str, lower: str) -> str:
    """How many areas have each verdict, in the given words. Those that are borrowed are counted apart."""
    up, down, borrowed = ((table["verdict"] == verdict).sum() for verdict in ("higher", "lower", "borrowed"))
    if borrowed == len(table):
        return "In every area it is borrowed almost wholly from the others, and is no finding about that area."
    count = len(table) - borrowed
    first = f"In {amount(borrowed, 'area')} it is borrowed almost wholly from the others. " if borrowed else ""
    areas = amount(count, "other area" if borrowed else "area")
    if not up + down:
        return f"{first}In none of the {areas} is it significantly {higher} or {lower}."
    if count in (up, down):
        return f"{first}It is significantly {higher if up else lower} in {'all ' if count > 1 else 'the '}{areas}."
    rest = count - up - down
    ending = f"; in the other {rest:,} the data cannot tell" if rest else ""
    above, below = (f"{number:,}" if number else "none" for number in (up, down))
    return f"{first}It is significantly {higher} in {above} of the {areas} and {lower} in {below}{ending}."

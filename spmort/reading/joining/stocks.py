"""Mid-year exposure from population stocks: counts on 1 January or 31 December, averaged in pairs."""

import re
from dataclasses import replace

import numpy as np

from spmort.data.headers import plain
from spmort.errors import DataError, listing, note, warn
from spmort.reading.labels.captions import stock_in
from spmort.reading.labels.cells import Coded, cells_of, text_of
from spmort.reading.labels.times import end_of_year, part_of, years_of
from spmort.reading.layouts.records import Records
from spmort.reading.table import Table

_DATES = {"start": "1 January", "end": "31 December"}
_BOTH, _OPENS, _CLOSES = range(3)


def stock_of(table: Table, heading: str, row: int) -> str | None:
    """When a table's population was counted, by its heading, its title, what a `row` says of it, or its name."""
    cells = [
        text
        for position, text in enumerate(map(text_of, table.body.iloc[row]))
        if re.search("pop|pjan|d2jan|jan.*[a-z]", text, re.IGNORECASE) or table.heading(position) == "reference period"
    ]
    texts = [re.sub(r"\d\d?[-./]\d\d?[-./]\d{4}", "", heading), "\n".join(table.caption), " ".join(cells)]
    texts += re.findall("pjan|d2jan", table.name.lower())  # Eurostat's names for its tables of 1 January
    return next(filter(None, map(stock_in, texts)), None)


def flag_unread_day(table: Table, row: int) -> None:
    """Warn if a `row` of a population has a reference period, as in PC-Axis, which names no day that is known."""
    for position in (p for p in table.body.columns if table.heading(p) == "reference period"):
        if (text := text_of(table.body[position].iloc[row])) and not re.search(
            r"\b(?:ju[ln]\w*|0?[67]|30)\b", plain(text)
        ):
            warn(
                f"{table.name} gives its reference period as {text!r}, and is taken as the population at mid-year. If "
                "it is that at the turn of the year, say so with `dated` (--dated)."
            )


def moments_of(population: Records, deaths: Records) -> dict[str, str]:
    """For each label of a year, whether its population was counted at the "start" or the "end".

    The result is empty unless that is known of every label.
    """
    labels = population.labels("year")
    if population.stock == "middle" or not labels:
        if population.stock in _DATES:
            warn(f"{population.name} is the population on {_DATES[population.stock]}, and stands for the whole year.")
        return {}
    # Where the deaths have the same dates, those are only a way to write years.
    dated = population.stock is not None or not set(labels) & set(deaths.labels("year"))
    stock = population.stock or ("start" if any(_side(label) != _BOTH for label in labels) else None)
    moments = {}
    for label in labels:
        part, span = part_of(label), years_of(label)
        if part is not None:
            ends = {1: "start", part.count: "end" if stock == "end" else None}
            moments[label] = ends.get(part.number) if part.year and part.count != 52 else None
        else:
            moments[label] = (end_of_year(label) if dated else None) or (stock if span and span[0] == span[1] else None)
    return {label: moment for label, moment in moments.items() if moment} if all(moments.values()) else {}


def _side(label: str) -> int:
    """Where a territory changed, 1959- is the count that closes 1958, and 1959+ is the one that opens 1959."""
    return {"+": _OPENS, "-": _CLOSES}.get(label[4:], _BOTH) if label[:4].isdecimal() else _BOTH


def averaged(population: Records, moments: dict[str, str], deaths: Records) -> Records:
    """Records that sum to each year's exposure: half the population at its start, and half that at its end.

    Where only one of the two is given, it counts in full.
    """
    labels = population.labels("year")
    years = np.array([part.year if (part := part_of(x)) else (years_of(x) or (0, 0))[0] for x in labels])
    at_end = np.array([moments[label] == "end" for label in labels])
    sides = np.array([_side(label) for label in labels])
    if len(set(years[at_end] + 1) & set(years[~at_end])):  # both ends of each year are given
        sides = np.where(at_end, _CLOSES, _OPENS)
    opened = years + at_end
    wanted = [y for year in deaths.labels("year") for y in deaths.periods.get(year, [year])] or years.tolist()
    codes = population.keys["year"].codes
    first = np.flatnonzero((np.isin(opened, wanted) & (sides != _CLOSES))[codes])
    second = np.flatnonzero((np.isin(opened - 1, wanted) & (sides != _OPENS))[codes])
    rows, end = np.r_[first, second], Coded(np.repeat([0, 1], [len(first), len(second)]), ["first", "last"])
    if not rows.size:
        raise DataError(
            f"{deaths.name} has the years {listing(sorted(wanted))}, but {population.name} has "
            f"{listing(sorted(labels))}. Give population for the years of the deaths."
        )
    calendar, year = np.unique(opened[codes[rows]] - end.codes, return_inverse=True)
    keys = {role: column.take(rows) for role, column in population.keys.items()}
    keys["year"] = Coded(year, calendar.tolist())
    values = population.values[rows]
    # An area can lack one end, as a new one does.
    cells, count = cells_of([column for role, column in keys.items() if role != "age"], len(rows))
    has = np.zeros((2, count), dtype=bool)
    has[end.codes[~np.isnan(values)], cells[~np.isnan(values)]] = True
    ends, kept = has.sum(axis=0)[cells], has[end.codes, cells] | (has.sum(axis=0) == 0)[cells]
    dates = " and ".join(sorted({_DATES[moment] for moment in moments.values()}))
    if (ends == 2).any():
        note(f"{population.name} is the population on {dates}: a year's exposure is the mean of those at its two ends.")
    if (ends == 1).any():
        warn(
            f"{population.name} is the population on {dates}, and has only one end of "
            f"{listing(calendar[np.unique(year[ends == 1])].tolist())}, which stands for the whole year. Add the other."
        )
    if (sides != _BOTH).any() and not at_end.any():
        note(f"{population.name}: the territory changed, and each year has the population of its own territory.")
    keys["end"], halves = end, values / np.maximum(ends, 1)
    return replace(population, keys=keys, values=halves, rows=population.rows[rows], distinct=False).take(kept)

"""Registers: tables with one row for each death, whose years and ages may have to be derived from dates."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spmort.data.headers import plain
from spmort.errors import DataError, amount, note
from spmort.reading.description.sections import Section
from spmort.reading.formats.workbooks import check_stored
from spmort.reading.labels.ages import days_of, span_of
from spmort.reading.labels.cells import Coded, aside_as, coded
from spmort.reading.labels.times import is_date, readings_as_dates
from spmort.reading.table import Origin, Table

_ID = re.compile(
    r"(?:(?:person|record|death|certificate|case|patient) ?)?(?:id|identifier)|(?:certificate|record) (?:no|number)"
)
_UNKNOWN = "not stated"
ONE_ROW_EACH = 'If it has one row for each death, give individual=True (--individual), or deaths.from = "rows".'


def is_register(section: Section) -> bool:
    """Whether a section counts one death for each row."""
    return section.role("deaths").source == ["rows"]


def has_dates(table: Table, position: int | None) -> bool:
    """Whether a column has full dates."""
    labels = [] if position is None else [x for x in table.column(position).labels[:50] if not aside_as(x, "year")]
    return sum(is_date(label) or bool(re.fullmatch(r"\d{7,8}", label)) for label in labels) > len(labels) / 2


def in_one(tables: list[Table]) -> list[Table]:
    """The parts of a dated register as one table, since late registrations and repeats are in other years' files."""
    if (
        len(tables) < 2
        or not is_register((first := tables[0]).section)
        or not has_dates(first, first.named("year", {}))
    ):
        return tables
    said = [{name: role for name, role in t.section.roles.items() if role.source or role.label} for t in tables]
    alike = all(table.header == first.header and roles == said[0] for table, roles in zip(tables, said, strict=True))
    if not alike or not all(role.is_column or name == "deaths" for name, role in said[0].items()):
        return tables
    body = pd.concat([table.body.astype(object) for table in tables])
    rows = [f"{row} of {table.name}" for table in tables for row in table.body.index]
    unstored = {position: cell for table in tables for position, cell in table.unstored.items()}
    for table in tables:
        table.section.roles = first.section.roles
    return [replace(first, name=Origin(tuple(tables)).name, body=body.set_axis(rows), unstored=unstored)]


def tallied(table: Table, keys: dict[str, int]) -> tuple[Table, dict[str, int]]:
    """The register with the month and the age that its dates give, and last a column of ones; and its keys."""
    if table.section.input != "counts" or table.section.has("exposure"):
        raise table.section.error(
            "deaths", "A table with one row for each death needs the population in one of its own."
        )
    check_stored(table, table.body.columns)
    filled = np.sum([~table.column(position).blank() for position in table.body.columns], axis=0)
    if (remarks := filled < min(2, len(table.header))).any():
        note(f"Skipped {amount(remarks.sum(), 'row')} of headings or notes ({table.place(np.flatnonzero(remarks))}).")
        table = replace(table, body=table.body[~remarks])
    age, born, died = keys.get("age"), keys.get("birth"), keys["year"] if has_dates(table, keys.get("year")) else None
    if born is not None and died is None and age is None:
        raise DataError(f"{table.name} has dates of birth, but no ages, and no full dates of death such as 2019-03-31.")
    added: dict[str, Any] = {}
    if age is not None:
        column = coded(table.body[age])
        added["age"] = column.renamed([re.sub(r"^(\d+)\.\d+$", r"\1", label) for label in column.labels]).cells()
        added["age"] = _in_years(table, added["age"])
    if died is not None:
        note(f"{table.name}: read the dates of death from {table.title(died)}.")
        readings = _readings(table, [died] if born is None else [died, born])
        _check_agreed(table, died, [dates[0].dt.year for dates in readings])
        added["year"] = _months(readings[0][0]).array
        if born is not None:
            _check_agreed(table, born, ages := [_ages(table, *dates) for dates in readings])
            added["age"] = ages[0].where(ages[0] != _UNKNOWN, added.get("age", _UNKNOWN)).array
    spent = {age, died, *_identifiers(table), *table.columns_for(*added, "birth", "deaths")} - {None}
    spent -= {position for key, position in keys.items() if key not in (*added, "birth")}
    header, body = [() if p in spent else parts for p, parts in enumerate(table.header)], table.body.copy()
    body[list(spent)] = None
    table, keys = replace(table, header=header, body=body), {key: p for key, p in keys.items() if key != "birth"}
    for name, cells in added.items():
        table, keys[name] = table.with_column(name, cells), len(table.header)
    note(f"{table.name}: counted one death for each of its {amount(len(body), 'row')}.")
    return table.with_column("deaths", 1), keys


def _in_years(table: Table, ages: list[str]) -> list[str]:
    """The ages, with 0 for those in days or months, by their own words or by a column of units."""
    for position in table.body.columns:
        if re.fullmatch(r"age (?:units?|type)|units? of age", plain(table.heading(position))):
            units = coded(table.body[position]).cells()
            ages = [f"{age} {unit}" if age else age for age, unit in zip(ages, units, strict=True)]
    infants = {label for label in set(ages) if not span_of(label) and days_of(label)}
    return ["0" if label in infants else label for label in ages]


def _identifiers(table: Table) -> list[int]:
    """The columns that identify a death. One that is listed twice is refused."""
    found = []
    for position in [p for p in table.body.columns if _ID.fullmatch(plain(table.heading(p))) or table.heading(p) == ""]:
        column = coded(table.body[position])
        repeated = pd.Series(column.codes).duplicated(keep=False).to_numpy() & ~column.blank()
        # The id of an area repeats far more than that of a person who has a row for each cause.
        if repeated.any() and table.header[position] and len(column.labels) > len(column.codes) / 3:
            rows = np.flatnonzero(column.codes == column.codes[repeated.argmax()])
            raise DataError(f"{table.place(rows)}: {table.title(position)} repeats. Keep one row for each death.")
        found += [] if repeated.any() else [position]
    return found


def _readings(table: Table, positions: list[int]) -> list[list[pd.Series]]:
    """The columns as dates, for each order of day and month that reads them all."""
    columns = [coded(table.body[position]) for position in positions]
    labels = [label for column in columns for label in column.labels]
    # As a number, 01022019 has lost its first zero.
    readings = readings_as_dates([label.zfill(8) if re.fullmatch(r"\d{7}", label) else label for label in labels])
    starts = np.cumsum([0, *(len(column.labels) for column in columns)])
    for position, column, start in zip(positions, columns, starts, strict=False):
        for code, label in enumerate(column.labels):
            if not aside_as(label, "year") and (not readings or pd.isna(readings[0][start + code])):
                raise DataError(
                    f"{table.place(np.flatnonzero(column.codes == code))}: {label!r} in {table.title(position)} is "
                    "not a date. Write dates as 2019-03-31, and leave blank those that are unknown."
                )
    return [[_by_row(dates, c, start) for c, start in zip(columns, starts, strict=False)] for dates in readings]


def _by_row(dates: pd.Series, column: Coded, start: int) -> pd.Series:
    return dates.iloc[start + column.codes.astype(np.int64)].reset_index(drop=True)


def _months(dates: pd.Series) -> pd.Series:
    """Each date's month, as a label such as 2019M3."""
    codes = dates.dt.year * 100 + dates.dt.month
    return codes.map({code: f"{code // 100:.0f}M{code % 100:.0f}" for code in codes.dropna().unique()}).fillna(_UNKNOWN)


def _ages(table: Table, died: pd.Series, born: pd.Series) -> pd.Series:
    """Ages at death in completed years, labelled as in 70-70 so that none is taken to start a wider group."""
    if (early := (died < born).to_numpy()).any():
        raise DataError(f"{table.place(np.flatnonzero(early))}: the death is before the birth. Correct the dates.")
    before_birthday = died.dt.month * 100 + died.dt.day < born.dt.month * 100 + born.dt.day
    years = died.dt.year - born.dt.year - before_birthday
    return years.map({age: f"{age:.0f}-{age:.0f}" for age in years.dropna().unique()}).fillna(_UNKNOWN)


def _check_agreed(table: Table, position: int, readings: list[pd.Series]) -> None:
    """Refuse dates whose years or ages depend on whether the day or the month is first."""
    if not all(reading.equals(readings[0]) for reading in readings):
        raise DataError(
            f"{table.name}: the dates in {table.title(position)} may have the day or the month first. Write them as "
            "2019-03-31."
        )

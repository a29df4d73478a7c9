"""The arguments of `read` that edit a description: `where`, `labels`, `dated` and the names of strata."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from spmort.data.headers import plain
from spmort.data.sexes import sex_of
from spmort.errors import DataError, listing
from spmort.reading.description.sections import DATES, FURTHER
from spmort.reading.hints import Hints
from spmort.reading.labels.ages import days_of, span_of
from spmort.reading.labels.cells import aside_as, matches
from spmort.reading.labels.headings import MEASURES
from spmort.reading.labels.times import years_of
from spmort.reading.layouts.records import Records
from spmort.reading.table import KEYS, Table

_MEANINGS: dict[str, tuple[Callable[[str], object], str]] = {
    "sex": (sex_of, "'female', 'male',"),
    "age": (lambda label: span_of(label) or days_of(label), "labels such as 0, 1-4, 85+,"),
    "year": (years_of, "labels such as 2019, 2017-2019,"),
}


def check_meanings(book: Mapping[str, str], role: str, place: str = "") -> None:
    """Refuse a code book whose meanings are not labels of its role."""
    reads, examples = _MEANINGS.get(role, (bool, "any label,"))
    if odd := [meaning for meaning in book.values() if not (reads(meaning) or aside_as(meaning, role))]:
        raise DataError(f"{place}In `labels`, {listing(odd)} is no {role}. Use {examples} 'total' or 'unknown'.")


def edit(table: Table, hints: Hints) -> None:
    """Write the stratifying factors, the picked labels and the day of a count into a table's section."""
    section = table.section
    for column in (column for column, factor in hints.factors().items() if factor != "sex"):
        _role_for(table, column, hints, FURTHER + column)
    for column, labels in hints.where.items():
        if not labels:
            raise DataError(f"`where` has no label for {column!r}. Give one or more.")
        if name := _role_for(table, column, hints, None):
            section.role(name).only = list(labels)
    if hints.stock and section.has("exposure"):
        section.role("exposure").dated = next(day for day, stock in DATES.items() if stock == hints.stock)


def _role_for(table: Table, column: str, hints: Hints, new: str | None) -> str | None:
    """The role that an argument means by a `column`. One that has none becomes a further column, called `new`."""
    section = table.section
    names = [name for name in list(section.roles) if section.has(name) and name not in MEASURES]
    same = next((name for name in names if plain(name) == plain(FURTHER + column)), None)
    if same or (position := table.find(column, by_position=True)) is None:
        return same or (role if (role := hints.role(column)) in KEYS and role in names and not new else None)
    name = next((name for name in names if table.named(name, {}) == position and not new), None)
    if name is None:
        name = new or FURTHER + (table.heading(position) or str(position))
        section.role(name).source = [table.reference(position)]
    return name


def add_code_books(measures: Iterable[list[Records]], hints: Hints) -> None:
    """Write the code books into the sections of each measure's tables.

    If a book covers most labels of one measure but not of the other, it is for that one alone.
    """
    measures = list(measures)
    for role, book in hints.labels.items():
        check_meanings(book, role)
        labels = [list({label: 0 for part in parts for label in part.labels(role)}) for parts in measures]
        shares = [np.mean(matches(each, list(book)) >= 0) if each else 0 for each in labels]
        if not any(shares):
            have = listing({label: 0 for each in labels for label in each}) or "none"
            raise DataError(f"`labels` has {listing(book)} for the {role}, but the tables have {have}.")
        for parts, share in zip(measures, shares, strict=True):
            for part in parts if share > 0.8 or 0 < share <= max(shares) <= 0.8 else ():
                part.sections[0].role(role).labels |= book

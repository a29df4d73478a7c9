"""Further dimensions: columns beyond area, year, sex and age, such as cause or race, that distinguish rows.

This module finds them, and picks rows by the option `where`. `sums.further` sums them out.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spmort.data.headers import plain, role_of
from spmort.data.sexes import sex_of
from spmort.errors import DataError, listing, note, noting, warn
from spmort.reading.formats.header import MEASURES, facets
from spmort.reading.hints import KEYS, Hints, naming, picking
from spmort.reading.labels.captions import about_the_numbers, is_not_a_count
from spmort.reading.labels.cells import aside_as, coded, matches, names_the_whole, text_of
from spmort.reading.labels.times import part_of
from spmort.reading.layouts.columns import TIME, Value, key_columns, role_at
from spmort.reading.layouts.melting import records_of
from spmort.reading.layouts.records import Records
from spmort.reading.table import Table

# Columns whose labels share out the people or their deaths, and those whose labels are other accounts of the same.
_OF_DEATHS = re.compile(
    r"\b(?:\w*causes?|causas?|todesursache\w*|icd\w*|cid\w*|diagnos\w+|place of death|"
    r"weekday|day|cohort|lexis|triangle)\b"
)
_OF_PEOPLE = re.compile(
    r"\b(?:rac[ae]s?|ethnic\w*|hispanic|origin|marital|civil\w*|familienstand|educat\w+|escolaridade|citizen\w*|"
    r"nationalit\w+|nacionalidad\w*|birth\w*|occupation|urban\w*|religion|income|depriv\w+|quintile|decile)\b"
)
_UNITS = re.compile(r"\b(?:units?|uom|measures?|metric|indicators?|statistics?|variables?|scalar|contents?)\b")
_VERSIONS = re.compile(
    r"\b(?:variant|basis|scenario|version|revision|vintage|release|source|dataset|file|method|series|estimate|status|flags?|"
    r"(?:foot)?notes?|freq|frequency|type|id|index|row)\b"
)
_COUNT = re.compile(r"\b(?:number|counts?|nr|persons|value|deaths|units)\b")


@dataclass(frozen=True)
class Dimension:
    """A further column, which the records have under `key`.

    Its `kind` is "time" for parts of a year, "parts" for a known breakdown of the people or their deaths, "picked" if
    `where` chooses among its labels, "kept" for a stratifying factor, or "unknown".
    """

    key: str
    heading: str
    position: int
    kind: str


def is_of_people(heading: str) -> bool:
    """Whether a heading is known to be that of groups with populations of their own."""
    return bool(_OF_PEOPLE.search(plain(heading)))


def dimension_at(table: Table, position: int, kind: str) -> Dimension:
    """The dimension in one column."""
    return Dimension(table.title(position), table.heading(position) or str(position), position, kind)


def picks_in(table: Table, keys: dict[str, int], hints: Hints) -> dict[Dimension, Sequence[str]]:
    """The labels that the user picked in the table's further columns."""
    found = {table.find(name, by_position=True): labels for name, labels in hints.where.items()}
    return {dimension_at(table, p, "picked"): x for p, x in found.items() if p is not None and p not in keys.values()}


def role_picks(tables: list[Table], hints: Hints) -> dict[str, Sequence[str]]:
    """The labels that `where` picks for area, year, sex, age or a stratifying factor, by role or by column name."""
    found, known = {}, (*KEYS, *hints.factors().values())
    for table in tables if hints.where else ():
        with noting():
            roles = {position: role for role, position in key_columns(table, hints, by_position=False).items()}
        for name, labels in hints.where.items():
            position = table.find(name, by_position=True)
            if (role := hints.role(name) if position is None else roles.get(position)) in known:
                found[str(role)] = labels
    return found


def picked(records: Records, key: str, wanted: Sequence[str]) -> Records:
    """The records with one of the `wanted` labels, each of which must be there."""
    labels = records.keys[key].labels
    found = matches(wanted, labels)
    if key == "sex":
        sexes = [sex_of(label, labels) for label in labels]
        spelt = zip(map(sex_of, wanted), found, strict=True)
        found = np.array([sexes.index(sex) if sex and sex in sexes else at for sex, at in spelt])
    if (found < 0).any() or not len(found):
        lacking = listing(label for label, at in zip(wanted, found, strict=True) if at < 0)
        raise DataError(f"{records.name} has no {key} {lacking}. In `where`, choose among {listing(labels, 12)}.")
    if len(labels) > len(found):
        note(f"{records.name}: kept the rows whose {key} is {listing(wanted)}.")
    return records.take(records.having(key, [labels[at] for at in found]))


def counts_only(table: Table, used: set[int]) -> dict[Dimension, Sequence[str]]:
    """The labels of counts in a column of units that also has rates. A table of nothing but rates is refused."""
    found: dict[Dimension, Sequence[str]] = {}
    for position in [p for p in table.body.columns if p not in used and table.body[p].dtype.kind == "O"]:
        words = plain(table.heading(position))
        if not (_UNITS.search(words) or role_at(table, position)[0] is None) or "note" in words:
            continue
        labels = [label for label in coded(table.body[position]).labels[:50] if label]
        rates = [x for x in labels if is_not_a_count(x) and (_UNITS.search(words) or re.search("000|rate", x.lower()))]
        counts = [label for label in labels if label not in rates]
        if rates and not counts:
            raise DataError(
                f"{table.name}: {table.title(position)} says that the values are {listing(rates)}, which is a rate, a "
                "share or in thousands. Export the counts."
            )
        if rates and len(counts) == 1 and (_COUNT.search(plain(counts[0])) or role_of(counts[0]) in MEASURES):
            found[dimension_at(table, position, "picked")] = counts
    return found


def check_title(table: Table, hints: Hints, *, unnamed: bool) -> None:
    """Refuse values that the title puts in thousands or, if no heading names them, calls rates and not counts."""
    title = about_the_numbers("\n".join(table.caption)).lower()
    rates = unnamed and is_not_a_count(title) and not re.search(r"\b(?:numbers?|counts?|and)\b", title)
    if rates or re.search(r"(?:\bin |units?: ?|\()(?:thousands|millions)\b", title):
        hints.implausible(f"The title of {table.name} speaks of rates, shares or thousands. Export the counts.")


def stated(records: Records) -> Records:
    """The records that are neither totals nor "not stated", whose labels may well repeat."""
    for role in records.roles("area", "year", "age"):
        asides = [label for label in records.keys[role].labels if not label or aside_as(label, role)]
        records = records.without(role, asides) if len(asides) < len(records.keys[role].labels) else records
    return records


def further_dimensions(
    table: Table, keys: dict[str, int], values: dict[str, list[Value]], records: Records
) -> list[Dimension]:
    """The fewest further columns that tell apart the rows of `records` that have the same keys."""
    repeats = stated(records).repeats()
    used = {*keys.values(), *(value.position for counts in values.values() for value in counts)}
    # A column that nothing is known of may be the area or the age. A few repeats are a fault and not a dimension.
    open_to_any = {"area", "age"} <= {*records.keys, *table.labels} and repeats >= len(records.values) / 5
    kinds = {p: _kind(table, p, records) for p in table.body.columns if p not in used}
    found = [dimension_at(table, p, k) for p, k in kinds.items() if k and (k != "unknown" or open_to_any)]
    if not (found := list({dimension.key: dimension for dimension in found}.values())):
        return []
    with noting(quietly=True):
        trial = stated(records_of(table, keys | {d.key: d.position for d in found}, values)[0][records.measure])
    least = trial.repeats()

    def merit(dimension: Dimension) -> tuple[bool, bool, int]:
        labels = trial.keys[dimension.key].labels
        return dimension.kind != "unknown", any(label[:1].isalpha() for label in labels), -len(labels)

    for dimension in sorted(found, key=merit):
        if trial.dropped(dimension.key).repeats() == least:
            trial = trial.dropped(dimension.key)
    return [dimension for dimension in found if dimension.key in trial.keys]


def _kind(table: Table, position: int, records: Records) -> str | None:
    """The kind of dimension that a column could be; None if summing over it could never be right."""
    words, role = plain(table.heading(position)), role_at(table, position)[0]
    if table.body[position].dtype.kind == "f" and (table.body[position] % 1 > 0).any():
        return None
    labels = [label for label in coded(table.body[position]).labels if label and not aside_as(label, "age")]
    if labels and (TIME.search(words) or all(map(part_of, labels[:60]))):
        return "time"
    if role in (*KEYS, *MEASURES, "value") or (words and facets(table.heading(position)) is not None):
        return None
    if _OF_PEOPLE.search(words) or _OF_DEATHS.search(words):
        return "parts"
    numbers = sum(label[0].isdecimal() and label[-1].isdecimal() for label in labels) > len(labels) / 2
    if _UNITS.search(words) or _VERSIONS.search(words) or len(labels) > (20 if numbers else len(records.values) / 2):
        return None
    return None if any(sex_of(label) for label in labels if len(label) > 2) else "unknown"


def check_distinct(records: Records, table: Table, used: set[int]) -> None:
    """Refuse two values for one cell, and say what might tell them apart."""
    records = stated(records)
    if not (extra := records.repeats()):
        return
    rows = records.rows[list(records.first_repeat())]
    cells = {p: [text_of(cell) for cell in table.body[p].iloc[rows]] for p in table.body.columns if p not in used}
    differ = [p for p, pair in cells.items() if pair[0] != pair[1] and table.header[p]]
    lacking = [role for role in ("area", "age", "year", "sex") if role not in (*records.keys, *table.labels)]
    remedies = [f"They differ in {listing(map(table.heading, differ))}."] if differ else []
    if lacking and (differ or extra >= len(records.values) / 2):
        roles = " or ".join(lacking)
        remedies.append(f"No column of {roles} was found: if there is one, name it, as in {naming(lacking[0])}.")
    if differ and role_at(table, differ[0])[0] == "area":
        remedies.append("If they are different areas, give each an id of its own.")
    elif differ:
        remedies.append(f"To count some of the rows, pick them as in {picking(table.heading(differ[0]), 'LABEL')}.")
    else:
        remedies.append("Keep one row for each cell.")
    records.check_unique(" ".join(remedies))


def check_alike(records: Records, dimension: Dimension, others: list[Table], hints: Hints) -> None:
    """Check that deaths and population cover the same labels of a dimension.

    It is an error to sum over labels of which one of the `others` tables has only one. To pick labels by a column that
    the other table lacks draws a warning, or fails a plausibility check if they are groups of people.
    """
    labels, words = records.labels(dimension.key), plain(dimension.heading)
    chosen, whole = dimension.kind == "picked", any(names_the_whole(label, dimension.heading) for label in labels)
    for table in others:
        if (position := table.find(dimension.heading, by_position=False)) is None:
            if chosen and not (whole or _OF_DEATHS.search(words) or _UNITS.search(words)):
                say = hints.implausible if is_of_people(words) and records.measure == "deaths" else warn
                say(f"{table.name} has no {dimension.key}, and is read whole. Check that it is for {listing(labels)}.")
            continue
        listed = [label for label in coded(table.body[position]).labels if label]
        only_one = len(listed) == 1 and listed[0] in labels
        if only_one and not chosen and not names_the_whole(listed[0], dimension.heading):
            raise DataError(
                f"{table.name} is only for {dimension.key} {listed[0]!r}, but {records.name} has {listing(labels)}. "
                f"Pick those rows with {picking(dimension.heading, listed[0])}."
            )

"""Proposing which columns hold the area, the year, the sex and the age: by their names, or else by their labels."""

import re

import numpy as np

from spmort.data.headers import plain, ranked_role
from spmort.data.limits import MAX_AGE
from spmort.data.sexes import sex_of
from spmort.errors import note
from spmort.reading.hints import Hints
from spmort.reading.labels.ages import span_of
from spmort.reading.labels.cells import Coded, aside_as, constant_within, same_partition
from spmort.reading.labels.headings import MEASURES, facets
from spmort.reading.labels.times import reads_as_year
from spmort.reading.propose.ages import ages_in
from spmort.reading.sums.further import COHORT, OF_DEATHS, OF_PEOPLE
from spmort.reading.table import KEYS, Table

#: The headings of columns whose labels are other accounts of the same people or deaths.
VERSIONS = re.compile(
    r"\b(?:variant|basis|scenario|version|revision|vintage|release|source|dataset|file|method|series|estimate|status|flags?|"
    r"(?:foot)?notes?|freq|frequency|type|id|index|row)\b"
)


def key_columns(table: Table, hints: Hints, *, by_position: bool) -> dict[str, int]:
    """The columns of area, year, sex and age: as the user named them, by their usual names, or by content.

    A column that says what each row counts follows.
    """
    given = {role: table.named(role, hints.columns, by_position=by_position) for role in (*KEYS, *MEASURES)}
    keys = {role: position for role, position in given.items() if role in KEYS and position is not None}
    kept = {factor: table.find(name, by_position=True) for name, factor in hints.factors().items() if factor != "sex"}
    said = [*given.values(), *kept.values(), *table.positions("not_counted", table.section.not_counted)]
    said += [table.named(name, {}) for name in list(table.section.roles)]
    roles = {p: table.usual_role(p) for p in table.body.columns if p not in said}
    for role in [role for role in KEYS if role not in keys and not table.section.has(role)]:
        found = sorted((rank, position) for position, (usual, rank) in roles.items() if usual == role)
        candidates = [p for _, p in found if role != "area" or not _numbers_rows(table, p)]
        if len(candidates) > 1:
            candidates.sort(key=lambda p: _merit(role, roles[p][1], table.column(p)), reverse=True)
        if candidates:
            keys[role] = candidates[0]
    for role in [role for role in ("sex", "age") if role in keys and given[role] is None]:
        keys[role] = _in_words(table, role, keys[role], [p for p in roles if p not in keys.values()])
    unnamed = {p: table.column(p) for p in roles if not table.header[p] and len(keys) < len(KEYS)}
    for role in [
        role for role in ("sex", "year", "age", "area") if unnamed and role not in keys and not table.section.has(role)
    ]:
        taken = [table.column(position) for position in keys.values()]
        fitting = [p for p, column in unnamed.items() if _reads_as(role, column)]
        fitting = [p for p in fitting if not any(same_partition(unnamed[p], key) for key in taken)]
        # With no header at all, any column of numbers could be the counts.
        fitting.sort(key=lambda p: role == "area" and (_numbers_rows(table, p), -_merit(role, 2, unnamed[p]) // 1))
        if fitting and (role != "area" or any(table.header)) and not _numbers_rows(table, fitting[0]):
            keys[role] = fitting[0]
            note(f"{table.name}: column {fitting[0]} has no name, and reads as {role}.")
    if not keys and len(unnamed) == 1 and _reads_as_rows_of_ages(*unnamed.values()):
        keys["age"] = min(unnamed)
    for position in set(roles) - set(keys.values()):
        if _names_measures(table, position):
            keys["measure"] = position
    return keys


def _in_words(table: Table, role: str, key: int, free: list[int]) -> int:
    """A column that spells out the codes in column `key`, whatever it is called; failing one, `key`."""
    texts = [position for position in free if table.body[position].dtype.kind == "O"]
    if not texts or sum(map(str.isdecimal, (codes := table.column(key)).labels)) < len(codes.labels) / 2:
        return key
    for position in texts:
        words = table.column(position)
        # Five-year groups beside single ages are no code book.
        if len(words.labels) >= len(codes.labels) - 1 and _reads_as(role, words) and constant_within(words, codes):
            return position
    return key


def _merit(role: str, rank: int, column: Coded) -> float:
    """A score by which to choose among columns for one role: the finest areas, or ages that have widths."""
    labels = [label for label in column.labels if label]
    if role == "area":
        if any(re.fullmatch(r"\d+\.\d*[1-9]", label) for label in labels[:3]):
            return -1  # a surface, in square kilometres
        # A footnote, which comes once, must not make its column look finer. A code is better than its name.
        counts = np.bincount(column.codes)
        is_code = rank == 1 or (rank == 0 and any(re.fullmatch(r"\S*\d", label) for label in labels[:3]))
        return int((counts > (np.median(counts) > 1)).sum()) + is_code / 2
    if role == "age":
        return any((span := span_of(label)) and span.form != "bare" for label in labels[:200])
    return bool(labels)


def _numbers_rows(table: Table, position: int) -> bool:
    """Whether a column is an index: a new number on nearly every row, though an area would need several."""
    if table.heading(position).lower() not in ("", "id"):
        return False
    others = table.columns_for("age", "year", "sex")
    labels = table.column(position).labels
    numbered = np.mean([bool(re.fullmatch(r"0|[1-9]\d*", label)) for label in labels[:50]]) > 0.6
    distinct = len(labels) > 0.9 * len(table.body)
    return bool(numbered and distinct and any(table.body[p].nunique() > 1 for p in others))


def _reads_as(role: str, column: Coded) -> bool:
    """Whether most rows of an unnamed column have labels that only `role` could have."""
    counts = dict(zip(column.labels, np.bincount(column.codes), strict=True))
    labels = [label for label in column.labels if label and not aside_as(label, role)]
    if role == "sex":
        fitting = [label for label in labels[:200] if not label.isdigit() and sex_of(label)]
    elif role == "year":
        fitting = [label for label in labels if re.fullmatch(r"(19|20)\d\d", label)]
    elif role == "age":
        spans = {label: span for label in labels[:600] if (span := span_of(label)) and span.lower <= MAX_AGE}
        fitting = list(spans) if any(span.form != "bare" for span in spans.values()) else []
    else:
        fitting = labels if any(not re.fullmatch(r"0|[1-9]\d?|1[0-4]\d", label) for label in labels) else []
    return sum(counts[label] for label in fitting) > 0.8 * sum(counts[label] for label in labels)


def _reads_as_rows_of_ages(column: Coded) -> bool:
    """Whether the only column of labels, beside years across, rises from 0 as ages do."""
    ages = [int(label) for label in column.labels if label.isdecimal()]
    return len(ages) > 1 and min(ages) == 0 and max(ages) <= MAX_AGE


def _names_measures(table: Table, position: int) -> bool:
    """Whether a column says, row by row, if the value is deaths or population."""
    column = table.body[position]
    if column.dtype.kind != "O" or len(set(map(str, column.iloc[:2000].unique()))) > 12:
        return False
    labels = table.column(position).labels[:50]
    return {"deaths", "exposure"} <= {ranked_role(label)[0] for label in labels}


def by_content(table: Table, keys: dict[str, int], taken: set[int], lacking: list[str]) -> dict[str, int]:
    """The columns, under headings that are not known, whose labels can only be of one of the `lacking` roles."""
    found = {}
    for position in (p for p in table.body.columns if p not in taken and table.usual_role(p)[0] in (None, "x", "y")):
        words, cells = plain(table.heading(position)), table.body[position]
        known = any(form.search(words) for form in (COHORT, OF_DEATHS, OF_PEOPLE, VERSIONS))
        if known or (words and facets(table.heading(position)) is not None) or cells.iloc[:5000].nunique() > 1500:
            continue
        column = table.column(position)
        of_area = "area" in keys and len(column.labels) > 1 and constant_within(column, table.column(keys["area"]))
        role = next(
            (role for role in lacking if role not in found and not of_area and _can_only_be(role, column)), None
        )
        if role is not None:
            found[role] = position
            note(f"{table.name}: the labels of {table.title(position)} read as {role}.")
            table.section.reasons[f"{role}.from"] = "known by its labels"
    return found


def _can_only_be(role: str, column: Coded) -> bool:
    """Whether most rows have labels that make up a set of sexes, years or ages."""
    counts = dict(zip(column.labels, np.bincount(column.codes), strict=True))
    labels = [label for label in column.labels if label and not aside_as(label, role)]
    if role == "sex":
        fitting = [label for label in labels[:20] if not label[0].isdecimal() and sex_of(label, labels)]
        sexes = {sex_of(label, fitting) for label in fitting}
        fitting = (
            labels[:4] if sexes >= {"female", "male"} else [x for x in fitting if len(x) > 3 and sex_of(x) != "total"]
        )
    elif role == "year":  # A column of counts may have one that looks like a year, but not each on as many rows.
        fitting = [label for label in labels if reads_as_year(label)]
        years = sorted({int(found[0]) for label in fitting if (found := re.search(r"\d{4}", label))})
        fitting = fitting if np.diff(years).max(initial=0) <= 10 else []
    else:
        usual = np.median([counts[label] for label in labels] or [0])
        fitting = list(ages_in([label for label in labels if counts[label] > usual / 20]))
        fitting = fitting if max((counts[label] for label in fitting), default=0) < 4 * usual else []
    return sum(counts[label] for label in fitting) > 0.75 * sum(counts[label] for label in labels)

"""Deciding which of a table's columns are keys (area, year, sex, age) and which hold the values."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from spmort.data.headers import plain, ranked_role, role_of
from spmort.data.limits import MAX_AGE
from spmort.data.sexes import sex_of
from spmort.errors import DataError, note, warn
from spmort.reading.formats.header import MEASURES, facets
from spmort.reading.hints import KEYS, Hints, naming
from spmort.reading.labels.ages import span_of
from spmort.reading.labels.cells import Coded, aside_as, coded, matches
from spmort.reading.labels.numbers import NUMBER, TEXT, kinds_of
from spmort.reading.table import Table

# The case matters: ex is life expectancy.
_EXPOSURE_SYMBOLS = ("N", "Nx", "nNx", "E", "Ex", "Ext", "P", "Px")
_NOT_A_COUNT = re.compile(r"rat[ei]|thousand|million|000|\bper\b|percent|%|share|expected|[mq]x", re.IGNORECASE)
TIME = re.compile(
    r"\b(?:months?|quarters?|weeks?|mes|mois|monat|mese|maand|manad|trimestre|quartal|kvartal|woche|semana)\b"
)
_LABEL = re.compile(
    r"\b(?:days?|hour|id|codes?|no|index|row|cause|icd\w*|birth|born|race|status|type|class|group|flag)\b"
)


@dataclass(frozen=True)
class Value:
    """A column of values, with the labels that its heading gives to all of them."""

    position: int
    labels: dict[str, str]


def role_at(table: Table, position: int) -> tuple[str | None, int]:
    """A column's role and the rank of its name. Of several headings, a key's wins, and then the lowest."""
    found = [ranked_role(part) for part in (table.heading(position), *table.header[position][::-1])]
    return min(found, key=lambda pair: (pair[0] not in KEYS, pair[0] is None))


def columns_for(table: Table, *roles: str) -> list[int]:
    """The positions of the columns whose headings give them one of these roles."""
    return [position for position in table.body.columns if role_at(table, position)[0] in roles]


def same_partition(first: Coded, second: Coded) -> bool:
    """Whether two columns tell the rows apart in the same way, as a code and its name do."""
    return len(first.labels) == len(second.labels) and constant_within(first, second)


def constant_within(column: Coded, groups: Coded) -> bool:
    """Whether `column` has one label in each group."""
    one = np.zeros(len(groups.labels), dtype=column.codes.dtype)
    one[groups.codes] = column.codes
    return bool((one[groups.codes] == column.codes).all())


def key_columns(table: Table, hints: Hints, *, by_position: bool) -> dict[str, int]:
    """The columns of area, year, sex and age: as the user named them, by their usual names, or by content.

    Those of the strata follow.
    """
    given = {role: table.named(role, hints.columns, by_position=by_position) for role in (*KEYS, *MEASURES)}
    keys = {role: position for role, position in given.items() if role in KEYS and position is not None}
    kept = {factor: table.find(name, by_position=True) for name, factor in hints.factors().items() if factor != "sex"}
    roles = {p: role_at(table, p) for p in table.body.columns if p not in (*given.values(), *kept.values())}
    for role in [role for role in KEYS if role not in keys]:
        found = sorted((rank, position) for position, (usual, rank) in roles.items() if usual == role)
        candidates = [p for _, p in found if role != "area" or not _numbers_rows(table, p)]
        if len(candidates) > 1:
            candidates.sort(key=lambda p: _merit(role, roles[p][1], coded(table.body[p])), reverse=True)
        if candidates:
            keys[role] = candidates[0]
    for role in [role for role in ("sex", "age") if role in keys and given[role] is None]:
        keys[role] = _in_words(table, role, keys[role], [p for p in roles if p not in keys.values()])
    unnamed = {p: coded(table.body[p]) for p in roles if not table.header[p] and len(keys) < len(KEYS)}
    for role in [role for role in ("sex", "year", "age", "area") if unnamed and role not in keys]:
        taken = [coded(table.body[position]) for position in keys.values()]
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
    return keys | {factor: position for factor, position in kept.items() if position is not None}


def _in_words(table: Table, role: str, key: int, free: list[int]) -> int:
    """A column that spells out the codes in column `key`, whatever it is called; failing one, `key`."""
    texts = [position for position in free if table.body[position].dtype.kind == "O"]
    if not texts or sum(map(str.isdecimal, (codes := coded(table.body[key])).labels)) < len(codes.labels) / 2:
        return key
    for position in texts:
        words = coded(table.body[position])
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
    others = columns_for(table, "age", "year", "sex")
    labels = coded(table.body[position]).labels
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
    labels = coded(column).labels[:50]
    return {"deaths", "exposure"} <= {ranked_role(label)[0] for label in labels}


def _described(table: Table, position: int, keys: dict[str, int], hints: Hints) -> dict[str, str] | None:
    """The labels that a column's headings give its values, such as a sex and a year.

    None if it is no column of values, or if its headings repeat a role that a key column has.
    """
    labels: dict[str, str] = {}
    for part in table.header[position]:
        role = hints.role(part)
        found = {"measure": str(role)} if role in MEASURES else facets(part)
        names_those_below = TIME.fullmatch(plain(part)) and part != table.header[position][-1]
        if found is None and role not in KEYS and not names_those_below:
            return None
        labels |= found or {}
    return None if not table.header[position] or (set(labels) & set(keys)) else labels


def value_columns(table: Table, measure: str, keys: dict[str, int], hints: Hints, *, apart: bool) -> list[Value]:
    """The columns that hold one measure, such as the deaths. It is `apart` if it is the table's only measure.

    Columns whose headings name no measure hold the one that is apart, or else the deaths. A position that the user
    gave refers to the table of deaths, and so counts in a table of population only where that column is unnamed.
    """
    position = table.named(measure, hints.columns, by_position=not (apart and measure == "exposure"))
    if position is not None and len(table.header[position]) < 2:
        facet = _described(table, position, keys, Hints()) or {}
        return [Value(position, {role: facet[role] for role in (*KEYS, "month") if role in facet})]
    free = [p for p in table.body.columns if p not in keys.values() and role_at(table, p)[0] not in KEYS]
    described = {p: labels for p in free if (labels := _described(table, p, keys, hints)) is not None}
    found = {p: labels for p, labels in described.items() if labels.get("measure") == measure}
    if found:
        ranks = {p: _rank(table, p, measure) for p in found}
        found = {p: labels for p, labels in found.items() if ranks[p] == min(ranks.values())}
        found |= _parts_beside(found, described) if apart else {}
    elif apart or measure == "deaths" or "measure" in keys:
        found = {p: labels for p, labels in described.items() if "measure" not in labels}
    if not found and measure == "exposure":
        found = {p: {} for p in free if table.heading(p) in _EXPOSURE_SYMBOLS}
    values = [Value(p, {r: x for r, x in labels.items() if r != "measure"}) for p, labels in found.items()]
    return _finest(table, values, measure)


def _rank(table: Table, position: int, measure: str) -> int:
    """The precedence of a column for a measure, 0 being first. Exposure comes before population."""
    words = [*table.header[position], *re.findall(r"[^\W\d_]{2,}", table.heading(position))]
    ranks = [rank for role, rank in map(ranked_role, words) if role == measure]
    return 2 if min(ranks, default=0) >= 2 else 0


def _parts_beside(found: dict[int, dict[str, str]], described: dict[int, dict[str, str]]) -> dict[int, dict[str, str]]:
    """The columns of each sex beside one that names the measure, as in Population, Males, Females."""
    parts = {p: labels for p, labels in described.items() if "sex" in labels and "measure" not in labels}
    by_sex = any("sex" in labels for labels in found.values())
    spelt = [labels["sex"] for labels in parts.values()]
    return parts if not by_sex and (len(set(spelt)) > 1 or any(len(sex) > 1 for sex in spelt)) else {}


def other_numbers(table: Table, free: list[int]) -> list[int]:
    """The named columns of numbers whose headings say neither what they count nor that they are labels."""
    found = []
    for position in free:
        words = plain(table.heading(position))
        labelling = TIME.search(words) or _LABEL.search(words)
        if words and not labelling and role_at(table, position)[0] in (None, "neighbour"):
            kinds = kinds_of(table, position)
            if (kinds == NUMBER).sum() > (kinds == TEXT).sum():
                found.append(position)
    return found


def only_numbers(table: Table, measure: str, keys: dict[str, int]) -> list[Value]:
    """As a last resort, the table's only other column of numbers, with a warning.

    It is not taken if its heading suggests a rate or a share.
    """
    free = [position for position in table.body.columns if position not in keys.values()]
    numeric = other_numbers(table, free)
    others = any(role_at(table, position)[0] in MEASURES for position in free)
    if len(numeric) != 1 or others or _NOT_A_COUNT.search(table.heading(numeric[0])):
        return []
    warn(
        f"{table.name}: {table.title(numeric[0])} is its only column of numbers, and is taken for the {measure}. "
        f"If that is right, say so with {naming(measure)}."
    )
    return [Value(numeric[0], {})]


def areas_across(table: Table, keys: dict[str, int], known: Collection[str]) -> list[Value]:
    """Columns headed by areas: those that are `known` from the other table, or that a code or the title shows."""
    numeric = other_numbers(table, [p for p in table.body.columns if p not in keys.values()])
    names = [table.header[position][-1] for position in numeric if facets(table.header[position][-1]) is None]
    titled = any(role_of(word) == "area" for word in " ".join(table.caption).split() if len(word) > 4)
    numbered = all(re.match(r"\d{2,} \D", name) for name in names)
    if len(names) < 2 or not (titled or numbered or np.mean(matches(names, list(known)) >= 0) > 0.5):
        return []
    found = []
    for position in [p for p in table.body.columns if p not in keys.values() and table.header[p]]:
        *above, name = table.header[position]
        if name in names or aside_as(name, "area"):
            labels = {role: x for part in above for role, x in (facets(part) or {}).items() if role in KEYS}
            found.append(Value(position, labels | {"area": name}))
    return found if len({frozenset(value.labels) for value in found}) == 1 else []


def _with_other_ages(values: list[Value]) -> list[Value]:
    """Columns across the ages, with a label for one total of them and for one of ages that are not stated."""
    aged = [value for value in values if "age" in value.labels]
    if len(aged) < 2:
        return values
    found = {}
    for value in [value for value in values if "age" not in value.labels]:
        labels = {"age": value.labels.get("unstated", "Total")} | value.labels
        labels.pop("unstated", None)
        if labels.keys() - {"sex"} == aged[0].labels.keys() - {"sex"}:
            found[frozenset(labels.items())] = Value(value.position, labels)
    return [*aged, *found.values()]


def _finest(table: Table, values: list[Value], measure: str) -> list[Value]:
    """The columns that have the most labels. Totals of ages and sexes stay, and so do ages that are not stated."""
    values = [value for value in _with_other_ages(values) if "unstated" not in value.labels]
    for role in ("year", "month", "age", "sex"):
        split = [value for value in values if role in value.labels]
        if len(split) == 1 and len(values) > 1 and role != "sex":
            values.remove(split[0])
        elif split and role == "sex":
            values = [Value(value.position, {"sex": "total"} | value.labels) for value in values]
        else:
            values = split or values
    exact = [value for value in values if role_at(table, value.position) == (measure, 0) and not value.labels]
    values = exact if len(exact) == 1 else values
    seen: dict[frozenset[tuple[str, str]], int] = {}
    for value in values:
        if (first := seen.setdefault(frozenset(value.labels.items()), value.position)) != value.position:
            raise DataError(
                f"{table.name}: {table.title(first)} and {table.title(value.position)} could both be the "
                f"{measure}. Remove one, or choose with {naming(measure)}."
            )
    return values

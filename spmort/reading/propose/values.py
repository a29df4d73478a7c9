"""Proposing which columns hold the deaths and the population, and which labels their headings give them."""

import re
from collections.abc import Collection

import numpy as np

from spmort.data.headers import plain, ranked_role, role_of
from spmort.errors import DataError, warn
from spmort.reading.hints import Hints, naming
from spmort.reading.labels.cells import aside_as, matches
from spmort.reading.labels.headings import MEASURES, facets
from spmort.reading.labels.numbers import is_numeric
from spmort.reading.layouts.columns import Value
from spmort.reading.propose.ages import ages_in
from spmort.reading.table import KEYS, Table

# The case matters: ex is life expectancy.
_EXPOSURE_SYMBOLS = ("N", "Nx", "nNx", "E", "Ex", "Ext", "P", "Px")
NOT_A_COUNT = re.compile(r"rat[ei]|thousand|million|000|\bper\b|percent|%|share|expected|[mq]x", re.IGNORECASE)
TIME = re.compile(
    r"\b(?:months?|quarters?|weeks?|mes|mois|monat|mese|maand|manad|trimestre|quartal|kvartal|woche|semana)\b"
)
_LABEL = re.compile(
    r"\b(?:days?|hour|id|codes?|no|index|row|cause|icd\w*|birth|born|race|status|type|class|group|flag)\b"
)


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
    said = table.positions(f"{measure}.from", table.section.role(measure).source)
    if len(said := [p for p in said if p not in keys.values()]) > 1:
        described = {p: _described(table, p, keys, hints) or {} for p in said}
        return [Value(p, {role: x for role, x in described[p].items() if role in (*KEYS, "month")}) for p in said]
    if position is not None and (said or len(table.header[position]) < 2):
        facet = _described(table, position, keys, Hints()) or {}
        return [Value(position, {role: facet[role] for role in (*KEYS, "month") if role in facet})]
    spare = [*keys.values(), *table.positions("not_counted", table.section.not_counted)]
    free = [p for p in table.body.columns if p not in spare and table.usual_role(p)[0] not in KEYS]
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
    named = [p for p in free if table.header[p] and table.usual_role(p)[0] in (None, "neighbour")]
    return [p for p in named if not is_labelling(table.heading(p)) and is_numeric(table, p)]


def is_labelling(heading: str) -> bool:
    """Whether a heading says that its numbers are labels."""
    return bool(TIME.search(plain(heading)) or _LABEL.search(plain(heading)))


def with_foreign_ages(table: Table, keys: dict[str, int], values: list[Value]) -> list[Value]:
    """The `values` with the columns whose headings are not known, if only with those do they tile the ages."""
    others = other_numbers(
        table, [p for p in table.body.columns if p not in (*keys.values(), *(v.position for v in values))]
    )
    others = [p for p in others if facets(table.header[p][-1]) is None]
    aged = [value.labels["age"] for value in values if "age" in value.labels]
    ages = ages_in([*aged, *(table.header[p][-1] for p in others)]) if others and "age" not in keys else {}
    found = []
    for position in (p for p in others if table.header[p][-1] in ages):
        above = {
            role: x for part in table.header[position][:-1] for role, x in (facets(part) or {}).items() if role in KEYS
        }
        found.append(Value(position, above | {"age": ages[table.header[position][-1]]}))
    return _finest(table, [*values, *found], "deaths") if found else values


def only_numbers(table: Table, measure: str, keys: dict[str, int]) -> list[Value]:
    """As a last resort, the table's only other column of numbers, with a warning.

    It is not taken if its heading suggests a rate or a share.
    """
    free = [position for position in table.body.columns if position not in keys.values()]
    numeric = other_numbers(table, free)
    others = any(table.usual_role(position)[0] in MEASURES for position in free)
    if len(numeric) != 1 or others or NOT_A_COUNT.search(table.heading(numeric[0])):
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
    exact = [value for value in values if table.usual_role(value.position) == (measure, 0) and not value.labels]
    values = exact if len(exact) == 1 else values
    seen: dict[frozenset[tuple[str, str]], int] = {}
    for value in values:
        if (first := seen.setdefault(frozenset(value.labels.items()), value.position)) != value.position:
            raise DataError(
                f"{table.name}: {table.title(first)} and {table.title(value.position)} could both be the "
                f"{measure}. Remove one, or choose with {naming(measure)}."
            )
    return values

"""Writing into a section where its labels and its counts are."""

import re
from dataclasses import replace

import numpy as np

from spmort.errors import DataError
from spmort.reading.description.sections import Role, letters_of
from spmort.reading.hints import Hints, naming, saying
from spmort.reading.labels.ages import span_of
from spmort.reading.labels.headings import with_months
from spmort.reading.labels.numbers import measured
from spmort.reading.labels.times import readings_as_dates
from spmort.reading.layouts.blocks import with_blocks
from spmort.reading.layouts.columns import Value, labels_across
from spmort.reading.layouts.registers import ONE_ROW_EACH, has_dates, is_register
from spmort.reading.propose import values as columns
from spmort.reading.propose.ages import ages_in
from spmort.reading.propose.keys import by_content, key_columns
from spmort.reading.table import Table


def propose_roles(
    table: Table, named: dict[str, Role], others: list[Table], measures: tuple[str, ...], hints: Hints
) -> None:
    """Fill in the roles that the table's section lacks. Its name or its title gives those that are `named`."""
    section, by_position, apart = table.section, "deaths" in measures, len(measures) == 1
    if hints.individual and not apart:
        raise DataError(
            "A table with one row for each death needs the population in one of its own: give `population`."
        )
    keys = key_columns(table, hints, by_position=by_position)
    for role in (role for role in ("sex", "year") if role not in keys):
        if (
            section.role(role).source in ([], ["blocks"])
            and not section.role(role).label
            and (blocked := with_blocks(table, role))
        ):
            section.role(role).source, keys[role], table = ["blocks"], len(table.header), blocked
    if table.added:
        keys = key_columns(table, hints, by_position=by_position) | {r: p for r, p in keys.items() if p in table.added}
    spelt = replace(table, header=with_months(table.header))
    found = (
        {} if is_register(section) else {m: columns.value_columns(spelt, m, keys, hints, apart=apart) for m in measures}
    )
    if measures == ("deaths",) and (
        hints.individual or not found or (not found["deaths"] and _is_register(table, hints))
    ):
        section.role("deaths").source, found = ["rows"], {}
        keys |= {
            role: p for role, p in (("year", _died(table, hints)), ("birth", _born(table, hints))) if p is not None
        }
    across = {role for values in found.values() for value in values for role in value.labels}
    lacking = [
        r
        for r in ("sex", "year", "age")
        if r not in (*keys, *across) and not section.has(r) and not (r == "age" and "birth" in keys)
    ]
    keys |= by_content(table, keys, {*keys.values(), *(v.position for each in found.values() for v in each)}, lacking)
    for role, position in keys.items():
        if role not in named or any(table.column(position).labels):
            table.record(role, position)
    if "age" in keys and not section.role("age").labels and "age" not in hints.labels:
        ages = ages_in(labels) if not all(map(span_of, labels := table.column(keys["age"]).labels)) else {}
        section.role("age").labels = {label: usual for label, usual in ages.items() if not span_of(label)}
    for measure, values in found.items():
        if not section.has(measure):
            values = _completed(spelt, measure, values, keys, others, hints, apart=apart)
            section.role(measure).source = _references(table, values, measure)
        _write_labels(table, values)
    for role in (role for role in named if not section.has(role)):
        section.role(role).source, section.role(role).label = named[role].source, named[role].label


def _completed(
    table: Table,
    measure: str,
    values: list[Value],
    keys: dict[str, int],
    others: list[Table],
    hints: Hints,
    *,
    apart: bool,
) -> list[Value]:
    """The columns of a measure: the `values` whose headings are known, or else those that can be nothing else."""
    if apart and table.named(measure, hints.columns) is None:
        values = columns.with_foreign_ages(table, keys, values)
        if "area" not in keys and len(values) < 2:
            areas = {
                x
                for t in others
                for p in t.body.columns
                if hints.role(t.heading(p)) == "area"
                for x in t.column(p).labels
            }
            values = columns.areas_across(table, keys, areas) or values
    if values := values or (columns.only_numbers(table, measure, keys) if apart or measure == "deaths" else []):
        return values
    if not any(table.header):
        raise DataError(
            f"{table.name} has no header. Add one, or give each column's position, from 0, with {naming(measure)}."
        )
    noun = "deaths" if measure == "deaths" else "exposure or population"
    other = "" if apart or measure == "deaths" else ", or give a table of it with `population` (--population)"
    raise DataError(
        f"{table.name} has no column of {noun} among {table.titles()}. Name it with {naming(measure)}{other}. "
        + f"{ONE_ROW_EACH} " * (measure == "deaths")
        + "If those are not its headings, say which rows are, as "
        + saying('headings = "3:4"')
        + "."
    )


def _references(table: Table, values: list[Value], measure: str) -> list[str]:
    """How the section names these columns. Years that run to the last column are left open, for those to come."""
    positions = sorted(value.position for value in values)
    shared = set(table.header[positions[0]]).intersection(*(table.header[p] for p in positions))
    for part in sorted(shared) if len(positions) > 1 else ():
        if Role([part]).is_column and table.positions(measure, [part]) == positions:
            return [part]
    texts, last = [], max(p for p in table.body.columns if table.header[p] or p in positions)
    for run in np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1):
        first, end = (letters_of(int(position) + table.offset) for position in run[[0, -1]])
        if "year" in values[0].labels and run[-1] == last and len(run) == len(positions) > 1:
            texts.append(f"columns {first}:")
        else:
            texts += [f"columns {first}:{end}"] if len(run) > 3 else map(table.reference, run.tolist())
    return texts


def _write_labels(table: Table, values: list[Value]) -> None:
    """Say that the labels of these columns are in their headings, and spell out those that would be read otherwise."""
    for name in {name: 0 for value in values for name in value.labels}:
        if (role := table.section.role(name)).source not in ([], ["headings"]) or role.label:
            continue
        role.source = ["headings"]
        plain = labels_across(table, name)
        for value in (value for value in values if name in value.labels and plain[value.position] not in role.labels):
            if (spelt := plain[value.position]).lower() != value.labels[name].lower():
                role.labels[spelt if spelt in table.header[value.position] else table.heading(value.position)] = (
                    value.labels[name]
                )


def _is_register(table: Table, hints: Hints) -> bool:
    """Whether a table that has no column called deaths has the dates of single deaths."""
    if _born(table, hints) is not None:
        return True
    if (died := _died(table, hints)) is None:
        return False
    readings = readings_as_dates(table.column(died).labels)
    days = min((dates.dt.day.nunique() for dates in readings), default=0)
    if days < 3 or readings[0].dt.is_month_end.mean() > 0.9:
        return False
    for position in columns.other_numbers(table, [p for p in table.body.columns if p != died]):
        if np.nanmin(values := measured(table, position)) <= 1 and len(np.unique(values)) < len(values):
            raise DataError(
                f"{table.name} has dates, and {table.title(position)} may or may not count the deaths on each. If it "
                f"does, say so with {naming('deaths')}. {ONE_ROW_EACH}"
            )
    return True


def _born(table: Table, hints: Hints) -> int | None:
    """The column of dates of birth, if there is one."""
    found = table.columns_for("birth")
    return (
        table.named("birth", hints.columns)
        if "birth" in hints.columns or table.section.has("birth")
        else next(iter(found), None)
    )


def _died(table: Table, hints: Hints) -> int | None:
    """The column of dates of death, if there is one. Dates of registration serve only where there are no others."""
    named = table.named("year", hints.columns, by_position=True)
    found = table.columns_for("year") if named is None else [named]
    found.sort(key=lambda position: bool(re.search("regist|^date$", table.heading(position).lower())))
    return next((position for position in found if has_dates(table, position)), None)

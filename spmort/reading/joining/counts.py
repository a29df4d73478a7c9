"""Extracting records of deaths and population from tables of any layout. Labels stay as they are spelt."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from spmort.data.headers import ranked_role
from spmort.errors import DataError, listing, note, warn
from spmort.reading.formats.header import facets, with_months
from spmort.reading.formats.workbooks import check_stored
from spmort.reading.hints import KEYS, Hints, naming
from spmort.reading.joining.stocks import stock_of
from spmort.reading.labels.cells import coded
from spmort.reading.labels.numbers import measured
from spmort.reading.layouts import columns, dimensions, registers
from spmort.reading.layouts.blocks import with_blocks
from spmort.reading.layouts.columns import Value, key_columns, role_at
from spmort.reading.layouts.dimensions import Dimension
from spmort.reading.layouts.melting import correction, records_of
from spmort.reading.layouts.records import Records, stacked
from spmort.reading.sums.dashes import with_dashes_read
from spmort.reading.sums.further import with_finest, without_dimension
from spmort.reading.sums.hidden import above_zero, with_bounds, with_unlisted
from spmort.reading.table import Table

Counts = tuple[dict[str, Records], pd.DataFrame]


def read_counts(tables: list[Table], measures: tuple[str, ...], hints: Hints, others: list[Table]) -> Counts:
    """The records of deaths, of exposure or of both, and the tables' other columns that describe areas.

    `others` are the tables of the measure that these do not have.
    """
    if measures == ("deaths",) and len(tables) > 1 and registers.are_alike(tables, hints):
        tables = [registers.in_one(tables)]
    found = [_of_table(table, measures, hints, others) for table in tables]
    records = {measure: stacked([by_measure[measure] for by_measure, _ in found]) for measure in measures}
    if "deaths" in measures:
        records["deaths"] = with_unlisted(records["deaths"], hints)
    for role, wanted in dimensions.role_picks(tables, hints).items():
        for measure in [measure for measure in measures if role != "year" and role in records[measure].keys]:
            records[measure] = dimensions.picked(records[measure], role, wanted)
    described = pd.concat([frame for _, frame in found]) if len(found) > 1 else found[0][1]
    return records, described[~described.index.duplicated(keep="last")]


def _of_table(table: Table, measures: tuple[str, ...], hints: Hints, others: list[Table]) -> Counts:
    """The records of one table, with any further dimension picked or summed out, and its columns by area."""
    table = replace(table, header=with_months(table.header))
    table, keys, values, register = _layout(table, measures, hints, others)
    used = {*keys.values(), *(value.position for counts in values.values() for value in counts)}
    check_stored(table, used)
    picks = dimensions.picks_in(table, keys, hints)
    unnamed = any(role_at(table, counts[0].position)[0] != measure for measure, counts in values.items())
    dimensions.check_title(table, hints, unnamed=unnamed)
    if unnamed:
        picks = dimensions.counts_only(table, used | {dimension.position for dimension in picks}) | picks

    def read(further: list[Dimension]) -> Counts:
        found, described = records_of(table, keys | {d.key: d.position for d in further}, values, fill=not register)
        for dimension, wanted in picks.items():
            found = {measure: dimensions.picked(records, dimension.key, wanted) for measure, records in found.items()}
        return found, described

    further = list(picks)
    found, described = read(further)
    if register:
        found["deaths"] = found["deaths"].summed()
    elif found[measures[0]].repeats():
        picked = {dimension.key: dimension.position for dimension in picks}
        more = dimensions.further_dimensions(table, keys | picked, values, found[measures[0]])
        found, described = read(further := further + more) if more else (found, described)
        for records in found.values():
            dimensions.check_distinct(records, table, used)
    elif "measure" not in keys:
        found = {measure: replace(records, distinct=True) for measure, records in found.items()}
    _note_used(table, values, keys)
    _note_unused(table, values, used | {dimension.position for dimension in further}, described)
    found = {measure: _in_context(records, table, values[measure], hints) for measure, records in found.items()}
    if any("month" in records.keys for records in found.values()):
        further.append(Dimension("month", "month", -1, "time"))
    for dimension in further:
        dimensions.check_alike(found[measures[0]], dimension, others, hints)
        divided = {measure: records for measure, records in found.items() if dimension.key in records.keys}
        found |= without_dimension(divided, dimension, hints)
    for name, factor in hints.factors().items():
        if factor != "sex" and factor in keys:
            found = with_finest(found, Dimension(factor, name, keys[factor], "kept"), hints)
    return found, described


def _layout(
    table: Table, measures: tuple[str, ...], hints: Hints, others: list[Table]
) -> tuple[Table, dict[str, int], dict[str, list[Value]], bool]:
    """The table, ready to be read; its columns of keys and of values; and whether it has one row a death."""
    by_position, apart = "deaths" in measures, len(measures) == 1
    if hints.individual and not apart:
        raise DataError(
            "A table with one row for each death needs the population in one of its own: give `population`."
        )
    keys = key_columns(table, hints, by_position=by_position)
    if (blocked := with_blocks(table, keys, hints)) is not table:
        table, keys = blocked, key_columns(blocked, hints, by_position=by_position)
    values = {}
    for measure in measures:
        counts = columns.value_columns(table, measure, keys, hints, apart=apart)
        if measures == ("deaths",) and (hints.individual or (not counts and registers.is_register(table, hints))):
            check_stored(table, table.body.columns)
            table, hints = registers.tallied(table, hints)
            ones = Value(len(table.header) - 1, {})
            return table, key_columns(table, hints, by_position=True), {measure: [ones]}, True
        if apart and "area" not in keys and table.named(measure, hints.columns) is None and len(counts) < 2:
            counts = columns.areas_across(table, keys, _areas_in(others, hints)) or counts
        values[measure] = counts or (columns.only_numbers(table, measure, keys) if apart or measure == "deaths" else [])
        if not values[measure]:
            raise DataError(_lacking(table, measure, separate=apart))
    if not apart and values["deaths"] == values["exposure"] and "measure" not in keys:
        raise DataError(f"{table.name}: deaths and exposure are read from one column. Name two.")
    return table, keys, values, False


def _areas_in(tables: list[Table], hints: Hints) -> set[str]:
    """The labels in any column of areas of these tables."""
    areas = [t.body[p] for t in tables for p in t.body.columns if hints.role(t.heading(p)) == "area"]
    return {label for column in areas for label in coded(column).labels}


def _in_context(records: Records, table: Table, values: list[Value], hints: Hints) -> Records:
    """The records completed by what is known of the whole table.

    That is any year or sex in its title, the meaning of its dashes, the date of a population, and the bounds of
    censored deaths. Negative and infinite values are refused.
    """
    for fault, wrong in (("negative", records.values < 0), ("infinite", np.isinf(records.values))):
        if wrong.any():
            first = int(wrong.argmax())
            raise DataError(
                f"{records.place(wrong)}: {fault} {records.measure}, {records.values[first]:g} "
                f"({records.describe(first)}). {correction(records.measure)}"
            )
    for role, column in list(records.keys.items()):
        if column.labels == [""]:
            records = records.dropped(role)
    for role, label in table.labels.items():
        if role not in records.keys:
            note(f"{table.name}: took the {role} {label!r} from its name or its title.")
            records = records.labelled(role, label)
    if "sex" not in records.keys and len(values) == 1 and (halves := _halves(table, values[0].position)):
        records = replace(records, unexplained=halves)
    if records.measure == "exposure":
        heading = table.heading(values[0].position)
        lived = ranked_role(heading) in (("exposure", 0), ("exposure", 1))
        records = replace(records, lived=lived, stock=hints.stock or ("middle" if lived else stock_of(table, heading)))
        return with_dashes_read(records, may_hide=False)
    records = with_dashes_read(records, may_hide=hints.suppressed is not None, hidden=above_zero(records, hints))
    return with_bounds(records, hints)


def _halves(table: Table, total: int) -> str | None:
    """The names of two unread columns that add up to the column `total`, as the sexes would; or None."""
    pair = columns.other_numbers(table, [position for position in table.body.columns if position != total])
    if len(pair) != 2:
        return None
    first, second, both = (np.nansum(measured(table, position)) for position in (*pair, total))
    return f"{table.title(pair[0])} with {table.title(pair[1])}" if abs(first + second - both) < 0.01 * both else None


def _lacking(table: Table, measure: str, *, separate: bool) -> str:
    """The message for a table in which no column of this measure was found."""
    if not any(table.header):
        return f"{table.name} has no header. Add one, or give each column's position, from 0, with {naming(measure)}."
    noun = "deaths" if measure == "deaths" else "exposure or population"
    other = "" if separate or measure == "deaths" else ", or give a table of it with `population` (--population)"
    register = f" {registers.ONE_ROW_EACH}" if measure == "deaths" else ""
    remedy = f"Name it with {naming(measure)}{other}.{register}"
    return f"{table.name} has no column of {noun} among {table.titles()}. {remedy}"


def _note_used(table: Table, values: dict[str, list[Value]], keys: dict[str, int]) -> None:
    """Note which columns were read as what."""
    parts = []
    for measure, counts in values.items():
        last = f" to {table.title(counts[-1].position)}" if len(counts) > 1 else ""
        if counts[0].position not in table.added:
            parts.append(f"{measure} from {table.title(counts[0].position)}{last}")
    across = {role for counts in values.values() for role in counts[0].labels}
    for role in [role for role in KEYS if (role in keys and keys[role] not in table.added) or role in across]:
        parts.append(f"{role} from {table.title(keys[role]) if role in keys else 'the headings'}")
    if parts:
        note(f"{table.name}: read {', '.join(parts)}.")


def _note_unused(table: Table, values: dict[str, list[Value]], used: set[int], described: pd.DataFrame) -> None:
    """Note the columns that were not read. One that lies among the years or ages is an error."""
    unused = [p for p in table.body.columns if p not in used and table.header[p]]
    across = [value.position for counts in values.values() for value in counts if set(value.labels) - {"sex"}]
    for position in unused if across else ():
        heading = table.header[position][-1]
        near = min(across) - 1 <= position <= max(across) + 1 and role_at(table, position)[0] is None
        begun = len(across) > 2 and facets(heading) is None and re.match(r"\W*(age[\W_]*)?\d", heading, re.IGNORECASE)
        if near and (begun or (heading.isdecimal() and "year" not in (facets(heading) or {}))):
            raise DataError(
                f"{table.name}: {table.title(position)} lies among the years or ages, but is neither. "
                "Correct its heading, or remove it."
            )
        if "unstated" in (facets(heading) or {}):
            warn(f"{table.name}: set aside {table.title(position)}, which is 'not stated'.")
    if unused := [p for p in unused if table.heading(p) not in described and role_at(table, p)[0] != "area"]:
        note(f"{table.name}: not counted: {listing(map(table.heading, unused), 8)}.")

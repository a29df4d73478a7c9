"""From each table of deaths or of population to its records, as its section says. Labels stay as they are spelt."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from spmort.data.headers import ranked_role
from spmort.errors import listing, note, warn
from spmort.reading.description.sections import DATES, NAMES, Role
from spmort.reading.execute.adviser import Adviser
from spmort.reading.execute.edits import edit
from spmort.reading.formats.workbooks import check_stored
from spmort.reading.hints import Hints, naming, picking, saying
from spmort.reading.joining.stocks import flag_unread_day, stock_of
from spmort.reading.labels.cells import Coded, matches, text_of
from spmort.reading.layouts import registers
from spmort.reading.layouts.columns import Columns, columns_in
from spmort.reading.layouts.melting import correction, melted
from spmort.reading.layouts.records import Records
from spmort.reading.problems import attempt, complain
from spmort.reading.sums.further import Dimension, check_alike, with_finest, without_dimension
from spmort.reading.sums.hidden import with_marks_read
from spmort.reading.table import KEYS, Table

_BEFORE_MIDNIGHT = re.compile(r"\d{4}-\d\d-\d\d[T ](?!12)[12]\d:[03]0(?::00(?:\.0+)?)? ?(?:Z|UTC|\+00:?00)?")


class Counts(NamedTuple):
    """One table's `records` of each measure, its other columns by area, and where they were found."""

    records: dict[str, Records]
    described: pd.DataFrame
    columns: Columns


def read_counts(
    tables: list[Table], measures: tuple[str, ...], others: list[Table], hints: Hints, adviser: Adviser
) -> list[Counts]:
    """The counts in each table; or none, if one cannot be read. `others` are the tables of the other measure."""
    ready, found = [], []
    for table in tables:
        with attempt(table.section):
            adviser.roles(table, tables, others, measures, hints)
            edit(table, hints)
            ready.append(table)
    for table in (merged := registers.in_one(ready)):
        with attempt(table.section):
            found.append(_of_table(table, measures, others, hints, adviser))
    if len(ready) < len(tables) or len(found) < len(merged):
        return []
    _check_used([counts.columns for counts in found])
    return found


def _of_table(table: Table, measures: tuple[str, ...], others: list[Table], hints: Hints, adviser: Adviser) -> Counts:
    """The counts of one table, with any further dimension picked or summed out."""
    section = table.section
    if "exposure" not in measures and section.has("exposure"):
        raise section.error("exposure", "there is a section [[population]] too. Keep one of the two.")

    def advised() -> Columns:
        if section.is_open and not registers.is_register(section):
            adviser.rows(columns_in(table, measures, hints), hints)
        return columns_in(table, measures, hints)

    check_stored(table, (columns := advised()).used())
    if "year" in columns.keys:
        _check_zone(columns.table, columns.keys["year"], hints)
    found, texts, described = melted(columns)
    if registers.is_register(section):
        found["deaths"] = found["deaths"].summed()
    elif found[measures[0]].repeats():
        adviser.dimensions(columns, found[measures[0]], hints)
        if sum(map(section.has, list(section.roles))) > len(columns.names) + len(measures):
            found, texts, described = melted(columns := advised())
    elif "measure" not in columns.names:
        found = {measure: replace(records, distinct=True) for measure, records in found.items()}
    _account_for(columns, described)
    for measure, records in found.items():
        if measure in texts:
            adviser.marks(records, texts[measure], hints)
        found[measure] = _distinct(_in_context(records, texts.get(measure), columns, hints), columns)
    factors = hints.factors().values()
    for key in sorted((key for key in columns.names if key not in (*KEYS, "measure")), key=lambda key: key in factors):
        dimension = Dimension.of(key, columns, kept=key in factors)
        if divided := {measure: records for measure, records in found.items() if key in records.keys}:
            check_alike(found[measures[0]], dimension, others, hints)
            found |= (with_finest if key in factors else without_dimension)(divided, dimension, hints)
    return Counts(found, described, columns)


def _check_zone(table: Table, position: int, hints: Hints) -> None:
    """Refuse times in UTC that are midnights further east, if one of them is thereby in the year before."""
    cells = table.body[position]
    times = [str(cell) for cell in cells.iloc[:: 1 + len(cells) // 5000].dropna().unique()]
    if all(map(_BEFORE_MIDNIGHT.fullmatch, times)) and (early := [time for time in times if "-12-31" in time]):
        (hints.implausible if re.search(r"Z|UTC|\+", early[0]) else warn)(
            f"{table.name}: the times in {table.title(position)}, such as {early[0]}, seem to be local midnights in "
            "UTC, and would count in the year before. Write them as local dates, or as years."
        )


def _in_context(records: Records, texts: Coded | None, columns: Columns, hints: Hints) -> Records:
    """The records with the labels of the whole table, the meanings of their marks, and a population's date."""
    table, role = columns.table, columns.table.section.role(records.measure)
    for fault, wrong in (("negative", records.values < 0), ("infinite", np.isinf(records.values))):
        if wrong.any():
            value = f"{records.values[(first := int(wrong.argmax()))]:g}"
            remedy = correction(records.measure, value)
            complain(
                f"{records.place(wrong)}: {fault} {records.measure}, {value} ({records.describe(first)}). {remedy}"
            )
            records = replace(records, values=np.where(wrong, 0, records.values))
    for key in [key for key, column in records.keys.items() if column.labels == [""]]:
        records = records.dropped(key)
    for key, label in columns.whole.items():
        if columns.role(key).source[:1] in ([name] for name in NAMES) or table.section.is_open:
            note(f"{table.name}: took the {key} {label!r} from its name or its title.")
        records = records.labelled(key, label)
    if records.measure == "exposure":
        dated = role.dated or _unsaid_date(records, table.heading(columns.values["exposure"][0].position), hints)
        records = replace(records, lived=dated == "person-years", stock=DATES.get(dated))
    return with_marks_read(records, texts, role.marks, hints)


def _unsaid_date(population: Records, heading: str, hints: Hints) -> str:
    """When the table itself says that its people were counted. A day at the turn of the year must be in the section."""
    table = population.origin.tables[0]
    lived = hints.expected is not None or ranked_role(heading) in (("exposure", 0), ("exposure", 1))
    stock = None if lived else stock_of(table, heading, int(population.rows[0]))
    dated = "person-years" if lived else next((day for day in DATES if DATES[day] == stock), "")
    if not dated:
        flag_unread_day(table, int(population.rows[0]))
    if table.section.is_open:
        table.section.role("exposure").dated = dated
    elif stock in ("start", "end"):
        fault = f'{table.name} says that it counts people on {dated}. Add exposure.dated = "{dated}", or "mid-year".'
        complain(table.section.error("exposure", fault))
    return dated


def _distinct(records: Records, columns: Columns) -> Records:
    """The records, with a complaint of two values for one cell that says what might tell them apart."""
    if records.distinct or not (extra := (stated := records.stated()).repeats()):
        return records
    table, rows = columns.table, stated.rows[list(stated.first_repeat())]
    unused = [p for p in table.body.columns if p not in columns.used() and table.header[p]]
    differ = [p for p in unused if len(set(map(text_of, table.body[p].iloc[rows]))) > 1]
    lacking = [role for role in ("area", "age", "year", "sex") if role not in records.keys]
    remedies = [f"They differ in {listing(map(table.heading, differ))}."] if differ else []
    if lacking and (differ or extra >= len(stated.values) / 2):
        roles = " or ".join(lacking)
        remedies.append(f"No column of {roles} was found: if there is one, name it, as in {naming(lacking[0])}.")
    if differ and table.usual_role(differ[0])[0] == "area":
        remedies.append("If they are different areas, give each an id of its own.")
    elif differ:
        remedies.append(f"To count some of the rows, pick them as in {picking(table.heading(differ[0]), 'LABEL')}.")
    elif rows[0] == rows[1]:
        remedies.append(
            "Two columns have the same labels. Say where the rest are, as " + saying('sex.from = "row 3"') + "."
        )
    else:
        block = saying('cells = "A5:U40"')
        remedies.append(f"Keep one row for each cell; or give each block its range and its label, as {block}.")
    if extra > len(stated.values) / 10:
        stated.check_unique(" ".join(remedies))
    with attempt(table.section):  # With a few repeats, the rest can still be checked.
        stated.check_unique(" ".join(remedies))
    return records.summed()


def _account_for(columns: Columns, described: pd.DataFrame) -> None:
    """Note what each column was read as. Beside labels across the page, no column of numbers may go unmentioned."""
    table, parts, across = columns.table, [], columns.counts()[0].labels
    for measure, counts in columns.values.items():
        last = f" to {table.title(counts[-1].position)}" if len(counts) > 1 else ""
        if counts[0].position not in table.added:
            parts.append(f"{measure} from {table.title(counts[0].position)}{last}")
    own = {key: table.title(position) for key, position in columns.keys.items() if position not in table.added}
    parts += [f"{key} from {own.get(key, 'the headings')}" for key in KEYS if key in own or key in across]
    if parts:
        note(f"{table.name}: read {', '.join(parts)}.")
    if across and (unread := columns.unread_numbers()):
        name, first = columns.names[next(iter(across))], table.reference(unread[0])
        labelled = f'{name}.labels = {{ "{table.heading(unread[0])}" = "LABEL" }}'
        complain(
            f"{table.name}: {listing(table.heading(p) or table.reference(p) for p in unread)} lies among the years or "
            "ages or other counts, but is neither one of them nor their sum. Correct its heading, or remove it. Or say "
            + saying(
                f'not_counted = ["{first}"]; or add it to {next(iter(columns.values))}.from, with {labelled},'
            ).removesuffix(",")
            + "."
        )
    unused = [p for p in table.body.columns if p not in columns.used() and table.header[p]]
    if unused := [p for p in unused if table.heading(p) not in described and table.usual_role(p)[0] != "area"]:
        note(f"{table.name}: not counted: {listing(map(table.heading, unused), 8)}.")


def _check_used(tables: list[Columns]) -> None:
    """Complain of what a section says in vain. It is probably misspelt, or in the wrong section."""
    for columns in tables:
        table, section, keys = columns.table, columns.table.section, {name: key for key, name in columns.names.items()}
        for name, role in section.roles.items():
            idle = name not in (*keys, *columns.values) and not (name == "birth" and registers.is_register(section))
            if idle and name in section.places and role != Role():
                advice = (
                    "Move it to [[population]]." if name == "exposure" else f'Say {name}.from = "NAME", or delete it.'
                )
                complain(
                    section.error(name, f"no {name} is read from {table.name}, so this would do nothing. {advice}"),
                    section,
                )
            for kind in ("leave_out", "total") if name in keys and not section.is_open else ():
                labels = list({x: 0 for each in tables if keys[name] in each.names for x in each.labels(keys[name])})
                said, labels = getattr(role, kind), [*labels, *role.labels.values(), *["Total"] * ("" in labels)]
                if odd := [label for label, at in zip(said, matches(said, labels), strict=True) if at < 0]:
                    what = "to leave out" if kind == "leave_out" else "as a total"
                    fault = f"{table.name} has no {keys[name]} {listing(odd)} {what}. It has {listing(labels)}."
                    complain(section.error(f"{name}.{kind}", fault), section)
        if odd := [text for text in section.not_counted if not table.positions("not_counted", [text])]:
            warn(f"{section.place('not_counted')}{table.name} has no column {listing(odd)}. Correct it, or delete it.")

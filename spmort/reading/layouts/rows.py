"""Telling rows of data from notes and repeated headers, and filling down labels that are given only once."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from spmort.arrays import Bools
from spmort.data.headers import plain, ranked_role
from spmort.data.sexes import sex_of
from spmort.errors import DataError, amount, note, warn
from spmort.reading.hints import saying
from spmort.reading.labels.ages import span_of
from spmort.reading.labels.cells import Coded, aside_as, coded
from spmort.reading.labels.headings import facets, facets_of
from spmort.reading.labels.numbers import BLANK, NUMBER, TEXT, Numbers, kinds_of
from spmort.reading.labels.times import years_of
from spmort.reading.layouts.registers import is_register
from spmort.reading.table import Table

READS = {"year": years_of, "age": span_of, "sex": lambda label: sex_of(label, ("1", "2"))}


def data_rows(
    table: Table, keys: dict[str, int], numbers: dict[int, Numbers], filled: Collection[str]
) -> tuple[Bools, dict[str, Coded]]:
    """The rows that are neither empty nor remarks, and the key columns: some `filled` down, with totals labelled."""
    columns = {role: table.column(position) for role, position in keys.items()}
    blanks = {role: column.blank() for role, column in columns.items()}
    numeric, worded, empty = (np.full(len(table.body), start) for start in (False, False, True))
    for values in numbers.values():
        numeric |= values.kinds == NUMBER
        worded |= values.kinds == TEXT
        empty &= values.kinds == BLANK
    keep, unlabelled, totals = kinds_of_rows(table, keys, set(numbers))
    _check_headings(table, list(numbers), ~keep | (worded & ~numeric), numeric & keep)
    totals &= numeric
    gaps = [
        role for role in keys if blanks[role].any() and any(columns[role].labels) and not is_register(table.section)
    ]
    for role in (role for role in gaps if role in filled):
        columns[role] = _filled(columns[role], blanks[role] & ~unlabelled & ~totals, keep & ~blanks[role])
        note(f"{table.name}: the labels of {table.title(keys[role])} are filled down.")
    for role, column in columns.items() if gaps else ():
        called_total = column.where([aside_as(x, role) == "total" and role != "sex" for x in column.labels])
        totals = totals | (numeric & called_total)
    for role in gaps:  # beside a total, a blank label is a total too
        column = columns[role]
        codes = np.where(totals & column.blank(), len(column.labels), column.codes.astype(np.int32))
        columns[role] = Coded(codes, []).renamed([*column.labels, "Total"])
    if not numeric.all():
        keep &= numeric | _has_labels(columns, blanks, numeric, worded, empty)
    remarks = np.flatnonzero(~keep & ~numeric & ~(empty & unlabelled))
    if remarks.size and remarks[-1] == len(keep) - 1 and _is_begun(columns, blanks):
        warn(f"{table.place(remarks[-1:])} is incomplete, and was skipped. Check that the file is whole.")
    elif remarks.size:
        note(f"Skipped {amount(remarks.size, 'row')} of headings or notes ({table.place(remarks)}).")
    return keep, columns


def _check_headings(table: Table, values: list[int], headings: Bools, data: Bools) -> None:
    """Refuse rows of `headings` among the `data` that give a column of `values` another meaning than it has above."""
    if not (rows := np.flatnonzero(headings[: len(data) - data[::-1].argmax()])).size:
        return
    every = {_meaning(part) for position in values for part in table.header[position]}
    for position in (position for position in values if table.header[position]):
        own = facets_of(table.header[position])
        cells = coded(table.body[position].iloc[rows])
        for code, text in enumerate(cells.labels):
            if not text or _meaning(text) in map(_meaning, table.header[position]):
                continue
            said = facets(text) or {}
            if _meaning(text) in every or any(_meaning(own.get(key, x)) != _meaning(x) for key, x in said.items()):
                block = saying('headings = 41 and cells = "A42:U80"')
                raise DataError(
                    f"{table.place(rows[cells.codes == code])} starts a block with other headings: {text!r} is under "
                    f"{table.title(position)}. Give each block a section of its own, with such lines as {block}."
                )


def _meaning(heading: str) -> object:
    """The same for two spellings of one age group or one sex."""
    return (span.lower, span.upper) if (span := span_of(heading)) else sex_of(heading) or plain(heading)


def _is_begun(columns: dict[str, Coded], blanks: dict[str, Bools]) -> bool:
    """Whether the last row starts as the rows of data do, as in a file that was cut short."""
    given = [column.codes for role, column in columns.items() if not blanks[role][-1]]
    return any(np.count_nonzero(codes == codes[-1]) > 1 for codes in given)


def kinds_of_rows(table: Table, keys: dict[str, int], values: set[int]) -> tuple[Bools, Bools, Bools]:
    """The rows that do not repeat the header, as some do in files joined end to end; and those with no labels.

    Third are those with a blank label that another column calls a total, as CDC WONDER's "Notes" does.
    """
    gapped, totals = np.zeros((2, len(table.body)), dtype=bool)
    own = [position for position in keys.values() if position not in table.added]
    unlabelled, repeated = np.full_like(gapped, bool(keys)), np.full_like(gapped, bool(own))
    for position in keys.values():
        column = table.column(position)
        gapped |= (blank := column.blank())
        unlabelled &= blank
        if position in own and repeated.any():
            repeated &= column.where([label in table.header[position] for label in column.labels])
    for position in set(table.body.columns) - set(keys.values()) - values if gapped.any() else ():
        if table.body[position].dtype.kind == "O":
            column = table.column(position)
            said = column.where([aside_as(label, "area") == "total" for label in column.labels])
            if not (said & ~gapped).any():
                totals |= said
    return ~repeated, unlabelled, totals


def _filled(column: Coded, gaps: Bools, given: Bools) -> Coded:
    """The column with each of the `gaps` taking the last label that is `given` above it."""
    above = np.maximum.accumulate(np.where(given, np.arange(len(given)), -1))
    return Coded(np.where(gaps & (above >= 0), column.codes[above], column.codes), column.labels)


def _has_labels(
    columns: dict[str, Coded], blanks: dict[str, Bools], numeric: Bools, worded: Bools, empty: Bools
) -> Bools:
    """Among rows with no number, those that are data with missing values rather than remarks."""
    valid, vouched = np.ones_like(numeric), np.zeros_like(numeric)
    for role, column in columns.items():
        valid &= ~column.blank()
        if role in READS:
            new = set(column.labels) - set(column.take(numeric).labels)
            valid &= column.where([bool(x not in new or READS[role](x) or aside_as(x, role)) for x in column.labels])
            vouched |= ~blanks[role]
    inner = min(blanks.values(), key=lambda blank: np.count_nonzero(blank & numeric), default=empty)
    short = np.zeros_like(numeric)
    if "area" in columns:
        longest = max(map(len, columns["area"].take(numeric).labels), default=0)
        area = columns["area"]
        short = area.where([len(x) <= longest and not x.endswith((":", ".")) and ": " not in x for x in area.labels])
    return valid & ~(empty & inner) & (vouched | (~empty & ~worded) | (empty & short))


def without_remarks(table: Table) -> Table:
    """A table of records without its empty rows, its row of units and its footnotes."""
    filled = np.column_stack([~coded(c).blank() if c.dtype.kind == "O" else c.notna() for _, c in table.body.items()])
    kinds = np.column_stack([kinds_of(table, position) for position in table.body.columns])
    numeric = (kinds == NUMBER).sum(axis=0) > (kinds == TEXT).sum(axis=0)
    cells, worded = filled.sum(axis=1), (kinds[:, numeric] == TEXT).any(axis=1)
    keep = cells > 0
    records = np.flatnonzero((kinds[:, numeric] == NUMBER).any(axis=1) & (cells > 1))
    if records.size:
        first, after = records[0], records[-1] + 1
        ids = np.array(coded(table.body[id_position(table)]).cells())
        lengths = np.char.str_len(ids)
        # A row that has an id like the others and every cell is a record, however wrong its values are.
        begun = (lengths > 0) & (lengths <= lengths[records].max()) & ~np.char.endswith(ids, ":")
        keep[:first] &= (~worded & (lengths > 0))[:first]
        keep[after:] &= ((cells > 1) & (~worded | (begun & (cells >= cells[records].max()))))[after:]
    return replace(table, body=table.body[keep])


def id_position(table: Table) -> int:
    """The column that most likely names the rows: that of the areas, or else the first that has a heading."""
    roles = {position: ranked_role(table.heading(position)) for position in table.body.columns}
    return min(roles, key=lambda p: (0, roles[p][1]) if roles[p][0] == "area" else (1, not table.header[p]))

"""Telling rows of data from notes and repeated headers, and filling down labels that are given only once."""

import numpy as np

from spmort.arrays import Bools
from spmort.data.sexes import sex_of
from spmort.errors import amount, note, warn
from spmort.reading.labels.ages import span_of
from spmort.reading.labels.cells import Coded, aside_as, coded
from spmort.reading.labels.numbers import BLANK, NUMBER, TEXT, Numbers
from spmort.reading.labels.times import years_of
from spmort.reading.table import Table

_READS = {"year": years_of, "age": span_of, "sex": lambda label: sex_of(label, ("1", "2"))}


def data_rows(
    table: Table, keys: dict[str, int], numbers: dict[int, Numbers], *, fill: bool
) -> tuple[Bools, dict[str, Coded]]:
    """The rows that are neither empty nor remarks, and the key columns: filled down, and with totals labelled."""
    columns = {role: coded(table.body[position]) for role, position in keys.items()}
    blanks = {role: column.blank() for role, column in columns.items()}
    numeric, worded, empty = (np.full(len(table.body), start) for start in (False, False, True))
    for values in numbers.values():
        numeric |= values.kinds == NUMBER
        worded |= values.kinds == TEXT
        empty &= values.kinds == BLANK
    gapped, unlabelled = np.zeros_like(empty), np.full_like(empty, bool(keys))
    for blank in blanks.values():
        gapped |= blank
        unlabelled &= blank
    keep = ~_repeated_headers(table, keys, columns)
    totals = _marked_totals(table, keys, numbers, gapped) & numeric if gapped.any() else gapped
    gaps = [role for role in keys if fill and blanks[role].any() and any(columns[role].labels)]
    for role in gaps:
        if _given_once(columns[role], blanks[role], keep & numeric & ~unlabelled & ~totals):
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


def _is_begun(columns: dict[str, Coded], blanks: dict[str, Bools]) -> bool:
    """Whether the last row starts as the rows of data do, as in a file that was cut short."""
    given = [column.codes for role, column in columns.items() if not blanks[role][-1]]
    return any(np.count_nonzero(codes == codes[-1]) > 1 for codes in given)


def _repeated_headers(table: Table, keys: dict[str, int], columns: dict[str, Coded]) -> Bools:
    """Rows that repeat the header, as when files are joined end to end."""
    in_file = {role: column for role, column in columns.items() if keys[role] not in table.added}
    same = [c.where([x in table.header[keys[role]] for x in c.labels]) for role, c in in_file.items()]
    return np.logical_and.reduce(same) if same else np.zeros(len(table.body), dtype=bool)


def _marked_totals(table: Table, keys: dict[str, int], numbers: dict[int, Numbers], gapped: Bools) -> Bools:
    """Rows with a blank label that another column calls a total, as CDC WONDER's "Notes" does."""
    totals = np.zeros_like(gapped)
    for position in set(table.body.columns) - set(keys.values()) - set(numbers):
        if table.body[position].dtype.kind == "O":
            column = coded(table.body[position])
            said = column.where([aside_as(label, "area") == "total" for label in column.labels])
            if not (said & ~gapped).any():
                totals |= said
    return totals


def _given_once(column: Coded, blank: Bools, data: Bools) -> bool:
    """Whether blanks stand for the label above, rather than for a label that is unknown."""
    codes, blank = column.codes[data], blank[data]
    repeats = np.count_nonzero((codes[1:] == codes[:-1]) & ~blank[1:])
    gaps, given = np.count_nonzero(blank), codes[~blank]
    if 4 * repeats >= gaps or not any(column.labels):
        return False
    return bool(gaps >= 0.4 * len(codes) or (gaps > 1 and len(np.unique(given)) == len(given)))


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
        if role in _READS:
            valid &= column.where([bool(_READS[role](x) or aside_as(x, role)) for x in column.labels])
            vouched |= ~blanks[role]
    inner = min(blanks.values(), key=lambda blank: np.count_nonzero(blank & numeric), default=empty)
    short = np.zeros_like(numeric)
    if "area" in columns:
        longest = max(map(len, columns["area"].take(numeric).labels), default=0)
        area = columns["area"]
        short = area.where([len(x) <= longest and not x.endswith((":", ".")) and ": " not in x for x in area.labels])
    return valid & ~(empty & inner) & (vouched | (~empty & ~worded) | (empty & short))

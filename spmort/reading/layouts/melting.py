"""Melting a table, long or wide, into records: one for each value, with the labels of its row and its column."""

from dataclasses import replace

import numpy as np
import pandas as pd

from spmort.arrays import Bools, Ints
from spmort.data.headers import plain, role_of
from spmort.errors import DataError
from spmort.reading.formats.header import MEASURES, facets
from spmort.reading.labels.cells import Coded, coded, end_to_end
from spmort.reading.labels.numbers import DASH, TEXT, Numbers, counted, typed
from spmort.reading.layouts.columns import Value, constant_within, role_at, same_partition
from spmort.reading.layouts.records import Records
from spmort.reading.layouts.rows import data_rows
from spmort.reading.table import Origin, Table


def records_of(
    table: Table, keys: dict[str, int], values: dict[str, list[Value]], *, fill: bool = True
) -> tuple[dict[str, Records], pd.DataFrame]:
    """The records of each measure, and the other columns that have one value in each area.

    Unless `fill`, a blank label is never the one above it.
    """
    numbers = counted(table, list({value.position: 0 for counts in values.values() for value in counts}))
    keep, columns = data_rows(table, keys, numbers, fill=fill)
    if not keep.any():
        raise DataError(f"{table.name} has no rows of data under {table.titles()}. Check its header.")
    chosen = slice(None) if keep.all() else keep
    columns = {role: column.take(chosen) for role, column in columns.items()}
    rows = np.arange(len(keep), dtype=np.int32)[chosen]
    for measure, counts in values.items():
        for value in counts:
            _check_cells(table, value.position, numbers[value.position], keep, measure)
    found = {}
    for measure, counts in values.items():
        labels = {role: Coded(_joined([c.codes] * len(counts)), c.labels) for role, c in columns.items()}
        for role in counts[0].labels:
            across = Coded(np.arange(len(counts), dtype=np.int32).repeat(len(rows)), [])
            labels[role] = across.renamed([value.labels[role] for value in counts])
        cells = _joined([numbers[value.position].values[chosen] for value in counts])
        dashes = _joined([numbers[value.position].kinds[chosen] == DASH for value in counts])
        records = Records(Origin((table,)), measure, labels, cells, _joined([rows] * len(counts)), dashes=dashes)
        if measure == "deaths" and np.isnan(cells).any():
            records = replace(records, marks=_marks([numbers[value.position] for value in counts], chosen))
        found[measure] = _of_measure(records)
    if "area" not in columns:
        return found, pd.DataFrame()
    return found, _by_area(table, keys["area"], columns["area"], rows, frozenset([*keys.values(), *numbers]))


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _marks(columns: list[Numbers], chosen: Bools | slice) -> Coded:
    """The text of each cell of these columns, end to end. A column that was stored as numbers has only blanks."""
    texts = [column.texts or Coded(np.zeros(len(column.values), dtype=np.int8), [""]) for column in columns]
    return end_to_end([Coded(text.codes[chosen], text.labels) for text in texts])


def _of_measure(records: Records) -> Records:
    """In a table whose rows say what they count, the rows that count this measure."""
    if "measure" not in records.keys:
        return records
    labels = [label for label in records.keys["measure"].labels if role_of(label) == records.measure]
    return records.take(records.having("measure", labels)).dropped("measure")


def _check_cells(table: Table, position: int, column: Numbers, keep: Bools, measure: str) -> None:
    """Refuse a column of values that has text in a row of data."""
    if (rows := np.flatnonzero((column.kinds == TEXT) & keep)).size:
        raise DataError(
            f"{table.place(rows)}: {str(table.body[position].iloc[rows[0]])!r} in {table.title(position)} is "
            f"not a number. {correction(measure)}"
        )


def correction(measure: str) -> str:
    """The remedy for a cell that holds no count."""
    if measure != "deaths":
        return "Correct it, or leave the cell blank if it is unknown."
    return (
        "Correct it. If it hides a small count, write 'Suppressed' and give the range, as in suppressed=(1, 9) "
        "(--suppressed 1 9). If nothing is known of it, write 'Missing'."
    )


def _by_area(table: Table, key: int, areas: Coded, rows: Ints, used: frozenset[int]) -> pd.DataFrame:
    """The unused columns that are constant within each area, apart from blanks, indexed by its label."""
    found = {}
    for position in [position for position in table.body.columns if position not in used]:
        name, role, cells = table.heading(position), role_at(table, position)[0], table.body[position]
        if role in ("year", "sex", "age", *MEASURES) or (name and facets(name) in ({}, {"unstated": name})):
            continue
        if cells.dtype.kind == "f":
            codes = pd.factorize(cells.to_numpy(dtype=float, na_value=np.nan)[rows])[0]
            column, given = Coded(codes, []), codes >= 0
        else:
            column = coded(cells).take(rows)
            given = ~column.blank()
        filled, within = Coded(column.codes[given], column.labels), Coded(areas.codes[given], areas.labels)
        if not given.any() or not constant_within(filled, within):
            continue
        at = np.full(len(areas.labels), -1)
        at[within.codes] = rows[given]
        values = typed(replace(table, body=table.body.iloc[at[at >= 0]]), position)
        twin = values.dtype.kind == "O" and same_partition(filled.take(slice(None)), within.take(slice(None)))
        words = plain(name)
        naming = plain(table.heading(key)).startswith(words) or (role == "area" and words.endswith(("name", "nm")))
        name = "name" if "name" not in found and (words == "name" or (twin and naming)) else name
        if name and name != "area":
            found[name] = values.set_axis(np.array(areas.labels, dtype=object)[at >= 0])
    return pd.DataFrame(found, index=areas.labels)

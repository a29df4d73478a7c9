"""Melting a table, long or wide, into records: one for each value, with the labels of its row and its column."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from spmort.arrays import Bools, Ints
from spmort.data.headers import plain, role_of
from spmort.errors import DataError, listing
from spmort.reading.hints import naming, saying
from spmort.reading.labels.cells import Coded, as_ids, constant_within, end_to_end, same_partition
from spmort.reading.labels.headings import MEASURES, facets
from spmort.reading.labels.numbers import MARK, TEXT, Numbers, counted, readings, typed
from spmort.reading.layouts.columns import Columns
from spmort.reading.layouts.picks import unwanted
from spmort.reading.layouts.records import Records
from spmort.reading.layouts.rows import READS, data_rows
from spmort.reading.problems import complain, stop_if_any
from spmort.reading.table import Origin, Table

_MANY = 2000  # So many faults of one kind leave nothing else worth checking.


class Melted(NamedTuple):
    """The `records` of each measure, and the `texts` of their cells if some have no value.

    `described` has the other columns that are constant within areas.
    """

    records: dict[str, Records]
    texts: dict[str, Coded]
    described: pd.DataFrame


def melted(columns: Columns) -> Melted:
    """The table in long form, without the rows and columns whose labels its section leaves out."""
    table = columns.table
    numbers = counted(table, list({value.position: 0 for value in columns.counts()}))
    for measure, counts in columns.values.items():
        numbers |= {v.position: _marked(numbers[v.position], table.section.role(measure).marks) for v in counts}
    keep, keys = data_rows(table, columns.keys, numbers, [key for key in columns.keys if columns.role(key).fill])
    spare = {}
    for key in columns.names:
        labels = keys[key].take(_rows(keep)).labels if key in keys else columns.labels(key)
        spare[key] = unwanted(table, columns.names[key], key, labels)
    for key in (key for key in columns.names if spare[key] and (key in keys or key in columns.whole)):
        keep = keep & ~keys[key].where([x in spare[key] for x in keys[key].labels]) if key in keys else keep & False
    if "area" in keys:
        keys["area"] = as_ids(keys["area"].take(slice(None)))
    found, texts, taken = {}, {}, None
    for measure, counts in columns.values.items():
        counts = [v for v in counts if not any(label in spare[key] for key, label in v.labels.items())]
        counts = [v for v in counts if _means(columns, v.labels.get("measure"), measure)]
        if "measure" in keys or taken is None:  # Otherwise the measures share their rows.
            own = (
                keep & keys["measure"].where([_means(columns, x, measure) for x in keys["measure"].labels])
                if "measure" in keys
                else keep
            )
            chosen = _rows(own)
            rows, taken = np.arange(len(own), dtype=np.int32)[chosen], {k: c.take(chosen) for k, c in keys.items()}
        if not counts or not len(rows):
            raise DataError(f"{table.name} has no rows of data under {table.titles()}. Check its header.")
        labelled = {key: Coded(_joined([c.codes] * len(counts)), c.labels) for key, c in taken.items()}
        for key in counts[0].labels:
            across = Coded(np.arange(len(counts), dtype=np.int32).repeat(len(rows)), [])
            labelled[key] = across.renamed([value.labels[key] for value in counts])
        labelled.pop("measure", None)
        cells = [numbers[value.position] for value in counts]
        for key in labelled.keys() & READS.keys():
            _check_labels(table, key, labelled[key].labels)
        _check_cells(table, {value.position: numbers[value.position] for value in counts}, own, measure)
        values = _joined([column.values[chosen] for column in cells])
        found[measure] = Records(Origin((table,)), measure, labelled, values, _joined([rows] * len(counts)))
        if np.isnan(values).any():
            texts[measure] = end_to_end([Coded(text.codes[chosen], text.labels) for text in map(_texts, cells)])
    assert taken is not None
    return Melted(found, texts, _by_area(columns, taken["area"], rows) if "area" in keys else pd.DataFrame())


def _rows(chosen: Bools) -> Bools | slice:
    return slice(None) if chosen.all() else chosen


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _texts(column: Numbers) -> Coded:
    """The text of each cell. A column that was stored as numbers has only blanks."""
    return column.texts or Coded(np.zeros(len(column.values), dtype=np.int8), [""])


def _means(columns: Columns, label: str | None, measure: str) -> bool:
    """Whether a row or a column holds this measure, by its `label` if it has one that says what it counts."""
    return label is None or role_of(columns.role("measure").labels.get(label, label)) == measure


def _marked(column: Numbers, marks: Collection[str]) -> Numbers:
    """The column without values in the cells that hold one of the section's `marks`, which may be numbers."""
    for mark in filter(None, marks):
        texts = _texts(column)
        hit = texts.where([text == mark for text in texts.labels]) | (column.values == readings(mark)[0])
        texts = Coded(np.where(hit, len(texts.labels), texts.codes.astype(np.int32)), []).renamed([*texts.labels, mark])
        column = Numbers(np.where(hit, np.nan, column.values), np.where(hit, MARK, column.kinds), texts)
    return column


def _check_labels(table: Table, key: str, labels: list[str]) -> None:
    """Refuse at once a key that has thousands of labels, few of which can be read. It is the wrong column."""
    if len(labels) > _MANY and np.mean([bool(READS[key](label)) for label in labels[:: len(labels) // 200]]) < 0.5:
        raise DataError(
            f"{table.name} has {len(labels):,} labels of {key}, such as {listing(labels[:3])}, which cannot be read. "
            f"Name the right column with {naming(key)}."
        )


def _check_cells(table: Table, numbers: dict[int, Numbers], keep: Bools, measure: str) -> None:
    """Complain of text among the values, in the first few columns that have any."""
    faults = [
        (p, rows) for p, column in numbers.items() if (rows := np.flatnonzero((column.kinds == TEXT) & keep)).size
    ]
    for position, rows in faults[:3]:
        text = str(table.body[position].iloc[rows[0]])
        complain(
            f"{table.place(rows)}: {text!r} in {table.title(position)} is not a number. {correction(measure, text)}"
        )
    if any(len(rows) > _MANY for _, rows in faults):
        stop_if_any()


def correction(measure: str, text: str) -> str:
    """The remedy for a cell that holds no count."""
    meaning = "Or give its meaning, as " + saying(f'{measure}.marks = {{ "{text}" = "missing" }}') + "."
    if measure != "deaths":
        return f"Correct it, or leave the cell blank if it is unknown. {meaning}"
    return (
        "Correct it. If it hides a small count, write 'Suppressed' and give the range, as in suppressed=(1, 9) "
        f"(--suppressed 1 9). If nothing is known of it, write 'Missing'. {meaning}"
    )


def _by_area(columns: Columns, areas: Coded, rows: Ints) -> pd.DataFrame:
    """The unused columns that are constant within each area, apart from blanks, indexed by its label."""
    found, table = {}, columns.table
    for position in sorted(set(table.body.columns) - columns.used()):
        name, role, cells = table.heading(position), table.usual_role(position)[0], table.body[position]
        if role in ("year", "sex", "age", *MEASURES) or (name and facets(name) in ({}, {"unstated": name})):
            continue
        if cells.dtype.kind == "f":
            codes = pd.factorize(cells.to_numpy(dtype=float, na_value=np.nan)[rows])[0]
            column, given = Coded(codes, []), codes >= 0
        else:
            column = table.column(position).take(rows)
            given = ~column.blank()
        filled, within = Coded(column.codes[given], column.labels), Coded(areas.codes[given], areas.labels)
        if not given.any() or not constant_within(filled, within):
            continue
        at = np.full(len(areas.labels), -1)
        at[within.codes] = rows[given]
        values = typed(replace(table, body=table.body.iloc[at[at >= 0]]), position)
        twin = values.dtype.kind == "O" and same_partition(filled.take(slice(None)), within.take(slice(None)))
        words, key = plain(name), plain(table.heading(columns.keys["area"]))
        naming = key.startswith(words) or (role == "area" and words.endswith(("name", "nm")))
        name = "name" if "name" not in found and (words == "name" or (twin and naming)) else name
        if name and name != "area":
            found[name] = values.set_axis(np.array(areas.labels, dtype=object)[at >= 0])
    return pd.DataFrame(found, index=areas.labels)

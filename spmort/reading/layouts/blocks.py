"""Tables in blocks, one under another, each with its sex or its year on a line of its own."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from spmort.errors import listing, note
from spmort.reading.hints import Hints
from spmort.reading.labels.captions import sex_in, year_in
from spmort.reading.labels.cells import coded, text_of
from spmort.reading.labels.numbers import NUMBER, kinds_of
from spmort.reading.table import Table

_MOST_LINES = 20_000


def with_blocks(table: Table, keys: dict[str, int], hints: Hints) -> Table:
    """The table with a column for the sex or the year of each block, if it has blocks and no such column."""
    finders: dict[str, Callable[[str], str | None]] = {"sex": lambda text: sex_in(text, name=True), "year": year_in}
    lacking = {role: find for role, find in finders.items() if role not in keys}
    if not lacking or not (lines := _lines(table)):
        return table
    numeric = np.logical_or.reduce([kinds_of(table, p) == NUMBER for p in table.body.columns if p not in keys.values()])
    numeric[list(lines)] = False
    data = np.flatnonzero(numeric)
    for role, find in lacking.items() if data.size else ():
        marks = {row: label for row, text in lines.items() if row < data[-1] and (label := find(text))}
        above = [*(parts[0] for parts in table.header if parts), *table.caption[::-1]]
        first = next((text for text in above if find(text) and hints.role(text) is None and _heads(text, table)), None)
        if first is not None and marks and min(marks) > data[0]:
            marks[-1] = str(find(first))
        if len(set(marks.values())) > 1 and min(marks) < data[0]:
            table = _labelled(table, role, marks, first, list(lines))
    return table


def _heads(text: str, table: Table) -> bool:
    """Whether a text is a line of the title, or a heading that spans several columns."""
    return text in table.caption or sum(len(parts) > 1 and parts[0] == text for parts in table.header) > 1


def _lines(table: Table) -> dict[int, str]:
    """The rows that hold one text and nothing else, by position."""
    last = table.body[table.body.columns[-1]]
    rows = np.flatnonzero(coded(last).blank() if last.dtype.kind == "O" else last.isna())
    if len(rows) > _MOST_LINES:
        return {}
    cells = ({text for text in map(text_of, row) if text} for row in table.body.iloc[rows].to_numpy())
    return {int(row): texts.pop() for row, texts in zip(rows, cells, strict=True) if len(texts) == 1}


def _labelled(table: Table, role: str, marks: dict[int, str], first: str | None, lines: list[int]) -> Table:
    """The table with a new column for `role`. `marks` has each block's label, by the row that starts it."""
    starts = sorted(marks)
    block = np.searchsorted(starts, np.arange(len(table.body)), side="right") - 1
    column = pd.Series([marks[start] for start in starts], dtype=object).to_numpy()[block.clip(min=0)]
    column[lines] = None
    note(f"{table.name}: read the blocks {listing(dict.fromkeys(marks[start] for start in starts))}.")
    header = [parts[1:] if len(parts) > 1 and parts[0] == first else parts for parts in table.header]
    body = table.body.copy()
    body[len(header)] = column
    labels = {key: label for key, label in table.labels.items() if key != role}
    return replace(table, header=[*header, (role,)], body=body, labels=labels, added=(*table.added, len(header)))

"""Tables in blocks, one under another, each with a label such as its sex or its year on a line of its own."""

from dataclasses import replace

import numpy as np

from spmort.data.headers import role_of
from spmort.errors import listing, note
from spmort.reading.labels.captions import label_in
from spmort.reading.labels.cells import text_of
from spmort.reading.labels.numbers import NUMBER, kinds_of
from spmort.reading.table import Table

_MOST_LINES = 20_000


def with_blocks(table: Table, name: str) -> Table | None:
    """The table with a last column that has each block's label for a role; None if it has no such blocks."""
    if not (lines := _lines(table)):
        return None
    numeric = np.logical_or.reduce([kinds_of(table, position) == NUMBER for position in table.body.columns])
    numeric[list(lines)] = False
    if not (data := np.flatnonzero(numeric)).size:
        return None
    book = table.section.role(name).labels
    starts = {row: label for row, text in lines.items() if row < data[-1] and (label := label_in(text, name, book))}
    above = [*(parts[0] for parts in table.header if parts), *table.caption[::-1]]
    first = next((x for x in above if label_in(x, name, book) and role_of(x) is None and _heads(x, table)), None)
    if first is not None and starts and min(starts) > data[0]:
        starts = {-1: str(label_in(first, name, book))} | starts
    if len(set(starts.values())) < 2 or min(starts) > data[0]:
        return None
    block = np.searchsorted(list(starts), np.arange(len(table.body)), side="right") - 1
    column = np.array(list(starts.values()), dtype=object)[block.clip(min=0)]
    column[list(lines)] = None
    note(f"{table.name}: read the blocks {listing(dict.fromkeys(starts.values()))}.")
    header = [parts[1:] if len(parts) > 1 and parts[0] == first else parts for parts in table.header]
    return replace(table, header=header).with_column(name, column)


def _heads(text: str, table: Table) -> bool:
    """Whether a text is a line of the title, or a heading that spans several columns."""
    return text in table.caption or sum(len(parts) > 1 and parts[0] == text for parts in table.header) > 1


def _lines(table: Table) -> dict[int, str]:
    """The rows that hold one text and nothing else, by position."""
    own = table.body.drop(columns=list(table.added))
    last = own.columns[-1]
    rows = np.flatnonzero(table.column(last).blank() if own[last].dtype.kind == "O" else own[last].isna())
    if len(rows) > _MOST_LINES:
        return {}
    cells = ({text for text in map(text_of, row) if text} for row in own.iloc[rows].to_numpy())
    return {int(row): texts.pop() for row, texts in zip(rows, cells, strict=True) if len(texts) == 1}

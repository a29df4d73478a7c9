"""From rows of cells, in a sheet or a text, to the table that a section names."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from spmort.errors import warn
from spmort.reading.description.sections import Section, rows_in
from spmort.reading.labels.headings import Row, facets, headings
from spmort.reading.labels.times import years_of
from spmort.reading.table import Table

HEAD_ROWS = 120  # The first rows, among which a header is looked for.


def cut(name: str, head: Sequence[Row], body: pd.DataFrame, section: Section) -> Table:
    """The section's block of a `body` that is indexed by row number. `head` has the rows down to the headings."""
    (rows, columns), above = section.block(), section.heading_rows()
    if columns.start >= body.shape[1] > 0 or (above.stop > len(head) + 1 and section.places):
        raise section.error("cells" if section.cells else "headings", f"{name} has no cells there. Check the range.")
    if section.places and section.role("year").is_across:
        for row in (row for row in head[above.start - 1 : above.stop - 1] if len(row) > columns.stop):
            last, following = (_year_in(text) for text in row[columns.stop - 1 : columns.stop + 1])
            if last and following == last + 1:
                place = section.place("cells")
                warn(f"{place}{name} goes on to {row[columns.stop]!r}, just past these cells. Check the range.")
    across = slice(columns.start, columns.stop)
    body = body.loc[rows.start : rows.stop - 1].iloc[:, across]
    width, head = body.shape[1], [[*row, *[""] * (columns.start + body.shape[1])][across] for row in head]
    levels = {number: head[number - 1][:width] for number in above if number <= len(head)}
    caption = tuple(" ".join(filter(None, row)) for row in head[: (above or rows).start - 1] if any(row))
    header, body = headings(list(levels.values()), width), body.set_axis(range(width), axis=1)
    return skipping(Table(name, header, body, section, caption, levels, columns.start, section.decimal))


def _year_in(heading: str) -> int | None:
    span = years_of((facets(heading) or {}).get("year", ""))
    return span[0] if span and span[0] == span[1] else None


def skipping(table: Table) -> Table:
    """The table without the rows that its section skips."""
    numbers = table.body.index
    skipped = [(numbers >= rows.start) & (numbers < rows.stop) for rows in map(rows_in, table.section.skip_rows)]
    return replace(table, body=table.body[~np.any(skipped, axis=0)]) if skipped else table

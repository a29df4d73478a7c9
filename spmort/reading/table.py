"""A table of cells as it stands in a file, and the phrases that locate its rows and columns in messages."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from spmort.data.headers import plain
from spmort.errors import listing


@dataclass(frozen=True)
class Table:
    """Cells under a header.

    `header` has each column's headings from the top down, and none if it is unnamed. The columns of `body`
    are positions, and its index has the row numbers that the user sees. `caption` has the lines above the
    header, `sheet` the name of the sheet, and `labels` what is known from elsewhere of all the rows, such as
    their year. `unstored` names a cell in each column that has formulas without values, and `added` has the
    columns that are not in the file. `file` is the file's name, and is empty for a DataFrame or an open stream.
    """

    name: str
    header: list[tuple[str, ...]]
    body: pd.DataFrame
    delimiter: str | None = None
    decimal: str | None = None
    caption: tuple[str, ...] = ()
    sheet: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)
    unstored: Mapping[int, str] = field(default_factory=dict)
    added: tuple[int, ...] = ()
    file: str = ""

    def heading(self, position: int) -> str:
        """A column's headings as one name."""
        return " ".join(self.header[position])

    def title(self, position: int) -> str:
        """A column, for a message."""
        return repr(self.heading(position)) if self.header[position] else f"column {position}"

    def titles(self) -> str:
        """All the columns, for a message."""
        return listing([self.heading(position) or position for position in self.body.columns], 15)

    def place(self, rows: Any) -> str:
        """Rows, given by position, for a message."""
        shown = [str(row) for row in dict.fromkeys(self.body.index[rows[:4]])]
        more = f" and {len(rows) - 4:,} more" if len(rows) > 4 else ""
        return f"{self.name}, {'rows' if len(shown) > 1 else 'row'} {', '.join(shown)}{more}"

    def find(self, given: Any, *, by_position: bool) -> int | None:
        """The column of this name, or at this position counted from 0.

        Unless `by_position`, a position counts only if the column there is unnamed.
        """
        for form in (str.strip, plain):
            for position, parts in enumerate(self.header):
                named = parts and form(str(given)) in (form(parts[-1]), form(" ".join(parts)))
                if named and not (isinstance(given, int) and given < len(self.header)):
                    return position
        if str(given).isdecimal() and int(given) < len(self.header):
            return int(given) if by_position or not self.header[int(given)] else None
        return None

    def named(self, role: str, columns: Mapping[str, Any], *, by_position: bool = False) -> int | None:
        """The column that the user named for `role` in `columns`, if this table has it."""
        found = (self.find(given, by_position=by_position) for given in columns.get(role, ()))
        return next((position for position in found if position is not None), None)


@dataclass(frozen=True)
class Origin:
    """The tables that records came from. Their rows are numbered from 0, through one table after another."""

    tables: tuple[Table, ...]

    @property
    def name(self) -> str:
        """The tables, for a message."""
        more = len(self.tables) - 1
        return self.tables[0].name + (f" with {more} more" if more else "")

    def place(self, rows: Any) -> str:
        """Rows, given by position, for a message."""
        rows, start, places = np.asarray(rows), 0, []
        for table in self.tables:
            if (within := rows[(rows >= start) & (rows < start + len(table.body))]).size:
                places.append(table.place(within - start))
            start += len(table.body)
        return " and ".join(places[:2]) + (", and others" if len(places) > 2 else "")

"""A table of cells as it stands in a file, and the phrases that locate its rows and columns in messages."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from spmort.data.headers import plain, ranked_role
from spmort.errors import listing
from spmort.reading.description.sections import Role, Section, letters_of, position_of
from spmort.reading.labels.cells import Coded, coded
from spmort.reading.labels.headings import facets

KEYS = ("area", "year", "sex", "age")


@dataclass(frozen=True, eq=False)
class Table:
    """The cells that a `section` of a description names, under a header.

    Attributes
    ----------
    header, levels, caption
        Each column's headings from the top down; the same as they stand in the file, by row; and the lines above.
    body, offset
        Its columns are positions, which start `offset` columns into the sheet. Its index has the rows' numbers.
    decimal, guess_decimal
        The decimal mark; or, in a proposal, what to call if the numbers leave it in doubt.
    unstored, added
        A cell in each column that has formulas without values; and the columns that are not in the file.
    """

    name: str
    header: list[tuple[str, ...]]
    body: pd.DataFrame
    section: Section
    caption: tuple[str, ...] = ()
    levels: Mapping[int, list[str]] = field(default_factory=dict)
    offset: int = 0
    decimal: str = ""
    guess_decimal: Callable[..., str] | None = None
    unstored: Mapping[int, str] = field(default_factory=dict)
    added: tuple[int, ...] = ()
    _coded: dict[int, Coded] = field(default_factory=dict, init=False)

    def column(self, position: int) -> Coded:
        """A column as labels."""
        if position not in self._coded:
            self._coded[position] = coded(self.body[position])
        return self._coded[position]

    def with_column(self, heading: str, cells: Any) -> "Table":
        """The table with one more column, which is not in the file."""
        body, position = self.body.copy(deep=False), len(self.header)
        body[position] = cells
        return replace(self, header=[*self.header, (heading,)], body=body, added=(*self.added, position))

    def without_empty_rows(self) -> "Table":
        empty = np.all([self.column(position).blank() for position in self.body.columns], axis=0)
        return replace(self, body=self.body[~empty])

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

    def usual_role(self, position: int) -> tuple[str | None, int]:
        """The role that a column's name suggests, and that name's rank. A key's wins, and then the lowest heading."""
        parts = self.header[position]
        found = [ranked_role(part) for part in (self.heading(position), *parts[::-1])]
        if len(parts) > 1:  # "Age" over "0" only starts a row of ages.
            found = [pair for pair in found if pair[0] not in KEYS or pair[0] not in (facets(parts[-1]) or {})]
        return min(found, key=lambda pair: (pair[0] not in KEYS, pair[0] is None))

    def columns_for(self, *roles: str) -> list[int]:
        """The columns whose names suggest one of these roles."""
        return [position for position in self.body.columns if self.usual_role(position)[0] in roles]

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
        """The column for a `role`: by the section, or else by the argument `columns` if this table has that name."""
        if self.section.role(role).is_column:
            return self.positions(f"{role}.from", self.section.role(role).source)[0]
        found = (self.find(given, by_position=by_position) for given in columns.get(role, ()))
        return next((position for position in found if position is not None), None)

    def positions(self, key: str, texts: list[str]) -> list[int]:
        """The columns that a `key` of the section names: by heading, or as "column B" or "columns C:U"."""
        found, names = [], list(map(" ".join, self.header))
        for text in texts:
            if (span := re.fullmatch(r"columns? ([A-Z]{1,3})(:[A-Z]{0,3})?", text)) and text not in names:
                wanted = range(position_of(span[1]), position_of((span[2] or f":{span[1]}")[1:] or "ZZZZ") + 1)
                some = [p for p in self.body.columns if p + self.offset in wanted and p not in self.added]
            else:
                some = [p for p, name in enumerate(names) if name == text]
                some = some or [
                    p for p, parts in enumerate(self.header) if plain(text) in map(plain, (*parts, names[p]))
                ]
            if not some and key != "not_counted":
                raise self.section.error(
                    key,
                    f"{self.name} has no column {text!r}. It has {self.titles()}. "
                    + 'A letter will do, as "column D".',
                )
            found += some
        return list(dict.fromkeys(found))

    def reference(self, position: int) -> str:
        """How a section names one column: by its heading if that is enough, or else by its letter."""
        name = self.heading(position)
        enough = name and Role([name]).is_column and list(map(" ".join, self.header)).count(name) == 1
        return name if enough else f"column {letters_of(position + self.offset)}"

    def record(self, role: str, *positions: int | None) -> None:
        """Write into the section that a role was found in these columns, unless it says already."""
        if own := [p for p in positions if p is not None and p not in self.added and not self.section.has(role)]:
            self.section.role(role).source = list(map(self.reference, own))


@dataclass(frozen=True)
class Origin:
    """The tables that records came from. Their rows are numbered from 0, through one table after another."""

    tables: tuple[Table, ...]

    @property
    def name(self) -> str:
        """The tables, for a message."""
        more = len(self.tables) - 1
        return self.tables[0].name + (f" with {more} more" if more else "")

    def section_at(self, row: int) -> Section:
        ends = np.cumsum([len(table.body) for table in self.tables])
        return self.tables[np.searchsorted(ends, row, side="right")].section

    def place(self, rows: Any) -> str:
        """Rows, given by position, for a message."""
        rows, start, places = np.asarray(rows), 0, []
        for table in self.tables:
            if (within := rows[(rows >= start) & (rows < start + len(table.body))]).size:
                places.append(table.place(within - start))
            start += len(table.body)
        return " and ".join(places[:2]) + (", and others" if len(places) > 2 else "")

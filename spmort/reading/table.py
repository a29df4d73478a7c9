"""A table as its file has it, and the user's hints for reading one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from spmort.data.headers import AXES, plain, ranked_role
from spmort.errors import DataError, listing

KEYS = ("area", "year", "sex", "age")
ROLES = (*KEYS, "deaths", "exposure", *AXES, "neighbour")
SOURCES = ("counts", "population", "areas", "neighbours")


@dataclass(frozen=True)
class Hints:
    """The options that say how to read files. `columns` has the names or positions given for each role."""

    columns: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    sheets: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    encoding: str | None = None

    @classmethod
    def checked(cls, columns: Any, sheet: Any, decimal: str | None, encoding: str | None) -> "Hints":
        """Hints from the options of `read`."""
        if not isinstance(columns, Mapping | None):
            raise DataError("`columns` must map roles to columns, as in columns={'deaths': 'Number'}.")
        named: dict[str, list[Any]] = {}
        for key, names in (columns or {}).items():
            if (role := ranked_role(str(key))[0]) not in ROLES:
                raise DataError(
                    f"`columns` has no role {key!r}. Give the role first and your column second; the roles "
                    f"are {listing(ROLES, len(ROLES))}."
                )
            named.setdefault(str(role), []).extend(names if isinstance(names, list | tuple) else [names])
        sheets = sheet if isinstance(sheet, Mapping) else {} if sheet is None else {"counts": sheet}
        if unknown := set(sheets) - set(SOURCES):
            raise DataError(f"`sheet` has no key {listing(unknown)}. Its keys are {listing(SOURCES)}.")
        if decimal not in (None, ".", ","):
            raise DataError(f"The decimal mark cannot be {decimal!r}. Choose '.' or ','.")
        return cls(named, {source: str(name) for source, name in sheets.items()}, decimal, encoding)

    def role(self, name: str) -> str | None:
        """What a column of this name holds, by the user's word or else by its usual meaning."""
        for role, names in self.columns.items():
            if any(isinstance(given, str) and plain(given) == plain(name) != "" for given in names):
                return role
        return ranked_role(name)[0]


@dataclass(frozen=True)
class Table:
    """Cells under a header.

    `header` has each column's headings from the top down, and none if it is unnamed. The columns of `body`
    are positions, and its index has the row numbers that the user sees.
    """

    name: str
    header: list[tuple[str, ...]]
    body: pd.DataFrame
    delimiter: str | None = None
    decimal: str | None = None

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
        shown = ", ".join(str(row) for row in dict.fromkeys(self.body.index[rows[:4]]))
        more = f" and {len(rows) - 4:,} more" if len(rows) > 4 else ""
        return f"{self.name}, {'rows' if ',' in shown else 'row'} {shown}{more}"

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

    def named(self, role: str, hints: Hints, *, by_position: bool = False) -> int | None:
        """The column that the user named for `role`, if this table has it."""
        found = (self.find(given, by_position=by_position) for given in hints.columns.get(role, ()))
        return next((position for position in found if position is not None), None)

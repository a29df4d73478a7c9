"""What a description says of one table: where its cells are, and what their labels and numbers mean."""

import os
import re
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from spmort.errors import DataError

INPUTS = ("counts", "population", "areas", "neighbours", "lookup")
FURTHER = "further."  # It starts the name of the role of any other column of labels, such as the cause.
ASIDES = ("total", "subtotals", "unknown", "leave_out")  # The lists of labels that are not counted.
DATES = {"1 January": "start", "31 December": "end", "mid-year": "middle", "person-years": "middle"}
NAMES = ("sheet name", "title", "file name")  # Where one label for a whole table can be found.
_LAST = 2**31


@dataclass
class Role:
    """Where the labels or the numbers of one role are, and what they mean. The manual explains each field.

    In the file, `source` is called ``from`` and `label` is called ``is``.
    """

    source: list[str] = field(default_factory=list)
    label: str = ""
    fill: bool = False
    dated: str = ""
    marks: dict[str, Any] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    only: list[str] = field(default_factory=list)
    total: list[str] = field(default_factory=list)
    subtotals: list[str] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)
    leave_out: list[str] = field(default_factory=list)
    keep: list[str] = field(default_factory=list)

    @property
    def is_across(self) -> bool:
        """Whether the labels are in the headings of the columns of numbers."""
        return any(re.fullmatch(r"headings|row \d+", text) for text in self.source)

    @property
    def is_column(self) -> bool:
        return bool(self.source) and not self.is_across and self.source[0] not in (*NAMES, "blocks", "rows")

    def kinds(self) -> dict[str, str]:
        """The list that each label is in, if any: as the file spells it, and as `labels` turns it."""
        kinds = {meaning: meaning for meaning in self.labels.values() if meaning in ("total", "unknown")}
        listed = ((label, kind) for kind in (*ASIDES, "keep") for label in getattr(self, kind))
        return kinds | {spelt: kind for label, kind in listed for spelt in (label, self.labels.get(label, label))}


@dataclass(eq=False)
class Section:
    """One table of the `input`, such as the counts. Its `file` is a path, or else a table that is in memory.

    Attributes
    ----------
    name, key, pattern
        What messages call a table that has no file; its key in a dict of tables; and the pattern that found its file.
    is_open
        Whether it is a proposal, in which what is not yet said may be guessed.
    places, reasons, questions
        By key: its line in the TOML file, and why it was proposed. And what stops the table from being read.
    """

    input: str
    file: Any
    sheet: str = ""
    encoding: str = ""
    delimiter: str = ""
    decimal: str = ""
    headings: str = ""
    cells: str = ""
    skip_rows: list[str] = field(default_factory=list)
    not_counted: list[str] = field(default_factory=list)
    roles: dict[str, Role] = field(default_factory=dict)
    name: str = ""
    key: Any = None
    pattern: str = ""
    is_open: bool = False
    places: dict[str, str] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    questions: list[str] = field(default_factory=list)

    @property
    def file_name(self) -> str:
        """Without its folder. A table in memory has none."""
        return Path(os.fsdecode(self.file)).name if isinstance(self.file, str | os.PathLike) else ""

    def copy(self, **changes: Any) -> "Section":
        """One that can be edited apart. It shares a table in memory."""
        return replace(deepcopy(replace(self, file=None)), **{"file": self.file} | changes)

    def role(self, name: str) -> Role:
        """What is said of a role, which may be nothing. Changes to it are kept."""
        return self.roles.setdefault(name, Role())

    def has(self, name: str) -> bool:
        """Whether it is said where the labels or the numbers of a role are."""
        return bool(self.role(name).source or self.role(name).label)

    def place(self, key: str = "") -> str:
        """The line of a key, or else of its role or the section, as the start of a message; if it was in a file."""
        found = (self.places.get(each) for each in (key, key.rpartition(".")[0], ""))
        return next((f"{place}: " for place in found if place), "")

    def error(self, key: str, fault: str) -> DataError:
        return DataError(self.place(key) + fault)

    def heading_rows(self) -> range:
        """The numbers of the rows of headings, from 1."""
        return range(1, 1) if self.headings == "none" else rows_in(self.headings or "1")

    def block(self) -> tuple[range, range]:
        """The numbers of the rows of data, from 1, and the positions of the columns, from 0."""
        rows, columns = cells_in(self.cells or "A:")
        return range(rows.start or self.heading_rows().stop, rows.stop), columns


def rows_in(text: str) -> range:
    """The rows of a text such as 4, 4:6, or 4: for those from the fourth on. Raises `ValueError` on any other."""
    first, colon, last = text.partition(":")
    if not 0 < int(first) < (stop := int(last) + 1 if last else _LAST if colon else int(first) + 1):
        raise ValueError(text)
    return range(int(first), stop)


def cells_in(text: str) -> tuple[range, range]:
    """The rows and the columns of a range such as B5:U40. Either row, and the last column, may be left out.

    >>> cells_in("B5:D9")
    (range(5, 10), range(1, 4))
    """
    if not (found := re.fullmatch(r"([A-Z]{1,3})(\d*):([A-Z]{0,3})(\d*)", text.upper().replace("$", ""))):
        raise ValueError(text)
    rows = range(int(found[2] or 0), int(found[4] or _LAST) + 1)
    columns = range(position_of(found[1]), position_of(found[3] or "ZZZZ") + 1)
    if not rows or not columns:
        raise ValueError(text)
    return rows, columns


def position_of(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters))) - 1


def letters_of(position: int) -> str:
    """A column as a spreadsheet calls it.

    >>> letters_of(0), letters_of(27)
    ('A', 'AB')
    """
    return ("" if position < 26 else letters_of(position // 26 - 1)) + chr(ord("A") + position % 26)

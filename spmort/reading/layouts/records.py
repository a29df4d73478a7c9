"""Records: values, each with its labels and the row that it came from."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from spmort.arrays import Bools, Floats, Ints
from spmort.errors import DataError, amount, listing
from spmort.reading.hints import KEYS
from spmort.reading.labels.cells import Coded, cells_of
from spmort.reading.table import Origin


@dataclass(frozen=True)
class Records:
    """The values of one measure, with a column of labels for each key. `rows` are positions in the `origin`.

    Attributes
    ----------
    periods
        The calendar years behind each year that stands for several.
    dashes
        The records that had a dash for a value, until it is known what that means.
    distinct
        Whether it is known that no two records have the same labels.
    lived
        Whether exposure is called person-years, and so adds up over time.
    stock
        When in the year a population was counted: "start", "middle" or "end", if the table says.
    unexplained
        A column that was summed over, and may have been the sex.
    """

    origin: Origin
    measure: str
    keys: dict[str, Coded]
    values: Floats
    rows: Ints
    periods: Mapping[int, range] = field(default_factory=dict)
    dashes: Bools | None = None
    distinct: bool = False
    lived: bool = False
    stock: str | None = None
    unexplained: str | None = None

    @property
    def name(self) -> str:
        """The table, or tables, for a message."""
        return self.origin.name

    def labels(self, key: str) -> list[Any]:
        """The labels of a key; none if the records do not have it."""
        return self.keys[key].labels if key in self.keys else []

    def sizes(self, key: str) -> dict[Any, float]:
        """The sum of the known values of each label of a key."""
        column = self.keys[key]
        return dict(zip(column.labels, np.bincount(column.codes, np.nan_to_num(self.values)).tolist(), strict=True))

    def take(self, chosen: Bools) -> "Records":
        """Some of the records."""
        if chosen.all():
            return self
        keys = {role: column.take(chosen) for role, column in self.keys.items()}
        dashes = None if self.dashes is None else self.dashes[chosen]
        return replace(self, keys=keys, values=self.values[chosen], rows=self.rows[chosen], dashes=dashes)

    def having(self, role: str, labels: Any) -> Bools:
        """The records that have one of these labels."""
        wanted = set(labels)
        return self.keys[role].where([label in wanted for label in self.keys[role].labels])

    def without(self, role: str, labels: Collection[Any]) -> "Records":
        """The records that have none of these labels."""
        return self.take(~self.having(role, labels)) if labels else self

    def relabelled(self, role: str, labels: Sequence[Any]) -> "Records":
        """The records with other labels for one key."""
        column = self.keys[role].renamed(labels)
        distinct = self.distinct and len(column.labels) == len(labels)
        return replace(self, keys=self.keys | {role: column}, distinct=distinct)

    def labelled(self, role: str, label: Any) -> "Records":
        """The records with a new key, whose one label they all have."""
        return replace(self, keys=self.keys | {role: Coded(np.zeros(len(self.values), dtype=np.int8), [label])})

    def dropped(self, key: str) -> "Records":
        """The records without a key."""
        keys = {role: column for role, column in self.keys.items() if role != key}
        return replace(self, keys=keys, distinct=self.distinct and len(self.keys[key].labels) == 1)

    def cells(self, without: Collection[str] = ()) -> tuple[Ints, int]:
        """A number for each record, which it shares with those whose other keys are alike; and a bound on those."""
        return cells_of([column for key, column in self.keys.items() if key not in without], len(self.values))

    def summed(self, key: str | None = None) -> "Records":
        """One record for each cell, without `key`. It is missing if any of its parts is."""
        records = self if key is None else self.dropped(key)
        cells, count = records.cells()
        first = np.zeros(len(cells), dtype=bool)
        first[np.unique(cells, return_index=True)[1]] = True
        sums = np.bincount(cells, self.values, count).astype(float)
        return replace(records.take(first), values=sums[cells[first]], distinct=True)

    def repeats(self) -> int:
        """The number of records whose labels an earlier one has."""
        if self.distinct:
            return 0
        cells, count = self.cells()
        seen = np.zeros(count, dtype=bool)
        seen[cells] = True
        return len(cells) - int(np.count_nonzero(seen))

    def first_repeat(self) -> tuple[int, int]:
        """The first two records that have the same labels."""
        cells = self.cells()[0]
        second = int(pd.Series(cells).duplicated().argmax())
        return int((cells == cells[second]).argmax()), second

    def check_unique(self) -> None:
        """Refuse two values for one cell."""
        if extra := self.repeats():
            first, second = self.first_repeat()
            remedy = "Keep one row for each cell."
            if len(self.origin.tables) > 1:
                remedy += " If each table is of one year, sex or area, give them as a dict with that as its key."
            raise DataError(
                f"{self.origin.place(self.rows[[first, second]])}: duplicate {self.measure} for "
                f"{self.describe(second) or 'the one cell'} ({amount(extra, 'repeat')} in all). {remedy}"
            )

    def is_full(self) -> bool:
        """Whether there are records enough for every combination of labels."""
        return len(self.values) >= prod(len(column.labels) for column in self.keys.values())

    def has_cells_of(self, other: "Records") -> bool:
        """Whether both are columns of the same rows, so that what is known of one's labels holds for the other's."""
        return self.keys.keys() == other.keys.keys() and all(
            column.codes is other.keys[key].codes and column.labels == other.keys[key].labels
            for key, column in self.keys.items()
        )

    def place(self, chosen: Bools) -> str:
        """The rows of some records, for a message."""
        return self.origin.place(np.unique(self.rows[chosen]))

    def refusal(self, role: str, label: str, cause: str) -> DataError:
        """The error for a label that is wrong."""
        return DataError(f"{self.place(self.having(role, [label]))}: {role} {label!r} {cause}")

    def describe(self, record: int) -> str:
        """One record's labels, for a message."""
        labels = {role: self.labels(role)[self.keys[role].codes[record]] for role in KEYS if role in self.keys}
        return ", ".join(f"{role} {x if role == 'year' else listing([x])}" for role, x in labels.items())


def stacked(parts: list[Records]) -> Records:
    """The records of several tables as those of one."""
    first = parts[0]
    for own in parts[1:]:
        for role in set(own.keys) ^ set(first.keys):
            has, lacks = (own, first) if role in own.keys else (first, own)
            raise DataError(
                f"{has.name} gives the {role}, but {lacks.name} does not. Add that column, or give the tables as a "
                f"dict with the {role} as its key."
            )
        if (own.stock in ("start", "end") or first.stock in ("start", "end")) and own.stock != first.stock:
            raise DataError(
                f"{first.name} and {own.name} do not say alike when in the year they count the population. Say when "
                "with `dated` (--dated)."
            )
    if len(parts) == 1:
        return first
    keys = {}
    for role in first.keys:
        starts = np.cumsum([0, *(len(own.labels(role)) for own in parts)])
        codes = np.concatenate([own.keys[role].codes + start for own, start in zip(parts, starts, strict=False)])
        keys[role] = Coded(codes, []).renamed([label for own in parts for label in own.labels(role)])
    tables = tuple(own.origin.tables[0] for own in parts)
    starts = np.cumsum([0, *(len(table.body) for table in tables)])
    rows = np.concatenate([own.rows + start for own, start in zip(parts, starts, strict=False)])
    values = np.concatenate([own.values for own in parts])
    return replace(first, origin=Origin(tables), keys=keys, values=values, rows=rows, distinct=False)

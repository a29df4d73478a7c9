"""`Records`: values in long form, each with its labels and the row of the file that it came from."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from spmort.arrays import Bools, Floats, Ints
from spmort.errors import DataError, amount, listing
from spmort.observation.bounds import Bounds
from spmort.reading.description.sections import Section
from spmort.reading.hints import saying
from spmort.reading.labels.cells import Coded, aside_as, cells_of, end_to_end
from spmort.reading.layouts.adding import Parts
from spmort.reading.problems import complain, stop_if_any
from spmort.reading.table import KEYS, Origin


@dataclass(frozen=True)
class Records:
    """The values of one measure, with a column of labels for each key. `rows` are positions in the `origin`.

    Attributes
    ----------
    periods
        The calendar years behind each year that stands for several.
    long_years
        The years that have 53 whole weeks.
    bounds, unlisted
        The limits of each interval-censored record; and those of an absent row, if that is not a zero.
    may_omit
        Whether the table may have left out rows for their few deaths: it does not show both zeros and hidden counts.
    added_up
        Whether the records are sums of the table's rows.
    distinct
        Whether it is known that no two records have the same labels.
    lived
        Whether exposure is called person-years, and so adds up over time.
    stock
        When in the year a population was counted: "start", "middle" or "end", if the table says.
    """

    origin: Origin
    measure: str
    keys: dict[str, Coded]
    values: Floats
    rows: Ints
    periods: Mapping[int, range] = field(default_factory=dict)
    long_years: frozenset[int] = frozenset()
    bounds: Bounds | None = None
    unlisted: tuple[int, int] | None = None
    may_omit: bool = False
    added_up: bool = False
    distinct: bool = False
    lived: bool = False
    stock: str | None = None

    @property
    def name(self) -> str:
        """The table, or tables, for a message."""
        return self.origin.name

    def labels(self, key: str) -> list[Any]:
        """The labels of a key; none if the records do not have it."""
        return self.keys[key].labels if key in self.keys else []

    @property
    def sections(self) -> list[Section]:
        return [table.section for table in self.origin.tables]

    def listed(self, name: str) -> dict[str, str]:
        """The list, such as "subtotals" or "keep", in which the sections have each label of a role."""
        return {label: kind for section in self.sections for label, kind in section.role(name).kinds().items()}

    def said_at(self, name: str) -> str:
        """The line at which a written description picks or turns a role's labels, as the start of a message."""
        keys = [f"{name}.{key}" for key in ("only", "total", "labels")]
        return next((section.place(key) for key in keys for section in self.sections if key in section.places), "")

    def asides(self, key: str) -> dict[str, str | None]:
        """Whether each label calls itself a "total" or "not stated"; None if it does not, or is to be kept."""
        listed = self.listed(key)
        return {
            x: None if listed.get(x) == "keep" else aside_as(x, key) if x else "not stated" for x in self.labels(key)
        }

    def stated(self) -> "Records":
        """The records that are neither totals nor "not stated", whose labels may well repeat."""
        records = self
        for key in self.roles("area", "year", "age"):
            listed = {label for label, kind in self.listed(key).items() if kind != "keep"}
            asides = [label for label, kind in records.asides(key).items() if kind or label in listed]
            records = records.without(key, asides) if len(asides) < len(records.labels(key)) else records
        return records

    def settle(self, name: str, kind: str, labels: Collection[str], *, evident: bool = False) -> None:
        """Put labels of a role into a list, such as "subtotals", in a proposal.

        A written description must list them already, unless that is `evident` from their names.
        """
        listed = self.listed(name)
        for section in self.sections if (new := [label for label in labels if label not in listed]) else ():
            if section.is_open:
                getattr(section.role(name), kind).extend(new)
            elif not evident:
                fault = f"in {self.name}, {listing(new)} is the sum of other labels. Add it to {name}.{kind}; or, to "
                complain(section.error(name, fault + f"count it all the same, to {name}.keep."), section)
                break

    def roles(self, *wanted: str) -> list[str]:
        """Those of the `wanted` keys that the records have."""
        return [role for role in wanted if role in self.keys]

    def sizes(self, key: str) -> dict[Any, float]:
        """The sum of the known values of each label of a key."""
        column = self.keys[key]
        return dict(zip(column.labels, np.bincount(column.codes, np.nan_to_num(self.values)).tolist(), strict=True))

    def take(self, chosen: Bools) -> "Records":
        """Some of the records."""
        if chosen.all():
            return self
        keys = {role: column.take(chosen) for role, column in self.keys.items()}
        bounds = self.bounds and self.bounds.mapped(lambda values: values[chosen])
        return replace(self, keys=keys, values=self.values[chosen], rows=self.rows[chosen], bounds=bounds)

    def given(self) -> Bools:
        """The records that are not missing: their values are known, or are interval-censored."""
        return ~np.isnan(self.values if self.bounds is None else self.bounds.upper)

    def hidden(self) -> Bools:
        """The records that are suppressed, and so known only to lie in an interval."""
        return np.isnan(self.values) & self.given()

    def rounding_variance(self) -> Floats:
        """The variance that random rounding adds to each value: ``(base**2 - 1) / 6`` for each count within it."""
        if self.bounds is None or (base := self.bounds.base) == 1:
            return np.zeros(len(self.values))
        counts = (self.bounds.upper - self.bounds.lower) / (2 * (base - 1))
        return np.where(np.isnan(self.values), 0, counts * (base**2 - 1) / 6)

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
        """Number the combinations of labels of all keys but those `without`.

        Returns each record's number, and an upper bound on the numbers.
        """
        return cells_of([column for key, column in self.keys.items() if key not in without], len(self.values))

    def alongside(self, chosen: Bools, key: str) -> Bools:
        """The records that share all their labels but that of `key` with one of those `chosen`."""
        cells, count = self.cells(without=[key])
        return (np.bincount(cells[chosen], minlength=count) > 0)[cells]

    def summed(self, key: str | None = None) -> "Records":
        """One record for each cell, without `key`. It is missing if any of its parts is."""
        records = self if key is None else self.dropped(key)
        cells, count = records.cells()
        first = np.zeros(len(cells), dtype=bool)
        first[np.unique(cells, return_index=True)[1]] = True
        sums, bounds = np.bincount(cells, self.values, count).astype(float), None
        if self.bounds is not None:
            parts, targets = self.parts(self.bounds, key)
            at = tuple(axis[first] for axis in (*parts.at[:2], targets))
            bounds = parts.summed(targets.max() + 1).mapped(lambda values: values[at])
        added_up = self.added_up or not first.all()
        return replace(records.take(first), values=sums[cells[first]], bounds=bounds, added_up=added_up, distinct=True)

    def parts(self, bounds: Bounds, key: str | None) -> tuple[Parts, Ints]:
        """The records as parts of their sums over `key`, and the place of each one's sum within its area and year."""
        blank = Coded(np.zeros(len(self.values), dtype=np.intp), [""])
        area, year = (self.keys.get(role, blank) for role in ("area", "year"))
        targets = pd.factorize(self.cells(without=["area", "year", key or ""])[0])[0]
        shape = len(area.labels), len(year.labels), targets.max() + 1
        return Parts.of(self.values, bounds, self._others(), (area.codes, year.codes, targets), shape), targets

    def gridded_bounds(self, cells: Ints, exposure: Floats) -> Bounds | None:
        """The bounds of the sums in a grid that has this `exposure`. `cells` are the records' flat positions in it."""
        if self.bounds is None:
            return None
        positions = np.unravel_index(cells, exposure.shape)
        parts = Parts.of(self.values, self.bounds, self._others(), positions, exposure.shape)
        return parts.summed(exposure.shape[2], exposure)

    def _others(self) -> list[Coded]:
        return [column for role, column in self.keys.items() if role not in ("area", "year")]

    def incomplete(self, key: str) -> int:
        """The number of cells of the other keys that have rows for fewer labels of `key` than some cell has."""
        rows = np.bincount(self.cells(without=[key])[0])
        return int(np.count_nonzero((rows > 0) & (rows < rows.max())))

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

    def check_unique(self, remedy: str = "Keep one row for each cell.") -> None:
        """Refuse two values for one cell."""
        if extra := self.repeats():
            first, second = self.first_repeat()
            if len(self.origin.tables) > 1:
                remedy += (
                    " If each table is of one year, sex or area, give them as a dict with that as its key, or say "
                )
                remedy += saying('year.is = "2019"') + "."
            raise DataError(
                f"{self.origin.place(self.rows[[first, second]])}: duplicate {self.measure} for "
                f"{self.describe(second) or 'the one cell'} ({amount(extra, 'repeat')} in all). {remedy}"
            )

    def combinations(self) -> int:
        """The number of ways to take one label of each key."""
        return prod(len(column.labels) for column in self.keys.values())

    def is_full(self) -> bool:
        """Whether there are records enough for every combination of labels."""
        return len(self.values) >= self.combinations()

    def has_cells_of(self, other: "Records") -> bool:
        """Whether these and the `other` records share their very arrays of labels, as one table's do."""
        return self.keys.keys() == other.keys.keys() and all(
            column.codes is other.keys[key].codes and column.labels == other.keys[key].labels
            for key, column in self.keys.items()
        )

    def place(self, chosen: Bools) -> str:
        """The rows of some records, for a message."""
        return self.origin.place(np.unique(self.rows[chosen]))

    def refusing(self, role: str, causes: Mapping[str, str]) -> "Records":
        """The records without some labels that are wrong, with a complaint that gives the first `causes`."""
        for number, (label, cause) in enumerate(list(causes.items())[:3], 1):
            rows, more = self.having(role, [label]), list(causes)[3:] if number == 3 else []
            others = f" So with {listing(more)}." if more else ""
            complain(
                f"{self.place(rows)}: {role} {label!r} {cause}{others}", self.origin.section_at(self.rows[rows][0])
            )
        if len(causes) == len(self.labels(role)):
            stop_if_any()
        return self.without(role, causes)

    def describe(self, record: int) -> str:
        """One record's labels, for a message."""
        labels = {role: self.labels(role)[self.keys[role].codes[record]] for role in self.roles(*KEYS)}
        return ", ".join(f"{role} {x if role == 'year' else listing([x])}" for role, x in labels.items())


def stacked(parts: list[Records]) -> Records:
    """The records of several tables as those of one."""
    first = parts[0]
    for part in parts[1:]:
        for role in set(part.keys) ^ set(first.keys):
            has, lacks = (part, first) if role in part.keys else (first, part)
            raise DataError(
                f"{has.name} gives the {role}, but {lacks.name} does not. Add that column, or give the tables as a "
                f"dict with the {role} as its key, or say " + saying(f'{role}.is = "LABEL"') + "."
            )
        if (part.stock in ("start", "end") or first.stock in ("start", "end")) and part.stock != first.stock:
            raise DataError(
                f"{first.name} and {part.name} do not say alike when in the year they count the population. Say when "
                "with `dated` (--dated)."
            )
    if len(parts) == 1:
        return first
    keys = {role: end_to_end([part.keys[role] for part in parts]) for role in first.keys}
    tables = tuple(part.origin.tables[0] for part in parts)
    starts = np.cumsum([0, *(len(table.body) for table in tables)])
    rows = np.concatenate([part.rows + start for part, start in zip(parts, starts, strict=False)])
    values = np.concatenate([part.values for part in parts])
    inexact = any(part.bounds for part in parts)
    bounds = Bounds.joined([part.bounds or Bounds.of(part.values) for part in parts]) if inexact else None
    first = replace(first, bounds=bounds, added_up=any(part.added_up for part in parts))
    long_years = frozenset().union(*(part.long_years for part in parts))
    first = replace(first, may_omit=any(part.may_omit for part in parts), long_years=long_years)
    return replace(first, origin=Origin(tables), keys=keys, values=values, rows=rows, distinct=False)

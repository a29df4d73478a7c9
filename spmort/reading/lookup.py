"""Areas that merged or split, summed to the smallest areas that never change.

A lookup links old codes to new ones. Those smallest areas are the connected components of its links.
"""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from spmort.data.places.areas import Merger, placed
from spmort.errors import DataError, amount, listing, note, some
from spmort.reading.description.sections import Section
from spmort.reading.execute.adviser import Adviser
from spmort.reading.hints import Hints
from spmort.reading.labels.cells import coded, matches, substituted
from spmort.reading.layouts.records import Records
from spmort.reading.table import Table

_BETWEEN = " | "  # In the column of the areas that lists their codes, which may be names with spaces.
_OLD = re.compile(r"(?<![a-z])(old|from|former|before|source)(?![a-z])", re.IGNORECASE)
_NEW = re.compile(r"(?<![a-z])(new|to|current|after|target)(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Join:
    """The codes that one unchanging area had, and those that it has."""

    old: frozenset[str]
    new: frozenset[str]

    @property
    def id(self) -> str:
        return "+".join(sorted(self.new))


@dataclass(frozen=True, eq=False)
class Lookup:
    """The links between `old` and `new` codes, one for each row of a `table`, spelt as the counts spell them.

    `people` are those of each code in an average year.
    """

    table: Table
    old: list[str]
    new: list[str]
    people: dict[str, float]

    @classmethod
    def of(cls, table: Table, known: list[str], people: dict[str, float]) -> "Lookup":
        """`known` are the areas of the counts."""
        columns = _columns(table, known)
        for role, position in zip(("old", "new"), columns, strict=True):
            table.record(role, position)
        old, new = (table.column(position).cells() for position in columns)
        if blank := [row for row, pair in enumerate(zip(old, new, strict=True)) if not all(pair)]:
            raise DataError(f"{table.place(np.array(blank))}: a code is blank. Give each row an old and a new code.")
        # As in the counts, codes that differ only in letter case are one, unless the counts have both.
        usual = {code.casefold(): code for code in reversed([*old, *new])}
        alike = {code: usual[code.casefold()] for code in [*old, *new]} | {code: code for code in known}
        codes = list(dict.fromkeys(alike[code] for code in [*old, *new]))
        spelt = dict(zip(codes, substituted(codes, matches(codes, known), known), strict=True))
        return cls(table, [spelt[alike[code]] for code in old], [spelt[alike[code]] for code in new], people)

    @cached_property
    def joins(self) -> dict[str, Join]:
        """For each code that changed, what it is part of."""
        ends, codes = pd.factorize(np.array([*self.old, *self.new], dtype=object))
        links = sparse.coo_array((np.ones(len(self.old)), ends.reshape(2, -1)), shape=(len(codes),) * 2)
        rows = pd.Series(connected_components(links, directed=False)[1][ends[: len(self.old)]])
        each = (
            Join(*(frozenset(side[r] for r in at) for side in (self.old, self.new)))
            for at in rows.groupby(rows).indices.values()
        )
        return {code: join for join in each if len(join.old | join.new) > 1 for code in join.old | join.new}

    @cached_property
    def _by_id(self) -> dict[str, Join]:
        return {join.id: join for join in self.joins.values()}

    def id_of(self, code: str) -> str:
        """That of the unchanging area which holds this one."""
        return self.joins[code].id if code in self.joins else code

    def check(self, known: list[str], years: dict[str, set[Any]]) -> None:
        """Refuse codes that the counts should have, and lack. `years` are those in which each area has people.

        The counts may be all on the old areas, or all on the new. And a lookup that lists every area of the counts may
        cover a wider territory.
        """
        have, whole = set(known), set(known) <= {*self.old, *self.new}
        every = set().union(*years.values())
        unknown = set[str]()
        for join in set(self.joins.values()):
            ended, begun = join.old - join.new, join.new - join.old
            seen = set().union(*(years.get(code, ()) for code in join.old | join.new))
            if not (join.old | join.new) & have:
                unknown |= set() if whole else join.old | join.new
            elif (not (join.old <= have and not begun & have) and not (join.new <= have and not ended & have)) or (
                seen != every and not whole
            ):
                unknown |= (join.old | join.new) - have
        if rows := [row for row, pair in enumerate(zip(self.old, self.new, strict=True)) if unknown & set(pair)]:
            codes = dict.fromkeys(code for row in rows for code in (self.old[row], self.new[row]) if code in unknown)
            raise DataError(
                f"{self.table.place(np.array(rows))}: the deaths and the population have no area {listing(codes)}. "
                "Correct the code, add that area's counts, or remove the rows of a change that lies outside the data."
            )

    def applied(self, records: Records) -> Records:
        """The records summed within each unchanging area."""
        records.check_unique()
        self._check_once(records)
        return records.relabelled("area", [self.id_of(code) for code in records.labels("area")]).summed()

    def _check_once(self, records: Records) -> None:
        """Refuse counts on both an area that ended and one that took its place, for the same year."""
        years = years_of_areas(records)
        for row, (old, new) in enumerate(zip(self.old, self.new, strict=True)):
            join = self.joins.get(old)
            replaced = join and old not in join.new and new not in join.old
            # Deaths can be registered on both in the year of the change. People cannot live in both.
            if replaced and len(both := years.get(old, set()) & years.get(new, set())) > (records.measure == "deaths"):
                raise DataError(
                    f"{records.name} has both area {old!r} and {new!r} in {listing(sorted(both))}, though the one "
                    f"replaced the other ({self.table.place(np.array([row]))}). Summed, they would count twice. Keep "
                    f"one set of areas for each year. Or, if {new!r} was there before and took in {old!r}, add a row "
                    f"from {new!r} to itself."
                )

    def say(self, ids: list[str]) -> None:
        """Note what was joined to make these areas."""
        joins = [self._by_id[area] for area in ids if area in self._by_id]
        phrases = (f"{join.id!r} is {listing(sorted(join.old | join.new), 6)}" for join in joins[:8])
        note(
            f"By {self.table.name}, {amount(sum(len(join.old | join.new) for join in joins), 'code')} are summed into "
            f"{amount(len(joins), 'area')} that never change: {some(phrases, len(joins)) or 'none'}. The areas' column "
            "'parts' lists them all.",
            publishable=True,
        )

    def parts(self, ids: list[str], available: list[str]) -> list[str]:
        """The codes that stand for these areas in a table that has the `available` ones: the new, or else the old."""
        codes, found = list(self.joins), []
        have = {code for code, at in zip(codes, matches(codes, available), strict=True) if at >= 0}
        for area in ids:
            join = self._by_id.get(area)
            if join is None or (len(join.new) > 1 and area in available):
                found.append(area)
            else:
                is_old = join.old <= have and (join.new < join.old or not join.new <= have)
                found += sorted(join.old if is_old else join.new)
        return found

    def merged(self, frame: pd.DataFrame, shapes: Any, ids: list[str]) -> tuple[pd.DataFrame, Any]:
        """The table and the boundaries of the areas `ids`, from those of their `parts`."""
        frame, shapes, _ = placed(frame, shapes, None)
        codes = substituted(frame.index.tolist(), matches(frame.index.tolist(), list(self.joins)), list(self.joins))
        merger = Merger.of(frame.assign(parts=list(map(self.id_of, codes))), "parts")
        grouped = frame.groupby(merger.codes)
        # What a joined area's parts disagree on is unknown. The other areas keep it.
        table = grouped.first().where(grouped.nunique(dropna=False) == 1).set_axis(merger.groups)
        if "x" in frame:
            weights = np.array([self.people.get(code, 0.0) for code in codes])
            table[["x", "y"]] = merger.table(weights)[["x", "y"]]
        if "name" in frame:
            table["name"] = (
                grouped["name"].agg(lambda names: " + ".join(map(str, names.dropna().unique())) or None).array
            )
        everyone = {join.id: _BETWEEN.join(sorted(join.old | join.new)) for join in self.joins.values()}
        table["parts"] = [everyone.get(area, area) for area in table.index]
        order = matches(ids, table.index.tolist())
        return table.iloc[order].rename_axis("area"), None if shapes is None else merger.boundaries(shapes).iloc[order]

    def neighbours(self, pairs: pd.DataFrame, ids: pd.Index) -> pd.DataFrame:
        """The `pairs` of old or new codes as pairs of the areas `ids`."""
        joined = pairs.map(self.id_of)
        return joined[joined.isin(ids).all(axis=1) & (joined["area"] != joined["neighbour"])]


def joined_codes(areas: pd.DataFrame) -> dict[str, int]:
    """For each code that a lookup summed with others, the position among the `areas` of the one that holds it."""
    lists = [str(parts).split(_BETWEEN) for parts in areas.get("parts", ())]
    return {code: at for at, codes in enumerate(lists) for code in codes if len(codes) > 1}


def load_lookup(section: Section, adviser: Adviser, hints: Hints) -> Table:
    """From a table, a list of pairs, or a dict or Series of the new codes by the old."""
    source = section.file
    if isinstance(source, pd.Series) or (isinstance(source, dict) and not {"old", "new"} <= source.keys()):
        source = [(old, each) for old, new in source.items() for each in np.atleast_1d(new).tolist()]
    if isinstance(source, list | tuple):
        if odd := [pair for pair in source if not isinstance(pair, list | tuple) or len(pair) != 2]:
            raise DataError(f"`lookup` holds {odd[0]!r}. Give pairs of an old and a new code, as in [('a', 'm')].")
        section = section.copy(file=pd.DataFrame(source, columns=["old", "new"]))
    return adviser.table(section, hints).without_empty_rows()


def years_of_areas(records: Records) -> dict[str, set[Any]]:
    """The years in which each area has more than nothing."""
    years, areas = records.keys.get("year"), records.keys["area"]
    codes = np.zeros(len(records.values), dtype=int) if years is None else years.codes
    has = np.zeros((len(areas.labels), codes.max() + 1), dtype=bool)
    has[areas.codes[records.values > 0], codes[records.values > 0]] = True
    labels = np.array([0] if years is None else years.labels, dtype=object)
    return {area: set(labels[row]) for area, row in zip(areas.labels, has, strict=True)}


def _columns(table: Table, known: list[str]) -> list[int]:
    """Those of the old and the new codes: by their headings; or else the two that hold codes, the old one first."""
    if len(said := [p for role in ("old", "new") if (p := table.named(role, {})) is not None]) == 2:
        return said
    every = list(table.body.columns)
    labels = {position: coded(table.body[position]).labels for position in every}
    held = Counter({position: int((matches(labels[position], known) >= 0).sum()) for position in every})
    named = [[p for p in every if side.search(table.heading(p))] for side in (_OLD, _NEW)]
    if all(named):
        return [max(side, key=held.__getitem__) for side in named]
    fullest = held.most_common(1)[0][0]
    # The other vintage shares the codes that did not change, even if the counts are all on one.
    coded_alike = [p for p in every if held[p] or (held[fullest] and set(labels[p]) & set(labels[fullest]))]
    if len(found := every if len(every) == 2 else coded_alike) != 2:
        raise DataError(
            f"{table.name} needs a column of old codes and one of new codes, such as {listing(known[:3])}. It has "
            f"{table.titles()}: call those two 'old' and 'new'."
        )
    return found

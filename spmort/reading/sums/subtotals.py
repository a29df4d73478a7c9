"""Finding the labels of one key whose counts are sums of other labels', from the numbers and not the names."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil

import numpy as np

from spmort.arrays import Floats, Ints
from spmort.errors import listing, warn
from spmort.reading.labels.cells import Coded, cells_of, matches
from spmort.reading.layouts.records import Records
from spmort.reading.sums.search import Search

# A sample of this many values shows a sum as well as all of them do, so that the search does not grow with the file.
_SAMPLE, _MATRIX = 300_000, 3_000_000


@dataclass(frozen=True)
class Subtotal:
    """A label that is a sum. `leaves` are the finest labels in it.

    It is `whole` if those are all that there are, and `thin` if the counts are too few to rule out chance. One of a
    `level` of labels, such as the regions, whose parts are known only jointly, has the leaves of them all.
    """

    leaves: frozenset[str]
    whole: bool
    thin: bool
    level: bool


def subtotals(
    measures: list[Records], key: str, among: list[str], candidates: list[str], suspects: list[str], *, nested: bool
) -> dict[str, Subtotal]:
    """Those of the `candidates` that are sums of other labels `among` these.

    Sums are proposed from the first of the `measures`, and tested on all. `suspects` need less evidence. Unless
    `nested`, only the total of all is looked for.
    """
    if len(among) < 3 or not candidates:
        return {}
    matrices = [matrix_of(records, key, among) for records in measures]
    orders = [np.arange(len(among)), np.argsort(among, kind="stable")]
    if (orders[0] == orders[1]).all():
        orders.pop()
    allowed, suspected = (np.array([x in chosen for x in among]) for chosen in (set(candidates), set(suspects)))
    noises = [_noise(records, key, among) for records in measures]
    search = Search(matrices, noises, allowed, suspected)
    sums = {found.total: found for found in search.run(orders, _ranks(among, search.sizes), nested=nested)}
    for row in [row for row, found in sums.items() if found.thin and len(found.parts) == 1]:
        twins = listing([among[row], among[sums.pop(row).parts[0]]])
        warn(f"{measures[0].name}: {key} {twins} have the same counts. If they are the same people, leave one out.")
    # The rows of a level share one array of parts, which is followed down once.
    known: dict[int, frozenset[str]] = {}

    def under(row: int) -> frozenset[str]:
        if row not in sums:
            return frozenset([among[row]])
        if id(parts := sums[row].parts) not in known:
            below = {id(sums[part].parts) if part in sums else -part - 1: part for part in parts.tolist()}
            known[id(parts)] = frozenset().union(*map(under, below.values()))
        return known[id(parts)]

    sizes = np.nansum(matrices[0], axis=1)
    finest = {label for row, label in enumerate(among) if sizes[row] > 0 and row not in sums}
    return {
        among[row]: Subtotal(under(row), not found.level and finest <= under(row), found.thin, found.level)
        for row, found in sums.items()
    }


def _ranks(labels: list[str], sizes: Floats) -> Ints:
    """Low for a code that starts one of equal size, as a region's does its only district's; lowest for the shortest."""
    pairs = pairwise(sorted(zip(sizes.tolist(), labels, strict=True)))
    starts = {x for (size, x), (other, y) in pairs if size == other and y.startswith(x) and " " not in y}
    return np.array([len(label) if label in starts else 1000 for label in labels])


def matrix_of(records: Records, key: str, labels: Sequence[str]) -> Floats:
    """The values (label, cell) in a sample of the other keys' cells. An absent row is 0, and an absent label NaN."""
    keyed = records.keys[key]
    found = matches(labels, keyed.labels)
    others = [column for name, column in records.keys.items() if name != key]
    rows = _sample(others, len(keyed.codes))
    cells, count = cells_of([Coded(column.codes[rows], column.labels) for column in others], len(rows))
    cells = np.unique(cells, return_inverse=True)[1] if count > 64 else cells
    width = min(int(cells.max(initial=0)) + 1, max(_MATRIX // len(keyed.labels), 16))
    flat = keyed.codes[rows].astype(np.int64) * width + cells % width
    matrix = np.bincount(flat, records.values[rows], len(keyed.labels) * width).reshape(-1, width)
    return np.where(found[:, None] >= 0, matrix[found], np.nan)


def _noise(records: Records, key: str, labels: Sequence[str]) -> Floats | None:
    """The variance that rounding adds to each value of the matrix, if the counts are rounded."""
    if records.bounds is None or records.bounds.base == 1:
        return None
    return matrix_of(replace(records, values=records.rounding_variance()), key, labels)


def _sample(others: list[Coded], count: int) -> Ints:
    """The records that have one of a few evenly spaced labels of the longest key."""
    longest = max(others, key=lambda column: len(column.labels), default=None)
    if longest is None or (step := min(ceil(count / _SAMPLE), len(longest.labels) // 4)) < 2:
        return np.arange(count)
    return np.flatnonzero(longest.where([at % step == step // 2 for at in range(len(longest.labels))]))

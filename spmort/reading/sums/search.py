"""Finding the rows of a matrix that are sums of other rows, such as regions listed among their districts.

A row is a label, such as an area, and a column is a cell of the other dimensions. Row totals, called sizes, propose a
sum, and the columns must then confirm it: with thousands of areas, many sizes add up by chance.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from math import lgamma, log

import numpy as np
from scipy.optimize import nnls

from spmort.arrays import Bools, Floats, Ints

# The evidence that a sum needs, as log odds, on top of the log of the number of sums that could have been proposed.
_BAR = 8.0
_SUSPECT_BAR = 3.0
# How far from the sum of its parts a total may be and still be proposed: it may count deaths of no known area.
_SLACK = 0.02
# Neighbouring cells are alike, so that no more than this many count as separate evidence.
_CELLS = 30
# Parts that lie anywhere are costly to look for. The search ends after this many totals in a row without them.
_PATIENCE, _PATIENCE_ONCE_NESTED = 3, 40
_MOST_SCATTERED, _MOST_COLUMNS = 4000, 400


@dataclass(frozen=True)
class Sum:
    """Row `total` is the sum of the rows `parts`, or is one of a `level` of rows that together are.

    If it is `thin`, the numbers are too few to rule out chance.
    """

    total: int
    parts: Ints
    thin: bool = False
    level: bool = False


def unit_of(values: Floats) -> float:
    """The step to which numbers were rounded, such as 1, 0.5 or 10.

    >>> unit_of(np.array([30, 120.0])), unit_of(np.array([3, 1.5, np.nan]))
    (30.0, 1.5)
    """
    scaled = values[np.isfinite(values) & (values != 0)][:10_000] * 10_000
    if not scaled.size or abs(scaled).max() > 2**52:
        return 1.0
    if abs(scaled - scaled.round()).max() > 1e-3:
        return float(abs(scaled).mean()) * 1e-11
    return max(int(np.gcd.reduce(scaled.round().astype(np.int64))), 1) / 10_000


def evidence(total: Floats, parts: Floats, unit: float, unlike: Floats | None = None) -> float:
    """The log odds, roughly, that `total` (cell) is the sum of `parts` (part, cell) and not near it by chance.

    In each cell, the miss is set against how far rows of this kind differ in shape: by default, how far the
    largest part is from its share of the total, or else how far the total is from its share of `unlike`. Rows
    that all have one shape give no evidence, since any of them of the right sizes would add up.
    """
    summed = parts.sum(axis=0)
    used = np.isfinite(total + summed) & ((total > 0) | (summed > 0))
    total, summed, parts = total[used], summed[used], parts[:, used]
    if not total.sum() > 0:
        return 0.0
    one, other = (parts[parts.sum(axis=1).argmax()], total) if unlike is None else (total, unlike[used])
    spread = abs(one - other * one.sum() / other.sum())
    in_a_cell = np.log((spread + unit / 2) / (3 * abs(total - summed) + unit / 2)).mean()
    shape = in_a_cell * min(len(total) - 1, _CELLS + 2 * len(parts))
    level = log((summed.sum() / len(parts) + unit / 2) / (3 * abs(total.sum() - summed.sum()) + unit / 2))
    return float(shape + level if len(total) == 1 or shape > 1 else shape)


def evidence_if_rounded(total: Floats, summed: Floats, noise: Floats) -> float:
    """The log odds that rounded counts differ by their rounding alone, of variance `noise`, and not as separate counts.

    Separate counts would differ by Poisson noise too. Only cells in which that is much the greater can tell.
    """
    used = (total + summed >= 3 * noise) & (noise > 0)
    squares, near = (total - summed)[used] ** 2, noise[used]
    far = near + (total + summed)[used]
    return float(np.sum(np.log(far / near) - squares / near + squares / far) / 2)


class Search:
    """A search for the rows among the `candidates` that are sums of other rows.

    The first of the `matrices` (row, cell) proposes sums, and all of them test those. A matrix of rounded counts has
    the variances of that rounding in `noises`. `suspects` are rows whose labels already suggest a total, and need
    less evidence. `found` has the sums so far, and `left` the rows that are not among their totals.
    """

    def __init__(self, matrices: list[Floats], noises: list[Floats | None], candidates: Bools, suspects: Bools) -> None:
        self.matrices, self.noises, self.candidates, self.suspects = matrices, noises, candidates, suspects
        self.units = [unit_of(matrix) for matrix in matrices]
        known = _known_columns(matrices[0])
        self.sizes = np.nansum(matrices[0][:, known], axis=1)
        self.left = self.sizes > 0
        self.variances = np.zeros(len(self.sizes)) if noises[0] is None else np.nansum(noises[0][:, known], axis=1)
        # A few well-filled cells of each matrix, by which runs of rows are compared.
        # Hidden or rounded counts would decide at random between a region and its own districts, which must tie.
        exact = [m for m, noise in zip(matrices, noises, strict=True) if noise is None and _has_known_columns(m)]
        self.sketch = np.hstack([_fullest(matrix[:, _known_columns(matrix)]) for matrix in exact or matrices])
        self.found: list[Sum] = []
        self.top: int | None = None

    def run(self, orders: Sequence[Ints], ranks: Ints, *, nested: bool) -> list[Sum]:
        """Find the sums. Unless `nested`, only a total of all the other rows is looked for.

        `orders` are the orders of the rows in which the parts of a sum may be consecutive. Of two equal rows, the total
        is the one with the lower of the `ranks`, or else the earlier.
        """
        if not nested:
            self.whole()
            return self.found
        twins = self.twins(np.argsort(ranks, kind="stable"))
        while self.whole() or any(map(self.adjacent, orders)) or self.level(orders) or self.apart(orders):
            pass
        # Equal rows are a region and its only district where there are other regions, and may be anything elsewhere.
        return self.found if len(self.found) > twins else [replace(found, thin=True) for found in self.found]

    def _odds(self, total: int, parts: Ints, times: int = 1) -> float:
        """The log odds, over all the matrices, that the rows `parts` sum to `times` the row `total`."""
        odds = 0.0
        for matrix, noise, unit in zip(self.matrices, self.noises, self.units, strict=True):
            term = evidence(times * matrix[total], matrix[parts], unit)
            if noise is not None:
                variance = times**2 * noise[total] + noise[parts].sum(axis=0)
                term = max(term, evidence_if_rounded(times * matrix[total], matrix[parts].sum(axis=0), variance))
            odds += term
        return odds

    def _near(self, size: Floats, summed: Floats, variance: Floats) -> Bools:
        return abs(size - summed) <= _SLACK * size + 4 * np.sqrt(variance)

    def _adds_up(self, total: int, parts: Ints, times: int = 1) -> bool:
        variance = times**2 * self.variances[total] + self.variances[parts].sum()
        return bool(self._near(times * self.sizes[total], self.sizes[parts].sum(), variance))

    def _take(self, total: int, parts: Ints, *, thin: bool = False, level: bool = False) -> bool:
        """Record a sum, and remove its total from the rows that are left. Always True."""
        self.found.append(Sum(int(total), parts, thin, level))
        self.left[total] = False
        return True

    def _tried(self, total: int, parts: Ints, log_choices: float) -> bool:
        """Record a sum if its evidence outweighs `log_choices`, the log of the ways to choose its parts."""
        proposed = len(parts) > 1 and self._adds_up(total, parts)
        return bool(proposed and self._odds(total, parts) > _BAR + log_choices and self._take(total, parts))

    def twins(self, order: Ints) -> int:
        """Record the first of each two equal rows as the total of the second, and return their number."""
        rows = order[self.left[order]]
        rows = rows[np.lexsort([np.nansum(matrix[rows], axis=1) for matrix in self.matrices])]
        overall = [np.nansum(matrix, axis=0) for matrix in self.matrices]
        pairs = np.column_stack([rows[:-1], rows[1:]])
        for matrix in self.matrices:
            first, second = matrix[pairs[:, 0]], matrix[pairs[:, 1]]
            pairs = pairs[((first == second) | np.isnan(first + second)).all(axis=1)]
        for first, second in pairs[self.candidates[pairs[:, 0]]]:
            inputs = zip(self.matrices, self.units, overall, strict=True)
            if sum(evidence(m[first], m[[second]], unit, unlike) for m, unit, unlike in inputs) > _BAR + log(len(rows)):
                self._take(first, np.array([second]))
        return len(self.found)

    def whole(self) -> bool:
        """Take the largest row if the rest add up to it, or to a few times it, as regions and their districts do."""
        rows = np.flatnonzero(self.left)
        if len(rows) < 3 or not self.candidates[top := int(rows[self.sizes[rows].argmax()])]:
            return False
        rest = rows[rows != top]
        times = round(self.sizes[rest].sum() / self.sizes[top])
        if not 1 <= times <= min(6, len(rest) / 2) or not self._adds_up(top, rest, times):
            return False
        odds = self._odds(top, rest, times)
        sure = odds > (_SUSPECT_BAR if self.suspects[top] and times == 1 else _BAR)
        if not sure and not (len(rest) > 2 and len(self.matrices) > 1 and self._exact(top, rest)):
            return False
        self.top = top if self.top is None else self.top
        return self._take(top, rest, thin=not sure)

    def _exact(self, total: int, parts: Ints) -> bool:
        """Whether a sum holds in every cell of every matrix."""
        misses = [np.nansum(abs(m[total] - m[parts].sum(axis=0))) for m in self.matrices]
        return all(miss < 0.005 * np.nansum(m[total]) for miss, m in zip(misses, self.matrices, strict=True))

    def adjacent(self, order: Ints) -> bool:
        """Take each row that is the sum of a run of those just after it, or just before."""
        before = len(self.found)
        for way in (order, order[::-1]):
            rows = way[self.left[way]]
            running = self.sizes[rows].cumsum()
            ends = _nearest(running, running + self.sizes[rows])
            noise = self.variances[rows].cumsum()
            near = self._near(self.sizes[rows], running[ends] - running, noise[ends] - noise + self.variances[rows])
            near &= ends > np.arange(len(rows)) + 1
            for at in np.flatnonzero(near & self.candidates[rows]):
                self._tried(rows[at], rows[at + 1 : ends[at] + 1], log(2 * len(rows)))
        return len(self.found) > before

    def _is_settled(self) -> bool:
        """Whether the rows that are left add up to a known total of all."""
        return self.top is not None and bool(self.sizes[self.left].sum() <= self.sizes[self.top] * (1 + 1e-4))

    def level(self, orders: Sequence[Ints]) -> bool:
        """Take a run of a few rows that together hold everyone, as all the regions do beside all their districts.

        That needs far fewer cells than it does to tell which districts are in which region.
        """
        if self._is_settled():
            return False
        # Regions that were found one by one still belong to their level.
        singly = [found for found in self.found if not found.level and found.total != self.top]
        present = self.left.copy()
        present[[found.total for found in singly]] = True
        for order, levels in product([np.argsort(-self.sizes), *orders], (2, 3, 4)):
            rows = order[present[order]]
            share = self.sizes[rows].sum() / levels, self.sketch[rows].sum(axis=0) / levels
            run = self._best_run(rows, *share, len(rows) // 3)
            rest, new = np.setdiff1d(rows, run), run[self.left[run]]
            if len(run) < 2 or not len(new) or not self.candidates[new].all() or not self._balances(run, rest, levels):
                continue
            if not any(found.total not in run and np.isin(found.parts, run).any() for found in singly):
                return all(self._take(total, rest, level=True) for total in new)
        return False

    def _balances(self, run: Ints, rest: Ints, levels: int) -> bool:
        """Whether the `rest` add up to ``levels - 1`` times the rows of `run`, beyond chance."""
        sums = [(levels - 1) * matrix[run].sum(axis=0) for matrix in self.matrices]
        if not np.nansum(abs(sums[0] - self.matrices[0][rest].sum(axis=0))) < 0.002 * np.nansum(sums[0]):
            return False
        pairs = zip(sums, self.matrices, self.units, strict=True)
        return sum(evidence(total, matrix[rest], unit) for total, matrix, unit in pairs) > _BAR + log(len(rest)) / 2

    def apart(self, orders: Sequence[Ints]) -> bool:
        """From the largest row down, take each whose parts lie elsewhere: in a run, or scattered."""
        if self._is_settled():
            return False
        before, misses = len(self.found), 0
        rows = np.flatnonzero(self.left & self.candidates)
        for total in rows[np.argsort(-self.sizes[rows], kind="stable")]:
            hit = any(self._run(total, order) for order in orders) or self._scattered(total)
            misses = 0 if hit else misses + 1
            if misses >= (_PATIENCE_ONCE_NESTED if self.found else _PATIENCE):
                break
        return len(self.found) > before

    def _smaller(self, total: int, order: Ints) -> Ints:
        return order[self.left[order] & (self.sizes[order] <= self.sizes[total]) & (order != total)]

    def _run(self, total: int, order: Ints) -> bool:
        """Look for the parts of `total` as consecutive rows in this order."""
        rows = self._smaller(total, order)
        if len(rows) < 2:
            return False
        run = self._best_run(rows, self.sizes[total], self.sketch[total], len(rows))
        return self._tried(total, run, 2 * log(len(rows)))

    def _best_run(self, rows: Ints, size: float, sketch: Floats, longest: int) -> Ints:
        """Of the runs of `rows` that come nearest to this size, the shortest that is most like this sketch."""
        running = np.r_[0, self.sizes[rows].cumsum()]
        cells = np.vstack([np.zeros_like(sketch), self.sketch[rows].cumsum(axis=0)])
        ends = _nearest(running, running + size)
        lengths = ends - np.arange(len(ends))
        misses = np.where(lengths <= longest, abs(cells[ends] - cells - sketch).sum(axis=1).round(6), np.inf)
        start = np.lexsort([lengths, misses])[0]
        return rows[start : ends[start]] if lengths[start] <= longest else rows[:0]

    def _scattered(self, total: int) -> bool:
        """Look for the parts of `total` anywhere, by non-negative least squares.

        Given cells enough, each part gets a weight of one and every other row a weight of zero.
        """
        rows = self._smaller(total, np.arange(len(self.sizes)))
        if not 2 <= len(rows) <= _MOST_SCATTERED:
            return False
        blocks = []
        for matrix in self.matrices:
            block = matrix[np.r_[total, rows]]
            block = np.nan_to_num(block[:, _known_columns(block) & (block[0] > 0)])
            block = block[:, :: 1 + block.shape[1] // _MOST_COLUMNS]
            blocks.append(block / np.sqrt(block[0]))
        cells = np.hstack(blocks)
        if cells.shape[1] < 4:
            return False
        with suppress(RuntimeError):  # too many iterations, which a true sum does not need
            parts = rows[nnls(cells[1:].T, cells[0])[0] > 0.5]
            n, k = len(rows), len(parts)
            return self._tried(total, parts, lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1))
        return False


def _known_columns(matrix: Floats) -> Bools:
    """The columns in which no row hides its value, apart from rows that hide all; failing any, every column."""
    hidden = np.isnan(matrix)
    known = np.asarray(~hidden[~hidden.all(axis=1)].any(axis=0))
    return known if np.nansum(matrix[:, known]) > 0 else np.ones_like(known)


def _has_known_columns(matrix: Floats) -> bool:
    hidden = np.isnan(matrix[:, _known_columns(matrix)])
    return not hidden[~hidden.all(axis=1)].any()


def _fullest(matrix: Floats) -> Floats:
    """The twelve columns with the largest sums."""
    return np.nan_to_num(matrix[:, np.argsort(np.nansum(matrix, axis=0))[-12:]])


def _nearest(rising: Floats, targets: Floats) -> Ints:
    """The position in `rising` that is nearest to each target."""
    above = np.searchsorted(rising, targets).clip(max=len(rising) - 1)
    below = (above - 1).clip(min=0)
    return np.where(abs(rising[above] - targets) <= abs(rising[below] - targets), above, below)

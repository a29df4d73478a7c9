"""Passes over the cells, in threads, a few areas at a time."""

from collections.abc import Callable
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from spmort.arrays import Floats
from spmort.engine import families, intervals
from spmort.engine.design import Design
from spmort.engine.loan import Loan
from spmort.observation.bounds import Bounds
from spmort.observation.censoring import CensoredCells
from spmort.observation.rough import rough_deaths
from spmort.threads import spread


class SizeSlopes(NamedTuple):
    """Derivatives by ``log(size)``: of the loss (first and second), and of the score."""

    slope: float
    curvature: float
    score: Floats


class Point(NamedTuple):
    """The loss (for Poisson counts, half the deviance) at `coef`, the score ``X'(d - mu)``, and the working weights."""

    coef: Floats
    size: float
    loss: float
    score: Floats
    weights: Loan[Floats]


class _Coarse(NamedTuple):
    """The hidden and rounded cells of a chunk of areas."""

    cells: CensoredCells
    exposure: Floats

    def means(self, eta: Floats) -> Floats:
        return self.exposure * families.rates(np.take(eta, self.cells.at))


class Likelihood:
    """The counts under a design. Only the newest working weights are kept.

    Cells that are hidden or rounded are taken out of `deaths` and `exposure`, and each pass does them afterwards.
    """

    def __init__(self, design: Design, deaths: Floats, exposure: Floats, bounds: Bounds | None = None) -> None:
        self.design, self.observed_cells = design, int(np.count_nonzero(exposure))
        self._weights, self._loan = np.empty((design.rows, *design.shape[1:])), Loan[Floats]()
        self._chunks = design.row_chunks(design.cells)
        self._coarse: dict[int, _Coarse] = {}
        self._rough = deaths, exposure
        if bounds is not None:
            self._rough = rough_deaths(deaths, exposure, bounds), exposure
            for rows in design.chunks(design.cells):
                cells = CensoredCells.of(deaths[rows], bounds.mapped(itemgetter(rows)))
                self._coarse[rows.start] = _Coarse(cells, np.take(exposure[rows], cells.at))
            deaths, exposure = bounds.as_plain(deaths, exposure)
        self.deaths, self.exposure = np.ascontiguousarray(deaths), np.ascontiguousarray(exposure)
        self._pooled = [counts.sum(axis=0, keepdims=True) for counts in self._rough]
        self._totals = design.totals * self._pooled[0], design.totals * self._pooled[1]

        def tally(rows: slice) -> tuple[float, float, Floats]:
            d, e = (values.ravel() for values in self.counts(rows))
            some = np.flatnonzero(d > 0)
            log_rate = np.log(d[some] / e[some])
            return float(d[some] @ (log_rate - 1)), float(d[some] @ (abs(log_rate) + 1)), d[some]

        perfect, magnitude, counts = zip(*spread(tally, self._chunks), strict=True)
        self._perfect = dict(zip((rows.start for rows in self._chunks), perfect, strict=True))
        values, repeats = np.unique(np.concatenate(counts), return_counts=True)
        self._distinct = values, repeats.astype(float)
        inexact = sum(own.cells.upper.sum() for own in self._coarse.values())
        self.rounding = 1e-14 * (sum(magnitude) + 5 * inexact) + 1e-12  # Changes in the loss below this are noise.

    def counts(self, rows: slice) -> tuple[Floats, Floats]:
        """Deaths and exposure in a chunk of areas, or in the totals row."""
        return self._totals if rows.start == len(self.deaths) else (self.deaths[rows], self.exposure[rows])

    def evaluate(self, coef: Floats, size: float) -> Point:
        weights = self._lend()
        losses, score = self._sweep(coef, lambda rows, eta: (self._loss(rows, eta, size, self._weights[rows]), eta))
        return Point(coef, size, float(losses.sum()) + families.constant(*self._distinct, size)[0], score, weights)

    def deviance(self, coef: Floats, size: float) -> float:
        """The deviance of the areas' cells. Only Poisson models have a totals row to leave out."""
        log_rates = self.design.view.predictor(coef[None])

        def task(rows: slice) -> float:
            eta = log_rates(rows)[:, 0]
            best = self._coarse[rows.start].cells.saturated(size).sum() if self._coarse else 0.0
            return self._loss(rows, eta, size, np.empty_like(eta)) + best

        loss = sum(spread(task, self.design.chunks(self.design.cells))) + families.constant(*self._distinct, size)[0]
        return max(0.0, 2 * (loss - families.saturated(*self._distinct, size)))

    def through_weights(self, coef: Floats, size: float, effect: Floats) -> tuple[Floats, float]:
        """The derivatives of ``sum(effect * weights)`` by the coefficients and by ``log(size)``."""

        def visit(rows: slice, eta: Floats) -> tuple[float, Floats]:
            (d, e), own = self.counts(rows), self._coarse.get(rows.start)
            theirs = own and intervals.weight_slopes(own.cells, own.means(eta), size)
            mu = e * families.rates(eta, out=eta)
            by_rate, by_size = (mu, None) if np.isinf(size) else families.weight_slopes(d, mu, size)
            total = 0.0 if by_size is None else float((by_size * effect[rows]).sum())
            if own and theirs:
                np.put(by_rate, own.cells.at, theirs[0])
                total += float(theirs[1] @ np.take(effect[rows], own.cells.at))
            return total, by_rate * effect[rows]

        by_size, by_coef = self._sweep(coef, visit)
        return by_coef, float(by_size.sum())

    def by_size(self, coef: Floats, size: float) -> SizeSlopes:
        def visit(rows: slice, eta: Floats) -> tuple[tuple[float, float], Floats]:
            d, e = self.counts(rows)
            slope, curvature, residuals = families.size_slopes(d, e * families.rates(eta), size)
            if own := self._coarse.get(rows.start):
                theirs = intervals.size_slopes(own.cells, own.means(eta), size)
                np.put(residuals, own.cells.at, theirs[2])
                return (slope + theirs[0], curvature + theirs[1]), residuals
            return (slope, curvature), residuals

        sums, score = self._sweep(coef, visit)
        slope, curvature = sums.sum(axis=0)
        return SizeSlopes(slope + families.constant(*self._distinct, size)[1], curvature, score)

    def first_guess(self) -> tuple[Loan[Floats], Floats]:
        """``W`` and ``X' W eta`` for rough log rates, the sum of an age, a year and an area effect."""
        deaths, exposure = (values[0] for values in self._pooled)
        overall = deaths.sum() / exposure.sum() if deaths.any() else 1 / exposure.sum()
        rate = (deaths.sum(axis=0) + 0.5) / (exposure.sum(axis=0) + 0.5 / overall)
        rate = rate * ((deaths.sum(axis=1) + 5) / (exposure @ rate + 5))[:, None]
        log_rate = np.log(rate) - self.design.offset

        def visit(rows: slice, _: Floats) -> tuple[float, Floats]:
            d, e = self._totals if rows.start == len(self.deaths) else (counts[rows] for counts in self._rough)
            w = np.multiply(e, rate, out=self._weights[rows])
            ratio = ((d.sum(axis=(1, 2)) + 5) / (w.sum(axis=(1, 2)) + 5))[:, None, None]
            w *= ratio
            return 0.0, w * (log_rate + np.log(ratio))

        return self._lend(), self._sweep(np.zeros(self.design.size), visit)[1]

    def _lend(self) -> Loan[Floats]:
        self._loan.recall()
        self._loan = Loan(self._weights)
        return self._loan

    def _loss(self, rows: slice, eta: Floats, size: float, weights: Floats) -> float:
        """As `families.evaluate`, for a chunk."""
        own = self._coarse.get(rows.start)
        theirs = own and intervals.evaluate(own.cells, own.means(eta), size)
        loss = families.evaluate(*self.counts(rows), eta, size, weights) + self._perfect[rows.start]
        if own and theirs:
            np.put(eta, own.cells.at, theirs[1])
            np.put(weights, own.cells.at, theirs[2])
            loss += theirs[0]
        return loss

    def _sweep(self, coef: Floats, visit: Callable[[slice, Floats], tuple[object, Floats]]) -> tuple[Floats, Floats]:
        """Visit each chunk with its log rates. Returns the visits' numbers, and ``X'`` times their arrays."""
        log_rates = self.design.view.predictor(coef[None])

        def task(rows: slice) -> tuple[object, Floats, Floats]:
            numbers, cells = visit(rows, log_rates(rows)[:, 0])
            return numbers, *self.design.contract(cells)

        numbers, totals, own = zip(*spread(task, self._chunks), strict=True)
        return np.array(numbers), self.design.assemble(np.sum(totals, axis=0), np.concatenate(own))

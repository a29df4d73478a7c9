"""The likelihood as a function of the coefficients: passes over the cells, in threads, a few areas at a time."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from spmort.arrays import Floats
from spmort.engine.design import Design, Rows
from spmort.engine.loan import Loan
from spmort.engine.precision import Values
from spmort.observation.counts import Counts
from spmort.threads import spread


class Point(NamedTuple):
    """The likelihood at the coefficients `coef` and the hyperparameters' `values`.

    The `loss` is minus its logarithm: for Poisson counts, half the deviance. The `score` is the gradient of that
    logarithm by the coefficients, and the working `weights` ``W`` are each cell's observed information.
    """

    coef: Floats
    values: Values
    loss: float
    score: Floats
    weights: Loan[Floats]


class Sensitivities(NamedTuple):
    """Derivatives of the likelihood, with an entry or a row for each of the observation model's hyperparameters.

    `loss` and `curvature` are the first and second of the loss, and `score` are those of the score. The last two are
    those of ``sum(effect * W)``: by these hyperparameters, and by the coefficients.
    """

    loss: Floats
    curvature: Floats
    score: Floats
    weights: Floats
    weights_by_coef: Floats


class Likelihood:
    """An observation model under a design. Only the newest working weights are kept.

    Changes in the loss that are smaller than `rounding` are noise.
    """

    def __init__(self, design: Design, observation: Counts) -> None:
        self.design, self.observation = design, observation
        self.hyperparameters = {each.name: each for each in observation.family.hyperparameters}
        self._weights, self._loan = np.empty(design.weights_shape), Loan[Floats]()
        self._chunks = [(rows, self.of_areas(rows)) for rows in design.chunks(design.cells)]
        if design.totals:
            totals = design.link.observing(observation.totals_row(design.totals), None)
            self._chunks.append((slice(design.shape[0], design.rows), totals))
        self.rounding = sum(spread(lambda chunk: chunk[1].prepared(), self._chunks)) + 1e-12

    def of_areas(self, rows: Rows) -> Counts:
        """The counts of some areas, as functions of their log rates."""
        return self.design.link.observing(self.observation.selected(itemgetter(rows)), rows)

    def evaluate(self, coef: Floats, values: Values) -> Point:
        def visit(rows: slice, counts: Counts, eta: Floats) -> tuple[float, list[Floats]]:
            return counts.at(values).evaluate(eta, self._weights[rows]), [eta]

        weights = self._lend()
        loss, (score,) = self._sweep(coef, visit)
        return Point(coef, values, float(loss), score, weights)

    def deviance(self, coef: Floats, values: Values) -> float:
        """The deviance of the areas' cells, without any totals row."""
        log_rates = self.design.predictor.log_rates(coef[None])

        def task(chunk: tuple[slice, Counts]) -> float:
            eta, counts = log_rates(chunk[0])[:, 0], chunk[1].at(values)
            return counts.evaluate(eta) - counts.least_loss()

        return max(0.0, 2 * sum(spread(task, self._chunks[:-1] if self.design.totals else self._chunks)))

    def sensitivities(self, coef: Floats, values: Values, effect: Floats) -> Sensitivities:
        """The derivatives that a criterion's gradient needs. `effect` is its derivative by each cell's weight."""

        def visit(rows: slice, counts: Counts, eta: Floats) -> tuple[Floats, list[Floats]]:
            return counts.at(values).derivatives(eta, effect[rows])

        (loss, curvature, weights), products = self._sweep(coef, visit)
        return Sensitivities(loss, curvature, products[1:], weights, products[0])

    def hessian_times(self, coef: Floats, values: Values, change: Floats) -> Floats:
        """The Hessian of the loss times a `change` in the coefficients, under a link that is not linear."""
        moved = self.design.changes(change[None])

        def visit(rows: slice, counts: Any, eta: Floats) -> tuple[float, list[Floats]]:
            return 0.0, [counts.at(values).hessian_times(eta, moved(rows)[:, 0])]

        return self._sweep(coef, visit)[1][0]

    def first_guess(self) -> tuple[Loan[Floats], Floats]:
        """``W`` and ``X' W eta`` for rough log rates, the sum of an age, a year and an area effect."""
        rough = self.observation.rough
        deaths, exposure = rough.sum(axis=0), self.observation.exposure.sum(axis=0)
        overall = deaths.sum() / exposure.sum() if deaths.any() else 1 / exposure.sum()
        rate = (deaths.sum(axis=0) + 0.5) / (exposure.sum(axis=0) + 0.5 / overall)
        rate = rate * ((deaths.sum(axis=1) + 5) / (exposure @ rate + 5))[:, None]

        def visit(rows: slice, counts: Counts, offset: Floats) -> tuple[float, list[Floats]]:
            died = rough[rows] if rows.start < len(rough) else counts.deaths
            return 0.0, [counts.first_step(offset, rate, died.sum(axis=(1, 2)), self._weights[rows])]

        return self._lend(), self._sweep(np.zeros(self.design.size), visit)[1][0]

    def _lend(self) -> Loan[Floats]:
        self._loan.recall()
        self._loan = Loan(self._weights)
        return self._loan

    def _sweep(
        self, coef: Floats, visit: Callable[[slice, Counts, Floats], tuple[float | Floats, list[Floats]]]
    ) -> tuple[Floats, Floats]:
        """Visit each chunk with its log rates. Returns the sum of the numbers, and ``X'`` times the arrays."""
        log_rates = self.design.predictor.log_rates(coef[None])

        def task(chunk: tuple[slice, Counts]) -> tuple[float | Floats, list[tuple[Floats, Floats]]]:
            numbers, arrays = visit(*chunk, log_rates(chunk[0])[:, 0])
            return numbers, [self.design.contract(cells) for cells in arrays]

        numbers, halves = zip(*spread(task, self._chunks), strict=True)
        return np.sum(numbers, axis=0), np.array([self.design.assemble(each) for each in zip(*halves, strict=True)])

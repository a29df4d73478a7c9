"""A solution's rates for one stratum, or for several together. The strata lie end to end along the age axis."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spmort.arrays import Floats, Ints
from spmort.engine.design import Design, Predictor, Rows
from spmort.engine.families import rates
from spmort.engine.posterior import Linearised, Posterior
from spmort.engine.solution import Solution
from spmort.threads import spread


class PooledPredictor:
    """A `Predictor` of the log of a weighted sum of several strata's rates, linearised at `coef`.

    `shares` are the weights, (area, year, stratum, age); None is 1 for each, as for causes.
    """

    def __init__(self, parts: Predictor, count: int, shares: Floats | None, coef: Floats) -> None:
        self.parts, self.count, self.shares, self.coef = parts, count, shares, coef
        self.year, self.offset, self.shape = parts.year, parts.offset, (parts.shape[0], parts.shape[1] // count)

    def select(self, years: Ints) -> "PooledPredictor":
        shares = None if self.shares is None else self.shares[:, years]
        return PooledPredictor(self.parts.select(years), self.count, shares, self.coef)

    def with_years(self, year: Floats, offset: Floats) -> "PooledPredictor":
        return PooledPredictor(self.parts.with_years(year, offset), self.count, self.shares, self.coef)

    def predictor(self, coef: Floats) -> Callable[[Rows], Floats]:
        log_rates = self.parts.predictor(coef)
        return lambda rows: np.log(self._weighted(log_rates(rows), rows).sum(axis=3))

    def contract(self, gradient: Floats, areas: Rows, ages: slice = slice(None)) -> Floats:
        chosen = np.zeros(self.shape[1])
        chosen[ages] = 1
        each = (gradient * chosen)[:, :, None] * self._fractions(areas)
        return self.parts.contract(each.reshape(*each.shape[:2], -1), areas)

    def by_age(self, areas: Rows) -> Floats:
        design = self.parts.by_age(areas)[0].reshape(self.count, self.shape[1], -1)
        return (self._fractions(areas)[:, 0].transpose(2, 0, 1) @ design.swapaxes(0, 1)).swapaxes(0, 1)

    def _weighted(self, log_rates: Floats, rows: Rows) -> Floats:
        """Each stratum's part of the rate, (areas, k, year, stratum, age)."""
        each = rates(log_rates, out=log_rates).reshape(*log_rates.shape[:3], self.count, -1)
        return each if self.shares is None else each * self.shares[rows, None]

    @cached_property
    def _fitted(self) -> Callable[[Rows], Floats]:
        return self.parts.predictor(self.coef[None])

    def _fractions(self, areas: Rows) -> Floats:
        """The derivative of the log of the sum by each stratum's log rate."""
        each = self._weighted(self._fitted(areas), areas)[:, 0]
        return each / each.sum(axis=2, keepdims=True)


@dataclass(frozen=True, eq=False)
class StratumView:
    """A `solution`, and the `view` of the rates in question. `columns` are their strata's on the age axis."""

    solution: Solution
    view: Predictor | PooledPredictor
    columns: Ints | slice

    @classmethod
    def whole(cls, solution: Solution) -> "StratumView":
        """Of a solution that has no strata."""
        return cls(solution, solution.design.view, slice(None))

    @classmethod
    def of(cls, solution: Solution, strata: Ints, ages: int, shares: Floats | None) -> "StratumView":
        """Of the `strata` at these positions, which have so many `ages` each. `shares` are as in `PooledPredictor`."""
        columns = (strata[:, None] * ages + np.arange(ages)).ravel()
        view = Predictor(solution.design.groups, solution.design.view.year, solution.offset[:, columns], columns)
        return cls(
            solution, view if len(strata) == 1 else PooledPredictor(view, len(strata), shares, solution.coef), columns
        )

    @property
    def coef(self) -> Floats:
        return self.solution.coef

    @property
    def design(self) -> Design:
        return self.solution.design

    @property
    def posterior(self) -> Posterior:
        return self.solution.posterior

    @property
    def by_stratum(self) -> Predictor:
        """The view of each of these strata's own rates, end to end along the age axis."""
        return self.view if isinstance(self.view, Predictor) else self.view.parts

    def log_rates(self, view: Predictor | PooledPredictor) -> Floats:
        """The log rates of every cell, as this `view` sees them."""
        log_rates, out = view.predictor(self.coef[None]), np.empty((self.design.shape[0], *view.shape))
        spread(lambda rows: np.copyto(out[rows], log_rates(rows)[:, 0]), self.design.chunks(self.design.cells))
        return out

    def cell_variance(self) -> Floats:
        """The variance of each log rate, (area, year, age)."""
        if isinstance(self.view, Predictor):
            return self.posterior.cell_variance()[:, :, self.columns]
        blank = np.zeros((self.design.shape[0], self.view.shape[1]))
        years = [self.view.select(np.array([year])) for year in range(self.view.shape[0])]
        return np.stack([self.posterior.variance(Linearised(blank, own.by_age, None)) for own in years], axis=1)

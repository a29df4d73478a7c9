"""The log rate of several strata together. The engine holds the strata end to end along its age axis."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from spmort.arrays import Floats, Ints
from spmort.engine.design import Predictor, Rows
from spmort.observation.link import rates


class PooledPredictor:
    """A `Predictor` of the log of a weighted sum of several strata's rates, linearised at `coef`.

    `parts` is the predictor of the `count` strata. `shares` are their weights, (area, year, stratum, age);
    None is 1 for each, as for causes.
    """

    def __init__(self, parts: Predictor, count: int, shares: Floats | None, coef: Floats) -> None:
        self.parts, self.count, self.shares, self.coef = parts, count, shares, coef
        self.year, self.offset, self.shape = parts.year, parts.offset, (parts.shape[0], parts.shape[1] // count)

    def select(self, years: Ints) -> "PooledPredictor":
        shares = None if self.shares is None else self.shares[:, years]
        return PooledPredictor(self.parts.select(years), self.count, shares, self.coef)

    def with_years(self, year: Floats, offset: Floats) -> "PooledPredictor":
        return PooledPredictor(self.parts.with_years(year, offset), self.count, self.shares, self.coef)

    def log_rates(self, coef: Floats) -> Callable[[Rows], Floats]:
        log_rates = self.parts.log_rates(coef)
        return lambda rows: np.log(self._weighted(log_rates(rows), rows).sum(axis=3))

    def contract(self, gradient: Floats, areas: Rows, periods: Floats, ages: slice = slice(None)) -> Floats:
        chosen = np.zeros(self.shape[1])
        chosen[ages] = 1
        each = (gradient * chosen)[:, :, None] * self._fractions(areas)
        return self.parts.contract(each.reshape(*each.shape[:2], -1), areas, periods)

    def by_age(self, areas: Rows) -> Floats:
        design = self.parts.by_age(areas)[0].reshape(self.count, self.shape[1], -1)
        return (self._fractions(areas)[:, 0].transpose(2, 0, 1) @ design.swapaxes(0, 1)).swapaxes(0, 1)

    def _weighted(self, log_rates: Floats, rows: Rows) -> Floats:
        """Each stratum's part of the rate, (areas, k, year, stratum, age)."""
        each = rates(log_rates, out=log_rates).reshape(*log_rates.shape[:3], self.count, -1)
        return each if self.shares is None else each * self.shares[rows, None]

    @cached_property
    def _fitted(self) -> Callable[[Rows], Floats]:
        return self.parts.log_rates(self.coef[None])

    def _fractions(self, areas: Rows) -> Floats:
        """The derivative of the log of the sum by each stratum's log rate."""
        each = self._weighted(self._fitted(areas), areas)[:, 0]
        return each / each.sum(axis=2, keepdims=True)

"""The log rate of several strata together, or of several ages. The strata lie end to end along the age axis."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from spmort.arrays import Floats, Ints
from spmort.engine.design import Predictor, Rows
from spmort.observation.age_groups import at_all_ages, shared_out
from spmort.observation.composite import NOBODY, CompositeLink
from spmort.observation.link import rates


class PooledPredictor:
    """A `Predictor` of the log of a weighted sum of several strata's rates, linearised at `coef`.

    `parts` is the predictor of the `count` strata. `shares` are their weights, (area, year, stratum, age);
    None is 1 for each, as for causes.
    """

    def __init__(self, parts: "Predictor | GroupedPredictor", count: int, shares: Floats | None, coef: Floats) -> None:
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
        design = self.parts.by_age(areas)
        design = design.reshape(len(design), self.count, self.shape[1], -1).swapaxes(1, 2)
        fractions = self._fractions(areas)[:, 0].mT
        if len(design) == 1:  # One product then serves all the areas.
            return (fractions.swapaxes(0, 1) @ design[0]).swapaxes(0, 1)
        return (fractions[:, :, None] @ design)[:, :, 0]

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


class GroupedPredictor:
    """A `Predictor` of the log rate of the group of ages that holds each cell, linearised at `coef`.

    `parts` is the predictor of the single ages, whose `people` and groups the `link` has.
    """

    def __init__(self, parts: Predictor, link: CompositeLink, coef: Floats) -> None:
        self.parts, self.link, self.coef = parts, link, coef
        self.year, self.offset, self.shape = parts.year, parts.offset, parts.shape

    def select(self, years: Ints) -> "GroupedPredictor":
        return GroupedPredictor(self.parts.select(years), self.link.part(np.asarray, years), self.coef)

    def with_years(self, year: Floats, offset: Floats) -> "GroupedPredictor":
        return GroupedPredictor(self.parts.with_years(year, offset), self.link, self.coef)

    def log_rates(self, coef: Floats) -> Callable[[Rows], Floats]:
        log_rates = self.parts.log_rates(coef)
        return lambda rows: np.log(at_all_ages(self._weighted(log_rates(rows), rows), self.link.starts))

    def contract(self, gradient: Floats, areas: Rows, periods: Floats, ages: slice = slice(None)) -> Floats:
        chosen = np.zeros(self.shape[1])
        chosen[ages] = 1
        by_age = shared_out(gradient * chosen, self._fitted(areas), self.link.starts)
        return self.parts.contract(by_age, areas, periods)

    def by_age(self, areas: Rows) -> Floats:
        starts, fitted = self.link.starts[:1], self._fitted(areas)[:, :1]
        weighted = (fitted / at_all_ages(fitted, starts))[:, None] * self.parts.by_age(areas).mT[:, :, None]
        return at_all_ages(weighted, starts)[:, :, 0].mT

    def _weighted(self, log_rates: Floats, rows: Rows) -> Floats:
        """Each age's part of its group's rate, (areas, k, year, age)."""
        people = self.link.people[rows] + NOBODY
        return rates(log_rates, out=log_rates) * (people / at_all_ages(people, self.link.starts))[:, None]

    @cached_property
    def _at_mode(self) -> Callable[[Rows], Floats]:
        return self.parts.log_rates(self.coef[None])

    def _fitted(self, areas: Rows) -> Floats:
        return self._weighted(self._at_mode(areas), areas)[:, 0]


AnyPredictor = Predictor | PooledPredictor | GroupedPredictor

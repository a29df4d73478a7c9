"""The observation model of counts that are published exactly."""

from collections.abc import Callable, Mapping
from copy import copy
from typing import Self

import numpy as np

from spmort.arrays import Floats
from spmort.observation import residuals
from spmort.observation.family import Family, Sensitivity
from spmort.observation.link import rates

#: The weight of a totals row that is to settle what no penalty does, and to add no information.
FAINT = 1e-4


class Counts:
    """Deaths and exposures (area, year, age), and the `family` that gives the one from the other.

    Methods for fitting take log rates `eta`, and those for results take the fitted deaths `mu`.
    """

    def __init__(self, family: Family, deaths: Floats, exposure: Floats) -> None:
        self.family, self.deaths, self.exposure = family, deaths, exposure
        self._normalisers: dict[Family, tuple[float, list[float]]] = {}

    def at(self, values: Mapping[str, float]) -> Self:
        """The same counts, at these values of the family's hyperparameters."""
        changed = copy(self)
        changed.family = self.family.at(values)
        return changed

    def selected(self, pick: Callable[[Floats], Floats]) -> "Counts":
        """The cells that `pick` takes from each array."""
        return Counts(self.family, pick(self.deaths), pick(self.exposure))

    def summed(self, add: Callable[[Floats], Floats]) -> "Counts":
        """The sums of cells that `add` makes from each array."""
        return self.selected(add)

    @property
    def least(self) -> Floats:
        """The fewest deaths that each cell can hold."""
        return self.deaths

    @property
    def rough(self) -> Floats:
        """A number of deaths in every cell, for starting values."""
        return self.deaths

    def totals_weight(self, wanted: float) -> float:
        """The weight that a row for the sum of all areas can have. One area is its own total, and has no such row."""
        return wanted if self.family.additive and len(self.deaths) > 1 else 0.0

    def totals_row(self, weight: float) -> "Counts":
        """The sum of all areas, as one more area whose likelihood has this `weight`."""
        return Counts(
            self.family, *(weight * cells.sum(axis=0, keepdims=True) for cells in (self.rough, self.exposure))
        )

    def prepared(self) -> float:
        """Work out what every pass over the cells needs, and return the size of the rounding error in the loss."""
        self._exact = tuple(map(np.ascontiguousarray, self._exact_counts()))
        died = np.flatnonzero(self._exact[0] > 0)
        self._died = deaths, exposure = tuple(np.take(cells, died) for cells in self._exact)
        log_rate = np.log(deaths / exposure)
        self._poisson_best = float(deaths @ (1 - log_rate))
        return 1e-14 * float(deaths @ (abs(log_rate) + 1))

    def evaluate(self, eta: Floats, information: Floats | None = None) -> float:
        """The loss, above that of a perfect Poisson fit. `eta` becomes the score, and any `information` is filled."""
        information = np.empty(eta.shape) if information is None else information
        return self.family.evaluate(*self._exact, eta, information) + self._normaliser()[0] - self._poisson_best  # type: ignore[call-arg]

    def least_loss(self) -> float:
        """The loss of the saturated model, in which each cell has its own best rate."""
        deaths, exposure = self._died
        best = self.family.evaluate(deaths, exposure, np.log(deaths / exposure), np.empty(len(deaths)))
        return best + self._normaliser()[0] - self._poisson_best

    def sensitivities(self, eta: Floats) -> tuple[Floats, list[Sensitivity]]:
        """The derivative of each cell's information by its log rate; and the derivatives by each hyperparameter."""
        deaths, exposure = self._exact
        mu = exposure * rates(eta, out=eta)
        pairs = zip(self.family.sensitivities(deaths, mu), self._normaliser()[1], strict=True)
        by_each = [each._replace(loss=each.loss + constant) for each, constant in pairs]
        return self.family.information_slope(deaths, mu, exposure), by_each

    def derivatives(self, eta: Floats, effect: Floats) -> tuple[Floats, list[Floats]]:
        """The `sensitivities`, as a criterion needs them whose derivative by each cell's information is `effect`.

        Returns the loss's two derivatives and that of ``sum(effect * information)``, (3, hyperparameters); and then the
        gradient of that sum by the log rates, followed by the derivative of the score by each hyperparameter.
        """
        slope, by_each = self.sensitivities(eta)
        numbers = [(each.loss, each.curvature, np.vdot(each.information, effect)) for each in by_each]
        return np.array(numbers).reshape(-1, 3).T, [slope * effect, *(each.score for each in by_each)]

    def first_step(self, eta: Floats, rate: Floats, died: Floats, information: Floats) -> Floats:
        """Fill `information` for a rough `rate` (year, age), scaled to the deaths of each area, which are `died`.

        Returns that information times the step from `eta` to those rates.
        """
        weights = np.multiply(self.exposure, rate, out=information)
        ratio = ((died + 5) / (weights.sum(axis=(1, 2)) + 5))[:, None, None]
        weights *= ratio
        return weights * (np.log(rate) - eta + np.log(ratio))

    def score(self, eta: Floats, information: Floats | None = None) -> Floats:
        """The derivative of each cell's log likelihood by its log rate. Any `information` is filled."""
        self.prepared()
        self.evaluate(score := np.array(eta, order="C"), information)
        return score

    def information_slope(self, eta: Floats) -> Floats:
        """The derivative of each cell's information by its log rate."""
        self.prepared()
        return self.sensitivities(np.array(eta, order="C"))[0]

    def log_likelihood(self, mu: Floats) -> Floats:
        """The log probability of what is published of each cell, with every constant."""
        return residuals.log_probability(self.deaths, mu, self.family.dispersion(mu, self.exposure))

    def extra_variance(self, mu: Floats, exposure: Floats) -> Floats:
        """Each cell's variance beyond its mean. The cells are independent, so that of a sum is the sum of these."""
        k = self.family.dispersion(mu, exposure)
        return k * mu**2 if np.any(k) else np.broadcast_to(0.0, mu.shape)

    def expected(self, mu: Floats) -> Floats:
        """The deaths, with any that are hidden at their expectation."""
        return self.deaths

    def imputed(self, mu: Floats, rng: np.random.Generator) -> Floats:
        """The deaths, with a draw for any that are censored. If the model is right they scatter as exact counts do."""
        return self.deaths

    def informative(self, mu: Floats) -> Floats:
        """The fitted deaths, each times the share of its information that any censoring leaves."""
        return mu

    def log_probability_if_hidden(self, mu: Floats) -> Floats:
        """The log probability of each hidden cell's range, and zero in the other cells."""
        return np.zeros_like(mu)

    def deviance_residuals(self, mu: Floats) -> Floats:
        """Signed square roots of each cell's deviance."""
        return residuals.deviance_residuals(self.deaths, mu, self.family.dispersion(mu, self.exposure))

    def _exact_counts(self) -> tuple[Floats, Floats]:
        return self.deaths, self.exposure

    def _normaliser(self) -> tuple[float, list[float]]:
        if self.family not in self._normalisers:
            self._normalisers[self.family] = self.family.normaliser(*self._died)
        return self._normalisers[self.family]

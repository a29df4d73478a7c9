"""The observation model of counts that are interval-censored: hidden within a range, or randomly rounded.

The score of such a cell is that of an exact count at its conditional mean. Its information is less by what the
count's conditional variance takes away (Louis 1982). ``s`` is ``1 / (1 + k mu)``, the derivative of the natural
parameter by the log rate.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from spmort.arrays import Floats
from spmort.observation import aggregation, residuals
from spmort.observation.bounds import Bounds
from spmort.observation.censoring import CensoredCells, given
from spmort.observation.counts import FAINT, Counts
from spmort.observation.family import Family, Sensitivity
from spmort.observation.link import rates
from spmort.observation.rough import rough_deaths


def observation_model(family: Family, deaths: Floats, exposure: Floats, bounds: Bounds | None) -> Counts:
    """The model of these counts, which are censored if they have `bounds`."""
    return Counts(family, deaths, exposure) if bounds is None else CensoredCounts(family, deaths, exposure, bounds)


class CensoredCounts(Counts):
    """Counts within `bounds`. Each method treats the exact cells as `Counts` does, and then the censored ones."""

    def __init__(self, family: Family, deaths: Floats, exposure: Floats, bounds: Bounds) -> None:
        super().__init__(family, deaths, exposure)
        self.bounds = bounds

    def selected(self, pick: Callable[[Floats], Floats]) -> Counts:
        return CensoredCounts(self.family, pick(self.deaths), pick(self.exposure), self.bounds.mapped(pick))

    def summed(self, add: Callable[[Floats], Floats]) -> Counts:
        bounds = aggregation.summed(self.deaths, self.exposure, self.bounds, add)
        return CensoredCounts(self.family, add(self.deaths), add(self.exposure), bounds)

    @property
    def least(self) -> Floats:
        return self.bounds.lower

    @cached_property
    def rough(self) -> Floats:
        return rough_deaths(self.deaths, self.exposure, self.bounds)

    def totals_weight(self, wanted: float) -> float:
        # The sum of hidden counts is only a guess, and must not count as data.
        return super().totals_weight(min(wanted, FAINT) if np.isnan(self.deaths).any() else wanted)

    def prepared(self) -> float:
        return super().prepared() + 5e-14 * self._cells.upper.sum()

    def evaluate(self, eta: Floats, information: Floats | None = None) -> float:
        information = np.empty(eta.shape) if information is None else information
        mu, k = self._at_censored(eta)
        (log_likelihood, mean, variance), s = self._cells.moments(mu, k), 1 / (1 + k * mu)
        loss = super().evaluate(eta, information)
        np.put(eta, self._cells.at, (mean - mu) * s)
        # The likelihood is log-concave, so the information is below zero by rounding alone.
        np.put(information, self._cells.at, np.maximum(s**2 * (mu * (1 + k * mean) - variance), 0))
        return loss - float(log_likelihood.sum())

    def least_loss(self) -> float:
        return super().least_loss() - float(self._saturated().sum())

    def sensitivities(self, eta: Floats) -> tuple[Floats, list[Sensitivity]]:
        (mu, k), at = self._at_censored(eta), self._cells.at
        y, s = self._cells.higher_moments(mu, k), 1 / (1 + k * mu)
        slope, by_each = super().sensitivities(eta)
        exact = self.family.information_slope(y.mean, mu, np.take(self.exposure, at))
        np.put(slope, at, exact + s**3 * (3 * k * mu * y.variance - y.third))
        for j, more in enumerate(self.family.censored_sensitivities(y, mu)):
            loss, curvature, score, information = by_each[j]
            np.put(score, at, more.score)
            np.put(information, at, more.information)
            by_each[j] = Sensitivity(loss + more.loss, curvature + more.curvature, score, information)
        return slope, by_each

    def log_likelihood(self, mu: Floats) -> Floats:
        (deaths, exposure), plain = self._exact_counts(), self.bounds.as_plain(self.deaths, mu)[1]
        found = residuals.log_probability(deaths, plain, self.family.dispersion(plain, exposure))
        found.flat[self._cells.at] = self._cells.moments(*self._of_censored(mu)).log_likelihood
        return found

    def expected(self, mu: Floats) -> Floats:
        return np.where(np.isnan(self.deaths), self._conditional(mu)[0], self.deaths)

    def imputed(self, mu: Floats, rng: np.random.Generator) -> Floats:
        deaths, sums, bounds = self.deaths.copy(), self.bounds.sums(), self.bounds
        deaths.flat[self._cells.at] = self._cells.draw(*self._of_censored(mu), rng)
        unseen = np.minimum((1 - bounds.exposure_fraction[sums]) * mu[sums], 1e12)
        deaths[sums] = bounds.pseudo_count[sums] + rng.poisson(unseen)
        return deaths

    def informative(self, mu: Floats) -> Floats:
        return np.maximum(mu - self._conditional(mu)[1] / (1 + self.family.dispersion(mu, self.exposure) * mu), 0)

    def log_probability_if_hidden(self, mu: Floats) -> Floats:
        found, cells = np.zeros(mu.shape), self._cells
        found.flat[cells.at] = cells.moments(*self._of_censored(mu)).log_likelihood * np.isnan(cells.published)
        return found

    def deviance_residuals(self, mu: Floats) -> Floats:
        (deaths, exposure), plain = self._exact_counts(), self.bounds.as_plain(self.deaths, mu)[1]
        found = residuals.deviance_residuals(deaths, plain, self.family.dispersion(plain, exposure))
        mu, k = self._of_censored(mu)
        log_likelihood, mean, _ = self._cells.moments(mu, k)
        found.flat[self._cells.at] = np.sign(mean - mu) * np.sqrt(2 * np.maximum(self._saturated() - log_likelihood, 0))
        return found

    @cached_property
    def _cells(self) -> CensoredCells:
        return CensoredCells.of(self.deaths, self.bounds)

    def _exact_counts(self) -> tuple[Floats, Floats]:
        return self.bounds.as_plain(self.deaths, self.exposure)

    def _at_censored(self, eta: Floats) -> tuple[Floats, float | Floats]:
        """The censored cells' means and dispersions, from the log rates of all the cells."""
        exposure = np.take(self.exposure, self._cells.at)
        mu = exposure * rates(np.take(eta, self._cells.at))
        return mu, self.family.dispersion(mu, exposure)

    def _of_censored(self, mu: Floats) -> tuple[Floats, float | Floats]:
        """The same, from the means of all the cells."""
        mu = np.take(mu, self._cells.at)
        return mu, self.family.dispersion(mu, np.take(self.exposure, self._cells.at))

    def _conditional(self, mu: Floats) -> tuple[Floats, Floats]:
        return given(self.deaths, self.bounds)(mu, self._of_censored(mu)[1])

    def _saturated(self) -> Floats:
        cells = self._cells
        return cells.saturated(self.family.dispersion(cells.lower, np.take(self.exposure, cells.at)))

"""The deaths as a fit is held against them, which may be hidden or rounded."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from spmort import demography
from spmort.arrays import Floats
from spmort.data import MortalityData
from spmort.data.container import as_strata, engine_counts
from spmort.data.strata import exposure_of_all_causes, stacked
from spmort.demography import Estimate
from spmort.demography import residuals as cellwise
from spmort.engine.families import rates
from spmort.errors import amount, noting, warn
from spmort.observation.censoring import CensoredCells, given
from spmort.results.core import Fitted, lens_of, size_of


class Cells:
    """A fit's deaths beside those that it expects, as arrays (area, year, age) that are summed over its strata.

    Only the cells of single strata are independent Poisson or negative binomial counts. So means, variances and
    hidden counts are all worked out for those, and then summed.

    Attributes
    ----------
    fitted
        The fitted deaths.
    """

    def __init__(self, fit: Fitted) -> None:
        strata, lens = as_strata(fit.data), lens_of(fit)
        self.data, self._size, self._count = fit.data, size_of(fit), len(strata)
        self._deaths, exposure, self._bounds = engine_counts(fit.data)
        self._known = None if strata.cause is None else stacked(exposure_of_all_causes(strata)) > 0
        self._mu = rates(fit.log_rate if self._count == 1 else lens.log_rates(lens.by_stratum))
        self._mu *= exposure
        self.fitted = self._summed(self._mu)

    def _summed(self, values: Floats) -> Floats:
        if self._count == 1:
            return values
        values = values if self._known is None else np.where(self._known, values, 0)
        return values.reshape(*values.shape[:2], self._count, -1).sum(axis=2)

    @cached_property
    def extra_variance(self) -> Floats:
        """The variance of the deaths beyond their mean: the sum of ``mu**2 / size``, which is zero for the Poisson."""
        if np.isinf(self._size):
            return np.broadcast_to(0.0, self.fitted.shape)
        return self._summed(self._mu**2) / self._size

    @cached_property
    def size(self) -> float | Floats:
        """The size of the negative binomial that has each sum's mean and variance."""
        if self._count == 1 or np.isinf(self._size):
            return self._size
        some = self.extra_variance > 0
        return np.divide(self.fitted**2, self.extra_variance, out=np.full(some.shape, self._size), where=some)

    @cached_property
    def expected(self) -> Floats:
        """The deaths, with each hidden count at its expectation. They are for sums over many cells."""
        if self._bounds is None:
            return self.data.deaths
        mean = given(self._deaths, self._bounds)(self._mu, self._size)[0]
        return self._summed(np.where(np.isnan(self._deaths), mean, self._deaths))

    @cached_property
    def deaths(self) -> Floats:
        """One fixed set of `imputed` deaths."""
        return self.imputed(0)

    def imputed(self, seed: int) -> Floats:
        """The deaths, with a draw for each count that is hidden or rounded, given the fit and what is published.

        If the fit is right they scatter as exact counts do, so every check of exact counts holds for them.
        """
        if (bounds := self._bounds) is None:
            return self.data.deaths
        rng, deaths, sums = np.random.default_rng([seed, *b"hidden"]), self._deaths.copy(), bounds.sums()
        cells = CensoredCells.of(deaths, bounds)
        deaths.flat[cells.at] = cells.draw(np.take(self._mu, cells.at), self._size, rng)
        deaths[sums] = bounds.pseudo_count[sums] + rng.poisson(
            np.minimum((1 - bounds.exposure_fraction[sums]) * self._mu[sums], 1e12)
        )
        return self._summed(deaths)

    @cached_property
    def informative(self) -> Floats:
        """The fitted deaths, each times the share of its count's information that hiding or rounding leaves."""
        if self._bounds is None:
            return self.fitted
        variance = given(self._deaths, self._bounds)(self._mu, self._size)[1]
        return self._summed(np.maximum(self._mu - variance / (1 + self._mu / self._size), 0))

    def deviance_residuals(self) -> Floats:
        """Signed square roots of each cell's deviance. In a sum of strata, a hidden count is at its expectation."""
        if self._count == 1:
            return deviance_residuals(self.data, self.fitted, self._size)
        return cellwise.deviance_residuals(self.expected, self.fitted, size=self.size)


def deviance_residuals(data: MortalityData, mu: Floats, size: float) -> Floats:
    """Signed square roots of each cell's deviance, under the likelihood that is fitted."""
    if data.bounds is None:
        return cellwise.deviance_residuals(data.deaths, mu, size=size)
    residuals = cellwise.deviance_residuals(*data.bounds.as_plain(data.deaths, mu), size=size)
    cells = CensoredCells.of(data.deaths, data.bounds)
    log_likelihood, mean, _ = cells.moments(own := np.take(mu, cells.at), size)
    residuals.flat[cells.at] = np.sign(mean - own) * np.sqrt(2 * np.maximum(cells.saturated(size) - log_likelihood, 0))
    return residuals


def hidden_limits(data: MortalityData) -> tuple[Floats, Floats]:
    """The deaths with each hidden count at its least, and at its most. Rounded ones are right on average, and stay."""
    if data.bounds is None:
        return data.deaths, data.deaths
    hidden = np.isnan(data.deaths)
    return np.where(hidden, data.bounds.lower, data.deaths), np.where(hidden, data.bounds.upper, data.deaths)


def direct_life_expectancy(
    data: MortalityData, total: Callable[[Floats], Floats], *, age: float, level: float = 0.95
) -> Estimate:
    """That of the raw counts, as `total` sums them.

    A table with a hidden count from `age` up has no value and no standard error. Its limits hold whatever is hidden.
    """
    deaths, exposure = total(data.deaths), total(data.exposure)

    def of(counts: Floats) -> Estimate:
        return demography.direct_life_expectancy(counts, exposure, data.ages, age=age, level=level)

    if (partial := ((total(data.population) > 1.01 * exposure) & (exposure > 0))[..., data.ages >= age]).any():
        warn(
            f"Deaths are missing for some of the people in {amount(partial.any(axis=-1).sum(), 'direct life table')}. "
            "Each is that of the rest, such as the other sex, and need not agree with the model's."
        )
    if not np.isnan(deaths).any():
        return of(deaths)
    least, most = map(total, hidden_limits(data))
    longest = of(least)
    with noting(quietly=True):
        shortest = of(most)
    if (hidden := np.isnan(deaths[..., data.ages >= age]).any(axis=-1)).any():
        warn(
            f"Hidden counts leave {amount(hidden.sum(), 'direct life table')} without a value (NaN). Their limits "
            "are the widest that those counts allow."
        )
    # Where the oldest ages may hold no deaths at all, nothing limits how long they live.
    upper = np.where(hidden & (least[..., -1] == 0), np.inf, longest.upper)
    return Estimate(
        np.where(hidden, np.nan, longest.value), np.where(hidden, np.nan, longest.se), shortest.lower, upper
    )

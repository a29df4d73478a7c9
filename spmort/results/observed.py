"""The deaths as a fit is held against them, which may be hidden or rounded."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from spmort import demography
from spmort.arrays import Floats
from spmort.data import MortalityData
from spmort.data.container import as_published, as_strata
from spmort.data.strata import exposure_of_all_causes, stacked
from spmort.demography import Estimate
from spmort.errors import DataError, amount, noting, warn
from spmort.observation import residuals
from spmort.observation.link import rates
from spmort.results.core import Fitted
from spmort.threads import spread

ENOUGH_DEATHS = 50  # For a direct life table to be worth comparing with.


class Cells:
    """A fit's deaths beside those that it expects, as arrays (area, year, age) that are summed over its strata.

    Only the cells of single strata are independent counts of the fit's family. So means, variances and
    hidden counts are all worked out for those, and then summed.

    Attributes
    ----------
    fitted
        The fitted deaths.
    observation
        The observation model of the single strata.
    """

    def __init__(self, fit: Fitted) -> None:
        fit, strata = fit.observed, as_strata(fit.data)
        self.data, self.observation, self._count = fit.data, fit.observation, len(strata)
        self._known = None if strata.cause is None else stacked(exposure_of_all_causes(strata)) > 0
        self._mu, log_rates = np.empty(self.observation.exposure.shape), fit.by_stratum.log_rates(fit.coef[None])

        def fill(rows: slice) -> None:
            mu = rates(log_rates(rows)[:, 0], out=self._mu[rows])
            mu *= self.observation.exposure[rows]

        spread(fill, fit.design.chunks(fit.design.cells))
        self.fitted = self._summed(self._mu)

    def _summed(self, values: Floats) -> Floats:
        if self._count == 1:
            return values
        values = values if self._known is None else np.where(self._known, values, 0)
        return values.reshape(*values.shape[:2], self._count, -1).sum(axis=2)

    @cached_property
    def extra_variance(self) -> Floats:
        """The variance of the deaths beyond their mean, which is zero for Poisson counts."""
        return self._summed(self.observation.extra_variance(self._mu, self.observation.exposure))

    @cached_property
    def dispersion(self) -> Floats:
        """The ``k`` for which each variance is ``fitted + k * fitted**2``."""
        extra = self.extra_variance
        return residuals.dispersion_of(self.fitted, extra) if extra.any() else extra

    @cached_property
    def expected(self) -> Floats:
        """The deaths, with each hidden count at its expectation. They are for sums over many cells."""
        return self._summed(self.observation.expected(self._mu))

    @cached_property
    def deaths(self) -> Floats:
        """One fixed set of `imputed` deaths."""
        return self.imputed(0)

    def imputed(self, seed: int) -> Floats:
        """The deaths, with a draw for each that is censored. Every check of exact counts holds for these."""
        return self._summed(self.observation.imputed(self._mu, np.random.default_rng([seed, *b"hidden"])))

    @cached_property
    def informative(self) -> Floats:
        """The fitted deaths, each times the share of its count's information that any censoring leaves."""
        return self._summed(self.observation.informative(self._mu))

    def residuals(self, kind: str, seed: int) -> Floats:
        """See `Fit.residuals`. In a sum of strata, a hidden count's deviance is that of its expectation."""
        if kind == "randomised":
            return residuals.randomised_residuals(self.imputed(seed), self.fitted, self.dispersion, seed=seed)
        if kind != "deviance":
            raise DataError(f"kind={kind!r} is not known. Choose 'deviance' or 'randomised'.")
        if self._count == 1:
            return self.observation.deviance_residuals(self._mu)
        return residuals.deviance_residuals(self.expected, self.fitted, self.dispersion)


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
    if data.age_groups is not None:
        data = as_published(data)
        warn(
            f"The direct life tables are in the deaths' own age groups, to {data.ages[-1]:g}+, and the model's in "
            "finer ones. Broad groups make the direct values too high.",
            publishable=True,
        )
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

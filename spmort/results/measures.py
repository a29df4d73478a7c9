"""Levels: rates, life expectancy, and standardised rates."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from spmort import demography
from spmort.demography import Estimate, measures
from spmort.demography.estimate import normal_interval
from spmort.engine import families
from spmort.errors import DataError, listing, warn
from spmort.results.core import Fitted, each_stratum
from spmort.results.grouping import Grouping, area_values, grouping, without_traces
from spmort.results.misfit import warn_of_few_causes, warn_of_long_lives
from spmort.results.quantities import (
    bootstrap,
    delta,
    fitted_deaths,
    linearise,
    positive,
    schedules,
    table,
    weighted_schedules,
)


class Levels(Fitted):
    """The tables of levels."""

    @each_stratum()
    def rates(self, *, years: Any = None, level: float = 0.95) -> pd.DataFrame:
        """A row for each cell: area, year, age, log_rate, its se, and the rate with its lower and upper limits."""
        rows = grouping(self.data, years=years)
        log_rate, se, lower, upper = normal_interval(
            self.log_rate[:, rows.years], self.log_rate_se[:, rows.years], level
        )
        cells = pd.MultiIndex.from_product([rows.groups, rows.periods, pd.Index(self.data.ages, name="age")])
        limits = {"rate": log_rate, "lower": lower, "upper": upper}
        columns = {"log_rate": log_rate, "se": se} | {
            name: without_traces(families.rates(v)) for name, v in limits.items()
        }
        return cells.to_frame(index=False).assign(**{name: v.ravel() for name, v in columns.items()})

    @each_stratum()
    def life_expectancy(
        self,
        age: float = 0,
        level: float = 0.95,
        *,
        by: Any = None,
        years: Any = None,
        periods: Any = None,
        method: str = "delta",
        draws: int = 1000,
        seed: int | None = None,
        ax: ArrayLike | None = None,
        closure: str = "chiang",
        standard: pd.DataFrame | None = None,
        brass_ages: tuple[float, float, float] | None = None,
    ) -> pd.DataFrame:
        """Life expectancy at `age`: columns area, year, ex, se, lower and upper.

        Parameters
        ----------
        method : {"delta", "bootstrap", "posterior"}
            The delta method needs no simulation. The parametric bootstrap takes percentiles of `draws` draws.
            Both give the life expectancy of the fitted rates. "posterior" gives the posterior mean, as MCMC would.
        ax, closure, standard, brass_ages
            As in `spmort.life_table`. Brass's standard is by default the pooled table of the fitted rates, and
            Silcocks's closure corrects for the variance of the open group's fitted rate.
        """
        rows = grouping(self.data, by, years, periods)
        options = _closure(self, rows, ax=ax, closure=closure, standard=standard, brass_ages=brass_ages)
        measure = measures.life_expectancy(self.data.ages, age=age, **options)
        if method == "delta":
            estimate = delta(self._lens, linearise(self._lens, measure, rows), level)
        elif method in ("bootstrap", "posterior"):
            estimate = bootstrap(
                self._lens, measure, rows, level, draws, self._seed(seed), posterior=method == "posterior"
            )
        else:
            raise DataError(f"method={method!r} is not known. Choose 'delta', 'bootstrap' or 'posterior'.")
        warn_of_few_causes(self)
        warn_of_long_lives(rows, age, estimate.value)
        return table(rows, "ex", estimate)

    @each_stratum()
    def life_disparity(
        self, age: float = 0, *, by: Any = None, years: Any = None, periods: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Life ``disparity``, e-dagger: the years of life expectancy that a death after `age` loses on average."""
        rows, measure = grouping(self.data, by, years, periods), measures.life_disparity(self.data.ages, age=age)
        return table(rows, "disparity", delta(self._lens, linearise(self._lens, measure, rows), level))

    @each_stratum()
    def life_table(
        self,
        *,
        by: Any = None,
        years: Any = None,
        periods: Any = None,
        ax: ArrayLike | None = None,
        closure: str = "chiang",
        standard: pd.DataFrame | None = None,
        brass_ages: tuple[float, float, float] | None = None,
    ) -> pd.DataFrame:
        """The life tables of the fitted rates: columns area, year, age, mx, qx, lx, Lx and ex."""
        rows = grouping(self.data, by, years, periods)
        options = _closure(self, rows, ax=ax, closure=closure, standard=standard, brass_ages=brass_ages)
        tables = demography.life_table_from_rates(schedules(self._lens, rows), self.data.ages, **options)
        labels = rows.frame()
        labels = labels.iloc[labels.index.repeat(len(self.data.ages))].reset_index(drop=True)
        return pd.concat([labels, tables.reset_index(drop=True).loc[:, "age":]], axis=1)

    @each_stratum()
    def death_probability(
        self, start: float, end: float, *, by: Any = None, years: Any = None, periods: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The probability ``q`` of dying between two exact ages, with an interval made on the logit scale."""
        rows = grouping(self.data, by, years, periods)
        q, se, _, _ = delta(
            self._lens,
            linearise(self._lens, measures.death_probability(self.data.ages, start, end), rows),
            level,
        )
        inside = np.clip(q, 1e-300, 1 - 1e-15)
        _, _, lower, upper = normal_interval(logit(inside), se / (inside * (1 - inside)), level)
        return table(rows, "q", Estimate(q, se, np.minimum(expit(lower), q), np.maximum(expit(upper), q)))

    @each_stratum()
    def standardised_rate(
        self,
        *,
        standard: ArrayLike | None = None,
        start: float | None = None,
        end: float | None = None,
        deciles: Any = None,
        by: Any = None,
        years: Any = None,
        periods: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The age-standardised ``rate`` per 100,000, from age `start` up to `end`.

        Parameters
        ----------
        standard
            The standard population of each age group; by default the European one of 2013.
        deciles
            Each area's class of deprivation, given like `by`. The rate is then standardised for deprivation too:
            the plain mean of the classes' rates in each group (Cairns, Kleinow and Wen).
        """
        measure = measures.standardised_rate(self.data.ages, standard=standard, start=start, end=end)
        rows = grouping(self.data, "all" if by is None and deciles is not None else by, years, periods)
        if deciles is None:
            return table(rows, "rate", positive(self._lens, linearise(self._lens, measure, rows), level))

        assert rows.codes is not None
        classes, names = pd.factorize(area_values(self.data, deciles))
        pairs, codes = np.unique(rows.codes * len(names) + classes, return_inverse=True)
        group = pairs // len(names)
        present = np.bincount(group)
        if (present < len(names)).any():
            warn(
                f"{listing(rows.groups[present < len(names)])} lack some of the {len(names)} classes, so their rates "
                "average those they have and are not fully standardised. Use fewer classes or larger groups."
            )
        within = linearise(self._lens, measure, replace(rows, groups=pd.Index(pairs), codes=codes))
        return table(rows, "rate", positive(self._lens, within.summed(1 / present[group, None], group), level))

    @each_stratum()
    def smr(self, *, by: Any = None, years: Any = None, periods: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The smoothed ``smr``: fitted deaths over those expected at the whole region's fitted rates of each year.

        The interval takes the region's rates as known.
        """
        data, rows = self.data, grouping(self.data, by, years, periods)
        # Raw rates would not do: the expected deaths are linear in them, so enough areas would give every count.
        reference = schedules(self._lens, grouping(data, np.zeros(data.shape[0])))[0] * ~data.structural_zeros
        expected = rows.total(np.einsum("ita,ta->it", rows.people, reference)[..., None])[..., 0]
        if not expected.all():
            empty = rows.frame()[expected.ravel() == 0].itertuples(index=False, name=None)
            warn(f"No deaths are expected in {listing(empty, 3)}, so the SMR is NaN there. Pool areas or years.")
        estimate = positive(self._lens, fitted_deaths(self._lens, rows), level)
        return table(rows, "smr", Estimate(*(part / np.where(expected > 0, expected, np.nan) for part in estimate)))


def _closure(fit: Fitted, rows: Grouping, **options: Any) -> dict[str, Any]:
    """The options, with what the chosen closure needs from the data."""
    data, lens = rows.data, fit._lens
    if options["closure"] == "brass" and options["standard"] is None:
        fitted = data.population * families.rates(fit.log_rate)
        options["standard"] = demography.pooled_standard(fitted, data.population, data.ages, ax=options["ax"])
    if options["closure"] == "silcocks":
        # A raw rate from D deaths has a relative variance of 1 / D. So the fitted rate is worth this many.
        oldest = np.zeros((*rows.shape, len(data.ages)))
        oldest[..., -1] = 1
        rate = weighted_schedules(lens, rows, oldest)
        options["open_deaths"] = rate.value**2 / np.maximum(lens.posterior.variance(rate), 1e-16 * rate.value**2)
    return options

"""Contrasts: between two years, an area and its region, a shock and the trend, rich and poor."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from spmort.arrays import Floats
from spmort.data.container import pooled
from spmort.demography import Estimate, measures
from spmort.demography.estimate import normal_interval
from spmort.demography.inequality import rank_line
from spmort.demography.measures import Measure
from spmort.engine.design import LOG_ZERO, Predictor
from spmort.engine.posterior import Linearised
from spmort.engine.strata import PooledPredictor, StratumView
from spmort.errors import DataError
from spmort.results.core import Fitted, each_stratum
from spmort.results.grouping import area_values, grouping
from spmort.results.misfit import warn_of_smoothed_shocks
from spmort.results.quantities import contrast_table, delta, fitted_deaths, linearise, table
from spmort.results.region import region_lens

_TREND_YEARS = 5  # The ordinary years behind the trend of a model without shock terms.


class Contrasts(Fitted):
    """The tables that compare."""

    @each_stratum()
    def change(
        self,
        first: Any,
        last: Any,
        *,
        age: float = 0,
        measure: Measure | None = None,
        by: Any = None,
        level: float = 0.95,
        rule: str = "difference",
    ) -> pd.DataFrame:
        """The ``change`` in life expectancy from year `first` to year `last`, and its ``verdict``.

        Parameters
        ----------
        first, last
            Years; or, to pool several, lists of years or spans ``(first, last)``.
        measure
            Another measure from `spmort.demography.measures`, in place of life expectancy at `age`.
        rule : {"difference", "overlap"}
            The verdict is "higher", "lower" or "not significant": by the interval of the difference or, as in
            Martin and Camarda, by whether the two intervals overlap, which is conservative.
        """
        _check_rule(rule)
        measure = chosen_measure(self, measure, age)
        spans = [grouping(self.data, by, periods={"": years}) for years in (first, last)]
        before, after = (linearise(self._lens, measure, rows) for rows in spans)
        estimate = delta(self._lens, after - before, level)
        ends = (delta(self._lens, after, level), delta(self._lens, before, level)) if rule == "overlap" else None
        found = contrast_table(spans[0], "change", estimate, measure, verdict=verdict(estimate, ends))
        return found.drop(columns="period")

    @each_stratum()
    def relative_change(
        self,
        first: Any,
        last: Any,
        *,
        age: float = 0,
        measure: Measure | None = None,
        by: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Each area's `change` less the whole region's: its ``relative_change``, and a ``verdict`` on that.

        An area can gain significantly and yet fall behind. The options are those of `change`.
        """
        measure, rows = chosen_measure(self, measure, age), grouping(self.data, by, periods={"": last})

        def change_of(groups: Any) -> Linearised:
            spans = (grouping(self.data, groups, periods={"": years}) for years in (first, last))
            before, after = (linearise(self._lens, measure, span) for span in spans)
            return after - before

        estimate = _less_whole(self._lens, change_of(by), change_of(np.zeros(self.data.shape[0])), level)
        found = contrast_table(rows, "relative_change", estimate, measure, verdict=verdict(estimate))
        return found.drop(columns="period")

    @each_stratum()
    def difference(
        self,
        *,
        age: float = 0,
        measure: Measure | None = None,
        by: Any = None,
        years: Any = None,
        periods: Any = None,
        level: float = 0.95,
        rule: str = "difference",
    ) -> pd.DataFrame:
        """Each area's ``difference`` in life expectancy from the whole region, and its ``verdict``, as in `change`.

        With ``rule="overlap"`` the region's interval is the paper's: from a separate fit of the model, without its
        spatial terms, to the sum of all areas.
        """
        _check_rule(rule)
        measure, rows = chosen_measure(self, measure, age), grouping(self.data, by, years, periods)
        own = linearise(self._lens, measure, rows)
        whole = linearise(self._lens, measure, grouping(self.data, np.zeros(self.data.shape[0]), years, periods))
        estimate, ends = _less_whole(self._lens, own, whole, level), None
        if rule == "overlap" and rows.shape[0] > 1:
            totals = pooled(self.data)
            region = region_lens(self, totals)
            overall = delta(region, linearise(region, measure, grouping(totals, None, years, periods)), level)
            ends = delta(self._lens, own, level), overall
        return contrast_table(rows, "difference", estimate, measure, verdict=verdict(estimate, ends))

    @each_stratum()
    def shock_effect(self, *, age: float = 0, by: Any = None, years: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Each shock year against the smooth trend: its ``effect`` on life expectancy, and its ``excess_deaths``.

        The trend is the model without its shock terms. For other `years`, it is the straight line through the log
        rates of the five nearest ordinary years; a warning says if the model has smoothed such a year away.
        """
        rows, measure = grouping(self.data, by, shock_years(self, years)), chosen_measure(self, None, age)
        trend = trend_view(self, self._lens, rows.periods)
        effect = delta(
            self._lens,
            linearise(self._lens, measure, rows) - linearise(self._lens, measure, rows, trend),
            level,
        )
        excess = delta(self._lens, fitted_deaths(self._lens, rows) - fitted_deaths(self._lens, rows, trend), level)
        names = ("excess_deaths", "excess_se", "excess_lower", "excess_upper")
        return table(rows, "effect", effect, verdict=verdict(effect), **dict(zip(names, excess, strict=True)))

    @each_stratum()
    def inequality(
        self,
        rank: Any,
        *,
        age: float = 0,
        measure: Measure | None = None,
        years: Any = None,
        periods: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The slope (``sii``) and relative (``rii``) indices of inequality in life expectancy, a row for each year.

        They compare the highest `rank` with the lowest, on a line weighted by population. `rank` is a score for each
        area, given like `by`; areas with one score, such as a decile, are pooled.
        """
        scores = area_values(self.data, rank)
        if isinstance(scores.dtype, pd.CategoricalDtype) and scores.dtype.ordered:
            scores = scores.cat.codes
        if not pd.api.types.is_numeric_dtype(scores):
            raise DataError(f"{scores.name!r} is not numeric, so it has no order. Give a score or a decile.")
        rows = grouping(self.data, None if scores.is_unique else scores, years, periods)
        order = scores if scores.is_unique else rows.groups
        quantity = linearise(self._lens, chosen_measure(self, measure, age), rows)
        people = rows.total(rows.people).sum(axis=2)
        people[:, ~people.any(axis=0)] = people.sum(axis=1, keepdims=True)
        lines = [rank_line(column, rank=order) for column in people.T]
        log_ratio, gradient = zip(
            *map(lambda line, v: line.log_ratio_gradient(v), lines, quantity.value.T), strict=True
        )
        one = np.zeros(rows.shape[0], dtype=np.intp)
        sii = delta(self._lens, quantity.summed(np.array([line.slope_weights for line in lines]).T, one), level)
        log_se = delta(self._lens, quantity.summed(np.nan_to_num(gradient).T, one), level).se
        value, se, lower, upper = normal_interval(np.array(log_ratio), log_se[0], level)
        rii = np.exp(value), np.exp(value) * se, np.exp(lower), np.exp(upper)
        names = [f"{index}{part}" for index in ("sii", "rii") for part in ("", "_se", "_lower", "_upper")]
        return pd.DataFrame(dict(zip(names, map(np.ravel, (*sii, *rii)), strict=True)), rows.periods).reset_index()


def chosen_measure(fit: Fitted, measure: Measure | None, age: float) -> Measure:
    """The measure that the options `measure` and `age` ask for."""
    if measure is None:
        return measures.life_expectancy(fit.data.ages, age=age)
    if not isinstance(measure, Measure) or not np.array_equal(measure.ages, fit.data.ages):
        raise DataError("measure must come from spmort.demography.measures, built on fit.data.ages.")
    if measure.open_deaths is not None or age != 0:
        raise DataError("measure cannot be combined with age=, nor use Silcocks's closure. Leave those out.")
    return measure


def _less_whole(lens: StratumView, own: Linearised, whole: Linearised, level: float) -> Estimate:
    """Each group's quantity less that of the whole region, which it is part of."""
    if len(own.value) == 1:  # The whole region differs from itself by rounding alone.
        return normal_interval(np.zeros_like(own.value), np.zeros_like(own.value), level)
    posterior = lens.posterior
    variance = posterior.variance(own) + posterior.variance(whole) - 2 * posterior.covariance(own, whole)
    return normal_interval(own.value - whole.value, np.sqrt(np.maximum(variance, 0)), level)


def shock_years(fit: Fitted, years: Any) -> Any:
    """These `years`, or by default the model's shocks."""
    if years is None and not fit.shocks:
        raise DataError("The model has no shock years. Fit it with shocks=[...], or name the years here: years=[...].")
    return fit.shocks if years is None else years


def trend_view(fit: Fitted, lens: StratumView, shocks: Iterable[int]) -> Predictor | PooledPredictor:
    """The model's view with these years put back on the trend."""
    view, years = lens.view, fit.data.years
    year, zeros = view.year.copy(), view.offset < LOG_ZERO / 2
    offset = view.offset - LOG_ZERO * zeros
    ordinary = np.flatnonzero(~np.isin(years, [*shocks, *fit.shocks]))
    jumps = lens.design.shock_mask(np.isin(years, fit.shocks))
    asked, held = np.isin(years, list(shocks)), view.year[:, jumps].any(axis=1)
    year[:, jumps] = 0
    warn_of_smoothed_shocks(fit, asked & ~held)
    for t in np.flatnonzero(asked & ~held):
        if not len(ordinary):
            raise DataError("No ordinary year is left to give a trend. Name fewer years.")
        near = ordinary[np.argsort(abs(years[ordinary] - years[t]), kind="stable")[:_TREND_YEARS]]
        weights = np.linalg.pinv(np.vander(years[near] - years[t], min(2, len(near)), increasing=True))[0]
        year[t], offset[t] = weights @ year[near], weights @ offset[near]
    # A cause that came with the shock is no part of the trend.
    for t in np.flatnonzero(asked) if len(ordinary) else ():
        zeros[t] = zeros[ordinary[abs(years[ordinary] - years[t]).argmin()]]
    return view.with_years(year, offset + LOG_ZERO * zeros)


def _check_rule(rule: str) -> None:
    if rule not in ("difference", "overlap"):
        raise DataError(f"rule={rule!r} is not known. Choose 'difference' or 'overlap'.")


def verdict(estimate: Estimate, ends: tuple[Estimate, Estimate] | None = None) -> Floats:
    """Says "higher", "lower" or "not significant": by the estimate's interval, or by those of its `ends`."""
    lower, upper = estimate[2:] if ends is None else (ends[0].lower - ends[1].upper, ends[0].upper - ends[1].lower)
    return np.select([lower > 0, upper < 0], ["higher", "lower"], "not significant")

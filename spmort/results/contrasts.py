"""Contrasts: between two years, two strata, an area and its region, a shock and the trend, rich and poor."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from spmort.arrays import Bools, Floats
from spmort.data import MortalityData
from spmort.data.strata import members
from spmort.demography import Estimate, measures
from spmort.demography.estimate import normal_interval
from spmort.demography.inequality import rank_line
from spmort.demography.measures import Measure
from spmort.engine.design import LOG_ZERO
from spmort.engine.pooling import AnyPredictor
from spmort.engine.posterior import Linearised
from spmort.errors import DataError
from spmort.results.core import Fitted
from spmort.results.grouping import Grouping, area_values, grouping
from spmort.results.inference.joint import jointly
from spmort.results.quantities import delta, fitted_deaths, linearise, table
from spmort.results.region import region_fit

_TREND_YEARS = 5  # The ordinary years behind the trend of a model without shock terms.

#: From the options `by`, `years` and `periods` of a table to a quantity for each of its rows.
Quantity = Callable[..., Linearised]


def level_of(fit: Fitted, measure: Measure) -> Quantity:
    """The measure itself."""
    return lambda *rows, **named: linearise(fit, measure, grouping(fit.data, *rows, **named))


def gap_of(fit: Fitted, measure: Measure, pair: Mapping[str, Any]) -> Quantity:
    """The measure in the first of a `pair` of strata, less that in the second."""
    first, second = (level_of(side, measure) for side in sides(fit, pair))
    return lambda *rows, **named: first(*rows, **named) - second(*rows, **named)


def ends(quantity: Quantity, by: Any, first: Any, last: Any) -> tuple[Linearised, Linearised]:
    """The quantity in the `last` year or span, and in the `first`."""
    before, after = (quantity(by, periods={"": years}) for years in (first, last))
    return after, before


def change(
    fit: Fitted, quantity: Quantity, by: Any, span: tuple[Any, Any], level: float, rule: str, over: Any = None
) -> tuple[Estimate, Floats]:
    """The change in a quantity over a `span` (first, last), and the verdict on it."""
    _check_rule(rule, over)
    after, before = ends(quantity, by, *span)
    estimate = jointly(fit, delta(fit, after - before, level), over, level, [(1, after - before)], ("area",))
    return estimate, verdict(
        estimate, (delta(fit, after, level), delta(fit, before, level)) if rule == "overlap" else None
    )


def relative_change(
    fit: Fitted, measure: Measure, by: Any, span: tuple[Any, Any], level: float, over: Any = None
) -> tuple[Estimate, Floats]:
    """Each group's change, less that of the whole region; and the verdict on it."""
    pairs = (ends(level_of(fit, measure), groups, *span) for groups in (by, np.zeros(fit.data.shape[0])))
    part, whole = (after - before for after, before in pairs)
    estimate = jointly(fit, _less_whole(fit, part, whole, level), over, level, [(1, part), (-1, whole)], ("area",))
    return estimate, verdict(estimate)


def difference(
    fit: Fitted, measure: Measure, by: Any, when: dict[str, Any], level: float, rule: str, over: Any = None
) -> tuple[Estimate, Floats]:
    """Each group's measure less the whole region's, and the verdict on it. `when` has the years or the periods."""
    _check_rule(rule, over)
    part, whole = (level_of(fit, measure)(groups, **when) for groups in (by, np.zeros(fit.data.shape[0])))
    estimate, apart = jointly(fit, _less_whole(fit, part, whole, level), over, level, [(1, part), (-1, whole)]), None
    if rule == "overlap" and len(part.value) > 1:
        region = region_fit(fit)
        apart = delta(fit, part, level), delta(region, level_of(region, measure)(**when), level)
    return estimate, verdict(estimate, apart)


def contrast_table(rows: Grouping, name: str, measure: Measure, estimate: Estimate, verdicts: Floats) -> pd.DataFrame:
    """The table of a contrast in a `measure`. Its ``attrs`` say which sign is the worse, for figures."""
    found = table(rows, name, estimate, verdict=verdicts)
    found.attrs["worse"] = measure.worse
    return found


def shock_effect(fit: Fitted, measure: Measure, rows: Grouping, level: float) -> pd.DataFrame:
    """The measure and the fitted deaths of each row, less what the trend alone gives."""
    trend = trend_predictor(fit, rows.periods)
    effect = delta(fit, linearise(fit, measure, rows) - linearise(fit, measure, rows, trend), level)
    excess = delta(fit, fitted_deaths(fit, rows) - fitted_deaths(fit, rows, trend), level)
    names = ("excess_deaths", "excess_se", "excess_lower", "excess_upper")
    return table(rows, "effect", effect, verdict=verdict(effect), **dict(zip(names, excess, strict=True)))


def inequality(fit: Fitted, measure: Measure, rank: Any, when: dict[str, Any], level: float) -> pd.DataFrame:
    """The slope and relative indices of inequality over each area's `rank`. `when` has the years or the periods."""
    scores = area_values(fit.data, rank)
    if isinstance(scores.dtype, pd.CategoricalDtype) and scores.dtype.ordered:
        scores = scores.cat.codes
    if not pd.api.types.is_numeric_dtype(scores):
        raise DataError(f"{scores.name!r} is not numeric, so it has no order. Give a score or a decile.")
    rows = grouping(fit.data, None if scores.is_unique else scores, **when)
    order = scores if scores.is_unique else rows.groups
    quantity = linearise(fit, measure, rows)
    people = rows.total(rows.people).sum(axis=2)
    people[:, ~people.any(axis=0)] = people.sum(axis=1, keepdims=True)
    lines = [rank_line(column, rank=order) for column in people.T]
    log_ratio, gradient = zip(*map(lambda line, v: line.log_ratio_gradient(v), lines, quantity.value.T), strict=True)
    one = np.zeros(rows.shape[0], dtype=np.intp)
    sii = delta(fit, quantity.summed(np.array([line.slope_weights for line in lines]).T, one), level)
    log_se = delta(fit, quantity.summed(np.nan_to_num(gradient).T, one), level).se
    value, se, lower, upper = normal_interval(np.array(log_ratio), log_se[0], level)
    rii = np.exp(value), np.exp(value) * se, np.exp(lower), np.exp(upper)
    names = [f"{index}{part}" for index in ("sii", "rii") for part in ("", "_se", "_lower", "_upper")]
    return pd.DataFrame(dict(zip(names, map(np.ravel, (*sii, *rii)), strict=True)), rows.periods).reset_index()


def chosen_measure(data: MortalityData, measure: Measure | None, age: float) -> Measure:
    """The measure that the options `measure` and `age` ask for."""
    if measure is None and data.expected:
        if len(data.ages) > 1 or age != 0:
            raise DataError("These are expected counts by age. Give a measure, or use relative_risk().")
        return measures.single_rate(data.ages)
    if measure is None:
        return measures.life_expectancy(data.ages, age=age)
    if not isinstance(measure, Measure) or not np.array_equal(measure.ages, data.ages):
        raise DataError("measure must come from spmort.demography.measures, built on fit.data.ages.")
    if measure.open_deaths is not None or age != 0:
        raise DataError("measure cannot be combined with age=, nor use Silcocks's closure. Leave those out.")
    return measure


def _less_whole(fit: Fitted, part: Linearised, whole: Linearised, level: float) -> Estimate:
    """Each group's quantity less that of the whole region, which it is part of."""
    if len(part.value) == 1:  # The whole region differs from itself by rounding alone.
        return normal_interval(np.zeros_like(part.value), np.zeros_like(part.value), level)
    posterior = fit.posterior
    variance = posterior.variance(part) + posterior.variance(whole) - 2 * posterior.covariance(part, whole)
    return normal_interval(part.value - whole.value, np.sqrt(np.maximum(variance, 0)), level)


def shock_years(fit: Fitted, years: Any) -> Any:
    """These `years`, or by default the model's shocks."""
    if years is None and not fit.shocks:
        raise DataError("The model has no shock years. Fit it with shocks=[...], or name the years here: years=[...].")
    return fit.shocks if years is None else years


def sides(fit: Fitted, pair: Mapping[str, Any]) -> tuple[Fitted, Fitted]:
    """The two strata in options such as ``sex=("female", "male")``."""
    labels: Any = next(iter(pair.values()), None)
    if len(pair) != 1 or not isinstance(labels, tuple | list) or len(labels) != 2:
        raise DataError(f"{dict(pair)} is not two strata. Name one kind and two labels, as in sex=('female', 'male').")
    first, second = (members(fit.data.strata, dict.fromkeys(pair, label)) for label in labels)
    return fit._narrowed(first), fit._narrowed(second)


def without_shock_terms(fit: Fitted, years: Iterable[int]) -> Bools:
    """Which of the data's years are among these `years`, and have no shock term in the model."""
    jumps = fit.design.shock_mask(np.isin(fit.data.years, fit.shocks))
    return np.isin(fit.data.years, list(years)) & ~fit.predictor.year[:, jumps].any(axis=1)


def trend_predictor(fit: Fitted, shocks: Iterable[int]) -> AnyPredictor:
    """The fit's predictor with these years put back on the trend."""
    predictor, years = fit.predictor, fit.data.years
    year, zeros = predictor.year * ~fit.design.shock_mask(np.isin(years, fit.shocks)), predictor.offset < LOG_ZERO / 2
    offset, ordinary = predictor.offset - LOG_ZERO * zeros, np.flatnonzero(~np.isin(years, [*shocks, *fit.shocks]))
    for t in np.flatnonzero(without_shock_terms(fit, shocks)):
        if not len(ordinary):
            raise DataError("No ordinary year is left to give a trend. Name fewer years.")
        near = ordinary[np.argsort(abs(years[ordinary] - years[t]), kind="stable")[:_TREND_YEARS]]
        weights = np.linalg.pinv(np.vander(years[near] - years[t], min(2, len(near)), increasing=True))[0]
        year[t], offset[..., t, :] = weights @ year[near], weights @ offset[..., near, :]
    # A cause that came with the shock is no part of the trend.
    for t in np.flatnonzero(np.isin(years, list(shocks))) if len(ordinary) else ():
        zeros[..., t, :] = zeros[..., ordinary[abs(years[ordinary] - years[t]).argmin()], :]
    return predictor.with_years(year, offset + LOG_ZERO * zeros)


def _check_rule(rule: str, over: Any) -> None:
    if rule == "overlap" and over is not None:
        raise DataError("rule='overlap' compares single intervals, so it cannot be simultaneous. Leave out one.")
    if rule not in ("difference", "overlap"):
        raise DataError(f"rule={rule!r} is not known. Choose 'difference' or 'overlap'.")


def verdict(estimate: Estimate, apart: tuple[Estimate, Estimate] | None = None) -> Floats:
    """The words "higher", "lower" or "not significant".

    They follow the estimate's interval; or, given two things `apart`, whether their intervals overlap.
    """
    lower, upper = estimate[2:] if apart is None else (apart[0].lower - apart[1].upper, apart[0].upper - apart[1].lower)
    return np.select([lower > 0, upper < 0], ["higher", "lower"], "not significant")

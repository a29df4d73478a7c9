"""From coefficients to a measure of each row's schedule: with its gradient, or for many draws.

A group's schedule is the mean of its cells' rates, weighted by exposure.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from spmort.arrays import Floats, Ints
from spmort.demography import Estimate
from spmort.demography.estimate import normal_interval, tail
from spmort.demography.measures import Measure
from spmort.engine.design import Rows
from spmort.engine.pooling import AnyPredictor
from spmort.engine.posterior import Linearised
from spmort.engine.reuse import reused
from spmort.errors import DataError
from spmort.observation.link import rates
from spmort.progress import progress_bar
from spmort.results.core import Fitted
from spmort.results.grouping import Grouping
from spmort.threads import pieces, spread

HELD = 2**24  # Bootstrap values held at once.
_WAVE = 16  # Chunks of areas between two sums over groups.


@reused
def linearise(fit: Fitted, measure: Measure, rows: Grouping, predictor: AnyPredictor | None = None) -> Linearised:
    """The measure of each group and period."""
    predictor = (predictor or fit.predictor).select(rows.years)
    log_rates = predictor.log_rates(fit.coef[None])
    if not rows.pools:

        def by_area(areas: Ints) -> Floats:
            eta = log_rates(areas)
            return predictor.contract(_for(measure, areas).gradient(rates(eta, out=eta))[1][:, 0], areas, rows.spans)

        return Linearised(_values(fit, measure, rows, log_rates, 1)[:, 0], by_area, None)

    pooled = _sums(fit, rows, log_rates, rows.weights, 1)
    value, slope = _for(measure, slice(None)).gradient(pooled)
    by_rate = (slope / pooled)[:, 0]

    def gradient(areas: Ints) -> Floats:
        cells = rows.weights(areas) * rates(log_rates(areas)[:, 0])
        cells *= rows.for_cells(by_rate, areas)
        return predictor.contract(cells, areas, rows.spans)

    return Linearised(value[:, 0], gradient, rows.codes)


def fitted_deaths(fit: Fitted, rows: Grouping, predictor: AnyPredictor | None = None) -> Linearised:
    """The deaths that the model expects in each group and period."""
    return weighted_sum(fit, rows, rows.exposure, predictor)


def weighted_schedules(fit: Fitted, rows: Grouping, weights: Floats) -> Linearised:
    """The sum over ages of `schedules` times `weights`, which has their shape."""
    return weighted_sum(fit, rows, lambda i: rows.weights(i) * rows.for_cells(weights, i))


def weighted_sum(
    fit: Fitted,
    rows: Grouping,
    weights: Callable[[Rows], Floats],
    predictor: AnyPredictor | None = None,
) -> Linearised:
    """The sum of the rates times the `weights` of some areas' cells, in each group and period."""
    predictor = (predictor or fit.predictor).select(rows.years)
    log_rates = predictor.log_rates(fit.coef[None])

    def gradient(areas: Ints) -> Floats:
        return predictor.contract(weights(areas) * rates(log_rates(areas)[:, 0]), areas, rows.spans)

    return Linearised(
        _sums(fit, rows, log_rates, weights, 1, predictor.shape[1])[:, 0].sum(axis=2), gradient, rows.codes
    )


def schedules(fit: Fitted, rows: Grouping) -> Floats:
    """The fitted rates, (group, period, age)."""
    return drawn_schedules(fit, rows)(fit.coef[None])[:, 0]


def drawn_schedules(fit: Fitted, rows: Grouping) -> Callable[[Floats], Floats]:
    """A function from `k` coefficient vectors to their rates, (group, k, period, age)."""
    predictor = fit.predictor.select(rows.years)
    return lambda coef: _sums(fit, rows, predictor.log_rates(coef), rows.weights, len(coef))


def delta(fit: Fitted, quantity: Linearised, level: float) -> Estimate:
    """The quantity with its standard error and a symmetric interval."""
    return normal_interval(quantity.value, np.sqrt(fit.posterior.variance(quantity)), level)


def positive(fit: Fitted, quantity: Linearised, level: float) -> Estimate:
    """As `delta`, with an interval that is symmetric on the log scale."""
    value, se, _, upper = delta(fit, quantity, level)
    factor = rates((upper - value) / np.where(value > 0, value, 1))
    return Estimate(value, se, value / factor, value * factor)


def table(rows: Grouping, name: str, estimate: Estimate, **more: Any) -> pd.DataFrame:
    """The usual columns: the labels, the value under its `name`, se, lower and upper."""
    return rows.frame(**dict(zip((name, "se", "lower", "upper"), estimate, strict=True)), **more)


def log_schedule(fit: Fitted, weights: Floats, year: int) -> Linearised:
    """The log of the mean rate at each age in the year at this position. `weights` are (area, age), and sum to 1."""
    predictor = fit.predictor.select(np.array([year]))
    parts = weights * rates(predictor.log_rates(fit.coef[None])(slice(len(weights)))[:, 0, 0])
    total = parts.sum(axis=0)
    shares = parts / total
    return Linearised(
        np.log(total)[None], lambda i: shares[i, :, None] * predictor.by_age(i), np.zeros(len(weights), np.intp)
    )


def bootstrap(
    fit: Fitted,
    measure: Measure,
    rows: Grouping,
    level: float,
    draws: int,
    seed: int,
    *,
    posterior: bool = False,
) -> Estimate:
    """Percentile intervals from coefficients drawn about the fit, as Martin and Camarda make them.

    If `posterior`, they are drawn about the posterior mean, and the estimate is the mean of the draws.
    """
    limits, out = [tail(level), 1 - tail(level)], np.empty((4, *rows.shape))
    for block, values in drawn_values(fit, measure, rows, draws, seed, about_mean=posterior):
        out[:2, :, block] = values.mean(axis=2), values.std(axis=2, ddof=1)
        out[2:, :, block] = np.quantile(values, limits, axis=2, overwrite_input=True)
    return Estimate(out[0] if posterior else linearise(fit, measure, rows).value, *out[1:])


def drawn_values(
    fit: Fitted, measure: Measure, rows: Grouping, draws: int, seed: int, *, about_mean: bool
) -> Iterator[tuple[slice, Floats]]:
    """Some periods, and their measure (group, period, draw) for coefficients drawn about the mean or the mode.

    A few periods are done at a time, each from the same draws, so that memory is bounded.
    """
    check_draws(draws)
    blocks = pieces(rows.shape[1], HELD / (draws * rows.shape[0]))
    with progress_bar("Drawing", total=draws * len(blocks), unit="draw") as bar:
        for block in blocks:
            part, done = rows.part(block), 0
            predictor, values = fit.predictor.select(part.years), np.empty((*part.shape, draws))
            of_block = (
                measure if measure.open_deaths is None else replace(measure, open_deaths=measure.open_deaths[:, block])
            )
            for batch in fit.posterior.draws(draws, seed, about_mean=about_mean):
                for some in pieces(
                    len(batch), HELD / (np.prod(part.shape) * len(measure.ages)) if rows.pools else draws
                ):
                    k = some.stop - some.start
                    values[:, :, done : done + k] = _values(fit, of_block, part, predictor.log_rates(batch[some]), k).mT
                    done += k
                    bar.update(k)
            yield block, values


def check_draws(draws: int, least: int = 2) -> None:
    """Refuse a number of draws that cannot be used."""
    if not isinstance(draws, Integral) or not least <= draws <= 1_000_000:
        raise DataError(f"Cannot make {draws!r} draws. Give a whole number from {least} to 1,000,000.")


def _values(fit: Fitted, measure: Measure, rows: Grouping, log_rates: Callable[[Rows], Floats], k: int) -> Floats:
    """The measure for each of `k` coefficient vectors, (group, k, period)."""
    if rows.pools:
        return _for(measure, slice(None)).value(_sums(fit, rows, log_rates, rows.weights, k))

    def task(areas: slice) -> Floats:
        eta = log_rates(areas)
        return _for(measure, areas).value(rates(eta, out=eta))

    return np.concatenate(spread(task, fit.design.chunks(k * len(rows.years) * len(measure.ages) / 2)))


def _sums(
    fit: Fitted,
    rows: Grouping,
    log_rates: Callable[[Rows], Floats],
    weights: Callable[[Rows], Floats],
    k: int,
    ages: int = 0,
) -> Floats:
    """Weighted sums of the rates, (group, k, period, age). They have the data's number of `ages` unless it is given."""
    out = np.zeros((rows.shape[0], k, rows.shape[1], ages or rows.data.shape[2]))
    chunks = fit.design.chunks(k * len(rows.years) * out.shape[3] / 2)
    for wave in pieces(len(chunks), _WAVE):
        parts = spread(lambda areas: rows.over_years(rates(log_rates(areas)) * weights(areas)[:, None]), chunks[wave])
        for areas, part in zip(chunks[wave], parts, strict=True):
            rows.over_areas(areas, part, out)
    return out


def _for(measure: Measure, groups: Rows) -> Measure:
    """The measure for rates (group, k, period, age) of some groups: Silcocks's closure has deaths for each."""
    return measure if measure.open_deaths is None else replace(measure, open_deaths=measure.open_deaths[groups, None])

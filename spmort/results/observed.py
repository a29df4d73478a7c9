"""The deaths as a fit is held against them, which may be hidden or rounded."""

from collections.abc import Callable

import numpy as np

from spmort import demography
from spmort.arrays import Floats
from spmort.coarse.cells import CoarseCells, given
from spmort.data import MortalityData
from spmort.demography import Estimate
from spmort.demography import residuals as cellwise
from spmort.engine.families import rates
from spmort.errors import amount, noting, warn
from spmort.results.core import Fitted, size_of


def fitted_cells(fit: Fitted) -> Floats:
    """The fitted deaths, (area, year, age)."""
    fitted = rates(fit.log_rate)
    fitted *= fit.data.exposure
    return fitted


def expected_deaths(fit: Fitted) -> Floats:
    """The deaths, with each hidden count as the fit expects it. They are for sums over many cells."""
    data = fit.data
    if data.bounds is None:
        return data.deaths
    mean = given(data.deaths, data.bounds)(fitted_cells(fit), size_of(fit))[0]
    return np.where(np.isnan(data.deaths), mean, data.deaths)


def completed(fit: Fitted, fitted: Floats, seed: int = 0) -> Floats:
    """The deaths, with a draw for each count that is hidden or rounded, given the fit and what is published.

    If the fit is right they scatter as exact counts do, so every check of exact counts holds for them.
    """
    if (bounds := fit.data.bounds) is None:
        return fit.data.deaths
    rng, deaths, sums = np.random.default_rng([seed, *b"hidden"]), fit.data.deaths.copy(), bounds.sums()
    cells = CoarseCells.of(deaths, bounds)
    deaths.flat[cells.at] = cells.draw(np.take(fitted, cells.at), size_of(fit), rng)
    deaths[sums] = bounds.worth[sums] + rng.poisson(np.minimum((1 - bounds.share[sums]) * fitted[sums], 1e12))
    return deaths


def informing(fit: Fitted, fitted: Floats) -> Floats:
    """The `fitted` deaths, each times the share of its count's information that hiding or rounding leaves."""
    if (bounds := fit.data.bounds) is None:
        return fitted
    variance = given(fit.data.deaths, bounds)(fitted, size_of(fit))[1]
    return np.maximum(fitted - variance / (1 + fitted / size_of(fit)), 0)


def deviance_residuals(data: MortalityData, mu: Floats, size: float) -> Floats:
    """Signed square roots of each cell's deviance, under the likelihood that is fitted."""
    if data.bounds is None:
        return cellwise.deviance_residuals(data.deaths, mu, size=size)
    residuals = cellwise.deviance_residuals(*data.bounds.as_plain(data.deaths, mu), size=size)
    cells = CoarseCells.of(data.deaths, data.bounds)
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

"""Numbers of deaths: those predicted, and those observed beyond them."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spmort.arrays import Bools, Floats, Ints
from spmort.data import MortalityData
from spmort.data.container import as_strata, observed_years
from spmort.data.grouped import exposure_by_age
from spmort.data.strata import exposure_of_all_causes, stacked, with_projected
from spmort.demography import Estimate, inputs
from spmort.demography.estimate import tail
from spmort.engine.pooling import AnyPredictor
from spmort.errors import DataError, amount, listing, warn
from spmort.observation.link import rates
from spmort.observation.residuals import dispersion_of, quantile
from spmort.results.contrasts import verdict
from spmort.results.core import Fitted
from spmort.results.grouping import Grouping, grouping, without_traces
from spmort.results.observed import hidden_limits
from spmort.results.quantities import positive, table, weighted_sum


def predicted_deaths(fit: Fitted, rows: Grouping, ages: ArrayLike | None, level: float, chance: bool) -> pd.DataFrame:
    """Each row's deaths as they would be registered among the stated people, in bands that start at `ages`."""
    strata = as_strata(fit.data)
    people = stacked(with_projected(strata.population, strata.projected))
    return _in_bands(fit, fit.registered, rows, people, ages, level, chance)


def deaths_among(
    fit: Fitted, given: tuple[Floats, Bools, Ints | None], when: dict[str, Any], ages: Any, level: float, chance: bool
) -> pd.DataFrame:
    """The true deaths among other people, who are `given` with their areas and years. `when` says which rows."""
    people, listed, years = given
    dated = when["years"] is None and when["periods"] is None and years is not None
    if dated and years is not None and years[0] not in fit.data.years:
        raise DataError(
            f"The fit has no rates for {years[0]}, which the population is for. Say whose rates to use with `years`, "
            "or fit spmort.Forecast."
        )
    rows = grouping(fit.data, **when | ({"years": years} if dated else {}))
    if years is not None and len(years) > 1 and len(lacking := np.setdiff1d(fit.data.years[rows.years], years)):
        raise DataError(f"The population has no year {listing(lacking)}. Choose from {listing(years, 20)}.")
    found = _in_bands(fit, fit.by_stratum, rows, stacked(people[fit.positions]), ages, level, chance)
    shown = rows.groups[listed if rows.codes is None else np.unique(rows.codes[listed])]
    return found[found.iloc[:, 0].isin(shown)].reset_index(drop=True)


def _in_bands(
    fit: Fitted, predictor: AnyPredictor, rows: Grouping, people: Floats, ages: Any, level: float, chance: bool
) -> pd.DataFrame:
    each = {
        age: _predicted(fit, predictor, rows, people, band, level, chance) for age, band in _bands(fit, ages).items()
    }
    return _by_age({age: table(rows, "deaths", estimate) for age, estimate in each.items()})


def excess_deaths(
    fit: Fitted, observed: MortalityData, by: Any, years: Any, periods: Any, ages: ArrayLike | None, level: float
) -> pd.DataFrame:
    """The `observed` deaths less those that a forecast predicts of their people. See `Fit.excess_deaths`."""
    deaths, exposure, later = _aligned(fit, observed)
    rows = grouping(fit.data, by, later if years is None and periods is None else years, periods)
    if odd := sorted(set(fit.data.years[rows.years].tolist()) - set(later)):
        raise DataError(
            f"Year {listing(odd)} was not both forecast and observed. Choose from {listing(later, 20)}; for a year "
            "that was fitted, use shock_effect."
        )
    if ages is not None and observed.age_groups is not None:
        shared = observed.ages[observed.age_groups[np.isin(observed.years, later)].all(axis=0)]
        if len(inside := np.setdiff1d(inputs.lower_bounds(ages), shared)):
            raise DataError(
                f"No group of the observed deaths starts at age {inside[0]:g}. Choose {listing(shared, 30)}."
            )
    bands = {}
    for age, band in _bands(fit, ages).items():
        expected = _predicted(fit, fit.registered, rows, exposure, band, level)
        died, least, most = (rows.total(counts)[..., band > 0].sum(axis=2) for counts in deaths)
        excess = Estimate(died - expected.value, expected.se, least - expected.upper, most - expected.lower)
        ratio = np.divide(
            died, expected.value, out=np.where(died > 0, np.inf, 1.0), where=without_traces(expected.value) > 0
        )
        more = {"verdict": verdict(excess), "deaths": died, "expected": expected.value, "ratio": ratio}
        bands[age] = table(rows, "excess", excess, **more)
    found = _by_age(bands)
    if hidden := int(found["deaths"].isna().sum()):
        warn(f"Hidden counts leave {amount(hidden, 'row')} without deaths or an excess (NaN), but with their limits.")
    if (unseen := (found["expected"] == 0) & (found["deaths"] == 0)).any():
        warn(f"{amount(unseen.sum(), 'row')} would have no observed people, and so no excess: they are left out.")
    return found[~unseen].reset_index(drop=True)


def _bands(fit: Fitted, ages: ArrayLike | None) -> dict[Any, Floats]:
    """For each band, 1 at its ages and 0 at the others."""
    if ages is None:
        return {None: np.ones(len(fit.data.ages))}
    starts = [inputs.boundary(fit.data.ages, age, "ages") for age in inputs.lower_bounds(ages)]
    band = np.searchsorted(starts, np.arange(len(fit.data.ages)), side="right") - 1
    return {fit.data.ages[start]: (band == k).astype(float) for k, start in enumerate(starts)}


def _by_age(bands: dict[Any, pd.DataFrame]) -> pd.DataFrame:
    if None in bands:
        return bands[None]
    for age, band in bands.items():
        band.insert(2, "age", age)
    return pd.concat(bands.values()).sort_index(kind="stable").reset_index(drop=True)


def _predicted(
    fit: Fitted,
    predictor: AnyPredictor,
    rows: Grouping,
    people: Floats,
    ages: Floats,
    level: float,
    chance: bool = True,
) -> Estimate:
    """The deaths as a count whose variance is that of chance and that of the rates together; or else their mean.

    `people` are each stratum's, end to end along the age axis: the strata's deaths vary independently.
    """
    ages = np.resize(ages, people.shape[2])
    quantity = weighted_sum(fit, rows, lambda areas: people[areas][:, rows.years] * ages, predictor)
    if not chance:
        return positive(fit, quantity, level)
    by_cell = fit.observation.extra_variance(people * rates(fit.log_rates(predictor)), people)
    mean, extra = quantity.value, fit.posterior.variance(quantity) + rows.total(by_cell) @ ages
    lower, upper = (quantile(p, mean, dispersion_of(mean, extra)) for p in (tail(level), 1 - tail(level)))
    return Estimate(mean, np.sqrt(mean + extra), lower, upper)


def _aligned(fit: Fitted, observed: MortalityData) -> tuple[Floats, Floats, list[int]]:
    """On the fit's years: the observed deaths, their least and most; each stratum's exposure; the years forecast."""
    if not isinstance(observed, MortalityData):
        raise DataError(f"`observed` must be MortalityData, not {type(observed).__name__}. Read it with spmort.read.")
    data, alike = fit.data, as_strata(fit.whole).table.equals(as_strata(observed).table)
    if not (alike and observed.areas.index.equals(data.areas.index) and np.array_equal(observed.ages, data.ages)):
        raise DataError("`observed` differs from the fit's data in its areas, ages or strata. Read both alike.")
    if observed.sex != fit.whole.sex:
        raise DataError(f"`observed` is for sex {observed.sex!r}, and the fit is not. Read both alike.")
    observed = fit.in_view(observed)
    later = [year for year in observed_years(observed) if year > observed_years(data)[-1] and year in data.years]
    if data.projected is None or not later:
        raise DataError(
            "No observed year was forecast. Fit spmort.Forecast(until=...) to the years before the event, as "
            "data.select(years=slice(None, 2019)), and give all the data here."
        )
    exposure = stacked(exposure_by_age(as_strata(observed), exposure_of_all_causes(as_strata(observed))))
    counts, people = np.zeros((3, *data.shape)), np.zeros((*data.shape[:2], exposure.shape[2]))
    ours, theirs = np.searchsorted(data.years, later), np.searchsorted(observed.years, later)
    for on_ours, values in zip((*counts, people), (observed.deaths, *hidden_limits(observed), exposure), strict=True):
        on_ours[:, ours] = values[:, theirs]
    return counts, people, later

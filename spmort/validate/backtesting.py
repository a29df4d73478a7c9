"""Backtesting: forecasts made from earlier years, scored against the deaths that followed."""

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from spmort import DataError, Fit, Forecast, Model, MortalityData
from spmort.arrays import Floats, Ints
from spmort.data.container import observed_years, single_strata
from spmort.data.filling import by_every_age, filled
from spmort.data.strata import population_kinds
from spmort.demography import Estimate
from spmort.diagnostics.checks import unchecked
from spmort.errors import listing, noting
from spmort.models.future import extended
from spmort.models.shocks import check_shocks, within
from spmort.results.core import fitted_of, strata_of
from spmort.results.grouping import grouping
from spmort.results.observed import ENOUGH_DEATHS, direct_life_expectancy
from spmort.validate import lee_carter
from spmort.validate.thinning import check_data, log_rates, poisson_deviance
from spmort.validate.trials import Models, Trial, check_whole, named, run_trials, shocks_of

RIVAL = "Lee-Carter"
_MIN_YEARS = 5  # Ordinary years before the first origin.
_LEAST_LOG_RATE = -20  # What a rate of zero counts as, so that deaths from a new cause do not make a score infinite.


def backtest(
    models: Models, data: MortalityData, horizon: int = 5, *, origins: int | Sequence[int] = 3, executor: Any = None
) -> pd.DataFrame:
    """Fit each model to the years up to an origin, and score its forecast of those that followed.

    The rival is a Poisson Lee-Carter model of the whole region with drift, times each area's SMR of its last five
    years. The models' shock years are not scored, nor does the rival fit them.

    Parameters
    ----------
    models
        A model, a list of models, or a dict from names to models. A `Forecast` needs no ``until``.
    data
        The deaths and exposures of all years. Five years without a shock must lie at or before each origin.
    horizon
        The number of years to look ahead.
    origins
        The last years to fit; or how many of them, which are then spread over the later half of those possible.
    executor
        A `concurrent.futures` executor or a Dask client, to run the fits in parallel. By default they run in turn.

    Returns
    -------
    DataFrame
        A row for each ``model``, and for ``"Lee-Carter"``, at each ``horizon``. ``deviance`` is the mean over the
        origins, and ``ratio`` is that over the rival's: under 1 is better. ``coverage`` is the share of areas' observed
        life expectancies that lay in their 95% intervals, once these allow for the chance in a direct life table;
        where no area has 50 deaths a year, it is the whole region's. The rival has no intervals, and so has NaN.
        Hidden counts are scored as ranges, the rival fits rough values of them, and their life tables are not counted.
        Then the numbers of ``origins`` that finished and that ``converged``, and the first ``error``.

    References
    ----------
    Brouhns, Denuit and Vermunt (2002). A Poisson log-bilinear regression approach to the construction of projected
    lifetables. *Insurance: Mathematics and Economics* 31, 373-393.

    Examples
    --------
    >>> import spmort
    >>> data = spmort.simulate(2, range(2010, 2020), [0, 45, 65, 85], people=50_000).data
    >>> table = backtest({"forecast": spmort.Forecast()}, data, horizon=1, origins=[2018])
    >>> table["ratio"].round(1).to_dict()
    {('forecast', 1): 0.6, ('Lee-Carter', 1): 1.0}
    """
    check_data(data, "data")
    check_whole("horizon", horizon, least=1)
    rivals: dict[str, Model | None] = dict(named(models))
    if RIVAL in rivals:
        raise DataError(f"The name {RIVAL!r} is kept for the rival that all are compared with. Choose another.")
    shocks = shocks_of(rivals.values())
    check_shocks(shocks, data.years)
    chosen = _origins([year for year in observed_years(data) if year not in shocks], horizon, origins)
    rivals[RIVAL] = None
    task, names = partial(_trial, rivals, data, horizon, shocks), list(rivals)
    trials, status = run_trials(task, names, chosen, executor, "Backtesting", "origins")
    rows = pd.concat(trials["scores"].to_dict(), names=["model", "origin"])
    rows["rival"] = rows.xs(RIVAL)["deviance"].reindex(rows.index.droplevel("model")).to_numpy()
    means = rows.groupby(["model", "horizon"], sort=False).mean()
    table = means[["deviance"]].assign(
        ratio=means["deviance"] / means["rival"], coverage=means["inside"] / means["count"]
    )
    table = table.reindex(
        pd.MultiIndex.from_product([names, sorted(table.index.unique("horizon"))], names=table.index.names)
    )
    return table.join(status)


def _origins(years: list[int], horizon: int, given: int | Sequence[int]) -> list[int]:
    """The last years to fit, among the `years` without a shock: those `given`, checked, or that many of them."""
    if not isinstance(given, Sequence | np.ndarray):
        check_whole("origins", given, least=1)
        possible = [
            year
            for year in years[_MIN_YEARS - 1 :]
            if year + horizon <= years[-1] and any(year < y <= year + horizon for y in years)
        ]
        if not possible:
            raise DataError(
                f"A backtest {horizon} years ahead needs {_MIN_YEARS} ordinary years before those, and the data have "
                f"{len(years)} in all. Shorten the horizon."
            )
        return sorted(
            {possible[at] for at in np.linspace(len(possible) - 1, len(possible) // 2, given).round().astype(int)}
        )
    if not len(given):
        raise DataError("`origins` is empty. Give the last years to fit, or how many of them.")
    if odd := [x for x in given if x not in years[_MIN_YEARS - 1 :] or not any(x < y <= x + horizon for y in years)]:
        raise DataError(
            f"Origin {listing(odd)} lacks {_MIN_YEARS} ordinary years up to it, or any within the horizon. "
            "Choose another."
        )
    return sorted({int(year) for year in given})


@unchecked()
def _trial(
    models: dict[str, Model | None], data: MortalityData, horizon: int, shocks: list[int], trial: Trial
) -> dict[str, Any]:
    """One model's forecast from one origin, scored at each horizon. A model of None is the Lee-Carter rival."""
    model, origin = models[trial[0]], trial[1]
    years = np.array([y for y in observed_years(data) if origin < y <= origin + horizon and y not in shocks])
    with noting(quietly=True):  # What is said of a short series, or of a model that is no forecast, is being measured.
        past, later = data.select(years=slice(None, origin)), data.select(years=years)
        fit = None if model is None else _forecast(model, past, origin + horizon)
    if fit is None:
        rates = np.array(
            [lee_carter.log_rates(by_every_age(stratum), years, shocks) for stratum in single_strata(past)]
        )
    else:
        rates = log_rates(fit)[..., np.searchsorted(fit.data.years, years), :]
    pairs = zip(single_strata(later), rates.reshape(-1, *later.shape), strict=True)
    deviance = sum(poisson_deviance(counts, np.maximum(x, _LEAST_LOG_RATE)).sum(axis=(0, 2)) for counts, x in pairs)
    # Direct life tables test the intervals only where the rates are those of the counts.
    direct = fit is not None and fitted_of(fit).observed is fitted_of(fit)
    inside, count = _coverage(fit, later, years) if fit and direct else np.full((2, len(years)), np.nan)
    scores = pd.DataFrame(
        {"deviance": deviance, "inside": inside, "count": count}, pd.Index(years - origin, name="horizon")
    )
    return {"scores": scores, "converged": fit is None or fit.converged}


def _forecast(model: Model, past: MortalityData, until: int) -> Fit:
    """Fit `model` to the `past` and extend it to the year `until`, without any of its shocks that lie later."""
    if "shocks" in {option.name for option in fields(model)}:
        options: dict[str, Any] = {"shocks": [year for year in getattr(model, "shocks", ()) if year in past.years]}
        model = replace(model, **options)
    if model.local_shocks:
        model = replace(model, local_shocks=within(tuple(model.local_shocks), past))
    if isinstance(model, Forecast):
        return replace(model, until=until, population=None).fit(past)
    return model.fit(extended(past, until))


@noting(quietly=True)
def _coverage(fit: Fit, later: MortalityData, years: Ints) -> Floats:
    """For each year, the direct life expectancies that lie in their intervals, and how many there are."""
    tally = np.zeros((2, len(years)))
    for stratum in strata_of(fit, population_kinds(later.strata)).values():
        seen = fitted_of(stratum).in_view(later)
        large = filled(seen).deaths.sum(axis=2).mean(axis=1) >= ENOUGH_DEATHS
        by = None if large.any() else np.zeros(len(large))
        rows, chosen = grouping(seen, by), large if large.any() else slice(None)
        direct = Estimate(*(x[chosen] for x in direct_life_expectancy(seen, rows.total, age=seen.ages[0])))
        table = stratum.life_expectancy(seen.ages[0], by=by, years=years)
        value, se = (table[name].to_numpy().reshape(rows.shape)[chosen] for name in ("ex", "se"))
        inside = abs(direct.value - value) < ndtri(0.975) * np.hypot(se, direct.se)
        tally += inside.sum(axis=0), np.isfinite(direct.value).sum(axis=0)
    return tally

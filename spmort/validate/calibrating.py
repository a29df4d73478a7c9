"""Whether a model's standard errors are right, on real deaths."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from spmort import DataError, Fit, Model, MortalityData
from spmort.arrays import Floats
from spmort.data.bands import age_bands, five_year_periods
from spmort.data.strata import population_kinds, populations
from spmort.demography import esp2013
from spmort.diagnostics.checks import unchecked
from spmort.results.core import fitted_of, strata_of
from spmort.results.grouping import grouping
from spmort.results.quantities import delta, schedules, weighted_schedules
from spmort.validate.thinning import check_split, thin
from spmort.validate.trials import Models, Trial, check_whole, named, run_trials


def calibration(
    models: Models, data: MortalityData, fraction: float = 0.3, splits: int = 5, *, seed: int = 0, executor: Any = None
) -> pd.DataFrame:
    """The true error of areas' death rates over the error that each model claims, by age band.

    Each model is fitted to a random `fraction` of the deaths. The other deaths give a direct estimate of each area's
    standardised rate over about five years, which is independent of the fit and has a known variance. What that
    variance leaves unexplained of the gap between the two is the fit's true error.

    Parameters
    ----------
    models
        A model, a list of models, or a dict from names to models.
    data
        The deaths and exposures. Counts that are hidden or rounded cannot be split.
    fraction
        The share of the deaths to fit. The more are held out, the more precise the ratio.
    splits, seed
        The number of random splits, and the first seed. Split ``k``, counted from 0, is
        ``thin(data, fraction, seed=seed + k)``.
    executor
        A `concurrent.futures` executor or a Dask client, to run the fits in parallel. By default they run in turn.

    Returns
    -------
    DataFrame
        A row for each ``model``, stratum if any, and band of ``ages``; causes are summed. The ``ratio`` is 1 if the
        intervals are honest; at 2, a 95% interval covers about 67%. It has a standard error ``se`` and 95% limits
        ``lower`` and ``upper``, which are NaN for one split of one area. Then the numbers of ``splits`` that finished
        and that ``converged``, and the first ``error``.

    References
    ----------
    Neufeld, Dharamshi, Gao and Witten (2024). Data thinning for convolution-closed distributions. *Journal of Machine
    Learning Research* 25(57), 1-35.

    Cameron, Gelbach and Miller (2011). Robust inference with multiway clustering. *Journal of Business and Economic
    Statistics* 29, 238-249.

    Examples
    --------
    >>> import spmort
    >>> data = spmort.simulate(30, [2020], [0, 45, 65, 85], people=50_000).data
    >>> table = calibration({"topals": spmort.Topals.classic()}, data, splits=2)
    >>> table.loc[("topals", "all ages"), ["ratio", "lower", "upper"]].astype(float).round(1).tolist()
    [0.8, 0.0, 1.8]
    """
    check_split(data, fraction, seed)
    check_whole("splits", splits, least=1)
    if data.age_groups is not None:
        raise DataError(
            "Held-out deaths in broad groups cannot test the rates within them. Calibrate on the groups themselves, "
            "as data.pool_ages gives them."
        )
    rivals = named(models)
    bands = {name: ages for name, ages in _bands(data.ages).items() if data.exposure[..., ages].any()}
    task, names = partial(_trial, rivals, data, fraction, bands), list(rivals)
    trials, status = run_trials(task, names, range(seed, seed + splits), executor, "Calibrating", "splits")

    kinds = population_kinds(data.strata)
    rows = [(*labels, band) for labels in ([()] if data.strata is None else populations(data.strata)) for band in bands]
    figures = {}
    for name, of_model in trials.groupby("model"):
        for row in rows:
            figures[name, *row] = _ratio(np.stack([errors[row] for errors in of_model["errors"]]))
    index = pd.MultiIndex.from_tuples([(name, *row) for name in names for row in rows], names=["model", *kinds, "ages"])
    table = pd.DataFrame(list(figures.values()), pd.MultiIndex.from_tuples(figures)).reindex(index)
    return table.join(status)


def _bands(ages: Floats) -> dict[str, slice]:
    """The age bands to report on, by name: all ages, and the usual bands if the data span several."""
    bands = age_bands(ages)
    return {"all ages": slice(None)} | (bands if len(bands) > 1 else {})


@unchecked()
def _trial(
    models: dict[str, Model], data: MortalityData, fraction: float, bands: dict[str, slice], trial: Trial
) -> dict[str, Any]:
    """Fit one model to one split, and find its `squared_errors` in each stratum and age band."""
    name, seed = trial
    training, held_out = thin(data, fraction, seed=seed)
    fit = models[name].fit(training)
    errors: dict[tuple[Any, ...], Floats] = {}
    for labels, stratum in strata_of(fit, population_kinds(data.strata)).items():
        rest = fitted_of(stratum).in_view(held_out)
        errors |= {(*labels, band): squared_errors(stratum, rest, ages) for band, ages in bands.items()}
    return {"errors": errors, "converged": fit.converged}


def squared_errors(fit: Fit, held_out: MortalityData, ages: slice) -> Floats:
    """Each area's true and claimed squared errors at these `ages`, as weighted sums over its periods: (2, area)."""
    view, rows = fitted_of(fit).observed, grouping(fit.data, periods=five_year_periods(fit.data))
    deaths, exposure = rows.total(held_out.deaths), rows.total(held_out.exposure)
    standard = np.zeros(len(fit.data.ages))
    standard[ages] = esp2013(fit.data.ages)[ages]
    # An age without exposure has no direct rate, so it is left out of the fitted rate too.
    weights = np.where(exposure > 0, standard, 0)
    per_death = np.divide(weights, exposure, out=np.zeros_like(weights), where=exposure > 0)

    fitted, se, _, _ = delta(view, weighted_schedules(view, rows, weights), 0.95)
    direct, direct_variance = (per_death * deaths).sum(axis=2), (per_death**2 * deaths).sum(axis=2)
    # Weights that depended on the held-out deaths would bias the sums, so they take the variance that the fit expects.
    expected_variance = (per_death * weights * schedules(view, rows)).sum(axis=2)
    total = se**2 + expected_variance
    weight = np.divide(se, total, out=np.zeros_like(se), where=total > 0) ** 2
    if not weight.any():
        raise DataError("The model claims no error at all, so there is no ratio. Give it a term that is estimated.")
    return np.array([weight * ((fitted - direct) ** 2 - direct_variance), weight * se**2]).sum(axis=2)


def _ratio(errors: Floats) -> dict[str, float]:
    """The ratio of true to claimed root mean squared error, with its standard error and 95% limits.

    `errors` holds the `squared_errors` of each split, (split, 2, area). The splits share their deaths, and within a
    split the areas share their common terms. So the variance is clustered both ways (Cameron, Gelbach and Miller 2011),
    and its degrees of freedom are Satterthwaite's.
    """
    true, claimed = errors[:, 0], errors[:, 1]
    square = true.sum() / claimed.sum()
    influence = (true - square * claimed) / claimed.sum()
    clusters = [sums for sums in (influence.sum(axis=0), influence.sum(axis=1)) if len(sums) > 1]
    parts = np.array([len(sums) * sums.var(ddof=1) for sums in clusters])
    se = half = np.nan
    if parts.any():
        se = np.sqrt(max(parts.max(), parts.sum() - (influence**2).sum()))
        freedom = parts.sum() ** 2 / (parts**2 / [len(sums) - 1 for sums in clusters]).sum()
        half = stdtrit(freedom, 0.975) * se
    ratio, below, above, lower, upper = np.sqrt(np.maximum(square + np.array([0, -se, se, -half, half]), 0))
    return {"ratio": ratio, "se": (above - below) / 2, "lower": lower, "upper": upper}

"""Simulation studies: the bias, error and coverage of life expectancy where the true rates are known."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from spmort import DataError, Model, MortalityData
from spmort.demography import life_table_from_rates
from spmort.diagnostics.checks import unchecked
from spmort.validate.trials import Models, Trial, check_whole, named, run_trials


def simulation_study(
    models: Models,
    simulate: Callable[..., Any],
    *,
    replicates: int = 10,
    age: float = 0,
    level: float = 0.95,
    seed: int = 0,
    executor: Any = None,
) -> pd.DataFrame:
    """Fit each model to the same simulated data sets, and hold its life expectancies against the true ones.

    Parameters
    ----------
    models
        A list of models, or a dict from names to models.
    simulate
        ``simulate(seed=...)`` returns an object with ``data`` and the true ``log_rate``, (area, year, age), as does
        ``functools.partial(spmort.simulate, 200, breaks=True)``. It is called for each model, so the seed must settle
        its result.
    replicates, seed
        The number of data sets, and the first seed. Replicate ``k``, counted from 0, has the seed ``seed + k``.
    age
        The age at which life expectancy is taken.
    level
        The nominal coverage of the intervals.
    executor
        A `concurrent.futures` executor or a Dask client, to run the fits in parallel. By default they run in turn.

    Returns
    -------
    DataFrame
        A row for each model. Over all areas, years and replicates: the ``bias`` and ``rmse`` in years, the
        ``coverage`` of the intervals as a share, and their mean ``width``. Then the Monte Carlo standard errors
        ``bias_se``, ``rmse_se`` and ``coverage_se``, which are NaN for one replicate; the numbers of ``replicates``
        that finished and that ``converged``; and the first ``error``.

    Examples
    --------
    >>> from functools import partial
    >>> import spmort
    >>> city = partial(spmort.simulate, 10, [2020], [0, 45, 65, 85], people=50_000)
    >>> table = simulation_study({"topals": spmort.Topals.classic()}, city, replicates=2, age=65)
    >>> table.loc["topals", ["rmse", "coverage"]].astype(float).round(1).to_dict()
    {'rmse': 0.6, 'coverage': 1.0}
    """
    rivals = named(models)
    if not callable(simulate):
        raise DataError("simulate must be a function of seed, such as functools.partial(spmort.simulate, 200).")
    check_whole("replicates", replicates, least=1)
    check_whole("seed", seed, least=0)

    task, names = partial(_trial, rivals, simulate, age, level), list(rivals)
    trials, status = run_trials(task, names, range(seed, seed + replicates), executor, "Simulating", "replicates")
    # Errors within a replicate are correlated, so only whole replicates count towards a standard error.
    by_model = trials.drop(columns="converged").groupby("model")
    mean, se = by_model.mean(), by_model.sem()
    rmse = np.sqrt(mean["mse"])
    figures = {"bias": mean["bias"], "rmse": rmse, "coverage": mean["coverage"], "width": mean["width"]}
    figures |= {"bias_se": se["bias"], "rmse_se": se["mse"] / (2 * rmse), "coverage_se": se["coverage"]}
    return pd.DataFrame(figures, status.index).join(status)


@unchecked()
def _trial(
    models: dict[str, Model], simulate: Callable[..., Any], age: float, level: float, trial: Trial
) -> dict[str, float]:
    """Fit one model to one simulated data set, and compare its life expectancies with the true ones."""
    name, seed = trial
    simulation = simulate(seed=seed)
    data, log_rate = getattr(simulation, "data", None), np.asarray(getattr(simulation, "log_rate", ()))
    if not isinstance(data, MortalityData) or log_rate.shape != data.shape:
        raise DataError(
            f"simulate returned a {type(simulation).__name__}. It must return an object with MortalityData as "
            "its data, and an array of the same shape as its log_rate, as spmort.simulate does."
        )
    fit = models[name].fit(data)
    ex, lower, upper = fit.life_expectancy(age, level)[["ex", "lower", "upper"]].to_numpy().T
    true = np.empty(data.shape[:2])
    for year in range(data.shape[1]):  # A year at a time: whole life tables are large.
        tables = life_table_from_rates(np.exp(log_rate[:, year]), data.ages)
        true[:, year] = tables.loc[tables["age"] == age, "ex"]
    truth = true.ravel()
    return {
        "bias": np.mean(ex - truth),
        "mse": np.mean((ex - truth) ** 2),
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
        "width": np.mean(upper - lower),
        "converged": fit.converged,
    }

"""Comparing models by their deviance on held-out deaths, and by information criteria."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from spmort import Additive, DataError, Model, MortalityData, PSpline
from spmort.data.container import observed_years, pooled
from spmort.diagnostics.checks import unchecked
from spmort.errors import noting
from spmort.results.core import fitted_of
from spmort.validate.thinning import check_split, held_out_deviance, log_rates, thin
from spmort.validate.trials import Models, Trial, check_whole, named, run_trials, shocks_of

NATIONAL = "national"


def compare(
    models: Models, data: MortalityData, *, fraction: float = 0.5, splits: int = 3, seed: int = 0, executor: Any = None
) -> pd.DataFrame:
    """Fit each model to the same thinned deaths, and score it on the rest; and to all the deaths, for its criteria.

    Parameters
    ----------
    models
        A list of models, or a dict from names to models.
    data
        The deaths and exposures. Counts that are hidden or rounded cannot be split: give them ``splits=0``.
    fraction
        The share of the deaths to train on.
    splits, seed
        The number of random splits, and the first seed. Split ``k``, counted from 0, is
        ``thin(data, fraction, seed=seed + k)``. With none, only the criteria are given, and WAIC orders the rows.
    executor
        A `concurrent.futures` executor or a Dask client, to run the fits in parallel. By default they run in turn.

    Returns
    -------
    DataFrame
        A row for each model, the best first, and one for ``"national"``: a `PSpline` of all the areas as one
        population, with any shock years that the models have. The columns are means over the splits of the held-out
        ``deviance``, of its ``fall`` from the national one (higher is better) and of ``ed``; ``fall_se``, the standard
        error due to the choice of splits, which is NaN for one split; ``wins``, the splits in which the model was
        best; the numbers of ``splits`` that finished and that ``converged``; and the first ``error``.

        From the fit to all the deaths come ``dic``, ``p_dic``, ``waic``, ``p_waic`` and ``loo``, as in
        `Fit.information_criteria`; ``loo_area``, which is minus twice the sum of `Fit.leave_one_out` by area; and the
        log ``marginal_likelihood``, which is NaN unless all the model's priors are proper.

    References
    ----------
    Neufeld, Dharamshi, Gao and Witten (2024). Data thinning for convolution-closed distributions. *Journal of Machine
    Learning Research* 25(57), 1-35.

    Examples
    --------
    These simulated areas are large and do differ, so a model with area effects beats the national rates.

    >>> import spmort
    >>> data = spmort.simulate(6, [2020], [0, 45, 65, 85], people=50_000).data
    >>> compare({"topals": spmort.Topals.classic()}, data, splits=1)["wins"].to_dict()
    {'topals': 1, 'national': 0}
    """
    check_whole("splits", splits, least=0)
    if splits:
        check_split(data, fraction, seed)
    rivals = named(models)
    if NATIONAL in rivals:
        raise DataError(f"The name {NATIONAL!r} is kept for the surface that all are compared with. Choose another.")
    shocks = shocks_of(rivals.values())
    rivals[NATIONAL] = PSpline(shocks=[year for year in observed_years(data) if year in shocks])

    task, names = partial(_trial, rivals, data, fraction), list(rivals)
    criteria, outcome = run_trials(partial(_criteria, rivals, data), names, [seed], executor, "Scoring", "fits")
    criteria = criteria.droplevel("seed").drop(columns="converged").reindex(outcome.index)
    if not splits:
        return criteria.join(outcome[["converged", "error"]]).sort_values("waic")
    trials, status = run_trials(task, names, range(seed, seed + splits), executor, "Comparing", "splits")
    deviance = trials["deviance"].unstack("model").reindex(columns=names)
    fall = deviance.rsub(deviance[NATIONAL], axis=0)
    figures = {
        "deviance": deviance.mean(),
        "fall": fall.mean(),
        "fall_se": fall.sem(),
        "wins": deviance.eq(deviance.min(axis=1), axis=0).sum(),
        "ed": trials["ed"].groupby("model").mean(),
    }
    table = pd.DataFrame(figures, status.index).join(status).join(criteria)
    table["error"] = table["error"].where(table["error"] != "", outcome["error"])
    return table.sort_values(["fall", "deviance"], ascending=[False, True])


@unchecked()
def _trial(models: dict[str, Model], data: MortalityData, fraction: float, trial: Trial) -> dict[str, float]:
    """Fit one model to the training part of one split, and score it on the held-out part."""
    name, seed = trial
    training, held_out = thin(data, fraction, seed=seed)
    if name == NATIONAL:
        training = pooled(training)
    fit = models[name].fit(training)
    return {"deviance": held_out_deviance(log_rates(fit), held_out), "ed": fit.ed, "converged": fit.converged}


@unchecked()
def _criteria(models: dict[str, Model], data: MortalityData, trial: Trial) -> dict[str, float]:
    """Fit one model to all the deaths. The national surface is fitted to the areas' cells, as the others are."""
    model = models[trial[0]]
    fit = (Additive(model.terms(pooled(data))) if trial[0] == NATIONAL else model).fit(data)
    with noting(quietly=True):  # A score that is infinite says so itself.
        scores = dict(fit.information_criteria(), loo_area=-2 * fit.leave_one_out("area")["log_score"].sum())
    proper = not fitted_of(fit).solution.hyperparameter_marginals().improper
    return scores | {"marginal_likelihood": fit.marginal_likelihood() if proper else np.nan, "converged": fit.converged}

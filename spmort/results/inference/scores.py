"""How well a model predicts, from one fit: DIC, WAIC, leave-one-out cross-validation and the marginal likelihood.

To leave deaths out is to take their Gaussian approximation off the posterior again, at the selected hyperparameters.
What is left is the cavity distribution. A cell's posterior is its cavity times its exact likelihood, which matters
where few deaths are expected. Expectations over either are found by Gauss-Hermite quadrature.
"""

from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp, roots_hermitenorm, softmax

from spmort.arrays import Floats
from spmort.data.container import as_strata
from spmort.errors import DataError, amount, listing, warn
from spmort.observation.link import rates
from spmort.results.core import Fitted
from spmort.threads import spread

_NODES, _WEIGHTS = roots_hermitenorm(13)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_OWN = 1 - 1e-6  # With this leverage, deaths alone determine their own rate, and nothing else can predict them.


class Pointwise(NamedTuple):
    """Log likelihoods of each cell, (area, year, stratum and age). They are zero where there is no exposure.

    They are that `at_mean` of the log rate; the posterior `mean` and `variance` of the log likelihood; the log of the
    posterior mean likelihood, `lppd`; and the log of the conditional predictive ordinate, `loo`.
    """

    at_mean: Floats
    mean: Floats
    variance: Floats
    lppd: Floats
    loo: Floats


def _pointwise(fit: Fitted) -> Pointwise:
    fit = fit.observed
    posterior, predictor, observation = fit.posterior, fit.by_stratum, fit.observation
    sd = np.sqrt(fit.by_stratum_variance(posterior, about_mean=True))
    mean, out = predictor.log_rates(posterior.mean[None]), np.empty((5, *sd.shape))
    conditional, mode = fit.conditional, predictor.log_rates(fit.coef[None])
    skewed, variance = predictor.log_rates(conditional.mean[None]), fit.by_stratum_variance(conditional)

    def task(rows: slice) -> None:
        counts = observation.selected(itemgetter(rows))

        eta, v, w = mode(rows)[:, 0], variance[rows], np.empty(sd[rows].shape)
        z, chances, score = _NODES[:, None, None, None], _WEIGHTS[:, None, None, None], counts.score(eta, w)
        own_skew = -(v**2) * counts.information_slope(eta) / 2  # What the cell's own skewness adds to its mean.

        def log_likelihood(moves: Floats) -> Floats:
            return np.array([counts.log_likelihood(counts.exposure * rates(eta + move)) for move in moves])

        moves = mean(rows)[:, 0] - own_skew - eta + z * sd[rows]
        logs = log_likelihood(moves)
        exact = softmax(np.log(chances) + logs - score * moves + w * moves**2 / 2, axis=0)
        expected = (exact * logs).sum(axis=0)
        out[0, rows] = log_likelihood((exact * moves).sum(axis=0, keepdims=True))[0]
        out[1:4, rows] = expected, (exact * (logs - expected) ** 2).sum(axis=0), logsumexp(logs, axis=0, b=exact)

        # The cell's likelihood against the cavity distribution, integrated on the nodes of its posterior.
        leverage = np.minimum(v * w, _OWN)
        # The cavity has the skewness that the other cells give: that of the posterior, less this cell's own.
        offset = skewed(rows)[:, 0] - eta - own_skew - v * score
        ratio = z**2 - (z - offset / np.sqrt(np.maximum(v, 1e-300)) / (1 - leverage)) ** 2 * (1 - leverage)
        loo = logsumexp(log_likelihood(z * np.sqrt(v)) + ratio / 2, axis=0, b=chances) + np.log1p(-leverage) / 2
        out[4, rows] = np.where(leverage < _OWN, loo, -np.inf)

    spread(task, fit.design.chunks(len(_NODES) * fit.design.cells))
    out[:, observation.exposure == 0] = 0
    if alone := int(np.isinf(out[4]).sum()):
        warn(
            f"Nothing but its own deaths bears on the rate of {amount(alone, 'cell')}, so their leave-one-out score is "
            "infinite. Give every term a proper prior, or compare by WAIC."
        )
    return Pointwise(*out)


def information_criteria(fit: Fitted) -> pd.Series:
    """See `Fit.information_criteria`."""
    total = Pointwise(*(part.sum() for part in _pointwise(fit)))
    p_dic = 2 * (total.at_mean - total.mean)
    dic, waic = p_dic - 2 * total.mean, 2 * (total.variance - total.lppd)
    return pd.Series({"dic": dic, "p_dic": p_dic, "waic": waic, "p_waic": total.variance, "loo": -2 * total.loo})


def cell_labels(fit: Fitted) -> tuple[pd.DataFrame, np.ndarray]:
    """A row for each cell that has exposure, and where each lies in the engine's arrays once they are flattened."""
    data, strata = fit.data, as_strata(fit.data)
    cells = pd.MultiIndex.from_product([data.areas.index, data.years, data.ages], names=["area", "year", "age"])
    table = strata.table.merge(cells.to_frame(index=False), how="cross")[["area", "year", *strata.kinds, "age"]]
    exposure = fit.observation.exposure
    places = np.moveaxis(np.arange(exposure.size).reshape(*data.shape[:2], len(strata), -1), 2, 0).ravel()
    observed = exposure.ravel()[places] > 0
    return table[observed].reset_index(drop=True), places[observed]


def by_cell(fit: Fitted) -> pd.DataFrame:
    """See `Fit.log_likelihood`."""
    (table, places), each = cell_labels(fit), _pointwise(fit)
    columns = {"log_likelihood": each.mean, "lppd": each.lppd, "p_waic": each.variance, "loo": each.loo}
    return table.assign(**{name: values.ravel()[places] for name, values in columns.items()})


def leave_one_out(fit: Fitted, by: str) -> pd.DataFrame:
    """See `Fit.leave_one_out`."""
    if by == "cell":
        return by_cell(fit).drop(columns=["log_likelihood", "lppd", "p_waic"]).rename(columns={"loo": "log_score"})
    if by != "area":
        raise DataError(f"by={by!r} is not known. Choose 'cell' or 'area'.")
    _check_whole(fit, "An area is left out in all its strata together")
    scores = _at_mode(fit).sum(axis=(1, 2)) + fit.conditional.without_each_area()
    if (alone := np.isinf(scores)).any():
        warn(
            f"Nothing but its own deaths bears on some of the rates of area {listing(fit.data.areas.index[alone])}, so "
            "it cannot be predicted, and its score is minus infinity. Give the areas' terms proper priors."
        )
    return pd.DataFrame({"area": fit.data.areas.index, "log_score": scores})


def _check_whole(fit: Fitted, reason: str) -> None:
    if len(fit.positions) < len(as_strata(fit.whole)):
        raise DataError(f"{reason}. Ask the whole fit, and not some strata of it.")


def _at_mode(fit: Fitted) -> Floats:
    observation = fit.observation
    return observation.log_likelihood(observation.exposure * rates(fit.log_rates(fit.observed.by_stratum)))


def marginal_likelihood(fit: Fitted) -> float:
    """See `Fit.marginal_likelihood`."""
    _check_whole(fit, "The marginal likelihood is that of all the strata's deaths")
    marginals = fit.solution.hyperparameter_marginals()
    if marginals.improper:
        raise DataError(
            f"There is no marginal likelihood, since the priors of {listing(marginals.improper, 8)} are improper. Give "
            "an unpenalised term a ridge, as in Penalty('vague', fixed=0.001), and each hyperparameter a proper prior, "
            "or fix it with smoothing=. RW(2) leaves a line unpenalised. Or compare by information_criteria()."
        )
    return float(_at_mode(fit).sum() + marginals.occam)

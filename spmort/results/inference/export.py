"""Posterior draws in the layout that ArviZ takes."""

from typing import Any

import numpy as np
import pandas as pd

from spmort.arrays import Floats
from spmort.data.container import as_strata
from spmort.data.strata import groups, name_of
from spmort.errors import DataError
from spmort.extras import require
from spmort.observation.link import rates
from spmort.results.core import Fitted
from spmort.results.inference.parameters import fixed_places
from spmort.results.inference.scores import cell_labels
from spmort.results.quantities import check_draws

_MOST = 250_000_000  # Values in the draws of the log rates.


def to_arviz(fit: Fitted, draws: int, seed: int) -> Any:
    """See `Fit.to_arviz`."""
    arviz = require("arviz", extra="arviz", purpose="Exporting draws")
    check_draws(draws)
    data, strata, observation, predictor = fit.data, as_strata(fit.data), fit.observation, fit.by_stratum
    if draws * observation.exposure.size > _MOST:
        raise DataError(
            f"{draws:,} draws of {observation.exposure.size:,} cells will not fit in memory. Ask for fewer, or use "
            "information_criteria() and draw_rates(), which hold none."
        )
    (labels, cells), (names, places, scales) = cell_labels(fit), fixed_places(fit)
    log_rates, pointwise, effects, every = list[Floats](), list[Floats](), list[Floats](), slice(data.shape[0])
    for coef in fit.posterior.draws(draws, seed, about_mean=True):
        log_rates.extend(predictor.log_rates(coef)(every).swapaxes(0, 1))
        means = observation.exposure * rates(fit.observed.by_stratum.log_rates(coef)(every).swapaxes(0, 1))
        pointwise.extend(observation.log_likelihood(mu).ravel()[cells] for mu in means)
        effects.extend(coef[:, places] * scales)

    log_rate = np.reshape(log_rates, (1, draws, *data.shape[:2], len(strata), -1))
    axes = {
        "area": data.areas.index,
        "year": data.years,
        "stratum": list(map(name_of, groups(strata, strata.kinds))),
        "age": data.ages,
    }
    if not strata.kinds:
        log_rate, axes = log_rate[..., 0, :], {name: axis for name, axis in axes.items() if name != "stratum"}
    posterior = {
        "log_rate": log_rate,
        **dict(zip(names, np.reshape(effects, (draws, len(names))).T[:, None], strict=True)),
    }
    found = {
        "posterior": posterior | _hyperparameters(fit, draws, seed),
        "log_likelihood": {"deaths": np.array(pointwise)[None]},
        "observed_data": {"deaths": observation.deaths.ravel()[cells]},
    }
    coords = axes | {"cell": pd.Index(map(name_of, labels.itertuples(index=False)))}
    layout = {"coords": coords, "dims": {"log_rate": list(axes), "deaths": ["cell"]}}
    # ArviZ 1 takes the groups as one dict, and earlier releases as arguments.
    return (
        arviz.from_dict(**found, **layout) if arviz.__version__.startswith("0.") else arviz.from_dict(found, **layout)
    )


def _hyperparameters(fit: Fitted, draws: int, seed: int) -> dict[str, np.ndarray]:
    """Each from its own margin."""
    marginals, rng = fit.solution.hyperparameter_marginals(), np.random.default_rng([seed, 1])
    each = zip(marginals.names, marginals.values, marginals.probabilities, strict=True)
    return {name: np.interp(rng.random((1, draws)), np.cumsum(p) - p / 2, values) for name, values, p in each}

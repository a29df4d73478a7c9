"""The whole region fitted by itself, as Martin and Camarda fit it to compare the areas with."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import logsumexp

from spmort.arrays import Floats
from spmort.data.container import pooled
from spmort.engine.solution import Solution, solve
from spmort.priors.penalty import is_identity
from spmort.results.core import Fitted
from spmort.terms.term import Term, completed


def region_fit(fit: Fitted) -> Fitted:
    """The model without its spatial terms, on the totals of all areas. What was selected is selected anew."""
    areas, totals = fit.solution, pooled(fit.whole)
    observation = areas.observation.summed(partial(np.sum, axis=0, keepdims=True))
    terms = [term for term in areas.terms if term.space is None]
    if not any(np.ptp(term.age, axis=0).any() for term in terms):
        # As in classic TOPALS: only the areas have age patterns, so the region is fitted as one of them.
        plain = [t for t in areas.terms if t.ties is None and t.prior is None and not t.yearly]
        terms += [_on_one_area(term) for term in plain if term.space is not None]
    solution = solve(
        [completed(term, observation.deaths.shape) for term in terms],  # type: ignore[arg-type]
        observation,
        labels=(totals.years, np.resize(totals.ages, observation.deaths.shape[2])),
        offset=areas.offset if areas.offset.ndim == 2 else _pooled_offset(areas),
        totals=0.0,
        horizon=areas.horizon,
        strata=areas.strata,
        criterion=areas.criterion,
        widened=areas.widening is not None,
        fixed={name: value for name, value in areas.smoothing.items() if name not in areas.selection.selected},
    )
    return replace(fit, solution=solution, whole=totals)


def _pooled_offset(areas: Solution) -> Floats:
    """The log of the mean of the areas' known rates, weighted by their exposure where they have any."""
    weights = areas.observation.exposure + 1e-100
    return logsumexp(areas.offset, axis=0, b=weights / weights.sum(axis=0))


def _on_one_area(term: Term) -> Term:
    within = [replace(penalty, space=None) for penalty in term.penalties if is_identity(penalty.space)]
    return replace(term, space=None, penalties=within, constraints=None, labels=None)

"""The whole region fitted by itself, as Martin and Camarda fit it to compare the areas with."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import logsumexp

from spmort.arrays import Floats
from spmort.data.container import pooled
from spmort.engine.solution import Solution, solve
from spmort.observation.age_groups import at_all_ages
from spmort.priors.penalty import is_identity
from spmort.results.core import Fitted
from spmort.terms.term import Term, completed


def region_fit(fit: Fitted) -> Fitted:
    """The model without its spatial terms, on the totals of all areas. What was selected is selected anew."""
    areas, totals = fit.solution, pooled(fit.whole)
    over_areas = partial(np.sum, axis=0, keepdims=True)
    observation, offset = areas.observation.summed(over_areas), _pooled(areas.offset, areas)
    terms = [term for term in areas.terms if term.space is None]
    if not any(np.ptp(term.age, axis=0).any() for term in terms if not (term.nuisance or term.cut)):
        # As in classic TOPALS: only the areas have age patterns, so the region is fitted as one of them.
        plain = [t for t in areas.terms if t.ties is None and t.prior is None and not (t.yearly or t.nuisance)]
        terms += [_on_one_area(term) for term in plain if term.space is not None]
    solution = solve(
        [completed(term, observation.deaths.shape) for term in terms],  # type: ignore[arg-type]
        observation,
        labels=(totals.years, np.resize(totals.ages, observation.deaths.shape[2])),
        offset=offset,
        nuisance_offset=_pooled(areas.design.offset, areas) - offset,
        link=areas.link.part(over_areas),
        totals=0.0,
        horizon=areas.horizon,
        strata=areas.strata,
        criterion=areas.criterion,
        widened=areas.widening is not None,
        fixed={name: value for name, value in areas.smoothing.items() if name not in areas.selection.selected},
    )
    return replace(fit, solution=solution, whole=totals)


def _pooled(offset: Floats, areas: Solution) -> Floats:
    """The log of the mean of the areas' known rates, weighted by their exposure where they have any."""
    if offset.ndim == 2:
        return offset
    weights = at_all_ages(areas.observation.exposure, areas.link.starts) + 1e-100
    return logsumexp(offset, axis=0, b=weights / weights.sum(axis=0))


def _on_one_area(term: Term) -> Term:
    within = [replace(penalty, space=None) for penalty in term.penalties if is_identity(penalty.space)]
    return replace(term, space=None, penalties=within, constraints=None, labels=None)

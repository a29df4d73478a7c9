"""The whole region fitted by itself, as Martin and Camarda fit it to compare the areas with."""

from dataclasses import replace
from functools import partial

import numpy as np

from spmort.arrays import Floats, Ints
from spmort.data import MortalityData
from spmort.engine.selection import SIZE
from spmort.engine.solution import Solution, solve
from spmort.engine.strata import StratumView
from spmort.observation.aggregation import summed
from spmort.results.core import Fitted, lens_on, solution_of
from spmort.terms.term import Term, completed, is_identity


def region_lens(fit: Fitted, totals: MortalityData) -> StratumView:
    """The region's own fit, for the strata that `fit` shows. `totals` are theirs over all areas."""
    areas, labels = solution_of(fit), (totals.years, np.resize(totals.ages, solution_of(fit).deaths.shape[2]))
    return lens_on(solve_region(areas, labels), totals, None if fit._part is None else fit._part.positions)


def solve_region(areas: Solution, labels: tuple[Ints, Floats]) -> Solution:
    """The model of the `areas` without its spatial terms, on their totals. What was selected is selected anew."""
    total = partial(np.sum, axis=0, keepdims=True)
    deaths, exposure = total(areas.deaths), total(areas.exposure)
    terms = [term for term in areas.terms if term.space is None]
    if not any(np.ptp(term.age, axis=0).any() for term in terms):
        # As in classic TOPALS: only the areas have age patterns, so the region is fitted as one of them.
        terms += [_on_one_area(term) for term in areas.terms if term.space is not None and term.ties is None]
    names = [SIZE, *(penalty.name for term in terms for penalty in term.penalties)]
    return solve(
        [completed(term, deaths.shape) for term in terms],  # type: ignore[arg-type]
        deaths,
        exposure,
        bounds=areas.bounds and summed(areas.deaths, areas.exposure, areas.bounds, total),
        labels=labels,
        offset=areas.offset,
        totals=0.0,
        horizon=areas.horizon,
        criterion=areas.criterion,
        fixed={name: areas.smoothing.get(name, np.inf) for name in names if name not in areas.selection.selected},
    )


def _on_one_area(term: Term) -> Term:
    within = [replace(penalty, space=None) for penalty in term.penalties if is_identity(penalty.space)]
    return replace(term, space=None, penalties=within)

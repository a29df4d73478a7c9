"""The whole region fitted by itself, as Martin and Camarda fit it to compare the areas with."""

from dataclasses import replace

import numpy as np

from spmort.data import MortalityData
from spmort.engine.selection import SIZE
from spmort.engine.solution import Solution, solve
from spmort.terms.term import Term, completed, is_identity


def solve_region(areas: Solution, totals: MortalityData) -> Solution:
    """The model of the `areas` without its spatial terms, on their `totals`. What was selected is selected anew."""
    terms = [term for term in areas.terms if term.space is None]
    if not any(np.ptp(term.age, axis=0).any() for term in terms):
        # As in classic TOPALS: only the areas have age patterns, so the region is fitted as one of them.
        terms += [_on_one_area(term) for term in areas.terms if term.space is not None]
    names = [SIZE, *(penalty.name for term in terms for penalty in term.penalties)]
    return solve(
        [completed(term, totals.shape) for term in terms],
        totals.deaths,
        totals.exposure,
        labels=(totals.years, totals.ages),
        offset=areas.offset,
        totals=0.0,
        criterion=areas.criterion,
        fixed={name: areas.smoothing.get(name, np.inf) for name in names if name not in areas.selection.selected},
    )


def _on_one_area(term: Term) -> Term:
    within = [replace(penalty, space=None) for penalty in term.penalties if is_identity(penalty.space)]
    return replace(term, space=None, penalties=within)

"""The whole region fitted by itself, as Martin and Camarda fit it to compare the areas with."""

from dataclasses import replace

import numpy as np

from spmort.data.container import pooled
from spmort.results.core import Fitted
from spmort.results.fitting import fit_terms
from spmort.terms.term import Term, is_identity


def region_fit(fit: Fitted) -> Fitted:
    """The model without its spatial terms, on the sum of all areas. What `fit` selected is selected anew."""
    terms = [term for term in fit.terms if term.space is None]
    if not any(np.ptp(term.age, axis=0).any() for term in terms):
        # As in classic TOPALS: only the areas have age patterns, so the region is fitted as one of them.
        terms += [_on_one_area(term) for term in fit.terms if term.space is not None]
    fixed = [penalty.name for term in terms for penalty in term.penalties]
    return fit_terms(
        Fitted,
        pooled(fit.data),
        terms,
        offset=fit._offset,
        totals=0.0,
        criterion=fit.criterion,
        fixed={name: fit.smoothing[name] for name in fixed if name not in fit._selection.selected},
        overdispersed=fit._size is not None,
        model=fit.model,
        shocks=fit.shocks,
    )


def _on_one_area(term: Term) -> Term:
    within = [replace(penalty, space=None) for penalty in term.penalties if is_identity(penalty.space)]
    return replace(term, space=None, penalties=within)

"""What a model is written in: bases, penalties, terms and effects."""

from spmort.priors.graphs import icar
from spmort.priors.penalty import Penalty
from spmort.terms.bases import (
    age_basis,
    centred,
    differences,
    hat_basis,
    identity,
    indicators,
    midpoints,
    random_walk,
    space_basis,
    spline_basis,
    year_basis,
)
from spmort.terms.cohorts import cohort
from spmort.terms.effects import Effect, Offset
from spmort.terms.term import Term

__all__ = [
    "Effect",
    "Offset",
    "Penalty",
    "Term",
    "age_basis",
    "centred",
    "cohort",
    "differences",
    "hat_basis",
    "icar",
    "identity",
    "indicators",
    "midpoints",
    "random_walk",
    "space_basis",
    "spline_basis",
    "year_basis",
]

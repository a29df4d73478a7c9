"""Terms for data with strata: each stratum by itself, or shared terms with a twin for the differences."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space

from spmort.arrays import Floats
from spmort.data.strata import Strata, groups, name_of
from spmort.errors import DataError
from spmort.terms.term import Term

_OWN_SCALES = 10  # Up to this many causes have variances of their own.


class Recipe(NamedTuple):
    """All that a model says about one data set."""

    terms: list[Term]
    offset: ArrayLike
    fixed: Mapping[str, float]


def apart(recipes: Sequence[Recipe], strata: Strata, shape: tuple[int, int]) -> Recipe:
    """Each stratum's own recipe in one, with nothing shared. Names gain the stratum's, as in ``area [male]``."""
    terms, own = [], np.eye(len(strata))
    fixed: dict[str, float] = {}
    for recipe, labels, column in zip(recipes, groups(strata, strata.kinds), own.T, strict=True):
        tag = f" [{name_of(labels)}]"
        for term in recipe.terms:
            penalties = [replace(penalty, name=penalty.name + tag) for penalty in term.penalties]
            terms.append(replace(term, name=term.name + tag, strata=column, penalties=penalties))
        fixed |= {name + tag: value for name, value in recipe.fixed.items()}
    try:
        return Recipe(terms, np.array([np.broadcast_to(recipe.offset, shape) for recipe in recipes]), fixed)
    except ValueError:
        raise DataError(f"The offset does not have the shape {shape}. Give finite log rates by year and age.") from None


def renamed(term: Term, suffix: str) -> Term:
    """The term with a name and with parameters of its own, as in ``area_SUFFIX``."""
    penalties = [replace(penalty, name=f"{penalty.name}_{suffix}") for penalty in term.penalties]
    return replace(term, name=f"{term.name}_{suffix}", penalties=penalties)


def stratum_interaction(term: Term, strata: Strata, kind: str, *, scaled: str | None = None) -> Term:
    """The term `renamed`, for what sets the labels of one `kind` apart.

    If they are causes, each has its own parameter for the penalty named `scaled`, as in ``area_external_cause``.
    """
    labels = strata.table[kind].unique().tolist()
    if kind != strata.cause or scaled is None or len(labels) > _OWN_SCALES:
        return renamed(replace(term, strata=strata.contrasts(kind)), kind)
    penalties = [penalty for penalty in term.penalties if penalty.name != scaled]
    one = next(penalty for penalty in term.penalties if penalty.name == scaled)
    for label, pick in zip(labels, np.eye(len(labels)), strict=True):
        penalties.append(replace(one, name=f"{scaled}_{label}", strata=np.diag(pick)))
    return renamed(replace(term, strata=strata.indicators(kind), penalties=penalties), kind)


def interactions(strata: Strata) -> Floats:
    """A basis for what sets a stratum apart beyond the labels that it has, one by one."""
    return null_space(np.hstack([strata.indicators(kind) for kind in strata.kinds]).T)

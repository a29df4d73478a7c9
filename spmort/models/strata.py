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
from spmort.terms import Penalty, Term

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


def twin(term: Term, strata: Strata, kind: str, *, own: Sequence[str], scaled: str | None = None) -> Term:
    """The term again, for what sets the labels of one `kind` apart, under the name ``TERM_KIND``.

    The penalties named in `own` get parameters of their own, and the rest stay the term's. Causes differ too much
    to share the one named `scaled`, so each has its own, ``NAME_CAUSE``.
    """
    labels = strata.table[kind].unique().tolist()
    each = kind == strata.cause and scaled is not None and len(labels) <= _OWN_SCALES
    penalties: list[Penalty] = []
    for penalty in term.penalties:
        if each and penalty.name == scaled:
            picks = zip(labels, np.eye(len(labels)), strict=True)
            penalties += [replace(penalty, name=f"{scaled}_{label}", strata=np.diag(pick)) for label, pick in picks]
        elif penalty.name in own:
            start = penalty.start * (1 if kind == strata.cause else 4)
            penalties.append(replace(penalty, name=f"{penalty.name}_{kind}", start=start))
        else:
            penalties.append(penalty)
    basis = strata.indicators(kind) if each else strata.contrasts(kind)
    return replace(term, name=f"{term.name}_{kind}", strata=basis, penalties=penalties)


def interactions(strata: Strata) -> Floats:
    """A basis for what sets a stratum apart beyond the labels that it has, one by one."""
    return null_space(np.hstack([strata.indicators(kind) for kind in strata.kinds]).T)

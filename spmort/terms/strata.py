"""Terms for data with strata: each stratum by itself, or shared terms and their interactions with the strata."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space

from spmort.arrays import Floats
from spmort.data.strata import Strata, groups, name_of
from spmort.errors import DataError
from spmort.terms.term import Term, hyperparameter_names

_OWN_SCALES = 10  # Up to this many causes have variances of their own.


class Specification(NamedTuple):
    """All that a model says about one data set: its terms, its offset, and the hyperparameters that it fixes.

    The `nuisance_offset` is in the mean of the deaths, and in no reported rate. It has the axes of `by_cell`.
    """

    terms: list[Term]
    offset: ArrayLike
    fixed: Mapping[str, float]
    nuisance_offset: Floats | float = 0.0


def apart(specifications: Sequence[Specification], strata: Strata, shape: tuple[int, int, int]) -> Specification:
    """Each stratum's own specification in one, with nothing shared. Names gain the stratum's, as in ``area [male]``."""
    terms, fixed = [], dict[str, float]()
    for each, labels, column in zip(specifications, groups(strata, strata.kinds), np.eye(len(strata)), strict=True):
        for term in each.terms:
            terms.append(replace(renamed(term, f" [{name_of(labels)}]"), strata=column))
            names = zip(hyperparameter_names(term), hyperparameter_names(terms[-1]), strict=True)
            fixed |= {new: each.fixed[old] for old, new in names if old in each.fixed}
    offsets = (by_cell(each.offset, (1, *shape)) for each in specifications)
    return Specification(terms, np.concatenate(np.broadcast_arrays(*offsets)), fixed)


def by_cell(offset: ArrayLike, shape: tuple[int, int, int, int]) -> Floats:
    """A model's `offset` with the four axes of this `shape`, (stratum, area, year, age). Any may have length 1.

    Of three axes, the first is for the strata if there are several, and otherwise for the areas.
    """
    given = np.asarray(offset, dtype=float)
    values = given[:, None] if given.ndim == 3 and shape[0] > 1 else np.array(given, ndmin=4, copy=None)
    fits = values.ndim == 4 and all(n in (1, m) for n, m in zip(values.shape, shape, strict=True))
    if not fits or not np.isfinite(values).all():
        raise DataError(
            f"The offset has shape {given.shape}. Give finite log rates by year and age, {shape[2:]}; or by area too, "
            f"{shape[shape[0] == 1 :]}."
        )
    return values


def renamed(term: Term, suffix: str) -> Term:
    """The term with a `suffix` on its name and on those of its hyperparameters, which are then its own."""
    penalties = [replace(penalty, name=penalty.name + suffix) for penalty in term.penalties]
    prior = term.prior and replace(term.prior, name=term.prior.name + suffix)
    return replace(term, name=term.name + suffix, penalties=penalties, prior=prior)


def stratum_interaction(term: Term, strata: Strata, factor: str, *, scaled: str | None = None) -> Term:
    """The term's interaction with one stratifying factor: how the labels of that `factor` depart from their mean.

    If they are causes, each has its own parameter for the penalty named `scaled`, as in ``area_external_cause``.
    """
    labels = strata.table[factor].unique().tolist()
    if factor != strata.cause or scaled is None or len(labels) > _OWN_SCALES:
        return renamed(replace(term, strata=strata.contrasts(factor)), f"_{factor}")
    penalties = [penalty for penalty in term.penalties if penalty.name != scaled]
    one = next(penalty for penalty in term.penalties if penalty.name == scaled)
    for label, pick in zip(labels, np.eye(len(labels)), strict=True):
        penalties.append(replace(one, name=f"{scaled}_{label}", strata=np.diag(pick)))
    return renamed(replace(term, strata=strata.indicators(factor), penalties=penalties), f"_{factor}")


def interactions(strata: Strata) -> Floats:
    """A basis over the strata for the interactions between their factors: all that the main effects leave."""
    return null_space(np.hstack([strata.indicators(factor) for factor in strata.kinds]).T)

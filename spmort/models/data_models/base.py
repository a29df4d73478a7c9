"""What data models share: a Gaussian error on the log scale, in each area, that is correlated over age."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from spmort.arrays import Floats
from spmort.data import MortalityData
from spmort.data.container import as_strata
from spmort.data.strata import populations
from spmort.errors import DataError
from spmort.options import as_call, brief
from spmort.priors.hyperparameters import Hyperparameter
from spmort.priors.prior import Prior
from spmort.priors.processes import karhunen_loeve_basis, ornstein_uhlenbeck_covariance
from spmort.terms import Penalty, Term, hat_basis, midpoints
from spmort.terms.strata import renamed
from spmort.terms.term import checked, effect

_MODES, _KNOTS, _STEPS = 8, 6, 4  # At most: eigenvectors over age; evenly spaced knots, and steps that get two more.
_FOR_EVER = 1e4  # A range over which the correlation between ages is all but 1, and its inverse still exists.


@dataclass(frozen=True, eq=False, repr=False)
class DataModel(ABC):
    """A statement of how wrong the data may be. A subclass says what its fields mean."""

    _: KW_ONLY
    age_range: float
    regional: float = 0.0
    between_strata: float = 0.7

    def __post_init__(self) -> None:
        for name, holds, wanted in (
            ("age_range", lambda x: x > 0, "a number of years above zero"),
            ("regional", lambda x: 0 <= x <= 1, "a standard deviation from 0 to 1"),
            ("between_strata", lambda x: 0 <= x <= 1, "a correlation from 0 to 1"),
        ):
            if not isinstance(value := getattr(self, name), Real) or not holds(value):
                raise DataError(f"{type(self).__name__}: {name}={value!r} cannot be used. Give {wanted}.")

    def __repr__(self) -> str:
        return as_call(self, brief)

    @abstractmethod
    def _parts(self, data: MortalityData) -> tuple[list[Term], Floats | float]:
        """Its nuisance terms, and its known offset (stratum, area, year, age). It notes what is assumed."""

    def _terms(self, name: str, data: MortalityData, sd: Floats, regional: float, year: Floats | None) -> list[Term]:
        """Errors with this `sd` (area, age) in each area, and a `regional` one in all, times a `year` basis."""
        x, strata = midpoints(data.ages), self._over_strata(data)
        memory, bases = min(self.age_range, _FOR_EVER), {"year": year, "strata": strata}
        modes, ridge = karhunen_loeve_basis(ornstein_uhlenbeck_covariance(x, memory), _MODES), Penalty(name, fixed=1.0)
        modes = modes[:, np.square(modes).mean(axis=0) > 0.005]
        terms = [effect(f"{name}_regional", ridge, age=regional * modes, **bases)] if regional else []
        if sd.any():
            sd = np.broadcast_to(sd, data.shape[::2])
            by_age = np.sqrt(np.square(sd).mean(axis=0))
            ratios = np.divide(sd, by_age, out=np.zeros(sd.shape), where=by_age > 0)
            by_area = np.sqrt(np.square(ratios[:, by_age > 0]).mean(axis=1))
            # Where the areas are all alike the basis is the identity, and the term is local.
            scale = np.where(np.isclose(by_area, 1), 1.0, by_area)
            space = sparse.diags_array(scale, format="csr")[:, np.flatnonzero(scale)]
            rest = np.where(by_age > 0, ratios[scale > 0] / scale[scale > 0, None], 1)
            if np.allclose(rest, 1, atol=0.01):
                terms.append(effect(name, ridge, space=space, age=by_age[:, None] * modes, **bases))
            else:
                knots = _knots(rest)
                prior = _ScaledMarkov(name, np.maximum(rest[:, knots], 1e-3), x[knots], memory)
                terms.append(
                    effect(name, space=space, age=by_age[:, None] * hat_basis(x, x[knots]), prior=prior, **bases)
                )
        return [replace(term, nuisance=True) for term in terms]

    def _over_strata(self, data: MortalityData) -> Floats | None:
        """A root of the errors' correlation between the strata. Causes share their population's."""
        each = populations(strata := as_strata(data))
        if len(each) == 1:
            return None
        members = np.array([np.isin(range(len(strata)), causes) for causes in each.values()], dtype=float).T
        correlation = self.between_strata + (1 - self.between_strata) * np.eye(len(each))
        return members @ karhunen_loeve_basis(correlation, len(each))


def error_terms(errors: Sequence[DataModel], data: MortalityData) -> tuple[list[Term], Floats | float]:
    """The terms of all these `errors`, and the sum of their offsets. A second of one kind has a number in its names."""
    terms, offset = list[Term](), np.zeros(())
    for position, each in enumerate(errors):
        more, known = each._parts(data)
        earlier = sum(type(other) is type(each) for other in errors[:position])
        terms += [renamed(term, f"_{earlier + 1}") for term in more] if earlier else more
        offset = offset + known
    return checked(terms), offset


def _knots(scales: Floats) -> np.ndarray:
    """Positions among the ages: evenly spaced, and on both sides of the largest steps in these `scales` (area, age)."""
    steps = np.square(np.diff(scales, axis=1)).mean(axis=0)
    largest = np.array([at for at in np.argsort(-steps)[:_STEPS] if steps[at] > 1e-4], dtype=int)
    return np.unique([*np.linspace(0, scales.shape[1] - 1, _KNOTS).round().astype(int), *largest, *(largest + 1)])


@dataclass(frozen=True, eq=False)
class _ScaledMarkov(Prior):
    """In each area, an Ornstein-Uhlenbeck process at the ages `knots`, times its own `scales` (area, knot).

    Its precision is tridiagonal, so it is a sum of few Kronecker products. Nothing in it is estimated.
    """

    scales: Floats
    knots: Floats
    memory: float

    def hyperparameters(self) -> list[Hyperparameter]:
        return []

    def matrices(self) -> list[dict[str, Any]]:
        precision, found = np.linalg.inv(ornstein_uhlenbeck_covariance(self.knots, self.memory)), []
        for j, k in np.argwhere(np.eye(len(precision)) + np.eye(len(precision), k=1)):
            entry = np.zeros(precision.shape)
            entry[j, k] = entry[k, j] = precision[j, k]
            found.append({"space": sparse.diags_array(1 / (self.scales[:, j] * self.scales[:, k])), "age": entry})
        return found

    def weights(self, theta: Floats) -> tuple[Floats, Floats]:
        return np.ones(2 * len(self.knots) - 1), np.empty((2 * len(self.knots) - 1, 0))

    def logdet(self, theta: Floats, size: int) -> tuple[float, Floats]:
        over_age = np.linalg.slogdet(ornstein_uhlenbeck_covariance(self.knots, self.memory))[1] / len(self.knots)
        return -size * float(over_age + 2 * np.log(self.scales).mean()), np.empty(0)


def in_words(values: Floats) -> str:
    """Some fractions as a percentage, or as a range of them."""
    low, high = (f"{100 * end:.3g}%" for end in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"

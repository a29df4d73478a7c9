"""What a fit knows, and the arrays that follow from its solution. `Tables` adds the tables."""

from dataclasses import dataclass, fields
from functools import cached_property
from hashlib import sha256
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from spmort.arrays import Floats, Ints
from spmort.data import MortalityData
from spmort.engine.design import View
from spmort.engine.selection import SIZE
from spmort.engine.solution import Solution
from spmort.errors import DataError
from spmort.linalg import Factor
from spmort.terms import Term


class NormalEquations(NamedTuple):
    """``X'WX + P`` on the shared coefficients, once the local ones are eliminated.

    ``rows[name]`` gives the rows of a shared term's coefficients, as an array (space, year, age).
    """

    matrix: sparse.csc_array
    factor: Factor
    rows: dict[str, Ints]

    def __repr__(self) -> str:
        return f"<NormalEquations of order {self.factor.size:,}: matrix, factor, and rows of {', '.join(self.rows)}>"


@dataclass(eq=False, repr=False)
class Fitted:
    """A solution, with the labels of its data and its model.

    Attributes
    ----------
    model : str
        The call that made the model.
    data : MortalityData
    shocks : tuple of int
    notes : tuple of str
        Warnings and choices made during the fit.
    """

    _solution: Solution
    model: str
    data: MortalityData
    shocks: tuple[int, ...]
    notes: tuple[str, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def terms(self) -> list[Term]:
        """The terms that were fitted."""
        return self._solution.terms

    @property
    def criterion(self) -> str:
        """What chose the smoothing."""
        return self._solution.criterion

    @property
    def smoothing(self) -> dict[str, float]:
        """Every smoothing parameter by name, fixed or selected; and the negative binomial's ``size``."""
        return self._solution.smoothing

    @property
    def standard_deviations(self) -> dict[str, float]:
        """``1 / sqrt(lambda)`` for each parameter that is the precision of a random effect."""
        return self._solution.standard_deviations

    @property
    def deviance(self) -> float:
        """The deviance of the areas' cells."""
        return self._solution.deviance

    @property
    def ed_by_term(self) -> dict[str, float]:
        """Each term's share of the effective dimension."""
        return self._solution.ed_by_term

    @property
    def ed(self) -> float:
        """The effective dimension: the trace of the hat matrix."""
        return sum(self.ed_by_term.values())

    @property
    def converged(self) -> bool:
        """Whether both the coefficients and the smoothing parameters settled."""
        return self._solution.selection.converged

    @property
    def criterion_value(self) -> float:
        """The criterion on the scale of a deviance: lower is better."""
        return float(self._solution.selection.value)

    @property
    def history(self) -> pd.DataFrame:
        """A row for each iteration of the search: the criterion, the work done, and the selected parameters."""
        return pd.DataFrame(self._solution.selection.history).rename_axis("iteration")

    @property
    def coefficients(self) -> dict[str, Floats]:
        """Each term's coefficients, as an array (space, year, age)."""
        return {term.name: self._solution.coef[self._solution.design.index[term.name]] for term in self.terms}

    @cached_property
    def log_rate(self) -> Floats:
        """The fitted log death rates, (area, year, age)."""
        return self._solution.log_rates(self._solution.design.view)

    @cached_property
    def log_rate_se(self) -> Floats:
        """Their standard errors."""
        return np.sqrt(self._solution.posterior.cell_variance())

    def component(self, term: str) -> Floats:
        """One term's part of `log_rate`. With the model's offset, if it has one, the parts sum to it."""
        design = self._solution.design
        alone = View(design.groups, design.view.year * design.mask(term), np.zeros_like(design.offset))
        return self._solution.log_rates(alone)

    def component_se(self, term: str) -> Floats:
        """The standard errors of `component`."""
        return np.sqrt(self._solution.posterior.cell_variance(term))

    def normal_equations(self) -> NormalEquations:
        """The assembled system at the fit, and its factor, whose ``selected_inverse`` is the covariance."""
        system, design = self._solution.posterior.hessian.system, self._solution.design
        rows = {term.name: design.index[term.name].copy() for group in design.shared for term in group.terms}
        return NormalEquations(system.matrix.tocsc(), Factor(system.matrix), rows)

    def _seed(self, given: int | None) -> int:
        if given is not None and (not isinstance(given, Integral) or given < 0):
            raise DataError(f"seed={given!r} cannot be used. Give a whole number, zero or more.")
        return self._own_seed if given is None else given

    @cached_property
    def _own_seed(self) -> int:
        """The same for the same model and data, and otherwise unrelated."""
        data = self.data
        digest = sha256(repr((self.model, list(self.ed_by_term), data.sex, data.areas.index.tolist())).encode())
        for values in (data.years, data.ages, data.deaths, data.exposure):
            digest.update(np.ascontiguousarray(values, dtype="<f8").data)
        return int.from_bytes(digest.digest()[:16])


def solution_of(fit: Fitted) -> Solution:
    """The way to the engine for the rest of the package, which is no part of a fit's public face."""
    return fit._solution


def size_of(fit: Fitted) -> float:
    """The negative binomial's size, which is infinite for Poisson deaths."""
    return fit.smoothing.get(SIZE, np.inf)

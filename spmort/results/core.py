"""What a fit knows, and the arrays that follow from it. `Fit` adds the tables."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from hashlib import sha256
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from spmort.arrays import Floats, Ints
from spmort.data import MortalityData
from spmort.engine.design import Design, View
from spmort.engine.newton import Mode
from spmort.engine.posterior import Posterior
from spmort.engine.problem import Problem
from spmort.engine.selection import SIZE, Selection
from spmort.linalg import Factor
from spmort.terms import Term
from spmort.threads import spread


class NormalEquations(NamedTuple):
    """``X'WX + P`` on the shared coefficients, once the local ones are eliminated.

    ``rows[name]`` gives the rows of a shared term's coefficients, as an array (space, year, age).
    """

    matrix: sparse.csc_array
    factor: Factor
    rows: dict[str, Ints]

    def __repr__(self) -> str:
        return f"<NormalEquations of order {self.factor.size:,}: matrix, factor, and rows of {', '.join(self.rows)}>"


@dataclass(eq=False, repr=False, kw_only=True)
class Fitted:
    """A fitted model.

    Attributes
    ----------
    model : str
        The call that made the model.
    data : MortalityData
    terms : list of Term
    shocks : tuple of int
    criterion : str
    smoothing : dict
        Every smoothing parameter by name, fixed or selected; and the negative binomial's ``size``.
    standard_deviations : dict
        ``1 / sqrt(lambda)`` for each parameter that is the precision of a random effect.
    ed_by_term : dict
        Each term's share of the effective dimension.
    deviance : float
        Of the areas' cells.
    notes : tuple of str
        Warnings and choices made during the fit.
    """

    model: str
    data: MortalityData
    terms: list[Term]
    shocks: tuple[int, ...]
    criterion: str
    smoothing: dict[str, float]
    standard_deviations: dict[str, float]
    ed_by_term: dict[str, float]
    deviance: float
    notes: tuple[str, ...]
    _offset: Floats
    _totals: float
    _selection: Selection
    _block_order: Ints
    _problem: Problem | None = field(default=None)

    def __getstate__(self) -> dict[str, Any]:
        # CHOLMOD's factor cannot be copied. It is rebuilt, to the last bit, when it is next needed.
        return {f.name: getattr(self, f.name) for f in fields(self)} | {"_problem": None}

    @property
    def ed(self) -> float:
        """The effective dimension: the trace of the hat matrix."""
        return sum(self.ed_by_term.values())

    @property
    def converged(self) -> bool:
        """Whether both the coefficients and the smoothing parameters settled."""
        return self._selection.converged

    @property
    def criterion_value(self) -> float:
        """The criterion on the scale of a deviance: lower is better."""
        return float(self._selection.value)

    @property
    def history(self) -> pd.DataFrame:
        """A row for each iteration of the search: the criterion, the work done, and the selected parameters."""
        return pd.DataFrame(self._selection.history).rename_axis("iteration")

    @property
    def coefficients(self) -> dict[str, Floats]:
        """Each term's coefficients, as an array (space, year, age)."""
        return {term.name: self._mode.coef[self._design.index[term.name]] for term in self.terms}

    @cached_property
    def log_rate(self) -> Floats:
        """The fitted log death rates, (area, year, age)."""
        return self._evaluate(self._design.view)

    @cached_property
    def log_rate_se(self) -> Floats:
        """Their standard errors."""
        return np.sqrt(self._posterior.cell_variance())

    def component(self, term: str) -> Floats:
        """One term's part of `log_rate`. With the model's offset, if it has one, the parts sum to it."""
        view = self._design.view
        return self._evaluate(View(view.groups, view.year * self._design.mask(term), 0 * view.offset))

    def component_se(self, term: str) -> Floats:
        """The standard errors of `component`."""
        return np.sqrt(self._posterior.cell_variance(term))

    def normal_equations(self) -> NormalEquations:
        """The assembled system at the fit, and its factor, whose ``selected_inverse`` is the covariance."""
        system, design = self._posterior.system, self._design
        rows = {term.name: design.index[term.name].copy() for group in design.shared for term in group.terms}
        return NormalEquations(system.matrix.tocsc(), Factor(system.matrix), rows)

    @property
    def _mode(self) -> Mode:
        return self._selection.mode

    @property
    def _size(self) -> float | None:
        return None if np.isinf(self._mode.size) else self.smoothing[SIZE]

    @cached_property
    def _seed(self) -> int:
        """The seed of draws where none is given: the same for the same model and data, and otherwise unrelated."""
        data = self.data
        digest = sha256(repr((self.model, list(self.ed_by_term), data.sex, data.areas.index.tolist())).encode())
        for values in (data.years, data.ages, data.deaths, data.exposure):
            digest.update(np.ascontiguousarray(values, dtype="<f8").data)
        return int.from_bytes(digest.digest()[:16])

    @cached_property
    def _design(self) -> Design:
        if self._problem is not None:
            return self._problem.design
        return Design(self.terms, self.data.shape, self._offset, self._totals)

    @cached_property
    def _posterior(self) -> Posterior:
        mode, problem = self._mode, self._problem
        if problem is None:
            problem = Problem(self._design, self.data.deaths, self.data.exposure, self._block_order)
            problem.likelihood.evaluate(mode.anchor, mode.size)
            problem.system.factorise(problem.likelihood.weights, mode.lam)
        return Posterior(problem, mode)

    def _evaluate(self, view: View) -> Floats:
        log_rates, out = view.predictor(self._mode.coef[None]), np.empty(self.data.shape)
        spread(lambda rows: np.copyto(out[rows], log_rates(rows)[:, 0]), self._design.chunks(self._design.cells))
        return out


Kind = TypeVar("Kind", bound=Fitted)

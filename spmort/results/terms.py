"""A fit's terms, one by one, and the linear system that they make."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from spmort.arrays import Floats, Ints
from spmort.errors import DataError
from spmort.linalg import Factor, cholesky
from spmort.linalg.constrained import ConstrainedFactor
from spmort.results.core import Fitted


class NormalEquations(NamedTuple):
    """The Schur complement of ``X'WX + P`` on the shared coefficients: the areas' local ones are eliminated.

    ``rows[name]`` gives the rows of a shared term's coefficients, as an array (space, year, age). The `factor` is
    under any constraints that the terms have.
    """

    matrix: sparse.csc_array
    factor: Factor | ConstrainedFactor
    rows: dict[str, Ints]

    def __repr__(self) -> str:
        return f"<NormalEquations of order {self.factor.size:,}: matrix, factor, and rows of {', '.join(self.rows)}>"


def normal_equations(fit: Fitted) -> NormalEquations:
    """See `Fit.normal_equations`."""
    system = fit.conditional.hessian.system
    if system.ties is not None:
        raise DataError("This model has tied coefficients, and its equations are not sparse. Use component_se.")
    rows = {term.name: system.design.index[term.name].copy() for group in system.design.shared for term in group.terms}
    return NormalEquations(system.matrix.tocsc(), cholesky(system.matrix, constraints=system.constraints), rows)


def component(fit: Fitted, term: str) -> Floats:
    """One term's part of the log rates."""
    _check_one_stratum(fit)
    return fit.log_rates(fit.of_term(term))


def component_se(fit: Fitted, term: str) -> Floats:
    """The standard errors of `component`."""
    _check_one_stratum(fit)
    return np.sqrt(fit.posterior.cell_variance([term])[:, :, fit.columns])


def _check_one_stratum(fit: Fitted) -> None:
    if len(fit.positions) > 1:
        raise DataError("Terms add up within one stratum, not over several. Choose one with fit.stratum(...).")

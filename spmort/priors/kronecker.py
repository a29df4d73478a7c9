"""The separable prior of an effect: ``kron(Q_space, Q_year, Q_strata, Q_age) / sd**2``, with a margin on each axis.

Its matrices are the products of the margins' matrices, and its determinant follows from theirs. Independent and
structured margins in space and time give Knorr-Held's four interactions.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from spmort import linalg
from spmort.arrays import Floats
from spmort.priors.hyperparameters import Hyperparameter
from spmort.priors.prior import Prior


@dataclass(frozen=True, eq=False)
class Margin:
    """A structure along one axis of some data: its precision is ``sum of w_k(theta) matrices[k]``.

    This class has one matrix and no hyperparameter. Those that have one override `weights` and `logdet`.

    Attributes
    ----------
    basis
        From the coefficients to the axis's levels, with a row for each level.
    rank
        That of the precision, once any `constraints` on the coefficients hold.
    constant
        The log of the product of its positive eigenvalues, or the part of that which no hyperparameter changes.
    """

    basis: Any
    matrices: Sequence[sparse.csr_array]
    rank: int
    constant: float = 0.0
    constraints: sparse.csr_array | None = None
    hyperparameters: Sequence[Hyperparameter] = ()

    def weights(self, theta: Floats) -> tuple[Floats, Floats]:
        """As `Prior.weights`."""
        return np.ones(1), np.empty((1, 0))

    def logdet(self, theta: Floats) -> tuple[float, Floats]:
        """As `Prior.logdet`."""
        return self.constant, np.empty(0)

    def combined(self, weights: Floats) -> sparse.csr_array:
        """The sum of the matrices with these `weights`."""
        return reduce(sparse.csr_array.__add__, (w * matrix for w, matrix in zip(weights, self.matrices, strict=True)))


@dataclass(frozen=True, eq=False)
class KroneckerPrior(Prior):
    """The `margins` lie on these `axes`, in the order of the coefficients. Strata may have one for each factor."""

    sd: Hyperparameter
    axes: Sequence[str]
    margins: Sequence[Margin]

    def hyperparameters(self) -> list[Hyperparameter]:
        return [self.sd, *(each for margin in self.margins for each in margin.hyperparameters)]

    def matrices(self) -> list[dict[str, Any]]:
        found: list[dict[str, Any]] = []
        for factors in product(*(margin.matrices for margin in self.margins)):
            by_axis: dict[str, Any] = {}
            found.append(by_axis)
            for axis, factor in zip(self.axes, factors, strict=True):
                by_axis[axis] = sparse.kron(by_axis[axis], factor) if axis in by_axis else factor
        return found

    def weights(self, theta: Floats) -> tuple[Floats, Floats]:
        weights, jacobian = np.array([theta[0] ** -2]), np.array([[-2 * theta[0] ** -3]])
        for margin, own in self._each(theta):
            w, by_own = margin.weights(own)
            jacobian = np.hstack([np.kron(jacobian, w[:, None]), np.kron(weights[:, None], by_own)])
            weights = np.outer(weights, w).ravel()
        return weights, jacobian

    def rank(self, theta: Floats, size: int) -> int:
        return prod(margin.rank for margin in self.margins)

    def logdet(self, theta: Floats, size: int) -> tuple[float, Floats]:
        rank = self.rank(theta, size)
        value, gradient = -2 * rank * np.log(theta[0]), [np.array([-2 * rank / theta[0]])]
        for margin, own in self._each(theta):
            part, by_own = margin.logdet(own)
            value += rank / margin.rank * part
            gradient.append(rank / margin.rank * by_own)
        return float(value), np.concatenate(gradient)

    def average_information(self, theta: Floats, matrices: list[sparse.csr_array], coef: Floats) -> Floats:
        """``pinv(P) P_j`` acts along the one axis that has hyperparameter ``j``, so only that margin is factored."""
        b = coef.reshape([margin.basis.shape[1] for margin in self.margins])
        solved = [-2 / theta[0] * b]
        for axis, (margin, own) in enumerate(self._each(theta)):
            weights, jacobian = margin.weights(own)
            for column in jacobian.T:
                factor = linalg.cholesky(margin.combined(weights), constraints=margin.constraints)
                along = np.moveaxis(b, axis, 0)
                moved = factor.solve(margin.combined(column) @ along.reshape(len(along), -1))
                solved.append(np.moveaxis(moved.reshape(along.shape), 0, axis))
        gradients = np.column_stack([matrix @ coef.ravel() for matrix in matrices]) @ self.weights(theta)[1]
        information = np.reshape(solved, (len(solved), -1)) @ gradients
        return (information + information.T) / 2

    def standard_deviations(self, theta: Floats) -> list[float | None]:
        return [float(theta[0]), *[None] * (len(theta) - 1)]

    def _each(self, theta: Floats) -> list[tuple[Margin, Floats]]:
        """Each margin, with the values of its own hyperparameters."""
        ends = np.cumsum([1, *(len(margin.hyperparameters) for margin in self.margins)])
        return list(zip(self.margins, np.split(theta, ends)[1:-1], strict=True))

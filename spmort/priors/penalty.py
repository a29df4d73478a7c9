"""Penalties: the priors whose weights are their hyperparameters, ``P = sum of lambda_j K_j``."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from spmort import glam, linalg
from spmort.arrays import Floats
from spmort.errors import DataError, FitError, listing
from spmort.priors.hyperparameters import Hyperparameter, LogGamma
from spmort.priors.prior import Prior
from spmort.threads import blas_threads

AXES = ("space", "year", "age")
MAX_DENSE = 8_000  # The largest margin whose eigenvectors are found.
_LARGEST = 1e9  # That selection may choose.


@dataclass(frozen=True, eq=False)
class Penalty:
    """``lambda * kron(space, year, age)`` on a term's coefficients: the precision of a Gaussian prior.

    Parameters
    ----------
    name
        The name of ``lambda``. Penalties with one name share it, within a term or across terms.
    space, year, age
        Symmetric positive semi-definite matrices, the identity where left out: with none, this is a ridge.
        A term's matrices on one axis must commute, as those of a Kronecker sum do.
    fixed
        The value of ``lambda``, if it is not to be selected.
    start, minimum
        Where selection starts, and the least that it may choose.
    prior
        Shape and rate of a gamma prior on ``lambda``, for REML. The default is flat in its logarithm;
        ``(-0.5, 0)`` is flat in the standard deviation.
    strata
        A matrix like the other three, for a term that has a basis over strata.
    ties
        For a term that has ties, the one matrix: it acts on the free coefficients, and the others are left out.

    Examples
    --------
    >>> from spmort.terms import differences
    >>> Penalty("rough", age=differences(5)), Penalty("shrink", fixed=2)
    (<Penalty 'rough': matrices for 'age'>, <Penalty 'shrink': a ridge, fixed at 2>)
    """

    name: str
    _: KW_ONLY
    space: Any = None
    year: Any = None
    age: Any = None
    fixed: float | None = None
    start: float = 10.0
    minimum: float = 1e-6
    prior: tuple[float, float] = (0.0, 0.0)
    strata: Any = None
    ties: Any = None

    def __repr__(self) -> str:
        axes = [axis for axis in AXES if getattr(self, axis) is not None]
        value = "" if self.fixed is None else f", fixed at {self.fixed:g}"
        return f"<Penalty {self.name!r}: {f'matrices for {listing(axes)}' if axes else 'a ridge'}{value}>"


@dataclass(frozen=True, eq=False)
class PenaltySum(Prior):
    """The sum of one term's `penalties`, whose matrices are all filled in. It has the term's name.

    On each axis the matrices commute, and so share their eigenvectors. The eigenvalues of the sum then follow from
    those of the margins, and with them its determinant and its inverse. `constraints` are the term's.
    """

    penalties: Sequence[Penalty]
    constraints: sparse.csr_array | None = None

    def hyperparameters(self) -> list[Hyperparameter]:
        return [
            Hyperparameter(
                p.name, max(p.start, p.minimum), p.minimum, _LARGEST, p.fixed, None, LogGamma(*p.prior), "precision"
            )
            for p in self.penalties
        ]

    def named_hyperparameters(self) -> list[Hyperparameter]:
        return self.hyperparameters()

    def matrices(self) -> list[dict[str, Any]]:
        return [{axis: getattr(penalty, axis) for axis in AXES} for penalty in self.penalties]

    def weights(self, theta: Floats) -> tuple[Floats, Floats]:
        return theta, np.eye(len(theta))

    def logdet(self, theta: Floats, size: int) -> tuple[float, Floats]:
        _, values, space_logdet = self._spectrum
        total, repeats = theta @ values, size // values.shape[1]
        if not total.all():
            values, total = values[:, total > 0], total[total > 0]
        return float(repeats * np.log(total).sum() + len(total) * space_logdet), values @ (repeats / total)

    def rank(self, theta: Floats, size: int) -> int:
        total = theta @ self._spectrum[1]
        return size // len(total) * int(np.count_nonzero(total))

    def average_information(self, theta: Floats, matrices: list[sparse.csr_array], coef: Floats) -> Floats:
        (vectors, values, _), space = self._spectrum, self.penalties[0].space
        for margin in vectors:
            coef = np.moveaxis(coef, 0, -1) if margin is None else glam.rh(margin.T, coef)
        flat = coef.reshape(-1, values.shape[1])
        squares = (flat * (space @ flat if vectors[0] is None else flat)).sum(axis=0)
        total = theta @ values
        return values * (squares / np.where(total > 0, total, np.inf)) @ values.T

    def probes(self, theta: Floats, matrices: list[sparse.csr_array], count: int, rng: np.random.Generator) -> Floats:
        """Random signs on the eigenvectors, which estimate a trace with less noise than Gaussian draws do."""
        (vectors, values, _), first = self._spectrum, self.matrices()[0]
        if vectors[0] is None and not is_identity(first["space"]):
            return super().probes(theta, matrices, count, rng)
        total = theta @ values
        shape = [first["space"].shape[0] if margin is None else margin.shape[1] for margin in vectors]
        signs = rng.choice([-1.0, 1.0], (count, prod(shape) // len(total), len(total)))
        x = (signs / np.sqrt(np.where(total > 0, total, np.inf))).reshape(count, -1).T.reshape(*shape, count)
        for margin in vectors:
            x = np.moveaxis(x, 0, -1) if margin is None else glam.rh(margin, x)
        return x.reshape(count, -1)

    def standard_deviations(self, theta: Floats) -> list[float | None]:
        parts = theta[:, None] * self._spectrum[1]
        alone = ~((parts > 0) & (parts < parts.sum(axis=0))).any(axis=1) & (theta > 0)
        return [float(value) ** -0.5 if is_alone else None for value, is_alone in zip(theta, alone, strict=True)]

    @cached_property
    def _spectrum(self) -> tuple[list[Floats | None], Floats, float]:
        """The eigenvectors on each axis; each penalty's eigenvalues, as a row; and the log determinant of a factor.

        That factor is a positive definite space matrix that all the penalties have. It is taken out, however large it
        is, and has None for its eigenvectors.
        """
        space, year, age = ([matrix[axis] for matrix in self.matrices()] for axis in AXES)
        factor = _definite_logdet(space[0], self.constraints) if all(same(k, space[0]) for k in space) else None
        first = self._constrained(space) if factor is None else (None, np.ones((len(space), 1)))
        (u, s), (v, t), (w, a) = first, self._diagonalised(year), self._diagonalised(age)
        return [u, v, w], np.einsum("js,jt,ja->jsta", s, t, a).reshape(len(space), -1), factor or 0.0

    def _constrained(self, matrices: list[sparse.csr_array]) -> tuple[Floats, Floats]:
        """As `_diagonalised`, on the subspace where any constraints hold."""
        if self.constraints is None or matrices[0].shape[0] > MAX_DENSE:
            return self._diagonalised(matrices)
        free = null_space(self.constraints.toarray())
        vectors, values = self._diagonalised([sparse.csr_array(free.T @ (k @ free)) for k in matrices])
        return free @ vectors, values

    def _diagonalised(self, matrices: list[sparse.csr_array]) -> tuple[Floats, Floats]:
        """Eigenvectors common to all `matrices`, from a generic mixture of them, and each one's eigenvalues."""
        if (size := matrices[0].shape[0]) > MAX_DENSE:
            raise DataError(
                f"Term {self.name!r} has {size:,} coefficients along one axis, and past {MAX_DENSE:,} its penalties "
                "must have the same positive definite matrix there. Split the term, or use an Effect."
            )
        if all(k.nnz == np.count_nonzero(k.diagonal()) and k.data.min() >= 0 for k in matrices):
            return np.eye(size), np.array([k.diagonal() for k in matrices])
        scales = np.array([abs(k.data).max() for k in matrices])
        mixture = np.random.default_rng(0).uniform(1, 2, len(matrices)) / scales
        with blas_threads(10 * size**3):
            vectors = np.linalg.eigh(sum(w * k.toarray() for w, k in zip(mixture, matrices, strict=True)))[1]
        values = np.empty((len(matrices), size))
        for j, k in enumerate(matrices):
            image = k @ vectors
            values[j] = np.einsum("ij,ij->j", vectors, image)
            if abs(image - vectors * values[j]).max() > 1e-4 * scales[j] or values[j].min() < -1e-9 * scales[j]:
                raise DataError(
                    f"Term {self.name!r}: the matrices of {self.penalties[j].name!r} must be positive semi-definite, "
                    "and commute with those of the term's other penalties. Give it a term of its own."
                )
        return vectors, np.where(values > 1e-12 * scales[:, None], values, 0)


def _definite_logdet(matrix: sparse.csr_array, constraints: sparse.csr_array | None) -> float | None:
    """The log determinant under any `constraints`, or None if the matrix is singular there."""
    if is_identity(matrix):
        return 0.0
    try:
        return linalg.cholesky(matrix, constraints=constraints).logdet()
    except FitError:
        return None


def same(a: sparse.csr_array | None, b: sparse.csr_array | None) -> bool:
    """Whether two sparse matrices are equal, or both absent."""
    if a is None or b is None or a is b:
        return a is b
    return a.shape == b.shape and not (a != b).nnz


def is_identity(matrix: sparse.csr_array | None) -> bool:
    """Whether a sparse matrix is the identity."""
    return matrix is not None and matrix.shape == (matrix.count_nonzero(),) * 2 and bool((matrix.diagonal() == 1).all())

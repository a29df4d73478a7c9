"""The factor of ``H`` for coefficients that are tied: ``coef = T @ theta``.

It answers as a `linalg.Factor` of the untied matrix would, with ``T inv(T' H T) T'`` for the inverse. Ties join blocks
that were apart, so ``T' H T`` is treated as dense.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.linalg.lapack import dpocon

from spmort import linalg
from spmort.arrays import Floats
from spmort.engine.design import Design
from spmort.errors import DataError
from spmort.threads import blas_threads

MAX_TIED = 12_000  # Shared coefficients, before they are tied.


def ties_of(design: Design) -> sparse.csr_array | None:
    """``T`` for the shared coefficients, with the untied ones first; None if no term has ties."""
    tied, size = [term for term in design.terms if term.ties is not None], design.local.span.start
    if not tied:
        return None
    if size > MAX_TIED:
        raise DataError(
            f"Term {tied[0].name!r} has ties, so the model may have {MAX_TIED:,} shared coefficients before they are "
            f"tied, and it has {size:,}. Use smaller bases."
        )
    rows, every = [design.index[term.name].ravel() for term in tied], sparse.eye_array(size, format="csc")
    free = every[:, np.setdiff1d(np.arange(size), np.concatenate(rows))]
    return sparse.hstack(
        [free, *(every[:, places] @ term.ties for places, term in zip(rows, tied, strict=True))], format="csr"
    )


class TiedFactor:
    """``T' H T = L L'``."""

    def __init__(self, matrix: linalg.BlockMatrix, ties: sparse.csr_array) -> None:
        self.ties, lower = ties, matrix.lower
        self._rows = matrix.order[lower.indices]
        self._columns = np.repeat(matrix.order, np.diff(lower.indptr))
        self.refactor(matrix)

    def refactor(self, matrix: linalg.BlockMatrix) -> None:
        reduced = self.ties.T @ (self.ties.T @ matrix.tocsc().toarray()).T
        with blas_threads(len(reduced) ** 3):
            self._lower = cholesky(reduced, lower=True, check_finite=False)
        # With a unit diagonal and a norm of 1, LAPACK's estimate is about the least eigenvalue.
        if dpocon(self._lower / np.sqrt(reduced.diagonal())[:, None], 1.0, uplo="L")[0] < np.finfo(float).eps:
            raise np.linalg.LinAlgError("The matrix is singular to working precision.")

    def solve(self, b: Floats) -> Floats:
        return self.ties @ cho_solve((self._lower, True), self.ties.T @ b, check_finite=False)

    def whiten(self, b: Floats) -> Floats:
        return solve_triangular(self._lower, self.ties.T @ b, lower=True, check_finite=False)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        noise = rng.standard_normal((count, len(self._lower))).T
        return (self.ties @ solve_triangular(self._lower, noise, lower=True, trans="T", check_finite=False)).T

    def logdet(self) -> float:
        return 2 * float(np.log(np.diagonal(self._lower)).sum())

    def inverse_entries(self, out: Any) -> Floats:
        with blas_threads(len(self._lower) ** 3):
            inverse = cho_solve((self._lower, True), np.eye(len(self._lower)), check_finite=False)
        out[:] = (self.ties @ (self.ties @ inverse).T)[self._rows, self._columns]
        return out

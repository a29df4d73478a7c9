"""A sparse Cholesky factor under linear constraints ``A x = 0``, such as sums to zero.

Constraints are dense, so they stay outside the factor, as a correction of low rank: conditioning by kriging (Rue and
Held 2005, section 2.3.3). Kriging needs a positive definite matrix, and ``H`` may be so only where ``A x = 0``, as a
graph's Laplacian is. So one diagonal entry for each constraint is doubled before ``H`` is factored. These *pins* are
then taken out again by Woodbury's identity, and no ridge is left in any result. With ``F`` the pinned matrix,

    covariance = inv(F) - U U' + V V'

where ``U`` imposes the constraints and ``V`` releases the pins.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import solve_triangular

from spmort.arrays import Floats, Ints
from spmort.errors import DataError, FitError, SingularError
from spmort.jit import kernel
from spmort.linalg.blocks import BlockMatrix
from spmort.threads import blas_threads, pieces, spread

MAX_ENTRIES = 200_000_000  # In ``U``.
_SINGULAR = 1e-9  # The least share of a pin's stiffness that the matrix itself must have.


class ConstrainedFactor:
    """Answers as a `Factor` does, for the Gaussian of precision `matrix` given that ``constraints @ x = 0``.

    Its "inverse" is that Gaussian's covariance, and its determinant is that of the matrix on the subspace where the
    constraints hold, in orthonormal coordinates. `factorise` makes the factor of a positive definite matrix.
    """

    _pattern: tuple[sparse.csc_array, Ints]  # That of the factored matrix, and the order of its rows.

    def __init__(self, matrix: Any, constraints: Any, factorise: Callable[[Any], Any]) -> None:
        self.size: int = len(matrix.order) if isinstance(matrix, BlockMatrix) else matrix.shape[0]
        self._constraints, self._log_volume = _checked(constraints, self.size)
        self._pins: Ints = np.unique(abs(self._constraints).argmax(axis=1))
        for _ in range(self._constraints.shape[0] + 1):
            try:
                self._factor = self._with_pins(matrix, factorise)
            except SingularError as error:
                # The constraints may reach beyond the part of the matrix that is singular, and the pins miss it.
                self._pins, failure = np.union1d(self._pins, [error.row]), error
                if not self._constraints[:, [error.row]].nnz:
                    raise
            else:
                self._correct()
                return
        raise failure

    def __repr__(self) -> str:
        return f"<Factor of order {self.size:,}, under {self._constraints.shape[0]:,} constraints>"

    def refactor(self, matrix: Any) -> None:
        """Factor new values on the same sparsity pattern."""
        self._with_pins(matrix, self._factor.refactor)
        self._correct()

    def solve(self, b: ArrayLike) -> Floats:
        """The ``x`` that minimises ``x' H x / 2 - b' x`` under the constraints."""
        x, b = self._factor.solve(b), _dense(b)
        return x - self._u @ (self._u.T @ b) + self._v @ (self._v.T @ b)

    def whiten(self, b: ArrayLike) -> Floats:
        """Values whose squares sum to ``b @ solve(b)``, in each column. They have a few more rows than `b`."""
        half = self._factor.whiten(b)
        return np.concatenate([half - self._whitened @ (self._whitened.T @ half), self._v.T @ _dense(b)])

    def draw(self, count: int, seed: int | np.random.Generator = 0) -> Floats:
        """Gaussian rows with mean zero, each of which meets the constraints."""
        rng = np.random.default_rng(seed)
        x = self._factor.draw(count, rng)
        x -= solve_triangular(self._root, self._constraints @ x.T, lower=True).T @ self._u.T
        return x + rng.standard_normal((count, self._v.shape[1])) @ self._v.T

    def logdet(self) -> float:
        """The log determinant of ``Z' H Z``, where the columns of ``Z`` are orthonormal and meet the constraints."""
        return self._factor.logdet() + self._logdet

    def selected_inverse(self) -> sparse.csc_array:
        """The covariance wherever ``H`` stores an entry, and on the whole diagonal."""
        inverse = self._factor.selected_inverse()
        self._add_correction(inverse, np.arange(self.size), inverse.data)
        return inverse

    def inverse_entries(self, out: Floats | None = None) -> Floats:
        """The selected inverse as bare values, aligned with the ``data`` of the factored `BlockMatrix`."""
        out = self._factor.inverse_entries(out)
        self._add_correction(*self._pattern, out)
        return out

    def _with_pins(self, matrix: Any, action: Callable[[Any], Any]) -> Any:
        """The result of an `action` on the pinned matrix. The caller's matrix is left as it was."""
        if not isinstance(matrix, BlockMatrix):
            matrix = sparse.csc_array(matrix, dtype=float)
            self._stiffness = _positive(matrix.diagonal()[self._pins])
            entries, every = sparse.coo_array(matrix), np.arange(self.size)
            added = np.bincount(self._pins, self._stiffness, self.size)
            # Each entry's mirror image is stored too, as in the factor's own pattern.
            places = np.r_[entries.row, entries.col, every], np.r_[entries.col, entries.row, every]
            values = np.r_[entries.data, np.zeros(entries.nnz), added]
            pinned = sparse.csc_array((values, places), shape=matrix.shape)
            self._pattern = pinned, every
            return action(pinned)
        self._pattern = matrix.lower, matrix.order
        at = matrix.positions(self._pins, self._pins)
        diagonal = matrix.data[at]
        self._stiffness = _positive(diagonal)
        matrix.data[at] += self._stiffness
        try:
            return action(matrix)
        finally:
            matrix.data[at] = diagonal

    def _correct(self) -> None:
        """Work out ``U`` and ``V`` for the present factor."""
        normals, scale = self._constraints.T.toarray(), np.sqrt(self._stiffness)
        pins = np.zeros((self.size, len(self._pins)))
        pins[self._pins, np.arange(len(self._pins))] = scale
        solved, released = np.hsplit(self._factor.solve(np.hstack([normals, pins])), [normals.shape[1]])
        half = self._factor.whiten(normals)
        with blas_threads(8 * normals.size * normals.shape[1]):
            self._root = np.linalg.cholesky(half.T @ half)
            self._u, self._whitened = (solve_triangular(self._root, x.T, lower=True).T for x in (solved, half))
            released = released - self._u @ (self._u[self._pins].T * scale)
            values, vectors = np.linalg.eigh(np.eye(len(scale)) - scale[:, None] * released[self._pins])
            if not values[0] > _SINGULAR:
                row = int(abs(released @ vectors[:, 0]).argmax())
                raise SingularError(
                    f"The matrix is singular or indefinite even where the constraints hold, at row {row}. Add a "
                    "constraint, such as a sum to zero for each component of a graph.",
                    row,
                )
            self._v = released @ (vectors / np.sqrt(values))
        self._logdet = float(2 * np.log(self._root.diagonal()).sum() + np.log(values).sum()) - self._log_volume

    def _add_correction(self, pattern: sparse.csc_array, order: Ints, out: Floats) -> None:
        """Add ``V V' - U U'`` to the entries of a matrix with this `pattern`, whose rows are in this `order`."""
        rows = np.hstack([self._v, self._u])[order]
        signs = np.repeat([1.0, -1.0], [self._v.shape[1], self._u.shape[1]])
        spread(
            lambda part: _add_products(part.start, part.stop, pattern.indptr, pattern.indices, rows, signs, out),
            pieces(self.size, self.size * 1e7 / (len(out) * len(signs))),
        )


@kernel
def _add_products(first: int, last: int, indptr: Ints, indices: Ints, rows: Floats, signs: Floats, out: Floats) -> None:
    """Add ``sum(rows[i] * signs * rows[j])`` to each entry ``(i, j)`` of some columns of a CSC matrix."""
    for j in range(first, last):
        signed = rows[j] * signs
        for entry in range(indptr[j], indptr[j + 1]):
            total, row = 0.0, rows[indices[entry]]
            for k in range(len(signed)):
                total += row[k] * signed[k]
            out[entry] += total


def _dense(b: Any) -> Floats:
    return np.asarray(b.toarray() if sparse.issparse(b) else b, dtype=float)


def _positive(diagonal: Floats) -> Floats:
    return np.where(diagonal > 0, diagonal, 1.0)


def _checked(constraints: Any, size: int) -> tuple[sparse.csr_array, float]:
    """``A`` with rows of unit length, and ``log det A A'``."""
    given = constraints if sparse.issparse(constraints) else np.atleast_2d(np.asarray(constraints, dtype=float))
    if given.ndim != 2 or given.shape[1] != size or not 0 < given.shape[0] < size:
        raise DataError(
            f"The constraints have shape {given.shape}. Give a row for each, with {size:,} columns, and fewer rows "
            "than that."
        )
    if given.shape[0] * size > MAX_ENTRIES:
        raise FitError(
            f"{given.shape[0]:,} constraints on {size:,} values would need {40e-9 * given.shape[0] * size:,.0f} GB. "
            "Use fewer: join a graph's smallest components to others, or use smaller bases."
        ) from MemoryError()
    matrix = sparse.csr_array(given, dtype=float)
    lengths = np.sqrt(matrix.power(2).sum(axis=1))
    if np.isfinite(lengths).all() and lengths.all():
        matrix = sparse.csr_array(sparse.diags_array(1 / lengths) @ matrix)
        if (values := np.linalg.eigvalsh((matrix @ matrix.T).toarray()))[0] > 1e-10:
            return matrix, float(np.log(values).sum())
    raise DataError("The constraints repeat one another, or one is zero or not finite. Give independent rows.")

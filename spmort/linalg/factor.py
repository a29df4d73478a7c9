"""The Cholesky factor of a sparse matrix, and what it gives."""

import os
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from spmort.arrays import Floats
from spmort.errors import DataError, FitError, SingularError
from spmort.linalg import bindings
from spmort.linalg.bindings.interface import Cholmod, NotPositiveDefinite
from spmort.linalg.blocks import BlockMatrix, mirrored
from spmort.linalg.cholmod import work
from spmort.linalg.constrained import ConstrainedFactor
from spmort.linalg.takahashi import Takahashi, extract
from spmort.threads import blas_threads, pieces, spread

# With a unit diagonal, rounding leaves a singular matrix an eigenvalue of a few machine epsilons, of either sign.
_SINGULAR = 16 * np.finfo(float).eps


def cholesky(matrix: Any, *, constraints: Any = None) -> "Factor | ConstrainedFactor":
    """The sparse Cholesky factorisation of a symmetric positive definite matrix.

    Parameters
    ----------
    matrix
        A SciPy sparse matrix with both its triangles, a dense matrix, or a `BlockMatrix`.
    constraints
        A matrix ``A`` with a row for each linear constraint ``A @ x = 0``, such as a row of ones for a sum to zero.
        The `matrix` then need be positive definite only where they hold, as a connected graph's Laplacian is.

    Returns
    -------
    Factor
        It gives solutions, the log determinant, Gaussian draws and selected entries of the inverse. Under
        `constraints` they are exactly those of the constrained Gaussian: its covariance stands for the inverse, and
        the determinant is that of the matrix on the subspace where they hold.

    Raises
    ------
    FitError
        If the matrix is indefinite, singular to working precision or not finite. Singularity is judged with the
        diagonal scaled to 1, so the units of the rows do not matter.
    DataError
        If it is not symmetric.

    References
    ----------
    Chen, Davis, Hager and Rajamanickam (2008). Algorithm 887: CHOLMOD, supernodal sparse Cholesky factorization and
    update/downdate. *ACM Transactions on Mathematical Software* 35(3).
    Rue and Held (2005). *Gaussian Markov Random Fields*, section 2.3.3: conditioning by kriging.

    Examples
    --------
    >>> from scipy import sparse
    >>> factor = cholesky(sparse.csc_array([[4.0, 2.0], [2.0, 2.0]]))
    >>> factor.solve([6, 4]).round(6).tolist()
    [1.0, 1.0]

    The variances of a random walk of three steps that sums to zero:

    >>> walk = cholesky([[1, -1, 0], [-1, 2, -1], [0, -1, 1]], constraints=[1, 1, 1])
    >>> (9 * walk.selected_inverse().diagonal()).round(6).tolist()
    [5.0, 2.0, 5.0]
    """
    if constraints is None:
        return Factor(matrix)
    return ConstrainedFactor(matrix if isinstance(matrix, BlockMatrix) else _checked(matrix), constraints, Factor)


class Factor:
    """``H = L L'`` up to a permutation, by supernodal CHOLMOD. Made by `cholesky`.

    Every method takes and returns values in the caller's ordering.

    Parameters
    ----------
    matrix
        The symmetric positive definite ``H``: a SciPy sparse matrix with both its triangles, or a `BlockMatrix`.

    Attributes
    ----------
    size
        The order of ``H``.

    Examples
    --------
    >>> Factor([[4.0, 2.0], [2.0, 2.0]]).solve([6, 4]).round(6).tolist()
    [1.0, 1.0]
    """

    def __init__(self, matrix: Any) -> None:
        csc = _checked(matrix)
        self._blocked = blocked = isinstance(matrix, BlockMatrix)
        self.size: int = csc.shape[0]
        self._indptr, self._indices = csc.indptr, csc.indices
        # A block matrix has ordered itself already, which spares CHOLMOD a permuted copy at each refactoring.
        self._order = matrix.order if blocked else np.arange(self.size)
        self._diagonal_at = matrix.positions(self._order, self._order) if blocked else None
        try:
            self._factor = bindings.analyse(csc, reorder=not blocked)
        except MemoryError as error:
            raise self._too_large() from error
        self._layout, self._pivots = self._factor.panels.layout, self._order[self._factor.panels.pivots]
        self._work = work(self._layout)
        if (needed := 8 * int(self._layout.start[-1])) > _memory():
            raise FitError(
                f"The factor of this matrix of order {self.size:,} needs {needed / 1e9:,.1f} GB, more than this "
                "machine has. Use smaller bases."
            ) from MemoryError()
        self._factorise(csc)

    def __repr__(self) -> str:
        layout = self._layout
        return f"<Factor of order {self.size:,}: {layout.start[-1]:,} entries in {len(layout.first) - 1:,} supernodes>"

    def refactor(self, matrix: Any) -> None:
        """Factor new values on the same sparsity pattern, in place and without a new symbolic analysis.

        Parameters
        ----------
        matrix
            A matrix that stores the same entries as the first, such as the same `BlockMatrix` refilled.

        Examples
        --------
        >>> factor = cholesky([[4.0, 2.0], [2.0, 2.0]])
        >>> factor.refactor([[8.0, 4.0], [4.0, 4.0]])
        >>> factor.solve([6, 4]).round(6).tolist()
        [0.5, 0.5]
        """
        csc = _checked(matrix)
        for new, old in ((csc.indptr, self._indptr), (csc.indices, self._indices)):
            if new is not old and not np.array_equal(new, old):
                raise DataError("refactor: the pattern is not the one that was analysed. Call cholesky anew.")
        self._factorise(csc)

    def solve(self, b: ArrayLike) -> Floats:
        """Solve ``H x = b``.

        Parameters
        ----------
        b
            A vector, or a matrix with a column for each right-hand side.

        Returns
        -------
        ndarray
            ``inv(H) @ b``, in the shape of `b`.

        Examples
        --------
        >>> factor = cholesky([[4.0, 2.0], [2.0, 2.0]])
        >>> factor.solve([6, 4]).round(6).tolist()
        [1.0, 1.0]
        """
        half = self.whiten(b)
        with self._threads(half):
            return self._unpivot(self._valid().backward(half.reshape(self.size, half[0].size))).reshape(half.shape)

    def whiten(self, b: ArrayLike) -> Floats:
        """Forward substitution alone, which gives the quadratic form ``b' inv(H) b`` for half the work of `solve`.

        Parameters
        ----------
        b
            A vector, or a matrix with a column for each right-hand side.

        Returns
        -------
        ndarray
            ``inv(L) @ b`` for the permuted `b`, in its shape. The squares of each column sum to ``b' inv(H) b``.

        Examples
        --------
        >>> factor = cholesky([[4.0, 2.0], [2.0, 2.0]])
        >>> float((factor.whiten([6, 4]) ** 2).sum().round(6))
        10.0
        """
        b = self._right_side(b)[self._pivots]
        with self._threads(b):
            return self._valid().forward(b.reshape(self.size, b[0].size)).reshape(b.shape)

    def draw(self, count: int, seed: int | np.random.Generator = 0) -> Floats:
        """Draw from the Gaussian distribution with mean zero and precision matrix ``H``.

        Parameters
        ----------
        count
            The number of draws.
        seed
            A seed, or a generator to draw from.

        Returns
        -------
        ndarray
            Of shape ``(count, size)``, with covariance ``inv(H)``.

        Examples
        --------
        >>> factor = cholesky([[4.0, 2.0], [2.0, 2.0]])
        >>> factor.draw(10_000).var(axis=0).round(1).tolist()
        [0.5, 1.0]
        """
        noise = np.random.default_rng(seed).standard_normal((count, self.size))
        with self._threads(noise):
            return self._unpivot(self._valid().backward(noise.T)).T

    def logdet(self) -> float:
        """The log determinant of ``H``.

        Returns
        -------
        float
            The natural logarithm of the determinant.

        Examples
        --------
        >>> round(cholesky([[4.0, 2.0], [2.0, 2.0]]).logdet(), 3)  # The determinant is 4.
        1.386
        """
        return 2 * float(np.log(self._valid().panels.diagonal()).sum())

    def selected_inverse(self) -> sparse.csc_array:
        """The entries of ``inv(H)`` wherever ``H`` stores one, as a symmetric sparse array.

        To get others, store explicit zeros in ``H``.

        Returns
        -------
        csc_array
            With the sparsity pattern of ``H``. If ``H`` is a precision matrix, its diagonal holds the marginal
            variances.

        References
        ----------
        Takahashi, Fagan and Chin (1973). Formation of a sparse bus impedance matrix and its application to short
        circuit study. *8th PICA Conference*.

        Examples
        --------
        >>> factor = cholesky([[4.0, 2.0], [2.0, 2.0]])
        >>> factor.selected_inverse().toarray().round(6).tolist()
        [[0.5, -0.5], [-0.5, 1.0]]
        """
        shape = (self.size, self.size)
        inverse = sparse.csc_array((self.inverse_entries(), self._indices, self._indptr), shape=shape)
        if self._blocked:
            return mirrored(inverse, self._order)
        inverse.indices, inverse.indptr = self._indices.copy(), self._indptr.copy()
        return inverse

    def inverse_entries(self, out: Floats | None = None) -> Floats:
        """The selected inverse as bare values, aligned with the ``data`` of the factored `BlockMatrix`.

        Parameters
        ----------
        out
            A vector of floats to write to, with an element for each stored entry. By default a new one.

        Returns
        -------
        ndarray
            The entry of ``inv(H)`` at each stored entry of ``H``. For a SciPy matrix they are in CSC order.

        Examples
        --------
        >>> matrix = BlockMatrix([2], [], [])
        >>> matrix.block(0, 0)[:] = [[4.0, 2.0], [2.0, 2.0]]
        >>> cholesky(matrix).inverse_entries().round(6).tolist()
        [0.5, -0.5, -0.5, 1.0]
        """
        if out is None:
            out = np.empty(len(self._indices))
        elif out.shape != self._indices.shape or out.dtype != float:
            raise DataError(f"out must be a float64 vector of length {len(self._indices)}. Or leave it out.")
        z = self._takahashi(self._valid().panels.values)
        pivots = self._factor.panels.pivots
        rank = np.argsort(pivots)
        spread(
            lambda part: extract(self._layout, z, rank, pivots[part], self._indptr, self._indices, out),
            pieces(self.size, self.size * 3e5 / len(out)),
        )
        return out

    @cached_property
    def _takahashi(self) -> Takahashi:
        return Takahashi(self._layout)

    def _too_large(self) -> FitError:
        return FitError(f"The factor of this matrix of order {self.size:,} does not fit in memory. Use smaller bases.")

    def _factorise(self, csc: sparse.csc_array) -> None:
        self._failed = True
        try:
            with self._threads():
                self._factor.factorise(csc)
        except NotPositiveDefinite as error:
            row = self._pivots[min(error.args[0], self.size - 1)]
            raise SingularError(
                f"The matrix is not positive definite, but singular or indefinite: the factorisation broke down at row "
                f"{row}. Add a ridge, or drop dependent columns.",
                row,
            ) from None
        except MemoryError as error:
            raise self._too_large() from error
        self._check_rank(csc.diagonal() if self._diagonal_at is None else csc.data[self._diagonal_at])
        self._failed = False

    def _check_rank(self, diagonal: Floats) -> None:
        """Refuse a factor that exists only by rounding error, at the cost of one solve.

        One step of inverse iteration on the matrix scaled to a unit diagonal gives a Rayleigh quotient. It is never
        below the least eigenvalue, and is close to it if that is negligible. Small pivots are no such guide: the
        last can be large where the null vector is small.
        """
        scale = np.sqrt(diagonal[self._factor.panels.pivots])[:, None]
        with self._threads(scale):
            half = self._factor.forward(scale * self._probe)
            vector = scale * self._factor.backward(half)
        with np.errstate(over="ignore", invalid="ignore"):
            least = np.square(half).sum() / np.square(vector).sum()
        if not least > _SINGULAR:
            row = self._pivots[np.abs(vector).argmax()]
            raise SingularError(
                f"The matrix is singular to working precision: row {row} is a linear combination of others, as in a "
                "graph's Laplacian or a difference penalty. Add a ridge or constraints, or drop dependent columns.",
                row,
            )

    @cached_property
    def _probe(self) -> Floats:
        return np.random.default_rng(0).standard_normal((self.size, 1))

    def _threads(self, b: Floats | None = None) -> AbstractContextManager[None]:
        """The BLAS's threads for a factorisation, or for a solve with `b`."""
        return blas_threads(self._work if b is None else 4 * b.size / self.size * self._layout.start[-1])

    def _valid(self) -> Cholmod:
        if self._failed:
            raise FitError("The last factorisation failed. Refactor with a positive definite matrix first.")
        return self._factor

    def _right_side(self, b: Any) -> Floats:
        b = np.asarray(b.toarray() if sparse.issparse(b) else b, dtype=float)
        if b.ndim not in (1, 2) or len(b) != self.size:
            raise DataError(f"The right-hand side has shape {b.shape}. Give it {self.size} rows.")
        if not np.isfinite(b).all():
            raise DataError("The right-hand side holds NaN or infinity. Give finite values.")
        return b

    def _unpivot(self, x: Floats) -> Floats:
        out = np.empty_like(x)
        out[self._pivots] = x
        return out


def _memory() -> float:
    """The machine's memory in bytes. Linux would grant more, and then kill the process that used it."""
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else np.inf


def _checked(matrix: Any) -> sparse.csc_array:
    """The matrix as CHOLMOD takes it. CHOLMOD would pass NaN through, and ignore the upper triangle."""
    if isinstance(matrix, BlockMatrix):
        csc = matrix.lower
    else:
        if np.iscomplexobj(matrix) or len(np.shape(matrix)) != 2:
            raise DataError("cholesky takes a real matrix. Pass a SciPy sparse array of floats.")
        csc = sparse.csc_array(matrix, dtype=float, copy=True)
        csc.sum_duplicates()
    if csc.shape[0] != csc.shape[1] or not csc.shape[0]:
        raise DataError(f"The matrix has shape {csc.shape}. Give a square one with at least one row.")
    if not np.isfinite(csc.data).all():
        row = csc.indices[np.argmin(np.isfinite(csc.data))]
        row = matrix.order[row] if isinstance(matrix, BlockMatrix) else row
        raise FitError(f"The matrix holds NaN or infinity in row {row}. Check what it was built from.")
    return csc if isinstance(matrix, BlockMatrix) else _symmetric(csc)


def _symmetric(csc: sparse.csc_array) -> sparse.csc_array:
    """Check the values, and mirror any entry, such as an explicit zero, that is stored on one side only."""
    mirror = csc.T.tocsc()
    if not (np.array_equal(mirror.indptr, csc.indptr) and np.array_equal(mirror.indices, csc.indices)):
        coo = csc.tocoo()
        places = np.r_[coo.row, coo.col], np.r_[coo.col, coo.row]
        csc = sparse.csc_array((np.r_[coo.data, np.zeros(coo.nnz)], places), shape=csc.shape)
        mirror = csc.T.tocsc()
    gap = np.abs(csc.data - mirror.data)
    if gap.max(initial=0) > 1e-10 * np.abs(csc.data).max(initial=0):
        raise DataError(f"The matrix is not symmetric in row {csc.indices[gap.argmax()]}. Give both of its triangles.")
    return csc

"""Box products, the rotated H-transform, and the products of ``X`` that they give."""

from collections.abc import Sequence
from math import prod

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from spmort.arrays import Floats, Ints
from spmort.errors import DataError
from spmort.glam.kernels import box_rows, fold, sparse_product
from spmort.threads import pieces, spread


def box(a: ArrayLike, b: ArrayLike) -> Floats:
    """Row-wise Kronecker product: row ``i`` is ``kron(a[i], b[i])``.

    It is the tensor product of two marginal bases at scattered points.

    Parameters
    ----------
    a, b
        Matrices of shapes ``(n, p)`` and ``(n, q)``.

    Returns
    -------
    ndarray
        Of shape ``(n, p * q)``.

    References
    ----------
    Currie, Durbán and Eilers (2006). Generalized linear array models with applications to multidimensional smoothing.
    *Journal of the Royal Statistical Society B* 68, 259-280.

    Examples
    --------
    >>> box([[1, 2]], [[1, 10]])
    array([[ 1., 10.,  2., 20.]])
    """
    left, right = _matrix(a), _matrix(b)
    if len(left) != len(right):
        raise DataError(f"box: the matrices have {len(left)} and {len(right)} rows. Give both the same rows.")
    width = left.shape[1] * right.shape[1]
    out = np.empty((len(left), left.shape[1], right.shape[1]))
    spread(lambda rows: box_rows(left[rows], right[rows], out[rows]), pieces(len(left), 2e6 / max(width, 1)))
    return out.reshape(len(left), width)


def rh(matrix: ArrayLike, array: ArrayLike) -> Floats:
    """Rotated H-transform: multiply the first axis of an array by a matrix, and move that axis last.

    Parameters
    ----------
    matrix
        Of shape ``(m, n1)``.
    array
        Of shape ``(n1, n2, ..., nd)``.

    Returns
    -------
    ndarray
        Of shape ``(n2, ..., nd, m)``.

    References
    ----------
    Currie, Durbán and Eilers (2006). Generalized linear array models with applications to multidimensional smoothing.
    *Journal of the Royal Statistical Society B* 68, 259-280.

    Examples
    --------
    >>> rh([[1, 1]], [[1, 2, 3], [10, 20, 30]]).tolist()
    [[11.0], [22.0], [33.0]]
    """
    x, a = _matrix(matrix), np.asarray(array, dtype=float)
    if a.shape[:1] != x.shape[1:]:
        raise DataError(
            f"rh: a matrix of shape {x.shape} cannot multiply an array of shape {a.shape}. "
            "Give it a column for each index of the array's first axis."
        )
    # The kernel skips the zeros of B-splines; BLAS is quicker once about a tenth is filled.
    if np.count_nonzero(x) < 0.1 * x.size:
        return np.ascontiguousarray(np.moveaxis(sparse_product(sparse.csr_array(x), a), 0, -1))
    return (a.reshape(len(a), prod(a.shape[1:])).T @ x.T).reshape(*a.shape[1:], len(x))


def linear(bases: Sequence[ArrayLike], coef: ArrayLike) -> Floats:
    """The linear predictor ``X @ coef`` of a Kronecker-product model, without forming ``X``.

    Pass transposed bases for ``X.T @ y``.

    Parameters
    ----------
    bases
        The marginal bases, of shapes ``(n1, c1), ..., (nd, cd)``. ``X`` is their Kronecker product in this order.
    coef
        The coefficients, as an array ``(c1, ..., cd)``.

    Returns
    -------
    ndarray
        Of shape ``(n1, ..., nd)``.

    References
    ----------
    Currie, Durbán and Eilers (2006). Generalized linear array models with applications to multidimensional smoothing.
    *Journal of the Royal Statistical Society B* 68, 259-280.

    Examples
    --------
    With a straight line along each axis, this is the plane ``10 i + j``.

    >>> line = [[1, 0], [1, 1], [1, 2]]
    >>> linear([line, line], [[0, 1], [10, 0]]).tolist()
    [[0.0, 1.0, 2.0], [10.0, 11.0, 12.0], [20.0, 21.0, 22.0]]
    """
    matrices, out = [_matrix(basis) for basis in bases], np.asarray(coef, dtype=float)
    _check_shape(out, tuple(matrix.shape[1] for matrix in matrices))
    for matrix in matrices:
        out = rh(matrix, out)
    return out


def cross(left: Sequence[ArrayLike], right: Sequence[ArrayLike], weights: ArrayLike) -> Floats:
    """The weighted cross-product ``X_left.T @ diag(weights) @ X_right`` of two Kronecker-product model matrices.

    Parameters
    ----------
    left, right
        The marginal bases of each, one for each axis. Those of axis ``k`` both have ``nk`` rows.
    weights
        An array ``(n1, ..., nd)``.

    Returns
    -------
    ndarray
        A row for each column of ``X_left``, and a column for each of ``X_right``.

    References
    ----------
    Currie, Durbán and Eilers (2006). Generalized linear array models with applications to multidimensional smoothing.
    *Journal of the Royal Statistical Society B* 68, 259-280.

    Examples
    --------
    >>> ones, each = [[1], [1]], [[1, 0], [0, 1]]
    >>> cross([ones, ones], [each, ones], [[1, 2], [3, 4]]).tolist()  # The row sums of the weights.
    [[3.0, 7.0]]
    """
    if len(left) != len(right):
        raise DataError(f"cross: {len(left)} bases on the left and {len(right)} on the right. Give one an axis.")
    columns, index = _products(left, right)
    return linear([c.T for c in columns], weights).ravel()[index]


def inner(bases: Sequence[ArrayLike], weights: ArrayLike) -> Floats:
    """The weighted inner product ``X.T @ diag(weights) @ X`` of a Kronecker-product model, without forming ``X``.

    Parameters
    ----------
    bases
        The marginal bases, of shapes ``(n1, c1), ..., (nd, cd)``. ``X`` is their Kronecker product in this order.
    weights
        An array ``(n1, ..., nd)``, such as the working weights of a generalised linear model.

    Returns
    -------
    ndarray
        A symmetric matrix of order ``c1 * ... * cd``.

    References
    ----------
    Currie, Durbán and Eilers (2006). Generalized linear array models with applications to multidimensional smoothing.
    *Journal of the Royal Statistical Society B* 68, 259-280.

    Examples
    --------
    >>> ones, line = [[1], [1]], [[1, 0], [1, 1], [1, 2]]
    >>> inner([ones, line], [[1, 1, 1], [1, 1, 1]]).tolist()
    [[6.0, 6.0], [6.0, 10.0]]
    """
    return cross(bases, bases, weights)


def variance(bases: Sequence[ArrayLike], covariance: ArrayLike) -> Floats:
    """The variance of the linear predictor in each cell: the diagonal of ``X @ covariance @ X.T``.

    Parameters
    ----------
    bases
        The marginal bases, of shapes ``(n1, c1), ..., (nd, cd)``. ``X`` is their Kronecker product in this order.
    covariance
        The covariance matrix of the coefficients in C order, of order ``c1 * ... * cd``.

    Returns
    -------
    ndarray
        Of shape ``(n1, ..., nd)``.

    References
    ----------
    Currie, Durbán and Eilers (2006). Generalized linear array models with applications to multidimensional smoothing.
    *Journal of the Royal Statistical Society B* 68, 259-280.

    Examples
    --------
    An independent intercept and slope, each of variance 1, give ``1 + x**2``.

    >>> variance([[[1]], [[1, 0], [1, 1], [1, 2]]], [[1, 0], [0, 1]]).tolist()
    [[1.0, 2.0, 5.0]]
    """
    columns, index = _products(bases, bases)
    v, shape = _matrix(covariance), tuple(c.shape[1] for c in columns)
    _check_shape(v, index.shape)
    fold(v.reshape(1, -1), index.ravel(), folded := np.zeros((1, prod(shape))))
    return linear(columns, folded.reshape(shape))


def distinct_box(a: ArrayLike, b: ArrayLike) -> tuple[Floats, Ints]:
    """``box(a, b)`` without repeats: ``columns[:, index[j, k]]`` is ``a[:, j] * b[:, k]``.

    Symmetry and local support leave about ``4 c`` of the ``c ** 2`` products of cubic B-splines.
    """
    (left, i), (right, j) = distinct_columns(_matrix(a)), distinct_columns(_matrix(b))
    columns, k = distinct_columns(box(left, right))
    return columns, k.reshape(left.shape[1], right.shape[1])[np.ix_(i, j)]


def distinct_columns(matrix: Floats) -> tuple[Floats, Ints]:
    """The distinct columns of `matrix`, and the position of each of its columns among them."""
    seen: dict[bytes, int] = {}
    # Adding zero turns -0.0 into 0.0, whose bytes differ.
    index = np.array([seen.setdefault(c.tobytes(), len(seen)) for c in matrix.T + 0.0], dtype=np.intp)
    return np.ascontiguousarray(matrix[:, np.unique(index, return_index=True)[1]]), index


def _products(left: Sequence[ArrayLike], right: Sequence[ArrayLike]) -> tuple[list[Floats], Ints]:
    """Each axis's distinct box product, and where each entry of ``X_left.T X_right`` lies in their array."""
    columns, index = [], np.zeros((1, 1), dtype=np.intp)
    for a, b in zip(left, right, strict=True):
        distinct, place = distinct_box(a, b)
        index = index[:, None, :, None] * distinct.shape[1] + place[None, :, None, :]
        index = index.reshape(index.shape[0] * index.shape[1], index.shape[2] * index.shape[3])
        columns.append(distinct)
    return columns, index


def _matrix(values: ArrayLike) -> Floats:
    dense = values.toarray() if sparse.issparse(values) else values  # type: ignore[union-attr]
    if np.ndim(dense) != 2:
        raise DataError(f"Expected a matrix, got shape {np.shape(dense)}. Use v[:, None] for one column.")
    return np.require(dense, float, ["C", "W"])


def _check_shape(array: Floats, shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise DataError(f"The array has shape {array.shape}, but the bases call for {shape}. Reshape it.")

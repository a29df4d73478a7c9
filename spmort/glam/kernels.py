"""The compiled loops under the array products. They trust their callers to check shapes."""

import numpy as np
from scipy.sparse import csr_array

from spmort.arrays import Floats, Ints
from spmort.jit import kernel
from spmort.threads import pieces, spread

_TASK = 2e7  # Multiplications that repay a thread.
_TILE = 256  # Columns at a time, so that rows used again are still in cache.


@kernel
def box_rows(a: Floats, b: Floats, out: Floats) -> None:
    """``out[i, j, k] = a[i, j] * b[i, k]``."""
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            for k in range(b.shape[1]):
                out[i, j, k] = a[i, j] * b[i, k]


@kernel
def _add_product(indptr: Ints, indices: Ints, values: Floats, x: Floats, out: Floats) -> None:
    """``out += matrix @ x``, for the CSR matrix with these `indptr`, `indices` and `values`."""
    for low in range(0, x.shape[1], _TILE):
        columns = range(np.uintp(low), np.uintp(min(low + _TILE, x.shape[1])))
        for i in range(out.shape[0]):
            at, end = np.intp(indptr[i]), indptr[i + 1]
            # Four rows to a pass: the loop is bound by its loads and stores of `out`.
            while at + 4 <= end:
                p, q, r, s = indices[at], indices[at + 1], indices[at + 2], indices[at + 3]
                a, b, c, d = values[at], values[at + 1], values[at + 2], values[at + 3]
                for k in columns:
                    out[i, k] += a * x[p, k] + b * x[q, k] + c * x[r, k] + d * x[s, k]
                at += 4
            for rest in range(at, end):
                p, a = indices[rest], values[rest]
                for k in columns:
                    out[i, k] += a * x[p, k]


def sparse_product(matrix: csr_array, x: Floats, add_to: Floats | None = None) -> Floats:
    """``matrix @ x`` along the first axis of `x`, added to the contiguous `add_to` if that is given."""
    rows, width = matrix.shape[0], int(np.prod(x.shape[1:]))
    out = np.zeros((rows, *x.shape[1:])) if add_to is None else add_to
    source, target = np.ascontiguousarray(x).reshape(len(x), width), out.reshape(rows, width)

    # One type of index, so that the kernel is compiled once.
    indptr, indices = (index.astype(np.intp, copy=False) for index in (matrix.indptr, matrix.indices))

    def task(part: slice) -> None:
        _add_product(indptr[part.start : part.stop + 1], indices, matrix.data, source, target[part])

    if matrix.nnz * width < _TASK:
        task(slice(0, rows))
    else:
        spread(task, pieces(rows, rows * _TASK / (matrix.nnz * width)))
    return out


@kernel
def fold(values: Floats, index: Ints, out: Floats) -> None:
    """Sum columns that share a place: ``out[i, index[j]] += values[i, j]``."""
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            out[i, np.uintp(index[j])] += values[i, j]


@kernel
def sum_over_years(by_age: Floats, index: Ints, year: Floats, weights: Floats, out: Floats) -> None:
    """``out[i, k, j] = sum over t of weights[k, t] * year[t, j] * by_age[i, t, index[j]]``."""
    row = np.empty(len(index))
    for i in range(len(out)):
        out[i] = 0.0
        for t in range(len(year)):
            for j in range(len(index)):
                row[j] = year[t, j] * by_age[i, t, np.uintp(index[j])]
            for k in range(len(weights)):
                weight = weights[k, t]
                if weight != 0:
                    for j in range(len(index)):
                        out[i, k, j] += weight * row[j]

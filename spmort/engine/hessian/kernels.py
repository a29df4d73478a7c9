"""The compiled loops that move dense blocks in and out of a `BlockMatrix`.

``place[b]`` is block ``b``'s ``(offset, down, across)`` in `data`.
"""

import numpy as np
from numpy import uintp as u
from scipy.sparse import csr_array

from spmort.arrays import Bools, Floats, Ints
from spmort.jit import kernel
from spmort.linalg.blas import N, T, at, dgemm

Csr = tuple[Ints, Ints, Floats]
_DEPTH = 32  # Rows gathered for one call to BLAS: few enough to stay in cache.


def row_pairs(left: csr_array, right: csr_array, *, lower: bool) -> tuple[Ints, Ints, Floats]:
    """The row pointers, columns and values of the box product of two matrices; if `lower`, each pair once."""
    parts = [(m.indptr.astype(np.intp), m.indices.astype(np.intp), m.data) for m in (left, right)]
    most = np.diff(parts[0][0]) @ np.diff(parts[1][0])
    indptr, keys, values = np.zeros(left.shape[0] + 1, np.intp), np.empty(most, np.intp), np.empty(most)
    _row_pairs(parts[0], parts[1], right.shape[1], lower, (indptr, keys, values))
    return indptr, keys[: indptr[-1]], values[: indptr[-1]].copy()


@kernel
def _row_pairs(a: Csr, b: Csr, columns: int, lower: bool, out: Csr) -> None:
    (indptr, keys, values), count = out, 0
    for i in range(len(indptr) - 1):
        for j in range(a[0][i], a[0][i + 1]):
            for k in range(b[0][i], b[0][i + 1]):
                if not lower or b[1][k] <= a[1][j]:
                    keys[count], values[count] = a[1][j] * columns + b[1][k], a[2][j] * b[2][k]
                    count += 1
        indptr[i + 1] = count


@kernel
def fill_blocks(
    place: Ints,
    packed: Floats,
    index: Ints,
    indptr: Ints,
    areas: Ints,
    r: Floats,
    v: Floats,
    starts: Ints,
    data: Floats,
) -> None:
    """Block ``b`` is ``packed[b, index] - sum of r * left[i].T @ right[i]`` over its areas ``i``.

    `left` and `right` are the columns of `v` from these two `starts`; `indptr`, `areas` and `r` are a CSR matrix.
    """
    (m, n), (left, right), depth = index.shape, starts, v.shape[1]
    block, sources = np.empty((n, m)), index.T.copy()
    x, y = np.empty((_DEPTH + depth, m)), np.empty((_DEPTH + depth, n))
    for b in range(len(place)):
        for j in range(n):
            for i in range(m):
                block[j, i] = packed[b, u(sources[j, i])]
        k = 0
        for entry in range(indptr[b], indptr[b + 1]):
            area, weight = areas[entry], r[entry]
            for row in range(depth):
                for i in range(m):
                    x[k, i] = weight * v[area, row, u(left + i)]
                for j in range(n):
                    y[k, j] = v[area, row, u(right + j)]
                k += 1
            if k >= _DEPTH or (k > 0 and entry == indptr[b + 1] - 1):
                dgemm((N, T, m, n, k, -1.0, at(x, 0), m, at(y, 0), n, 1.0, at(block, 0), m))
                k = 0
        offset, down, across = place[b]
        if down == 1:
            for j in range(n):
                for i in range(m):
                    data[u(offset + i + j * across)] = block[j, i]
        else:  # The block is stored transposed: write along its columns there.
            for i in range(m):
                for j in range(n):
                    data[u(offset + i * down + j)] = block[j, i]


@kernel
def add_rows(total: Floats, rows: Ints, values: Floats) -> None:
    """``total[rows] += values``, for stacks of matrices, with no copies."""
    for n in range(len(rows)):
        target, source = total[rows[n]].reshape(-1), values[n].reshape(-1)
        for i in range(len(source)):
            target[i] += source[i]


@kernel
def invert_lower(factors: Floats) -> None:
    """Invert each lower triangular matrix in place, row by row."""
    row = np.empty(factors.shape[1])
    for factor in factors:
        for i in range(len(factor)):
            row[:] = 0.0
            row[i] = 1.0
            for k in range(i):
                for j in range(k + 1):
                    row[j] -= factor[i, k] * factor[k, j]
            scale = 1.0 / factor[i, i]
            for j in range(i + 1):
                factor[i, j] = row[j] * scale


@kernel
def read_blocks(place: Ints, data: Floats, with_mirror: Bools, out: Floats) -> None:
    """Copy the blocks to `out`, adding its own transpose to each that is `with_mirror`."""
    for b in range(len(place)):
        offset, down, across = place[b]
        for i in range(out.shape[1]):
            for j in range(out.shape[2]):
                out[b, i, j] = data[u(offset + i * down + j * across)]
            if with_mirror[b]:
                for j in range(out.shape[2]):
                    out[b, i, j] += data[u(offset + j * down + i * across)]

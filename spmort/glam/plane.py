"""Array (GLAM) products for a stack of year-by-age arrays, one array for each area.

With marginal bases ``T`` and ``A``, every entry of ``X' diag(w) X`` is an entry of ``box(T, T)' W box(A, A)``, where
``W`` holds the weights as a year-by-age array (Currie, Durbán and Eilers 2006). Many columns of those box products are
zero or repeated, so only the distinct entries are computed. A vector of them is called packed.
"""

from typing import NamedTuple

import numpy as np

from spmort.arrays import Floats, Ints
from spmort.glam.kernels import fold
from spmort.glam.products import distinct_box

Margins = tuple[Floats, Floats]
"""``(T, A)`` with equally many columns: column ``j`` of the model matrix is ``kron(T[:, j], A[:, j])``."""


def margins(first: Floats, second: Floats) -> Margins:
    """The margins of ``kron(first, second)``."""
    return np.repeat(first, second.shape[1], axis=1), np.tile(second, first.shape[1])


def tiles(i: Ints, j: Ints, rows: int, columns: int) -> tuple[Ints, int, list[tuple[Ints, Ints, slice]]]:
    """Pack the entries ``[i, j]`` of a matrix with so many `rows` and `columns`, leaving out all others.

    Only products of one term's margins with another's are wanted, and they make a few dense tiles. Returns each entry's
    position, the packed length, and for each tile its rows, its columns and its part of the packed vector.
    """
    wanted = np.zeros((columns, rows), dtype=bool)
    wanted[j, i] = True
    by_pattern: dict[bytes, list[int]] = {}
    for column, pattern in enumerate(wanted):
        by_pattern.setdefault(pattern.tobytes(), []).append(column)
    place, size = np.zeros(wanted.shape, dtype=np.intp), 0
    found: list[tuple[Ints, Ints, slice]] = []
    for across in map(np.array, by_pattern.values()):
        down = np.flatnonzero(wanted[across[0]])
        part = slice(size, size := size + len(down) * len(across))
        place[np.ix_(across, down)] = np.arange(part.start, part.stop).reshape(len(down), len(across)).T
        found.append((down, across, part))
    return place[j, i], size, found


class _Tile(NamedTuple):
    """A dense `m` by `n` block of the packed entries, which lies in this `part` of the packed vector.

    The weights are summed over one axis for all tiles together. This tile's partial sums start `at` a position in the
    result, and its `basis` sums them over the other axis.
    """

    basis: Floats
    at: int
    m: int
    n: int
    part: slice


class Plane:
    """Weighted cross-products of two small model matrices, `left` and `right`, each given by its margins.

    By default `right` is a column of ones: `inner` is then ``left.T @ w`` and `diagonal` is ``left @ coef``.

    Attributes
    ----------
    size
        The number of distinct entries in ``left.T @ diag(w) @ right``.
    index
        For each entry of that matrix, its position among the distinct ones.
    work
        The number of multiplications that `pack` takes for one array.
    """

    def __init__(self, left: Margins, right: Margins | None = None) -> None:
        right = right or (np.ones((len(left[0]), 1)), np.ones((len(left[1]), 1)))
        first, i = distinct_box(left[0], right[0])
        second, j = distinct_box(left[1], right[1])
        self.index, self.size, found = tiles(i, j, first.shape[1], second.shape[1])
        # Each tile is summed first over whichever axis is cheaper, in one product with all others that do the same.
        self._first, self._second, self.work = first[:, :0], second[:, :0], 0
        self._wide: list[_Tile] = []
        self._tall: list[_Tile] = []
        for rows, columns, part in found:
            m, n = len(rows), len(columns)
            costs = m * len(second) * (len(first) + n), n * len(first) * (len(second) + m)
            self.work += min(costs)
            if costs[0] < costs[1]:
                self._first = np.hstack([self._first, first[:, rows]])
                self._wide.append(_Tile(second[:, columns].copy(), self._first.shape[1] - m, m, n, part))
            else:
                self._second = np.hstack([self._second, second[:, columns]])
                self._tall.append(_Tile(first[:, rows].copy(), self._second.shape[1] - n, m, n, part))

    def pack(self, weights: Floats) -> Floats:
        """The distinct entries of each ``left.T @ diag(weights[i]) @ right``; `index` says where they go."""
        count, rows, columns = weights.shape
        packed = np.empty((count, self.size))
        half = (self._first.T @ weights).swapaxes(0, 1)
        for basis, at, m, n, part in self._wide:
            np.matmul(half[at : at + m], basis, out=packed[:, part].reshape(count, m, n).swapaxes(0, 1))
        half = (weights.reshape(-1, columns) @ self._second).reshape(count, rows, self._second.shape[1])
        for basis, at, m, n, part in self._tall:
            np.matmul(basis.T, half[:, :, at : at + n], out=packed[:, part].reshape(count, m, n))
        return packed

    def inner(self, weights: Floats) -> Floats:
        """Each ``left.T @ diag(weights[i]) @ right``."""
        return np.take(self.pack(weights), self.index, axis=1)

    def fold(self, matrices: Floats) -> Floats:
        """Sum the entries of each matrix that share a place in `index`."""
        flat = np.ascontiguousarray(matrices).reshape(len(matrices), self.index.size)
        fold(flat, self.index.ravel(), packed := np.zeros((len(flat), self.size)))
        return packed

    def unpack(self, packed: Floats) -> Floats:
        """The adjoint of the linear map `pack`: from each packed vector to a two-way array."""
        count, rows, (columns, width) = len(packed), len(self._first), self._second.shape
        wide, tall = np.empty((count, self._first.shape[1], columns)), np.empty((count, rows, width))
        for basis, at, m, n, part in self._wide:
            np.matmul(
                packed[:, part].reshape(count, m, n).swapaxes(0, 1), basis.T, out=wide.swapaxes(0, 1)[at : at + m]
            )
        for basis, at, m, n, part in self._tall:
            np.matmul(basis, packed[:, part].reshape(count, m, n), out=tall[:, :, at : at + n])
        if not self._tall:
            return self._first @ wide
        cells = (tall.reshape(count * rows, width) @ self._second.T).reshape(count, rows, columns)
        if self._wide:
            cells += self._first @ wide
        return cells

    def diagonal(self, matrices: Floats) -> Floats:
        """The diagonal of each ``left @ matrices[i] @ right.T``, as a two-way array."""
        return self.unpack(self.fold(matrices))

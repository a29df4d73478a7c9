"""GLAM products for a stack of two-way arrays, one array for each area."""

import numpy as np

from spmort.arrays import Floats
from spmort.glam.kernels import fold
from spmort.glam.products import distinct_box

Margins = tuple[Floats, Floats]
"""``(T, A)`` with equally many columns: column ``j`` of the model matrix is ``kron(T[:, j], A[:, j])``."""


def margins(first: Floats, second: Floats) -> Margins:
    """The margins of ``kron(first, second)``."""
    return np.repeat(first, second.shape[1], axis=1), np.tile(second, first.shape[1])


class Plane:
    """The products of two small model matrices `left` and `right`, each given by its margins.

    By default `right` is a column of ones: `inner` is then ``left.T @ w`` and `diagonal` is ``left @ coef``.
    """

    def __init__(self, left: Margins, right: Margins | None = None) -> None:
        right = right or (np.ones((len(left[0]), 1)), np.ones((len(left[1]), 1)))
        first, i = distinct_box(left[0], right[0])
        second, j = distinct_box(left[1], right[1])
        # Only products of one term's margins with another's are wanted. They make a few dense tiles.
        wanted = np.zeros((second.shape[1], first.shape[1]), dtype=bool)
        wanted[j, i] = True
        kinds, kind = np.unique(wanted, axis=0, return_inverse=True) if wanted.size else ([], np.zeros(0, np.intp))
        kind = kind.ravel()
        self._rows, self._second = len(first), np.ascontiguousarray(second[:, np.argsort(kind, kind="stable")])
        self._tiles: list[tuple[Floats, slice, slice]] = []
        place, self.size, done = np.zeros(wanted.shape, dtype=np.intp), 0, 0
        for n, used in enumerate(kinds):
            width, count = np.count_nonzero(kind == n), np.count_nonzero(used)
            place[np.ix_(kind == n, used)] = self.size + np.arange(count * width).reshape(count, width).T
            self._tiles.append(
                (first[:, used].copy(), slice(done, done + width), slice(self.size, self.size + count * width))
            )
            self.size, done = self.size + count * width, done + width
        self.index = place[j, i]

    def pack(self, weights: Floats) -> Floats:
        """The distinct entries of each ``left.T @ diag(weights[i]) @ right``; `index` says where they go."""
        n, (columns, width) = len(weights), self._second.shape
        half = (weights.reshape(-1, columns) @ self._second).reshape(n, self._rows, width)
        packed = np.empty((n, self.size))
        for first, own, part in self._tiles:
            np.matmul(first.T, half[:, :, own], out=packed[:, part].reshape(n, first.shape[1], own.stop - own.start))
        return packed

    def inner(self, weights: Floats) -> Floats:
        """Each ``left.T @ diag(weights[i]) @ right``."""
        return np.take(self.pack(weights), self.index, axis=1)

    def fold(self, matrices: Floats) -> Floats:
        """Sum the entries of each matrix that share a place in `index`."""
        flat = np.ascontiguousarray(matrices).reshape(len(matrices), self.index.size)
        return fold(flat, self.index.ravel(), self.size)

    def unpack(self, packed: Floats) -> Floats:
        """The transpose of `pack`."""
        n, (columns, width) = len(packed), self._second.shape
        half = np.empty((n, self._rows, width))
        for first, own, part in self._tiles:
            np.matmul(first, packed[:, part].reshape(n, first.shape[1], own.stop - own.start), out=half[:, :, own])
        return (half.reshape(n * self._rows, width) @ self._second.T).reshape(n, self._rows, columns)

    def diagonal(self, matrices: Floats) -> Floats:
        """The diagonal of each ``left @ matrices[i] @ right.T``, as a two-way array."""
        return self.unpack(self.fold(matrices))

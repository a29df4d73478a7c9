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
        self.first, i = distinct_box(left[0], right[0])
        self.second, j = distinct_box(left[1], right[1])
        self._shape = self.first.shape[1], self.second.shape[1]
        self._used, index = np.unique(i * self._shape[1] + j, return_inverse=True)
        self.index, self.size = index.reshape(i.shape), len(self._used)
        self._full = self._shape[0] * self._shape[1]

    def pack(self, weights: Floats) -> Floats:
        """The distinct entries of each ``left.T @ diag(weights[i]) @ right``; `index` says where they go."""
        n, rows, columns = weights.shape
        half = (weights.reshape(-1, columns) @ self.second).reshape(n, rows, self._shape[1])
        products = (self.first.T @ half).reshape(n, self._full)
        return products if self.size == self._full else np.take(products, self._used, axis=1)

    def inner(self, weights: Floats) -> Floats:
        """Each ``left.T @ diag(weights[i]) @ right``."""
        return np.take(self.pack(weights), self.index, axis=1)

    def fold(self, matrices: Floats) -> Floats:
        """Sum the entries of each matrix that share a place in `index`."""
        flat = np.ascontiguousarray(matrices).reshape(len(matrices), self.index.size)
        return fold(flat, self.index.ravel(), self.size)

    def unpack(self, packed: Floats) -> Floats:
        """The transpose of `pack`."""
        n, rows = len(packed), len(self.first)
        products = packed if self.size == self._full else fold(packed, self._used, self._full)
        half = self.first @ products.reshape(n, *self._shape)
        return (half.reshape(n * rows, self._shape[1]) @ self.second.T).reshape(n, rows, len(self.second))

    def diagonal(self, matrices: Floats) -> Floats:
        """The diagonal of each ``left @ matrices[i] @ right.T``, as a two-way array."""
        return self.unpack(self.fold(matrices))

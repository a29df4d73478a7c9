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
    """The products of two small model matrices ``L`` and ``R``, each given by its margins.

    With ``R`` a column of ones, `inner` is ``L.T @ w`` and `diagonal` is ``L @ coef``.
    """

    def __init__(self, left: Margins, right: Margins | None = None) -> None:
        right = right or (np.ones((len(left[0]), 1)), np.ones((len(left[1]), 1)))
        self.first, i = distinct_box(left[0], right[0])
        self.second, j = distinct_box(left[1], right[1])
        self.shape = self.first.shape[1], self.second.shape[1]
        self.size = self.shape[0] * self.shape[1]
        self.index = i * self.shape[1] + j

    def pack(self, weights: Floats) -> Floats:
        """The distinct entries of each ``L.T @ diag(weights[i]) @ R``; `index` says where they go."""
        n, rows, columns = weights.shape
        half = (weights.reshape(-1, columns) @ self.second).reshape(n, rows, self.shape[1])
        return (self.first.T @ half).reshape(n, self.size)

    def inner(self, weights: Floats) -> Floats:
        """Each ``L.T @ diag(weights[i]) @ R``."""
        return np.take(self.pack(weights), self.index, axis=1)

    def fold(self, matrices: Floats) -> Floats:
        """Sum the entries of each matrix that share a place in `index`."""
        flat = np.ascontiguousarray(matrices).reshape(len(matrices), self.index.size)
        return fold(flat, self.index.ravel(), self.size)

    def unpack(self, packed: Floats, rows: slice = slice(None)) -> Floats:
        """The transpose of `pack`, for some `rows` of the first margin."""
        half = self.first[rows] @ packed.reshape(-1, *self.shape)
        return (half.reshape(-1, self.shape[1]) @ self.second.T).reshape(*half.shape[:2], len(self.second))

    def diagonal(self, matrices: Floats, rows: slice = slice(None)) -> Floats:
        """The diagonal of each ``L @ matrices[i] @ R.T``, as a two-way array."""
        return self.unpack(self.fold(matrices), rows)

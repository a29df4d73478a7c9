"""The blocks of ``H`` between two groups of terms, and the areas that reach each."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from spmort.arrays import Floats, Ints
from spmort.engine.design import Design
from spmort.engine.hessian.kernels import row_pairs
from spmort.glam.layers import plane_of


class Incidence(NamedTuple):
    """The `blocks` that some areas reach, and their `weights` in them, (area, block).

    Areas in one cell of a spatial basis reach the same blocks. Their weights are then dense, and BLAS does the sums.
    """

    blocks: Ints
    weights: Floats | sparse.csr_array

    def to_areas(self, values: Floats) -> Floats:
        """Each area's weighted sum of the values of all the pair's blocks."""
        reached = values if len(self.blocks) == len(values) else values[self.blocks]
        return (self.weights @ reached.reshape(len(reached), values[:1].size)).reshape(
            self.weights.shape[0], *values.shape[1:]
        )

    def products(self, left: Floats, right: Floats) -> Floats:
        """Each block's weighted sum of ``left[i]' right[i]`` over the areas."""
        if len(self.blocks) == 1 and isinstance(self.weights, np.ndarray):
            rows = right.reshape(-1, right.shape[2])
            return ((left * self.weights[:, :, None]).reshape(-1, left.shape[2]).T @ rows)[None]
        sums = self.weights.T @ (left.mT @ right).reshape(len(left), -1)
        return sums.reshape(len(self.blocks), left.shape[2], right.shape[2])


class Pair:
    """The blocks of ``H`` between shared groups `g` and `h`.

    Block ``n`` joins columns ``k[n]`` and ``l[n]`` of their space matrices, and area ``i`` has weight
    ``by_block[n, i] = S_g[i, k] * S_h[i, l]`` in it.
    """

    place: Ints

    def __init__(self, design: Design, g: int, h: int) -> None:
        self.g, self.h = g, h
        left, right = design.shared[g], design.shared[h]
        indptr, keys, values = row_pairs(left.space, right.space, lower=g == h)
        distinct, blocks = _numbered(keys, left.shape[0] * right.shape[0])
        self.k, self.l = np.divmod(distinct, right.shape[0])
        self.by_block = sparse.csc_array((values, blocks, indptr), shape=(len(distinct), design.rows)).tocsr()
        self.common = left.common and right.common
        self.plane = plane_of(left.layers, right.layers)
        # Summing over areas and the GLAM product commute. A sparse sum runs at about a third of the product's rate.
        each = len(values) / design.rows
        self.sum_first = self.common or 3 * each * design.cells < self.plane.work + 3 * each * self.plane.size
        # ``V'V`` is summed block by block where it is thin or large, and otherwise over a few areas at a time.
        self.by_areas = len(distinct) == 1 or (
            each > 2 and design.local.shape[1] > 2 and self.plane.index.size <= 2**16
        )

    def incidences(self, chunks: list[Ints]) -> list[Incidence]:
        """That of each chunk of the areas."""
        by_area, found = self.by_block.T.tocsr(), []
        for rows in chunks:
            part = by_area[rows]
            blocks, columns = _numbered(part.indices, part.shape[1])
            weights = sparse.csr_array((part.data, columns, part.indptr), shape=(len(rows), len(blocks)))
            found.append(Incidence(blocks, weights.toarray() if 4 * part.nnz >= len(rows) * len(blocks) else weights))
        return found


def _numbered(keys: Ints, bound: int) -> tuple[Ints, Ints]:
    """``np.unique`` with its inverse, without a sort where a table of all possible keys is small."""
    if bound > 8 * len(keys):
        return np.unique(keys, return_inverse=True)
    present = np.bincount(keys, minlength=bound) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]

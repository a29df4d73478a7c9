"""The blocks of ``H`` between two groups of terms, and the areas that reach each."""

from copy import copy
from math import prod
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from spmort.arrays import Floats, Ints
from spmort.engine.design import Design, YearlyGroup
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
    ``by_block[n, i] = S_g[i, k] * S_h[i, l]`` in it. All the blocks have one `shape`.

    A pair that is `whole` gives each area's part of its blocks complete, and not as inner products less ``V'V``.
    """

    place: Ints
    whole = False

    def __init__(self, design: Design, g: int, h: int) -> None:
        self.g, self.h = g, h
        self.left, self.right = left, right = design.shared[g], design.shared[h]
        self.shape = left.shape[1], right.shape[1]
        indptr, keys, values = row_pairs(left.space, right.space, lower=g == h)
        distinct, blocks = _numbered(keys, left.shape[0] * right.shape[0])
        self.k, self.l = np.divmod(distinct, right.shape[0])
        self.by_block = sparse.csc_array((values, blocks, indptr), shape=(len(distinct), design.rows)).tocsr()
        self.common = left.common and right.common
        self.plane = plane_of(design.weighted(left), design.weighted(right))
        # Summing over areas and the GLAM product commute. A sparse sum runs at about a third of the product's rate.
        each = len(values) / design.rows
        self.sum_first = (
            self.common or 3 * each * prod(design.weights_shape[1:]) < self.plane.work + 3 * each * self.plane.size
        )
        # ``V'V`` is summed block by block where it is thin or large, and otherwise over a few areas at a time.
        self.by_areas = len(distinct) == 1 or (
            each > 2 and design.local.shape[1] > 2 and self.plane.index.size <= 2**16
        )

    def by_age(self) -> Self:
        """The pair whose `cells` are by age, and not on the link's rows."""
        pair = copy(self)
        pair.plane = plane_of(self.left.layers, self.right.layers)
        return pair

    def incidences(self, chunks: list[Ints]) -> list[Incidence]:
        """That of each chunk of the areas."""
        by_area, found = self.by_block.T.tocsr(), []
        for rows in chunks:
            part = by_area[rows]
            blocks, columns = _numbered(part.indices, part.shape[1])
            weights = sparse.csr_array((part.data, columns, part.indptr), shape=(len(rows), len(blocks)))
            found.append(Incidence(blocks, weights.toarray() if 4 * part.nnz >= len(rows) * len(blocks) else weights))
        return found

    def absorbed(self, rows: Ints, incidence: Incidence, weights: Floats, v: Floats) -> Floats:
        """What the areas in these `rows` take off each block that they reach, given their working `weights` and `v`."""
        return incidence.products(v[:, :, self.left.columns], v[:, :, self.right.columns])

    def for_cells(self, covariances: Floats, kept: tuple[Floats, Floats]) -> Floats:
        """The blocks' `covariances`, as `cells` takes them. Only the columns of ``u`` that are `kept` count."""
        mask = np.outer(*kept)
        packed = self.plane.fold(covariances if mask.all() else covariances * mask) * (1 if self.g == self.h else 2)
        return self.plane.unpack(packed) if self.sum_first else packed

    def cells(self, rows: Ints, incidence: Incidence, prepared: Floats) -> Floats:
        """This pair's part of the variance of each log rate, in the areas of these `rows`."""
        by_area = prepared if self.common else incidence.to_areas(prepared)
        return by_area if self.sum_first else self.plane.unpack(by_area)


class YearlyPair(Pair):
    """A pair with a `YearlyGroup`. Each area has a model matrix of its own, so no sum over areas can come first."""

    whole = True

    def __init__(self, design: Design, g: int, h: int) -> None:
        super().__init__(design, g, h)
        self.sum_first = self.by_areas = True

    def absorbed(self, rows: Ints, incidence: Incidence, weights: Floats, v: Floats) -> Floats:
        by_u = v[:, :, self.left.columns].mT @ v[:, :, self.right.columns] - self.plane.inner(weights)
        by_coef = self.left.reduce(self.right.reduce(by_u, rows).mT, rows).mT
        return (incidence.weights.T @ by_coef.reshape(len(rows), -1)).reshape(-1, *self.shape)

    def for_cells(self, covariances: Floats, kept: tuple[Floats, Floats]) -> Floats:
        # A yearly group is one term, which is kept or not as a whole.
        masks = (mask if len(mask) == size else mask[:1] for mask, size in zip(kept, self.shape, strict=True))
        return covariances * np.outer(*masks) * (1 if self.g == self.h else 2)

    def cells(self, rows: Ints, incidence: Incidence, prepared: Floats) -> Floats:
        by_coef = incidence.to_areas(prepared)
        return self.plane.diagonal(self.left.lift(self.right.lift(by_coef, rows).mT, rows).mT)


def pair_of(design: Design, g: int, h: int) -> Pair:
    """The pair of these two shared groups."""
    yearly = any(isinstance(design.shared[each], YearlyGroup) for each in (g, h))
    return (YearlyPair if yearly else Pair)(design, g, h)


def _numbered(keys: Ints, bound: int) -> tuple[Ints, Ints]:
    """``np.unique`` with its inverse, without a sort where a table of all possible keys is small."""
    if bound > 8 * len(keys):
        return np.unique(keys, return_inverse=True)
    present = np.bincount(keys, minlength=bound) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]

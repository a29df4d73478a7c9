"""Array products for strata that lie end to end along the age axis, with ``kron(strata, age)`` kept as a product.

The box product of two such bases has a column for every pair of strata columns times every pair of age columns. Kept
apart, the sums over years and ages are taken once for each stratum, and then the sum over the strata.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from spmort.arrays import Floats, Ints
from spmort.glam.plane import Plane, tiles
from spmort.glam.products import distinct_box


class Layers(NamedTuple):
    """Three margins with equally many columns. A column of the model matrix is the Kronecker product of one of each."""

    year: Floats
    strata: Floats
    age: Floats


def layers(year: Floats, folded: Floats, strata: int) -> Layers:
    """The margins of ``kron(year, folded)``, where `folded` is itself a Kronecker product over so many `strata`."""
    over, age = _factors(folded, strata)
    t, s, a = np.indices([each.shape[1] for each in (year, over, age)]).reshape(3, -1)
    return Layers(year[:, t], over[:, s], age[:, a])


def side_by_side(parts: Iterable[Layers]) -> Layers:
    """The margins of several model matrices as those of one."""
    return Layers(*map(np.hstack, zip(*parts, strict=True)))


def _factors(product: Floats, rows: int) -> tuple[Floats, Floats]:
    """Two matrices whose Kronecker product this is. The first has so many `rows`.

    Rearranged with a row for each block, such a product has rank one (Van Loan and Pitsianis 1993).
    """
    if rows == 1:
        return np.ones((1, 1)), product
    for columns in (n for n in range(1, product.shape[1] + 1) if product.shape[1] % n == 0):
        blocks = product.reshape(rows, -1, columns, product.shape[1] // columns).swapaxes(1, 2)
        i, j, k, m = np.unravel_index(abs(blocks).argmax(), blocks.shape)
        first, second = blocks[:, :, k, m] / (blocks[i, j, k, m] or 1), blocks[i, j]
        if abs(np.kron(first, second) - product).max() <= 1e-14 * abs(blocks[i, j, k, m]):
            return first, second
    raise ValueError(f"The age basis is not a Kronecker product over {rows} strata.")


def plane_of(left: Layers, right: Layers) -> Plane:
    """The cross-products of two model matrices, in whichever form suits their number of strata."""
    if len(left.strata) == 1:
        return Plane((left.year, left.age), (right.year, right.age))
    return LayeredPlane(left, right)


class LayeredPlane(Plane):
    """A `Plane` whose weights are arrays (year, stratum and age)."""

    def __init__(self, left: Layers, right: Layers) -> None:
        self._each = Plane((left.year, left.age), (right.year, right.age))
        over, which = distinct_box(left.strata, right.strata)
        self._strata, self.work = len(over), len(over) * self._each.work
        self.index, self.size, found = tiles(which, self._each.index, over.shape[1], self._each.size)
        self._tiles: list[tuple[Floats, Ints, slice]] = [(over[:, rows].copy(), at, part) for rows, at, part in found]
        self.work += self._strata * self.size

    def pack(self, weights: Floats) -> Floats:
        count, years = weights.shape[:2]
        by_stratum = weights.reshape(count, years, self._strata, -1).swapaxes(1, 2)
        half = self._each.pack(by_stratum.reshape(count * self._strata, years, -1))
        half = half.reshape(count, self._strata, self._each.size)
        packed = np.empty((count, self.size))
        for basis, at, part in self._tiles:
            np.matmul(basis.T, np.take(half, at, axis=2), out=packed[:, part].reshape(count, basis.shape[1], len(at)))
        return packed

    def unpack(self, packed: Floats) -> Floats:
        count = len(packed)
        half = np.zeros((count, self._strata, self._each.size))
        for basis, at, part in self._tiles:
            half[:, :, at] = basis @ packed[:, part].reshape(count, basis.shape[1], len(at))
        cells = self._each.unpack(half.reshape(count * self._strata, self._each.size))
        return cells.reshape(count, self._strata, *cells.shape[1:]).swapaxes(1, 2).reshape(count, cells.shape[1], -1)

"""What the selected inverse of ``H`` gives: traces, and the variance of anything within one area."""

from functools import cached_property

import numpy as np

from spmort.arrays import Floats, Ints
from spmort.engine.design import Rows
from spmort.engine.hessian.kernels import read_blocks
from spmort.engine.hessian.system import Pair, System
from spmort.glam.kernels import sparse_product
from spmort.threads import pieces, spread


class Inverse:
    """``inv(H)`` on the pattern of ``H``. A `Factorisation` fills it, and lends it out.

    All the coefficients that reach an area form a clique of ``H``, so their covariance is complete here.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.entries = np.empty_like(system.matrix.data)
        self._blocks = {pair: np.empty((len(pair.k), *pair.plane.index.shape)) for pair in system.pairs}

    @cached_property
    def cells(self) -> Floats:
        """Room for the variance of every log rate."""
        return np.empty((self.system.design.rows, *self.system.design.shape[1:]))

    def update(self, variance: Floats | None = None) -> Floats:
        """Invert, and return ``tr(inv(H) K)`` for each piece of the penalty.

        If `variance` is given, fill it with the variance of each cell's log rate.
        """
        system = self.system
        system.factor.inverse_entries(self.entries)
        for pair in system.pairs:
            self._read(pair)
        shared = [(values * count) @ self.entries[places] for places, values, count in system.penalty_entries]
        return np.array(shared) + np.tensordot(system.local_penalties, self.sweep(variance))

    def sweep(self, variance: Floats | None, keep: Floats | None = None) -> Floats:
        """One more step of Takahashi's recursion, for the local blocks. Returns their sum over the areas.

        With ``C`` the covariance of an area's shared coefficients, that between local and shared is
        ``-inv(R)' V C``, and that of the local ones ``inv(R)' (I + V C V') inv(R)``. `variance` counts
        only those of an area's coefficients that `keep` marks with 1, by default all.
        """
        system = self.system
        q, shared = system.v.shape[1:]
        keep = np.ones(system.design.width) if keep is None else keep
        kept = [keep[group.columns] for group in system.design.shared]
        folded = {p: self._folded(p, np.outer(kept[p.g], kept[p.h])) for p in system.pairs if variance is not None}
        # The local rows of an area's covariance. Those entries that have a mirror image count twice.
        counted = np.outer(keep[shared:], np.r_[-2 * keep[:shared], keep[shared:]])

        def task(rows: Ints) -> Floats:
            root, v = system.root[rows], system.v[rows]
            vc = self._times_covariance(rows, v) if q else v
            local = root.mT @ (np.eye(q) + vc @ v.mT) @ root
            if variance is not None:
                covariance = np.empty((len(rows), *counted.shape))
                np.matmul(root.mT, vc, out=covariance[:, :, :shared])
                covariance[:, :, shared:] = local
                covariance *= counted
                cells = system.local_plane.diagonal(covariance)
                for pair, values in folded.items():
                    own = values if pair.common else sparse_product(pair.by_area[rows], values)
                    cells += own if pair.sum_first else pair.plane.unpack(own)
                variance[rows] = np.maximum(cells, 0, out=cells)
            return local.sum(axis=0)

        return np.sum(spread(task, system.chunks), axis=0) if q or folded else np.zeros((0, 0))

    def variance(self, rows: Ints, gradient: Floats) -> Floats:
        """The variance of ``gradient[i, k] @ u[i]``, where ``u[i]`` holds the coefficients that area ``i`` sees."""
        shared, y = self.system.eliminate(rows, gradient)
        products = np.vecdot(self._times_covariance(rows, shared, quadratic=True), shared)
        return np.maximum(products + np.vecdot(y, y), 0)

    def _times_covariance(self, rows: Rows, x: Floats, *, quadratic: bool = False) -> Floats:
        """``x[i] @ C[i]`` for each area. A `quadratic` form can count one triangle of ``C`` twice."""
        out, groups = np.zeros_like(x), self.system.design.shared
        flat, flat_out = x.reshape(-1, x.shape[2]), out.reshape(-1, x.shape[2])
        for pair, blocks in self._blocks.items():
            g, h = groups[pair.g].columns, groups[pair.h].columns
            if pair.common:
                flat_out[:, g] += flat[:, g] @ blocks[0]
                continue
            c = sparse_product(pair.by_area[rows], blocks)
            if g == h or not quadratic:
                out[:, :, h] += x[:, :, g] @ c
            if g != h:
                out[:, :, g] += x[:, :, h] @ c.mT * (2 if quadratic else 1)
        return out

    def _read(self, pair: Pair) -> None:
        """Within a group, a block below the diagonal takes in its mirror image, which has the same weights."""
        out, mirror = self._blocks[pair], (pair.k != pair.l) & (pair.g == pair.h)
        spread(
            lambda part: read_blocks(pair.place[part], self.entries, mirror[part], out[part]),
            pieces(len(out), 1e6 / pair.plane.index.size),
        )

    def _folded(self, pair: Pair, mask: Floats) -> Floats:
        blocks = self._blocks[pair] if mask.all() else self._blocks[pair] * mask
        packed = pair.plane.fold(blocks) * (1 if pair.g == pair.h else 2)
        return pair.plane.unpack(packed) if pair.sum_first else packed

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
        q = system.root.shape[1]
        keep = np.ones(system.design.width) if keep is None else keep
        *kept, kept_local = (keep[group.columns] for group in system.design.groups)
        folded = {p: self._folded(p, np.outer(kept[p.g], kept[p.h])) for p in system.pairs if variance is not None}

        def task(rows: Ints) -> Floats:
            local = np.zeros((len(rows), q, q))
            if q:
                root, v = system.root[rows], [coupling[rows] for coupling in system.coupling]
                vc = self._times_covariance(rows, v)
                local = root.mT @ (np.eye(q) + sum(a @ b.mT for a, b in zip(vc, v, strict=True))) @ root
            if variance is not None:
                cells = np.zeros((len(rows), *variance.shape[1:]))
                for pair, values in folded.items():
                    own = sparse_product(pair.by_area[rows], values)
                    cells += own if pair.sum_first else pair.plane.unpack(own)
                if q:
                    cells += system.local_plane.diagonal(local * np.outer(kept_local, kept_local))
                    for plane, part, mask in zip(system.cross_planes, vc, kept, strict=True):
                        cells += plane.diagonal(root.mT @ part * np.outer(-2 * kept_local, mask))
                variance[rows] = np.maximum(cells, 0)
            return local.sum(axis=0)

        return np.sum(spread(task, self.chunks), axis=0) if q or folded else np.zeros((0, 0))

    def variance(self, rows: Ints, gradient: Floats) -> Floats:
        """The variance of ``gradient[i, k] @ u[i]``, where ``u[i]`` holds the coefficients that area ``i`` sees."""
        shared, y = self.system.eliminate(rows, gradient)
        products = zip([*self._times_covariance(rows, shared, quadratic=True), y], [*shared, y], strict=True)
        return np.maximum(sum(np.einsum("ikq,ikq->ik", a, b) for a, b in products), 0)

    @cached_property
    def chunks(self) -> list[Ints]:
        """All rows, in runs that mostly share their blocks."""
        design, varying = self.system.design, [pair for pair in self.system.pairs if not pair.common]
        r = max(varying, key=lambda p: p.by_area.nnz * p.plane.index.size, default=self.system.pairs[0]).by_area
        order = np.argsort(np.append(r.indices, 0)[r.indptr[:-1]], kind="stable")
        width = max(design.cells * 4, design.width * design.shape[1], *(v[0].size for v in self.system.coupling))
        width = max([width, *(pair.plane.index.size for pair in varying)])
        return [order[part] for part in pieces(design.rows, 2**19 / width)]

    def _times_covariance(self, rows: Rows, x: list[Floats], *, quadratic: bool = False) -> list[Floats]:
        """``x[i] @ C[i]`` for each area, by shared group. A `quadratic` form can count one triangle of ``C`` twice."""
        out = [np.zeros_like(part) for part in x]
        for pair, blocks in self._blocks.items():
            g, h = pair.g, pair.h
            if pair.common:
                out[g] += (x[g].reshape(-1, len(blocks[0])) @ blocks[0]).reshape(x[g].shape)
                continue
            c = sparse_product(pair.by_area[rows], blocks)
            if g == h or not quadratic:
                out[h] += x[g] @ c
            if g != h:
                out[g] += x[h] @ c.mT * (2 if quadratic else 1)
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

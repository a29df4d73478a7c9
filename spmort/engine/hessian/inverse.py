"""What the selected inverse of ``H`` gives: traces, and the variance of anything within one area."""

from functools import cached_property

import numpy as np

from spmort.arrays import Floats, Ints
from spmort.engine.hessian.kernels import read_blocks
from spmort.engine.hessian.pairs import Pair
from spmort.engine.hessian.system import Chunk, System
from spmort.threads import pieces, spread

_SAMPLE = 6  # Chunks.
_CLASSES = 8


def size_classes(deaths: Floats) -> Ints:
    """A class for each area, counted from 0, such that areas of one class have about as many `deaths`."""
    size = np.log1p(deaths)
    return np.unique((size - size.min()) // max(np.ptp(size) / _CLASSES, 0.4), return_inverse=True)[1]


class Inverse:
    """``inv(H)`` on the pattern of ``H``. A `Factorisation` fills it, and lends it out.

    All the coefficients that reach an area form a clique of ``H``, so their covariance is complete here.

    Attributes
    ----------
    classes
        Each area's, from `size_classes`.
    local
        For each class, the sum over its areas of the covariance of their local coefficients.
    """

    local: Floats

    def __init__(self, system: System, classes: Ints) -> None:
        self.system, self.classes = system, classes
        self._members = np.eye(classes.max() + 1)[:, classes]
        self._members = np.pad(self._members, ((0, 0), (0, len(system.v) - len(classes))))  # The totals row is in none.
        self.entries = np.empty_like(system.matrix.data)
        self._blocks = {pair: np.empty((len(pair.k), *pair.shape)) for pair in system.pairs}

    @cached_property
    def cells(self) -> Floats:
        """Room for the variance of every log rate, on the link's rows."""
        return np.empty(self.system.design.weights_shape)

    def invert(self) -> None:
        """Find the covariances of the shared coefficients, which are all that `variance` and `times` need."""
        self.system.factor.inverse_entries(self.entries)
        for pair in self.system.pairs:
            self._read(pair)

    def update(self, variance: Floats | None = None, *, sample: bool = False) -> Floats:
        """Invert, and return ``tr(inv(H) K)`` for each piece of the penalty.

        If `variance` is given, fill it with the variance of each cell's log rate.
        """
        system = self.system
        self.invert()
        shared = [(values * count) @ self.entries[places] for places, values, count in system.penalty_entries]
        self.local = self.sweep(variance, sample=sample)
        return np.array(shared) + np.tensordot(system.local_penalties, self.local.sum(axis=0))

    def sweep(self, variance: Floats | None, keep: Floats | None = None, *, sample: bool = False) -> Floats:
        """One more step of Takahashi's recursion, for the local blocks. Returns their sum over each class.

        With ``C`` the covariance of an area's shared coefficients, that between local and shared is
        ``-inv(R)' V C``, and that of the local ones ``inv(R)' (I + V C V') inv(R)``. `variance` is on the
        link's rows; or, given `keep`, it is by age and counts only those of an area's coefficients that are marked
        with 1. With `sample`, only a few chunks are swept, and their areas stand for all those of the same class.
        """
        system = self.system
        q, shared = system.v.shape[1:]
        plane, seen = (system.local_plane, {p: p for p in system.pairs}) if keep is None else system.by_age
        keep = np.ones(system.design.width) if keep is None else keep
        kept = [keep[group.columns] for group in system.design.shared]
        pairs = system.pairs if variance is not None else []
        folded = {pair: seen[pair].for_cells(self._blocks[pair], (kept[pair.g], kept[pair.h])) for pair in pairs}
        chunks = system.chunks[:: 1 + len(system.chunks) // _SAMPLE] if sample else system.chunks

        def task(chunk: Chunk) -> Floats:
            root, v = system.root[chunk.rows], system.v[chunk.rows]
            vc = self._times_covariance(chunk, v) if q else v
            added = root.mT @ (vc @ v.mT) @ root
            if variance is not None:
                # The local rows of each area's covariance. Entries that have a mirror image count twice.
                covariance = np.empty((len(root), q, shared + q))
                np.matmul(-2 * root.mT, vc, out=covariance[:, :, :shared])
                covariance[:, :, shared:] = root.mT @ root + added
                if not keep.all():
                    covariance *= np.outer(keep[shared:], keep)
                cells = plane.diagonal(covariance)
                for pair, values in folded.items():
                    cells += seen[pair].cells(chunk.rows, chunk.incidence[pair], values)
                variance[chunk.rows] = np.maximum(cells, 0, out=cells)
            return np.tensordot(self._members[:, chunk.rows], added, 1)

        added = sum(spread(task, chunks if q or folded else []), np.zeros((len(self._members), q, q)))
        if len(chunks) < len(system.chunks):
            rows = np.concatenate([chunk.rows for chunk in chunks])
            added *= (self._members.sum(axis=1) / np.maximum(self._members[:, rows].sum(axis=1), 1))[:, None, None]
            if variance is not None:
                self._fill_by_class(variance, rows)
        roots = (system.root[members > 0].reshape(int(members.sum()) * q, q) for members in self._members)
        return added + [root.T @ root for root in roots]

    def _fill_by_class(self, variance: Floats, rows: Ints) -> None:
        """Give every area the mean `variance` of those `rows` that are in its class, or of them all if none is."""
        weights = self._members[:, rows] + 1e-6 * self._members[:, rows].sum(axis=0)
        means = np.tensordot(weights / weights.sum(axis=1, keepdims=True), variance[rows], 1)
        np.take(means, self.classes, axis=0, out=variance[: len(self.classes)], mode="clip")
        variance[len(self.classes) :] = 0

    def covariance_of(self, places: Ints) -> Floats:
        """That of the shared coefficients at these `places`. Unless they are all in one block, it takes a solve."""
        for pair, blocks in self._blocks.items():
            group = self.system.design.shared[pair.g]
            if pair.g == pair.h and group.shape[0] == len(blocks) == 1:
                within = places - group.span.start
                if within.min() >= 0 and within.max() < group.shape[1]:
                    return blocks[0][np.ix_(within, within)]
        columns = np.zeros((self.system.size, len(places)))
        columns[places, np.arange(len(places))] = 1
        half = self.system.factor.whiten(columns)
        return half.T @ half

    def variance(self, chunk: Chunk, gradient: Floats) -> Floats:
        """The variance of ``gradient[i, k] @ u[i]``, where ``u[i]`` holds the coefficients that area ``i`` sees."""
        shared, y = self.system.eliminate(chunk.rows, gradient)
        products = np.vecdot(self._times_covariance(chunk, shared, quadratic=True), shared)
        return np.maximum(products + np.vecdot(y, y), 0)

    def times(self, chunk: Chunk, gradient: Floats) -> Floats:
        """``gradient[i]`` times the covariance of ``u[i]``."""
        shared, y = self.system.eliminate(chunk.rows, gradient)
        shared = self._times_covariance(chunk, shared)
        return np.concatenate([shared, (y - shared @ self.system.v[chunk.rows].mT) @ self.system.root[chunk.rows]], 2)

    def _times_covariance(self, chunk: Chunk, x: Floats, *, quadratic: bool = False) -> Floats:
        """``x[i] @ C[i]`` for each area. A `quadratic` form can count one triangle of ``C`` twice."""
        out, rows = np.zeros_like(x), chunk.rows
        for pair, blocks in self._blocks.items():
            left, right, incidence = pair.left, pair.right, chunk.incidence[pair]
            g, h = left.columns, right.columns
            if len(blocks) == 1:  # One product serves all the areas.
                weights, c = incidence.to_areas(np.ones((1, 1, 1))), blocks[0]
            else:
                weights, c = None, incidence.to_areas(blocks)
            if g == h or not quadratic:
                out[:, :, h] += right.lift(_times(left.reduce(x[:, :, g], rows), c, weights), rows)
            if g != h:
                back = left.lift(_times(right.reduce(x[:, :, h], rows), c.mT, weights), rows)
                out[:, :, g] += 2 * back if quadratic else back
        return out

    def _read(self, pair: Pair) -> None:
        """Within a group, a block below the diagonal takes in its mirror image, which has the same weights."""
        out, mirror = self._blocks[pair], (pair.k != pair.l) & (pair.g == pair.h)
        spread(
            lambda part: read_blocks(pair.place[part], self.entries, mirror[part], out[part]),
            pieces(len(out), 1e6 / pair.plane.index.size),
        )


def _times(x: Floats, c: Floats, weights: Floats | None) -> Floats:
    """``x[i] @ c[i]``; or, given `weights`, ``weights[i] * x[i] @ c``."""
    if weights is None:
        return x @ c
    product = (x.reshape(-1, len(c)) @ c).reshape(*x.shape[:2], c.shape[1])
    return product if (weights == 1).all() else np.multiply(product, weights, out=product)

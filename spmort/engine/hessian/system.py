"""The penalised normal equations ``H = X'WX + P``, with each area's local coefficients eliminated.

For area ``i``, let ``R R'`` be the local block of ``H``, and ``V = inv(R) E``, where ``E`` couples the local
coefficients to the area's shared ones. What is left for CHOLMOD is the Schur complement: the sum over areas of
``kron(S[i]' S[i], M'WM - V'V)``, plus the shared terms' penalty, where ``M = kron(T, A)``.
"""

from functools import cached_property, partial
from itertools import combinations_with_replacement
from math import prod
from typing import Any, NamedTuple

import numpy as np

from spmort import linalg
from spmort.arrays import Floats, Ints
from spmort.engine.design import Design, Rows, constraints_of
from spmort.engine.hessian.kernels import add_rows, fill_blocks, invert_lower
from spmort.engine.hessian.pairs import Incidence, Pair, pair_of
from spmort.engine.hessian.tied import TiedFactor, ties_of
from spmort.engine.precision import Precision
from spmort.errors import DataError, FitError, SingularError, listing
from spmort.glam.kernels import sparse_product
from spmort.glam.layers import plane_of, side_by_side
from spmort.glam.plane import Plane
from spmort.linalg.constrained import ConstrainedFactor
from spmort.threads import pieces, spread

MAX_ENTRIES = 1_000_000_000
CHUNK = 2**19  # Values in the largest array of one task.
_WAVE = 32  # Tasks between two sums of their results.


class Chunk(NamedTuple):
    """Some `rows` that mostly share their blocks, and their incidence with the blocks of each pair."""

    rows: Ints
    incidence: dict[Pair, Incidence]


class System:
    """``H``: its pattern and analysis are made once, and `factorise` refills it in place.

    Attributes
    ----------
    root, v
        Each area's ``inv(R)`` and ``V``. They are zero in the totals row.
    chunks
        All the rows, a task's worth at a time.
    """

    factor: linalg.Factor | TiedFactor | ConstrainedFactor

    def __init__(self, design: Design, precision: Precision, block_order: Ints | None = None) -> None:
        self.design, self.precision = design, precision
        shared, local = design.shared, design.local
        self.size, self.ties, self.constraints = local.span.start, ties_of(design), constraints_of(design)
        sizes = np.concatenate([np.full(*group.shape) for group in shared])
        _check_size(design, np.sum([np.diff(g.space.indptr) for g in shared], axis=0, dtype=float) ** 2)
        self.pairs = [pair_of(design, g, h) for h, g in combinations_with_replacement(range(len(shared)), 2)]

        first, block_of = np.cumsum([0, *(g.shape[0] for g in shared)]), np.repeat(np.arange(len(sizes)), sizes)
        entries = [piece.matrix[: self.size].tocoo() for piece in precision.pieces]
        ends = [(first[pair.g] + pair.k, first[pair.h] + pair.l) for pair in self.pairs]
        rows, columns = np.hstack([*ends, *((block_of[e.row], block_of[e.col]) for e in entries)])
        _check_size(design, [sizes @ sizes.astype(float), *(len(p.k) * prod(p.shape) for p in self.pairs)])
        self.matrix = linalg.BlockMatrix(sizes, rows, columns, block_order=block_order)
        for pair, (k, m) in zip(self.pairs, ends, strict=True):
            pair.place = self.matrix.locate(k, m)

        # Each penalty's entries in the matrix. One off the diagonal blocks stands for its mirror image too.
        self.penalty_entries: list[tuple[Ints, Floats, Floats]] = []
        for e in entries:
            side = np.sign(block_of[e.row] - block_of[e.col])
            places = self.matrix.positions(e.row[side >= 0], e.col[side >= 0])
            self.penalty_entries.append((places, e.data[side >= 0], 1.0 + side[side >= 0]))
        q = local.shape[1]
        area = slice(self.size, self.size + q)
        self.local_penalties = np.reshape(
            [p.matrix[area, area].toarray() for p in precision.pieces], (len(entries), q, q)
        )

        self.local_plane = plane_of(design.weighted(local), side_by_side(map(design.weighted, design.groups)))
        self.root, self.v = np.zeros((design.rows, q, q)), np.zeros((design.rows, q, local.columns.start))
        self._packed = {pair: np.empty((design.rows, pair.plane.size)) for pair in self.pairs if not pair.sum_first}

        varying = [pair.plane.index.size for pair in self.pairs if not pair.common]
        width = max(design.cells * 4, design.width * max(q, design.shape[1]), *varying)
        # Areas are sorted by their cell in each spatial basis, that of the largest blocks first.
        spaces = [group.space for group in sorted(shared, key=lambda group: group.shape[1])]
        order = np.lexsort([np.append(s.indices, 0)[s.indptr[:-1]] for s in spaces])
        runs: list[Ints] = [order[part] for part in pieces(design.rows, min(CHUNK / width, 32 + design.rows / 8))]
        incidences = {pair: pair.incidences(runs) for pair in self.pairs}
        self.chunks = [Chunk(rows, {p: each[n] for p, each in incidences.items()}) for n, rows in enumerate(runs)]

    @cached_property
    def by_age(self) -> tuple[Plane, dict[Pair, Pair]]:
        """What stands for `local_plane`, and for each of the `pairs`, in the variances of the log rates by age."""
        design = self.design
        if design.link.starts is None:
            return self.local_plane, {pair: pair for pair in self.pairs}
        every = side_by_side(group.layers for group in design.groups)
        return plane_of(design.local.layers, every), {pair: pair.by_age() for pair in self.pairs}

    def factorise(self, weights: Floats, lam: Floats) -> None:
        """Assemble and factor ``H`` at these working `weights`, and weights `lam` of the priors' matrices."""
        try:
            self.assemble(weights, lam)
            if hasattr(self, "factor"):
                self.factor.refactor(self.matrix)
            else:
                plain: Any = linalg.Factor if self.ties is None else partial(TiedFactor, ties=self.ties)
                free = self.constraints is None
                self.factor = plain(self.matrix) if free else ConstrainedFactor(self.matrix, self.constraints, plain)
        except (FitError, np.linalg.LinAlgError) as error:
            if isinstance(error.__cause__, MemoryError):
                raise
            named = {(weight, piece.name) for weight, piece in zip(lam, self.precision.pieces, strict=True)}
            values = listing((f"{name}={weight:.3g}" for weight, name in sorted(named)), 4)
            raise FitError(
                f"The data and the penalties ({values or 'none'}) leave some coefficients undetermined, so the "
                f"posterior is improper{self._suspects(error)}. Leave out one of two terms that can make the same "
                "surface, or give it a proper prior, such as a ridge. Fix no smoothing parameter at zero or far from "
                "the others."
            ) from error

    def _suspects(self, error: Exception) -> str:
        """The term at which the factorisation failed, as a phrase; or those that it may have been."""
        design = self.design
        if isinstance(error, SingularError):
            names = [name for name, places in design.index.items() if (places == error.row).any()]
        else:
            names = [term.name for term in (design.local.terms if self.ties is None else [])]
        return f": see the term {listing(names)}" if names else ""

    def assemble(self, weights: Floats, lam: Floats) -> None:
        """Eliminate the local coefficients, and fill `matrix` with their Schur complement."""
        design, data = self.design, self.matrix.data
        local_penalty = np.tensordot(lam, self.local_penalties, 1)

        absorbed = {p: np.zeros((len(p.k), *p.shape)) for p in self.pairs if p.by_areas and not p.common}

        def by_area(chunk: Chunk) -> list[Floats]:
            w = weights[chunk.rows]
            for pair, packed in self._packed.items():
                packed[chunk.rows] = pair.plane.pack(w)
            v = self._eliminate_areas(chunk.rows, w, local_penalty)
            return [pair.absorbed(chunk.rows, chunk.incidence[pair], w, v) for pair in absorbed]

        held = sum(part[:1].size for part in absorbed.values())  # At least, by each task until its wave ends.
        for wave in pieces(len(self.chunks), np.clip(16 * CHUNK / max(held, 1), 2, _WAVE)):
            for chunk, parts in zip(self.chunks[wave], spread(by_area, self.chunks[wave]), strict=True):
                for (pair, total), part in zip(absorbed.items(), parts, strict=True):
                    add_rows(total, chunk.incidence[pair].blocks, part)
        absorbed |= {pair: self._absorbed_by_all(design.shared[pair.g].columns) for pair in self.pairs if pair.common}
        for places, _, _ in self.penalty_entries:
            data[places] = 0
        for pair in self.pairs:
            self._fill(pair, weights, absorbed.get(pair))
        for weight, (places, values, _) in zip(lam, self.penalty_entries, strict=True):
            data[places] += weight * values

    def _eliminate_areas(self, rows: Ints, weights: Floats, penalty: Floats) -> Floats:
        """Store these rows' ``inv(R)`` and ``V``, and return the latter."""
        inner, shared = self.local_plane.inner(weights), self.v.shape[2]
        inner[:, :, shared:] += penalty
        totals = rows >= self.design.shape[0]
        inner[totals, :, shared:] = np.eye(len(penalty))
        root: Floats = np.asarray(np.linalg.cholesky(inner[:, :, shared:]), dtype=float)
        invert_lower(root)
        root[totals] = 0
        self.root[rows], self.v[rows] = root, (v := root @ inner[:, :, :shared])
        return v

    def _absorbed_by_all(self, columns: slice) -> Floats:
        """The sum of ``V'V`` for the `columns` that all areas share, as one block."""
        v = self.v.reshape(-1, self.v.shape[2])[:, columns]
        runs = pieces(len(v), max(len(v) / 4 + 1, CHUNK / v.shape[1]))
        # NumPy sees the symmetry, and does half the work.
        return sum(spread(lambda rows: v[rows].T @ v[rows], runs), np.zeros((1, v.shape[1], v.shape[1])))

    def _fill(self, pair: Pair, weights: Floats, absorbed: Floats | None) -> None:
        r, index = pair.by_block, pair.plane.index
        if pair.whole:
            sums = np.empty((len(pair.k), 0))
        else:
            sums = weights.sum(axis=0)[None] if pair.common else sparse_product(r, self._packed.get(pair, weights))
        starts = np.array([self.design.shared[g].columns.start for g in (pair.g, pair.h)])
        v = self.v if absorbed is None else np.empty((0, 0, 0))

        def by_block(part: slice) -> None:
            packed, places = sums[part] if pair in self._packed or pair.whole else pair.plane.pack(sums[part]), index
            if absorbed is not None:
                packed = ((0 if pair.whole else packed[:, index]) - absorbed[part]).reshape(len(packed), -1)
                places = np.arange(packed.shape[1]).reshape(pair.shape)
            indptr = r.indptr[part.start : part.stop + 1]
            packed = np.ascontiguousarray(packed)
            fill_blocks(pair.place[part], packed, places, indptr, r.indices, r.data, v, starts, self.matrix.data)

        work = (r.nnz * v.shape[1] + 20 * len(sums)) * index.size
        spread(by_block, pieces(len(sums), len(sums) * 1e8 / max(work, 1)))

    def logdet(self) -> float:
        """``log det H``."""
        roots = np.diagonal(self.root[: self.design.shape[0]], axis1=1, axis2=2)
        return self.factor.logdet() - 2 * float(np.log(roots).sum())

    def eliminate(self, rows: Rows, values: Floats) -> tuple[Floats, Floats]:
        """Forward substitution on some areas' own right-hand sides, (areas, k, q).

        Returns what is left for the shared coefficients, and the whitened local part.
        """
        y = values[:, :, self.design.local.columns] @ self.root[rows].mT
        # NumPy's product of a column and a row is several times slower than that of two matrices.
        absorbed = y * self.v[rows] if y.shape[2] == 1 else y @ self.v[rows]
        return np.subtract(values[:, :, : self.v.shape[2]], absorbed, out=absorbed), y

    def solve(self, vectors: Floats) -> Floats:
        """``inv(H) vectors``, for a vector or for each row of a matrix."""
        rest, y = self._forward(np.atleast_2d(vectors))
        return self._substitute(self.factor.solve(rest.T).T, y).reshape(vectors.shape)

    def products(self, vectors: Floats) -> Floats:
        """``vectors inv(H) vectors'``, for half the work of `solve`."""
        rest, out = vectors[:, : self.size].copy(), np.zeros((len(vectors),) * 2)
        # A penalty's gradient is zero outside its own terms, so most of them have no local part.
        some, areas = np.flatnonzero(vectors[:, self.size :].any(axis=1)), self.design.shape[0]
        local = vectors[:, self.size :].reshape(len(vectors), areas, self.v.shape[1])

        def task(rows: slice) -> tuple[Floats, Floats]:
            y, v = local[some, rows].swapaxes(0, 1) @ self.root[rows].mT, self.v[rows]
            stacked, members = y.swapaxes(0, 1).reshape(len(some), -1), np.arange(rows.start, rows.stop)
            absorbed = (
                stacked @ v.reshape(-1, v.shape[2])[:, g.columns]
                if g.common
                else g.collect(y @ v[..., g.columns], members)
                for g in self.design.shared
            )
            return np.hstack(list(absorbed)), stacked @ stacked.T

        for absorbed, within in spread(task, self._runs(areas, len(some)) if len(some) else []):
            rest[some] -= absorbed
            out[np.ix_(some, some)] += within
        shared = self.factor.whiten(rest.T)
        return out + shared.T @ shared

    def _forward(self, vectors: Floats) -> tuple[Floats, Floats]:
        """What is left of the vectors once the local coefficients are eliminated, and their whitened local part."""
        count, groups = len(vectors), self.design.shared
        y = np.zeros((self.design.rows, count, self.v.shape[1]))
        local = vectors[:, self.size :].reshape(count, self.design.shape[0], y.shape[2]).swapaxes(0, 1)
        np.matmul(local, self.root[: len(local)].mT, out=y[: len(local)])
        by_group = {group: np.zeros((len(y), count, group.width)) for group in groups if not group.common}

        def task(rows: slice) -> Floats:
            for group, part in by_group.items():
                np.matmul(y[rows], self.v[rows, :, group.columns], out=part[rows])
            stacked = y[rows].swapaxes(0, 1).reshape(count, -1)
            return stacked @ self.v[rows].reshape(stacked.shape[1], -1)[:, common]

        common = next((group.columns for group in groups if group.common), slice(0))
        if not y.size:
            return vectors, y
        summed = sum(spread(task, self._runs(len(y), count)))
        return vectors[:, : self.size] - np.hstack(
            [g.collect(by_group[g]) if g in by_group else summed for g in groups]
        ), y

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Gaussian rows with mean zero and covariance ``inv(H)``."""
        shared = self.factor.draw(count, rng)
        return self._substitute(shared, rng.standard_normal((len(self.root), count, self.root.shape[1])))

    def _substitute(self, shared: Floats, y: Floats) -> Floats:
        """All the coefficients, from the shared ones and the whitened local right-hand side."""
        seen = [group.expand(shared) for group in self.design.shared] if y.size else []

        def task(rows: slice) -> None:
            u = [np.broadcast_to(part, (len(y), *part.shape[1:]))[rows] for part in seen]
            y[rows] = (y[rows] - np.concatenate(u, axis=2) @ self.v[rows].mT) @ self.root[rows]

        spread(task, self._runs(len(y), len(shared)) if y.size else [])
        return np.hstack([shared, self.design.local.collect(y)])

    def _runs(self, rows: int, count: int) -> list[slice]:
        """So many `rows` in runs, for this `count` of right-hand sides."""
        return pieces(rows, min(4 * CHUNK / (self.v.shape[2] * (count + self.v.shape[1])), 128 + rows / 4))


def _check_size(design: Design, entries: Floats | list[float]) -> None:
    if (total := np.sum(entries)) > MAX_ENTRIES:
        largest = max(design.terms, key=lambda term: design.index[term.name].size)
        raise DataError(
            f"The normal equations would hold {total:,.0f} entries, past the limit of {MAX_ENTRIES:,}. "
            f"Use smaller or sparser bases, starting with the term {largest.name!r}."
        )

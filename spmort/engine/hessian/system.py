"""The penalised normal equations ``H = X'WX + P``, with each area's local coefficients eliminated.

For area ``i``, let ``R R'`` be the local block of ``H``, and ``V = inv(R) E``, where ``E`` couples the local
coefficients to the area's shared ones. What is left for CHOLMOD is the sum over areas of
``kron(S[i]' S[i], M'WM - V'V)``, plus the shared terms' penalty, where ``M = kron(T, A)``.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from spmort import linalg
from spmort.arrays import Floats, Ints
from spmort.engine.design import Design, Rows
from spmort.engine.hessian.kernels import fill_blocks, row_pairs
from spmort.engine.prior import Prior
from spmort.errors import DataError, FitError, listing
from spmort.glam.kernels import sparse_product
from spmort.glam.plane import Plane
from spmort.threads import pieces, spread

MAX_ENTRIES = 1_000_000_000


class Pair:
    """The blocks of ``H`` between shared groups `g` and `h`.

    Block ``n`` joins columns ``k[n]`` and ``l[n]`` of their space matrices, and area ``i`` has weight
    ``by_area[i, n] = S_g[i, k] * S_h[i, l]`` in it.
    """

    place: Ints

    def __init__(self, design: Design, g: int, h: int) -> None:
        self.g, self.h = g, h
        left, right = design.shared[g], design.shared[h]
        parts = [(s.indptr.astype(np.intp), s.indices.astype(np.intp), s.data) for s in (left.space, right.space)]
        indptr, keys, values = row_pairs(parts[0], parts[1], right.shape[0], g == h)
        distinct, blocks = _numbered(keys, left.shape[0] * right.shape[0])
        self.k, self.l = np.divmod(distinct, right.shape[0])
        self.by_area = sparse.csr_array((values, blocks, indptr), shape=(design.rows, len(distinct)))
        self.by_block = self.by_area.T.tocsr()
        self.common = left.common and right.common
        self.plane = Plane(left.margins, right.margins)
        # Summing over areas and the GLAM product commute: sum whichever is smaller, cells or products.
        several = len(values) > 2 * design.rows
        self.sum_first = self.plane.size > design.cells or not several
        # ``V'V`` is best formed once an area, if it is small, costly, and goes into several blocks.
        self.eliminate_first = several and design.local.shape[1] > 2 and self.plane.index.size <= 4096


class System:
    """``H``: its pattern and analysis are made once, and `factorise` refills it in place.

    Attributes
    ----------
    root, coupling
        Each area's ``inv(R)``, and its ``V`` for each shared group. They are zero in the totals row.
    """

    factor: linalg.Factor

    def __init__(self, design: Design, prior: Prior, block_order: Ints | None = None) -> None:
        self.design, self.prior = design, prior
        shared, local = design.shared, design.local
        self.size = local.span.start
        sizes = np.concatenate([np.full(*group.shape) for group in shared])
        _check_size(design, np.sum([np.diff(g.space.indptr) for g in shared], axis=0, dtype=float) ** 2)
        self.pairs = [Pair(design, g, h) for h, g in combinations_with_replacement(range(len(shared)), 2)]

        first, block_of = np.cumsum([0, *(g.shape[0] for g in shared)]), np.repeat(np.arange(len(sizes)), sizes)
        entries = [piece.matrix[: self.size].tocoo() for piece in prior.pieces]
        ends = [(first[pair.g] + pair.k, first[pair.h] + pair.l) for pair in self.pairs]
        rows, columns = np.hstack([*ends, *((block_of[e.row], block_of[e.col]) for e in entries)])
        _check_size(design, [sizes @ sizes.astype(float), *(len(p.k) * p.plane.index.size for p in self.pairs)])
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
        self.local_penalties = np.reshape([p.matrix[area, area].toarray() for p in prior.pieces], (len(entries), q, q))

        self.local_plane = Plane(local.margins, local.margins)
        self.cross_planes = [Plane(local.margins, group.margins) for group in shared]
        self.root = np.zeros((design.rows, q, q))
        self.coupling = [np.zeros((design.rows, q, group.shape[1])) for group in shared]
        self._own = {
            pair: np.empty((design.rows, pair.plane.index.size if pair.eliminate_first else pair.plane.size))
            for pair in self.pairs
            if pair.eliminate_first or not pair.sum_first
        }

    def factorise(self, weights: Floats, lam: Floats) -> None:
        """Assemble and factor ``H`` at these working weights and smoothing parameters."""
        try:
            self.assemble(weights, lam)
            if hasattr(self, "factor"):
                self.factor.refactor(self.matrix)
            else:
                self.factor = linalg.cholesky(self.matrix)
        except (FitError, np.linalg.LinAlgError) as error:
            if isinstance(error.__cause__, MemoryError):
                raise
            values = listing((f"{name}={v:.3g}" for v, name in sorted(zip(lam, self.prior.names, strict=True))), 4)
            raise FitError(
                f"The data and the penalties ({values or 'none'}) leave some coefficients undetermined. Fix no "
                "smoothing parameter at zero or far from the others, add a ridge, or use smaller bases."
            ) from error

    def assemble(self, weights: Floats, lam: Floats) -> None:
        """Eliminate the local coefficients, and fill `matrix` with what is left."""
        design, data, strengths = self.design, self.matrix.data, lam[self.prior.owners]
        local_penalty = np.tensordot(strengths, self.local_penalties, 1)

        def by_area(rows: slice) -> None:
            w = weights[rows]
            if rows.start < design.shape[0] and len(local_penalty):
                root = self.root[rows] = np.linalg.inv(np.linalg.cholesky(self.local_plane.inner(w) + local_penalty))
                for v, plane in zip(self.coupling, self.cross_planes, strict=True):
                    np.matmul(root, plane.inner(w), out=v[rows])
            for pair, own in self._own.items():
                if pair.eliminate_first:
                    left, right = self.coupling[pair.g][rows], self.coupling[pair.h][rows]
                    np.subtract(
                        pair.plane.inner(w), left.mT @ right, out=own[rows].reshape(-1, *pair.plane.index.shape)
                    )
                else:
                    own[rows] = pair.plane.pack(w)

        spread(by_area, design.row_chunks(design.cells / 2))
        for places, _, _ in self.penalty_entries:
            data[places] = 0
        for pair in self.pairs:
            self._fill(pair, weights)
        for strength, (places, values, _) in zip(strengths, self.penalty_entries, strict=True):
            data[places] += strength * values

    def _fill(self, pair: Pair, weights: Floats) -> None:
        r, left, right = pair.by_block, self.coupling[pair.g], self.coupling[pair.h]
        sums, index = sparse_product(r, self._own.get(pair, weights)), pair.plane.index
        if pair.eliminate_first:
            left, right, index = left[:, :0].copy(), right[:, :0].copy(), np.arange(index.size).reshape(index.shape)

        def by_block(part: slice) -> None:
            packed = sums[part] if pair in self._own else pair.plane.pack(sums[part])
            indptr = r.indptr[part.start : part.stop + 1]
            fill_blocks(pair.place[part], packed, index, indptr, r.indices, r.data, left, right, self.matrix.data)

        work = (r.nnz * left.shape[1] + 20 * len(sums)) * index.size
        spread(by_block, pieces(len(sums), len(sums) * 1e8 / max(work, 1)))

    def logdet(self) -> float:
        """``log det H``."""
        roots = np.diagonal(self.root[: self.design.shape[0]], axis1=1, axis2=2)
        return self.factor.logdet() - 2 * float(np.log(roots).sum())

    def eliminate(self, rows: Rows, values: Floats) -> tuple[list[Floats], Floats]:
        """Forward substitution on some areas' own right-hand sides, (areas, k, q).

        Returns what is left for each shared group, and the whitened local part.
        """
        y = values[:, :, self.design.local.columns] @ self.root[rows].mT
        groups = zip(self.design.shared, self.coupling, strict=True)
        return [values[:, :, group.columns] - y @ v[rows] for group, v in groups], y

    def solve(self, vectors: Floats) -> Floats:
        """``inv(H) vectors``, for a vector or for each row of a matrix."""
        rows, design = np.atleast_2d(vectors), self.design
        y = design.local.expand(rows) @ self.root.mT
        passed = np.hstack([group.collect(y @ v) for group, v in zip(design.shared, self.coupling, strict=True)])
        return self._substitute(self.factor.solve((rows[:, : self.size] - passed).T).T, y).reshape(vectors.shape)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Gaussian rows with mean zero and covariance ``inv(H)``."""
        shared = self.factor.draw(count, rng)
        return self._substitute(shared, rng.standard_normal((len(self.root), count, self.root.shape[1])))

    def _substitute(self, shared: Floats, y: Floats) -> Floats:
        """All the coefficients, from the shared ones and the whitened local right-hand side."""
        if y.size:
            for group, v in zip(self.design.shared, self.coupling, strict=True):
                y -= group.expand(shared) @ v.mT
        return np.hstack([shared, self.design.local.collect(y @ self.root)])


def _numbered(keys: Ints, bound: int) -> tuple[Ints, Ints]:
    """``np.unique`` with its inverse, without a sort where a table of all possible keys is small."""
    if bound > 8 * len(keys):
        return np.unique(keys, return_inverse=True)
    present = np.bincount(keys, minlength=bound) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]


def _check_size(design: Design, entries: Floats | list[float]) -> None:
    if (total := np.sum(entries)) > MAX_ENTRIES:
        largest = max(design.terms, key=lambda term: design.index[term.name].size)
        raise DataError(
            f"The normal equations would hold {total:,.0f} entries, past the limit of {MAX_ENTRIES:,}. "
            f"Use smaller or sparser bases, starting with the term {largest.name!r}."
        )

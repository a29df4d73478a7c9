"""The inverse of a matrix on the pattern of its factor, by Takahashi's recursion on supernodes.

With ``H = L L'``, ``Z`` its inverse, ``J`` some columns and ``B`` the rows below them::

    Y       = L[B, J] inv(L[J, J])
    Z[B, J] = -Z[B, B] Y
    Z[J, J] = inv(L[J, J])' inv(L[J, J]) - Y' Z[B, J]

``B`` is a clique of the factor, so going backwards ``Z[B, B]`` is always known. Indices are cast to
unsigned, which spares Numba's test for negative ones and lets the loops vectorise.
"""

import numpy as np
from numpy import uintp as u

from spmort.arrays import Floats, Ints
from spmort.jit import kernel
from spmort.linalg.blas import LEFT, LOWER, RIGHT, N, T, at, dgemm, dlauum, dsymm, dtrmm, dtrtri
from spmort.linalg.cholmod import Supernodes, work
from spmort.threads import blas_threads, spread

_PANEL = 192  # Columns at a time. Work that ignores symmetry grows with it; BLAS is slow without it.
_TINY = 30_000  # Multiplications below which plain loops beat five calls to BLAS.


class Takahashi:
    """The recursion for one layout, with buffers that every refactorisation uses again."""

    def __init__(self, layout: Supernodes) -> None:
        self.layout = layout
        self.inverse = np.empty(layout.start[-1])
        self.top, self.subtrees = _schedule(layout)
        self.front = self._front(self.top)

    def __call__(self, factor: Floats) -> Floats:
        """The panels of the inverse, laid out as those of `factor`."""

        def run(nodes: Ints, front: Floats) -> None:
            height = int(len(front) ** 0.5)
            panel = np.empty(min(height, _PANEL) * height)
            _invert(nodes, self.layout, factor, self.inverse, front, panel, np.empty(height, np.intp))

        with blas_threads(work(self.layout)):
            run(self.top, self.front)
        spread(lambda nodes: run(nodes, self._front(nodes)), self.subtrees)
        return self.inverse

    def _front(self, nodes: Ints) -> Floats:
        return np.empty(int(np.diff(self.layout.row_start)[nodes].max(initial=0)) ** 2)


def _schedule(layout: Supernodes) -> tuple[Ints, list[Ints]]:
    """Split the tree into a top, for a threaded BLAS, and batches of subtrees, for a thread each."""
    width, height = np.diff(layout.first), np.diff(layout.row_start)
    below = layout.rows[np.minimum(layout.row_start[:-1] + width, len(layout.rows) - 1)]
    parent = np.where(height > width, layout.owner[below], -1)
    cost = (width + 10.0) * height**2 + 3000
    limit, batch = max(cost.sum() / 16, 2e7), np.full(len(parent), -1)
    _batches(parent, cost, limit, batch)
    nodes: list[Ints] = [np.flatnonzero(batch == b)[::-1].copy() for b in range(-1, batch.max() + 1)]
    return nodes[0], nodes[1:]


@kernel
def _batches(parent: Ints, total: Floats, limit: float, batch: Ints) -> None:
    """Label whole subtrees, in batches that cost about `limit`; the supernodes above them keep their -1.

    `total` comes in as the cost of each supernode, and becomes that of its subtree.
    """
    for s in range(len(parent)):
        if parent[s] >= 0:
            total[parent[s]] += total[s]
    current, load = 0, 0.0
    for s in range(len(parent) - 1, -1, -1):
        if parent[s] >= 0 and batch[parent[s]] >= 0:
            batch[s] = batch[parent[s]]
        elif total[s] <= limit:
            if load + total[s] > limit:
                current, load = current + 1, 0.0
            batch[s], load = current, load + total[s]


@kernel
def _invert(
    nodes: Ints, layout: Supernodes, factor: Floats, z: Floats, front: Floats, work: Floats, place: Ints
) -> None:
    """Each supernode in turn: gather ``Z[B, B]`` into a dense lower triangle, extend it, and store."""
    for s in nodes:
        start, w = layout.start[s], layout.first[s + 1] - layout.first[s]
        h = layout.row_start[s + 1] - layout.row_start[s]
        _gather(layout, s, z, front, place)
        if w * h * h < _TINY:
            _extend_by_columns(factor, start, w, h, front, work)
        else:
            _extend_by_panels(factor, start, w, h, front, work)
        for j in range(w):
            for i in range(j * h + j, j * h + h):
                z[u(start + i)] = front[u(i)]


@kernel
def _find(rows: Ints, low: int, high: int, row: int) -> int:
    """The place of `row` in the sorted ``rows[low:high]``. Runs are common, so try `low` first."""
    if rows[u(low)] == row:
        return low
    while low < high:
        middle = (low + high) >> 1
        if rows[u(middle)] < row:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _gather(layout: Supernodes, s: int, z: Floats, front: Floats, place: Ints) -> None:
    """Copy ``Z[B, B]``, for the rows ``B`` below supernode `s`, into the dense frontal matrix `front`."""
    first, row_start, start, rows, owner = layout
    base, h, j = row_start[s], row_start[s + 1] - row_start[s], first[s + 1] - first[s]
    while j < h:
        a = owner[rows[base + j]]
        low, high = row_start[a], row_start[a + 1]
        found = low + rows[base + j] - first[a] - 1
        for i in range(j, h):
            found = _find(rows, found + 1, high, rows[u(base + i)])
            place[u(i)] = found - low
        while j < h and rows[base + j] < first[a + 1]:
            column = start[a] + place[j] * (high - low)
            for i in range(j, h):
                front[u(j * h + i)] = z[u(column + place[u(i)])]
            j += 1


@kernel
def _extend_by_columns(factor: Floats, start: int, w: int, h: int, front: Floats, y: Floats) -> None:
    """Add a supernode's `w` columns of ``Z`` to the `h` by `h` frontal matrix, one at a time, in plain loops."""
    for j in range(w - 1, -1, -1):
        out, scale = j * h, 1.0 / factor[start + j * h + j]
        for i in range(j + 1, h):
            y[u(i)] = factor[u(start + out + i)] * scale
            front[u(out + i)] = 0.0
        diagonal = scale * scale
        for k in range(j + 1, h):
            yk = y[u(k)]
            total = front[u(k * h + k)] * yk
            for i in range(k + 1, h):
                total += front[u(k * h + i)] * y[u(i)]
                front[u(out + i)] -= front[u(k * h + i)] * yk
            front[u(out + k)] -= total
            diagonal -= yk * front[u(out + k)]
        front[out + j] = diagonal


@kernel
def _extend_by_panels(factor: Floats, start: int, w: int, h: int, front: Floats, work: Floats) -> None:
    """Add a supernode's `w` columns of ``Z`` to the `h` by `h` frontal matrix, in blocks, by BLAS and LAPACK."""
    count = -(-w // min(_PANEL, max(32, h // 6)))
    for panel in range(count - 1, -1, -1):
        low, high = panel * w // count, (panel + 1) * w // count
        n, m = high - low, h - high
        for j in range(low, high):
            for i in range(j, high):
                front[u(j * h + i)] = factor[u(start + j * h + i)]
            for i in range(m):
                work[u((j - low) * m + i)] = factor[u(start + j * h + high + i)]
        jj, bj, y = at(front, low * h + low), at(front, low * h + high), at(work, 0)
        dtrtri((LOWER, N, n, jj, h, 0))
        if m:
            dtrmm((RIGHT, LOWER, N, N, m, n, 1.0, jj, h, y, m))
            dsymm((LEFT, LOWER, m, n, -1.0, at(front, high * h + high), h, y, m, 0.0, bj, h))
        dlauum((LOWER, n, jj, h, 0))
        if m:
            dgemm((T, N, n, n, m, -1.0, y, m, bj, h, 1.0, jj, h))


@kernel
def extract(layout: Supernodes, z: Floats, rank: Ints, columns: Ints, indptr: Ints, rows: Ints, out: Floats) -> None:
    """Read the inverse at some `columns` of a CSC pattern; `rank` takes its indices to the factor's."""
    first, row_start, start, factor_rows, owner = layout
    for c in columns:
        j, s, found = rank[c], -1, 0
        for entry in range(indptr[c], indptr[c + 1]):
            i = rank[u(rows[u(entry)])]
            row, column = max(i, j), min(i, j)
            if s != owner[u(column)] or row < factor_rows[u(found)]:
                s = owner[u(column)]
                found = row_start[u(s)]
            low, high = row_start[u(s)], row_start[u(s + 1)]
            if factor_rows[u(found)] != row:
                found = _find(factor_rows, found + 1, high, row)
            out[u(entry)] = z[u(start[u(s)] + (column - first[u(s)]) * (high - low) + found - low)]

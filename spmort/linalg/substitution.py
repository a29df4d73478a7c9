"""Triangular solves on the panels of a supernodal factor.

Right-hand sides are the columns of a C-ordered ``x``, which BLAS sees transposed: each row of the factor is one
contiguous run of ``x``.
"""

import numpy as np
from numpy import uintp as u

from spmort.arrays import Floats
from spmort.jit import kernel
from spmort.linalg.blas import LOWER, RIGHT, N, T, at, dgemm, dgemv, dtrsm, dtrsv
from spmort.linalg.cholmod import Panels, Supernodes


def solve(panels: Panels, b: Floats, *, back: bool) -> Floats:
    """Forward substitution, ``inv(L) b``; or, if `back`, back substitution, ``inv(L)' b``."""
    x = np.array(b, order="C")
    if x.size:
        below = np.empty((np.diff(panels.layout.row_start).max(), x.shape[1]))
        _substitute(panels.layout, panels.values, x, below, back)
    return x


@kernel
def _substitute(layout: Supernodes, factor: Floats, x: Floats, below: Floats, back: bool) -> None:
    """Overwrite `x` with the solution, a supernode at a time. `below` is workspace.

    A supernode has ``w`` columns and ``h`` rows. ``l_top`` is the address of its triangular block and ``l_below`` that
    of the rows under it; ``x_top`` and ``x_below`` are those of the matching rows of `x`, the second gathered in
    `below`.
    """
    first, row_start, start, rows, _ = layout
    count, k = len(first) - 1, x.shape[1]
    for turn in range(count):
        s = count - 1 - turn if back else turn
        w, h = first[s + 1] - first[s], row_start[s + 1] - row_start[s]
        l_top, l_below = at(factor, start[s]), at(factor, start[s] + w)
        x_top, x_below = at(x, first[s] * k), at(below, 0)
        if back:
            for i in range(h - w):
                for j in range(k):
                    below[i, j] = x[u(rows[row_start[s] + w + i]), j]
            if k == 1:  # A matrix product would copy the panel first.
                dgemv((T, h - w, w, -1.0, l_below, h, x_below, 1, 1.0, x_top, 1))
                dtrsv((LOWER, T, N, w, l_top, h, x_top, 1))
            else:
                dgemm((N, N, k, w, h - w, -1.0, x_below, k, l_below, h, 1.0, x_top, k))
                dtrsm((RIGHT, LOWER, N, N, k, w, 1.0, l_top, h, x_top, k))
        else:
            if k == 1:
                dtrsv((LOWER, N, N, w, l_top, h, x_top, 1))
                dgemv((N, h - w, w, 1.0, l_below, h, x_top, 1, 0.0, x_below, 1))
            else:
                dtrsm((RIGHT, LOWER, T, N, k, w, 1.0, l_top, h, x_top, k))
                dgemm((N, T, k, h - w, w, 1.0, x_top, k, l_below, h, 0.0, x_below, k))
            for i in range(h - w):
                for j in range(k):
                    x[u(rows[row_start[s] + w + i]), j] -= below[i, j]

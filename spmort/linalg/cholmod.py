"""CHOLMOD's supernodal factor, read in place. Its layout is the same in SuiteSparse 5 to 7.

A supernode is a run of columns of the Cholesky factor that have the same rows below the diagonal. Its values are stored
as one dense matrix, here called a panel.
"""

import ctypes
from typing import Any, NamedTuple

import numpy as np

from spmort.arrays import Floats, Ints
from spmort.errors import FitError

_NATURAL = 0  # CHOLMOD_NATURAL


class Supernodes(NamedTuple):
    """The layout of a factor: supernode ``s`` is a dense column-major panel.

    It has columns ``first[s]:first[s + 1]``, rows ``rows[row_start[s]:row_start[s + 1]]`` (its own
    columns come first), and values from ``start[s]``. Column ``j`` is in supernode ``owner[j]``.
    """

    first: Ints
    row_start: Ints
    start: Ints
    rows: Ints
    owner: Ints


class _Struct(ctypes.Structure):
    """The head of ``cholmod_factor``, as ``cholmod.h`` declares it."""

    _fields_ = [
        *((name, ctypes.c_size_t) for name in ["n", "minor", "Perm", "ColCount", "IPerm", "nzmax"]),
        *((name, ctypes.c_size_t) for name in ["p", "i", "x", "z", "nz", "next", "prev"]),
        *((name, ctypes.c_size_t) for name in ["nsuper", "ssize", "xsize", "maxcsize", "maxesize"]),
        *((name, ctypes.c_size_t) for name in ["super", "pi", "px", "s"]),
        *((name, ctypes.c_int) for name in ["ordering", "is_ll", "is_super"]),
    ]


class Panels:
    """The ``cholmod_factor`` at `address`, for a matrix of this `size` whose indices are of this `kind`.

    Attributes
    ----------
    pivots, layout
        The matrix's rows in the order of elimination, and the supernodes. The analysis fixes both.
    """

    def __init__(self, address: int | None, size: int, kind: Any) -> None:
        struct = None if address is None else _Struct.from_address(address)
        if struct is None or (struct.n, struct.is_super) != (size, 1) or not 0 < struct.nsuper <= size:
            raise FitError(
                "This build of CHOLMOD lays out its factor in a way that spmort does not know. Use another binding: "
                "set SPMORT_CHOLMOD=cvxopt, or install scikit-sparse 0.4.16 against SuiteSparse 5 to 7."
            )
        first, row_start, start = (_view(p, struct.nsuper + 1, kind) for p in (struct.super, struct.pi, struct.px))
        rows = _view(struct.s, row_start[-1], kind)
        owner = np.repeat(np.arange(struct.nsuper), np.diff(first))
        self.layout = Supernodes(*(array.astype(np.intp) for array in (first, row_start, start, rows, owner)))
        self.pivots: Ints = _view(struct.Perm, size, kind).astype(np.intp)
        self._struct = struct
        if np.array_equal(self.pivots, np.arange(size)):
            struct.ordering = _NATURAL  # cvxopt cannot say so, and CHOLMOD would permute each matrix to no effect.

    @property
    def values(self) -> Floats:
        """Valid until the factor is refactored or freed. A copy would cost over a third of the factorisation."""
        return _view(self._struct.x, self._struct.xsize, float)

    @property
    def factored(self) -> int:
        """The number of columns that the last factorisation got through."""
        return self._struct.minor

    def diagonal(self) -> Floats:
        """The diagonal of the factor, in the order of elimination."""
        first, row_start, start, _, owner = self.layout
        return self.values[start[owner] + (np.arange(len(owner)) - first[owner]) * (np.diff(row_start)[owner] + 1)]


def work(layout: Supernodes) -> float:
    """Roughly the floating-point operations in a factorisation."""
    height, width = np.diff(layout.row_start), np.diff(layout.first)
    return float(width @ (height - width / 2) ** 2)


def _view(address: int, count: int, kind: Any) -> Any:
    size = int(count) * np.dtype(kind).itemsize
    return np.frombuffer(memoryview((ctypes.c_char * size).from_address(address)), kind)

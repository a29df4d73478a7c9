"""CHOLMOD through cvxopt, whose wheels carry it; or through its fork kvxopt, which has wheels for more Macs."""

import ctypes
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from spmort.arrays import Floats
from spmort.linalg import substitution
from spmort.linalg.bindings.interface import NotPositiveDefinite, has_many_dense_rows
from spmort.linalg.bindings.openmp import serial_copies
from spmort.linalg.cholmod import Panels
from spmort.threads import pieces

try:
    import cvxopt
    from cvxopt import amd, cholmod

    VERSION: str = cvxopt.__version__
except ModuleNotFoundError:
    import kvxopt as cvxopt  # type: ignore[no-redef]
    from kvxopt import amd, cholmod  # type: ignore[no-redef]

    VERSION = f"(as kvxopt {cvxopt.__version__.removeprefix('v')})"

_STRIP = 500_000  # Entries converted at a time: cvxopt's constructor takes several times their memory.
_lock = threading.Lock()
_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))


class Analysis:
    """A `Cholmod`, with 64-bit indices. It solves from the panels, as cvxopt is slow with many right-hand sides."""

    def __init__(self, matrix: csc_array, reorder: bool) -> None:
        self._matrix, size = _pattern(matrix), matrix.shape[0]
        # The wheels have no METIS, so AMD is told to order dense rows too.
        with _options(amd, {"AMD_DENSE": -1.0} if has_many_dense_rows(matrix) else {}):
            order = amd.order(self._matrix) if reorder else cvxopt.matrix(range(size))
        with _options(cholmod, {"supernodal": 2, "nmethods": 1, "postorder": reorder}):
            self._factor = cholmod.symbolic(self._matrix, p=order)
        self.panels = Panels(_pointer(self._factor, _name(self._factor)), size, np.intp)

    def factorise(self, matrix: csc_array) -> None:
        self._matrix.V = cvxopt.matrix(matrix.data)
        try:
            with _options(cholmod, {"supernodal": 2}), serial_copies(cholmod):
                cholmod.numeric(self._matrix, self._factor)
        except ArithmeticError as error:
            raise NotPositiveDefinite(error.args[0]) from None
        if self.panels.factored < matrix.shape[0]:  # kvxopt does not raise.
            raise NotPositiveDefinite(self.panels.factored)

    def forward(self, b: Floats) -> Floats:
        return substitution.solve(self.panels, b, back=False)

    def backward(self, b: Floats) -> Floats:
        return substitution.solve(self.panels, b, back=True)


def _pattern(matrix: csc_array) -> Any:
    """cvxopt's matrix with a 1 wherever this one stores an entry."""
    size = matrix.shape[0]
    strips = [[_strip(matrix, part)] for part in pieces(size, size * _STRIP / max(matrix.nnz, 1))]
    return cvxopt.sparse(strips) if len(strips) > 1 else strips[0][0]


def _strip(matrix: csc_array, part: slice) -> Any:
    indptr = matrix.indptr[part.start : part.stop + 1]
    shape = matrix.shape[0], len(indptr) - 1
    rows = matrix.indices[indptr[0] : indptr[-1]].astype(np.intp)
    columns = np.repeat(np.arange(shape[1]), np.diff(indptr))
    if shape[0] * shape[1] < 30 * len(rows):  # From indices, a column costs the square of its length.
        dense = cvxopt.matrix(0.0, shape)
        np.asarray(dense)[rows, columns] = 1
        return cvxopt.sparse(dense)
    ends: Any = (cvxopt.matrix(end, (len(end), 1), "i") if len(end) else [] for end in (rows, columns))
    return cvxopt.spmatrix(1.0, *ends, shape)


@contextmanager
def _options(module: Any, options: dict[str, Any]) -> Iterator[None]:
    """cvxopt's options are global, and may be another library's too."""
    with _lock:
        theirs, module.options = getattr(module, "options", {}), options
        try:
            yield
        finally:
            module.options = theirs


def _after_fork() -> None:
    """The thread that held the lock, if one did, is not in the child to release it."""
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)

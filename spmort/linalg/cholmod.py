"""What spmort needs of CHOLMOD beyond scikit-sparse's methods: its supernodes, its BLAS and its threads."""

import ctypes
import sys
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array
from sksparse import cholmod

from spmort.arrays import Floats, Ints
from spmort.errors import FitError, warn
from spmort.threads import libraries, thread_count

NotPositiveDefinite = cholmod.CholmodNotPositiveDefiniteError
TooLarge = (cholmod.CholmodOutOfMemoryError, cholmod.CholmodTooLargeError)

libraries.cache_clear()  # CHOLMOD has just brought a BLAS of its own.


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


def analyse(matrix: csc_array, *, reorder: bool) -> Any:
    """The symbolic factor. Always supernodal: the simplicial mode lets indefinite matrices through."""
    _warn_of_reference_blas()
    analyze = partial(cholmod.analyze, matrix, mode="supernodal", use_long=matrix.indices.dtype == np.int64)
    # AMD, the default, leaves rows of over 10 sqrt(n) entries unordered. If they are many, the factor can be dense.
    if reorder and np.mean(np.diff(matrix.indptr) > 10 * matrix.shape[0] ** 0.5) > 0.1:
        with suppress(cholmod.CholmodNotInstalledError):
            return analyze(ordering_method="metis")
    return analyze(ordering_method="default" if reorder else "natural")


def keep_whole(owner: object, factor: Any) -> None:
    """Free `factor` after `owner`. The cycle collector would clear its workspace before freeing it."""
    weakref.finalize(owner, id, factor)


def supernodes(factor: Any) -> Supernodes:
    """The layout of `factor`, which its analysis fixes."""
    struct, kind = _struct(factor), factor.P().dtype
    first, row_start, start = (_view(p, struct.nsuper + 1, kind) for p in (struct.super, struct.pi, struct.px))
    rows = _view(struct.s, row_start[-1], kind)
    owner = np.repeat(np.arange(struct.nsuper), np.diff(first))
    return Supernodes(*(array.astype(np.intp) for array in (first, row_start, start, rows, owner)))


def work(layout: Supernodes) -> float:
    """Roughly the floating-point operations in a factorisation."""
    height, width = np.diff(layout.row_start), np.diff(layout.first)
    return float(width @ (height - width / 2) ** 2)


def panels(factor: Any) -> Floats:
    """The values of `factor`, in place: valid until it is refactored or freed.

    ``factor.L()`` would copy and convert them, at over a third of the cost of the factorisation.
    """
    struct = _struct(factor)
    return _view(struct.x, struct.xsize, np.dtype(float))


def _struct(factor: Any) -> _Struct:
    """scikit-sparse 0.4 keeps the pointer in the object's last word, after ``_common``."""
    word = ctypes.sizeof(ctypes.c_size_t)
    common, pointer = (ctypes.c_size_t * 2).from_address(id(factor) + type(factor).__basicsize__ - 2 * word)
    if common == id(factor._common):
        struct, order = _Struct.from_address(pointer), factor.P()
        if (struct.n, struct.Perm, struct.is_super) == (len(order), order.ctypes.data, 1):
            return struct
    raise FitError(
        "This build of scikit-sparse or SuiteSparse lays out its factor in a way that spmort does not know. "
        "Install scikit-sparse 0.4.16 against SuiteSparse 5."
    )


def _view(address: int, count: int, kind: np.dtype[Any]) -> Any:
    return np.frombuffer(memoryview((ctypes.c_char * (int(count) * kind.itemsize)).from_address(address)), kind)


@cache
def _library() -> ctypes.CDLL:
    """A handle that finds the symbols of CHOLMOD and of all that it links."""
    return ctypes.CDLL(cholmod.__file__)


@contextmanager
def serial_copies() -> Iterator[None]:
    """Turn off CHOLMOD's OpenMP loops, unless its BLAS runs on OpenMP too and has several threads.

    They only copy, yet start four threads that compete with the BLAS's, and hang in a forked worker.
    """
    library = _library()
    on_openmp = hasattr(library, "openblas_get_parallel") and library.openblas_get_parallel() == 2
    blas_needs_it = (on_openmp or hasattr(library, "MKL_Get_Version")) and thread_count() > 1
    if blas_needs_it or not hasattr(library, "omp_get_max_active_levels"):
        yield
        return
    levels = library.omp_get_max_active_levels()
    library.omp_set_max_active_levels(0)
    try:
        yield
    finally:
        library.omp_set_max_active_levels(levels)


_TUNED = (
    "openblas_get_config",
    "MKL_Get_Version",
    "bli_info_get_version_str",
    "bli_thread_get_num_threads",
    "ATL_buildinfo",
    "flexiblas_get_num_threads",
    "armplinfo",
)


@cache
def _warn_of_reference_blas() -> None:
    """Find the file that gives CHOLMOD its ``dgemm``, and look there for the mark of a tuned BLAS."""
    if sys.platform != "linux" or not hasattr(_library(), "dgemm_"):
        return
    info = (ctypes.c_char_p * 4)()
    if not _library().dladdr(_library().dgemm_, info):
        return
    path = (info[0] or b"").decode()
    if "libblas" in path and not any(hasattr(ctypes.CDLL(path), mark) for mark in _TUNED):
        warn(
            f"CHOLMOD is running on the reference BLAS ({path}), so large fits take about 20 times longer. "
            "Install OpenBLAS: `sudo apt install libopenblas-dev`, or `conda install 'libblas=*=*openblas'`."
        )

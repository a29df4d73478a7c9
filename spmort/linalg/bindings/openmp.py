"""CHOLMOD's own OpenMP loops, which builds such as Debian's and conda-forge's have."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import ModuleType

from spmort.threads import thread_count


@cache
def linked(extension: ModuleType) -> ctypes.CDLL:
    """A handle that finds the symbols of a binding's `extension` module, and of CHOLMOD and all else that it links."""
    return ctypes.CDLL(extension.__file__)


@contextmanager
def serial_copies(extension: ModuleType) -> Iterator[None]:
    """Turn off CHOLMOD's OpenMP loops, unless its BLAS runs on OpenMP too and has several threads.

    They only copy, yet start four threads that compete with the BLAS's, and hang in a forked worker.
    """
    library = linked(extension)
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

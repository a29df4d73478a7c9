"""CHOLMOD through scikit-sparse 0.4, on the system's SuiteSparse and BLAS."""

import ctypes
import sys
import weakref
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np
import sksparse
from scipy.sparse import csc_array
from sksparse import cholmod

from spmort.arrays import Floats
from spmort.errors import warn
from spmort.linalg.bindings.interface import NotPositiveDefinite, has_many_dense_rows
from spmort.linalg.bindings.openmp import linked, serial_copies
from spmort.linalg.cholmod import Panels

VERSION: str = getattr(sksparse, "__version__", "of unknown version")
if not VERSION.startswith("0.4."):
    raise ImportError(f"spmort knows the interface of its release 0.4, and this is {VERSION}")
_TOO_LARGE = (cholmod.CholmodOutOfMemoryError, cholmod.CholmodTooLargeError)


class Analysis:
    """A `Cholmod`. If the factor outgrows 32-bit indices, it keeps the pattern with 64-bit ones as well."""

    def __init__(self, matrix: csc_array, reorder: bool) -> None:
        _warn_of_reference_blas()
        self._long: csc_array | None = None
        try:
            self._factor = _analysed(matrix, reorder)
        except MemoryError:
            self._long = matrix = matrix.copy()
            matrix.indptr, matrix.indices = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
            self._factor = _analysed(matrix, reorder)
        # The factor is freed after this object. The cycle collector would clear its workspace before freeing it.
        weakref.finalize(self, id, self._factor)
        self.panels = Panels(_address(self._factor), matrix.shape[0], matrix.indices.dtype)

    def factorise(self, matrix: csc_array) -> None:
        if self._long is not None:
            self._long.data, matrix = matrix.data, self._long
        try:
            with serial_copies(cholmod):
                self._factor.cholesky_inplace(matrix)
        except cholmod.CholmodNotPositiveDefiniteError as error:
            raise NotPositiveDefinite(error.column) from None
        except _TOO_LARGE as error:
            raise MemoryError from error

    def forward(self, b: Floats) -> Floats:
        return self._factor.solve_L(b, use_LDLt_decomposition=False)

    def backward(self, b: Floats) -> Floats:
        return self._factor.solve_Lt(b, use_LDLt_decomposition=False)


def _analysed(matrix: csc_array, reorder: bool) -> Any:
    analyze = partial(cholmod.analyze, matrix, mode="supernodal", use_long=matrix.indices.dtype == np.int64)
    try:
        if reorder and has_many_dense_rows(matrix):
            with suppress(cholmod.CholmodNotInstalledError):
                return analyze(ordering_method="metis")
        return analyze(ordering_method="default" if reorder else "natural")
    except cholmod.CholmodError as error:  # The pattern is valid. SuiteSparse 7 gives no cause when indices overflow.
        raise MemoryError from error


def _address(factor: Any) -> int | None:
    """scikit-sparse 0.4 keeps the pointer in the object's last word, after ``_common``."""
    word = ctypes.sizeof(ctypes.c_size_t)
    common, pointer = (ctypes.c_size_t * 2).from_address(id(factor) + type(factor).__basicsize__ - 2 * word)
    return pointer if common == id(factor._common) else None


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
    if sys.platform != "linux" or not hasattr(linked(cholmod), "dgemm_"):
        return
    info = (ctypes.c_char_p * 4)()
    if not linked(cholmod).dladdr(linked(cholmod).dgemm_, info):
        return
    path = (info[0] or b"").decode()
    if "libblas" in path and not any(hasattr(ctypes.CDLL(path), mark) for mark in _TUNED):
        warn(
            f"CHOLMOD is running on the reference BLAS ({path}), so large fits take about 20 times longer. "
            "Install OpenBLAS: `sudo apt install libopenblas-dev`, or `conda install 'libblas=*=*openblas'`."
        )

"""SciPy's BLAS and LAPACK, callable from kernels on parts of arrays.

``dgemm((N, T, m, n, k, 1.0, at(a, 0), lda, ...))`` takes Fortran's arguments, by value, as one tuple.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from spmort.arrays import Floats
from spmort.jit import kernel

N, T, LEFT, RIGHT, LOWER = b"NTLRL"


@kernel
def at(array: Floats, offset: int) -> np.uintp:
    """The address of an element. The caller must use `array` again later, or Numba frees it early."""
    return np.uintp(array.ctypes.data) + np.uintp(8 * offset)


def _routine(library: str, name: str) -> Any:
    # Linking by name, not by address, is what lets the callers be cached on disk.
    symbol = f"spmort_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = []
        for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True):
            if kind == types.uintp:
                pointers.append(builder.inttoptr(value, cgutils.voidptr_t))
                continue
            if isinstance(kind, types.Integer):  # A letter is the low byte of its integer.
                value = context.cast(builder, value, kind, types.int32)
            pointers.append(builder.bitcast(cgutils.alloca_once_value(builder, value), cgutils.voidptr_t))
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), pointers)
        return context.get_dummy_value()

    return intrinsic(lambda _, arguments: (types.void(arguments), generate))


dgemm, dsymm, dtrmm = (_routine("blas", name) for name in ("dgemm", "dsymm", "dtrmm"))
dgemv, dtrsm, dtrsv = (_routine("blas", name) for name in ("dgemv", "dtrsm", "dtrsv"))
dtrtri, dlauum = (_routine("lapack", name) for name in ("dtrtri", "dlauum"))

"""The inverse of the log link: from log rates to rates."""

from math import factorial, log

import numpy as np

from spmort.arrays import Floats
from spmort.jit import kernel

_RUN, _LOG_2, _TAYLOR = 1024, log(2), tuple(1 / factorial(n) for n in range(13, -1, -1))


def rates(eta: Floats, out: Floats | None = None) -> Floats:
    """``exp(eta)``, held between 1e-100 and 1e100: where there are no data, a log rate can be anything."""
    result = np.empty(np.shape(eta)) if out is None or not out.flags.c_contiguous else out
    _exp(np.ascontiguousarray(eta, dtype=float).reshape(-1), result.reshape(-1))
    if out is not None and out is not result:
        np.copyto(out, result)
    return result if out is None else out


@kernel
def _exp(x: Floats, out: Floats) -> None:
    """``2**n * exp(rest)`` by Taylor's series. It vectorises, which NumPy's does only with AVX-512."""
    values, powers = np.empty(_RUN), np.empty(_RUN, np.int64)
    scales = powers.view(np.float64)
    for start in range(0, len(x), _RUN):
        source, target = x[start : start + _RUN], out[start : start + _RUN]
        for i in range(len(source)):
            held = -230.0 if source[i] < -230.0 else 230.0 if source[i] > 230.0 else source[i]
            n = np.rint(held / _LOG_2)
            rest, total = held - n * _LOG_2, 0.0
            for coefficient in _TAYLOR:
                total = total * rest + coefficient
            values[i], powers[i] = total, np.int64(np.int32(n) + 1023) << 52
        for i in range(len(source)):
            target[i] = values[i] * scales[i]

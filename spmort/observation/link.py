"""The link from log rates to the means of the counts."""

from collections.abc import Callable
from math import factorial, log
from typing import Any, Self, TypeVar

import numpy as np

from spmort.arrays import Bools, Floats, Ints
from spmort.jit import kernel

_RUN, _LOG_2, _TAYLOR = 1024, log(2), tuple(1 / factorial(n) for n in range(13, -1, -1))

AnyCounts = TypeVar("AnyCounts")


class Link:
    """The log link: each count is that of one cell. Where it is that of several, see `composite.CompositeLink`.

    A link puts the information of the counts on rows, which are fixed combinations of the ages. Here each is one age.

    Attributes
    ----------
    starts
        Where groups of ages start, as in `spmort.observation.age_groups`; None if each age is its own.
    is_linear
        Whether the log of a count's mean is linear in the log rates. If not, the information on the rows is only the
        Gauss-Newton part of the Hessian, and the counts give products with the whole as `hessian_times`.
    """

    starts: Bools | None = None
    is_linear = True

    def part(self, change: Callable[[Floats], Floats], years: Ints | slice = slice(None)) -> Self:
        """The link in some `years`, for the cells that a `change` picks or sums: whole areas, or whole strata."""
        return self

    def on_rows(self, values: Floats) -> Floats:
        """The rows' combinations of `values` whose last axis is the ages of one stratum or more."""
        return values

    def from_rows(self, values: Floats) -> Floats:
        """The transpose of `on_rows`."""
        return values

    def observing(self, counts: AnyCounts, areas: Any) -> AnyCounts:
        """The `counts` of some `areas`, or of their total if that is None, as functions of the log rates by age."""
        return counts

    def count_variance(self, eta: Floats, areas: Any, on_rows: Floats, moves: Floats) -> Floats:
        """The variance of the log of each count's mean, for some `areas` with log rates `eta`.

        It follows from the variances `on_rows`, and from independent `moves` of the log rates, (area, k, year, age).
        """
        return on_rows + np.einsum("ikta,ikta->ita", moves, moves)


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

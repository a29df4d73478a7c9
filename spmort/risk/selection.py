"""The numbers of neighbours that set the two stages' bandwidths, K1 and K2, chosen by leave-one-out deviance."""

from collections.abc import Iterable
from numbers import Integral
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import kl_div

from spmort.arrays import Floats
from spmort.errors import DataError
from spmort.options import as_list
from spmort.risk.inputs import Inputs
from spmort.risk.stages import socio_economic, spatial

Neighbours: TypeAlias = int | Literal["loo"] | Iterable[int]


def candidates(name: str, given: Neighbours, *, fewest: int, most: int) -> list[int]:
    """The values to try, largest first. For ``"loo"`` they halve from `most` down to 4 x `fewest`.

    >>> candidates("k2", "loo", fewest=2, most=100)
    [100, 50, 25, 12]
    """
    if isinstance(given, str) and given == "loo":
        return [most, *(k for step in range(1, 40) if (k := most >> step) >= 4 * fewest)]
    values = as_list(given)
    whole = [int(k) for k in values if isinstance(k, Integral)]
    if not values or len(whole) < len(values):
        raise DataError(f"{name} is {given!r}. Use a whole number, a list of them to choose from, or 'loo'.")
    if min(whole) < fewest:
        raise DataError(
            f"{name} is {min(whole)}, too few neighbours to fit with, since the last has no weight. "
            f"Use at least {fewest}."
        )
    return sorted(set(whole), reverse=True)


def score_k1(inputs: Inputs, tried: list[int], kernel: str) -> dict[int, float]:
    """The leave-one-out deviance of F1 at each K1."""
    return {k: _deviance(inputs, _held_out_f1(inputs, k, kernel)) for k in tried}


def score_k2(inputs: Inputs, f1: Floats, k1: int, tried: list[int], kernel: str) -> dict[int, float]:
    """The leave-one-out deviance of F1 x F2 at each K2. The areas left in keep their fitted `f1`."""
    held = _held_out_f1(inputs, k1, kernel)
    return {k: _deviance(inputs, held * spatial(inputs, f1, k=k, kernel=kernel, leave_out=True)) for k in tried}


def _held_out_f1(inputs: Inputs, k: int, kernel: str) -> Floats:
    """F1 in each area with expected deaths, from a regression that leaves that area out."""
    usable = inputs.informative
    lines = socio_economic(inputs, inputs.x[usable], inputs.codes[usable], k=k, kernel=kernel, leave_out=True)
    return np.maximum(lines.value, inputs.floor)


def _deviance(inputs: Inputs, risk: Floats) -> float:
    """The Poisson deviance of the informative areas. The floor keeps it finite."""
    usable = inputs.informative
    fitted = inputs.expected[usable] * np.maximum(risk, inputs.floor)
    return 2 * float(kl_div(inputs.observed[usable], fitted).sum())

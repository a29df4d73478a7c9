"""A value with its standard error and interval."""

from numbers import Real
from typing import NamedTuple

from scipy.special import ndtri

from spmort.arrays import Floats
from spmort.errors import DataError


class Estimate(NamedTuple):
    """Four arrays of one shape, or four scalars."""

    value: Floats
    se: Floats
    lower: Floats
    upper: Floats


def tail(level: float) -> float:
    """The probability on each side of an interval of this `level`."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise DataError(f"level={level!r} is not between 0 and 1. For a 95% interval give 0.95.")
    return (1 - level) / 2


def normal_interval(value: Floats, se: Floats, level: float) -> Estimate:
    """``value -+ z se``."""
    half = -ndtri(tail(level)) * se
    return Estimate(value[()], se[()], value - half, value + half)

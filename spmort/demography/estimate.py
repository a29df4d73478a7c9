"""A value with its standard error and interval."""

from numbers import Real
from typing import NamedTuple

from scipy.special import ndtri

from spmort.arrays import Floats
from spmort.errors import DataError


class Estimate(NamedTuple):
    """An estimate with its standard error and interval: four arrays of one shape, or four scalars.

    Attributes
    ----------
    value
        The point estimate.
    se
        Its standard error.
    lower, upper
        The limits of its interval, which need not be symmetric.

    Examples
    --------
    >>> from spmort.demography import smr
    >>> value, se, lower, upper = smr([25], [1000], reference=[0.02])
    >>> [round(float(x), 2) for x in (value, se, lower, upper)]
    [1.25, 0.25, 0.81, 1.85]
    """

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
    """The Wald interval: `value` less and plus a normal quantile times `se`."""
    half = -ndtri(tail(level)) * se
    return Estimate(value[()], se[()], value - half, value + half)

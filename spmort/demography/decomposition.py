"""Arriaga's decomposition of a difference in life expectancy by age and cause, and cause-deleted life expectancy."""

import numpy as np
from numpy.typing import ArrayLike

from spmort.arrays import Floats
from spmort.demography import chiang, inputs, measures
from spmort.demography.direct import direct_life_expectancy
from spmort.demography.estimate import Estimate
from spmort.errors import DataError


def decompose(
    before: ArrayLike, after: ArrayLike, ages: ArrayLike, *, ax: ArrayLike | None = None, by_cause: bool = False
) -> Floats:
    """What each age group adds to life expectancy at the first age, from the rates `before` to those `after`.

    This is the mean of Arriaga's decomposition in its two directions, and the parts add up to the difference.

    Parameters
    ----------
    before, after
        Death rates of shape ``(..., age)``, or ``(..., cause, age)`` if `by_cause`.
    ages
        Lower bounds of the age groups. The last group is open.
    ax
        Years lived in each group by those who die in it. By default half its width, or 0.1 for age 0 alone.
    by_cause
        Share each age's contribution among the causes, in proportion to the changes in their rates.

    Returns
    -------
    ndarray
        The contributions in years, in the shape of the rates.

    References
    ----------
    Arriaga (1984). Measuring and explaining the change in life expectancies. *Demography* 21, 83-96.

    Examples
    --------
    >>> decompose([0.02, 0.1], [0.01, 0.05], [60, 80]).round(2).tolist()
    [3.79, 7.42]
    """
    bounds = inputs.lower_bounds(ages)
    first, second = (
        inputs.by_age(inputs.amounts(v, name), bounds, name) for v, name in ((before, "before"), (after, "after"))
    )
    try:
        first, second = np.broadcast_arrays(first, second)
    except ValueError:
        raise DataError(f"before has shape {first.shape} and after {second.shape}. Give both the same shape.") from None
    if by_cause and first.ndim < 2:
        raise DataError(f"before has shape {first.shape}. With by_cause, give rates by cause and age.")
    totals = [rates.sum(axis=-2, keepdims=True) if by_cause else rates for rates in (first, second)]
    for rates in totals:
        measures.check_open_rate(rates)
    return _sensitivity(totals[0], totals[1], *chiang.spans(bounds, ax)) * (second - first)


def _sensitivity(first: Floats, second: Floats, n: Floats, a: Floats) -> Floats:
    """Each age's contribution to life expectancy, divided by the change in its all-cause rate.

    Changes in causes can cancel, so that the all-cause rate stays the same. The quotient is then a derivative, which is
    taken by a finite difference.
    """
    near = abs(second - first) < 1e-9 * first + 1e-12
    (p1, k1, l1, e1), (_, _, l2, e2) = chiang.columns(first, n, a), chiang.columns(second, n, a)
    perturbed = np.where(near, first * (1 + 1e-7) + 1e-10, second)
    p2, k2, _, _ = chiang.columns(perturbed, n, a)
    later = [np.append(e[..., 1:], np.zeros_like(e[..., :1]), axis=-1) for e in (e1, e2)]
    direct, indirect = (k2 - k1) / (perturbed - first), (p2 - p1) / (perturbed - first)
    return (l1 * (direct + indirect * later[1]) + l2 * (direct + indirect * later[0])) / 2


def cause_deleted(
    deaths: ArrayLike,
    deleted: ArrayLike,
    exposure: ArrayLike,
    ages: ArrayLike,
    *,
    age: float | None = None,
    ax: ArrayLike | None = None,
    level: float = 0.95,
) -> Estimate:
    """Life expectancy from raw counts, had the deaths from some cause not happened.

    The rates of all other causes stay as they are, which takes the causes as independent.

    Parameters
    ----------
    deaths
        Deaths from all causes, of shape ``(..., age)``.
    deleted
        Those among them that are from the cause to delete, in the same shape.
    exposure
        Person-years, in the same shape.
    ages
        Lower bounds of the age groups. The last group is open.
    age
        The exact age to start from, which is one of `ages`. By default the first.
    ax
        Years lived in each group by those who die in it. By default half its width, or 0.1 for age 0 alone.
    level
        Coverage of the interval.

    Returns
    -------
    Estimate
        The value, its standard error and its limits, each in the leading shape of the counts.

    References
    ----------
    Preston, Heuveline and Guillot (2001). *Demography*. Blackwell.

    Examples
    --------
    Without a quarter of the deaths, life expectancy at 60 rises from 23.3 years to:

    >>> float(cause_deleted([200, 300], [50, 75], [10_000, 3_000], [60, 80]).value.round(1))
    27.2
    """
    died, spared = inputs.counts(deaths, deleted, ("deaths", "deleted"))
    if (spared > died).any():
        raise DataError(
            f"deleted is more than deaths{inputs.places((spared > died).any(axis=-1))}. Give all the deaths."
        )
    return direct_life_expectancy(died - spared, exposure, ages, age=age, ax=ax, level=level)

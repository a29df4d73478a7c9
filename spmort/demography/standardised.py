"""Standardised rates and ratios from raw counts."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv, ndtri

from spmort.arrays import Bools, Floats
from spmort.demography import inputs
from spmort.demography.estimate import Estimate, tail
from spmort.demography.merging import merge_empty
from spmort.errors import DataError, warn

PER = 100_000

# The European Standard Population of 2013: ages 0, 1-4, 5-9, ..., 90-94, and then 95 and over.
_ESP_AGES = np.array([0, 1, *range(5, 100, 5)])
_ESP_CLOSED = 100 * np.array([10, 40, 55, 55, 55, 60, 60, 65, 70, 70, 70, 70, 65, 60, 55, 50, 40, 25, 15, 8])
_ESP_OPEN = 200
# The standard does not divide its open group. This is roughly life expectancy at 95.
_ESP_OPEN_YEARS = 3.0

# Below this many deaths Byar's approximation gives way to exact limits, and Dobson's method is unreliable.
_FEW = 10


def esp2013(ages: ArrayLike) -> Floats:
    """The European Standard Population of 2013 in groups with these lower bounds, the last open.

    It is spread evenly within each closed band, and falls exponentially from age 95.

    Parameters
    ----------
    ages
        Lower bounds of the age groups.

    Returns
    -------
    ndarray
        The people in each group, out of 100,000 at all ages.

    Examples
    --------
    >>> esp2013([0, 1, 2, 65, 90]).tolist()
    [1000.0, 1000.0, 78500.0, 18500.0, 1000.0]
    """
    bounds = inputs.lower_bounds(ages)
    younger = np.interp(bounds, _ESP_AGES, np.append(0, np.cumsum(_ESP_CLOSED)))
    oldest = _ESP_OPEN * np.exp(-np.maximum(bounds - _ESP_AGES[-1], 0) / _ESP_OPEN_YEARS)
    older = _ESP_CLOSED.sum() - younger + oldest
    return older - np.append(older[1:], 0)


def standard_weights(ages: Floats, *, standard: ArrayLike | None, start: float | None, end: float | None) -> Floats:
    """Each group's share of the standard population from `start` up to `end`, and zero outside."""
    people = esp2013(ages) if standard is None else inputs.amounts(standard, "standard")
    if people.shape != ages.shape:
        raise DataError(
            f"standard has shape {people.shape}. Give the standard population of each of the {len(ages)} age groups."
        )
    groups = inputs.age_range(ages, start, end)
    weights = np.zeros(len(ages))
    weights[groups] = people[groups]
    if not weights.any():
        raise DataError("standard has nobody at the chosen ages. Change it, or widen start and end.")
    return weights / weights.sum()


def direct_rate(
    deaths: ArrayLike,
    exposure: ArrayLike,
    ages: ArrayLike,
    *,
    standard: ArrayLike | None = None,
    start: float | None = None,
    end: float | None = None,
    level: float = 0.95,
) -> Estimate:
    """The directly age-standardised rate per 100,000, with Dobson's limits.

    An age group without exposure is merged with the next, and a population without any gives NaN.
    Either comes with a warning, as do limits that rest on fewer than ten deaths.

    Parameters
    ----------
    deaths, exposure
        Arrays of shape ``(..., age)``.
    ages
        Lower bounds of the age groups. The last is open, and takes all the standard population above it.
    standard
        The standard population of each group; by default the European Standard Population of 2013.
    start, end
        Use the groups from `start` up to, and not including, `end`.
    level
        Coverage of the interval.

    Returns
    -------
    Estimate
        The value, its standard error and its limits, each in the leading shape of the counts.

    References
    ----------
    Dobson, Kuulasmaa, Eberle and Scherer (1991). Confidence intervals for weighted sums of Poisson parameters.
    *Statistics in Medicine* 10, 457-462.

    Examples
    --------
    >>> found = direct_rate([20, 100], [10_000, 2_000], [0, 65])
    >>> [round(float(x)) for x in (found.value, found.lower, found.upper)]
    [1136, 941, 1359]
    """
    died, lived, bounds = inputs.counts_by_age(deaths, exposure, ages)
    return _standardise(died[..., None, :], lived[..., None, :], bounds, standard, start, end, level)


def adsmr(
    deaths: ArrayLike,
    exposure: ArrayLike,
    ages: ArrayLike,
    *,
    standard: ArrayLike | None = None,
    start: float | None = None,
    end: float | None = None,
    level: float = 0.95,
) -> Estimate:
    """The age and deprivation standardised mortality rate per 100,000, with Dobson's limits.

    It is the plain mean of the deciles' age-standardised rates, so it does not depend on a region's mix of deciles. A
    decile without exposure is left out of the mean, with a warning.

    Parameters
    ----------
    deaths, exposure
        Deaths and person-years, of shape ``(..., decile, age)``, for any number of deprivation groups.
    ages
        Lower bounds of the age groups. The last group is open.
    standard
        The standard population of each age group; by default the European Standard Population of 2013.
    start, end
        Use the groups from age `start` up to, and not including, age `end`. By default all.
    level
        Coverage of the interval.

    Returns
    -------
    Estimate
        The rate, its standard error and its limits, each in the shape of the counts without their last two axes.

    References
    ----------
    Cairns, Kleinow and Wen (2023). *Drivers of Mortality: Risk Factors and Inequality*, appendix B.

    Examples
    --------
    The second group is a tenth of the size of the first, has twice its rates, and counts equally.

    >>> round(float(adsmr([[20, 100], [4, 20]], [[10_000, 2_000], [1_000, 200]], [0, 65]).value))
    1704
    """
    died, lived, bounds = inputs.counts_by_age(deaths, exposure, ages)
    if died.ndim < 2:
        raise DataError(f"deaths has shape {died.shape}. Give deaths and exposure by decile and age.")
    return _standardise(died, lived, bounds, standard, start, end, level)


def smr(deaths: ArrayLike, exposure: ArrayLike, *, reference: ArrayLike | None = None, level: float = 0.95) -> Estimate:
    """The standardised mortality ratio, observed over expected deaths, with exact Poisson limits.

    A population that has no expected deaths gives NaN, with a warning.

    Parameters
    ----------
    deaths, exposure
        Arrays of shape ``(..., age)``. With `reference`, the deaths may be one total for each population.
    reference
        Rates that broadcast to that shape and are taken as known. By default, all populations pooled.
    level
        Coverage of the interval.

    Returns
    -------
    Estimate
        The ratio, its standard error and its limits, each in the shape of `exposure` without its last axis.

    Examples
    --------
    >>> smr([[1, 5], [3, 15]], [[100, 100], [100, 100]]).value.tolist()
    [0.5, 1.5]
    >>> smr([6, 18], [[100, 100], [100, 100]], reference=[0.02, 0.1]).value.tolist()
    [0.5, 1.5]
    """
    died, lived = inputs.amounts(deaths, "deaths"), inputs.amounts(exposure, "exposure")
    if lived.ndim and died.shape == lived.shape[:-1]:
        if reference is None:
            raise DataError("deaths has one total for each population, which gives no rates by age. Give reference=.")
        died = died[..., None]
    else:
        died, lived = inputs.counts(died, lived)
    if died.ndim < (2 if reference is None else 1):
        raise DataError(
            f"deaths has shape {died.shape}. Give several populations by age, or one with reference= rates."
        )
    if reference is None:
        leading = tuple(range(died.ndim - 1))
        rates = merge_empty(died.sum(axis=leading), lived.sum(axis=leading)).rates
    else:
        rates = inputs.amounts(reference, "reference")
    try:
        expected = (lived * np.broadcast_to(rates, lived.shape)).sum(axis=-1)
    except ValueError:
        raise DataError(
            f"reference has shape {rates.shape} and exposure {lived.shape}. Give a rate for each age group."
        ) from None
    observed = died.sum(axis=-1)
    lower, upper = _exact_limits(observed, level)
    if (empty := expected == 0).any():
        warn(f"No deaths are expected{inputs.places(empty)}, so the SMR is NaN there.")
    scale = 1 / np.where(empty, np.nan, expected)
    return Estimate(observed * scale, np.sqrt(observed) * scale, lower * scale, upper * scale)


def _standardise(
    deaths: Floats,
    exposure: Floats,
    ages: Floats,
    standard: ArrayLike | None,
    start: float | None,
    end: float | None,
    level: float,
) -> Estimate:
    """The mean over the last axis but one of the standardised rates, with Dobson's limits."""
    weights = standard_weights(ages, standard=standard, start=start, end=end)
    used = weights > 0
    deaths, exposure = deaths[..., used], exposure[..., used]
    present = np.asarray(exposure.any(axis=-1))
    deaths = deaths * present[..., None]
    # The rate is a weighted sum of the deaths. Merging the weights like counts gives what each death adds.
    merged = merge_empty(np.broadcast_to(weights[used], deaths.shape), exposure)
    deciles = present.sum(axis=-1)
    per_death = PER * merged.rates / np.where(deciles > 0, deciles, np.nan)[..., None, None]
    value, variance, total = ((deaths * per_death**power).sum(axis=(-2, -1)) for power in (1, 2, 0))

    # Without deaths there is no variance per death: take the one that equal rates at all ages would give.
    mix = np.where(total[..., None, None] > 0, deaths, exposure)
    scale = np.sqrt((mix * per_death**2).sum(axis=(-2, -1)) / np.where(deciles > 0, mix.sum(axis=(-2, -1)), 1))
    lower, upper = np.where(total < _FEW, _exact_limits(total, level), _byar_limits(total, level))
    _warn_of_repairs(present, (merged.changed & present).any(axis=-1), total)
    return Estimate(
        value, np.sqrt(variance), np.maximum(value + scale * (lower - total), 0), value + scale * (upper - total)
    )


def _warn_of_repairs(present: Bools, merged: inputs.Mask, total: Floats) -> None:
    """One warning for all that `_standardise` had to work around."""
    some = present.any(axis=-1)
    cases = (
        (~some, "There is no exposure{}, so the standardised rate is NaN there."),
        (some & ~present.all(axis=-1), "Deciles without exposure{} are left out of the mean over deciles."),
        (merged, "Age groups without exposure{} are merged with the next."),
        (some & (total < _FEW), "There are fewer than ten deaths{}, so the limits are unreliable."),
    )
    inputs.explain(cases, "Pooling more years or areas avoids this.")


def _exact_limits(count: Floats, level: float) -> tuple[Floats, Floats]:
    """Garwood's limits for the mean of a Poisson count."""
    side = tail(level)
    return np.where(count > 0, gammaincinv(count, side), 0), gammaincinv(count + 1, 1 - side)


def _byar_limits(count: Floats, level: float) -> tuple[Floats, Floats]:
    """Byar's approximation to `_exact_limits`, for counts of one or more."""
    z = ndtri(tail(level))
    low, high = np.maximum(count, 1), count + 1
    return (
        low * (1 - 1 / (9 * low) + z / (3 * np.sqrt(low))) ** 3,
        high * (1 - 1 / (9 * high) - z / (3 * np.sqrt(high))) ** 3,
    )

"""Standardised rates and ratios from raw counts."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv, ndtri

from spmort.arrays import Bools, Floats
from spmort.demography import inputs
from spmort.demography.estimate import Estimate, tail
from spmort.demography.merging import merge_empty
from spmort.errors import DataError, listing, warn

PER = 100_000


class _Standard(NamedTuple):
    """The `people` in groups from these `ages`. The last is open, and is taken to fall by 1/e in `open_years`.

    No standard divides its open group, so that is roughly the life expectancy at its start.
    """

    ages: list[int]
    people: list[float]
    open_years: float

    def in_groups(self, ages: ArrayLike) -> Floats:
        """Spread evenly within each closed group and summed to these `ages`, out of 100,000 at all ages."""
        bounds, people = inputs.lower_bounds(ages), np.array(self.people) * (PER / sum(self.people))
        older = people[:-1].sum() - np.interp(bounds, self.ages, np.append(0, np.cumsum(people[:-1])))
        older += people[-1] * np.exp(-np.maximum(bounds - self.ages[-1], 0) / self.open_years)
        return older - np.append(older[1:], 0)


_ESP = [10, 40, 55, 55, 55, 60, 60, 65, 70, 70, 70, 70, 65, 60, 55, 50, 40, 25, 15, 8, 2]
_WHO = [886, 869, 860, 847, 822, 793, 761, 715, 659, 604, 537, 455, 372, 296, 221, 152, 91, 44, 15, 4, 0.5]
# The standard million, with its 15,508 from age 85 divided as the National Cancer Institute divides them.
_US = [13818, 55317, 72533, 73032, 72169, 66478, 64529, 71044, 80762, 81851, 72118, 62716, 48454, 38793, 34264]
_US += [31773, 26999, 17842, 9753, 5755]
_STANDARDS = {
    "esp2013": _Standard([0, 1, *range(5, 96, 5)], [*_ESP], 3.0),
    "who": _Standard([*range(0, 101, 5)], _WHO, 2.0),
    "us2000": _Standard([0, 1, *range(5, 91, 5)], [*_US], 4.0),
}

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
    return _STANDARDS["esp2013"].in_groups(ages)


def standard_population(ages: ArrayLike, name: str = "esp2013") -> Floats:
    """A standard population in groups with these lower bounds, the last open.

    It is spread evenly within each of its own closed groups, and falls exponentially in its open one.

    Parameters
    ----------
    ages
        Lower bounds of the age groups.
    name : {"esp2013", "who", "us2000"}
        The European Standard Population of 2013, the WHO World Standard for 2000 to 2025, or the US one of 2000.

    Returns
    -------
    ndarray
        The people in each group, out of 100,000 at all ages.

    References
    ----------
    Eurostat (2013); Ahmad and others (2001); Anderson and Rosenberg (1998).

    Examples
    --------
    >>> standard_population([0, 1, 65], "us2000").round(1).tolist()
    [1381.8, 85979.6, 12638.6]
    """
    if (key := re.sub(r"[\W_]", "", str(name).lower())) not in _STANDARDS:
        raise DataError(
            f"There is no standard population {name!r}. Choose from {listing(_STANDARDS)}, or give numbers."
        )
    return _STANDARDS[key].in_groups(ages)


def standard_weights(ages: Floats, *, standard: ArrayLike | None, start: float | None, end: float | None) -> Floats:
    """Each group's share of the standard population from `start` up to `end`, and zero outside."""
    named = "esp2013" if standard is None else standard
    people = standard_population(ages, named) if isinstance(named, str) else inputs.amounts(named, "standard")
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
        The people of each age group, or a name for `standard_population`: "esp2013", the default, "who" or "us2000".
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
        The people of each age group, or a name for `standard_population`: "esp2013", the default, "who" or "us2000".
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

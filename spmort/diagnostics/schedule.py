"""What demography says of overall death rates. Each function returns None if it finds nothing.

`died` and `lived` are the deaths and the person-years at each age, over all areas and years.
"""

import numpy as np

from spmort.arrays import Floats
from spmort.diagnostics.finding import Finding

ENOUGH = 50  # Deaths, to judge a schedule by.
_SHORTEST, _LONGEST = 12, 115  # Life expectancies: Finland's was 8 in the famine of 1868, and 31 the year before.
_YOUNG_ADULTS = 0.005  # A death rate that young adults do not have from a single cause.


def rates_as_counts(deaths: Floats, exposure: Floats, source: str, option: str) -> Finding | None:
    """Counts (area, year, age) are whole, or nearly, and grow with the population. Rates do neither.

    They came from this `source`, and that `option` would name another column of it.
    """
    if not deaths.any():
        return None
    fractional = np.mean(deaths[deaths > 0] % 1 > 0) > 0.5
    rate = deaths.sum(axis=(0, 1)) / np.maximum(exposure.sum(axis=(0, 1)), 1e-300)
    totals, expected = deaths.sum(axis=(1, 2)), exposure.sum(axis=1) @ rate
    some = (totals > 0) & (expected > 0)
    ours, theirs = np.log(totals[some]), np.log(expected[some])
    judged = len(ours) >= (2 if fractional else 8) and (fractional or np.median(totals) >= 200)
    level = judged and theirs.std() > 0.2 and ours.std() > 0 and np.polyfit(theirs, ours, 1)[0] < 0.35
    small = (
        fractional
        and deaths.max() < 2
        and np.median(exposure[exposure > 0]) > 200
        and deaths.sum() < 5e-4 * exposure.sum()
    )
    return (
        Finding("rates_as_counts", {"source": source, "option": option, "grow": not level}) if level or small else None
    )


def impossible(ages: Floats, died: Floats, lived: Floats) -> Finding | None:
    """Mortality that no population has: far too high, or high and no higher in old age."""
    some, adults = lived > 0, _adult_rates(ages, died, lived)
    if died.sum() > lived.sum() and ages[0] < 95:
        return Finding("too_many_deaths", {"ex": None})
    if (
        died.sum() >= ENOUGH
        and some.sum() > 2
        and (ex := _life_expectancy(ages[some], died[some], lived[some])) < _SHORTEST
    ):
        return Finding("too_many_deaths", {"ex": ex})
    if adults and adults[0] >= _YOUNG_ADULTS and adults[1] <= 1.2 * adults[0]:
        return Finding("no_rise_with_age", {"young": adults[0], "old": adults[1]})
    return None


def unlike_all_causes(ages: Floats, died: Floats, lived: Floats) -> Finding | None:
    """Mortality that is right for some causes of death, but not for all together."""
    some, adults = lived > 0, _adult_rates(ages, died, lived)
    if adults is None or ages[-1] < 75:
        return None
    if adults[1] < adults[0]:
        return Finding("unlike_all_causes", {"ex": None})
    ex = _life_expectancy(ages[some], died[some] + (ages[some] == ages[some][-1]), lived[some])
    return Finding("unlike_all_causes", {"ex": ex}) if ex > _LONGEST and adults[1] < 0.012 else None


def _life_expectancy(ages: Floats, died: Floats, lived: Floats) -> float:
    """The expected age at death of those who reach the first age, with a constant rate in each group."""
    rates = (died + 1e-9) / np.maximum(lived, 1e-9)
    widths = np.diff(ages, append=np.inf)
    alive = np.exp(-np.r_[0, (rates * widths)[:-1].cumsum()])
    return float(ages[0] + alive @ (-np.expm1(-rates * widths) / rates))


def _adult_rates(ages: Floats, died: Floats, lived: Floats) -> tuple[float, float] | None:
    """The death rates at about 15 to 45 and from 65, if there are deaths and groups enough to compare them."""
    young, old = (ages >= 15) & (ages < 45), ages >= 65
    if young.sum() < 2 or min(lived[young].sum(), lived[old].sum()) <= 0 or died[young | old].sum() < ENOUGH:
        return None
    return died[young].sum() / lived[young].sum(), died[old].sum() / lived[old].sum()

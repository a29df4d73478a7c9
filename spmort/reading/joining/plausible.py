"""What demography says of a reading. Each check names the likely cause of what is beyond belief."""

from typing import Any

import numpy as np

from spmort.arrays import Floats
from spmort.errors import warn
from spmort.reading.hints import Hints, decoding, naming
from spmort.reading.joining.grid import Grid
from spmort.reading.joining.sexes import ALL_CAUSES
from spmort.reading.labels.ages import span_of, spans_of
from spmort.reading.layouts.records import Records
from spmort.reading.layouts.registers import ONE_ROW_EACH

_ENOUGH = 50  # deaths, to judge a schedule by
_SHORTEST, _LONGEST = 12, 115  # life expectancies: Finland's was 8 in the famine of 1868, and 31 the year before
_OLD_AGE = 0.02  # a death rate that no children's reaches, after their first years
_YOUNG_ADULTS = 0.005  # and one that young adults do not have from a single cause


def check_reading(grid: Grid, deaths: Records, exposure: Records, hints: Hints) -> None:
    """Refuse a reading that fails grossly, and warn of one that is only unusual."""
    step = 1 + len(grid.areas) // 1000
    known = ~np.isnan(grid.deaths[::step]) & (grid.exposure[::step] > 0)
    died, lived = (np.where(known, values[::step], 0) for values in (grid.deaths, grid.exposure))
    by_age = died.sum(axis=(0, 1)), lived.sum(axis=(0, 1))
    people = np.nansum(grid.exposure[::step], axis=(0, 1))  # Those whose deaths are hidden too.
    finding = (
        _rates(deaths, died, lived)
        or _months(deaths)
        or _codes(deaths, exposure, grid.ages, *by_age, people)
        or _not_starts(deaths)
        or _not_starts(exposure)
        or _total_as_age(exposure, grid.ages, people)
        or _too_many(grid.ages, *by_age)
        or _no_rise(grid.ages, *by_age)
    )
    if finding:
        hints.disbelieve(finding)
    elif not hints.unusual and (doubt := _unusual(grid.ages, *by_age)):
        warn(doubt)


def _rates(deaths: Records, died: Floats, lived: Floats) -> str | None:
    """Counts are whole, or nearly, and grow with the population. Rates do neither."""
    if not died.any():
        return None
    fractional = np.mean(died[died > 0] % 1 > 0) > 0.5
    rate = died.sum(axis=(0, 1)) / np.maximum(lived.sum(axis=(0, 1)), 1e-300)
    totals, expected = died.sum(axis=(1, 2)), lived.sum(axis=1) @ rate
    some = (totals > 0) & (expected > 0)
    ours, theirs = np.log(totals[some]), np.log(expected[some])
    judged = len(ours) >= (2 if fractional else 8) and (fractional or np.median(totals) >= 200)
    level = judged and theirs.std() > 0.2 and ours.std() > 0 and np.polyfit(theirs, ours, 1)[0] < 0.35
    small = fractional and died.max() < 2 and np.median(lived[lived > 0]) > 200 and died.sum() < 5e-4 * lived.sum()
    if not (level or small):
        return None
    sign = "do not grow with the population" if level else "are fractions"
    return (
        f"The deaths in {deaths.name} {sign}, so they are probably rates. Give counts, named with {naming('deaths')}."
    )


def _months(deaths: Records) -> str | None:
    values = deaths.values[:100_000]
    if len(values) < 24 or not np.isin(values, range(1, 13)).all():
        return None
    # Counts that reach 12 would hardly stop there, nor be as often large as small.
    if values.max() < 12 or len(np.unique(values)) < 10 or np.mean(values > 6) < 0.35:
        return None
    return f"The deaths in {deaths.name} are spread evenly from 1 to 12, as months are. {ONE_ROW_EACH}"


def _bare_ages(records: Records) -> list[float]:
    """The ages of a table in order, if all are bare numbers; else none."""
    spans = [span_of(label) for label in records.labels("age")]
    ages = sorted(span.lower for span in spans if span and span.form == "bare")
    return ages if len(ages) == len(spans) else []


def _numbering(records: Records) -> list[float]:
    """The ages of a table, if they are bare numbers in a row; else none."""
    ages = _bare_ages(records)
    return ages if len(ages) >= 3 and ages[-1] - ages[0] < 1.2 * len(ages) else []


def _codes(deaths: Records, exposure: Records, ages: Floats, died: Floats, lived: Floats, people: Floats) -> str | None:
    rates = np.divide(died, lived, out=np.zeros_like(died), where=lived > 0)
    oldest = max(span.lower for records in (deaths, exposure) for span in spans_of(records.labels("age") or ["0"]))
    for records in (exposure, deaths):
        if not (own := _numbering(records)):
            continue
        signs: dict[str, Any] = {}
        if 30 < own[-1] <= 55:
            signs["the rates are those of old age"] = (rates[(ages >= 5) & (died >= 10)] > 4 * _OLD_AGE).any()
        if own[0] >= 100:
            signs["the rates are those of the young"] = died.sum() >= _ENOUGH and died.sum() < 0.05 * lived.sum()
        if own[-1] <= 30:
            signs["the rates are those of old age"] = (rates[(ages >= 3) & (died >= 10)] > _OLD_AGE).any()
            signs["the other table goes on to old age"] = oldest >= 60 and died.sum() > ALL_CAUSES * lived.sum()
            if records is exposure and len(ages) > 5:
                signs["the people dwindle as the old do"] = people[-2:].max() < 0.35 * np.median(people[:-2])
        if own[0] == 1 and own[-1] > 60 and ages[:2].tolist() == [1, 2]:
            signs["the first has the mortality of infants"] = died[0] >= 20 and rates[0] > 4 * rates[1:3].max()
        if sign := next((sign for sign, holds in signs.items() if holds), None):
            return (
                f"The ages in {records.name} run from {own[0]:g} to {own[-1]:g}, but {sign}: they are probably codes. "
                f"Give the file's code book, as in {decoding('age', f'{own[0]:g}')}."
            )
    return None


def _not_starts(records: Records) -> str | None:
    """A bare number is the start of its group, unless it shows itself to be something else."""
    ages = _bare_ages(records)
    if len(ages) < 6:
        return None
    if np.mean([age % 5 in (2, 2.5, 4) for age in ages]) > 0.8:
        sign = "are the middles or the ends of their groups, and not their starts"
    elif ages[-1] == 99 and ages[-2] < 95 and all(age % 5 == 0 for age in ages[2:-1]):
        sign = "end in 99, which is no start of a group but may be a code"
    else:
        return None
    return f"The ages in {records.name} {sign}. Say what they are, as in {decoding('age', f'{ages[-1]:g}')}."


def _total_as_age(exposure: Records, ages: Floats, people: Floats) -> str | None:
    if len(ages) < 6 or ages[-1] < 85 or not 0.45 * people.sum() < people[-1] or ages[0] > 20:
        return None
    return (
        f"In {exposure.name}, {people[-1] / people.sum():.0%} of the people are aged {ages[-1]:g} or over. If a "
        "label such as 99 is a code for the total, say so with labels={'age': {99: 'total'}} "
        "(--labels age:99=total)."
    )


def _life_expectancy(ages: Floats, died: Floats, lived: Floats) -> float:
    """The expected age at death of those who reach the first age, with a constant rate in each group."""
    rates = (died + 1e-9) / np.maximum(lived, 1e-9)
    widths = np.diff(ages, append=np.inf)
    alive = np.exp(-np.r_[0, (rates * widths)[:-1].cumsum()])
    return float(ages[0] + alive @ (-np.expm1(-rates * widths) / rates))


def _too_many(ages: Floats, died: Floats, lived: Floats) -> str | None:
    causes = "Check that the population is not in thousands, and that it has not changed places with the deaths."
    if died.sum() > lived.sum() and ages[0] < 95:
        return f"There are more deaths than person-years. {causes}"
    some = lived > 0
    if (
        died.sum() >= _ENOUGH
        and some.sum() > 2
        and (e0 := _life_expectancy(ages[some], died[some], lived[some])) < _SHORTEST
    ):
        return f"Life expectancy would be {e0:.1f} years. {causes} Check too that the deaths are counts and not rates."
    return None


def _adults(ages: Floats, died: Floats, lived: Floats) -> tuple[float, float] | None:
    """The death rates at about 15 to 45 and from 65, if there are deaths and groups enough to compare them."""
    young, old = (ages >= 15) & (ages < 45), ages >= 65
    if young.sum() < 2 or min(lived[young].sum(), lived[old].sum()) <= 0 or died[young | old].sum() < _ENOUGH:
        return None
    return died[young].sum() / lived[young].sum(), died[old].sum() / lived[old].sum()


def _no_rise(ages: Floats, died: Floats, lived: Floats) -> str | None:
    rates = _adults(ages, died, lived)
    if rates is None or rates[0] < _YOUNG_ADULTS or rates[1] > 1.2 * rates[0]:
        return None
    return (
        f"Mortality does not rise with age: it is {rates[0]:.3f} at ages 15 to 44 and {rates[1]:.3f} from 65. Check "
        "that the columns read are the ages and the deaths, and not codes, years of birth or a second population."
    )


def _unusual(ages: Floats, died: Floats, lived: Floats) -> str | None:
    some, rates = lived > 0, _adults(ages, died, lived)
    if rates is None or ages[-1] < 75:
        return None
    if rates[1] < rates[0]:
        sign = "Mortality falls with adult age"
    elif (
        e0 := _life_expectancy(ages[some], died[some] + (ages[some] == ages[some][-1]), lived[some])
    ) > _LONGEST and died[ages >= 65].sum() < 0.012 * lived[ages >= 65].sum():
        sign = f"Life expectancy would be {e0:,.0f} years" if e0 < 200 else "Too few of the old die"
    else:
        return None
    return (
        f"{sign}. If these are the deaths from some causes only, use standardised rates rather than life tables, and "
        "give unusual=True (--unusual). If not, check that the deaths are whole and the population counted once."
    )

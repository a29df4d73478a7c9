"""Whether a reading is plausible. The rates go to `spmort.diagnostics`; here are the signs of misread labels."""

from typing import Any

import numpy as np

from spmort.arrays import Floats
from spmort.diagnostics import schedule
from spmort.errors import amount, listing, warn
from spmort.reading.hints import Hints, decoding, naming
from spmort.reading.joining.gaps import person_years
from spmort.reading.joining.grid import Grid
from spmort.reading.joining.sexes import ALL_CAUSES
from spmort.reading.labels.ages import span_of, spans_of
from spmort.reading.layouts.records import Records
from spmort.reading.layouts.registers import ONE_ROW_EACH
from spmort.reading.sums.months import IMPLAUSIBLE

_OLD_AGE = 0.02  # a death rate that no children's reaches, after their first years


def check_reading(grid: Grid, deaths: Records, exposure: Records, hints: Hints) -> None:
    """Refuse a reading that fails grossly, and warn of one that is only unusual."""
    step = 1 + len(grid.areas) // 1000
    known = ~np.isnan(grid.deaths[::step]) & (grid.exposure[::step] > 0)
    died, lived = (np.where(known, values[::step], 0) for values in (grid.deaths, grid.exposure))
    by_age = died.sum(axis=(0, 1)), lived.sum(axis=(0, 1))
    people = np.nansum(grid.exposure[::step], axis=(0, 1))  # Those whose deaths are hidden too.
    finding = (
        schedule.rates_as_counts(died, lived, deaths.name, naming("deaths"))
        or _months(deaths)
        or _codes(deaths, exposure, grid.ages, *by_age, people)
        or _not_starts(deaths)
        or _not_starts(exposure)
        or _not_open(exposure, deaths)
        or _not_open(deaths, exposure)
        or _total_as_age(exposure, grid.ages, people)
        or schedule.impossible(grid.ages, *by_age)
    )
    if finding:
        hints.implausible(str(finding))
    elif not hints.unusual and (doubt := schedule.unlike_all_causes(grid.ages, *by_age)):
        warn(str(doubt))
    _check_peopled(grid, exposure.name, hints)


def _check_peopled(grid: Grid, name: str, hints: Hints) -> None:
    """Refuse deaths at ages that have no population in any area: in all years, or in some with several areas."""
    lacking = ~np.asarray((grid.exposure > 0).any(axis=0))
    lacking &= lacking.all(axis=0) | (len(grid.areas) > 2) & ~lacking.all(axis=1, keepdims=True)
    if not lacking.any() or lacking.all():
        return
    lost = np.nansum(grid.deaths[:, lacking], axis=0)
    # The oldest few may die in a year at whose middle none was alive.
    if lost.sum() >= IMPLAUSIBLE or (lost * np.isnan(grid.exposure[:, lacking]).any(axis=0)).any():
        years, ages = (axis[lost > 0] for axis in np.nonzero(lacking))
        hints.implausible(
            f"{name} has no population at ages {', '.join(f'{age:g}' for age in grid.ages[np.unique(ages)])} in "
            f"{listing(grid.years[at] for at in np.unique(years))}, where there are {amount(lost.sum(), 'death')} "
            f"({lost.sum() / np.nansum(grid.deaths):.0%} of all). No rate can be found for them. Give their "
            "population, or export wider age groups that have one (in CDC WONDER, ten-year groups)."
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
        if not (codes := _numbering(records)):
            continue
        signs: dict[str, Any] = {}
        if 30 < codes[-1] <= 55:
            signs["the rates are those of old age"] = (rates[(ages >= 5) & (died >= 10)] > 4 * _OLD_AGE).any()
        if codes[0] >= 100:
            signs["the rates are those of the young"] = (
                died.sum() >= schedule.ENOUGH and died.sum() < 0.05 * lived.sum()
            )
        if codes[-1] <= 30:
            signs["the rates are those of old age"] = (rates[(ages >= 3) & (died >= 10)] > _OLD_AGE).any()
            signs["the other table goes on to old age"] = oldest >= 60 and died.sum() > ALL_CAUSES * lived.sum()
            if records is exposure and len(ages) > 5:
                signs["the people dwindle as the old do"] = people[-2:].max() < 0.35 * np.median(people[:-2])
        if codes[0] == 1 and codes[-1] > 60 and ages[:2].tolist() == [1, 2]:
            signs["the first has the mortality of infants"] = died[0] >= 20 and rates[0] > 4 * rates[1:3].max()
        if sign := next((sign for sign, holds in signs.items() if holds), None):
            return (
                f"The ages in {records.name} run from {codes[0]:g} to {codes[-1]:g}, but {sign}: they are "
                f"probably codes. Give the file's code book, as in {decoding('age', f'{codes[0]:g}')}."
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


def _not_open(records: Records, other: Records) -> str | None:
    """A last single age is taken as open. Where the `other` table goes on, its count must show that it is."""
    spans = {span.lower: (label, span.form) for label in records.labels("age") if (span := span_of(label))}
    last, further = max(spans, default=0), max((s.lower for s in spans_of(other.labels("age") or ["0"])), default=0)
    if last - 1 not in spans or spans[last][1] != "bare" or not last < min(further, 95):
        return None
    before, own = (records.sizes("age")[spans[age][0]] for age in (last - 1, last))
    if_open = person_years(np.array(last), np.array(np.inf)) / person_years(np.array(last), np.array(last + 1))
    if own < 3 * IMPLAUSIBLE or own > 0.8 * np.sqrt(if_open) * before:
        return None
    return (
        f"The ages in {other.name} go on to {further:g}. Those in {records.name} stop at {last:g}, which has too few "
        f"to hold the older ones as well. Add those ages; or, if it does hold them, call it {last:g}+."
    )


def _total_as_age(exposure: Records, ages: Floats, people: Floats) -> str | None:
    if len(ages) < 6 or ages[-1] < 85 or not 0.45 * people.sum() < people[-1] or ages[0] > 20:
        return None
    return (
        f"In {exposure.name}, {people[-1] / people.sum():.0%} of the people are aged {ages[-1]:g} or over. If a "
        "label such as 99 is a code for the total, say so with labels={'age': {99: 'total'}} "
        "(--labels age:99=total)."
    )

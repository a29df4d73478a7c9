"""Parsing years and periods of several years, and bringing deaths and population to the same ones."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from spmort.data import limits
from spmort.errors import DataError, listing, note, warn
from spmort.reading.hints import naming
from spmort.reading.labels.times import years_of
from spmort.reading.layouts.records import Records


def checked_years(records: Records) -> Records:
    """The records with each year as a number, and each period as its middle year."""
    if "year" not in records.keys:
        return records
    records, spans = _spans(records)
    order = sorted(spans, key=spans.__getitem__)
    # Financial years, such as 2018/19 and 2019/20, meet within a calendar year without overlapping.
    paired = {label for label, (first, last) in spans.items() if last == first + 1}
    financial = {label for label in paired if "/" in label or not re.search(r"\d{4}\D+\d{4}", label)}
    for before, after in pairwise(order):
        shared = spans[before][1] - spans[after][0] + 1
        if shared == 1 and {before, after} <= paired:
            financial |= paired
        elif shared > 0 and spans[before] != spans[after]:
            records.refusing("year", {after: f"overlaps {before!r}. Keep periods that count no death twice."})
    middles = {label: sum(span) // 2 for label, span in spans.items()}
    if wide := [label for label in order if spans[label][0] != spans[label][1]]:
        note(
            f"A period is labelled by its middle year: {wide[0]!r} is {middles[wide[0]]}. Its exposure is "
            "person-years over the whole period."
        )
    if partial := [label for label in order if re.search("partial|incomplete|to date", label, re.IGNORECASE)]:
        warn(f"Year {listing(partial)} is incomplete: with a whole year's exposure, its rates are too low.")
    periods = {middles[x]: range(spans[x][0], spans[x][1] + 1) for x in wide if x not in financial}
    return replace(records.relabelled("year", list(middles.values())), periods=periods)


def _spans(records: Records) -> tuple[Records, dict[str, tuple[int, int]]]:
    """The records whose years are within the limits, and the first and last year of each label."""
    spans, causes = {}, {}
    for label in records.labels("year"):
        if (span := years_of(label)) is None:
            causes[label] = f"is not a year. Correct it, or choose with {naming('year')}."
        elif span[1] > limits.MAX_YEAR:
            causes[label] = f"is past the limit of {limits.MAX_YEAR}. Correct it."
        else:
            spans[label] = span
    records = records.refusing("year", causes)
    years, (first, last) = records.keys["year"], np.array(list(spans.values())).T
    if last.max() - first.min() >= limits.MAX_YEAR_SPAN:
        far = years.labels[np.abs(first - np.median(first[years.codes])).argmax()]
        records.refusing("year", {far: f"is past the limit of {limits.MAX_YEAR_SPAN} years from the rest. Correct it."})
    return records, spans


def in_picked_years(deaths: Records, exposure: Records, years: Sequence[str]) -> tuple[Records, Records]:
    """The deaths and the exposure in the years, or periods, that the user picked with `where`."""
    spans = [years_of(label) or (-1, -1) for label in years]
    if lacking := [x for x, span in zip(years, spans, strict=True) if sum(span) // 2 not in deaths.labels("year")]:
        given = listing(deaths.labels("year"), 12)
        option = "only" if (line := deaths.said_at("year") or exposure.said_at("year")) else "where"
        raise DataError(f"{line}{deaths.name} has no year {listing(lacking)}. In `{option}`, choose among {given}.")
    wanted = {year for first, last in spans for year in range(first, last + 1)}
    first, second = (r.without("year", set(r.labels("year")) - wanted) for r in (deaths, exposure))
    return first, second if len(second.values) else exposure


def in_periods_of(records: Records, other: Records) -> Records:
    """The records under the periods of the `other` table, where those are longer, ready to be summed."""
    if "year" not in records.keys:
        if other.periods:
            warn(
                f"{records.name} has no years, but {other.name} has periods of several: its "
                f"{records.measure} must be the total over a whole period, not that of one year."
            )
        return records
    spans = {year: records.periods.get(year, range(year, year + 1)) for year in records.keys["year"].labels}
    labels, periods = {year: year for year in spans}, dict(records.periods)
    for middle, period in other.periods.items():
        met = [year for year, span in spans.items() if set(span) & set(period)]
        covered = sorted(year for label in met for year in spans[label])
        if not met or (len(met) == 1 and set(period) <= set(covered)):
            continue
        if covered != list(period):
            raise DataError(
                f"{other.name} has {other.measure} for {period[0]}-{period[-1]}, but {records.name} has "
                f"{records.measure} for {listing(covered)}. Give every year of the period, or their total under "
                "the period's label."
            )
        labels |= dict.fromkeys(met, middle)
        periods = {year: span for year, span in periods.items() if year not in met} | {middle: period}
        note(f"{records.name}: summed the years into the periods of {other.name}.")
    added_up = records.added_up or len(set(labels.values())) < len(labels)
    return replace(records.relabelled("year", list(labels.values())), periods=periods, added_up=added_up)

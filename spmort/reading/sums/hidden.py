"""Reading suppressed deaths as interval-censored counts.

A publisher suppresses a small count by a mark, such as "<5" or "Suppressed", or by leaving out its row. This module
gives each such count its limits.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from spmort.data import hiding, limits
from spmort.errors import DataError, amount, listing, note, warn
from spmort.observation.bounds import Bounds
from spmort.reading.hints import Hints
from spmort.reading.labels.ages import span_of, spans_of
from spmort.reading.labels.cells import Coded
from spmort.reading.labels.numbers import is_dash, stated_range
from spmort.reading.layouts.records import Records

#: The marks that plainly hide a small count. In tables from the UK's statistical offices, [x] is "not available".
WITHHELD = re.compile(
    r"supp.*|masked|redacted|withheld|confidential|\*+|(?!\[x\])[\[(]?[xcsd][\])]?|: ?[a-z]* ?@c|: ?c"
)
IF_OMITTED = (
    "If they were left out for having few deaths or none, the rates are too high. Export the table again with those "
    "rows (in CDC WONDER, with Show Zero Values and Show Suppressed), or give the whole population as a table of its "
    "own, with `population` (--population)."
)
_HIGHEST_FLOOR = 100  # No source calls a larger count small.


def marks_in(records: Records, texts: Coded) -> list[str]:
    """The `texts` of the records that have no value."""
    return [texts.labels[code] for code in np.flatnonzero(np.bincount(texts.codes[np.isnan(records.values)]))]


def with_marks_read(records: Records, texts: Coded | None, said: Mapping[str, Any], hints: Hints) -> Records:
    """The records with each of their `texts` as a zero, a missing value or an interval, as is `said` or is plain."""
    present, of_deaths = [] if texts is None else marks_in(records, texts), records.measure == "deaths"
    meanings = {mark: said.get(mark, _plain_meaning(mark, hints) if of_deaths else "missing") for mark in present}
    ranges = {mark: (int(x[0]), int(x[1])) for mark, x in meanings.items() if isinstance(x, list | tuple)}
    if texts is not None and 0 in meanings.values():
        records = replace(
            records, values=np.where(texts.where([meanings.get(x) == 0 for x in texts.labels]), 0, records.values)
        )
    missing = [mark for mark in present if meanings[mark] == "missing" and mark not in said]
    none = " If a dash means none, replace it by 0." * any(map(is_dash, missing))
    if missing and of_deaths and hints.suppressed is not None:
        shown = listing(mark or "(blank)" for mark in missing)
        warn(f"{records.name}: {shown} is read as missing.{none} If it hides a small count, write 'Suppressed'.")
    elif none:
        warn(f"{records.name} has dashes for values, read as missing.{none}")
    if not of_deaths:
        return records
    _check_rounding(records, hints.rounded)
    values = records.values
    if hints.suppressed is not None:
        records = replace(records, may_omit=not (ranges and (hints.suppressed[0] == 0 or (values == 0).any())))
    if texts is None or not ranges:
        return replace(records, bounds=Bounds.of(values, base=hints.rounded) if hints.rounded > 1 else None)
    _check_ranges(records, texts, ranges, hints, dashes=bool(none))
    lower, upper = np.array([ranges.get(mark, (np.nan, np.nan)) for mark in texts.labels]).T[:, texts.codes]
    bounds = Bounds.of(values, lower, upper, hints.rounded)
    if hints.rounded > 1 and len(only := set(ranges.values())) == 1:
        bounds = bounds.outside(values, *only.pop())
    return replace(records, bounds=bounds)


def _plain_meaning(mark: str, hints: Hints) -> tuple[int, int] | str:
    """What a mark among deaths means if the section does not say."""
    if (stated := stated_range(mark)) is not None:
        return min((hints.suppressed or (0,))[0], stated[1]) if stated[0] is None else stated[0], stated[1]
    return hints.suppressed if hints.suppressed is not None and WITHHELD.fullmatch(mark.lower()) else "missing"


def _check_ranges(
    records: Records, texts: Coded, ranges: dict[str, tuple[int, int]], hints: Hints, *, dashes: bool
) -> None:
    """Hold the intervals of marks against the option `suppressed`, and against the counts that are shown."""
    if hints.suppressed is not None and hints.suppressed not in ranges.values():
        mark, (low, high) = next(iter(ranges.items()))
        warn(
            f"{records.name}: {mark!r} is read as {low} to {high} deaths, as it says, though suppressed="
            f"{hints.suppressed} was given. Correct whichever is wrong."
        )
    for low, high in {span: 0 for mark, span in ranges.items() if not stated_range(mark)}:
        marks = [mark for mark, span in ranges.items() if span == (low, high) and not stated_range(mark)]
        note(f"{records.name}: {listing(mark or '(blank)' for mark in marks)} is read as {low} to {high} deaths.")
        # Zeros that are not shown may be rows that were left out, or dashes.
        shown = np.append(records.values, 0) if low and (dashes or not records.is_full()) else records.values
        hiding.check_range(
            shown, texts.where([x in marks for x in texts.labels]), (low, high), hints.rounded, records.name
        )


def _check_rounding(records: Records, base: int) -> None:
    """Refuse counts that are no multiples of `base`. With no base, warn of counts that look rounded."""
    if base > 1:
        if (odd := np.nan_to_num(records.values) % base > 0).any():
            raise DataError(hiding.not_multiples(records.place(odd), base))
        hiding.note_rounding(base)
        return
    some = records.values[:: 1 + len(records.values) // 10_000]
    if len(some := some[some > 0]) >= 100 and 3 <= (step := some.min()) <= 10 and not (some % step).any():
        warn(
            f"{records.name}: the deaths are multiples of {step:g}. If they were rounded at random, give "
            f"rounded={step:g} (--rounded {step:g})."
        )


def with_unlisted(deaths: Records, hints: Hints) -> Records:
    """The deaths with the interval of an absent row set, if `suppressed` is given but no mark matches it."""
    if hints.suppressed is None or deaths.hidden().any():
        return deaths
    low, high = hints.suppressed
    return replace(deaths, unlisted=(low if (deaths.values == 0).any() else 0, high))


def with_absent_rows(deaths: Records, exposure: Records) -> Records:
    """The records with a hidden count for each row that is absent, if such rows are `unlisted` small counts."""
    if deaths.unlisted is None:
        _warn_of_floor(deaths, exposure)
        return deaths
    labels = {key: column.labels for key, column in deaths.keys.items()}
    labels["area"] = list(dict.fromkeys([*labels["area"], *exposure.labels("area")]))
    labels["age"] = [*labels["age"], *_other_ages(labels["age"], exposure.labels("age"))]
    sizes = [len(axis) for axis in labels.values()]
    limits.check_cells(prod(sizes), 1, 1, place=deaths.name)
    listed = np.zeros(sizes, dtype=bool)
    listed[tuple(column.codes for column in deaths.keys.values())] = True
    absent, (low, high) = np.nonzero(~listed), deaths.unlisted
    if not (count := len(absent[0])):
        return deaths
    if deaths.added_up:
        raise DataError(
            f"{deaths.name} has no marks, so its hidden counts are rows that were left out; but its rows were summed, "
            "and it is not known how many each sum lacks. Pick one total with `where` (--where), or add those rows "
            "with the mark 'Suppressed'."
        )
    note(f"{deaths.name} has no marks, so each of the {amount(count, 'row')} that it lacks is {low} to {high} deaths.")
    values = np.append(deaths.values, np.full(count, np.nan))
    added = Bounds.of(np.full(count, np.nan), low, high)
    bounds = Bounds.joined([deaths.bounds or Bounds.of(deaths.values), added]).outside(values, low, high)
    hiding.check_range(values, np.isnan(values), (low, high), bounds.base, deaths.name)
    pairs = zip(deaths.keys.items(), absent, strict=True)
    keys = {key: Coded(np.append(column.codes, more), labels[key]) for (key, column), more in pairs}
    rows = np.pad(deaths.rows, (0, count), "edge")
    return replace(deaths, keys=keys, values=values, rows=rows, bounds=bounds)


def check_hidden(read: Records, chosen: Records, hints: Hints) -> None:
    """Warn if `suppressed` applies to no count, either as `read` or among those `chosen` to be fitted."""
    if hints.suppressed is not None and not read.hidden().any() and not chosen.hidden().any():
        warn(
            f"{read.name}: suppressed={hints.suppressed} was given, but no count is read as hidden in the rows "
            "that are used. If the source hides some of those, write 'Suppressed' there; if not, leave the option out."
        )


def _other_ages(of_deaths: list[str], of_people: list[str]) -> list[str]:
    """The population's age groups within which the deaths have no label at all."""
    ours, theirs = ({label: span for label in labels if (span := span_of(label))} for labels in (of_deaths, of_people))
    if ours and all(span.form == "bare" for span in ours.values()):
        # A bare number runs up to the next. So a gap is one only where both tables have the same steps elsewhere.
        starts = sorted(span.lower for span in theirs.values())
        places = np.searchsorted(starts, sorted(span.lower for span in ours.values()))
        shared = np.isin(sorted(span.lower for span in ours.values()), starts)
        if len(places) < 2 or np.mean((np.diff(places) == 1) & shared[1:]) < 0.5:
            return []
        theirs = {x: span for x, span in theirs.items() if span.lower < max(s.lower for s in ours.values())}
    return [x for x, s in theirs.items() if all(o.upper <= s.lower or s.upper <= o.lower for o in ours.values())]


def _lacks_rows(deaths: Records) -> bool:
    """Whether any combination of the other labels lacks some ages. Each may have age groups of its own."""
    if deaths.is_full() or "age" not in deaths.keys:
        return not deaths.is_full()
    ages = deaths.keys["age"]
    lower, upper = np.array([(span.lower, min(span.upper, 2 * limits.MAX_AGE)) for span in spans_of(ages.labels)]).T
    covered = np.bincount(deaths.cells(without=["age"])[0], (upper - lower)[ages.codes])
    return bool(np.isclose(covered, upper.max() - lower.min()).sum() < deaths.combinations() // len(ages.labels))


def _warn_of_floor(deaths: Records, exposure: Records) -> None:
    """Warn if rows are absent and the smallest count is well above zero: small counts were probably omitted."""
    if deaths.hidden().any() or not (shown := deaths.values[deaths.given()]).size:
        return
    least, base = shown.min(), deaths.bounds.base if deaths.bounds else 1
    # Multiples of a small count were rounded to it.
    if not max(2, base) < least <= _HIGHEST_FLOOR or (base == 1 and not (shown % least).any()):
        return
    gaps = len(deaths.values) != len(exposure.values) and _lacks_rows(deaths)
    if gaps or set(exposure.labels("area")) - set(deaths.labels("area")):
        warn(
            f"{deaths.name} has no count under {least:g}, and lacks rows, which count as having no deaths. If small "
            f"counts were left out, give their range, such as suppressed=(0, {least - 1:g}) "
            f"(--suppressed 0 {least - 1:g})."
        )

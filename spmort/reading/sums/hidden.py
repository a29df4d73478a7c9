"""Reading suppressed deaths as interval-censored counts.

A publisher suppresses a small count by a mark, such as "<5" or "Suppressed", or by leaving out its row. This module
decides which marks and absent rows are such counts and which are missing values, and gives each count its limits.
"""

import re
from dataclasses import replace
from math import prod

import numpy as np

from spmort.arrays import Bools
from spmort.data import hiding, limits
from spmort.errors import DataError, amount, listing, note, warn
from spmort.observation.bounds import Bounds
from spmort.reading.hints import Hints
from spmort.reading.labels.ages import span_of, spans_of
from spmort.reading.labels.cells import Coded
from spmort.reading.labels.numbers import stated_range
from spmort.reading.layouts.records import Records

# In tables from the UK's statistical offices, these are "not available" and "not applicable".
_NEVER = ("[x]", "[z]")
# The marks that `suppressed` is about: the first of these kinds that the table has. Other marks mean missing.
_MARK_CLASSES = [
    re.compile(r"supp.*|masked|redacted|withheld|confidential|\*+|[\[(]?[xcsd][\])]?|: ?c"),
    re.compile(r"[.:…#/\-\u2013\u2014]+"),
    re.compile(r"|n\.?a\.?|nan|<na>|null|none"),
]
IF_OMITTED = (
    "If they were left out for having few deaths or none, the rates are too high. Export the table again with those "
    "rows (in CDC WONDER, with Show Zero Values and Show Suppressed), or give the whole population as a table of its "
    "own, with `population` (--population)."
)
_SHOWN = 20  # Visible counts in a usual year, of which no year would have none.
_HIGHEST_FLOOR = 100  # No source calls a larger count small.


def with_bounds(records: Records, hints: Hints) -> Records:
    """The records of deaths, with a lower and an upper limit for each if any is suppressed or rounded."""
    marks, values = records.marks, records.values
    _check_rounding(records, hints.rounded)
    ranges: dict[str, tuple[int, int]] = {}
    if marks is not None and (unknown := np.isnan(values)).any():
        present = [marks.labels[code] for code in np.flatnonzero(np.bincount(marks.codes[unknown]))]
        ranges = _stated_ranges(records, present, hints)
        ranges |= _given_range(records, [mark for mark in present if mark not in ranges], hints, others=bool(ranges))
        if ranges and hints.suppressed is not None and hints.suppressed not in ranges.values():
            mark, (low, high) = next(iter(ranges.items()))
            warn(
                f"{records.name}: {mark!r} is read as {low} to {high} deaths, as it says, though suppressed="
                f"{hints.suppressed} was given. Correct whichever is wrong."
            )
    if hints.suppressed is not None:
        shows_zeros = hints.suppressed[0] == 0 or (values == 0).any()
        records = replace(records, may_omit=not (ranges and shows_zeros))
    if marks is None or not ranges:
        return replace(records, marks=None, bounds=Bounds.of(values, base=hints.rounded) if hints.rounded > 1 else None)
    lower, upper = np.array([ranges.get(mark, (np.nan, np.nan)) for mark in marks.labels]).T[:, marks.codes]
    bounds = Bounds.of(values, lower, upper, hints.rounded)
    if hints.rounded > 1 and len(only := set(ranges.values())) == 1:
        bounds = bounds.outside(values, *only.pop())
    return replace(records, marks=None, bounds=bounds)


def above_zero(records: Records, hints: Hints) -> Bools | None:
    """The records whose mark plainly stands for a small count above zero; None if the table has no dashes."""
    if records.marks is None or records.dashes is None or not records.dashes.any():
        return None
    given = hints.suppressed is not None and hints.suppressed[0] > 0

    def starts_above(mark: str) -> bool:
        if (stated := stated_range(mark)) is not None:
            return given if stated[0] is None else stated[0] > 0
        return given and mark.lower() not in _NEVER and bool(_MARK_CLASSES[0].fullmatch(mark.lower()))

    return records.marks.where([starts_above(mark) for mark in records.marks.labels])


def _check_rounding(records: Records, base: int) -> None:
    """Refuse counts that are no multiples of `base`. With no base, note counts that look rounded."""
    if base > 1:
        if (odd := np.nan_to_num(records.values) % base > 0).any():
            raise DataError(hiding.not_multiples(records.place(odd), base))
        hiding.note_rounding(base)
        return
    some = records.values[:: 1 + len(records.values) // 10_000]
    if len(some := some[some > 0]) >= 100 and 3 <= (step := some.min()) <= 10 and not (some % step).any():
        note(
            f"{records.name}: the deaths are multiples of {step:g}. If they were rounded at random, give "
            f"rounded={step:g} (--rounded {step:g})."
        )


def _stated_ranges(records: Records, marks: list[str], hints: Hints) -> dict[str, tuple[int, int]]:
    """The interval of each mark that states one, such as ``<5`` and ``1-4``."""
    ranges = {}
    for mark in marks:
        if (stated := stated_range(mark)) is None:
            continue
        low, high = stated
        if low is None:
            low, reason = _least(records, hints, high)
            note(f"{records.name}: {mark!r} is read as {low} to {high} deaths, {reason}.")
        ranges[mark] = low, high
    return ranges


def _least(records: Records, hints: Hints, high: int) -> tuple[int, str]:
    """The least that a mark such as ``<5`` stands for, and why."""
    if hints.suppressed is not None:
        return min(hints.suppressed[0], high), "from the start of the range that was given"
    if not high:
        return 0, "as it says"
    if (records.values == 0).any():
        return 1, "without zero, since the table shows its zeros"
    if records.is_full():
        return 0, f"with zero, since the table shows none; if zero is outside it, give suppressed=(1, {high})"
    warn(
        f"{records.name} shows no zeros and lacks some rows, which are taken to be its zeros. If zeros are hidden too, "
        f"give suppressed=(0, {high}) (--suppressed 0 {high})."
    )
    return 1, "without zero, since rows are left out"


def _given_range(records: Records, marks: list[str], hints: Hints, *, others: bool) -> dict[str, tuple[int, int]]:
    """The marks to which the option `suppressed` applies, each with that interval. The rest mean missing.

    If `others` among the table's marks state an interval, it applies only to plain marks such as "Suppressed".
    """
    if hints.suppressed is None or not marks:
        return {}
    usable = [mark for mark in marks if mark.lower() not in _NEVER]
    classes = _MARK_CLASSES[:1] if others else _MARK_CLASSES
    hidden = next(filter(None, ([mark for mark in usable if form.fullmatch(mark.lower())] for form in classes)), [])
    if not hidden and not others and len(marks) == 1 and len(marks[0]) <= 4:
        hidden = usable  # A lone symbol can mean nothing else.
    low, high = hints.suppressed
    if hidden and records.marks is not None:
        if _MARK_CLASSES[-1].fullmatch(hidden[0].lower()):
            _check_filled(records)
        said = f"{records.name}: {listing(mark or '(blank)' for mark in hidden)} is read as {low} to {high} deaths."
        if len({mark.lower() for mark in hidden}) > 1:
            warn(f"{said} Different marks may mean different things: write 'Missing' for unknown, and 0 for none.")
        else:
            note(said)
        # Zeros that are not shown may be rows that were left out, or dashes.
        elsewhere = not records.is_full() or any(_is_dash(mark) for mark in marks if mark not in hidden)
        shown = np.append(records.values, 0) if low and elsewhere else records.values
        marked = records.marks.where([mark in hidden for mark in records.marks.labels])
        hiding.check_range(shown, marked, (low, high), hints.rounded, records.name)
    if missing := [mark or "(blank)" for mark in marks if mark not in hidden]:
        none = " If a dash means none, replace it by 0." if any(map(_is_dash, missing)) else ""
        warn(
            f"{records.name}: {listing(missing)} is read as missing.{none} If it hides a small count, write "
            "'Suppressed'."
        )
    return dict.fromkeys(hidden, hints.suppressed)


def _check_filled(records: Records) -> None:
    """Refuse to take blanks as small counts where they fill the table, or a year while other years show many counts."""
    shown, where = ~np.isnan(records.values), ""
    if shown.any():
        if "year" not in records.keys:
            return
        years = records.keys["year"]
        counts = np.bincount(years.codes, shown)
        if counts.all() or np.median(counts[counts > 0]) < _SHOWN:
            return
        where = f" in {listing(years.labels[code] for code in np.flatnonzero(counts == 0))}"
    raise DataError(
        f"{records.name}: the deaths are all empty{where}, which is not how small counts are hidden. Check the column, "
        "or leave those rows out. If every one is a hidden count, write 'Suppressed'."
    )


def _is_dash(mark: str) -> bool:
    return bool(mark) and not mark.strip("-\u2013\u2014")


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

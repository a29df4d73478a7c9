"""Proposing what the marks in place of counts mean: none, unknown, or a small count within some limits."""

import re
from dataclasses import replace

import numpy as np

from spmort.errors import DataError, listing, note, warn
from spmort.reading.hints import Hints
from spmort.reading.labels.cells import Coded
from spmort.reading.labels.numbers import is_dash, stated_range
from spmort.reading.layouts.records import Records
from spmort.reading.propose.dashes import why_zeros
from spmort.reading.sums.hidden import WITHHELD, marks_in

# In tables from the UK's statistical offices, these are "not available" and "not applicable".
_NEVER = ("[x]", "[z]")
# The marks that `suppressed` is about: the first of these kinds that the table has. Other marks mean missing.
_CLASSES = [WITHHELD, re.compile(r"[.:…#/\-\u2013\u2014]+"), re.compile(r"|n\.?a\.?|nan|<na>|null|none")]
_SHOWN = 20  # Visible counts in a usual year, of which no year would have none.


def propose_marks(records: Records, texts: Coded, hints: Hints) -> None:
    """Write into the section what the `texts` mean that are there in place of values, where it does not say."""
    section, of_deaths = records.sections[0], records.measure == "deaths"
    said, present = section.role(records.measure).marks, marks_in(records, texts)
    if dashes := [mark for mark in present if is_dash(mark) and mark not in said]:
        hidden = texts.where([_is_above_zero(mark, hints) for mark in texts.labels]) if of_deaths else None
        if reason := why_zeros(records, texts.where([mark in dashes for mark in texts.labels]), hidden):
            note(f"{records.name}: a dash is zero, as {reason}.")
            said |= dict.fromkeys(dashes, 0)
            section.reasons[f"{records.measure}.marks"] = f"a dash is zero, as {reason}"
    if not of_deaths:
        return
    records = replace(
        records, values=np.where(texts.where([said.get(x) == 0 for x in texts.labels]), 0, records.values)
    )
    stated = {mark: span for mark in present if mark not in said and (span := stated_range(mark))}
    for mark, (low, high) in stated.items():
        if low is None:
            low, reason = _least(records, hints, high)
            note(f"{records.name}: {mark!r} is read as {low} to {high} deaths, {reason}.")
        said[mark] = [low, high]
    if hints.suppressed is not None and (rest := [mark for mark in present if mark not in said]):
        hiding = _hiding(records, rest, others=any(isinstance(meaning, list) for meaning in said.values()))
        said |= {mark: list(hints.suppressed) for mark in hiding}
        if len({mark.lower() for mark in hiding}) > 1:
            warn(
                f"{records.name}: {listing(mark or '(blank)' for mark in hiding)} is read as {hints.suppressed[0]} to "
                f"{hints.suppressed[1]} deaths. Different marks may mean different things: write 'Missing' for "
                "unknown, and 0 for none."
            )


def _is_above_zero(mark: str, hints: Hints) -> bool:
    """Whether a mark plainly stands for a small count above zero."""
    given = hints.suppressed is not None and hints.suppressed[0] > 0
    if (stated := stated_range(mark)) is not None:
        return given if stated[0] is None else stated[0] > 0
    return given and bool(WITHHELD.fullmatch(mark.lower()))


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


def _hiding(records: Records, marks: list[str], *, others: bool) -> list[str]:
    """The `marks` to which the option `suppressed` applies: only plain ones, if `others` state an interval."""
    usable = [mark for mark in marks if mark.lower() not in _NEVER]
    classes = _CLASSES[:1] if others else _CLASSES
    hidden = next(filter(None, ([mark for mark in usable if form.fullmatch(mark.lower())] for form in classes)), [])
    if not hidden and not others and len(marks) == 1 and len(marks[0]) <= 4:
        hidden = usable  # A lone symbol can mean nothing else.
    if hidden and _CLASSES[-1].fullmatch(hidden[0].lower()):
        _check_filled(records)
    return hidden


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

"""Proposing which rows and columns are not counts, and which labels are given once for several rows."""

import re
from collections.abc import Iterator

import numpy as np

from spmort.arrays import Bools
from spmort.data.headers import plain, role_of
from spmort.errors import DataError, listing, warn
from spmort.reading.description.sections import FURTHER
from spmort.reading.hints import Hints, naming, saying
from spmort.reading.labels.ages import span_of
from spmort.reading.labels.captions import about_the_numbers, is_not_a_count, sex_in
from spmort.reading.labels.cells import Coded, constant_within
from spmort.reading.labels.headings import MEASURES, facets, facets_of
from spmort.reading.labels.numbers import NUMBER, kinds_of, measured
from spmort.reading.layouts.columns import Columns
from spmort.reading.layouts.rows import kinds_of_rows
from spmort.reading.propose.values import NOT_A_COUNT, is_labelling, other_numbers
from spmort.reading.sums.further import UNITS
from spmort.reading.sums.reconciling import TOLERANCE
from spmort.reading.table import Table

_COUNT = re.compile(r"\b(?:number|counts?|nr|persons|value|deaths|units)\b")
_OF_AREAS = re.compile(r"score|rank|\bimd|depriv|[a-z]+ile\b|income|density|\bkm|hectare|median|mean age|change")


def propose_rows(columns: Columns, hints: Hints) -> None:
    """Fill in what the section does not say of these matters."""
    table = columns.table
    unnamed = any(table.usual_role(counts[0].position)[0] != measure for measure, counts in columns.values.items())
    _check_title(table, hints, unnamed=unnamed)
    if unnamed:
        _pick_counts(table, columns.used())
    propose_fills(columns)
    if "deaths" not in hints.columns:
        _check_initials(columns)
    _check_multiplier(table, hints)
    table.section.not_counted += map(table.reference, _not_counts(columns))
    if hints.sex in ("female", "male") and "sex" not in columns.names:
        _check_halves(columns)


def propose_fills(columns: Columns) -> None:
    """Mark the keys whose blanks stand for the label above."""
    table, values = columns.table, {value.position for value in columns.counts()}
    if gaps := [key for key in columns.keys if "" in (labels := columns.labels(key)) and any(labels)]:
        kept, unlabelled, totals = kinds_of_rows(table, columns.keys, values)
        data = kept & ~unlabelled & ~totals & np.logical_or.reduce([kinds_of(table, p) == NUMBER for p in values])
        for key in gaps:
            columns.role(key).fill |= _given_once(table.column(columns.keys[key]), data)


def _given_once(column: Coded, data: Bools) -> bool:
    """Whether blanks stand for the label above, rather than for a label that is unknown."""
    codes, blank = column.codes[data], column.blank()[data]
    repeats = np.count_nonzero((codes[1:] == codes[:-1]) & ~blank[1:])
    gaps, given = np.count_nonzero(blank), codes[~blank]
    if 4 * repeats >= gaps:
        return False
    return bool(gaps >= 0.4 * len(codes) or (gaps > 1 and len(np.unique(given)) == len(given)))


def _pick_counts(table: Table, used: set[int]) -> None:
    """Pick the counts in a column of units that also has rates. A table of nothing but rates is refused."""
    for position in [p for p in table.body.columns if p not in used and table.body[p].dtype.kind == "O"]:
        words = plain(table.heading(position))
        if not (UNITS.search(words) or table.usual_role(position)[0] is None) or "note" in words:
            continue
        labels = [label for label in table.column(position).labels[:50] if label]
        rates = [x for x in labels if is_not_a_count(x) and (UNITS.search(words) or re.search("000|rate", x.lower()))]
        counts = [label for label in labels if label not in rates]
        if rates and not counts:
            raise DataError(
                f"{table.name}: {table.title(position)} says that the values are {listing(rates)}, which is a rate, a "
                "share or in thousands. Export the counts."
            )
        if rates and len(counts) == 1 and (_COUNT.search(plain(counts[0])) or role_of(counts[0]) in MEASURES):
            table.record(name := FURTHER + (table.heading(position) or str(position)), position)
            table.section.role(name).only = counts


def _check_title(table: Table, hints: Hints, *, unnamed: bool) -> None:
    """Refuse values that the title puts in thousands or, if no heading names them, calls rates and not counts."""
    title = about_the_numbers("\n".join(table.caption)).lower()
    rates = unnamed and is_not_a_count(title) and not re.search(r"\b(?:numbers?|counts?|and)\b", title)
    if rates or re.search(r"(?:\bin |units?: ?|\()(?:thousands|millions)\b", title):
        hints.implausible(f"The title of {table.name} speaks of rates, shares or thousands. Export the counts.")


def _not_counts(columns: Columns) -> Iterator[int]:
    """The unread columns of numbers that are not some of the counts: by their names, or as sums of the others.

    In a long table, that is all of them. Any that are left beside labels across the page are asked about.
    """
    table, counts = columns.table, columns.counts()
    named = all("measure" in facets_of(table.header[value.position]) for value in counts)
    for position in columns.unread_numbers():
        heading, said = table.heading(position), facets_of(table.header[position])
        understood = bool(heading) and all(facets(part) is not None or role_of(part) for part in table.header[position])
        if "unstated" in said and counts[0].labels:
            warn(f"{table.name}: set aside {table.title(position)}, which is 'not stated'.")
        of_ages = re.search(r"\b(?:ages?\b|old|young|infant|class|group)|\d", plain(heading))
        if (
            not counts[0].labels
            or table.usual_role(position)[0] not in (None, "value", *columns.values)
            or (understood and (said.keys() & {"measure", "unstated"} or said.keys() < counts[0].labels.keys()))
            or (
                NOT_A_COUNT.search(heading)
                or _OF_AREAS.search(plain(heading))
                or (is_labelling(heading) and not of_ages)
            )
            or (named and not of_ages)
            or (counts[0].labels.keys() == {"sex"} and sex_in(heading) in columns.labels("sex"))
            or _is_among_labels(columns, position)
            or _is_other_by_its_numbers(columns, position)
            or (not of_ages and _has_no_place(columns, position))
        ):
            yield position


def _is_among_labels(columns: Columns, position: int) -> bool:
    """Whether a column stands before a key, and has no heading or is a code for one."""
    table, keys = columns.table, columns.keys.values()
    is_code = not table.header[position] or any(
        constant_within(table.column(position), table.column(key)) for key in keys
    )
    return is_code and any(position < key < columns.counts()[0].position for key in keys)


def _has_no_place(columns: Columns, position: int) -> bool:
    """Whether a column stands beside ages that are complete without it, or beside years of quite another size."""
    table, counts = columns.table, columns.counts()
    if min(value.position for value in counts) < position < max(value.position for value in counts):
        return False
    size, sizes = np.nansum(measured(table, position)), [np.nansum(measured(table, value.position)) for value in counts]
    if counts[0].labels.keys() - {"sex"} == {"year"}:
        return not min(sizes) / 3 < size < 3 * max(sizes)
    spans = [span for label in columns.labels("age") if (span := span_of(label))] if "age" in counts[0].labels else []
    if not (
        any(span.lower == 0 for span in spans) and any(span.upper == np.inf and span.form != "dash" for span in spans)
    ):
        return False
    if size < sum(sizes) / 50 and "deaths" in columns.values:
        warn(f"{table.name}: {table.title(position)} is not counted. It may hold deaths whose age is not known.")
    return True


def _is_other_by_its_numbers(columns: Columns, position: int) -> bool:
    """Whether a column is a sum of a run of the counts, or has one value an area, fractions, or the rows' numbers."""
    table = columns.table
    own, counts = measured(table, position), np.array([measured(table, v.position) for v in columns.counts()])
    rows = ~np.isnan(own) & ~np.isnan(counts).all(axis=0)
    own, counts = own[rows], np.nan_to_num(counts[:, rows])
    areas = table.column(columns.keys["area"]).take(rows) if "area" in columns.keys and len(set(own)) > 1 else None
    if areas and len(own) >= 2 * len(areas.labels) and constant_within(table.column(position).take(rows), areas):
        return True
    if not own.any() or (own < 0).any() or ((own % 1).any() and not (counts % 1).any()):
        return True
    if position < columns.counts()[0].position and (np.diff(own) == 1).all() and own[0] <= 1:
        return True
    if (
        len(counts) > 2 and (2 * counts.max(axis=0) == counts.sum(axis=0)).all()
    ):  # Their own total shows none is missing.
        return True
    running = np.vstack([np.zeros(len(own)), counts.cumsum(axis=0)])
    ends = abs(np.subtract.outer(running.sum(axis=1) + own.sum(), running.sum(axis=1))).argmin(axis=1)
    return bool((abs(running[ends] - running - own).sum(axis=1) <= TOLERANCE * own.sum()).any())


def _check_initials(columns: Columns) -> None:
    """Ask of deaths under D, beside as many in an unread column under U or the like: donne and uomini."""
    table, (value, *more) = columns.table, columns.counts()
    if more or "sex" in columns.names or table.heading(value.position) != "D":
        return
    size = np.nansum(measured(table, value.position))
    for position in columns.unread_numbers():
        other = table.heading(position)
        if other in ("U", "H", "M") and size / 2 < np.nansum(measured(table, position)) < 2 * size:
            lines = f'sex.from = "headings", with sex.labels for both; or not_counted = ["{other}"]'
            raise DataError(f"{table.name}: 'D' and {other!r} may be the two sexes. Say {saying(lines)}.")


def _check_multiplier(table: Table, hints: Hints) -> None:
    """Refuse the values of SDMX that are in tens or thousands: UNIT_MULT is their power of ten."""
    for position in (p for p in table.body.columns if plain(table.heading(p)) == "unit mult"):
        labels = table.column(position).labels
        powers = [label for label in labels if re.match("[1-9]", label)]
        if powers and not (hints.where and len(powers) < len(labels)):  # The rows that are picked may be the others.
            raise DataError(
                f"{table.name}: UNIT_MULT is {listing(powers)}, so the values are scaled. Export the counts."
            )


def _check_halves(columns: Columns) -> None:
    """Refuse to take a table as one sex's if two unread columns add up to its counts, as the sexes would."""
    table = columns.table
    for total, *more in columns.values.values():
        pair = [] if more else other_numbers(table, [p for p in table.body.columns if p != total.position])
        if len(pair) == 2:
            first, second, both = (np.nansum(measured(table, position)) for position in (*pair, total.position))
            if abs(first + second - both) < 0.01 * both:
                raise may_be_sex(table, f"{table.title(pair[0])} with {table.title(pair[1])}")


def may_be_sex(table: Table, what: str) -> DataError:
    return DataError(
        f"{table.name} has no column of sex, but {what} may be one. If so, name it with {naming('sex')}; if not, pick "
        "its rows with `where` (--where)."
    )

"""Age groups that take in others: subtotals, the parts of infancy, and open groups that start at several ages."""

from dataclasses import replace
from itertools import pairwise
from math import inf

import numpy as np

from spmort.arrays import Bools, Floats
from spmort.data.limits import MAX_AGE
from spmort.errors import listing, note, warn
from spmort.reading.labels.ages import Span, days_of, span_of, spans_of
from spmort.reading.labels.cells import Coded
from spmort.reading.layouts.records import Records
from spmort.reading.sums.reconciling import TOLERANCE, against
from spmort.reading.sums.search import unit_of

_PERTURBED = 3.0  # About the most by which an agency changes a count, to keep it confidential.


def in_plain_groups(records: Records) -> Records:
    """The records with each age in one group in each area and year, and with each open group at its own age."""
    if "age" not in records.keys:
        return records
    return _with_open_rest(_without_wider(_with_infancy(records)))


def _spans(records: Records) -> dict[str, Span]:
    """The span of each label that is an age, and not a code for the total such as 999, or 99 without 98."""
    spans = {label: span for label in records.labels("age") if (span := span_of(label))}
    labels = [x for x, span in spans.items() if span.form == "rest" or span.lower <= MAX_AGE]
    labels = [x for x in labels if x != "99" or any(span.lower == 98 for span in spans.values())]
    return dict(zip(labels, spans_of(labels), strict=True))


def _with_infancy(records: Records) -> Records:
    """The records with the first year of life as one group, where it is given by days or months."""
    labels = records.keys["age"].labels
    days = {label: ends for label in labels if not span_of(label) and (ends := days_of(label))}
    if not days:
        return records
    if any(span.lower == 0 and span.upper <= 5 for span in _spans(records).values()):
        note(f"{records.name}: set aside {listing(days)}, which are parts of the first year of life.")
        return records.without("age", days)
    spans = sorted(days.values())
    # "1 to 11 months" ends a month after its last number.
    follow = all(last <= after[0] + 3 and after[0] <= last + 31 for (_, last), after in pairwise(spans))
    if spans[0][0] > 0 or spans[-1][1] < 330 or not follow:
        return records  # refused later, as labels that are no age
    note(f"{records.name}: summed {listing(days)} into the first year of life.")
    return records.relabelled("age", ["<1" if label in days else label for label in labels]).summed()


def _without_wider(records: Records) -> Records:
    """The records without a group, such as 85+ or 15-64, wherever the groups that make it up are given."""
    spans = _spans(records)
    wide = [label for label, span in spans.items() if span.form != "bare" and span.upper > span.lower + 1]
    for label in sorted(wide, key=lambda label: (-spans[label].lower, spans[label].upper)):
        left = {other: spans[other] for other in records.labels("age") if other in spans}
        if label in left and (inner := _making_up(spans[label], left)):
            records = _one_of(records, label, inner, is_open=spans[label].upper == inf)
    return records


def _making_up(wide: Span, spans: dict[str, Span]) -> list[str]:
    """The labels within a span, if they leave no gap in it."""
    inner = {x: s for x, s in spans.items() if wide.lower <= s.lower and s.upper <= wide.upper}
    inner = {x: s for x, s in inner.items() if (s.lower, s.upper) != (wide.lower, wide.upper)}
    reached = wide.lower
    for span in sorted(inner.values(), key=lambda span: span.lower):
        reached = max(reached, span.upper) if span.lower <= reached else reached
    return list(inner) if reached == wide.upper else []


def _one_of(records: Records, label: str, inner: list[str], *, is_open: bool) -> Records:
    """Drop either the wide age group `label` or the `inner` groups that make it up.

    In each cell of the other keys, the inner groups stay if they are given in full, and otherwise the wide one does.
    """
    wide, parts, known = records.having("age", [label]), records.having("age", inner), records.given()
    read, stated, rows = against(records, ["age"], parts, wide)
    noise = 4 * np.sqrt(records.rounding_variance()[wide | parts].sum())
    if read.sum() - stated.sum() > max(TOLERANCE * stated.sum(), np.sqrt(rows), noise):
        return records  # it is not their total, and is refused later as an overlap
    listed, given, alone = (records.alongside(chosen, "age") for chosen in (parts, parts & known, wide & known))
    # Where all its parts are missing, only an open group stands in: a closed one would cost every area those ages.
    if (short := _exceeds(records, wide, parts, len(inner))).any():
        warn(f"{records.place(short & wide)}: age {label!r} has more than {listing(inner, 3)}, and replaces them.")
    stands = ~listed | (alone & ~given & is_open) | short
    if (wide & ~stands).any():
        note(f"{records.name}: set aside age {label!r}, the total of {listing(inner, 3)}.")
    return records.take(~(wide & ~stands) & ~(parts & stands))


def _exceeds(records: Records, wide: Bools, parts: Bools, count: int) -> Bools:
    """The records of the cells in which the `wide` group has more than its `count` `parts`.

    There are none unless some gap, or their sum, is beyond what rounding or perturbation of each count could give.
    """
    cells, size = records.cells(without=["age"])
    whole, summed = (np.bincount(cells[rows], records.values[rows], size) for rows in (wide, parts))
    has_both = np.all([np.bincount(cells[rows], minlength=size) for rows in (wide, parts)], axis=0)
    gap = np.nan_to_num(whole - summed) * has_both
    step, terms = max(unit_of(records.values[parts]), _PERTURBED), count + 1
    in_one = (gap > 0.05 * whole + 2 * terms * step).any()
    in_all = gap.sum() > TOLERANCE * np.nansum(whole) + 3 * step * np.sqrt(terms * np.count_nonzero(gap))
    # Where rows are unlisted, the absent parts are hidden counts.
    return np.asarray(gap > 0)[cells] & bool((in_one or in_all) and not records.unlisted)


def _last_known(records: Records, bounds: Floats) -> Floats:
    """For each record, the greatest of the labels' `bounds` that has a value in its area, year and sex."""
    cells, count = records.cells(without=["age"])
    known, last = records.given(), np.full(count, -1.0)
    np.maximum.at(last, cells[known], bounds[records.keys["age"].codes[known]])
    return last[cells]


def _opened(records: Records, rows: np.ndarray, starts: Floats) -> Records:
    """The records with those `rows` as open groups from `starts`."""
    column = records.keys["age"]
    ages, which = np.unique(starts[rows], return_inverse=True)
    codes = column.codes.astype(np.int32)
    codes[rows] = len(column.labels) + which
    column = Coded(codes, []).renamed([*column.labels, *(f"{age:g}+" for age in ages)]).take(slice(None))
    return replace(records, keys=records.keys | {"age": column}, distinct=False)


def _with_open_rest(records: Records) -> Records:
    """The records with a label such as Y_OPEN starting, in each area and year, where the known ages end."""
    labels, spans = records.keys["age"].labels, _spans(records)
    rest = [label for label in spans if (span := span_of(label)) and span.form == "rest"]
    if not rest:
        return records
    ends = {label: (span.lower, span.upper) for label, span in spans.items() if label not in rest}
    lower, upper = np.array([ends.get(label, (-1, -1)) for label in labels]).T
    start, is_rest, hidden = _last_known(records, upper), records.having("age", rest), ~records.given()
    opened = is_rest & ~hidden & (start > 0) & (start < spans[rest[0]].lower)
    within = records.alongside(opened, "age") & (lower[records.keys["age"].codes] >= start)
    unused = is_rest & (start == inf) & ~(records.values > 0)

    def if_placed(values: Floats) -> Floats:
        return np.where(is_rest & (start < 0), np.nan, values)

    bounds = records.bounds and records.bounds.mapped(if_placed)
    records = replace(records, values=if_placed(records.values), bounds=bounds)
    return _opened(records, opened, start).take(~within & ~unused)


def with_open_last(records: Records) -> Records:
    """The records with a bare number as an open group where it is the last age, and holds all who are older.

    The areas and years whose ages go on show what that age holds alone, and what it would hold if open.
    """
    if "age" not in records.keys or (records.given().all() and records.is_full()):
        return records
    spans = [span_of(label) for label in records.keys["age"].labels]
    lowers = np.array([span.lower if span else -1 for span in spans], dtype=float)
    age, last, values = lowers[records.keys["age"].codes], _last_known(records, lowers), np.nan_to_num(records.values)
    opened = np.zeros(len(age), dtype=bool)
    bare = [span.lower for span in spans if span and span.form == "bare" and 50 <= span.lower < lowers.max()]
    for end in np.intersect1d(bare, last):
        short, longer, before = last == end, last > end, (age < end) & (age >= end - 10)
        ends = short & (age == end)
        sums = [values[rows].sum() for rows in (short & before, longer & before, longer & (age == end))]
        if min(sums) > 0 and values[ends].mean() >= 20:
            alone, all_older = (sums[0] / sums[1] * total for total in (sums[2], values[longer & (age >= end)].sum()))
            if values[ends].sum() > max(np.sqrt(alone * all_older), 1.1 * alone):
                opened |= ends
    if not opened.any():
        return records
    beyond = records.alongside(opened, "age") & (age > last)
    return _opened(records, opened, last).take(~beyond)

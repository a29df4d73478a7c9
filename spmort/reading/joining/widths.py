"""Inferring the widths of age groups from their lower bounds, where they differ by file, year, sex or area.

A part is a subset of a table, such as one year, that may have groups of its own. `gaps` weighs the evidence.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spmort.arrays import Bools, Floats, Ints
from spmort.errors import note
from spmort.reading.hints import Hints
from spmort.reading.joining.gaps import Listing, informative_counts, next_kept
from spmort.reading.joining.groups import spans_of_both
from spmort.reading.labels.ages import Span, span_of
from spmort.reading.labels.cells import Coded, cells_of
from spmort.reading.layouts.records import Records


def with_widths(deaths: Records, exposure: Records, hints: Hints) -> tuple[Records, Records]:
    """The deaths and the exposure, with explicit age ranges in a table whose parts have different groups.

    Ranges are summed into common groups later, once the sex and the years have been chosen.
    """
    if "age" not in deaths.keys or "age" not in exposure.keys:
        return deaths, exposure
    if not any(_bare(records).any() and not records.is_full() for records in (deaths, exposure)):
        return deaths, exposure
    spans = spans_of_both(deaths, exposure)
    if not _same_rows(deaths, exposure, spans):
        pair = zip((deaths, exposure), spans, strict=True)
        deaths, exposure = (_widened(r, groups, _upper_bounds(r, groups, r, hints)) for r, groups in pair)
        return deaths, exposure
    # Rows with few deaths may have left with their people, unless the table shows such rows.
    witness = exposure if (deaths.values == 0).any() and (deaths.values == 1).any() else deaths
    upper = _upper_bounds(exposure, spans[1], witness, hints)
    return _widened(deaths, spans[0], upper), _widened(exposure, spans[1], upper)


def _bare(records: Records) -> Bools:
    """The age labels that give no width, such as 5 and 5-."""
    return np.array([bool((span := span_of(x)) and span.form in ("bare", "dash")) for x in records.labels("age")])


def _same_rows(deaths: Records, exposure: Records, spans: tuple[list[Span], list[Span]]) -> bool:
    """Whether deaths and exposure have the same cells in the same order.

    Ages are compared by their lower bounds, since either table's last age may have been relabelled as open.
    """
    if deaths.keys.keys() != exposure.keys.keys() or len(deaths.values) != len(exposure.values):
        return False
    pair = zip((deaths, exposure), spans, strict=True)
    ages = [np.array([span.lower for span in groups])[records.keys["age"].codes] for records, groups in pair]
    return np.array_equal(ages[0], ages[1]) and all(
        np.array_equal(column.codes, exposure.keys[key].codes) for key, column in deaths.keys.items() if key != "age"
    )


def _divisions(records: Records, hints: Hints) -> Iterator[tuple[Ints, bool]]:
    """The ways to divide a table into parts, coarsest first: each record's part, and whether those are in time order.

    Causes are never apart, since each has ages at which nobody dies of it.
    """
    if len(tables := records.origin.tables) > 1:
        yield np.searchsorted(np.cumsum([len(table.body) for table in tables]), records.rows, side="right"), False
    keys = {key: c for key, c in records.keys.items() if key not in ("age", hints.causes) and len(c.labels) > 1}
    for key, column in sorted(keys.items(), key=lambda item: len(item[1].labels)):
        yield (np.argsort(np.argsort(column.labels))[column.codes], True) if key == "year" else (column.codes, False)
    if len(keys) > 1:
        yield cells_of(list(keys.values()), len(records.values))[0], False


def _upper_bounds(records: Records, spans: list[Span], witness: Records, hints: Hints) -> Floats | None:
    """The age at which each record's group ends, or None if all parts have the same groups.

    The evidence comes from the counts of `witness`, which has the same rows as the records.
    """
    if not _bare(records).any() or records.is_full():
        return None
    codes = records.keys["age"].codes
    bounds, position = np.unique([float(span.lower) for span in spans], return_inverse=True)
    at, bare, upper = position[codes], _bare(records)[codes], np.array([span.upper for span in spans])[codes]
    values, counts = np.nan_to_num(records.values) * bare, informative_counts(witness) * bare
    kept, of_deaths = np.ones(len(bounds), dtype=bool), witness.measure == "deaths"
    for parts, in_time in _divisions(records, hints):
        cells, shape = parts.astype(np.int64) * len(bounds) + at, (int(parts.max()) + 1, len(bounds))
        rows = _tally(cells, None, shape, in_time)
        if rows.all():
            continue
        listing = Listing.of(bounds, rows, *(_tally(cells, weights, shape, in_time) for weights in (values, counts)))
        judged, wider = _judged(listing, records.measure, of_deaths=of_deaths)
        if not wider.any():
            continue
        before, kept = kept, _shared(listing, kept, judged, of_deaths=of_deaths)
        # Once this division has shown a difference, its small parts are in doubt too.
        chosen = wider[listing.part] | (before != kept).any()
        until = np.zeros(rows.size, dtype=np.intp)
        until[listing.part * len(bounds) + listing.at] = chosen * np.minimum(listing.until, next_kept(kept)[listing.at])
        widened = bare & (until[cells] > at + 1)
        upper[widened] = np.maximum(upper, listing.bounds[until[cells]])[widened]
    return None if kept.all() else upper


def _tally(cells: Ints, weights: Floats | None, shape: tuple[int, int], in_time: bool) -> Floats:
    """Sum the weights by part and age.

    If the parts are years (`in_time`), the cumulative sums up to each year and from each year follow as further parts,
    since a table's groups tend to change at one date.
    """
    sums = np.bincount(cells, weights, shape[0] * shape[1]).astype(float, copy=False).reshape(shape)
    return np.vstack([sums, sums.cumsum(axis=0), sums[::-1].cumsum(axis=0)]) if in_time else sums


def _judged(listing: Listing, measure: str, *, of_deaths: bool) -> tuple[Bools, Bools]:
    """The entries that may be wider groups, and the parts that have some."""
    judged, every = np.ones(len(listing.at), dtype=bool), np.ones(len(listing.bounds) - 1, dtype=bool)
    if measure == "deaths":
        return judged, listing.evidence(every, judged, of_deaths=of_deaths) > 0
    # A population can lack odd ages for having nobody of them. Its last group is settled by `with_open_last`.
    lower, upper = listing.bounds[listing.at], listing.bounds[listing.until]
    judged = np.isfinite(upper) & ((lower % 5 == 0) | (lower == 1)) & (np.nan_to_num(upper, posinf=0) % 5 == 0)
    wider = listing.evidence(every, judged, of_deaths=of_deaths) > 0
    if wider.any():
        holds = listing.holds_the_absent()
        if holds[wider].mean() < 0.5:  # Where rows are often lost, a gap or two after a large cohort are lost too.
            holds &= np.bincount(listing.part, judged & (listing.until > listing.at + 1)) >= 4
        wider &= holds
    return judged & wider[listing.part], wider


def _shared(listing: Listing, kept: Bools, judged: Bools, *, of_deaths: bool) -> Bools:
    """The `kept` bounds, without those that lie inside some part's groups.

    The part with the strongest evidence is taken first, since its groups may explain the gaps in the others.
    """
    kept = kept.copy()
    while (evidence := listing.evidence(kept, judged, of_deaths=of_deaths)).max() > 0:
        in_part = (listing.part == evidence.argmax()) & (listing.counts > 0)
        for at, until in zip(listing.at[in_part], listing.until[in_part], strict=True):
            kept[at + 1 : until] = False
    return kept


def _widened(records: Records, spans: list[Span], upper: Floats | None) -> Records:
    """The records with each age as a range that ends at `upper`."""
    if upper is None:
        return records
    codes = records.keys["age"].codes
    usual = np.array([span.upper for span in spans])[codes]
    ends, end = np.unique(np.maximum(upper, usual), return_inverse=True)
    pairs, which = np.unique(codes.astype(np.int64) * len(ends) + end, return_inverse=True)
    labels = [_label(spans[code].lower, ends[at]) for code, at in zip(*np.divmod(pairs, len(ends)), strict=True)]
    if (wider := upper > usual).any():
        first = int(np.where(wider, np.nan_to_num(records.values), -1).argmax())
        note(
            f"{records.name}: the age groups of the {records.measure} are not the same throughout. The one at "
            f"{records.describe(first)} is read as {labels[which[first]]}."
        )
    return replace(records, keys=records.keys | {"age": Coded(which, []).renamed(labels)})


def _label(lower: float, upper: float) -> str:
    return f"{lower:g}+" if upper == np.inf else f"[{lower:g}, {upper:g})"

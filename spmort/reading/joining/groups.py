"""Harmonising age groups: the ages that each label covers, and the finest groups common to both tables."""

from math import inf

import numpy as np

from spmort.arrays import Bools, Floats, Ints
from spmort.data.grouped import described
from spmort.errors import DataError, listing, note, warn
from spmort.reading.hints import Hints
from spmort.reading.joining.gaps import Listing, informative_counts
from spmort.reading.labels.ages import Span, spans_of
from spmort.reading.layouts.records import Records
from spmort.reading.sums.months import IMPLAUSIBLE

_WIDEST = 40  # years of age that may be summed into one group, to make groups nest


def check_overlaps(records: Records, spans: list[Span]) -> None:
    """Refuse groups that overlap within an area and year. Those of different years can be merged."""
    lower, upper = np.array([(span.lower, span.upper) for span in spans]).T
    clash = np.triu((lower[:, None] < upper) & (lower < upper[:, None]), 1)
    if not clash.any():
        return
    ages, block = records.keys["age"], np.zeros(len(records.values), dtype=np.int64)
    for column in (column for role, column in records.keys.items() if role != "age"):
        block = block * len(column.labels) + column.codes
    for first in np.flatnonzero(clash.any(axis=1)):
        in_first = ages.codes == first
        if (met := clash[first][ages.codes] & np.isin(block, block[in_first])).any():
            second = int(met.argmax())
            rows = records.rows[[int((in_first & (block == block[second])).argmax()), second]]
            raise DataError(
                f"{records.origin.place(rows)}: the age groups {ages.labels[first]!r} and "
                f"{ages.labels[ages.codes[second]]!r} overlap ({records.describe(second)}). Remove the "
                "wider one, or correct its label."
            )


def _death_spans(deaths: Records, population: list[Span]) -> list[Span]:
    """Spans for a table of deaths that may leave out the ages at which nobody died.

    Bare ages 0, 5, 10 are single years or groups. Wherever that is in doubt they are taken as groups, since
    merging costs detail but never gives a wrong rate.
    """
    ages = deaths.keys["age"]
    spans, finer = spans_of(ages.labels), np.unique([span.lower for span in population])
    totals = np.bincount(ages.codes, np.nan_to_num(deaths.values))
    wide = [np.count_nonzero((finer >= s.lower) & (finer < s.upper)) > 1 for s in spans if s.upper < inf]
    fives = all(span.lower % 5 == 0 or span.lower == 1 for span in spans) and (finer[finer > 1] % 5).any()
    if not wide or (np.mean(wide) > 0.5 and (fives or np.median(totals) >= 20)) or _are_groups(deaths, spans, finer):
        return spans
    sparse = spans_of(ages.labels, finer)
    full = deaths.combinations() == len(deaths.values)
    for index, span in enumerate(spans):
        last = span.upper == inf and (full or totals[index] >= 10 or (deaths.values == 0).any())
        if last or (span.lower == 0 and span.upper == 5 and 2 not in finer):
            sparse[index] = span
    return sparse


def _are_groups(deaths: Records, spans: list[Span], finer: Floats) -> bool:
    """Whether the deaths' ages are wider groups than the population's, whose lower bounds are `finer`.

    They are if they skip those bounds too regularly, or with too many deaths, for the gaps to be ages without deaths.
    """
    lower = np.array([span.lower for span in spans], dtype=float)
    if not len(np.setdiff1d(finer[(finer > lower.min()) & (finer < lower.max())], lower)):
        return False
    inner = lower[(lower >= 10) & (lower < finer.max())]
    if len(inner) >= 3 and not (inner % 5).any() and not np.isin(inner, finer).any():
        return True
    bounds = np.union1d(lower, finer)
    at = np.searchsorted(bounds, lower)[deaths.keys["age"].codes]
    weights = None, np.nan_to_num(deaths.values), informative_counts(deaths)
    listing = Listing.of(bounds, *(np.bincount(at, weight, len(bounds)).astype(float)[None] for weight in weights))
    closed = listing.until < len(bounds)
    return bool(listing.evidence(np.ones(len(bounds), dtype=bool), closed, of_deaths=True)[0] > 0)


def spans_of_both(deaths: Records, exposure: Records) -> tuple[list[Span], list[Span]]:
    """The span of each age label of the deaths, and of the population."""
    population = spans_of(exposure.keys["age"].labels)
    same = deaths.keys["age"].labels == exposure.keys["age"].labels
    return population if same else _death_spans(deaths, population), population


def _check_enough(pair: tuple[Records, Records], lower: Floats, upper: Floats, bounds: Floats, hints: Hints) -> None:
    """Refuse groups that straddle each other, if the `bounds` that they share leave too many ages in one group."""
    straddles = (lower[:, None] < lower) & (lower < upper[:, None]) & (upper[:, None] < upper) & (upper < inf)
    widest = np.diff([*bounds, lower[upper == upper.max()].min()]).max()
    if not straddles.any() or widest <= (upper - lower).max(initial=_WIDEST, where=upper < inf):
        return
    one, other = max(np.argwhere(straddles), key=lambda at: lower[at[0]])
    names = " and ".join(dict.fromkeys(records.name for records in pair))
    hints.implausible(
        f"The age groups in {names} do not nest: one runs from {lower[one]:g} up to {upper[one]:g}, and another from "
        f"{lower[other]:g} up to {upper[other]:g}. Summed into groups that all share, they would start only at "
        f"{', '.join(f'{bound:g}' for bound in bounds)}. Give deaths and population in the same groups, or either by "
        "single years of age; or pick years or areas that agree with `where` (--where). If the population's ages are "
        "the finer, give ungroup=True (--ungroup)."
    )


def common_groups(deaths: Records, exposure: Records, hints: Hints) -> tuple[Floats, Ints, Ints, Floats]:
    """The common groups' lower bounds, the group of each label of deaths and of exposure, and the latter's widths."""
    spans = spans_of_both(deaths, exposure)
    population, open_age = spans[1], hints.open_age
    for records, groups in zip((deaths, exposure), spans, strict=True):
        check_overlaps(records, groups)
    # With `ungroup`, the population alone sets the ages.
    setting = list(zip((deaths, exposure), spans, strict=True))[hints.ungroup :]
    lower, upper = np.array([(span.lower, span.upper) for _, groups in setting for span in groups]).T
    edges = np.unique([min(span.lower for span in spans[0]), *lower, *upper[upper <= lower.max()]])
    bounds = _outside(edges, lower, upper)
    if open_age not in bounds.tolist():
        _check_enough((deaths, exposure), lower, upper, bounds, hints)
    for records, groups in setting:
        starts = sorted({span.lower for span in groups if span.upper == inf})
        if len(starts) > 1 and (open_age or inf) > starts[0]:
            warn(
                f"The open age group in {records.name} starts at {starts[0]:g} in some areas or years, and as late as "
                f"{starts[-1]:g} in others. All are closed at {bounds[-1]:g}."
            )
    if len(bounds) < len(edges):
        finer = _outside(edges, *np.array([(span.lower, span.upper) for span in population]).T)
        (note if len(bounds) > 1 else warn)(
            f"Summed the ages into the groups that all the deaths and population share, from "
            f"{listing((int(b) if b % 1 == 0 else b for b in bounds), 30)}."
            + " For rates at the population's finer ages, give ungroup=True (--ungroup)."
            * (len(finer) > len(bounds))
        )
    if open_age is not None:
        bounds = _closed_at(bounds, open_age, hints)
    if upper.max() < inf:
        last = exposure.keys["age"].labels[int(np.argmax([span.upper for span in population]))]
        warn(f"The last age group, {last!r}, is closed but is taken as open. Add the older ages, if any.")
    if bounds[0] > 0:
        note(f"The ages start at {bounds[0]:g}.")
    first, second = (np.searchsorted(bounds, [span.lower for span in groups], side="right") - 1 for groups in spans)
    return bounds, first, second, np.array([span.width for span in population])


def _outside(edges: Floats, lower: Floats, upper: Floats) -> Floats:
    """The `edges` that lie inside none of the groups from `lower` to `upper`."""
    return edges[~((lower < edges[:, None]) & (edges[:, None] < upper)).any(axis=1)]


def groups_of_deaths(deaths: Records, exposure: Records, ages: Floats, years: list[int]) -> Bools | None:
    """Where, among the `ages`, each year's groups of deaths start: (year, age). None if they start at every one.

    A year's groups are the finest that all its areas and strata share.
    """
    lower, upper = np.array([(span.lower, span.upper) for span in spans_of_both(deaths, exposure)[0]]).T
    used, year = np.zeros((len(years), len(lower)), dtype=bool), deaths.keys["year"]
    used[np.searchsorted(years, year.labels)[year.codes], deaths.keys["age"].codes] = True
    used[~used.any(axis=1)] = True
    usual = np.bincount(deaths.keys["age"].codes, np.nan_to_num(deaths.values)) / used.sum(axis=0)
    overlaps = (lower[:, None] < upper) & (lower < upper[:, None])
    for at, own in enumerate(used):  # A group that has no row in some year still has its width there.
        for label in (label for label in np.argsort(lower - upper) if not (overlaps[label] & own).any()):
            own[label] = True
            if usual[label] >= IMPLAUSIBLE:
                age = deaths.labels("age")[label]
                warn(f"{deaths.name} has no row for age {age!r} in {years[at]}, which counts as no deaths. Add it.")
    starts = np.array([np.isin(ages, _outside(ages, lower[own], upper[own])) for own in used])
    if starts.all():
        note("The deaths are in age groups as fine as the population's, so there is nothing to ungroup.")
        return None
    if (straddling := ~np.isin(lower, ages) & (lower < ages[-1])).any():
        firsts = ", ".join(f"{age:g}" for age in np.unique(lower[straddling]))
        warn(
            f"The deaths' groups from age {firsts} start inside groups of the "
            "population, so each is summed with the one before. Give the population by single years of age."
        )
    groups = described(starts, ages, np.array(years))
    note(f"The rates are for the population's ages. The deaths' groups start at {groups}.", publishable=True)
    return starts


def _closed_at(bounds: Floats, open_age: float, hints: Hints) -> Floats:
    """The lower bounds up to `open_age`, which must be one of them."""
    if open_age not in bounds.tolist():
        raise hints.error(
            "open_age",
            f"open_age={open_age!r} is not the start of an age group. The last groups start at "
            f"{', '.join(f'{bound:g}' for bound in bounds[-8:])}: choose one.",
        )
    if open_age < bounds[-1]:
        note(f"Summed the ages from {open_age:g} up into one open group.")
    return bounds[bounds <= open_age]

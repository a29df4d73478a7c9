"""Summing out further dimensions, such as cause or race, so that each death and each person counts once.

A dimension that is kept as a stratifying factor only loses its totals.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise, permutations

import numpy as np
import pandas as pd

from spmort.data.headers import plain
from spmort.errors import DataError, amount, listing, note, warn
from spmort.reading.description.sections import FURTHER
from spmort.reading.hints import Hints, naming, picking, saying
from spmort.reading.labels.cells import aside_as, names_the_whole
from spmort.reading.labels.times import reads_as_year, years_of
from spmort.reading.layouts.columns import Columns
from spmort.reading.layouts.records import Records
from spmort.reading.sums.hidden import IF_OMITTED
from spmort.reading.sums.months import over_the_year
from spmort.reading.sums.reconciling import TOLERANCE, against
from spmort.reading.sums.remainder import with_remainder
from spmort.reading.sums.subtotals import subtotals
from spmort.reading.table import Table

_NOT = {"other", "rest", "remaining", "non", "not", "no", "never", "excluding", "except"}
_ALL_OF_ICD = re.compile(r"A00 ?[-\u2013] ?(?:Y89|Y9[89]|Z99)")
_ICD = re.compile(r"\b([A-Z]\d\d)(?:\.\d)?(?: ?[-\u2013] ?([A-Z]\d\d)(?:\.\d)?)?\b")
# Columns whose labels share out the people or their deaths, and those whose labels are other accounts of the same.
OF_DEATHS = re.compile(
    r"\b(?:\w*causes?|causas?|todesursache\w*|icd\w*|cid\w*|diagnos\w+|place of death|"
    r"weekday|day|cohort|lexis|triangle)\b"
)
OF_PEOPLE = re.compile(
    r"\b(?:rac[ae]s?|ethnic\w*|hispanic|origin|marital|civil\w*|familienstand|educat\w+|escolaridade|citizen\w*|"
    r"nationalit\w+|nacionalidad\w*|birth\w*|occupation|urban\w*|religion|income|depriv\w+|quintile|decile)\b"
)
UNITS = re.compile(r"\b(?:units?|uom|measures?|metric|indicators?|statistics?|variables?|scalar|contents?)\b")
COHORT = re.compile(r"cohort|birth|born|jahrgang|naissance|nacimiento|nascimento|nascita|fodelse|geboorte")


@dataclass(frozen=True)
class Dimension:
    """A further column or row of labels, which the records have under `key` and the section under `name`.

    Its `kind` is "time" for parts of a year, "parts" for a known breakdown of the people or their deaths, "picked" if
    `only` some of its labels are read, "kept" for a stratifying factor, or "unknown".
    """

    key: str
    name: str
    heading: str
    kind: str
    only: list[str]

    @classmethod
    def of(cls, key: str, columns: Columns, *, kept: bool) -> "Dimension":
        name, only = columns.names[key], columns.role(key).only
        heading = columns.table.heading(columns.keys[key]) if key == "month" and key in columns.keys else ""
        heading = heading or name.removeprefix(FURTHER)
        known = OF_DEATHS.search(plain(heading)) or OF_PEOPLE.search(plain(heading))
        kind = "kept" if kept else "picked" if only else "time" if key == "month" else "parts" if known else "unknown"
        return cls(key, name, heading, kind, only)


def check_alike(records: Records, dimension: Dimension, others: list[Table], hints: Hints) -> None:
    """Check that deaths and population cover the same labels of a dimension.

    It is an error to sum over labels of which one of the `others` tables has only one. To pick labels by a column that
    the other table lacks draws a warning, or fails a plausibility check if they are groups of people.
    """
    if dimension.kind == "kept":
        return
    labels, words = records.labels(dimension.key), plain(dimension.heading)
    chosen, whole = dimension.kind == "picked", any(names_the_whole(label, dimension.heading) for label in labels)
    for table in others:
        if (position := table.find(dimension.heading, by_position=False)) is None:
            if chosen and not (whole or OF_DEATHS.search(words) or UNITS.search(words)):
                say = hints.implausible if OF_PEOPLE.search(words) and records.measure == "deaths" else warn
                say(f"{table.name} has no {dimension.key}, and is read whole. Check that it is for {listing(labels)}.")
            continue
        listed = [label for label in table.column(position).labels if label]
        only_one = len(listed) == 1 and listed[0] in labels
        if only_one and not chosen and not names_the_whole(listed[0], dimension.heading):
            raise DataError(
                f"{table.name} is only for {dimension.key} {listed[0]!r}, but {records.name} has {listing(labels)}. "
                f"Pick those rows with {picking(dimension.heading, listed[0])}."
            )


def _check_not_years(records: Records, dimension: Dimension) -> None:
    """Refuse to sum or average over labels that read as years. A week or a financial year may straddle two."""
    column, year = records.keys[dimension.key], records.keys.get("year")
    labels = [label for label in column.labels if not aside_as(label, "age")]
    if len(labels) < 2 or not all(map(reads_as_year, labels)):
        return
    if year is not None and (dimension.kind == "picked" or COHORT.search(plain(dimension.heading))):
        return
    years = pd.Series(np.array([(years_of(x) or [np.nan])[0] for x in column.labels], dtype=float)[column.codes])
    within = years.groupby(np.zeros(len(years)) if year is None else year.codes)
    if (within.max() - within.min()).max() > (year is not None and dimension.kind == "time"):
        raise records.sections[0].error(
            dimension.name,
            f"{records.name}: the labels of {dimension.heading!r}, such as {listing(labels, 2)}, read as years, which "
            f"are never summed. Name that column with {naming('year')}, or pick one label.",
        )


def without_dimension(found: dict[str, Records], dimension: Dimension, hints: Hints) -> dict[str, Records]:
    """The measures of one table without a dimension: its total if it has one, or else the sum of its parts."""
    key = dimension.key
    _check_not_years(next(iter(found.values())), dimension)
    repeated = [m for m, records in found.items() if m == "exposure" and _is_repeated(records, key)]
    varying = [found[m] for m in ("exposure", "deaths") if m in found and m not in repeated]
    whole, spare = _totals(varying, dimension) if varying else (None, [])
    results = {}
    for measure, records in found.items():
        if measure in repeated:
            note(f"{records.name}: the population is the same for each {key}, and is counted once.")
            results[measure] = _once(records, key)
        elif whole is not None:
            results[measure] = _by_total(records.without(key, spare), key, whole)
        elif dimension.kind == "time":
            results[measure] = over_the_year(records.without(key, spare), key, hints, dimension.heading)
        else:
            if measure == "exposure" and "deaths" in found and found["deaths"].may_omit:
                _check_parts_listed(records.without(key, spare), key, hints)
            results[measure] = _by_parts(records.without(key, spare), dimension, spare)
    return results


def with_finest(found: dict[str, Records], dimension: Dimension, hints: Hints) -> dict[str, Records]:
    """The measures of one table without the totals of a stratifying factor.

    If the factor is the cause, the exposure is counted once, and the total gives way to the remaining causes.
    """
    key, causes, results = dimension.key, dimension.key == hints.causes, {}
    varying = [found[m] for m in ("exposure", "deaths") if m in found and not (m == "exposure" and causes)]
    whole, spare = _totals(varying, dimension) if varying else (None, [])
    for measure, records in found.items():
        if causes and measure == "exposure":
            if not _is_repeated(records, key):
                raise DataError(
                    f"{records.name}: the population differs by {key}. Causes share one population; if these groups "
                    "have their own, name the column with `strata` (--strata)."
                )
            results[measure] = _once(records, key)
            continue
        if spare or whole is not None:
            note(f"{records.name}: set aside {key} {listing([*spare, whole] if whole is not None else spare)}: totals.")
        records = records.without(key, spare)
        if causes and (pair := _overlapping_causes([label for label in records.labels(key) if label != whole])):
            raise DataError(f"{records.name}: the causes {listing(pair)} overlap. Pick some that do not, with `where`.")
        if whole is not None:
            records = (
                with_remainder(records, key, whole, dimension.only, hints) if causes else records.without(key, [whole])
            )
        results[measure] = records
    return results


def _is_repeated(records: Records, key: str) -> bool:
    """Whether the values are the same for every label of `key`, as a population is for each cause."""
    cells, count = records.cells(without=[key])
    known = ~np.isnan(records.values)
    one = np.zeros(count)
    one[cells[known]] = records.values[known]
    return bool((one[cells[known]] == records.values[known]).all())


def _once(records: Records, key: str) -> Records:
    """The records without `key`, keeping one of the values that are repeated over it."""
    cells, count = records.cells(without=[key])
    chosen, order = np.full(count, -1), np.argsort(~np.isnan(records.values), kind="stable")
    chosen[cells[order]] = order  # the last is kept, which is a known value if there is one
    return records.take(np.isin(np.arange(len(cells)), chosen)).dropped(key)


def _totals(measures: list[Records], dimension: Dimension) -> tuple[str | None, list[str]]:
    """The label that is the total of all, if any, and the other labels that are sums."""
    column, sizes = measures[0].keys[dimension.key], measures[0].sizes(dimension.key)
    listed = measures[0].listed(dimension.name)
    called = [
        x for x in column.labels if len(x) > 1 and (names_the_whole(x, dimension.heading) or _ALL_OF_ICD.fullmatch(x))
    ]
    if (
        called
        and dimension.kind != "picked"
        and max(sizes[x] for x in called) < (1 - TOLERANCE) * max(sizes.values())
        and not listed
    ):
        _check_smaller(measures[0], dimension, max(called, key=sizes.__getitem__), max(sizes, key=sizes.__getitem__))
    named = [x for x in column.labels if listed.get(x, "total" * (x in called)) == "total"]
    named.sort(key=lambda label: (label in listed, sizes[label]))
    spare = [label for label in column.labels if listed.get(label) == "subtotals"]
    among = [label for label in column.labels if label not in (*named, *spare)]
    candidates = [label for label in among if label not in listed]
    suspects = [label for label in candidates if not label or aside_as(label, "age") == "total"]
    sums = subtotals(measures, dimension.key, among, candidates, suspects, nested=True)
    wholes = [*named[::-1], *(label for label in sums if sums[label].whole)]
    spare += [*wholes[1:], *(label for label in sums if label not in wholes)]
    for kind, labels in (("total", wholes[:1]), ("subtotals", spare)):
        measures[0].settle(dimension.name, kind, labels, evident=sums.keys().isdisjoint(labels))
    inner = None if wholes or dimension.kind == "time" else _taking_in(measures[-1], dimension, spare)
    if inner and inner[0] not in listed:
        wide, narrow = inner
        finding = (
            f"{measures[0].name}: in {dimension.key}, {wide!r} seems to take in "
            f"{'the others' if narrow is None else repr(narrow)}, which would then count twice. If so, pick the rows "
            f"to count, as in {picking(dimension.heading, wide if narrow is None else 'LABEL')}."
        )
        if dimension.kind != "kept":
            raise DataError(finding)
        warn(finding)
    return next(iter(wholes), None), spare


def _check_smaller(records: Records, dimension: Dimension, whole: str, part: str) -> None:
    """Refuse a label that is called the total of all, if another has more in the cells that have both."""
    read, stated, _ = against(records, [dimension.key], *(records.having(dimension.key, [x]) for x in (part, whole)))
    if stated.sum() < (1 - TOLERANCE) * read.sum():
        raise DataError(
            f"{records.name}: in {dimension.key}, {whole!r} is called a total, but {part!r} has more. Pick the rows to "
            f"count, as in {picking(dimension.heading, 'LABEL')}."
        )


def _taking_in(records: Records, dimension: Dimension, sums: Collection[str]) -> tuple[str, str | None] | None:
    """A label that seems to include another, and that other: None if it includes all the rest.

    Its counts are never the smaller, and its name or the type of the dimension suggests that it is a total.
    """
    if dimension.kind == "picked":
        return None
    records = records.without(dimension.key, sums)
    column, (cells, count) = records.keys[dimension.key], records.cells(without=[dimension.key])
    values, words = np.nan_to_num(records.values), [set(plain(label).split()) for label in column.labels]
    variances, hidden, least, most = records.rounding_variance(), records.hidden(), values, values
    if records.bounds is not None:
        least, most = np.nan_to_num(records.bounds.lower), np.nan_to_num(records.bounds.upper)

    def covers(code: int, others: list[int]) -> bool:
        wide, narrow = column.codes == code, np.isin(column.codes, others)
        if values[narrow].sum() - values[wide].sum() > 4 * np.sqrt(variances[wide | narrow].sum()) > 0:
            return False
        outer, rest = np.bincount(cells, most * wide, count), np.bincount(cells, least * narrow, count)
        tried = rest > 0
        if dimension.kind == "kept" and np.count_nonzero(tried) < 10:
            # Parts that are hidden from zero up can show nothing. Only a warning follows, so the doubt is enough.
            tried |= (np.bincount(cells, values * wide, count) > 0) & (np.bincount(cells, hidden & narrow, count) > 0)
        return bool(np.count_nonzero(tried) >= 10 and np.mean(outer[tried] >= rest[tried]) > 0.995)

    top = int(np.bincount(column.codes, values).argmax())
    # One race may well outnumber the rest at every age, but one cause does not.
    rest = [code for code in range(len(words)) if code != top]
    telling = len(rest) > 1 and not words[top] & _NOT and most[column.codes != top].sum() > 0.1 * most.sum()
    if telling and not OF_PEOPLE.search(plain(dimension.heading)) and covers(top, rest):
        return column.labels[top], None
    for wide, narrow in permutations(range(len(words)), 2) if len(words) <= 100 else ():
        if words[wide] and words[wide] < words[narrow] and not words[narrow] & _NOT and covers(wide, [narrow]):
            return column.labels[wide], column.labels[narrow]
    return None


def _by_total(records: Records, key: str, whole: str) -> Records:
    """The total in each cell that has one, and the sum of the parts in the rest."""
    totals = records.having(key, [whole])
    read, stated, _ = against(records, [key], ~totals, totals)
    said = f"{records.name}: took the total of {key}, {whole!r}, for the {records.measure}"
    if stated.sum() > 0:
        share = read.sum() / stated.sum()
        said += "; its parts add up to " + ("it" if abs(share - 1) < TOLERANCE / 100 else f"{share:.1%} of it")
    note(f"{said}.")
    covered = records.alongside(totals, key)
    if not covered.all():
        note(f"{records.name}: summed the parts of {key} where it has no total.")
    return records.take(totals | ~covered).summed(key)


def _by_parts(records: Records, dimension: Dimension, spare: list[str]) -> Records:
    """Sum the records over a dimension that has no total. Labels that overlap or are versions are refused."""
    key, labels = dimension.key, records.keys[dimension.key].labels
    pick = picking(dimension.heading, "LABEL")
    if pair := _overlapping_causes(labels):
        raise DataError(
            f"{records.name}: in {key}, {pair[0]!r} and {pair[1]!r} overlap, and there is no total. Pick the causes "
            f"to count, as in {pick}."
        )
    if dimension.kind == "unknown" and _are_versions(records, key):
        raise DataError(
            f"{records.name}: the {records.measure} under {listing(labels)} in {key} are nearly equal, as versions of "
            f"one count are. Pick one, as in {pick}; if they are parts of it, list them all there. If they are "
            "parts of a year, say " + saying(f'month.from = "{dimension.heading}"') + "."
        )
    if (
        records.measure == "exposure"
        and not records.lived
        and dimension.kind == "picked"
        and _are_versions(records, key)
    ):
        warn(
            f"{records.name}: the populations under {listing(labels)} are nearly equal. If they are the same "
            "people at several dates, say " + saying(f'month.from = "{dimension.heading}"') + "."
        )
    aside = f", without the subtotals {listing(spare)}" if spare else ""
    said = f"{records.name}: summed the {records.measure} over {key} ({listing(labels)}){aside}"
    if dimension.kind == "picked":
        note(f"{said}.")
    else:
        warn(f"{said}, which has no total. If those overlap, or are not all, pick rows as in {pick}.")
    if records.measure == "exposure" and (short := records.incomplete(key)):
        warn(f"{records.name}: {short:,} cells lack a row for some {key}. If it had people, the rates are too high.")
    return records.summed(key)


def _check_parts_listed(exposure: Records, key: str, hints: Hints) -> None:
    """Refuse to sum over `key` where some of its rows, with their people, may have been left out for few deaths."""
    if short := exposure.incomplete(key):
        hints.implausible(
            f"{exposure.name} lacks rows for some {key} in {amount(short, 'cell')}, and there is no population for "
            f"them. {IF_OMITTED}"
        )


def _overlapping_causes(labels: list[str]) -> tuple[str, str] | None:
    """Two labels of which one has a range of the International Classification of Diseases that takes in the other."""
    codes = sorted((first, last or first, label) for label in labels for first, last in _ICD.findall(label)[:1])
    for (first, last, label), (start, end, other) in pairwise(codes):
        if (first, last) != (start, end) and start <= last and not re.search("other|exc", label + other, re.IGNORECASE):
            return label, other
    return None


def _are_versions(records: Records, key: str) -> bool:
    """Whether the two largest labels are versions of one count: nearer than Poisson noise would leave them."""
    column = records.keys[key]
    cells, count = records.cells(without=[key])
    values = np.nan_to_num(records.values)
    largest = np.argsort(np.bincount(column.codes, values))[-2:]
    first, second = (np.bincount(cells, values * (column.codes == code), count) for code in largest[[0, -1]])
    both = first + second
    if not both.any():
        return False
    scatter = np.mean((first - second)[both > 0] ** 2 / both[both > 0])
    return bool(scatter < 0.3 or abs(first.sum() - second.sum()) < TOLERANCE * both.sum())

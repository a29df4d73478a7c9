"""Summing out further dimensions, such as cause or race, so that each death and each person counts once.

A dimension that is kept as a stratifying factor only loses its totals.
"""

import re
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise, permutations

import numpy as np

from spmort.data.headers import plain
from spmort.errors import DataError, amount, listing, note, warn
from spmort.reading.hints import Hints, picking
from spmort.reading.labels.cells import aside_as, names_the_whole
from spmort.reading.layouts.dimensions import Dimension, is_of_people
from spmort.reading.layouts.records import Records
from spmort.reading.sums.hidden import IF_OMITTED
from spmort.reading.sums.months import over_the_year
from spmort.reading.sums.reconciling import TOLERANCE, against
from spmort.reading.sums.remainder import with_remainder
from spmort.reading.sums.subtotals import subtotals

_NOT = {"other", "rest", "remaining", "non", "not", "no", "never", "excluding", "except"}
_ALL_OF_ICD = re.compile(r"A00 ?[-\u2013] ?(?:Y89|Y9[89]|Z99)")
_ICD = re.compile(r"\b([A-Z]\d\d)(?:\.\d)?(?: ?[-\u2013] ?([A-Z]\d\d)(?:\.\d)?)?\b")


def without_dimension(found: dict[str, Records], dimension: Dimension, hints: Hints) -> dict[str, Records]:
    """The measures of one table without a dimension: its total if it has one, or else the sum of its parts."""
    key = dimension.key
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
            results[measure] = over_the_year(records.without(key, spare), key, hints)
        else:
            if measure == "exposure" and "deaths" in found and found["deaths"].may_omit:
                _check_parts_listed(records.without(key, spare), key, hints)
            results[measure] = _by_parts(records.without(key, spare), dimension, spare)
    if dimension.kind == "unknown" and len(next(iter(found.values())).keys[key].labels) <= 4:
        return {measure: replace(records, unexplained=key) for measure, records in results.items()}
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
            records = with_remainder(records, key, whole, hints) if causes else records.without(key, [whole])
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
    named = [x for x in column.labels if names_the_whole(x, dimension.heading) or _ALL_OF_ICD.fullmatch(x)]
    named.sort(key=sizes.__getitem__)
    among = [label for label in column.labels if label not in named]
    suspects = [label for label in among if not label or aside_as(label, "age") == "total"]
    sums = subtotals(measures, dimension.key, among, among, suspects, nested=True)
    wholes = [*named[::-1], *(label for label in sums if sums[label].whole)]
    if not wholes and dimension.kind != "time" and (inner := _taking_in(measures[-1], dimension, sums)):
        wide, narrow = inner
        finding = (
            f"{measures[0].name}: in {dimension.key}, {wide!r} seems to take in "
            f"{'the others' if narrow is None else repr(narrow)}, which would then count twice. If so, pick the rows "
            f"to count, as in {picking(dimension.heading, wide if narrow is None else 'LABEL')}."
        )
        if dimension.kind != "kept":
            raise DataError(finding)
        warn(finding)
    spare = [*wholes[1:], *(label for label in sums if label not in wholes)]
    return next(iter(wholes), None), spare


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
    if telling and not is_of_people(dimension.heading) and covers(top, rest):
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
            f"one count are. Pick one, as in {pick}; if they are parts of it, list them all there."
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

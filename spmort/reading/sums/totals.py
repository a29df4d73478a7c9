"""Totals over areas, years, sexes and ages: finding them, checking the other rows by them, and removing them."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from spmort.data.limits import MAX_AGE
from spmort.data.sexes import sex_of
from spmort.errors import DataError, listing, note, warn
from spmort.reading.hints import KEYS, Hints, decoding
from spmort.reading.labels.ages import span_of
from spmort.reading.labels.cells import aside_as, matches, names_the_whole, substituted
from spmort.reading.labels.times import years_of
from spmort.reading.layouts.records import Records
from spmort.reading.sums.reconciling import reconcile
from spmort.reading.sums.subtotals import Subtotal, subtotals

Found = dict[str, Subtotal]


def without_totals(deaths: Records, exposure: Records, located: Sequence[str], hints: Hints) -> tuple[Records, Records]:
    """The deaths and the exposure without the labels that the numbers show to be totals.

    The total of the sexes stays, as the sex "total". `located` are the areas that the table of areas has, if any.
    """
    found = {role: _in_both(deaths, exposure, role) for role in KEYS}
    known = [r.keys["area"].labels for r in (deaths, exposure) if "area" in r.keys] + ([located] if located else [])
    sizes = {role: max(_finest(deaths, role, found[role][0]), _finest(exposure, role, found[role][1])) for role in KEYS}
    results = []
    for at, records in enumerate((deaths, exposure)):
        by_role = {role: found[role][at] for role in records.roles(*KEYS)}
        for role, sums in by_role.items():
            spare = [label for label, subtotal in sums.items() if not subtotal.whole]
            records = records.without(role, spare) if role != "area" else records
        areas = by_role.get("area", {})
        finest = records.without("area", [x for x in areas if not areas[x].whole]) if areas else records
        reconcile(finest, {role: _wholes(records, role, sums) for role, sums in by_role.items()}, sizes, hints)
        for role, sums in by_role.items():
            records = _set_aside(records, role, sums, known) if sums else records
        results.append(records)
    _flag_giant(results[1], located)
    return results[0], results[1]


def _finest(records: Records, role: str, sums: Found) -> int:
    """The number of labels that are neither totals nor "not stated"."""
    labels = [label for label in records.labels(role) if label and label not in sums]
    return sum(not _is_total(label, role) and not aside_as(label, role) for label in labels)


def _flag_giant(exposure: Records, located: Sequence[str]) -> None:
    """Warn of a first or last area that has more people than all the others together.

    It may be a nation listed beside only some of its parts, which no search for sums would find.
    """
    labels = [label for label in exposure.labels("area") if not aside_as(label, "area")]
    if len(labels) < 4 or len(labels) > 1000:
        return
    sizes = exposure.sizes("area")
    top = max(labels, key=sizes.__getitem__)
    if 2 * sizes[top] > sum(sizes[label] for label in labels) and top in (labels[0], labels[-1]) and top not in located:
        warn(f"Area {top!r} has more people than all the others together. If they are parts of it, leave it out.")


def _is_total(label: str, role: str) -> bool:
    return aside_as(label, role) == "total" or (role == "sex" and sex_of(label) == "total")


def _in_both(deaths: Records, exposure: Records, role: str) -> tuple[Found, Found]:
    """The totals among the labels of `role`, in the deaths and in the exposure.

    The population shows them best, since it is never sparse, and the deaths confirm them.
    """
    of_deaths, of_people = deaths.labels(role), exposure.labels(role)
    found = matches(of_people, of_deaths)
    alike = bool(of_deaths) and (set(of_deaths) == set(of_people) or (role == "area" and (found >= 0).any()))
    people = _in_one([exposure, deaths] if alike else [exposure], role, of_people)
    if not alike:
        return _in_one([deaths], role, of_deaths), people
    spelt = dict(zip(of_people, substituted(of_people, found, of_deaths), strict=True))
    leaves = {old: frozenset(spelt[leaf] for leaf in old) for old in {s.leaves for s in people.values()}}
    died = {
        spelt[label]: replace(s, leaves=leaves[s.leaves], whole=s.whole and bool((found >= 0).all()))
        for label, s in people.items()
        if spelt[label] in of_deaths
    }
    if set(of_deaths) - set(spelt.values()):
        alone = _in_one([deaths], role, of_deaths)
        if deaths.bounds is not None:
            # Inexact deaths cannot overrule a population that has a label and its supposed parts, and shows no sum.
            peopled = set(spelt.values())
            alone = {x: s for x, s in alone.items() if x not in peopled or peopled.isdisjoint(s.leaves)}
        died = alone | died
    return died, people


def _in_one(measures: list[Records], role: str, labels: list[str]) -> Found:
    """The totals among one table's `labels` of `role`. That table is the first of the `measures`."""
    among = [label for label in labels if not _is_total(label, role)]
    candidates = [label for label in among if label and not aside_as(label, role)]
    if role == "area":
        found = subtotals(measures, role, among, candidates, [], nested=True)
        return found | _by_prefix(measures[0], among, found) if among else found
    if role == "year":
        spans = {label: years_of(label) for label in candidates}
        candidates = [x for x, span in spans.items() if not (span and span[0] == span[1] and 1500 < span[0] < 2300)]
        return subtotals(measures, role, among, candidates, candidates, nested=True)
    if role == "sex":
        candidates = [label for label in candidates if not sex_of(label)]
        suspects = [label for label in candidates if label not in ("1", "2")]
    else:
        ages = {label: span_of(label) for label in candidates}
        candidates = [label for label, span in ages.items() if span is None or span.form == "bare"]
        suspects = [x for x, span in ages.items() if span is None or span.lower > MAX_AGE or re.fullmatch("99", x)]
    return subtotals(measures, role, among, candidates, suspects, nested=False)


def _by_prefix(records: Records, labels: list[str], found: Found) -> Found:
    """Totals among hierarchical codes, such as NUTS, where a region's code starts those of its parts.

    Its counts need only be at least theirs, since some parts may not be listed.
    """
    longest, known = max(map(len, labels)), set(labels)
    parents = {label[:n] for label in labels for n in range(1, len(label)) if label[:n] in known}
    shorter = [label for label in labels if len(label) < longest]
    if not parents - set(found) or len(parents) < 0.9 * len(shorter) or any(" " in label for label in labels):
        return {}
    sizes = records.sizes("area")
    leaves: dict[str, set[str]] = {parent: set() for parent in parents}
    for label in known - parents:
        for start in parents.intersection(label[:n] for n in range(1, len(label))):
            leaves[start].add(label)
    if any(sizes[parent] < 0.99 * sum(sizes[leaf] for leaf in below) for parent, below in leaves.items()):
        return {}
    return {parent: Subtotal(frozenset(leaves[parent]), False, False, False) for parent in sorted(parents, key=len)}


def _wholes(records: Records, role: str, sums: Found) -> list[str]:
    """The labels that claim to be the total of all the others."""
    labels = records.keys[role].labels
    wholes = [x for x in labels if _is_total(x, role) and (role != "area" or names_the_whole(x, ""))]
    wholes = wholes or [label for label, subtotal in sums.items() if subtotal.whole][:1]
    finer = [label for label in labels if label not in sums and not _is_total(label, role) and label]
    return wholes if len(finer) > (role == "sex") else []


def _set_aside(records: Records, role: str, sums: Found, known: list[Sequence[str]]) -> Records:
    """The records without the totals `sums`. A total of areas stays if the other files lack its parts."""
    labels = records.keys[role].labels
    if role == "sex":
        note(f"{records.name}: sex {listing(sums)} is the total of the others.")
        return records.relabelled(role, ["total" if label in sums else label for label in labels])
    if role == "age" and (first := set(sums) & {"0", "1"}) and all(x.isdecimal() for x in labels[:5]):
        raise DataError(
            f"{records.name}: age {min(first)!r} is the total of the others, so these numbers are codes and not "
            f"ages. Give the file's code book, as in {decoding('age', str(int(min(first)) + 1))}."
        )
    if role == "area" and (coarse := _coarse(labels, sums, known)):
        finer = set().union(*{sums[label].leaves for label in coarse})
        note(
            f"{records.name}: kept area {listing(coarse)} and set aside the parts, {listing(sorted(finer))}, which the "
            "other files do not have."
        )
        records, sums = records.without(role, finer), {x: s for x, s in sums.items() if x not in coarse}
    for label in [label for label in sums if sums[label].whole]:
        doubtful = sums[label].thin or (role == "area" and len(sums[label].leaves) < 4)
        (warn if doubtful else note)(f"Set aside {role} {label!r}: it is the total of all the others.")
    if partial := [label for label in sums if not sums[label].whole]:
        note(f"Set aside {role} {listing(partial)}: each is the sum of others.")
    if role == "area" and (unsettled := _unsettled(records, sums)):
        warn(
            f"{records.name} mixes levels of geography, and area {listing(unsettled)} may be a sum of others too, "
            "though the counts cannot show it. If so, leave it out, or pick one level with `where` (--where)."
        )
    return records.without(role, sums)


def _unsettled(records: Records, sums: Found) -> list[str]:
    """The areas that are in no total, yet are as large as totals are. There are none if the total of all was met."""
    has_whole = any(subtotal.whole for subtotal in sums.values())
    if not sums or has_whole or any(_is_total(label, "area") for label in records.labels("area")):
        return []
    column, sizes = records.keys["area"], records.sizes("area")
    placed = set(sums).union(*{subtotal.leaves for subtotal in sums.values()})
    typical = np.median([sizes.get(label, 0) for label in sums])
    return [label for label in column.labels if label not in placed and sizes[label] > typical]


def _coarse(labels: list[str], sums: Found, known: Collection[Sequence[str]]) -> list[str]:
    """The totals to keep in place of their parts, as the finest areas that all the `known` lists of ids have."""
    usable = np.logical_and.reduce([matches(labels, ids) >= 0 for ids in known])
    everywhere = {label for label, shared in zip(labels, usable, strict=True) if shared}
    claimed = everywhere - set(sums)
    kept: list[str] = []
    latest_first = list(reversed(sums))  # of totals with the same leaves, the finer was found later
    for label in sorted(latest_first, key=lambda label: len(sums[label].leaves)):
        fellow = bool(kept) and sums[label].level and sums[label] == sums[kept[-1]]
        if label in everywhere and (fellow or claimed.isdisjoint(sums[label].leaves)):
            kept.append(label)
            claimed |= sums[label].leaves
    return kept

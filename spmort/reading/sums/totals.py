"""Totals over areas, years, sexes and ages: finding them, checking the other rows by them, and removing them."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from spmort.data.headers import plain, role_of
from spmort.data.limits import MAX_AGE
from spmort.data.sexes import sex_of
from spmort.errors import DataError, listing, note, warn
from spmort.reading.hints import Hints, decoding, saying
from spmort.reading.labels.ages import span_of
from spmort.reading.labels.cells import matches, names_the_whole, substituted
from spmort.reading.labels.times import years_of
from spmort.reading.layouts.records import Records
from spmort.reading.problems import complain
from spmort.reading.sums.reconciling import TOLERANCE, against, reconcile
from spmort.reading.sums.search import unit_of
from spmort.reading.sums.subtotals import Subtotal, matrix_of, subtotals
from spmort.reading.table import KEYS

_OF_NO_PLACE = re.compile(
    r"\b(?:un\w+|not \w+|non ?\w+|no consta|missing|resid\w+|other|abroad|inconnu|desconocid.|ignorad.|okand|uppgift|"
    r"saknas|onbekend|\d+)\b"
)
_OF_WHICH = re.compile(
    r"\b(?:dar\.|(?:of which|darunter|davon|w tym|dont|di cui|därav|varav|heraf|waarvan|z toho|из них|"
    r"hvorav|de los cuales|в том числе)[:\s])",
    re.IGNORECASE,
)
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
        _check_both_sexes(records)
        results.append(records)
    if has_total := _called_totals(exposure, "area"):
        _check_called(exposure, found["area"][1])
    _check_unstated(exposure)
    if not has_total:  # Otherwise that total has checked the rest.
        _check_of_which(results[1], found["area"][1])
    _flag_giant(results[1], located)
    return results[0], results[1]


def _finest(records: Records, role: str, sums: Found) -> int:
    """The number of labels that are neither totals nor "not stated"."""
    return len(
        {label for label, kind in records.asides(role).items() if not kind} - {*sums, *_called_totals(records, role)}
    )


def _flag_giant(exposure: Records, located: Sequence[str]) -> None:
    """Warn of a first or last area that has more people than all the others together.

    It may be a nation listed beside only some of its parts, which no search for sums would find.
    """
    labels = [label for label, kind in exposure.asides("area").items() if not kind]
    if len(labels) < 4 or len(labels) > 1000:
        return
    sizes = exposure.sizes("area")
    top = max(labels, key=sizes.__getitem__)
    if (
        2 * sizes[top] > sum(sizes[label] for label in labels)
        and top in (labels[0], labels[-1])
        and top not in (*located, *exposure.listed("area"))
    ):
        warn(f"Area {top!r} has more people than all the others together. If they are parts of it, leave it out.")


def _called_totals(records: Records, role: str) -> list[str]:
    return [
        x for x, kind in records.asides(role).items() if kind == "total" or (role == "sex" and sex_of(x) == "total")
    ]


def _check_both_sexes(records: Records) -> None:
    """Refuse a total of the sexes that often has less than the one sex beside it. It is the other sex."""
    labels, totals = records.labels("sex"), _called_totals(records, "sex")
    if len(labels) != 2 or len(totals) != 1 or not sex_of(one := labels[1 - labels.index(totals[0])]):
        return
    read, stated, _ = against(records, ["sex"], records.having("sex", [one]), records.having("sex", totals))
    rounding = step if (step := unit_of(stated)) > 1 else 0
    if np.count_nonzero(read > stated + rounding) > len(read) / 10 and stated.sum() < 1.5 * read.sum():
        lines = saying('sex.labels = { "HEADING" = "female" }')
        raise DataError(
            f"{records.name}: what is read as both sexes often has less than {one!r} alone. If it is the other sex, "
            f"say {lines}."
        )


def _check_unstated(exposure: Records) -> None:
    """Ask of an area that has people, and a name of which "unknown" or the like is only a part."""
    listed = exposure.listed("area")
    for label in (x for x, kind in exposure.asides("area").items() if kind == "not stated" and x not in listed):
        words = _OF_NO_PLACE.sub("", plain(label)).split()
        if any(role_of(word) != "area" for word in words) and exposure.sizes("area")[label] > 0:
            lines = f'area.unknown = ["{label}"] if it is no place, or area.keep = ["{label}"] if it is one'
            complain(f"{exposure.name}: area {label!r} has people. Say {saying(lines)}.", exposure.sections[0])


def _check_of_which(exposure: Records, sums: Found) -> None:
    """Ask of an area that is called a part of another, unless that other was set aside as the sum of its parts."""
    settled = set(exposure.listed("area")).union(*{each.leaves for each in sums.values()})
    labels = exposure.labels("area")
    # After a name, the words mark a part only if that name has a row too. Otherwise they say what the area includes.
    before = {x: x[: found.start()].strip(" ,(-:") for x in labels if (found := _OF_WHICH.search(x))}
    if parts := [x for x, name in before.items() if (not name or name in labels) and x not in settled]:
        lines = f'area.leave_out = ["{parts[0]}"], or area.keep if its people are in no other row'
        complain(
            f"{exposure.name}: area {listing(parts)} seems to be part of another, and would count twice. Say "
            f"{saying(lines)}.",
            exposure.sections[0],
        )


def _check_called(records: Records, sums: Found) -> None:
    """Ask of an area that is called a total, but is neither the largest nor the sum of a run of the others."""
    called, sizes, listed = _called_totals(records, "area"), records.sizes("area"), records.listed("area")
    others = np.array([size for label, size in sizes.items() if label not in (*called, *sums)])
    running = np.r_[0, others.cumsum()]
    for label in (label for label in called if label not in listed and "total" not in listed.values()):
        size = sizes[label]
        ends = np.searchsorted(running, running + (1 - TOLERANCE) * size).clip(max=len(others))
        is_run = (abs(running[ends] - running - size) <= TOLERANCE * size).any()
        if 0 < size < (1 - TOLERANCE) * others.max(initial=0) and not is_run:
            complain(
                f"{records.name}: area {label!r} is called a total, but is not seen to be the sum of others. Say "
                + saying(
                    f'area.subtotals = ["{label}"] if it is one, or area.keep = ["{label}"] if it is an area,'
                ).rstrip(",")
                + ".",
                records.sections[0],
            )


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
    called, asides, listed = set(_called_totals(measures[0], role)), measures[0].asides(role), measures[0].listed(role)
    among = [label for label in labels if label not in called]
    candidates = [label for label in among if not asides[label] and label not in listed]
    if role == "area":
        found = subtotals(measures, role, among, candidates, [], nested=True)
        return found | _by_prefix(measures[0], among, found) if candidates else found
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

    The codes only suggest that. It holds if some code is the sum of its parts, and none has less than they in any cell:
    the others then have parts that are not listed. If all have more than their parts, the user is asked.
    """
    longest, known, listed = max(map(len, labels)), set(labels), records.listed("area")
    parents = {label[:n] for label in labels for n in range(1, len(label)) if label[:n] in known}
    if not parents - {*found, *listed} or any(" " in label for label in labels):
        return {}
    leaves: dict[str, list[str]] = {parent: [] for parent in sorted(parents, key=lambda label: (len(label), label))}
    for label in known - parents:
        for start in parents.intersection(label[:n] for n in range(1, len(label))):
            leaves[start].append(label)
    rows, sums, doubtful = dict(zip(labels, matrix_of(records, "area", labels), strict=True)), {}, {}
    for parent in (parent for parent in leaves if parent not in found and parent not in listed):
        parts, subtotal = (
            [rows[leaf] for leaf in leaves[parent]],
            Subtotal(frozenset(leaves[parent]), False, False, False),
        )
        gap, whole = rows[parent] - np.nansum(parts, axis=0), np.isfinite(rows[parent] + np.sum(parts, axis=0))
        if abs(gap[whole]).sum() < TOLERANCE * rows[parent][whole].sum():
            sums[parent] = subtotal
        elif not (gap < -TOLERANCE * rows[parent] - 1).any():
            doubtful[parent] = subtotal
    refuted = parents - {*found, *listed, *sums, *doubtful}
    if len(refuted) > len(parents) / 10 or len(parents) < 0.9 * sum(len(label) < longest for label in labels):
        return sums
    if doubtful and not (sums or parents & found.keys()):
        texts = ", ".join(f'"{label}"' for label in doubtful)
        complain(
            f"{records.name}: the code of area {listing(doubtful)} starts those of others, such as "
            f"{listing(sorted(leaves[next(iter(doubtful))]), 2)}, but it has more than their sum. Pick one level "
            "with `where` (--where). Or say "
            + saying(f"area.subtotals = [{texts}] if it holds them, or area.keep if not,").rstrip(",")
            + ".",
            records.sections[0],
        )
        return {}
    return {parent: (sums | doubtful)[parent] for parent in leaves if parent in sums or parent in doubtful}


def _wholes(records: Records, role: str, sums: Found) -> list[str]:
    """The labels that claim to be the total of all the others."""
    labels = records.keys[role].labels
    called = _called_totals(records, role)
    wholes = [label for label in called if role != "area" or names_the_whole(label, "")]
    wholes = wholes or [label for label, subtotal in sums.items() if subtotal.whole][:1]
    finer = [label for label in labels if label not in sums and label not in called and label]
    return wholes if len(finer) > (role == "sex") else []


def _set_aside(records: Records, role: str, sums: Found, known: list[Sequence[str]]) -> Records:
    """The records without the totals `sums`. A total of areas stays if the other files lack its parts."""
    labels = records.keys[role].labels
    if role == "sex":
        records.settle(role, "total", sums)
        note(f"{records.name}: sex {listing(sums)} is the total of the others.")
        return records.relabelled(role, ["total" if label in sums else label for label in labels])
    if role == "age" and (first := set(sums) & {"0", "1"}) and all(x.isdecimal() for x in labels[:5]):
        raise DataError(
            f"{records.name}: age {min(first)!r} is the total of the others, so these numbers are codes and not "
            f"ages. Give the file's code book, as in {decoding('age', str(int(min(first)) + 1))}."
        )
    if role == "area" and (coarse := _coarse(labels, sums, known)):
        finer = set().union(*{sums[label].leaves for label in coarse})
        records.settle(role, "keep", coarse)
        records.settle(role, "leave_out", sorted(finer & set(labels)), evident=True)
        note(
            f"{records.name}: kept area {listing(coarse)} and set aside the parts, {listing(sorted(finer))}, which the "
            "other files do not have."
        )
        records, sums = records.without(role, finer), {x: s for x, s in sums.items() if x not in coarse}
    wholes = [label for label in sums if sums[label].whole]
    records.settle(role, "total", wholes[:1])
    records.settle(role, "subtotals", [label for label in sums if label not in wholes[:1]])
    for label in wholes:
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
    if not sums or has_whole or _called_totals(records, "area"):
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

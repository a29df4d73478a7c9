"""From the records of each table to those of all: with their labels turned, picked and classed as the sections say."""

import pandas as pd

from spmort.errors import listing, note
from spmort.reading.execute.counts import Counts
from spmort.reading.execute.edits import check_meanings
from spmort.reading.hints import Hints
from spmort.reading.labels.ages import span_of
from spmort.reading.labels.cells import aside_as, matches, substituted
from spmort.reading.layouts.picks import unpicked
from spmort.reading.layouts.records import Records, stacked
from spmort.reading.sums.hidden import with_unlisted
from spmort.reading.table import KEYS


def of_all(tables: list[Counts], measure: str, hints: Hints) -> tuple[Records, pd.DataFrame]:
    """The records of one measure in all its tables, and their other columns by area. Years are picked later."""
    names = {key: name for counts in tables for key, name in counts.columns.names.items()}
    records = stacked([_decoded(counts.records[measure], names) for counts in tables])
    if measure == "deaths":
        records = with_unlisted(records, hints)
    for key in list(records.keys):
        if key != "year" and (wanted := picked_in([records], names[key])):
            spare = unpicked(records.labels(key), wanted, key, records.name, records.sections[0], names[key])
            records = records.without(key, spare)
        records = _classed(records, key) if key in KEYS else records
    frames = [counts.described.rename(index=counts.columns.table.section.role("area").labels) for counts in tables]
    described = pd.concat(frames) if len(frames) > 1 else frames[0]
    return records, described[~described.index.duplicated(keep="last")]


def picked_in(measures: list[Records], name: str) -> list[str]:
    """The labels of a role that any section of these records picks, as its `labels` turn them."""
    roles = (section.role(name) for records in measures for section in records.sections)
    return list({role.labels.get(label, label): 0 for role in roles for label in role.only})


def _decoded(records: Records, names: dict[str, str]) -> Records:
    """One table's records under the labels that its section gives them. Those that are given one label are summed."""
    section = records.sections[0]
    for key in [key for key in records.keys if section.role(names[key]).labels]:
        check_meanings(book := section.role(names[key]).labels, key, section.place(f"{names[key]}.labels"))
        labels = substituted(records.labels(key), matches(records.labels(key), list(book)), list(book.values()))
        if labels != records.labels(key):
            note(f"{records.name}: read the {key} by the code book.")
            counted = [label for label in labels if not aside_as(label, key)]
            records = records.relabelled(key, labels)
            records = records.summed() if len(set(counted)) < len(counted) else records
    return records


def _classed(records: Records, key: str) -> Records:
    """The records without the listed subtotals, and with listed totals and unknowns under those names."""
    labels, kinds = records.labels(key), records.listed(key)
    if all(kinds.get(label, "keep") != "keep" for label in labels):  # Nothing finer is given, or was picked.
        return records
    if sums := [label for label in labels if kinds.get(label) == "subtotals"]:
        spans = [span for label in labels if key == "age" and label not in sums and (span := span_of(label))]
        for label, wide in ((label, span_of(label)) for label in sums if spans):
            if wide and wide.form != "bare" and not any(wide.lower <= span.lower < wide.upper for span in spans):
                fault = (
                    f"age {label!r} is no subtotal, since {records.name} has no ages within it. Take it off that list."
                )
                raise records.sections[0].error("age.subtotals", fault)
        note(f"Set aside {key} {listing(sums)}: the description lists each as the sum of others.")
        records = records.without(key, sums)
    usual = {"total": "total", "unknown": "not stated"}
    odd = {x: kinds[x] for x in labels if kinds.get(x) in usual and aside_as(x, key) != usual[kinds[x]]}
    for label, kind in odd.items():
        note(f"{records.name}: {key} {label!r} is {'the total of the others' if kind == 'total' else 'unknown'}.")
    return records.relabelled(key, [odd.get(label, label) for label in records.labels(key)]) if odd else records


def in_areas_of(exposure: Records, deaths: Records) -> Records:
    """The population without the areas that the sections of the deaths leave out: those do not have no deaths."""
    labels, roles = exposure.labels("area"), [section.role("area") for section in deaths.sections]
    if not any(role.only or role.leave_out for role in roles):
        return exposure
    unlisted = matches(labels, deaths.labels("area")) < 0
    left = matches(labels, [label for role in roles for label in role.leave_out]) >= 0
    spare = [x for x, gone in zip(labels, unlisted & (left | any(role.only for role in roles)), strict=True) if gone]
    return exposure.without("area", spare) if len(spare) < len(labels) else exposure

"""Deaths and population as records with clean labels, and without totals or rows that are "not stated"."""

import re

import numpy as np
import pandas as pd

from spmort.data import limits
from spmort.data.sexes import sex_of
from spmort.errors import DataError, amount, listing, note, warn
from spmort.reading.formats.header import facets
from spmort.reading.joining.periods import checked_years
from spmort.reading.labels.ages import looks_like_date, span_of, undated
from spmort.reading.labels.cells import aside_as
from spmort.reading.layouts.columns import Value, key_columns, naming, role_at, value_columns
from spmort.reading.layouts.records import Records, records_of
from spmort.reading.table import KEYS, Hints, Table

_OTHER_SEXES = ("u", "x", "9", "other", "others", "diverse", "divers", "indeterminate")


def read_counts(table: Table, measures: tuple[str, ...], hints: Hints) -> tuple[dict[str, Records], pd.DataFrame]:
    """The records of deaths, of exposure or of both, and the table's other columns that describe areas."""
    by_position = "deaths" in measures
    keys = key_columns(table, hints, by_position=by_position)
    values = {}
    for measure in measures:
        alone = len(measures) == 1 or measure == "deaths"
        values[measure] = value_columns(table, measure, keys, hints, by_position=by_position, alone=alone)
        if not values[measure]:
            raise DataError(_lacking(table, measure, separate=len(measures) == 1))
    if len(measures) > 1 and values["deaths"] == values["exposure"] and "measure" not in keys:
        raise DataError(f"{table.name}: deaths and exposure are read from one column. Name two.")
    found, described = records_of(table, keys, values)
    _note_used(table, values, keys)
    _note_unused(table, values, found[measures[0]].used, described)
    return {measure: _cleaned(records) for measure, records in found.items()}, described


def _lacking(table: Table, measure: str, *, separate: bool) -> str:
    if not any(table.header):
        return f"{table.name} has no header. Add one, or give each column's position, from 0, with {naming(measure)}."
    noun = "deaths" if measure == "deaths" else "exposure or population"
    other = "" if separate or measure == "deaths" else ", or give a table of it with `population` (--population)"
    return f"{table.name} has no column of {noun} among {table.titles()}. Name it with {naming(measure)}{other}."


def _note_used(table: Table, values: dict[str, list[Value]], keys: dict[str, int]) -> None:
    parts = []
    for measure, own in values.items():
        last = f" to {table.title(own[-1].position)}" if len(own) > 1 else ""
        parts.append(f"{measure} from {table.title(own[0].position)}{last}")
    across = {role for own in values.values() for role in own[0].labels}
    for role in [role for role in KEYS if role in keys or role in across]:
        parts.append(f"{role} from {table.title(keys[role]) if role in keys else 'the headings'}")
    note(f"{table.name}: read {', '.join(parts)}.")


def _note_unused(table: Table, values: dict[str, list[Value]], used: frozenset[int], described: pd.DataFrame) -> None:
    unused = [p for p in table.body.columns if p not in used and table.header[p]]
    across = [value.position for own in values.values() for value in own if set(value.labels) - {"sex"}]
    for position in unused if across else ():
        heading = table.header[position][-1]
        near = min(across) - 1 <= position <= max(across) + 1 and role_at(table, position)[0] is None
        begun = len(across) > 2 and facets(heading) is None and re.match(r"\W*(age\W*)?\d", heading, re.IGNORECASE)
        if near and (begun or (heading.isdecimal() and "year" not in (facets(heading) or {}))):
            raise DataError(
                f"{table.name}: {table.title(position)} lies among the years or ages, but is neither. "
                "Correct its heading, or remove it."
            )
        if "unstated" in (facets(heading) or {}):
            warn(f"{table.name}: set aside {table.title(position)}, which is 'not stated'.")
    if unused := [p for p in unused if table.heading(p) not in described and role_at(table, p)[0] != "area"]:
        note(f"{table.name}: not counted: {listing(map(table.heading, unused), 8)}.")


def _cleaned(records: Records) -> Records:
    for role in [role for role in KEYS if role in records.keys]:
        records = without_asides(records, role)
    for role, clean in (("area", _areas), ("year", checked_years), ("sex", sexes_of), ("age", checked_ages)):
        if role in records.keys:
            records = clean(records)
    for fault, wrong in (("negative", records.values < 0), ("infinite", np.isinf(records.values))):
        if wrong.any():
            first = int(wrong.argmax())
            raise DataError(
                f"{records.place(wrong)}: {fault} {records.measure}, {records.values[first]:g} "
                f"({records.describe(first)}). Correct it, or leave the cell blank if it is unknown."
            )
    return records


def without_asides(records: Records, role: str) -> Records:
    """The records whose label for `role` is neither a total nor "not stated"."""
    labels = records.keys[role].labels
    kinds = {label: "not stated" if not label else aside_as(label, role) for label in labels}
    if role == "sex":  # a total of the sexes can be chosen
        kinds = {x: "not stated" if x.lower() in _OTHER_SEXES else None if sex_of(x) else k for x, k in kinds.items()}
    if not any(kinds.values()):
        return records
    if None not in kinds.values():  # nothing finer is given, so the total is the data
        totals = [label for label in labels if kinds[label] == "total"]
        if labels == [""] or (len(totals) == 1 and role == "year"):
            del records.keys[role]
            return records
        kinds |= dict.fromkeys(totals[:1])
    for kind in ("total", "not stated"):
        if chosen := [label for label in labels if kinds[label] == kind]:
            aside = records.having(role, chosen)
            size = np.nansum(records.values[aside])
            what = {"deaths": amount(size, "death"), "exposure": "the population"}.get(records.measure, "rows")
            matters = kind != "total" and size and (records.measure == "deaths" or "" in chosen)
            (warn if matters else note)(
                f"Set aside {what} whose {role} is {'a total' if kind == 'total' else kind}: "
                f"{listing(label or '(blank)' for label in chosen)} ({records.place(aside)})."
                + " pandas reads the id 'NA' as blank by default."
                * (role == "area" and "" in chosen and "`" in records.table.name)
            )
            if aside.all():
                raise DataError(f"{records.table.name} has no row with a stated {role}. Check that column.")
            records = records.take(~aside)
    if role == "age" and aside_as(records.keys[role].labels[0], role):
        return records.relabelled(role, ["0+"])
    return records


def _areas(records: Records) -> Records:
    labels = records.keys["area"].labels
    if len({label.casefold() for label in labels}) == len(labels):
        return records
    counts = np.bincount(records.keys["area"].codes)
    usual = {labels[code].casefold(): labels[code] for code in np.argsort(counts, kind="stable")}
    odd = [label for label in labels if usual[label.casefold()] != label]
    note(f"{records.table.name}: areas that differ only in letter case are one area: {listing(odd)}.")
    return records.relabelled("area", [usual[label.casefold()] for label in labels])


def sexes_of(records: Records) -> Records:
    """The records with each sex in its standard spelling."""
    labels = records.keys["sex"].labels
    sexes = [sex_of(label, labels) for label in labels]
    if None in sexes:
        raise records.refusal("sex", labels[sexes.index(None)], "is not a known spelling. Use 'female' and 'male'.")
    if coded := [
        f"{x!r} is {sex}" for x, sex in zip(labels, sexes, strict=True) if x[0] in "12" or (x in "Mm" and sex != "male")
    ]:
        note(f"{records.table.name}: sex {' and '.join(coded)}.")
    return records.relabelled("sex", sexes)


def checked_ages(records: Records) -> Records:
    """The records, once every age label is known to be an age or a group within the limits."""
    for label in records.keys["age"].labels:
        span = span_of(label)
        if span is not None and undated(label) == span:
            warn(
                f"{records.table.name}: age {label!r} is a group that a spreadsheet turned into a date. It "
                f"was read as {span.lower}-{span.upper - 1}."
            )
        elif (span is None or span.lower > limits.MAX_AGE) and looks_like_date(label):
            raise records.refusal(
                "age", label, "is a date: a spreadsheet may have changed a group such as 5-9. Type it again as text."
            )
        elif span is None:
            raise records.refusal("age", label, "is not an age in years. Use labels such as 0, 1-4 and 85+.")
        elif span.lower > limits.MAX_AGE and span.form != "rest":
            raise records.refusal(
                "age", label, f"is past the limit of {limits.MAX_AGE}. Correct it, or write 'unknown'."
            )
    if len(records.keys["age"].labels) > 2 * limits.MAX_AGE_GROUPS:
        raise DataError(
            f"{records.table.name} is past the limit of {limits.MAX_AGE_GROUPS} age groups. Use wider groups."
        )
    return records

"""Cleaning the records of deaths and population: labels checked, and totals removed."""

from collections.abc import Sequence

import numpy as np

from spmort.data import limits
from spmort.data.sexes import sex_of
from spmort.errors import DataError, amount, listing, note, warn
from spmort.reading.hints import Hints, decoding
from spmort.reading.joining.periods import checked_years, in_picked_years
from spmort.reading.joining.stocks import averaged, moments_of
from spmort.reading.joining.widths import with_widths
from spmort.reading.labels.ages import looks_like_date, span_of, undated
from spmort.reading.labels.cells import aside_as, names_the_whole
from spmort.reading.layouts.records import Records
from spmort.reading.sums.ages import in_plain_groups, with_open_last
from spmort.reading.sums.months import in_years
from spmort.reading.sums.totals import without_totals
from spmort.reading.table import KEYS

_OTHER_SEXES = ("u", "x", "9", "other", "others", "diverse", "divers", "indeterminate")


def cleaned(deaths: Records, exposure: Records, located: Sequence[str], hints: Hints) -> tuple[Records, Records]:
    """The records of deaths and of exposure, with valid labels and with each death and each person counted once.

    `located` are the areas that the table of areas has.
    """
    pair = [_areas(records) if "area" in records.keys else records for records in (deaths, exposure)]
    deaths, exposure = without_totals(in_plain_groups(pair[0]), in_plain_groups(pair[1]), located, hints)
    return with_widths(with_open_last(_stated(deaths, hints)), with_open_last(_stated(exposure, hints)), hints)


def by_year(deaths: Records, exposure: Records, years: Sequence[str], hints: Hints) -> tuple[Records, Records]:
    """The deaths and person-years of calendar years: those that the user picked, if `years` has any."""
    moments = moments_of(exposure, deaths)
    deaths = checked_years(in_years(deaths, hints))
    exposure = averaged(exposure, moments, deaths) if moments else checked_years(in_years(exposure, hints))
    return in_picked_years(deaths, exposure, years) if years else (deaths, exposure)


def _stated(records: Records, hints: Hints) -> Records:
    """The records without totals and "not stated" in any key, and with their ages checked."""
    factors = [factor for factor in hints.factors().values() if factor not in ("sex", hints.causes)]
    for role in records.roles(*KEYS, *factors):
        records = without_asides(records, role)
    return checked_ages(records) if "age" in records.keys else records


def without_asides(records: Records, role: str) -> Records:
    """The records whose label for `role` is neither a total nor "not stated"."""
    labels, kinds = records.labels(role), records.asides(role)
    if role == "sex":  # a total of the sexes can be chosen
        kinds = {x: "not stated" if x.lower() in _OTHER_SEXES else None if sex_of(x) else k for x, k in kinds.items()}
    if not any(kinds.values()):
        return records
    if None not in kinds.values():  # nothing finer is given, so the total is the data
        totals = [label for label in labels if kinds[label] == "total"]
        if labels == [""] or (len(totals) == 1 and role == "year"):
            return records.dropped(role)
        kinds |= dict.fromkeys(totals[:1])
    for kind in ("total", "not stated"):
        if chosen := [label for label in labels if kinds[label] == kind]:
            aside = records.having(role, chosen)
            if role in KEYS:
                lists = {
                    x: "unknown" if kind != "total" else "total" if names_the_whole(x, "") else "subtotals"
                    for x in chosen
                }
                for label in filter(None, chosen):
                    records.settle(role, lists[label], [label], evident=True)
            size = np.nansum(records.values[aside])
            what = {"deaths": amount(size, "death"), "exposure": "the population"}.get(records.measure, "rows")
            matters = kind != "total" and size and (records.measure == "deaths" or "" in chosen)
            (warn if matters else note)(
                f"Set aside {what} whose {role} is {'a total' if kind == 'total' else kind}: "
                f"{listing(label or '(blank)' for label in chosen)} ({records.place(aside)})."
                + " pandas reads the id 'NA' as blank by default."
                * (role == "area" and "" in chosen and not records.sections[0].file_name)
            )
            if aside.all():
                raise DataError(f"{records.name} has no row with a stated {role}. Check that column.")
            records = records.take(~aside)
    if role == "age" and aside_as(records.keys[role].labels[0], role):
        return records.relabelled(role, ["0+"])
    return records


def _areas(records: Records) -> Records:
    """The records with one spelling of each area: in any letter case and, between tables, with or without zeros."""
    labels, several = records.labels("area"), len(records.origin.tables) > 1
    forms = [label.lstrip("0") if several and label.isdecimal() else label.casefold() for label in labels]
    if len(set(forms)) == len(labels):
        return records
    counts = np.bincount(records.keys["area"].codes)
    usual = {forms[code]: labels[code] for code in np.lexsort((counts, np.char.str_len(labels)))}
    odd = [label for label, form in zip(labels, forms, strict=True) if usual[form] != label]
    note(f"{records.name}: areas that differ only in letter case or leading zeros are one area: {listing(odd)}.")
    return records.relabelled("area", [usual[form] for form in forms])


def checked_ages(records: Records) -> Records:
    """The records, once every age label is known to be an age or a group within the limits."""
    causes = {}
    for label in records.keys["age"].labels:
        span = span_of(label)
        if span is not None and undated(label) == span:
            warn(
                f"{records.name}: age {label!r} is a group that a spreadsheet turned into a date. It "
                f"was read as {span.lower}-{span.upper - 1}."
            )
        elif (span is None or span.lower > limits.MAX_AGE) and looks_like_date(label):
            causes[label] = "is a date: a spreadsheet may have changed a group such as 5-9. Type it again as text."
        elif span is None:
            remedy = f"Use labels such as 0, 1-4 and 85+, or give {decoding('age', label)}."
            causes[label] = f"is not an age in years. {remedy}"
        elif span.lower > limits.MAX_AGE and span.form != "rest":
            remedy = f"Correct it, or if it is a code give {decoding('age', label)}."
            causes[label] = f"is past the limit of {limits.MAX_AGE}. {remedy}"
    records = records.refusing("age", causes)
    if len(records.keys["age"].labels) > 2 * limits.MAX_AGE_GROUPS:
        raise DataError(f"{records.name} is past the limit of {limits.MAX_AGE_GROUPS} age groups. Use wider groups.")
    return records

"""Reading a published life table, for use as a standard schedule of mortality."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spmort.data.sexes import chosen_sex
from spmort.errors import DataError, listing, noting
from spmort.reading.hints import Hints
from spmort.reading.joining.cleaning import checked_ages, without_asides
from spmort.reading.joining.groups import check_overlaps
from spmort.reading.joining.sexes import sexes_of
from spmort.reading.labels.ages import spans_of
from spmort.reading.labels.times import years_of
from spmort.reading.layouts.columns import Columns
from spmort.reading.layouts.melting import melted
from spmort.reading.layouts.records import Records
from spmort.reading.propose.keys import key_columns
from spmort.reading.propose.proposer import lone_table
from spmort.reading.propose.rows import propose_fills
from spmort.reading.propose.sexes import codes_in
from spmort.reading.propose.values import value_columns


@noting()
def read_standard(source: Any, *, sex: str | None = None, period: str | int | None = None) -> pd.DataFrame:
    """Read one schedule from a life table, for use as a standard.

    Parameters
    ----------
    source : path or DataFrame
        Any table that `spmort.read` takes, with ages and death rates ``mx``.
    sex : {"female", "male", "total"}, optional
        Needed if the table holds several.
    period : str or int, optional
        A year or a period such as "2017-2019", in a column or as the name of a sheet. Needed if the table
        holds several.

    Returns
    -------
    DataFrame
        ``age``, the lower bound of each group, and ``mx``; also ``lx`` and ``ex`` if the table has them whole.

    Examples
    --------
    >>> read_standard(pd.DataFrame({"Age": ["0-64", "65+"], "mx": [0.002, 0.05]}))
       age     mx
    0    0  0.002
    1   65  0.050
    """
    sex = chosen_sex(sex)
    hints = Hints(sheets={} if period is None else {"standard": [str(period)]})
    table = lone_table(source, "standard", hints)
    keys = key_columns(table, hints, by_position=True)
    if "age" not in keys and (actuarial := table.columns_for("x")):
        keys["age"] = actuarial[0]
    if any(parts[-1:] in (("mx",), ("nmx",), ("lx",)) for parts in table.header):
        # Where the letter case is kept, Lx is years lived and Ex is exposure.
        table = replace(table, header=[() if parts[-1:] in (("Lx",), ("Ex",)) else parts for parts in table.header])
    values = {m: value_columns(table, m, keys, hints, apart=False) for m in ("mx", "lx", "ex")}
    if "age" not in keys or not values["mx"]:
        raise DataError(f"{table.name} needs columns age and mx, but has {table.titles()}. Add or rename them.")
    values = {measure: columns for measure, columns in values.items() if columns}
    propose_fills(columns := Columns(table, keys, values, {}, {key: key for key in (*keys, *values["mx"][0].labels)}))
    found = melted(columns).records
    chosen = {measure: _chosen(records, sex, period) for measure, records in found.items()}
    # Only the rates are needed, so another column with gaps is left out rather than refused.
    whole = {m: records for m, records in chosen.items() if m == "mx" or np.isfinite(records.values).all()}
    frame = pd.DataFrame({measure: _schedule(records) for measure, records in whole.items()})
    if frame["mx"].median() > 1:
        raise DataError(f"Most rates in {table.name} are above 1. Give deaths a person-year, not a thousand.")
    ages = frame.index.to_numpy()
    return frame.set_axis(ages.astype(int) if (ages % 1 == 0).all() else ages).reset_index(names="age")


def _one(records: Records, role: str, chosen: list[str], option: str, wanted: object) -> Records:
    """The records with the one label of `role` that `option` asks for or, if it was not given, the only one."""
    labels = records.keys[role].labels
    if len(chosen if wanted else labels) != 1:
        fault = f"has no {option} {wanted!r}" if wanted else f"holds more than one {option}"
        raise DataError(f"{records.name} {fault}. Choose `{option}` among {listing(sorted(labels), 8)}.")
    return records.take(records.having(role, chosen if wanted else labels))


def _chosen(records: Records, sex: str | None, period: str | int | None) -> Records:
    """The records of one sex and period, without totals."""
    for role in records.roles("age", "sex"):
        records = without_asides(records, role)
    if "sex" in records.keys:
        records = sexes_of(records, codes_in(records))
        records = _one(records, "sex", [x for x in records.keys["sex"].labels if x == sex], "sex", sex)
    if "year" in records.keys:
        span = years_of(str(period)) or period
        chosen = [label for label in records.keys["year"].labels if (years_of(label) or label) == span]
        records = _one(records, "year", chosen, "period", period)
    if "age" not in records.keys:
        raise DataError(f"{records.name} has no ages. Fill in that column.")
    return checked_ages(records)


def _schedule(records: Records) -> pd.Series:
    """The values by the lower bound of their age group."""
    spans = spans_of(records.keys["age"].labels)
    lower = np.array([span.lower for span in spans], dtype=float)[records.keys["age"].codes]
    valid = np.isfinite(records.values) & (records.values >= 0)
    for fault, wrong in (
        ("has the age of an earlier row. Keep one schedule", pd.Series(lower).duplicated().to_numpy()),
        (f"needs a {records.measure} of zero or more. Correct it", ~valid),
    ):
        if wrong.any():
            raise DataError(f"{records.place(wrong)}: {records.describe(int(wrong.argmax()))} {fault}.")
    check_overlaps(records, spans)
    return pd.Series(records.values, index=lower).sort_index()

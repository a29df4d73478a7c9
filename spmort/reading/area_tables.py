"""Reading tables that have one row for each area, such as covariates or observed and expected deaths."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spmort.data.headers import ranked_role
from spmort.errors import DataError, listing, noting, warn
from spmort.reading.hints import Hints
from spmort.reading.labels.cells import aside_as, coded, text_of
from spmort.reading.labels.numbers import measured, typed
from spmort.reading.layouts.rows import id_position, without_remarks
from spmort.reading.propose.proposer import lone_table
from spmort.reading.table import KEYS, Table


def _without_asides(table: Table) -> Table:
    """The table without the rows whose id, or else whose first cell, is a total or is "not stated"."""
    ids = coded(table.body[id_position(table)]).cells()
    for row in [row for row, label in enumerate(ids) if not label]:
        ids[row] = next(filter(None, map(text_of, table.body.iloc[row])), "")
    # A label that several rows share is a class of areas.
    aside = np.array([aside_as(label, "area") is not None for label in ids]) & ~pd.Index(ids).duplicated(keep=False)
    if not aside.any() or aside.all():
        return table
    rows = np.flatnonzero(aside)
    warn(f"Set aside {listing(ids[r] for r in rows)} ({table.place(rows)}): a total or unknown is not an area.")
    return replace(table, body=table.body[~aside])


@noting()
def read_table(source: Any, hints: Hints | None = None) -> pd.DataFrame:
    """Any ordinary table with one row an area: numbers as numbers, and the rest, with area codes, as text.

    Takes the files that `spmort.read` takes, and sets aside rows of totals and of "not stated" with a
    warning. A DataFrame is returned as it is.
    """
    if isinstance(source, pd.DataFrame):
        return source
    table = without_remarks(lone_table(source, "counts", hints or Hints()))
    if not any(table.header):
        raise DataError(f"{table.name} has no header. Add a first row that names the columns.")
    table = _without_asides(table)
    columns = {}
    for position in table.body.columns:
        name = table.heading(position)
        if name in columns:
            raise DataError(f"{table.name} has two columns called {name!r}. Rename one.")
        if ranked_role(name) in (("area", 0), ("area", 1)):
            column = pd.Series([text or np.nan for text in coded(table.body[position]).cells()])
        else:
            column = typed(table, position).reset_index(drop=True)
        if name or column.notna().any():
            columns[name or f"column {position}"] = column
    return pd.DataFrame(columns)


@noting()
def read_figures(source: Any) -> pd.DataFrame:
    """A plain table whose columns ``mean`` and ``sd`` are numbers. The others are labels, under their usual names."""
    table, columns = lone_table(source, "counts", Hints()).without_empty_rows(), dict[str, Any]()
    for position in table.body.columns:
        name = table.heading(position)
        if name.lower() in ("mean", "sd"):
            columns[name.lower()] = measured(table, position)
        else:
            role = ranked_role(name)[0]
            columns[role if role in KEYS and role not in columns else name] = coded(table.body[position]).cells()
    return pd.DataFrame(columns)

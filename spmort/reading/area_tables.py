"""Reading tables that have one row for each area, such as covariates or observed and expected deaths."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spmort.data.headers import ranked_role
from spmort.errors import DataError, listing, noting, warn
from spmort.reading.formats.files import load
from spmort.reading.hints import KEYS, Hints
from spmort.reading.labels.cells import aside_as, coded, text_of
from spmort.reading.labels.numbers import NUMBER, TEXT, kinds_of, measured, typed
from spmort.reading.table import Table


def without_remarks(table: Table) -> Table:
    """A table of records without its empty rows, its row of units and its footnotes."""
    filled = np.column_stack([~coded(c).blank() if c.dtype.kind == "O" else c.notna() for _, c in table.body.items()])
    kinds = np.column_stack([kinds_of(table, position) for position in table.body.columns])
    numeric = (kinds == NUMBER).sum(axis=0) > (kinds == TEXT).sum(axis=0)
    cells, worded = filled.sum(axis=1), (kinds[:, numeric] == TEXT).any(axis=1)
    keep = cells > 0
    records = np.flatnonzero((kinds[:, numeric] == NUMBER).any(axis=1) & (cells > 1))
    if records.size:
        first, after = records[0], records[-1] + 1
        ids = np.array(coded(table.body[_id_position(table)]).cells())
        lengths = np.char.str_len(ids)
        # A row that has an id like the others and every cell is a record, however wrong its values are.
        begun = (lengths > 0) & (lengths <= lengths[records].max()) & ~np.char.endswith(ids, ":")
        keep[:first] &= (~worded & (lengths > 0))[:first]
        keep[after:] &= ((cells > 1) & (~worded | (begun & (cells >= cells[records].max()))))[after:]
    return replace(table, body=table.body[keep])


def _id_position(table: Table) -> int:
    """The column that most likely names the rows: that of the areas, or else the first that has a heading."""
    roles = {position: ranked_role(table.heading(position)) for position in table.body.columns}
    return min(roles, key=lambda p: (0, roles[p][1]) if roles[p][0] == "area" else (1, not table.header[p]))


def _without_asides(table: Table) -> Table:
    """The table without the rows whose id, or else whose first cell, is a total or is "not stated"."""
    ids = coded(table.body[_id_position(table)]).cells()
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
    table = without_remarks(load(source, "counts", hints or Hints()))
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
    table, columns = load(source, "counts", Hints()), dict[str, Any]()
    for position in table.body.columns:
        name = table.heading(position)
        if name.lower() in ("mean", "sd"):
            columns[name.lower()] = measured(table, position)
        else:
            role = ranked_role(name)[0]
            columns[role if role in KEYS and role not in columns else name] = coded(table.body[position]).cells()
    return pd.DataFrame(columns)

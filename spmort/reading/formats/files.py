"""From a file or a DataFrame to a table. A file's kind is told from its content, not its name."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spmort.data import limits
from spmort.data.axes import is_labelled
from spmort.data.boundaries import split_geometry
from spmort.data.headers import ranked_role
from spmort.errors import DataError, listing, noting, warn
from spmort.extras import require
from spmort.reading.formats.delimited import read_text
from spmort.reading.formats.workbooks import read_workbook
from spmort.reading.labels.cells import aside_as, coded, text_of
from spmort.reading.labels.numbers import NUMBER, TEXT, kinds_of, typed
from spmort.reading.table import Hints, Table

_PACKED: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


def is_path(source: Any) -> bool:
    """Whether `source` names a file."""
    return isinstance(source, str | os.PathLike)


def load(source: Any, role: str, hints: Hints) -> Table:
    """The table in `source`, which is the argument called `role`."""
    if is_path(source) or hasattr(source, "read"):
        table = _from_file(source, role, hints)
    else:
        table = from_frame(_as_frame(source, role), f"`{role}`", hints)
    if table.body.empty:
        raise DataError(f"{table.name} has no rows of data. Check that it was exported whole.")
    return _unpacked(table)


def _from_file(source: Any, role: str, hints: Hints) -> Table:
    name = os.fsdecode(source) if is_path(source) else f"`{role}`"
    try:
        if is_path(source):
            limits.check_bytes(Path(name).expanduser().stat().st_size, name)
        content = Path(name).expanduser().read_bytes() if is_path(source) else source.read()
    except DataError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot read {name}: {reason}. Give the path of a file on this computer.") from error
    name = Path(name).name
    content = _decompressed(content.encode() if isinstance(content, str) else content, name)
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, name, role, hints)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{name} is an xls workbook, or has a password. Save it as plain xlsx or CSV.")
    if content.startswith(b"PAR1"):
        arrow = require("pyarrow", extra="parquet", purpose="Reading Parquet")
        try:
            frame = pd.read_parquet(io.BytesIO(content))
        except (arrow.ArrowException, OSError) as error:
            raise DataError(f"Cannot read {name} as Parquet: {error}. Export it again.") from error
        return from_frame(frame, name, hints)
    return read_text(content, name, hints)


def _decompressed(content: bytes, name: str) -> bytes:
    """The content of a compressed file, or of an archive that holds one file; anything else as it is."""
    try:
        if content.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(content))
            members = [m for m in archive.namelist() if not m.endswith("/") and not m.startswith("__MACOSX")]
            limits.check_bytes(sum(member.file_size for member in archive.infolist()), name)
            if "[Content_Types].xml" in members:
                return content
            if len(members) != 1:
                raise DataError(f"{name} holds {listing(members)}. Give one table, as CSV, xlsx or Parquet.")
            return archive.read(members[0])
        for start, opener in _PACKED.items():
            if content.startswith(start):
                unpacked = io.BytesIO()
                with opener(io.BytesIO(content)) as stream:
                    while block := stream.read(1 << 24):
                        unpacked.write(block)
                        limits.check_bytes(unpacked.tell(), name)
                return unpacked.getvalue()
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise DataError(f"{name} is damaged or cut short ({error}). Copy or export it again.") from error
    return content


def _as_frame(source: Any, role: str) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return split_geometry(source)[0]
    if isinstance(source, pd.Series):
        return source.to_frame(source.name or "value")
    if is_labelled(source):
        named = {} if hasattr(source, "data_vars") else {"name": source.name or "value"}
        return source.to_dataframe(**named)
    if hasattr(source, "to_pandas"):
        return source.to_pandas()
    if isinstance(source, Mapping):
        try:
            return pd.DataFrame(source)
        except ValueError as error:
            raise DataError(f"`{role}` is not a table: {error}. Give columns of one length.") from error
    raise DataError(
        f"`{role}` must be a path or a DataFrame, not {type(source).__name__}. For arrays, use "
        "spmort.MortalityData(deaths, exposure, ages=..., years=...)."
    )


def from_frame(frame: pd.DataFrame, name: str, hints: Hints) -> Table:
    """A DataFrame as a table. Its index becomes the last columns, unless it only numbers the rows."""
    columns = [frame.iloc[:, position].array for position in range(frame.shape[1])]
    names = list(frame.columns)
    numbered = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    if (
        numbered
        and not isinstance(frame.index, pd.RangeIndex)
        and all(isinstance(n, int | np.integer) and n > 1000 for n in names)
    ):
        numbered = False  # a matrix with years across has its only labels in the index
    for level, label in enumerate([] if numbered else frame.index.names):
        if label is None or label not in names:
            columns.append(frame.index.get_level_values(level).array)
            names.append(label)
    if list(frame.columns) == list(range(frame.shape[1])) and frame.columns.name is None and numbered:
        names = [None] * len(names)
    texts = [map(text_of, label if isinstance(label, tuple) else [label]) for label in names]
    header = [tuple(t for t in parts if t and not t.startswith("Unnamed: ")) for parts in texts]
    body = pd.DataFrame(dict(enumerate(columns)), copy=False)
    return Table(name, header, body.set_axis(frame.index) if numbered and columns else body, decimal=hints.decimal)


def _unpacked(table: Table) -> Table:
    r"""The table with Eurostat's first column, ``sex,age,geo\time``, split into its parts."""
    packed = re.fullmatch(r"(\w+(?:,\w+)+)\\\w+", table.heading(0))
    if packed is None:
        return table
    names, column = packed[1].split(","), coded(table.body[0])
    parts = [[*label.split(","), *[""] * len(names)] for label in column.labels]
    split = [column.renamed([own[level] for own in parts]) for level in range(len(names))]
    columns = [pd.Categorical.from_codes(part.codes, part.labels) for part in split]
    columns += [table.body[position].array for position in table.body.columns[1:]]
    body = pd.DataFrame(dict(enumerate(columns)), index=table.body.index)
    return replace(table, header=[*((name,) for name in names), *table.header[1:]], body=body)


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

"""From a file or a DataFrame to a table. A file's kind is told from its content, not its name."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spmort.data import limits
from spmort.data.axes import is_labelled
from spmort.data.places.boundaries import split_geometry
from spmort.errors import DataError, listing
from spmort.extras import require
from spmort.reading.description.document import is_path
from spmort.reading.description.sections import Section
from spmort.reading.formats import pc_axis, statistical
from spmort.reading.formats.delimited import Text
from spmort.reading.formats.grids import skipping
from spmort.reading.formats.workbooks import Workbook, chosen, is_workbook
from spmort.reading.hints import Hints
from spmort.reading.labels.cells import coded, text_of
from spmort.reading.labels.headings import packed_names
from spmort.reading.table import Table

_PACKED: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


@dataclass(frozen=True)
class Frames:
    """A source whose columns have names of their own. Only an rda file has several `sheets`."""

    name: str
    sheets: dict[str, pd.DataFrame]
    caption: tuple[str, ...] = ()
    decimal: str = ""

    def table(self, section: Section, _: Hints) -> Table:
        for key in (key for key in ("headings", "cells", "delimiter") if getattr(section, key)):
            raise section.error(key, f"{self.name} is no sheet or text, and so has no {key}. Delete that line.")
        frame = self.sheets[chosen(self.name, list(self.sheets), section) if any(self.sheets) else ""]
        table = from_frame(frame, self.name, section)
        return skipping(replace(table, caption=self.caption, decimal=self.decimal or section.decimal))


Source = Text | Workbook | Frames


def table_in(source: Source, section: Section, hints: Hints) -> Table:
    """The table that a section names."""
    if (table := source.table(section, hints)).body.empty:
        raise DataError(f"{table.name} has no rows of data. Check that it was exported whole.")
    return _unpacked(table)


def opened(section: Section) -> Source:
    """A section's file, or its table in memory."""
    source = section.file
    name = os.fsdecode(source) if is_path(source) else section.name
    if not is_path(source) and not hasattr(source, "read"):
        return Frames(name, {"": _as_frame(source, section.input)})
    try:
        if is_path(source):
            limits.check_bytes(Path(name).expanduser().stat().st_size, name)
        content = Path(name).expanduser().read_bytes() if is_path(source) else source.read()
    except DataError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise section.error(
            "file", f"Cannot read {name}: {reason}. Give the path of a file on this computer."
        ) from error
    name = Path(name).name
    content = _decompressed(content.encode() if isinstance(content, str) else content, name)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return Workbook(name, content)
    if content.startswith(b"PAR1"):
        return Frames(name, {"": _read_parquet(content, name)})
    if statistical.is_stata(content):
        frame, caption = statistical.read_stata(content, name)
        return Frames(name, {"": frame}, caption)
    if statistical.is_r(content):
        return Frames(name, statistical.read_r(content, name))
    if pc_axis.is_pc_axis(content):
        frame, caption = pc_axis.read(content, name, section.encoding)
        return Frames(name, {"": frame}, caption, ".")
    return Text(name, content)


def _read_parquet(content: bytes, name: str) -> pd.DataFrame:
    arrow = require("pyarrow", extra="parquet", purpose="Reading Parquet")
    try:
        return pd.read_parquet(io.BytesIO(content))
    except (arrow.ArrowException, OSError) as error:
        raise DataError(f"Cannot read {name} as Parquet: {error}. Export it again.") from error


def _decompressed(content: bytes, name: str) -> bytes:
    """The content of a compressed file, or of an archive that holds one file; anything else as it is."""
    try:
        if content.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(content))
            members = [m for m in archive.namelist() if not m.endswith("/") and not m.startswith("__MACOSX")]
            limits.check_bytes(sum(member.file_size for member in archive.infolist()), name)
            if is_workbook(members):
                return content
            members = [m for m in members if not m.lower().endswith("_metadata.csv")] or members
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
    """A Series, an xarray object, a dict of columns or another library's table, as a plain DataFrame."""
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


def from_frame(frame: pd.DataFrame, name: str, section: Section) -> Table:
    """A DataFrame as a table. Its index becomes the last columns, unless it only numbers the rows."""
    columns = [_flat(frame.iloc[:, position]).array for position in range(frame.shape[1])]
    names = list(frame.columns)
    numbered = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    years_across = all(isinstance(name, int | np.integer) and name > 1000 for name in names)
    if years_across and not isinstance(frame.index, pd.RangeIndex):
        numbered = False  # such a matrix has its only labels in the index
    for level, label in enumerate([] if numbered else frame.index.names):
        if label is None or label not in names:
            columns.append(frame.index.get_level_values(level).array)
            names.append(label)
    if list(frame.columns) == list(range(frame.shape[1])) and frame.columns.name is None and numbered:
        names = [None] * len(names)
    texts = [map(text_of, label if isinstance(label, tuple) else [label]) for label in names]
    header = [tuple(t for t in parts if t and not t.startswith("Unnamed: ")) for parts in texts]
    body = pd.DataFrame(dict(enumerate(columns)), copy=False)
    return Table(name, header, body.set_axis(frame.index) if numbered and columns else body, section)


def _flat(column: pd.Series) -> pd.Series:
    """A column of lists or of structures as text."""
    is_nested = column.dtype == object and not all(isinstance(cell, Hashable) for cell in column.iloc[:1000])
    return column.map(str) if is_nested else column


def _unpacked(table: Table) -> Table:
    r"""The table with Eurostat's first column, ``sex,age,geo\time``, split into its parts."""
    if not (names := packed_names(table.heading(0))):
        return table
    column = coded(table.body[0])
    parts = [[*label.split(","), *[""] * len(names)] for label in column.labels]
    split = [column.renamed([fields[level] for fields in parts]) for level in range(len(names))]
    columns = [pd.Categorical.from_codes(part.codes, part.labels) for part in split]
    columns += [table.body[position].array for position in table.body.columns[1:]]
    body = pd.DataFrame(dict(enumerate(columns)), index=table.body.index)
    return replace(table, header=[*((name,) for name in names), *table.header[1:]], body=body)

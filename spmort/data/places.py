"""Files of areas, boundaries and neighbours, matched to the areas of the counts."""

import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spmort.data.boundaries import split_geometry
from spmort.data.columns import naming, role_at
from spmort.data.files import from_frame, is_path, load, without_remarks
from spmort.data.headers import COORDINATES, role_of
from spmort.data.labels import coded, matches
from spmort.data.notes import Notes, amount
from spmort.data.numbers import plain_numbers, typed
from spmort.data.table import Hints, Table
from spmort.errors import DataError, listing
from spmort.extras import require

_TABLES = ("", ".csv", ".tsv", ".tab", ".txt", ".dat", ".gz", ".bz2", ".xz", ".xlsx", ".xlsm", ".xls")
_AXES = (*COORDINATES[0], *COORDINATES[1])


@dataclass(frozen=True)
class Places:
    """A table of areas, and the shape of each row if it came from boundaries."""

    table: Table
    shapes: Any = None


def _holds_shapes(path: Path) -> bool:
    suffix = path.suffix.lower()
    if path.is_dir() or not path.exists():
        return path.is_dir()
    if suffix == ".zip" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return not all(Path(member).suffix.lower() in _TABLES for member in archive.namelist())
    if suffix in (".parquet", ".geoparquet", ".pq"):
        parquet = require("pyarrow.parquet", extra="parquet", purpose="Reading Parquet")
        try:
            return b"geo" in (parquet.read_schema(path).metadata or {})
        except (ValueError, OSError):
            return False  # reading it as a table names the fault
    return suffix not in _TABLES


def load_places(source: Any, hints: Hints, notes: Notes) -> Places:
    """The areas in a table, a GeoDataFrame or any file that geopandas reads."""
    name = "`areas`"
    if is_path(source) and _holds_shapes(path := Path(source).expanduser()):
        geopandas, name = require("geopandas", extra="geo", purpose="Reading boundaries"), path.name
        columnar = path.suffix.lower() in (".parquet", ".geoparquet", ".pq")
        try:
            source = (geopandas.read_parquet if columnar else geopandas.read_file)(path)
        except Exception as error:  # each of GDAL's bindings has errors of its own
            raise DataError(f"Cannot read {name} as boundaries: {error} For a table, call it .csv.") from error
    if isinstance(source, pd.Series) and hasattr(source, "crs"):
        source = source.to_frame("geometry")
    if not isinstance(source, pd.DataFrame):
        return Places(without_remarks(load(source, "areas", hints, notes)))
    frame, shapes = split_geometry(source)
    if frame.index.name is None and frame.index.nlevels == 1 and not frame.index.equals(pd.RangeIndex(len(frame))):
        frame = frame.rename_axis("index")  # it may hold the ids
    return Places(from_frame(frame, name, hints), shapes)


def _cells(table: Table, position: int) -> list[str]:
    column = coded(table.body[position])
    return [column.labels[code] for code in column.codes]


def id_column(table: Table, ids: list[str], hints: Hints) -> int:
    """The column that names the most of `ids`."""
    if (named := table.named("area", hints)) is not None and (matches(ids, coded(table.body[named]).labels) >= 0).any():
        return named

    def merit(position: int) -> tuple[bool, int, bool]:
        role, column = role_at(table, position)[0], table.body[position]
        if role not in ("area", None) or (column.dtype.kind == "f" and (column % 1 > 0).any()):
            return False, 0, False
        found = int((matches(ids, coded(column).labels) >= 0).sum())
        return role == "area" and 2 * found > len(ids), found, role == "area"

    merits = {position: merit(position) for position in table.body.columns}
    best = max(merits, key=merits.__getitem__, default=None)
    if best is None or not merits[best][1]:
        raise DataError(
            f"No column of {table.name} has the areas of the counts, such as {listing(ids[:3])}, so they have no "
            f"centroids. Its columns are {table.titles()}. Use the same ids in both, or name their column in "
            f"the counts with {naming('area')}."
        )
    return best


def by_names(places: Places, names: pd.Series) -> Places:
    """The areas with a column of the counts' ids, if they have none but have the `names` of those ids."""
    table, ids = places.table, names.index.tolist()
    columns = [_cells(table, p) for p in table.body.columns if role_at(table, p)[0] == "area"]
    if names.is_unique and not any((matches(cells, ids) >= 0).any() for cells in columns):
        for cells in columns:
            if ((found := matches(cells, names.map(str).tolist())) >= 0).any():
                body = table.body.copy()
                body[len(table.header)] = [ids[at] if at >= 0 else x for x, at in zip(cells, found, strict=True)]
                return replace(places, table=replace(table, header=[*table.header, ("area",)], body=body))
    return places


def known_ids(places: Places, ids: list[str], hints: Hints) -> list[str]:
    """The id of each row of the areas."""
    return _cells(places.table, id_column(places.table, ids, hints))


def area_frame(places: Places, ids: list[str], hints: Hints, notes: Notes) -> tuple[pd.DataFrame, Any]:
    """One row, and one shape if there are any, for each of `ids`, in their order."""
    table = places.table
    key = id_column(table, ids, hints)
    cells = pd.Series(_cells(table, key))
    first = cells[cells != ""].drop_duplicates()
    found = matches(ids, first.tolist())
    if (found < 0).any():
        raise DataError(
            f"Area {listing(np.array(ids)[found < 0])} has no centroid in {table.name}. Add them to "
            f"{table.name}, or leave them out of the counts."
        )
    rows = first.index.to_numpy()[found]
    if len(first) > len(ids):
        spare = first.drop(rows)
        notes.add(f"Set aside {amount(len(spare), 'area')} of {table.name} with no counts: {listing(spare)}.")
    frame = _columns(table, key, hints)
    shapes = None if places.shapes is None else places.shapes.reset_index(drop=True)
    repeated = cells.duplicated(keep=False) & cells.isin(cells[rows])
    if repeated.any() and shapes is None:
        twice = np.flatnonzero(cells == cells[repeated].iloc[0])
        raise DataError(f"{table.place(twice)}: duplicate area {cells[twice[0]]!r}. List each area once.")
    if repeated.any() and shapes is not None:
        notes.add(f"{table.name}: joined the several shapes of area {listing(cells[repeated].unique())}.")
        whole = shapes[repeated].make_valid().to_frame("geometry").dissolve(cells[repeated].to_numpy()).geometry
        shapes = shapes.copy()
        shapes[repeated] = whole.loc[cells[repeated]].array
    # Where the counts have lost their leading zeros, the areas restore them.
    index = pd.Index([max(pair, key=len) for pair in zip(ids, cells[rows], strict=True)], name="area")
    return frame.iloc[rows].set_axis(index), None if shapes is None else shapes.iloc[rows].set_axis(index)


def _columns(table: Table, key: int, hints: Hints) -> pd.DataFrame:
    """Every named column but the ids, with the coordinates that the user named under their usual names."""
    given = {table.named(axis, hints): axis for axis in _AXES}
    columns = {}
    for position in table.body.columns:
        name = given.get(position) or table.heading(position)
        lowest = table.header[position][-1] if table.header[position] else ""
        name = lowest if position not in given and role_of(lowest) in _AXES else name
        name = "name" if name.lower() == "name" else "area_" if name == "area" else name
        if position != key and name not in ("", "index") and (position in given or name not in given.values()):
            located = role_of(name) in _AXES
            values = plain_numbers(table, position).values if located else typed(table, position).array
            columns[name] = values
    frame = pd.DataFrame(columns, index=range(len(table.body)))
    if set(COORDINATES[1]) <= set(given.values()):  # named degrees come before any planar columns
        frame = frame.drop(columns=[name for name in frame if role_of(name) in COORDINATES[0]])
    return frame


def load_pairs(source: Any, hints: Hints, notes: Notes) -> Table:
    """A table of neighbours, from a file, a DataFrame, a dict of lists or libpysal's weights."""
    links = source if isinstance(source, pd.DataFrame) else getattr(source, "neighbors", source)
    if isinstance(links, Mapping) and "neighbour" not in links:
        source = [(area, other) for area, others in links.items() for other in others]
    if isinstance(source, list):
        source = pd.DataFrame(source, columns=["area", "neighbour"])
    return load(source, "neighbours", hints, notes)


def pair_frame(table: Table, ids: list[str], others: list[str], hints: Hints, notes: Notes) -> pd.DataFrame:
    """The pairs in which both areas are among `ids`. `others` are areas that are known but have no counts."""
    position = table.named("neighbour", hints)
    headed = [p for p in table.body.columns if table.header[p]] or list(table.body.columns)
    named = [p for p in headed if p == position or (position is None and role_at(table, p)[0] == "neighbour")]
    useful = [p for p in headed if p in named or (matches(coded(table.body[p]).labels, ids) >= 0).any()]
    useful = [p for p in useful if table.heading(p).lower() not in ("weight", "weights", "w")]
    if len(useful) < 2 or (len(useful) > 2 and not named and any(role_at(table, p)[0] for p in useful[1:])):
        raise DataError(
            f"{table.name} needs two columns of areas such as {listing(ids[:3])}; it has {table.titles()}. Use "
            "the ids of the counts, in columns called area and neighbour."
        )
    own = min((p for p in useful if p not in named[:1]), key=lambda p: role_at(table, p)[0] != "area")
    pairs = [(_cells(table, own), _cells(table, p)) for p in named or useful if p != own]
    if table.heading(own) in ids:  # a file with no header, whose first pair was taken for one
        pairs += [([table.heading(own)], [table.heading(p)]) for p in useful if p != own]
    frame = pd.concat([pd.DataFrame({"area": a, "neighbour": b}) for a, b in pairs], ignore_index=True)
    frame = frame[(frame != "").all(axis=1)]
    labels = pd.unique(frame.to_numpy().ravel()).tolist()
    spelt = {label: ids[at] for label, at in zip(labels, matches(labels, ids), strict=True) if at >= 0}
    if outside := [label for label in labels if label not in spelt]:
        unknown = [x for x, at in zip(outside, matches(outside, others), strict=True) if at < 0]
        (notes.warn if unknown else notes.add)(
            f"{table.name}: set aside the pairs of {amount(len(outside), 'area')} with no counts: "
            f"{listing(unknown or outside)}."
        )
    return frame[frame.isin(spelt.keys()).all(axis=1)].map(spelt.__getitem__)

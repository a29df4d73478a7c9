"""Files of areas and boundaries, matched to the areas of the counts."""

import zipfile
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spmort.arrays import Ints
from spmort.data.headers import AXES, COORDINATES, role_of
from spmort.data.places.boundaries import split_geometry
from spmort.errors import DataError, amount, listing, note
from spmort.extras import require
from spmort.reading.description.document import is_path
from spmort.reading.description.sections import Section
from spmort.reading.execute.adviser import Adviser
from spmort.reading.formats.files import from_frame
from spmort.reading.hints import Hints, naming
from spmort.reading.labels.cells import as_ids, matches, substituted, text_of
from spmort.reading.labels.numbers import measured, typed
from spmort.reading.layouts.rows import without_remarks
from spmort.reading.table import Table

_TEXT, _COMPRESSED = ("", ".csv", ".tsv", ".tab", ".txt", ".dat"), (".gz", ".bz2", ".xz")
_WORKBOOKS, _STATISTICAL = (".xlsx", ".xlsm", ".xls", ".ods"), (".dta", ".rds", ".rda", ".rdata")
_TABLES = (*_TEXT, *_COMPRESSED, *_WORKBOOKS, *_STATISTICAL)
_PARQUET = (".parquet", ".geoparquet", ".pq")


@dataclass(frozen=True)
class Places:
    """A table of areas, and the shape of each row if it came from boundaries. `index` is that of a DataFrame."""

    table: Table
    shapes: Any = None
    index: list[str] = field(default_factory=list)


def _holds_shapes(path: Path) -> bool:
    """Whether a path is a file or a folder of boundaries, rather than a plain table."""
    suffix = path.suffix.lower()
    if path.is_dir() or not path.exists():
        return path.is_dir()
    if suffix == ".zip" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return not all(Path(member).suffix.lower() in _TABLES for member in archive.namelist())
    if suffix in _PARQUET:
        parquet = require("pyarrow.parquet", extra="parquet", purpose="Reading Parquet")
        try:
            return b"geo" in (parquet.read_schema(path).metadata or {})
        except (ValueError, OSError):
            return False  # reading it as a table names the fault
    return suffix not in _TABLES


def _read_shapes(path: Path, layer: str | None) -> Any:
    """The GeoDataFrame in a file: its only layer of shapes, or the one that the user chose."""
    geopandas, suffix = require("geopandas", extra="geo", purpose="Reading boundaries"), path.suffix.lower()
    try:
        if suffix in (*_PARQUET, ".feather", ".arrow"):
            return (geopandas.read_parquet if suffix in _PARQUET else geopandas.read_feather)(path)
        address = str(path)
        if suffix == ".zip":  # GDAL does not look in an archive's folders
            with zipfile.ZipFile(path) as archive:
                inner = {m.rpartition("/")[0] for m in archive.namelist() if m.lower().endswith(".shp")}
            if len(folders := [f for f in inner if not f.startswith("__MACOSX")]) == 1 and folders[0]:
                address = f"/vsizip/{path.resolve().as_posix()}/{folders[0]}"
        layers = geopandas.list_layers(address).dropna(subset="geometry_type")["name"].tolist()
        if layer in layers or (layer is None and len(layers) < 2):
            return geopandas.read_file(address, layer=layer or next(iter(layers), None))
    except Exception as error:  # each of GDAL's bindings has errors of its own
        raise DataError(f"Cannot read {path.name} as boundaries: {error} For a table, call it .csv.") from error
    raise DataError(
        f"{path.name} has the layers {listing(layers, 12)}. Choose one with sheet={{'areas': NAME}} "
        "(--sheet areas=NAME)."
    )


def embedded_shapes(counts: Any, hints: Hints) -> Any:
    """The ids and shapes in counts that are a GeoDataFrame, once each; None for any other counts."""
    if not isinstance(counts, pd.DataFrame) or (shapes := split_geometry(counts)[1]) is None:
        return None
    flat = counts.reset_index(drop=not any(counts.index.names))
    ids = [name for name in flat if hints.role(str(name)) == "area"]
    return flat[[*ids, shapes.name]].drop_duplicates(ids) if ids else None


def load_places(section: Section, adviser: Adviser, hints: Hints) -> Places:
    """The areas in a table, a GeoDataFrame or any file that geopandas reads."""
    source, name = section.file, section.name
    if is_path(source) and _holds_shapes(path := Path(source).expanduser()):
        source, name = _read_shapes(path, section.sheet or None), path.name
    if isinstance(source, pd.Series) and hasattr(source, "crs"):
        source = source.to_frame("geometry")
    if not isinstance(source, pd.DataFrame):
        return _with_shapes(without_remarks(adviser.table(section, hints)))
    frame, shapes = split_geometry(source)
    if frame.index.name is None and frame.index.nlevels == 1 and not frame.index.equals(pd.RangeIndex(len(frame))):
        frame = frame.rename_axis("index")  # it may hold the ids
    return Places(from_frame(frame, name, section), shapes, [text_of(label) for label in frame.index.to_flat_index()])


def _with_shapes(table: Table) -> Places:
    """A table of areas, with the boundaries in its column of well-known text if it has no centroids."""
    found = [p for p in table.body.columns if table.heading(p).lower() in ("geometry", "geom", "the_geom", "wkt")]
    if not found or table.columns_for(*AXES):
        return Places(table)
    geopandas = require("geopandas", extra="geo", purpose="Reading boundaries")
    shapes = geopandas.GeoSeries.from_wkt([text or None for text in _cells(table, found[0])], on_invalid="ignore")
    if shapes.array.isna().all():
        return Places(table)
    return Places(replace(table, header=[() if p == found[0] else h for p, h in enumerate(table.header)]), shapes)


def _cells(table: Table, position: int) -> list[str]:
    return as_ids(table.column(position)).cells()


def id_column(table: Table, ids: list[str], hints: Hints) -> int:
    """The column that names the most of `ids`."""
    named = table.named("area", hints.columns)
    if named is not None and (table.section.has("area") or (matches(ids, table.column(named).labels) >= 0).any()):
        return named

    def merit(position: int) -> tuple[bool, int, bool]:
        role, column = table.usual_role(position)[0], table.body[position]
        if role not in ("area", None) or (column.dtype.kind == "f" and (column % 1 > 0).any()):
            return False, 0, False
        found = int((matches(ids, table.column(position).labels) >= 0).sum())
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
    """The areas with a column of the counts' ids, added by matching `names` if the table has none of those ids."""
    table, ids = places.table, names.index.tolist()
    columns = [_cells(table, p) for p in table.columns_for("area")]
    if (
        names.is_unique
        and not table.section.has("area")
        and not any((matches(cells, ids) >= 0).any() for cells in columns)
    ):
        for cells in columns:
            if ((found := matches(cells, names.map(str).tolist())) >= 0).any():
                return replace(places, table=table.with_column("area", substituted(cells, found, ids)))
    return places


def known_ids(places: Places, ids: list[str], hints: Hints) -> list[str]:
    """The id of each row of the areas."""
    return _cells(places.table, id_column(places.table, ids, hints))


def rows_of(places: Places, ids: list[str], hints: Hints, wanted: str = "centroid") -> Ints:
    """The first row of each area. `wanted` says, in the error for one that has none, what its row would have given."""
    first = pd.Series(known_ids(places, ids, hints)).drop_duplicates()
    if ((found := matches(ids, first.tolist())) < 0).any():
        raise DataError(
            f"Area {listing(np.array(ids)[found < 0])} has no {wanted} in {places.table.name}. Add them to "
            f"{places.table.name}, or leave them out of the counts."
        )
    return first.index.to_numpy()[found]


def area_frame(places: Places, ids: list[str], hints: Hints, wanted: str = "centroid") -> tuple[pd.DataFrame, Any]:
    """The table's columns, and its shapes if it has any, for the areas `ids` in their order."""
    table, rows, key = places.table, rows_of(places, ids, hints, wanted), id_column(places.table, ids, hints)
    table.record("area", key)
    cells = pd.Series(_cells(table, key))
    first = cells[cells != ""].drop_duplicates()
    if len(first) > len(ids):
        spare = first.drop(rows)
        note(f"Set aside {amount(len(spare), 'area')} of {table.name} with no counts: {listing(spare)}.")
    frame = _columns(table, key, hints)
    shapes = None if places.shapes is None else places.shapes.reset_index(drop=True)
    repeated = cells.duplicated(keep=False) & cells.isin(cells[rows])
    if repeated.any() and shapes is None:
        twice = np.flatnonzero(cells == cells[repeated].iloc[0])
        raise DataError(
            f"{table.place(twice)}: duplicate area {cells[twice[0]]!r}. List each area once. If these are pairs of "
            "neighbours, give them as `neighbours` (--neighbours)."
        )
    if repeated.any() and shapes is not None:
        note(f"{table.name}: joined the several shapes of area {listing(cells[repeated].unique())}.")
        whole = shapes[repeated].make_valid().to_frame("geometry").dissolve(cells[repeated].to_numpy()).geometry
        shapes = shapes.copy()
        shapes[repeated] = whole.loc[cells[repeated]].array
    # Where the counts have lost their leading zeros, the areas restore them.
    index = pd.Index([max(pair, key=len) for pair in zip(ids, cells[rows], strict=True)], name="area")
    return frame.iloc[rows].set_axis(index), None if shapes is None else shapes.iloc[rows].set_axis(index)


def _columns(table: Table, key: int, hints: Hints) -> pd.DataFrame:
    """Every named column but the ids, with the coordinates that the user named under their usual names."""
    given = {table.named(axis, hints.columns): axis for axis in AXES}
    for at, axis in given.items():
        table.record(axis, at)
    columns = {}
    for position in table.body.columns:
        name = given.get(position) or table.heading(position)
        lowest = table.header[position][-1] if table.header[position] else ""
        name = lowest if position not in given and role_of(lowest) in AXES else name
        name = "name" if name.lower() == "name" else "area_" if name == "area" else name
        if position != key and name not in ("", "index") and (position in given or name not in given.values()):
            if (role := role_of(name)) in AXES:
                columns[name] = measured(table, position, degrees=role in COORDINATES[1])
            else:
                columns[name] = typed(table, position).to_numpy()
    frame = pd.DataFrame(columns, index=range(len(table.body)))
    if set(COORDINATES[1]) <= set(given.values()):  # named degrees come before any planar columns
        frame = frame.drop(columns=[name for name in frame if role_of(name) in COORDINATES[0]])
    return frame

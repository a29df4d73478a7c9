"""Centroids and queen neighbours from boundaries."""

from typing import Any

import numpy as np
import pandas as pd

from spmort.data.geography import centre_of, coordinates, plane_about, projected
from spmort.data.headers import COORDINATES
from spmort.errors import DataError, listing, note
from spmort.extras import require


def split_geometry(areas: pd.DataFrame) -> tuple[pd.DataFrame, Any]:
    """A plain table, and the geometry if `areas` is a GeoDataFrame."""
    name = areas.active_geometry_name if hasattr(type(areas), "active_geometry_name") else None
    if name is None:
        return pd.DataFrame(areas), None
    return pd.DataFrame(areas.drop(columns=name)), areas[name]


def _aligned(boundaries: Any, ids: pd.Index) -> Any:
    geopandas = require("geopandas", extra="geo", purpose="Using boundaries")
    if isinstance(boundaries, geopandas.GeoDataFrame):
        boundaries = (boundaries.set_index("area") if "area" in boundaries else boundaries).geometry
    if not isinstance(boundaries, geopandas.GeoSeries):
        raise DataError("`boundaries` must be a GeoSeries. For a file, use spmort.read(counts, areas=FILE).")
    if boundaries.index.is_unique and ids.isin(boundaries.index).all():
        boundaries = boundaries.loc[ids]
    elif not boundaries.index.equals(pd.RangeIndex(len(ids))):
        raise DataError(
            f"`boundaries` is indexed by {listing(boundaries.index, 3)}, but the areas are {listing(ids, 3)}. "
            "Give one shape for each area, indexed by its id."
        )
    shapes = geopandas.GeoSeries(boundaries.array, index=ids)
    if (lacking := (shapes.is_empty | pd.isna(shapes.array)).to_numpy()).any():
        raise DataError(
            f"No centroid for area {listing(ids[lacking])}: the boundary is empty. Add it, or leave them out."
        )
    return shapes


def located(areas: pd.DataFrame, boundaries: Any) -> tuple[pd.DataFrame, Any]:
    """The areas with x and y, and their polygons in the same plane (None if the shapes are points).

    Centroids that the table gives, which may be weighted by population, stand if they lie on the map.
    """
    shapes = _aligned(boundaries, areas.index)
    given = coordinates(areas, COORDINATES[0])
    if shapes.crs is not None and shapes.crs.is_geographic:
        degrees = given if _on_map(given, shapes) else coordinates(areas, COORDINATES[1])
        lon, lat = centre = centre_of(shapes.representative_point().get_coordinates().to_numpy())
        shapes = shapes.to_crs(plane_about(centre))
        note(f"Projected the boundaries to metres from ({lon:.3f}, {lat:.3f}).")
        given = given if degrees is None else projected(degrees, centre)
    if shapes.crs is None:
        note("The boundaries have no coordinate system, and are taken as planar.")
    if given is None or not _on_map(given, shapes):
        reason = "" if given is None else ", since the table's own coordinates lie off them"
        note(f"Centroids come from the boundaries{reason}.")
        given = shapes.centroid.get_coordinates().to_numpy()
    if not np.isfinite(given).all():
        raise DataError("The boundaries do not lie in their coordinate system. Correct it with `set_crs`.")
    points = shapes.geom_type.isin(["Point", "MultiPoint"]).all()
    return areas.assign(x=given[:, 0], y=given[:, 1]), None if points else shapes


def _on_map(points: np.ndarray | None, shapes: Any) -> bool:
    if points is None:
        return False
    bounds = shapes.bounds.to_numpy()
    margin = (bounds[:, 2:] - bounds[:, :2]).max(axis=1, keepdims=True)
    return bool(((points >= bounds[:, :2] - margin) & (points <= bounds[:, 2:] + margin)).all())


def queen_pairs(shapes: Any) -> pd.DataFrame:
    """Pairs of areas whose boundaries meet, if only at a point."""
    graph = require("libpysal.graph", extra="geo", purpose="Finding neighbours from boundaries")
    # Unlike a search for shared vertices, this also finds edges that meet between vertices or overlap.
    valid = shapes.reset_index(drop=True).make_valid()
    links = graph.Graph.build_fuzzy_contiguity(valid).adjacency.index
    first, second = (links.get_level_values(level).to_numpy(dtype=int) for level in (0, 1))
    return pd.DataFrame({"area": shapes.index[first], "neighbour": shapes.index[second]})

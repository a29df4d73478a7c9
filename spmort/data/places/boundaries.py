"""Centroids and queen neighbours from boundaries."""

from typing import Any

import numpy as np
import pandas as pd
from pyproj import Proj, Transformer

from spmort.arrays import Floats
from spmort.data.headers import COORDINATES
from spmort.data.places.geography import EARTH_RADIUS, centre_of, coordinates, plane_about, projected
from spmort.errors import DataError, amount, listing, note, warn
from spmort.extras import require

# A gap between two areas is a fault of drawing up to this share of the smaller one's width, and this many metres.
_HAIRLINE, _WIDEST_GAP = 0.001, 10.0
# National grids are true to a fraction of this.
_DISTORTION = 0.02


def split_geometry(areas: pd.DataFrame) -> tuple[pd.DataFrame, Any]:
    """A plain table, and the geometry if `areas` is a GeoDataFrame."""
    name = areas.active_geometry_name if hasattr(type(areas), "active_geometry_name") else None
    if name is None:
        return pd.DataFrame(areas), None
    return pd.DataFrame(areas.drop(columns=name)), areas[name]


def aligned(boundaries: Any, ids: pd.Index) -> Any:
    """One shape for each of `ids`, in their order, and in no coordinate system that they cannot be in."""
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
    if shapes.crs is not None and shapes.crs.is_geographic and (abs(shapes.total_bounds) > (360, 90.01) * 2).any():
        warn(
            "The boundaries are said to be in degrees, as a GeoJSON file's are unless it names another system, but "
            "cannot be. They are taken as planar: if they are in Web Mercator, say so with `set_crs`."
        )
        return shapes.set_crs(None, allow_override=True)
    return shapes


def located(areas: pd.DataFrame, shapes: Any) -> tuple[pd.DataFrame, Any]:
    """The areas with x and y, and their `aligned` polygons in the same plane (None if the shapes are points).

    Centroids that the table gives, which may be weighted by population, stand if they lie on the map.
    """
    given = coordinates(areas, COORDINATES[0])
    if shapes.crs is not None and (shapes.crs.is_geographic or _is_distorted(shapes)):
        if given is not None and _on_map(given, shapes):
            degrees: Floats | None = _in_degrees(given, shapes)
        else:
            degrees = coordinates(areas, COORDINATES[1])
        lon, lat = centre = centre_of(_in_degrees(shapes.representative_point().get_coordinates().to_numpy(), shapes))
        source = "" if shapes.crs.is_geographic else f", since {shapes.crs.name} distorts distances there"
        shapes = shapes.to_crs(plane_about(centre))
        note(f"Projected the boundaries to metres from ({lon:.3f}, {lat:.3f}){source}.")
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


def _in_degrees(points: Floats, shapes: Any) -> Floats:
    """Points in the shapes' coordinate system, as longitude and latitude."""
    if shapes.crs.is_geographic:
        return points
    return np.column_stack(Transformer.from_crs(shapes.crs, "EPSG:4326", always_xy=True).transform(*points.T.tolist()))


def _is_distorted(shapes: Any) -> bool:
    """Whether the projection's scale is far from true at most of the areas, as Web Mercator's nearly always is."""
    if not shapes.crs.is_projected or "Azimuthal Equidistant" in shapes.crs.to_wkt():
        return False
    bounds = shapes.bounds.to_numpy()[:: 1 + len(shapes) // 200]
    degrees = _in_degrees((bounds[:, :2] + bounds[:, 2:]) / 2, shapes)
    if not np.isfinite(degrees).all():
        return False
    factors = Proj(shapes.crs).get_factors(*degrees.T.tolist())
    errors = abs(np.array([factors.meridional_scale, factors.parallel_scale]) - 1).max(axis=0)
    return bool(np.median(errors) > _DISTORTION)


def _on_map(points: Floats, shapes: Any) -> bool:
    """Whether each point is within its area's bounding box, widened on every side by the box's longer side."""
    bounds = shapes.bounds.to_numpy()
    margin = (bounds[:, 2:] - bounds[:, :2]).max(axis=1, keepdims=True)
    return bool(((points >= bounds[:, :2] - margin) & (points <= bounds[:, 2:] + margin)).all())


def queen_pairs(shapes: Any) -> pd.DataFrame:
    """Pairs of areas whose boundaries meet, if only at a point, or are a hairline apart.

    Give the shapes as they were drawn: projecting moves a vertex off the straight edge that it touched.
    """
    shapely = require("shapely", extra="geo", purpose="Finding neighbours from boundaries")
    valid = np.asarray(shapes.make_valid().array)
    gaps = _HAIRLINE * np.sqrt(shapely.area(valid))
    if (crs := shapes.crs) is not None:
        metres = np.radians(EARTH_RADIUS) if crs.is_geographic else crs.axis_info[0].unit_conversion_factor
        gaps = gaps.clip(max=_WIDEST_GAP / metres)
    padded = shapely.bounds(valid) + np.outer(gaps, [-1, -1, 1, 1])
    first, second = shapely.STRtree(valid).query(shapely.box(*padded.T))
    first, second = first[first < second], second[first < second]
    shapely.prepare(valid)
    meet = shapely.intersects(valid[first], valid[second])
    near, widest = np.zeros_like(meet), np.minimum(gaps[first], gaps[second])
    near[~meet] = shapely.dwithin(valid[first[~meet]], valid[second[~meet]], widest[~meet])
    closed = f", with {amount(near.sum(), 'pair')} that only a hairline parts" if near.any() else ""
    note(f"Neighbours are the areas whose boundaries meet{closed}.")
    return pd.DataFrame({"area": shapes.index[first[meet | near]], "neighbour": shapes.index[second[meet | near]]})

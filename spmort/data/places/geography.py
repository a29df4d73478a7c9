"""The table of areas, its centroids and its pairs of neighbours."""

from typing import Any

import numpy as np
import pandas as pd
from pyproj import Proj

from spmort.arrays import Floats, Ints
from spmort.data.headers import COORDINATES, role_of
from spmort.errors import DataError, listing, note

EARTH_RADIUS = 6_371_008.8


def area_column(areas: pd.DataFrame, name: str) -> pd.Series:
    """A column of the areas that has a value for each."""
    if name not in areas:
        raise DataError(
            f"The areas have no column {name!r}. Their columns: {listing(areas, 20) or 'none'}. "
            "Add it to the table of areas."
        )
    if (missing := areas[name].isna()).any():
        raise DataError(f"Area {listing(areas.index[missing])} has no {name!r}. Fill it in.")
    return areas[name]


def area_table(areas: Any) -> pd.DataFrame:
    """A copy of `areas`, indexed by unique ids, from a table or a list of ids."""
    if isinstance(areas, pd.DataFrame):
        by_column = "area" in areas.columns and areas.index.name != "area"
        table = areas.set_index("area") if by_column else areas.copy()
    elif pd.api.types.is_list_like(areas):
        table = pd.DataFrame(index=pd.Index(list(areas)))
    else:
        raise DataError("`areas` must be a DataFrame or a list of ids. For a file, use spmort.read.")
    table.index = table.index.to_flat_index().rename("area")
    if table.index.hasnans:
        raise DataError("An area has no id. Give it one; pandas reads the id 'NA' as missing by default.")
    if not table.index.is_unique:
        repeated = table.index[table.index.duplicated()].unique()
        raise DataError(f"Duplicate areas: {listing(repeated)}. List each area once.")
    return table


def coordinates(areas: pd.DataFrame, roles: tuple[str, str]) -> Floats | None:
    """The (area, 2) values of a pair of coordinate columns, or None if the table has neither."""
    by_role = {role_of(str(name)): name for name in reversed(areas.columns)}
    found = [role if role in areas.columns else by_role.get(role) for role in roles]
    if found == [None, None]:
        return None
    if None in found:
        lacking = found.index(None)
        raise DataError(
            f"The areas have a column {found[1 - lacking]!r} but none for {roles[lacking]}. Add it, or name it."
        )
    numbers = (pd.to_numeric(areas[name], errors="coerce") for name in found)
    points = np.column_stack([column.to_numpy(dtype=float, na_value=np.nan) for column in numbers])
    if (unknown := ~np.isfinite(points).all(axis=1)).any():
        raise DataError(
            f"No centroid for area {listing(areas.index[unknown])}: {found[0]!r} and {found[1]!r} must be "
            "numbers. Fill them in, or leave those areas out."
        )
    if roles == COORDINATES[1] and (outside := (np.abs(points) > (360, 90)).any(axis=1)).any():
        raise DataError(
            f"Area {listing(areas.index[outside])}: {found[0]!r} and {found[1]!r} are not longitude and "
            "latitude in degrees. Check their order, or call them x and y if they are planar."
        )
    return points


def centre_of(degrees: Floats) -> tuple[float, float]:
    """The mean longitude and latitude on the sphere, which is right across the 180th meridian too."""
    lon, lat = np.radians(degrees).T
    x, y, z = (np.cos(lat) * np.cos(lon)).mean(), (np.cos(lat) * np.sin(lon)).mean(), np.sin(lat).mean()
    return float(np.degrees(np.arctan2(y, x))), float(np.degrees(np.arctan2(z, np.hypot(x, y))))


def plane_about(centre: tuple[float, float]) -> str:
    """Metres east and north of `centre`, by the azimuthal equidistant projection of a sphere, as PROJ names it."""
    return f"+proj=aeqd +lon_0={centre[0]} +lat_0={centre[1]} +R={EARTH_RADIUS} +units=m"


def projected(degrees: Floats, centre: tuple[float, float]) -> Floats:
    """Longitudes and latitudes in the plane about `centre`."""
    return np.column_stack(Proj(plane_about(centre))(*degrees.T.tolist()))


def with_centroids(areas: pd.DataFrame) -> pd.DataFrame:
    """The table with planar x and y, if it has coordinates of either kind."""
    points = coordinates(areas, COORDINATES[0])
    if points is None:
        degrees = coordinates(areas, COORDINATES[1])
        if degrees is None:
            return areas
        centre = centre_of(degrees)
        points = projected(degrees, centre)
        note(f"Projected longitude and latitude to metres from ({centre[0]:.3f}, {centre[1]:.3f}).")
    return areas.assign(x=points[:, 0], y=points[:, 1])


def neighbour_pairs(neighbours: Any, areas: pd.Index) -> pd.DataFrame:
    """Every pair of distinct neighbours, once in each direction, in the order of the areas."""
    if not isinstance(neighbours, pd.DataFrame) or not {"area", "neighbour"} <= set(neighbours.columns):
        raise DataError(
            "`neighbours` must be a DataFrame of pairs, with columns 'area' and 'neighbour'. "
            "For a file, use spmort.read."
        )
    ids = pd.Index(pd.concat([neighbours["area"], neighbours["neighbour"]]))
    found = areas.get_indexer(ids).astype(np.int64)
    if (found < 0).any():
        raise DataError(
            f"The neighbours name {listing(ids[found < 0].unique())}, but the areas are {listing(areas, 3)}. "
            "Use the same ids in both, or drop those pairs."
        )
    other = np.roll(found, len(neighbours))
    first, second = np.divmod(np.unique((found * len(areas) + other)[found != other]), len(areas))
    return pd.DataFrame({"area": areas[first], "neighbour": areas[second]})


def by_labels(values: pd.Series | pd.DataFrame, areas: pd.Index, years: Ints, what: str) -> pd.Series | pd.DataFrame:
    """A Series by area, or a DataFrame with areas down and years across, cut to these and in their order."""
    if repeated := [label for axis in values.axes for label in axis[axis.duplicated()]]:
        raise DataError(f"{what} has {listing(repeated)} twice. Give each area and year once.")
    values = values.rename(columns=str) if isinstance(values, pd.DataFrame) else values
    wanted = {"area": areas, "year": pd.Index(years).astype(str)}
    for (name, labels), given in zip(wanted.items(), values.axes, strict=False):
        if len(lacking := labels[~labels.isin(given.to_flat_index())]):
            raise DataError(
                f"{what} has no {name} {listing(lacking)}; its labels are {listing(given, 3)}. Give a Series by area, "
                "or a DataFrame with areas down and years across."
            )
    return values.loc[areas] if isinstance(values, pd.Series) else values.loc[areas, wanted["year"]]

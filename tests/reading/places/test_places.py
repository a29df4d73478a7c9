"""Centroids, boundaries, neighbours and the other columns of the areas."""

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
from shapely import box

from spmort import DataError, SpmortWarning, read


@pytest.fixture
def centroids():
    return pd.DataFrame({"area": ["NA", "007", "010"], "x": [3.5, 1.0, 2.0], "y": [30.0, 10.0, 20.0]})


@pytest.fixture
def squares():
    """007 and 010 meet at a corner; NA is an island."""
    shapes = [box(5e3, 0, 6e3, 1e3), box(0, 0, 1e3, 1e3), box(1e3, 1e3, 2e3, 2e3)]
    return geopandas.GeoDataFrame({"AREA": 1e6, "ZONE_REF": ["NA", "007", "010"]}, geometry=shapes, crs=3857)


def pairs(data):
    return set(data.neighbours.itertuples(index=False, name=None))


def test_areas_are_aligned_and_keep_their_columns(truth, write):
    path = write(
        "Centroids\nCode;Name;Easting;Northing;county;deprivation\nNA;East;3,5;30;02;1,5\n7;North;1;10;01;NA\n"
        "99;Spare;0;0;01;0\n10;South;2;20;01;-2\nSource: none\n",
        "areas.csv",
    )
    data = read(truth.women, path)
    truth.check(data)
    assert data.areas[["x", "y"]].to_numpy().tolist() == [[1, 10], [2, 20], [3.5, 30]]
    assert data.areas[["name", "county"]].to_numpy().tolist() == [["North", "01"], ["South", "01"], ["East", "02"]]
    np.testing.assert_array_equal(data.areas["deprivation"], [np.nan, -2, 1.5])


def test_areas_known_only_by_name(truth, centroids):
    names = {"007": "North", "010": "South", "NA": "East"}
    data = read(truth.women.assign(name=truth.women["area"].map(names)), centroids.replace(names))
    assert data.areas["x"].to_dict() == {"007": 1, "010": 2, "NA": 3.5}


def test_ids_in_the_index_and_named_coordinates(truth, centroids):
    frame = centroids.set_index("area").rename_axis(None).set_axis(["E", "N"], axis=1)
    assert read(truth.women, frame, columns={"x": "E", "y": "N"}).areas["x"].tolist() == [1, 2, 3.5]


def test_columns_of_one_long_table_describe_the_areas(truth, centroids, write):
    table = truth.women.merge(centroids.assign(region=["b", "a", "a"], rank=[3, 1, 2])).assign(noise=range(72))
    for source in (table, write(table)):
        expected = {"x": [1, 2, 3.5], "y": [10, 20, 30], "region": ["a", "a", "b"], "rank": [1, 2, 3]}
        assert read(source).areas.to_dict("list") == expected


def test_degrees_become_metres(truth):
    lon, lat = [179.5, -179.6, 179.9], [-17.0, -16.5, -18.0]
    points = read(truth.women, pd.DataFrame({"area": truth.areas, "Lon": lon, "Lat": lat})).areas[["x", "y"]]
    geodesic = pyproj.Geod(ellps="WGS84").inv(lon[0], lat[0], lon[1], lat[1])[2]
    assert np.hypot(*(points.iloc[0] - points.iloc[1])) == pytest.approx(geodesic, rel=0.005)


@pytest.mark.parametrize("kind", ["frame", "gpkg", "shp", "geojson", "parquet"])
def test_boundaries_give_centroids_and_queen_neighbours(truth, squares, tmp_path, kind):
    path = tmp_path / f"areas.{kind}"
    if kind != "frame":
        squares.to_parquet(path) if kind == "parquet" else squares.to_crs(4326 if kind == "geojson" else 3857).to_file(
            path
        )
    data = read(truth.women, squares if kind == "frame" else path)
    assert pairs(data) == {("007", "010"), ("010", "007")}
    np.testing.assert_allclose(data.areas["x"] - data.areas["x"].iloc[0], [0, 1000, 5000], rtol=0.005)
    assert data.boundaries.index.tolist() == list(truth.areas)


def test_an_area_in_several_shapes_is_joined(truth, squares):
    bridge = squares[:1].set_geometry([box(2e3, 1e3, 3e3, 2e3)], crs=3857)
    assert ("NA", "010") in pairs(read(truth.women, pd.concat([squares, bridge])))


@pytest.mark.parametrize(
    "source",
    [
        "area,neighbour\n007,010\nNA,010\n",
        "from;to;weight\n7;10;1\nNA;10;1\n",
        ",i,j\n0,007,010\n1,010,NA\n",
        "007,010\n010,NA\n",
        "NA,010\n010,007\n",
        "area,n1,n2\n010,007,NA\n007,010,\n",
        {"010": ["007", "NA"]},
    ],
)
def test_neighbours(truth, write, source):
    data = read(truth.women, neighbours=write(source) if isinstance(source, str) else source)
    assert pairs(data) == {("007", "010"), ("010", "007"), ("010", "NA"), ("NA", "010")}


def test_neighbours_without_counts(truth, centroids):
    links = pd.DataFrame({"area": ["007", "007", "NA"], "neighbour": ["010", "NA", "007"]})
    assert len(read(truth.women.query("area != 'NA'"), centroids, links).neighbours) == 2
    with pytest.warns(SpmortWarning, match="pairs of 1 area with no counts: 'NA'"):
        read(truth.women.query("area != 'NA'"), neighbours=links)
    with pytest.raises(DataError, match="two columns of areas"):
        read(truth.women, neighbours=links + "x")


def test_faults_in_the_areas(truth, centroids, write):
    for areas, message in (
        (centroids[1:], "'NA' has no centroid"),
        (centroids.replace(2.0, np.nan), "No centroid for area '010'"),
        (write(pd.concat([centroids, centroids[:1]])), "rows 2, 5: duplicate area 'NA'"),
        (centroids.assign(area=list("abc")), "No column of `areas` has the areas"),
        (centroids.drop(columns="y"), "none for y"),
        (write("not a map", "areas.gpkg"), "as boundaries"),
    ):
        with pytest.raises(DataError, match=message):
            read(truth.women, areas)

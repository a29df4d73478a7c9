"""Three areas in a row, from the files of centroids, boundaries and neighbours that people have."""

import zipfile

import geopandas
import libpysal
import numpy as np
import pyproj
import pytest
from shapely import Polygon, box

from spmort import DataError, SpmortWarning, read

COUNTS = {"area": ["1", "2", "3"], "deaths": [1, 2, 3], "pop": 100}
PAIRS = [["1", "2"], ["2", "1"], ["2", "3"], ["3", "2"]]


@pytest.fixture
def shapes():
    return geopandas.GeoDataFrame({"area": COUNTS["area"]}, geometry=[box(x, 0, x + 2, 2) for x in (0, 2, 4)], crs=3857)


def check(data):
    assert (data.areas["x"].tolist(), data.neighbours.to_numpy().tolist()) == ([1, 3, 5], PAIRS)


def test_well_known_text_feather_and_a_zipped_folder(shapes, write, tmp_path):
    check(read(COUNTS, write(shapes.to_wkt(), "areas.csv")))
    shapes.to_feather(tmp_path / "areas.feather")
    check(read(COUNTS, tmp_path / "areas.feather"))
    shapes.to_file(tmp_path / "map.shp")
    with zipfile.ZipFile(tmp_path / "areas.zip", "w") as archive:
        for part in tmp_path.glob("map.*"):
            archive.write(part, f"folder/{part.name}")
    check(read(COUNTS, tmp_path / "areas.zip"))


def test_one_of_several_layers_is_chosen(shapes, tmp_path):
    shapes.assign(area=["3", "2", "1"]).to_file(path := tmp_path / "map.gpkg", layer="old")
    shapes.to_file(path, layer="new")
    with pytest.raises(DataError, match="layers 'old', 'new'"):
        read(COUNTS, path)
    check(read(COUNTS, path, sheet={"areas": "new"}))


def test_counts_bring_their_own_shapes(shapes):
    check(read(shapes.iloc[[0, 1, 2] * 2].assign(year=[2019] * 3 + [2020] * 3, deaths=1, pop=100)))


def test_degrees_have_no_thousands_and_covariates_may(write):
    areas = write("area\tlat\tlon\tincome\n1\t59,334\t18,063\t1,210\n2\t57,708\t11,974\t987\n3\t55,605\t13,004\t850\n")
    table = read(COUNTS, areas).areas
    assert (table["lat"].tolist(), table["income"].tolist()) == ([59.334, 57.708, 55.605], [1210, 987, 850])


def test_centroids_by_position_in_a_file_with_no_header(write):
    data = read(COUNTS | {"area": list("abc")}, write("a,1,7\nb,3,8\nc,5,9\n"), columns={"x": 1, "y": 2})
    assert data.areas.to_dict("list") == {"x": [1, 3, 5], "y": [7, 8, 9]}


@pytest.mark.parametrize(
    "content",
    ["area,neighbour,weight\n1,2,1\n2,3,0.5\n1,3,0\n", "area,nb1,nb2\n1,2,\n2,1,3\n", "row,area,to\n1,2,3\n2,2,1\n"],
)
def test_only_the_pairs_are_neighbours(write, content):
    assert read(COUNTS, neighbours=write(content)).neighbours.to_numpy().tolist() == PAIRS


@pytest.mark.parametrize(
    ("content", "message"),
    [("area,1,2,3\n1,0,0,1\n2,0,0,1\n3,1,1,0\n", "is a matrix"), ("a,b,length\n1,2,3\n2,3,1\n", "needs two columns")],
)
def test_other_numbers_do_not_pass_for_neighbours(write, content, message):
    with pytest.raises(DataError, match=message):
        read(COUNTS, neighbours=write(content))


def test_neighbours_that_pair_nothing_are_flagged(write):
    with pytest.warns(SpmortWarning, match="pairs no two areas"):
        read(COUNTS, neighbours=write("area,neighbour\n1,\n2,\n"))


def mapped(polygons, crs):
    return geopandas.GeoDataFrame({"area": COUNTS["area"]}, geometry=polygons, crs=crs)


def test_a_hairline_joins_and_a_strait_parts():
    polygons = [box(0, 0, 5000, 5000), box(5000.05, 0, 9000, 5000), box(9050, 0, 14_000, 5000)]
    data = read(COUNTS, mapped(polygons, 27700))
    assert data.neighbours.to_numpy().tolist() == PAIRS[:2]
    assert "1 pair that only a hairline parts" in data.summary()


def test_neighbours_are_found_before_projecting():
    tip = Polygon([(10, 49.99), (10.01, 50), (10.02, 49.99)])  # it touches the middle of a long straight edge
    data = read(COUNTS, mapped([box(0, 50, 20, 51), tip, box(0, 55, 1, 56)], 4326))
    assert data.neighbours.to_numpy().tolist() == PAIRS[:2]


def test_web_mercator_is_not_true_distance():
    data = read(COUNTS, mapped([box(x, 60, x + 0.1, 60.1) for x in (10, 10.1, 10.2)], 4326).to_crs(3857))
    apart = pyproj.Geod(ellps="WGS84").inv(10.05, 60.05, 10.25, 60.05)[2]
    assert np.ptp(data.areas["x"]) == pytest.approx(apart, rel=0.01)
    np.testing.assert_array_equal(data.select().areas["x"], data.areas["x"])


def test_geojson_in_metres(write):
    frame = mapped([box(x, 6e6, x + 2000, 6.002e6) for x in (5e5, 5.02e5, 5.04e5)], None)
    with pytest.warns(SpmortWarning, match="said to be in degrees"):
        data = read(COUNTS, write(frame.to_json(), "areas.geojson"))
    assert (data.areas["x"].tolist(), data.neighbours.to_numpy().tolist()) == ([501e3, 503e3, 505e3], PAIRS)


@pytest.mark.parametrize("kind", ["weights", "graph"])
def test_weights_by_position_follow_the_rows_of_the_areas(shapes, kind):
    def weights(frame):
        graph = libpysal.graph.Graph.build_contiguity(frame, rook=False)
        return graph if kind == "graph" else graph.to_W()

    shuffled = shapes.iloc[[1, 2, 0]]
    for areas in (shuffled, shuffled.reset_index(drop=True), shuffled.set_index("area")):
        check(read(COUNTS, areas, weights(areas)))
    with pytest.raises(DataError, match="positions and not ids"):
        read(COUNTS, neighbours=weights(shapes))

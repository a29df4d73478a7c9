"""The general map, judged by the colours that reach the page."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from spmort import DataError
from spmort.plot.maps import draw_map

AREAS = pd.DataFrame({"x": [0.0, 1, 2], "y": [0.0, 2, 1]}, index=["a", "b", "c"])


def colours_at(ax, points):
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    image = np.asarray(canvas.buffer_rgba())[::-1] / 255
    column, row = ax.transData.transform(points).astype(int).T
    return image[row, column]


def test_dots_are_matched_by_id_and_diverge_evenly_with_missing_values_grey():
    values = pd.Series({"c": np.nan, "b": 3.0, "a": 0.0})
    ax = draw_map(AREAS, values, centre=1, ax=Figure().subplots())
    wanted = [*colormaps["RdBu_r"]([0.25, 1.0]), (0.6, 0.6, 0.6, 1)]
    np.testing.assert_allclose(colours_at(ax, AREAS.to_numpy()), wanted, atol=0.01)


def test_polygons_keep_their_holes_and_their_parts():
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    ring = shapely.Polygon(shapely.box(0, 0, 3, 3).exterior, [shapely.box(1, 1, 2, 2).exterior])
    islands = shapely.MultiPolygon([shapely.box(4, 0, 5, 1), shapely.box(4, 2, 5, 3)])
    shapes = geopandas.GeoSeries([ring, islands])
    ax = draw_map(AREAS[:2], [1, 2], boundaries=shapes, ax=Figure().subplots())
    low, high = colormaps["OrRd"]([0.0, 1.0])
    found = colours_at(ax, [(0.5, 0.5), (1.5, 1.5), (4.5, 0.5), (4.5, 2.5)])
    np.testing.assert_allclose(found, [low, (1, 1, 1, 1), high, high], atol=0.01)


def test_an_outlier_does_not_set_the_scale_and_many_areas_get_small_dots():
    areas = pd.DataFrame(np.random.default_rng(0).random((1000, 2)), columns=["x", "y"])
    dots = draw_map(areas, [*np.linspace(0, 1, 999), 1e6], ax=Figure().subplots()).collections[0]
    few = draw_map(AREAS, [1, 2, 3], ax=Figure().subplots()).collections[0]
    assert dots.norm.vmax < 1
    assert dots.colorbar.extend == "both"
    assert dots.get_sizes()[0] < few.get_sizes()[0]


@pytest.mark.parametrize("centre", [None, 2])
def test_equal_values_and_a_label_that_is_not_valid_mathtext_are_drawn(centre):
    ax = draw_map(AREAS, [2, 2, 2], centre=centre, label=r"$\nonsense{$", ax=Figure().subplots())
    middle = ax.collections[0].cmap(0.5)
    np.testing.assert_allclose(colours_at(ax, AREAS.to_numpy()), [middle] * 3, atol=0.02)


@pytest.mark.parametrize(
    ("areas", "values", "message"),
    [
        (AREAS, [1, 2], "3 areas"),
        (AREAS, list("pqr"), "not numbers"),
        (AREAS, [np.nan] * 3, "No area has a finite value"),
        (AREAS[["x"]], [1, 2, 3], "'x' and 'y'"),
        (AREAS.assign(y=[0, np.nan, 1]), [1, 2, 3], "Area 'b'"),
    ],
)
def test_bad_input_is_explained(areas, values, message):
    with pytest.raises(DataError, match=message):
        draw_map(areas, values)

"""Maps and ranked intervals draw the numbers of the fit's tables."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import spmort
from spmort import DataError, plot
from spmort.plot.style import BLUE, RED


def remade(data, **changes):
    return spmort.MortalityData(data.deaths, data.exposure, ages=data.ages, years=data.years, **changes)


def test_a_level_map_puts_each_life_expectancy_at_its_centroid(fit, ax):
    dots = plot.level_map(fit, year=2018, ax=ax).collections[0]
    assert_allclose(dots.get_array(), fit.life_expectancy(years=2018)["ex"])
    assert_allclose(dots.get_offsets(), fit.data.areas[["x", "y"]])
    assert dots.colorbar.ax.get_ylabel() == "Life expectancy at birth, 2018"


def test_raw_counts_give_direct_life_expectancy(fit, ax):
    data = fit.data.aggregate("borough")
    tables = spmort.life_table(data.deaths[:, -1], data.exposure[:, -1], data.ages)
    assert_allclose(plot.level_map(data, ax=ax).collections[0].get_array(), tables.query("age == 0")["ex"])


def test_rows_are_matched_by_label_and_areas_without_one_are_masked(fit, ax):
    table = fit.death_probability(30, 70, years=2022)
    drawn = plot.level_map(fit, table.iloc[:0:-1], ax=ax).collections[0].get_array()
    assert drawn.mask.tolist() == [True] + [False] * 29
    assert_allclose(drawn[1:], table["q"][1:])


def test_each_area_takes_its_groups_value_and_smrs_diverge_from_one(fit, ax):
    table = fit.smr(by="borough", periods=[(2016, 2019), (2020, 2022)])
    dots = plot.level_map(fit, table, year="2016-2019", ax=ax).collections[0]
    wanted = table.query("period == '2016-2019'").set_index("borough")["smr"]
    assert_allclose(dots.get_array(), fit.data.areas["borough"].map(wanted))
    assert dots.norm(1) == pytest.approx(0.5)


def test_change_is_centred_on_zero_with_gains_in_blue(fit, ax):
    dots = plot.change_map(fit, ax=ax).collections[0]
    levels = fit.life_expectancy().pivot(index="area", columns="year", values="ex")
    assert_allclose(dots.get_array(), levels[2022] - levels[2016])
    assert dots.norm.vmin == -dots.norm.vmax
    red, _, blue, _ = dots.to_rgba(dots.norm.vmax)
    assert blue > red


def test_verdicts_colour_the_polygons_and_are_counted(fit, ax):
    geopandas = pytest.importorskip("geopandas")
    areas = fit.data.areas
    squares = geopandas.GeoSeries.from_xy(areas["x"], areas["y"], index=areas.index).buffer(500, cap_style="square")
    table = fit.difference(years=2022)
    drawn = plot.significance_map(remade(fit.data, areas=areas, boundaries=squares), table, ax=ax).collections[0]
    assert_allclose([path.get_extents().extents for path in drawn.get_paths()], squares.bounds)
    above, below = table["lower"] > 0, table["upper"] < 0
    assert above.any() and below.any()
    assert_allclose((drawn.get_facecolor() == to_rgba(BLUE)).all(axis=1), above)
    assert_allclose((drawn.get_facecolor() == to_rgba(RED)).all(axis=1), below)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        f"Higher ({above.sum()})",
        f"Not significant ({30 - above.sum() - below.sum()})",
        f"Lower ({below.sum()})",
    ]


def test_far_outliers_do_not_wash_out_a_level_map(fit, ax):
    dots = plot.draw_map(fit.data.areas, [*np.linspace(70, 80, 28), 400, 700], ax=ax).collections[0]
    assert dots.norm.vmax < 100
    assert dots.colorbar.extend == "max"


def test_ranked_intervals_are_in_order_under_their_own_names(fit, ax):
    names = pd.Series([f"${i} to $\\frac" for i in range(30)], fit.data.areas.index)
    table = fit.life_expectancy(years=2022)
    plot.ranked_intervals(remade(fit.data, areas=fit.data.areas.assign(name=names)), table, label="$^$", ax=ax)
    ax.figure.draw_without_rendering()
    table, (bars, dots) = table.sort_values("ex"), ax.collections
    assert_allclose(dots.get_offsets(), np.column_stack([table["ex"], range(1, 31)]))
    assert_allclose(np.array(bars.get_segments())[:, :, 0], table[["lower", "upper"]])
    assert [text.get_text() for text in ax.get_yticklabels()] == names[table["area"]].tolist()


def test_rows_without_a_value_are_counted(fit, ax):
    table = fit.life_expectancy(years=2022)
    table.loc[:1, "ex"] = np.nan
    assert "2 without a value" in plot.ranked_intervals(fit, table, ax=ax).get_xlabel()
    assert len(ax.collections[1].get_offsets()) == 28


@pytest.mark.parametrize(
    "name",
    [
        "level_map",
        "change_map",
        "significance_map",
        "ranked_intervals",
        "schedule",
        "dissimilarity_surface",
        "spatial_basis",
        "validation_panels",
    ],
)
def test_pyplot_is_used_only_without_axes(fit, ax, name):
    before = pyplot.get_fignums()
    assert np.ravel(getattr(plot, name)(fit, ax=ax))[0] is ax
    assert pyplot.get_fignums() == before
    figure = np.ravel(getattr(plot, name)(fit))[0].figure
    assert pyplot.get_fignums() == [*before, figure.number]
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda fit, ax: plot.level_map(fit.smr(), ax=ax), "is a DataFrame"),
        (lambda fit, ax: plot.level_map(fit, year=1999, ax=ax), "no year 1999"),
        (lambda fit, ax: plot.level_map(fit, year=[2016, 2017], ax=ax), "not one year"),
        (lambda fit, ax: plot.level_map(fit, fit.smr(years=2016), year=2017, ax=ax), "Choose from 2016"),
        (lambda fit, ax: plot.level_map(fit, fit.rates(), ax=ax), "several rows"),
        (lambda fit, ax: plot.level_map(fit, fit.life_table(), ax=ax), "se, lower and upper"),
        (lambda fit, ax: plot.level_map(fit, fit.smr(by=["a", "b"] * 15), ax=ax), "neither areas"),
        (lambda fit, ax: plot.level_map(remade(fit.data, areas=fit.data.areas.index), fit.smr(), ax=ax), "places"),
        (lambda fit, ax: plot.change_map(fit, fit.smr(), ax=ax), "Use level_map"),
        (lambda fit, ax: plot.change_map(fit, year=2016, ax=ax), "two years"),
        (lambda fit, ax: plot.change_map(fit.data, ax=ax), "needs a Fit"),
        (lambda fit, ax: plot.significance_map(fit, fit.smr(), ax=ax), "no verdicts"),
        (lambda fit, ax: plot.schedule(fit, "Camden", ax=ax), "no area 'Camden'"),
        (lambda fit, ax: plot.schedule(fit, by="borough", ax=ax), "Name one of 'B01'"),
        (lambda fit, ax: plot.spatial_basis(fit.data, ax=ax), "segments="),
        (lambda fit, ax: plot.validation_panels(fit, by="borough", ax=ax), "3 groups and 1 axes"),
    ],
)
def test_mistakes_are_explained(fit, draw, message):
    with pytest.raises(DataError, match=message):
        draw(fit, Figure().subplots())


def test_red_is_worse_in_every_map(fit):
    rate = spmort.demography.measures.standardised_rate(fit.data.ages)
    ex = fit.life_expectancy(years=2022)["ex"]
    levels = [fit.life_expectancy(), fit.standardised_rate(), fit.smr(), fit.rank(years=2022, draws=100)]
    contrasts = [fit.difference(), fit.difference(measure=rate).query("year == 2022")]
    maps = [(plot.level_map, table) for table in levels]
    maps += [(draw, table) for table in contrasts for draw in (plot.change_map, plot.significance_map)]
    for draw, table in [*maps, (plot.significance_map, levels[-1])]:
        dots = draw(fit, table, ax=Figure().subplots()).collections[0]
        dots.update_scalarmappable()
        red, green, _, _ = dots.get_facecolor().T
        assert (red / (green + 0.01))[ex.argmin()] > 2 > (red / (green + 0.01))[ex.argmax()]


def test_an_area_can_be_given_by_name(fit):
    data = remade(fit.data, areas=fit.data.areas.assign(name=["Oban", "Newport", "Newport", *map(str, range(27))]))
    by_name, by_id = (plot.schedule(data, area, ax=Figure().subplots()) for area in ("oban", "A00001"))
    assert_allclose(by_name.lines[0].get_ydata(), by_id.lines[0].get_ydata())
    with pytest.raises(DataError, match=r"2 areas are named 'Newport'.*'A00002', 'A00003'"):
        plot.schedule(data, "Newport", ax=Figure().subplots())
    parts = fit.decompose(2022, draws=2).assign(name=lambda table: table["area"].map(data.areas["name"]))
    bars = plot.decomposition(parts, "Oban", ax=Figure().subplots()).patches
    assert_allclose([bar.get_height() for bar in bars], parts.query("area == 'A00001'")["contribution"])


def test_a_map_of_raw_counts_names_the_areas_whose_life_tables_are_mended(ax):
    areas = pd.DataFrame({"area": ["near", "far"], "x": [0, 1], "y": [0, 1]})
    data = spmort.MortalityData([[[2, 9]], [[3, 0]]], [[[900, 80]]] * 2, ages=[0, 85], years=[2020], areas=areas)
    with pytest.warns(spmort.SpmortWarning, match="merged with others in 'far 2020'"):
        plot.level_map(data, ax=ax)

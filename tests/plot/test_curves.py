"""Schedules, surfaces, the basis and validation panels draw the fit's numbers."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import spmort
from spmort import plot
from spmort.plot.validation import draw_panels

MIDDLES = np.array([0.5, 3, *np.arange(7.5, 88, 5)])


def limits(band):
    """The bottom and top of a filled band at each x."""
    return pd.DataFrame(band.get_paths()[0].vertices).groupby(0)[1].agg(["min", "max"]).to_numpy()


def test_an_areas_schedule_has_its_band_its_raw_rates_and_a_tick_for_each_zero(fit, ax):
    curve, raw, ticks = plot.schedule(fit, "A00004", year=2017, level=0.8, ax=ax).lines
    table = fit.rates(years=2017, level=0.8).query("area == 'A00004'")
    deaths, exposure = fit.data.deaths[3, 1], fit.data.exposure[3, 1]
    assert_allclose(curve.get_xydata(), np.column_stack([MIDDLES, table["rate"]]))
    assert_allclose(limits(ax.collections[0]), table[["lower", "upper"]])
    assert_allclose(raw.get_xydata(), np.column_stack([MIDDLES, deaths / exposure])[deaths > 0])
    assert_allclose(ticks.get_xdata(), MIDDLES[deaths == 0])
    assert ax.get_yscale() == "log"


def test_a_groups_band_agrees_with_the_delta_method(fit, ax):
    curve = plot.schedule(fit, "B02", by="borough", ax=ax).lines[0]
    assert_allclose(curve.get_ydata(), fit.life_table(by="borough", years=2022).query("borough == 'B02'")["mx"])
    # Standardised over one age group, a rate is that group's own.
    exact = fit.standardised_rate(start=60, end=65, by="borough", years=2022).set_index("borough").loc["B02"]
    lower, upper = 1e5 * limits(ax.collections[0])[13]
    assert_allclose(upper - lower, exact["upper"] - exact["lower"])


def test_raw_counts_without_deaths_are_ticks_wherever_there_is_exposure(ax):
    data = spmort.MortalityData([[0, 0, 0]], [[50, 0, 20]], ages=[60, 70, 80], years=[2020])
    (ticks,) = plot.schedule(data, ax=ax).lines
    ax.figure.draw_without_rendering()
    assert_allclose(ticks.get_xdata(), [65, 85])


def test_the_surface_is_half_the_gap_between_shares_of_deaths_and_of_exposure(fit, ax):
    mesh = plot.dissimilarity_surface(fit, ax=ax).collections[0]
    exposure = fit.data.exposure
    deaths = exposure * np.exp(fit.log_rate)
    index = abs(deaths / deaths.sum(axis=0) - exposure / exposure.sum(axis=0)).sum(axis=0) / 2
    assert_allclose(mesh.get_array(), 100 * index.T)
    assert_allclose(mesh.get_coordinates()[:, 0, 1], [*fit.data.ages, 90])
    assert_allclose(mesh.get_coordinates()[0, :, 0], np.arange(2015.5, 2023))


def test_the_basis_is_the_fits_own_and_peaks_at_its_knots(fit, ax):
    mesh = plot.spatial_basis(fit, ax=ax).collections[0]
    assert ax.get_title() == f"4 of the {fit.coefficients['deviation'].shape[0]} basis functions"
    # A cubic B-spline is 2/3 at its middle knot and 1/6 at the next.
    assert_allclose(mesh.get_array()[::80, ::80], np.outer([4, 1, 4], [4, 1, 4]) / 36)
    assert_allclose(ax.collections[-1].get_offsets(), fit.data.areas[["x", "y"]])


def test_each_panel_holds_its_groups_modelled_and_direct_values(fit):
    grid = Figure().subplots(2, 2)
    panels = plot.validation_panels(fit, by="borough", age=65, ax=grid)
    table = fit.compare_direct(by="borough", age=65)
    for ax, (name, part) in zip(panels, table.groupby("borough"), strict=True):
        assert ax.get_title() == name
        assert_allclose(ax.lines[0].get_xydata(), part[["year", "ex"]])
        assert_allclose(ax.lines[1].get_xydata(), part[["year", "direct"]])
        assert_allclose(limits(ax.collections[0]), part[["lower", "upper"]])
        assert_allclose(np.array(ax.collections[1].get_segments())[:, :, 1], part[["direct_lower", "direct_upper"]])
        assert ax.get_ylim() == panels[0].get_ylim()
    assert not grid[1, 1].get_visible()


def test_a_wild_direct_value_is_marked_at_the_edge(fit):
    table = fit.compare_direct(by="borough")
    table.loc[2, "direct"] = 300
    ax = draw_panels(fit.data, table, "", Figure().subplots(3))[0]
    assert ax.get_ylim()[1] < 100
    assert_allclose(ax.lines[-1].get_xydata(), [[2018, ax.get_ylim()[1]]])

"""An area against the others: its relative change, its rank, its own share, and its name."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import spmort
from spmort.demography import measures
from tests.results.conftest import AGES, MODEL
from tests.results.test_measures import boroughs, check, e0, pooled

STEP = 0.002


@pytest.mark.parametrize("by", [None, "borough"])
def test_relative_change_is_that_of_the_dense_delta_method(by, fit, dense):
    groups = [*(boroughs(fit) if by else [[i] for i in range(24)]), range(24)]
    members, ends = np.array([np.isin(range(24), areas) for areas in groups]), [[1, 0, 0, 0, 0], [0, 0, 0, 1, 1]]

    def sums(cells):
        return ends @ np.tensordot(members, cells, 1)

    def relative(eta):
        change = e0(fit, sums(fit.data.exposure * np.exp(eta)) / sums(fit.data.exposure)) @ [-1, 1]
        return change[:-1] - change[-1]

    table = fit.relative_change(2017, (2020, 2021), by=by)
    check(dense, table["relative_change"], table["se"], relative)
    assert_array_equal(table["verdict"] == "not significant", table["lower"] * table["upper"] < 0)


@pytest.mark.usefixtures("unchecked")
def test_an_area_that_gains_can_fall_behind():
    data = spmort.simulate(12, range(2010, 2022), AGES, people=300_000).data
    lag = np.where(np.arange(12)[:, None, None] == 3, 1 + 0.008 * np.arange(12)[:, None], 1)
    fit = spmort.PSplineAnova().fit(data.with_counts(np.round(data.deaths * lag), data.exposure))
    assert fit.change(2010, 2021)["verdict"][3] == "higher"
    assert fit.relative_change(2010, 2021)["verdict"][3] == "lower"


def test_ranks_are_those_of_the_drawn_life_expectancies(fit):
    drawn = np.array([e0(fit, rates[:, 0]) for rates in fit.draw_rates(2000, years=2021, seed=1)])
    ranks = drawn.argsort().argsort() + 1
    table = fit.rank(years=2021, draws=2000, seed=2)
    assert_allclose(table[["rank", "lower", "upper"]].T, np.quantile(ranks, [0.5, 0.025, 0.975], axis=0), atol=1.01)
    assert_allclose(table["worst_tenth"], (ranks <= 2).mean(axis=0), atol=0.04)
    assert table["worst_tenth"].sum() == pytest.approx(2)
    assert (table["worst_tenth_lower"] <= table["worst_tenth"]).all()
    assert table["worst_tenth_upper"].min() == pytest.approx(1 - 0.025 ** (1 / 2000))
    assert_array_equal(table["verdict"] == "worse half", table["upper"] <= 12)
    assert_array_equal(table["worst_tenth_verdict"] == "out", table["worst_tenth"] <= 0.05)


def test_the_worst_is_first_whichever_way_the_measure_runs(fit):
    rates = fit.standardised_rate(years=2021)["rate"]
    assert fit.rank(measure=measures.standardised_rate(AGES), years=2021)["rank"][rates.argmax()] <= 2
    assert fit.rank(years=2021)["rank"][fit.life_expectancy(years=2021)["ex"].argmin()] <= 2


@pytest.mark.usefixtures("unchecked")
def test_rank_intervals_and_probabilities_hold_for_a_known_truth():
    city = spmort.simulate(200, range(2018, 2022), AGES, people=4000, seed=3)
    true = city.life_expectancy()[:, -1].argsort().argsort() + 1
    table = spmort.PSplineAnova().fit(city.data).rank(years=2021)
    assert 0.9 < ((table["lower"] <= true) & (true <= table["upper"])).mean() < 1
    likely = table["worst_tenth"] > 0.3
    assert (true[likely] <= 20).sum() == pytest.approx(table["worst_tenth"][likely].sum(), abs=4)


def refitted(fit, model, factor):
    """The fit, at the same smoothing, once deaths are added as if the rates were `factor` times the fitted ones."""
    data = fit.data
    deaths = data.deaths + data.exposure * np.exp(fit.log_rate) * (factor - 1)
    with spmort.errors.noting(quietly=True):
        return replace(model, smoothing=fit.smoothing).fit(data.with_counts(deaths, data.exposure))


@pytest.fixture(scope="module")
def raised(fit):
    """Gives a model's fit to one more death in each cell, so that none can fall below zero."""
    data, fits = fit.data.with_counts(fit.data.deaths + 1, fit.data.exposure), {}
    return lambda model: fits.get(repr(model)) or fits.setdefault(repr(model), model.fit(data))


@pytest.mark.usefixtures("unchecked")
@pytest.mark.parametrize(
    "model",
    [
        MODEL,
        replace(MODEL, cohort=True),
        spmort.PSpline.paper(shocks=[2020], criterion="reml", space_segments=1),
        spmort.PSpline(shocks=[2020], space_segments=1, totals_as_data=True),
    ],
    ids=["anova", "tied", "paper", "totals"],
)
@pytest.mark.parametrize("kind", ["level", "group", "region", "change", "shock"])
def test_own_share_is_what_a_refit_moves_by(kind, model, raised):
    fit = raised(model)
    areas = {"group": boroughs(fit)[0], "region": slice(None)}.get(kind, [0])
    by_year = {"change": [-0.5, -0.5, 0, 0.5, 0.5], "shock": [0, 0, 0, 1, 0]}.get(kind, [1] * 5)
    factor = np.ones(fit.data.shape)
    factor[areas] = np.exp(STEP * np.array(by_year))[:, None]

    def true(eta):
        last = e0(fit, pooled(fit, eta, areas, [3]))
        return last - e0(fit, pooled(fit, eta, areas, [1])) if kind == "change" else last

    estimate, options = {
        "level": (lambda f: f.life_expectancy(years=2020)["ex"], {"years": 2020}),
        "group": (lambda f: f.life_expectancy(years=2020, by="borough")["ex"], {"years": 2020, "by": "borough"}),
        "region": (lambda f: f.life_expectancy(years=2020, by="all")["ex"], {"years": 2020, "by": "all"}),
        "change": (lambda f: f.change(2018, 2020)["change"], {"change": (2018, 2020)}),
        "shock": (lambda f: f.shock_effect()["effect"], {"shock": True}),
    }[kind]
    moved = estimate(refitted(fit, model, factor))[0] - estimate(fit)[0]
    share = moved / (true(fit.log_rate + np.log(factor)) - true(fit.log_rate))
    assert fit.own_share(**options)["own_share"][0] == pytest.approx(share, abs=0.005)


@pytest.mark.usefixtures("unchecked")
def test_a_tiny_area_is_borrowed_and_a_large_one_is_not():
    data = spmort.simulate(20, range(2018, 2022), AGES, people=20_000).data
    scale = np.where(np.arange(20) == 0, 0.002, 1)[:, None, None]
    deaths = np.random.default_rng(0).binomial(data.deaths.astype(int), scale)
    fit = spmort.PSplineAnova().fit(data.with_counts(deaths, data.exposure * scale))
    assert fit.own_share(years=2021)["borrowed"].tolist() == [True] + [False] * 19
    assert fit.own_share(years=2021, by="all")["own_share"].item() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.rank(by="all"), "nothing to rank"),
        (lambda fit: fit.own_share(change=2020), "Give .first, last."),
        (lambda fit: fit.own_share(change=(2020, 2020)), "Both ends"),
        (lambda fit: fit.own_share(change=(2018, 2020), years=2020), "its own years"),
    ],
)
def test_what_cannot_be_asked(call, message, fit):
    with pytest.raises(spmort.DataError, match=message):
        call(fit)


def test_tables_of_areas_end_with_their_names(fit):
    names = [f"Place {i}" for i in range(24)]
    data = spmort.MortalityData(
        fit.data.deaths, fit.data.exposure, ages=AGES, years=fit.data.years, areas=fit.data.areas.assign(name=names)
    )
    named = replace(MODEL, smoothing=fit.smoothing).fit(data)
    calls = [
        lambda f: f.life_expectancy(),
        lambda f: f.change(2017, 2021),
        lambda f: f.compare_direct(periods=[(2017, 2021)]),
        lambda f: f.life_table(years=2020),
        lambda f: f.own_share(),
    ]
    for call in calls:
        table = call(named)
        assert list(table) == [*call(fit), "name"]
        assert_array_equal(table["name"], table["area"].map(pd.Series(names, data.areas.index)))
    assert "name" not in named.life_expectancy(by="borough") and "name" not in named.life_expectancy(by="all")

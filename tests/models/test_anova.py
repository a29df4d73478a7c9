"""The default model finds what is one area's own, and keeps every smoothing parameter that it ever had."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spmort
from bench.evidence.calibration import FRACTIONS, deaths
from spmort.validate import calibration

AGES = [0, 1, *range(10, 90, 10)]
RELEASED = [
    *("age", "year", "open_age", "period", "period_age_slope", "dev_age", "dev_year", "area", "area_age_slope"),
    *(
        f"{term}{kind}"
        for term in ("space", "space_age", "space_year", "area_size", "area_age", "area_year")
        for kind in ("", "_rough")
    ),
]


def test_the_local_truth_adds_trends_and_a_young_hump_to_the_same_city():
    plain, local = (spmort.simulate(2000, range(2010, 2021), [0, 26, 30, 80], local=on) for on in (False, True))
    assert plain.data.areas.equals(local.data.areas)
    added = local.log_rate - plain.log_rate
    assert (added[..., 1] - added[..., 3]).std() == pytest.approx(0.35, rel=0.05)
    assert (added[:, -1, 3] - added[:, 0, 3]).std() == pytest.approx(np.sqrt(0.06**2 + 10 * 0.01**2), rel=0.05)


def test_intervals_hold_local_trends_and_young_adults_where_psplines_do_not(unchecked):
    """One city gives the coverage of change to about five points, so three are averaged."""
    shocks, esp = [2018, 2019], spmort.demography.esp2013(AGES)[:5]

    def coverage(model, seed):
        city = spmort.simulate(150, range(2010, 2022), AGES, people=12_000, shocks=shocks, local=True, seed=seed)
        fit, ex = model(shocks=shocks).fit(city.data), city.life_expectancy()
        truths = ex.ravel(), ex[:, -1] - ex[:, 0], 1e5 * (np.exp(city.log_rate[..., :5]) @ esp / esp.sum()).ravel()
        tables = fit.life_expectancy(), fit.change(2010, 2021), fit.standardised_rate(end=40)
        return np.array([((t["lower"] < v) & (v < t["upper"])).mean() for t, v in zip(tables, truths, strict=True)])

    assert_allclose(np.mean([coverage(spmort.PSplineAnova, seed) for seed in range(3)], axis=0), 0.95, atol=0.04)
    assert (coverage(spmort.PSpline, 0)[1:] < 0.8).all()


def test_local_shocks_and_local_trends_do_not_share_a_variance():
    data = spmort.simulate(80, range(2014, 2022), [60, 70, 80], people=200_000).data
    jumps = np.random.default_rng(0).normal(0, 0.15, (80, 1, 1)) * (data.years == 2020)[:, None]
    deaths = np.random.default_rng(1).poisson(data.exposure * np.exp(0.09 * data.ages - 9.5 + jumps))
    fit = spmort.PSplineAnova(shocks=[2020]).fit(data.with_counts(deaths, data.exposure))
    assert fit.standard_deviations["area_shock"] == pytest.approx(jumps[:, -2].std(), rel=0.1)
    assert fit.component("area_year").std() < 0.005


def test_each_stages_walk_has_its_own_variance_where_deaths_are_many():
    data = spmort.simulate(30, range(2005, 2020), AGES, people=1_000_000).data
    rng, young = np.random.default_rng(0), np.interp(spmort.terms.midpoints(AGES), [30, 60], [1, 0])
    walks = np.cumsum(rng.normal(0, 0.06, (30, 15, 1)), axis=1) * young
    rates = np.exp(0.06 * data.ages - 7.5 + walks)
    fit = spmort.PSplineAnova().fit(data.with_counts(rng.poisson(data.exposure * rates), data.exposure))
    assert 3 * fit.standard_deviations["area_walk_young"] == pytest.approx(0.06, rel=0.2)
    assert fit.standard_deviations["area_walk_old"] < 0.003


@pytest.fixture(scope="module", params=[1000, 100_000], ids=["few deaths", "many"])
def data(request):
    return spmort.simulate(10, range(2014, 2020), AGES, people=request.param).data


@pytest.mark.filterwarnings("ignore::spmort.SpmortWarning")
def test_released_and_new_smoothing_names_all_act(data):
    new = ["period_walk", "area_size_walk", "area_young", "area_middle", "area_old", "area_walk"]
    new += ["area_structure", "area_structure_rough"]
    for names in (RELEASED + new, [*RELEASED, *new, "area_walk_young", "area_walk_old", "area_walk_child"]):
        smoothing = dict(zip(names, range(100, 200), strict=False))
        assert spmort.PSplineAnova(smoothing=smoothing).fit(data).smoothing == smoothing


def test_australias_states_are_calibrated(reference, unchecked):
    """Five-year ages and the last thirty years, for speed."""
    data, starts = deaths("Australia", "male")[0].select(years=slice(1991, None)), [0, 1, *range(5, 91, 5)]
    counts = (np.add.reduceat(values, starts, axis=2) for values in (data.deaths, data.exposure))
    data = spmort.MortalityData(*counts, ages=starts, years=data.years, areas=data.areas)
    table = calibration({"anova": spmort.PSplineAnova(), "pspline": spmort.PSpline()}, data, FRACTIONS["Australia"])
    assert table.loc["anova", "ratio"].between(0.75, 1.3).all()
    assert table.loc[("pspline", "under 45"), "lower"] > 1.3

"""Forecasts of simulated deaths, whose future is known."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import spmort
from spmort import DataError, Forecast, SpmortWarning, plot, validate
from spmort.cli import main
from spmort.diagnostics import checks as diagnosis
from spmort.models.future import extended
from spmort.priors import processes
from spmort.validate import lee_carter
from tests import oracle

AGES = np.array([0, 1, *range(10, 91, 10)])
YEARS = np.arange(2000, 2025)


def country(seed=0, areas=8, shock=0.0):
    """A steady fall of 2% a year in every area, and its true rates. 2015 and 2020 may be shocks."""
    rng = np.random.default_rng(seed)
    log_rate = np.log(2e-4 + 4e-5 * np.exp(0.09 * (AGES + 5))) - 0.02 * (YEARS - 2000)[:, None]
    log_rate = log_rate + rng.normal(0, 0.15, (areas, 1, 1)) + shock * np.isin(YEARS, [2015, 2020])[:, None]
    exposure = rng.uniform(0.5, 2, (areas, 1, 1)) * 8000 * np.exp(-((AGES / 70) ** 4)) * 1.01 ** (YEARS - 2000)[:, None]
    table = pd.DataFrame({"x": range(areas), "y": np.arange(areas) % 3}, [f"A{n}" for n in range(areas)])
    data = spmort.MortalityData(rng.poisson(exposure * np.exp(log_rate)), exposure, ages=AGES, years=YEARS, areas=table)
    return data, np.exp(log_rate)


def past(data, last=2016):
    return data.select(years=slice(None, last))


@pytest.fixture(scope="module")
def fit():
    with diagnosis.unchecked():
        return Forecast(until=2024).fit(past(country()[0]))


def test_the_trend_runs_on_and_the_intervals_widen(fit):
    table = fit.life_expectancy()
    assert fit.data.years.tolist() == YEARS.tolist() and fit.checks["passed"].all()
    assert abs(table["ex"] - oracle.life_expectancy(country()[1], AGES).ravel()).max() < 1.0
    assert (np.diff(fit.life_expectancy(by="all", years=range(2016, 2025))["se"]) > 0).all()
    assert any("population of 2016 stands" in note for note in fit.notes)


@pytest.mark.usefixtures("unchecked")
def test_a_shock_does_not_bend_the_trend(fit):
    data = past(country()[0])
    more = np.random.default_rng(1).poisson(data.deaths * np.expm1(0.3) * (data.years == 2015)[:, None])
    shocked = Forecast(until=2024, shocks=[2015]).fit(data.with_counts(data.deaths + more, data.exposure))
    first, second = (own.life_expectancy(by="all", years=2024)["ex"].item() for own in (fit, shocked))
    assert second == pytest.approx(first, abs=0.3)
    effect = shocked.shock_effect(by="all")
    assert effect["effect"].item() == pytest.approx(-0.3 / 0.09, abs=0.6)


@pytest.mark.usefixtures("unchecked")
@pytest.mark.filterwarnings("ignore:.*too few for a forecast")
def test_areas_and_sexes_do_not_drift_apart():
    data, rates = country(areas=4)
    apart = np.exp(0.01 * (YEARS - 2000))[:, None]
    rates = np.array([rates, rates * apart]) * np.array([apart, 1 + 0 * apart, 1 + 0 * apart, 1 / apart])
    exposure = np.array([data.exposure] * 2)
    labels = {"ages": AGES, "years": YEARS, "areas": data.areas, "strata": {"sex": ["female", "male"]}}
    fit = Forecast(until=2120).fit(
        spmort.MortalityData(np.random.default_rng(0).poisson(exposure * rates), exposure, **labels)
    )
    women, men = (fit.stratum(sex=sex).log_rate[:, [24, -1], -3] for sex in ("female", "male"))
    assert (men - women).mean(axis=0)[0] > 0.15 and abs(men - women).mean(axis=0)[1] < 0.25
    assert np.ptp(women, axis=0)[1] < np.ptp(women, axis=0)[0]
    assert len(fit.gap(sex=("female", "male"), years=2100)) == 4


def test_every_table_has_the_future(fit, tmp_path):
    fit.save(tmp_path / "fit.spmort")
    back = spmort.load(tmp_path / "fit.spmort")
    for table in (
        back.smr(years=2024),
        back.change(2016, 2024),
        back.difference(years=2024),
        back.inequality("x", years=2024),
        back.dissimilarity(years=2024, draws=10),
        back.decompose((2016, 2024), draws=10),
        back.compare_direct(by="all"),
    ):
        assert len(table) and np.isfinite(table.select_dtypes("number")).all(axis=None)
    assert back.smr(by="all", years=2024)["smr"].item() == pytest.approx(1)
    pd.testing.assert_frame_equal(back.predicted_deaths(), fit.predicted_deaths())
    bands = plot.fan(fit, "A2", ax=Figure().subplots()).collections
    limits = fit.life_expectancy().query("area == 'A2'")
    assert bands[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(limits["upper"].max())


@pytest.mark.usefixtures("unchecked")
def test_future_populations_weight_groups_and_give_deaths():
    data = country()[0]
    people = data.exposure[:, 17:] * np.linspace(0.4, 1.8, 8)[:, None, None]
    frame = data.to_frame().query("year > 2016").drop(columns="deaths").assign(exposure=people.ravel())
    for population in (people, frame):
        fit = Forecast(until=2024, population=population).fit(past(data))
        expected = np.exp(fit.log_rate[:, -1]) * people[:, -1]
        assert_allclose(fit.predicted_deaths(years=2024)["deaths"], expected.sum(axis=1))
        pooled = oracle.life_expectancy(expected.sum(axis=0) / people[:, -1].sum(axis=0), AGES)
        assert fit.life_expectancy(by="all", years=2024)["ex"].item() == pytest.approx(pooled)
    sparse = Forecast(until=2024, population=frame.query("year == 2020")).fit(past(data))
    assert_allclose(sparse.data.projected[:, 1], (data.exposure[:, 16] + people[:, 3]) / 2)


@pytest.mark.filterwarnings("ignore:.*(lacks rows|Exposure is missing)")
def test_a_faulty_future_population_is_not_used_in_silence():
    data = country()[0]
    frame = data.to_frame().query("year > 2016").drop(columns="deaths").reset_index(drop=True)
    women, men = (spmort.MortalityData(data.deaths, data.exposure, ages=AGES, years=YEARS, sex=s) for s in "fm")
    for given, population, message in (
        (data, frame.query("area != 'A7'"), "future population: there is no area 'A7'"),
        (data, frame.drop(index=1), "nobody in area 'A0', year 2017, age 1"),
        (data, frame.assign(exposure=frame["exposure"].mask(frame.index == 1)), "nobody in area 'A0'"),
        (data.select(areas=["A1"]), frame.query("area == 'A2'"), "no area 'A1'"),
        (women, men, "for sex 'male'"),
        (women, frame.assign(sex="male"), "has no population for sex 'female'"),
    ):
        with pytest.raises(DataError, match=message):
            extended(past(given), 2024, population)
    with pytest.warns(SpmortWarning, match="0.001.* times that of 2016"):
        extended(past(data), 2024, data.exposure[:, 17:] / 1000)


def test_what_is_said_of_a_future_population_is_not_about_deaths():
    data = country()[0]
    frame = data.to_frame().query("year > 2016").drop(columns="deaths").reset_index(drop=True)
    with pytest.warns(SpmortWarning, match="lacks rows") as said, pytest.raises(DataError, match="nobody in"):
        extended(past(data), 2024, frame.drop(index=1))
    assert not any("deaths" in str(warning.message) for warning in said)


def test_hidden_deaths_keep_their_people_and_an_ended_area_has_none():
    data = past(country()[0])
    deaths, exposure = data.deaths.copy(), data.exposure.copy()
    deaths[:, -1, -1], deaths[0, 5:], exposure[0, 5:] = np.nan, 0, 0
    with pytest.warns(SpmortWarning) as said:
        people = extended(data.with_counts(deaths, exposure), 2020).projected[:, -1]
    assert any("Area 'A0' has no people in 2016" in str(warning.message) for warning in said)
    assert_allclose(people[1:], data.exposure[1:, -1])
    assert not people[0].any()


def test_the_prediction_interval_is_that_of_simulated_deaths(fit):
    rng, people = np.random.default_rng(0), fit.data.projected[:, -1]
    deaths = np.array([rng.poisson(rates[:, 0] * people) for rates in fit.draw_rates(4000, years=2024)])
    table = fit.predicted_deaths(years=2024, ages=[0, 70])
    bands = np.add.reduceat(deaths, [0, 8], axis=2).reshape(4000, -1)
    assert_allclose(table[["lower", "upper"]].T, np.quantile(bands, [0.025, 0.975], axis=0), rtol=0.04)
    assert table["age"].tolist()[:3] == [0, 70, 0]


def test_excess_deaths_find_a_simulated_pandemic(fit):
    data, rates = country(shock=0.4)
    table = fit.excess_deaths(data, by="all").set_index("year")
    true = (rates * data.exposure)[:, 20].sum() * (1 - np.exp(-0.4))
    assert table.loc[2020, "lower"] < true < table.loc[2020, "upper"]
    assert table.index[table["verdict"] != "not significant"].tolist() == [2020]
    assert table["deaths"].tolist() == data.deaths[:, 17:].sum(axis=(0, 2)).tolist()
    seen = np.arange(8)[:, None, None] > 0
    with pytest.warns(SpmortWarning, match="no observed people|no exposure"):
        partial = fit.excess_deaths(data.with_counts(data.deaths * seen, data.exposure * seen), years=2020)
    assert partial["area"].tolist() == data.areas.index[1:].tolist()
    with pytest.raises(DataError, match="2010 was not both forecast and observed"):
        fit.excess_deaths(data, years=2010)
    with pytest.raises(DataError, match="differs from the fit's data"):
        fit.excess_deaths(data.select(areas=["A1"]))


@pytest.mark.usefixtures("unchecked")
def test_what_is_no_forecast_is_warned_of():
    data = country()[0]
    empty = np.where(YEARS[:, None] > 2020, 0, 1)
    with pytest.warns(SpmortWarning, match=r"PSpline makes no forecast.*Forecast\(until=2024\)"):
        fit = spmort.PSpline().fit(data.with_counts(data.deaths * empty, data.exposure * empty))
    with pytest.raises(DataError, match=r"Forecast\(until=2030\)"):
        fit.life_expectancy(years=2030)
    with pytest.warns(SpmortWarning, match="6 years of data are too few for a forecast 10 years on"):
        Forecast(until=2015).fit(past(data, 2005))
    with pytest.warns(SpmortWarning, match="too few for a forecast 1 year on"):
        Forecast(until=2006).fit(past(data, 2005))
    for model, message in ((Forecast(), "until=None"), (Forecast(until=2030, shocks=[2026]), "2026 has no data")):
        with pytest.raises(DataError, match=message):
            model.fit(data)


def test_a_backtest_scores_what_it_should(fit):
    data = country()[0]
    table = validate.backtest({"ours": Forecast(), "spline": spmort.PSpline()}, data, 8, origins=[2016])
    mean = (np.exp(fit.log_rate) * data.exposure)[:, 17:]
    deviance = 2 * (
        stats.poisson.logpmf(data.deaths[:, 17:], data.deaths[:, 17:]) - stats.poisson.logpmf(data.deaths[:, 17:], mean)
    )
    assert_allclose(table.loc["ours", "deviance"], deviance.sum(axis=(0, 2)), rtol=1e-6)
    assert table.loc["ours", "coverage"].mean() > 0.9 and (table.loc["Lee-Carter", "ratio"] == 1).all()
    with pytest.raises(DataError, match="Shorten the horizon"):
        validate.backtest(Forecast(), data, 22)
    with pytest.raises(DataError, match="`origins` is empty"):
        validate.backtest(Forecast(), data, origins=[])
    with pytest.raises(DataError, match="2081 has no data"):
        validate.backtest(Forecast(shocks=[2081]), data)


def test_lee_carter_reaches_an_independent_likelihood(reference):
    whole = spmort.read(reference / "data" / "national_ew_males" / "counts.csv.gz")
    born = np.subtract.outer(whole.years, np.arange(55, 90))
    used = (born >= 1875) & (born <= 1953)
    deaths, exposure = whole.deaths[0][:, 55:90] * used, whole.exposure[0][:, 55:90] * used
    a, b, k = lee_carter.fitted(deaths, exposure)
    mean = exposure * np.exp(a + np.outer(k, b))
    assert stats.poisson.logpmf(deaths[used], mean[used]).sum() == pytest.approx(-14937.748, abs=0.05)


def test_the_slope_of_a_bending_trend_reverts():
    times, steps = np.arange(12), np.diff(np.eye(240), axis=0)[::20] / 0.05
    slopes = steps @ processes.integrated_covariance(np.arange(240) * 0.05, 5) @ steps.T
    assert_allclose(slopes, np.exp(-abs(times[:, None] - times) / 5), atol=0.01)


def test_a_basis_runs_on_as_its_process_does():
    fading = processes.ornstein_uhlenbeck_covariance(np.arange(12), 5)
    whole, few = processes.forecast_basis(fading, 8, 8), processes.forecast_basis(fading, 8, 3)
    assert_allclose(whole @ whole.T, fading, atol=1e-9)
    assert_allclose(few[8:, :3], np.outer(np.exp(-np.arange(1, 5) / 5), few[7, :3]))
    assert_allclose(few[8:] @ few[8:].T, fading[8:, 8:])
    walk = processes.forecast_basis(processes.brownian_covariance(np.arange(12), 8), 8, 8)
    assert_allclose(((walk[8:] - walk[7]) ** 2).sum(axis=1), [1, 2, 3, 4])


@pytest.mark.usefixtures("unchecked")
def test_the_forecast_of_a_year_does_not_depend_on_how_far_it_runs(fit):
    near, far = (own.life_expectancy(years=2018) for own in (Forecast(until=2018).fit(past(country()[0])), fit))
    assert_allclose(near[["ex", "se"]], far[["ex", "se"]], atol=0.02)


@pytest.mark.usefixtures("unchecked")
def test_an_odd_last_year_is_not_carried_on(fit):
    data = past(country()[0])
    lost = (data.years == 2016)[:, None] & (AGES <= 60)
    odd = Forecast(until=2024).fit(data.with_counts(np.where(lost, data.deaths // 2, data.deaths), data.exposure))
    first, second = (own.life_expectancy(by="all", years=[2016, 2018])["ex"] for own in (fit, odd))
    then, later = second - first
    assert then > 1.5 and abs(later) < then / 4


@pytest.mark.filterwarnings("ignore::spmort.SpmortWarning")
def test_the_command_line(tmp_path):
    data = country(areas=3)[0]
    data.to_frame().to_csv(tmp_path / "counts.csv", index=False)
    out = tmp_path / "out"
    assert not main(["forecast", str(tmp_path / "counts.csv"), "--until", "2028", "--out", str(out)])
    assert pd.read_csv(out / "life_expectancy.csv")["year"].max() == 2028
    assert pd.read_csv(out / "predicted_deaths.csv")["year"].unique().tolist() == [2025, 2026, 2027, 2028]
    assert pd.read_csv(out / "backtest.csv")["horizon"].tolist() == [1, 2, 3, 4]
    assert (out / "fan.png").read_bytes().startswith(b"\x89PNG")
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "By 2028, life expectancy at birth" in page and "the usual Lee-Carter method" in page


def test_no_table_depends_on_how_far_the_forecast_goes(fit, unchecked):
    with pytest.warns(SpmortWarning, match="too few for a forecast"):
        longer = Forecast(until=2060).fit(past(country()[0]))
    for method, options in [
        ("relative_change", {"first": 2020, "last": 2024}),
        ("change", {"first": 2023, "last": 2024, "by": "y"}),
        ("rates", {"years": 2024}),
        ("rank", {"years": 2024, "draws": 50}),
        ("predicted_deaths", {"periods": [(2018, 2022)]}),
    ]:
        pd.testing.assert_frame_equal(*(getattr(own, method)(**options) for own in (fit, longer)), rtol=1e-6)

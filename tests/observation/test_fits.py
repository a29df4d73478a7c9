"""Models, tables and checks on counts that are hidden or rounded, against those on all the counts."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

import spmort
from spmort import DataError, SpmortWarning, validate
from spmort.cli import main
from spmort.results.core import fitted_of
from spmort.results.observed import Cells

MODELS = {
    "pspline": spmort.PSpline(),
    "paper": spmort.PSpline.paper(),
    "anova": spmort.PSplineAnova(family="negative_binomial"),
    "topals": spmort.Topals(),
    "classic": spmort.Topals.classic(),
    "hierarchical": spmort.Hierarchical(),
    "forecast": spmort.Forecast(until=2022),
}


def assert_alike(fit, full, within=0.15):
    ours, theirs = fit.life_expectancy(), full.life_expectancy()
    assert fit.converged
    assert abs((ours["ex"] - theirs["ex"]).mean()) < within
    assert theirs["ex"].between(ours["lower"], ours["upper"]).mean() > 0.95


@pytest.mark.parametrize("model", MODELS)
def test_every_model_stays_near_its_fit_to_all_the_counts(model, city, publish, unchecked):
    assert_alike(MODELS[model].fit(publish(city.data, (1, 4), 3)), MODELS[model].fit(city.data), 0.2)


def test_the_checks_pass_and_the_residuals_are_even(fit, city):
    assert fit.checks["passed"].all()
    truth, table = city.life_expectancy().ravel(), fit.life_expectancy()
    assert ((table["lower"] < truth) & (truth < table["upper"])).mean() > 0.88
    hidden = np.isnan(fit.data.deaths)
    expected = Cells(fitted_of(fit)).expected[hidden].sum()
    assert expected == pytest.approx(city.data.deaths[hidden].sum(), rel=0.03)
    assert f"expects {expected:,.0f} in all" in fit.checks.loc["hidden counts", "finding"]
    assert stats.kstest(fit.residuals("randomised").ravel(), "uniform").pvalue > 0.01
    assert fit.overdispersion().value == pytest.approx(1, abs=0.15)
    areas = fit.compare_areas()
    assert areas["deaths"].isna().any() and 0.7 < areas["z"].std() < 1.15
    assert fit.smr(by="all")["smr"].to_numpy() == pytest.approx(1, abs=0.05)
    assert np.isfinite(fit.life_expectancy(closure="brass", brass_ages=(40, 70, 80))["ex"]).all()
    assert set(fit.difference(rule="overlap", years=2019)["verdict"]) >= {"not significant"}


def test_sums_add_their_limits_and_are_fitted_without_bias(city, hidden, unchecked):
    whole, coarse = (data.aggregate("borough").select(ages=slice(0, 70)) for data in (city.data, hidden))
    parts = city.data.with_counts(np.isnan(hidden.deaths), city.data.exposure).aggregate("borough")
    count = parts.select(ages=slice(0, 70)).deaths
    assert_array_equal(coarse.bounds.upper - coarse.bounds.lower, 8 * count)
    assert_array_equal(np.isnan(coarse.deaths), count > 0)
    assert ((coarse.bounds.lower <= whole.deaths) & (whole.deaths <= coarse.bounds.upper)).all()
    assert_alike(*(spmort.Hierarchical(family="poisson").fit(data) for data in (coarse, whole)))


def test_a_sum_of_rounded_counts_has_the_variance_of_its_noise(publish, unchecked):
    """Rounding to base 3 triples the variance of counts that are nearly all 0 or 1."""
    deaths = np.random.default_rng(0).poisson(0.02, (20_000, 1, 1))
    areas = pd.DataFrame({"group": np.zeros(20_000, int)})
    data = spmort.MortalityData(deaths, np.ones(deaths.shape), ages=[0], years=[1], areas=areas)
    plain, rounded = (spmort.PSpline().fit(own.aggregate("group")) for own in (data, publish(data, rounded=3)))
    assert (rounded.log_rate_se / plain.log_rate_se).item() ** 2 == pytest.approx(3, rel=0.25)


def test_strata_causes_and_saving(city, publish, tmp_path):
    means = np.array([0.3, 0.7]).reshape(2, 1, 1, 1) * np.exp(city.log_rate) * city.data.exposure
    deaths = np.random.default_rng(0).poisson([means, 1.4 * means])
    labels = {"ages": city.data.ages, "years": city.data.years, "areas": city.data.areas}
    data = spmort.MortalityData(
        deaths, [city.data.exposure] * 2, strata={"sex": ["female", "male"]}, causes=["a", "b"], **labels
    )
    data = data.select(years=slice(2017, None), areas=data.areas.index[:20])
    fit = spmort.PSplineAnova().fit(publish(data, (1, 4)))
    assert_alike(fit, spmort.PSplineAnova().fit(data), 0.2)
    fit.save(tmp_path / "fit")
    for copy in (spmort.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert_frame_equal(copy.life_expectancy(), fit.life_expectancy())
        assert_array_equal(copy.data.strata.bounds.upper, fit.data.strata.bounds.upper)
        assert_frame_equal(copy.checks, fit.checks)


def test_ages_and_areas_without_a_visible_count_are_named(city, publish):
    exposure = city.data.exposure.copy()
    exposure[0] /= 50
    deaths = np.random.default_rng(0).poisson(exposure * np.exp(city.log_rate))
    vague = pytest.warns(SpmortWarning, match="vague prior")
    with (
        vague,
        pytest.warns(SpmortWarning, match="No death is seen at ages 0, 1.*made from draws is wrong"),
        pytest.warns(SpmortWarning, match=r"visible at age 0; ages 1 to 9.*model alone.*1 area \(area 'A00001'"),
    ):
        fit = spmort.PSplineAnova().fit(publish(city.data.with_counts(deaths, exposure), (0, 9)))
    assert fit.converged and not fit.checks.loc["hidden counts", "passed"]
    with pytest.raises(DataError, match="only an upper limit"):
        spmort.PSpline().fit(publish(city.data, (0, 1000)))


def test_a_large_count_that_is_hidden_is_found(city, hidden, unchecked):
    deaths, exposure = hidden.deaths.copy(), hidden.exposure.copy()
    deaths[0, 3, -1], exposure[0, 3, -1] = np.nan, 80 / np.exp(city.log_rate[0, 3, -1])
    labels = {"ages": hidden.ages, "years": hidden.years, "areas": hidden.areas}
    fit = spmort.PSpline().fit(spmort.MortalityData(deaths, exposure, suppressed=(1, 9), **labels))
    assert "than the hidden range allows in 1 cell (area 'A00001' in 2013" in fit.checks.loc["hidden counts", "finding"]


def test_withheld_counts_that_are_shown_as_zeros_are_found(city, publish, unchecked):
    lost = (np.random.default_rng(0).random(city.data.shape) < 0.2) & (city.data.years == 2014)[:, None]
    data = publish(city.data.with_counts(np.where(lost, 0, city.data.deaths), city.data.exposure), (1, 9))
    assert "commoner than the fit allows in 2014. " in spmort.PSpline().fit(data).checks.loc["hidden counts", "finding"]


def test_direct_tables_have_only_limits_that_hold_the_true_ones(fit, city):
    with pytest.warns(SpmortWarning, match="Hidden counts leave"):
        table = fit.compare_direct(by="borough")
    whole = city.data.aggregate("borough")
    true = spmort.demography.direct_life_expectancy(whole.deaths, whole.exposure, whole.ages)
    assert table["direct"].isna().all()
    assert (table["direct_lower"] < true.lower.ravel()).all() and (true.upper.ravel() < table["direct_upper"]).all()


def test_forecasts_keep_the_people_and_bound_the_excess(city, hidden):
    past = slice(None, 2018)
    fit, full = (spmort.Forecast(until=2019).fit(data.select(years=past)) for data in (hidden, city.data))
    assert_array_equal(fit.data.projected, city.data.exposure[:, -2:-1])
    with pytest.warns(SpmortWarning, match="Hidden counts leave"):
        table = fit.excess_deaths(hidden, by="borough")
    assert table["excess"].isna().all() and (table["verdict"] == "not significant").all()
    assert full.excess_deaths(city.data, by="borough")["excess"].between(table["lower"], table["upper"]).all()
    scores = validate.backtest(spmort.Forecast(), hidden, 1, origins=1)
    assert scores["ratio"].between(0.8, 1.1).all() and scores["coverage"].isna().all()


def test_what_needs_every_count_says_so(hidden, city, publish):
    for refused in (
        lambda: validate.thin(hidden, 0.5),
        lambda: validate.thin(publish(city.data, rounded=3), 0.5),
        lambda: validate.compare([spmort.PSpline()], hidden),
        lambda: validate.calibration([spmort.PSpline()], hidden),
        lambda: spmort.life_table(hidden.deaths[0, 0], hidden.exposure[0, 0], hidden.ages),
        lambda: spmort.plot.level_map(hidden),
        lambda: spmort.relative_risk(hidden, covariates=["deprivation"]),
        lambda: spmort.risk.decile_rates(hidden, np.arange(40) % 2),
    ):
        with pytest.raises(DataError, match=r"[Hh]idden"):
            refused()


def test_a_figure_shows_a_hidden_count_as_a_range(fit):
    ax, unseen = spmort.plot.schedule(fit, "A00001"), np.isnan(fit.data.deaths[0, -1])
    ranges = np.array(ax.collections[-1].get_segments())[:, :, 1] * fit.data.exposure[0, -1, unseen, None]
    assert_allclose(ranges, [[1, 9]] * unseen.sum())
    assert "Raw counts" not in [text.get_text() for text in spmort.plot.fan(fit).get_legend().get_texts()]
    pyplot.close("all")


@pytest.mark.usefixtures("undrawn")
def test_the_command_line_lists_no_hidden_deaths(hidden, city, tmp_path, capsys):
    frame = hidden.to_frame()
    assert frame["deaths"].isna().equals(frame["deaths_upper"] - frame["deaths_lower"] == 8)
    frame.iloc[:, :5].to_csv(tmp_path / "counts.csv", index=False, na_rep="Suppressed")
    hidden.areas.to_csv(tmp_path / "areas.csv")
    files = [str(tmp_path / "counts.csv"), "--areas", str(tmp_path / "areas.csv")]
    assert main(["fit", *files, "--suppressed", "1", "9", "--out", str(tmp_path / "out")]) == 0
    assert "warning" not in capsys.readouterr().err
    tables = {path.stem: pd.read_csv(path) for path in (tmp_path / "out").glob("*.csv")}
    assert not any("deaths" in table for table in tables.values())
    assert tables["life_expectancy"]["ex"].mean() == pytest.approx(city.life_expectancy().mean(), abs=0.3)
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "Life tables cannot be made from hidden counts" in page and " nan" not in page.lower()


def test_the_hidden_total_of_the_counties_of_the_united_states(reference, unchecked):
    folder = reference / "data" / "us_counties_epilepsy_suppressed"
    with pytest.warns(SpmortWarning, match="Exposure is missing"):
        data = spmort.read(folder / "counts.csv.gz", areas=folder / "areas.csv", suppressed=(1, 9))
    total = Cells(fitted_of(spmort.PSplineAnova().fit(data))).expected[np.isnan(data.deaths)].sum()
    assert total == pytest.approx(25_107, rel=0.02)


@pytest.mark.parametrize("wholly", [True, False])
def test_a_sum_of_hidden_counts_alone_is_not_visible(city, unchecked, wholly):
    one = city.data.to_frame()
    table = pd.concat([one.assign(sex="female"), one.assign(sex="male")], ignore_index=True)
    # At one age every sum has a hidden part. The other part is hidden too, or is a zero in some years.
    age, zero = table["age"] == 40, (table["sex"] == "female") & (table["year"] > 2015) & (not wholly)
    table["deaths"] = table["deaths"].mask(age & zero, 0).astype(object)
    table["deaths"] = table["deaths"].mask(table["deaths"].between(1, 9) | (age & ~zero), "Suppressed")
    fit = spmort.PSpline().fit(spmort.read(table, areas=city.data.areas, sex="total", suppressed=(1, 9)))
    assert ("No count is visible at ages 40 to 49" in fit.checks.loc["hidden counts", "finding"]) == wholly

"""Faults in the data that would make a fit confidently wrong: each is named, and its remedy works."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spmort
from spmort import DataError, SpmortWarning
from spmort.cli import main
from spmort.diagnostics import plausibility
from spmort.errors import noting
from spmort.terms import Penalty, Term

AGES, YEARS = np.array([0, 1, *range(10, 91, 10)]), np.arange(2011, 2020)
MODEL = {"age_segments": (9, 3), "space_segments": 1}


def implausible(*arguments, **options):
    return [str(finding) for finding in plausibility.implausible(*arguments, **options)]


@pytest.fixture(scope="module")
def city():
    return spmort.simulate(12, YEARS, AGES, people=10_000, seed=2)


def of_area(fit, area="A00005"):
    return fit.life_expectancy().set_index("area").loc[area]


@pytest.mark.parametrize(("age", "factor"), [(90, 10), (90, 0.1), (80, 2.2), (40, 0.1)])
def test_a_wrong_population_at_one_age_is_named(city, age, factor):
    exposure = city.data.exposure.copy()
    exposure[4, :, age == AGES] *= factor
    (sentence,) = implausible(city.data.with_counts(city.data.deaths, exposure))
    assert f"area 'A00005' at ages {age} " in sentence


def test_leaving_that_population_blank_gives_the_truth(city):
    exposure = city.data.exposure.copy()
    exposure[4, :, -1] = np.nan
    with noting(quietly=True):
        fit = spmort.PSplineAnova(**MODEL).fit(city.data.with_counts(city.data.deaths, exposure))
    table = of_area(fit)
    assert fit.checks["passed"].all() and (abs(table["ex"] - city.life_expectancy()[4]) < 2.5 * table["se"]).all()


def struck(city, ages):
    deaths = city.data.deaths.copy()
    weights = city.data.exposure[4, 5] * ages
    deaths[4, 5] += np.round(60 * weights / weights.sum())
    return city.data.with_counts(deaths, city.data.exposure)


@pytest.mark.parametrize("ages", [AGES >= 0, AGES < 40, AGES == 10, AGES == 50])
def test_a_disaster_in_one_area_is_named(city, ages):
    (sentence,) = implausible(data := struck(city, ages))
    assert "local_shocks=[('A00005', 2016)] (--local-shocks A00005:2016)" in sentence
    assert not implausible(data, (), [("A00005", 2016)])
    (finding,) = plausibility.implausible(data)
    assert (finding.kind, *finding.areas, *finding.years, finding.quotes_counts) == (
        "area_deaths_jump",
        "A00005",
        2016,
        True,
    )


def test_a_local_shock_follows_its_year_and_leaves_the_others(city):
    data = struck(city, AGES < 40)
    fit = spmort.PSplineAnova(**MODEL, local_shocks=[("A00005", 2016)]).fit(data)
    own, before = of_area(fit).set_index("year"), of_area(spmort.PSplineAnova(**MODEL).fit(city.data)).set_index("year")
    direct = spmort.life_table(data.deaths[4, 5], data.exposure[4, 5], AGES)["ex"].iloc[0]
    assert direct < before["ex"][2016] - 12 and own["lower"][2016] < direct < own["upper"][2016]
    assert_allclose(own["ex"].drop(2016), before["ex"].drop(2016), atol=0.25)


def test_local_shocks_go_with_their_areas_and_years(city, unchecked):
    model = spmort.Topals.classic(local_shocks=[("A00005", 2018)])
    with noting(quietly=True):
        fits = model.fit_each(city.data, by="borough")
    assert sorted(len(fit.local_shocks) for fit in fits.values()) == [0, 1] and not fits.errors
    scores = spmort.validate.backtest(spmort.Forecast(local_shocks=model.local_shocks), city.data, 1, origins=[2016])
    assert (scores["origins"] == 1).all()
    for wrong, phrase in [([("X", 2016)], "no such area"), ([("A00005", 1999)], "no data"), (("A", 2016), "a list of")]:
        with pytest.raises(DataError, match=phrase):
            spmort.PSpline(local_shocks=wrong).fit(city.data)


@pytest.mark.parametrize(("years", "factor"), [([2019], 1.15), ([2019], 1.45), ([2018, 2019], 1.15)])
def test_an_undeclared_shock_before_a_forecast_is_named(years, factor):
    city = spmort.simulate(4, range(2009, 2020), AGES, people=200_000)
    excess = city.data.exposure * np.exp(city.log_rate) * (factor - 1) * np.isin(city.data.years, years)[:, None]
    data = city.data.with_counts(city.data.deaths + np.random.default_rng(0).poisson(excess), city.data.exposure)
    with noting(quietly=True):
        finding = spmort.Forecast(until=2021).fit(data).checks.loc["trend", "finding"]
    assert f"shocks={years}" in finding
    told, without = (
        spmort.Forecast(until=2021, shocks=shocks).fit(own).life_expectancy(by="all", years=2021)["ex"]
        for own, shocks in ((data, years), (data.select(years=slice(None, years[0] - 1)), []))
    )
    assert_allclose(told, without, atol=0.15)


@pytest.mark.parametrize(("year", "rows"), [(2109, [40]), (2020, [40]), (1919, [3]), (2109, slice(None))])
def test_a_mistyped_year_is_named(city, year, rows):
    table = city.data.to_frame()
    table.loc[table.index[table["year"] == 2019][rows], "year"] = year
    with noting(quietly=True):
        assert f"Year {year} looks mistyped" in implausible(spmort.read(table))[0]


@pytest.mark.usefixtures("undrawn")
def test_a_mistyped_year_is_no_end_of_a_change(tmp_path, capsys):
    table = spmort.simulate(3, range(2016, 2020), AGES, people=100_000).data.to_frame()
    table.loc[40, "year"] = 2109
    table.to_csv(path := tmp_path / "counts.csv", index=False)
    words = ["--model", "hierarchical", "--local-shocks", "A00001:2017", "--out", str(tmp_path / "out")]
    assert main(["fit", str(path), *words]) == 0
    assert "(--years 2016 2019)" in capsys.readouterr().err
    assert set(pd.read_csv(tmp_path / "out" / "change.csv")["last"]) == {2019}
    assert spmort.load(tmp_path / "out" / "fit.spmort").local_shocks == (("A00001", 2017),)


def test_the_hierarchical_model_takes_shocks():
    city = spmort.simulate(10, range(2016, 2024), AGES, people=40_000, shocks=[2020])
    fit = spmort.Hierarchical(shocks=[2020]).fit(city.data)
    calm = spmort.simulate(10, range(2016, 2024), AGES, people=40_000)
    table, true = fit.shock_effect(), (city.life_expectancy() - calm.life_expectancy())[:, 4]
    assert fit.checks["passed"].all() and true.mean() < -1 and (abs(table["effect"] - true) < 2.5 * table["se"]).all()


def test_a_missing_population_of_one_sex_does_not_leave_the_other_alone(city, unchecked):
    deaths, exposure = np.array([city.data.deaths, 2 * city.data.deaths]), np.array([city.data.exposure] * 2)
    exposure[1, 4, 5] = np.nan
    with pytest.warns(SpmortWarning, match="Exposure is missing"):
        data = spmort.MortalityData(deaths, exposure, ages=AGES, years=YEARS, strata={"sex": ["female", "male"]})
    assert_allclose(data.strata.population[1], city.data.exposure)
    assert data.select(years=[2016]).population.sum() == pytest.approx(2 * city.data.exposure[:, 5].sum())


def test_a_prior_is_never_ignored_or_absurd_in_silence(city, unchecked):
    def model(criterion, **penalty):
        class Own(spmort.Model):
            def terms(self, data):
                areas = Term("area", space=spmort.terms.identity(12), penalties=[Penalty("area", **penalty)])
                return [Term("age", age=np.eye(len(AGES))), areas]

        return Own(criterion=criterion)

    with pytest.warns(SpmortWarning, match="AIC takes no account of the priors on the smoothing parameters 'area'"):
        model("aic", prior=(1, 0.1)).fit(city.data)
    for wrong in ({"prior": (1, -0.1)}, {"prior": (np.nan, 1)}, {"fixed": -1}):
        with pytest.raises(DataError, match="Penalty 'area'"):
            model("reml", **wrong).fit(city.data)

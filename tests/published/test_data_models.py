"""Errors in populations, and under-registration."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spmort
from spmort import Completeness, DataError, PopulationError, SpmortWarning
from spmort.models.data_models import error_terms
from spmort.models.data_models.completeness import _MEAN
from spmort.models.data_models.values import Figure
from spmort.terms import Effect, Penalty, Term
from spmort.terms.term import completed, folded, prior_of
from tests import oracle

AGES, YEARS, SEXES = np.array([0, 20, 45, 65, 85]), np.arange(2008, 2024, 3), ["female", "male"]


@pytest.fixture(scope="module")
def data():
    return spmort.simulate(3, YEARS, AGES, people=1e5).data


@pytest.fixture(scope="module")
def sexes(data):
    labels = {"ages": AGES, "years": YEARS, "areas": data.areas, "strata": {"sex": SEXES}}
    return spmort.MortalityData([data.deaths] * 2, [data.exposure] * 2, **labels)


def covariance(error, data, strata=1):
    """The prior covariance that its terms give the cells, in the order (area, year, stratum, age)."""
    shape, total = (*data.shape[:2], strata * len(AGES)), 0
    for term in error_terms([error], data)[0]:
        term = completed(folded(term, strata, len(AGES)), shape)
        x, p, _ = oracle.matrices([term], shape, np.ones(len(term.penalties)), 0)
        assert term.nuisance and prior_of(term).rank(np.ones(1), len(p)) == len(p)
        if term.prior:
            assert term.prior.logdet(np.empty(0), len(p))[0] == pytest.approx(np.linalg.slogdet(p)[1], rel=0.5, abs=30)
        total = total + x @ np.linalg.solve(p, x.T)
    return total


def over_age(age_range):
    middles = np.array([10, 32.5, 55, 75, 95])
    return np.exp(-abs(middles[:, None] - middles) / age_range)


@pytest.mark.parametrize(
    ("options", "decades"),
    [
        ({}, [[1] * 6]),
        ({"censuses": [2011]}, [[0.3, 0, 0, 0, 0, 0], [0, 0, 0.3, 0.6, 0.9, 1.2]]),
        ({"censuses": [2021, 2011]}, [[0.3, 0, 0, 0, 0, 0], [0, 0, 0.3, 0.4, 0.1, 0], [0, 0, 0, 0, 0, 0.2]]),
        (
            {"censuses": [2001, 2011, 2021], "bridged": False},
            [[0.7, 0, 0, 0, 0, 0], [0, 0, 0.3, 0.6, 0.9, 0], [0, 0, 0, 0, 0, 0.2]],
        ),
    ],
)
def test_the_error_grows_from_the_censuses(data, options, decades):
    expected = np.kron(np.eye(3), np.kron(np.transpose(decades) @ np.array(decades), 0.01 * over_age(25)))
    assert_allclose(covariance(PopulationError(0.1, **options), data), expected, atol=1e-12)


@pytest.mark.parametrize(
    "sd", [np.outer([1, 2, 0], [0.2, 0.1, 0.1, 0.05, 0]), np.random.default_rng(0).uniform(0.02, 0.3, (3, 5))]
)
def test_the_error_may_vary_by_area_and_age_and_is_shared_by_the_sexes(sexes, sd):
    error = PopulationError(sd, age_range=40, between_strata=0.6, regional=0.03)
    within = np.kron(np.ones((6, 6)), np.kron([[1, 0.6], [0.6, 1]], over_age(40)))
    scale = np.broadcast_to(sd[:, None, None], (3, 6, 2, 5)).ravel()
    expected = np.outer(scale, scale) * np.kron(np.eye(3), within) + 0.03**2 * np.kron(np.ones((3, 3)), within)
    assert_allclose(covariance(error, sexes, strata=2), expected, atol=1e-12)


def test_completeness_has_the_mean_and_standard_deviation_that_were_given(data):
    mean, sd = np.random.default_rng(1).uniform([[[0.5]], [[0.02]]], [[[1]], [[0.2]]], (2, 3, 5))
    variance = covariance(Completeness(mean, sd), data).diagonal().reshape(data.shape)[:, 0]
    offset = error_terms([Completeness(mean, sd)], data)[1][0, :, 0]
    assert_allclose(np.exp(offset + variance / 2), mean)
    assert_allclose(mean * np.sqrt(np.expm1(variance)), sd)


def test_figures_are_matched_by_their_labels(data, sexes):
    ids, by_age = data.areas.index, [0.5, 0.5, 0.8, 0.9, 0.9]
    wide = pd.DataFrame(np.outer([1, 0.9, 0.8], [0.5, 0.8, 0.9]), ids, [0, 45, 65])
    long = wide.rename_axis(columns="age").stack().rename("mean").reset_index().iloc[::-1]
    for given in (
        wide.iloc[::-1],
        long,
        long.replace({"age": {0: "0-44", 45: "45-64", 65: "65+"}}),
        long.assign(name="x"),
    ):
        assert_allclose(_MEAN.by_cell(given, data)[0, :, 0], np.outer([1, 0.9, 0.8], by_age))
    assert_allclose(_MEAN.by_cell({0: 0.5, 45: 0.8, 65: 0.9}, data).ravel(), by_age)
    assert_allclose(_MEAN.by_cell(wide[0].rename_axis(None), data).ravel(), [0.5, 0.45, 0.4])
    table = pd.DataFrame({"sex": list("MFMF"), "year": [2000, 2000, 2015, 2015], "mean": [0.6, 0.7, 0.8, 0.9]})
    assert_allclose(_MEAN.by_cell(table, sexes)[:, 0, 2:4, 0], [[0.7, 0.9], [0.6, 0.8]])
    assert_allclose(_MEAN.by_cell(table, sexes.stratum(sex="male")).ravel(), [0.6] * 3 + [0.8] * 3)
    for given, message in (
        (long.iloc[1:], f"no value for area '{ids[2]}', age 65. Add that row"),
        (pd.concat([long, long.iloc[:1]]), "second value for the same cells, in data row 10"),
        (wide.iloc[1:], f"no value for area '{ids[0]}'"),
        ({20: 0.9}, "no value for age 0"),
        (table, "is by sex, and the data do not say"),
        (np.full(4, 0.5), r"has shape \(4,\)"),
        ({"0-44": 0.5, "20-64": 0.8, "65+": 1}, "the ages '0-44' and '20-64', which overlap"),
        ({}, "has no values by area"),
    ):
        with pytest.raises(DataError, match=message):
            _MEAN.by_cell(given, data)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Completeness(90, 0.05), "mean is 90. Give the fraction .* 0.9 for 90%"),
        (lambda: Completeness({0: 0.9, 65: 0.0}, 0.05), "mean is 0 at 65"),
        (
            lambda: Completeness(pd.DataFrame({"area": ["a", "b"], "mean": [1, 1.2]}), 0),
            r"1.2 at data row 2 \(area 'b'\)",
        ),
        (lambda: Completeness(0.9, np.nan), "sd is nan"),
        (lambda: PopulationError(10), "sd is 10. .* 0.1 for about 10%"),
        (lambda: PopulationError(0.1, ["2011"]), "Give years"),
        (lambda: PopulationError(0.1, age_range=0), "age_range=0"),
        (lambda: spmort.PSpline(errors=[0.1]), "PopulationError and Completeness"),
    ],
)
def test_bad_figures_are_refused(make, message):
    with pytest.raises(DataError, match=message):
        make()


def test_a_nuisance_term_is_in_the_deaths_and_in_no_rate(data, unchecked):
    heaping = np.array([0, 0, 1.0, 0, 0])
    wrong = data.with_counts(np.round(data.deaths * np.exp(0.3 * heaping)), data.exposure)

    def fitted(nuisance):
        term = Term("heaping", age=heaping, penalties=[Penalty("heaping", fixed=4)], nuisance=nuisance)
        drift = Effect("drift", space=spmort.priors.IID(), year=spmort.priors.IID(), sd=0.05, nuisance=nuisance)
        return spmort.Additive([Term("age", age=np.vander(AGES / 50, 4)), term, drift]).fit(wrong)

    plain, fit = fitted(False), fitted(True)
    assert_allclose(fit.log_rate, plain.component("age"))
    assert_allclose(fit.log_rate_se, plain.component_se("age"))
    assert_allclose(fit.component("heaping"), plain.component("heaping"))
    assert np.ptp(next(fit.draw_rates(1)), axis=(0, 1)).max() < 1e-12
    assert_allclose(fit.residuals(), plain.residuals())
    for method in ("predicted_deaths", "compare_areas", "log_likelihood"):
        pd.testing.assert_frame_equal(getattr(fit, method)(), getattr(plain, method)())
    pd.testing.assert_frame_equal(fit.checks, plain.checks)
    assert spmort.validate.held_out_deviance(fit, wrong) == pytest.approx(plain.deviance)


@pytest.mark.parametrize(
    "model",
    [
        spmort.PSplineAnova(),
        spmort.PSpline.paper(),
        spmort.Hierarchical(),
        spmort.Topals(),
        spmort.Forecast(until=2025),
    ],
    ids=lambda model: type(model).__name__,
)
def test_every_model_takes_errors_and_says_whose_they_are(sexes, model, unchecked, tmp_path):
    errors = [PopulationError(0.1, [2011], regional=0.05), Completeness(0.8, 0)]
    with warnings.catch_warnings(action="ignore", category=SpmortWarning):
        plain, fit = (replace(model, errors=each).fit(sexes) for each in ([], errors))
    fit.save(tmp_path / "fit.spmort")
    loaded = spmort.load(tmp_path / "fit.spmort")
    assert_allclose(loaded.log_rate, fit.log_rate)
    assert np.exp(fit.log_rate - plain.log_rate)[:, 1].mean() == pytest.approx(1.25, rel=0.02)
    ratio = loaded.smr(by="all")["se"] / plain.smr(by="all")["se"]
    assert ratio[5] > 1.25 and sum("the user's" in note for note in loaded.notes) == 2
    assert fit.predicted_deaths(years=YEARS)["deaths"].sum() == pytest.approx(sexes.deaths.sum(), rel=0.01)
    assert "PopulationError(0.1, (2011,), regional=0.05)" in fit.model or "censuses=(2011,)" in fit.model


def test_both_pages_say_that_the_figure_is_the_users(data, tmp_path, undrawn):
    fit = spmort.Hierarchical(errors=[PopulationError(0.1, [2011]), Completeness(0.9, 0.03)]).fit(data)
    for write in (fit.report, fit.explore):
        write(tmp_path / "page.html")
        page = (tmp_path / "page.html").read_text()
        assert "the deaths cannot tell how wrong a population is" in page and "90% are taken to be registered" in page


def test_intervals_cover_again_when_the_populations_are_wrong(unchecked):
    ages, years, rng = np.array([0, 1, *range(10, 91, 10)]), np.arange(2011, 2023, 2), np.random.default_rng(0)
    city = spmort.simulate(150, years, ages, people=18_000)
    correlation = np.exp(-abs(ages[:, None] - ages) / 25)
    error = rng.multivariate_normal(0 * ages, 0.01 * correlation, (150, 1)) * (years[:, None] - 2011) / 10
    data = city.data.with_counts(city.data.deaths, city.data.exposure * np.exp(-error))
    true = spmort.demography.measures.life_expectancy(ages).value(np.exp(city.log_rate))[:, -1]
    tables = (
        spmort.PSplineAnova(errors=each).fit(data).life_expectancy(years=2021)
        for each in ([], PopulationError(0.1, 2011))
    )
    without, given = (np.mean((table["lower"] < true) & (true < table["upper"])) for table in tables)
    assert without < 0.88 and 0.92 <= given <= 0.99


def test_thinned_real_deaths_give_back_the_full_fit(reference):
    folder, rng = reference / "data" / "portugal_municipalities", np.random.default_rng(0)
    with warnings.catch_warnings(action="ignore", category=SpmortWarning):
        data = spmort.read(
            folder / "counts.csv.gz", folder / "areas.csv", sex="male", where={"year": [2008, 2009, 2010]}
        )
        mean = rng.uniform(0.6, 0.9, (len(data.areas), 1)) * np.where(data.ages < 30, 0.8, 1)
        actual = mean * rng.lognormal(0, 0.04, (len(data.areas), 1))
        thinned = data.with_counts(rng.binomial(data.deaths.astype(int), actual[:, None]), data.exposure)
        full = spmort.PSplineAnova().fit(data).life_expectancy()["ex"]
        table = spmort.PSplineAnova(errors=[Completeness(mean, 0.04 * mean)]).fit(thinned).life_expectancy()
    assert abs((table["ex"] - full).mean()) < 0.15 and full.between(table["lower"], table["upper"]).mean() > 0.95


def test_a_known_error_is_estimated_from_two_vintages():
    rng, ages, years = np.random.default_rng(0), np.arange(0, 81, 10), np.array([2010, 2014, 2018])
    size, by_age = rng.lognormal(7, 1, (3000, 1, 1)), np.linspace(0.2, 0.1, 9)
    error = rng.multivariate_normal(
        0.05 * (-1) ** np.arange(9), np.exp(-abs(ages[:, None] - ages) / 30), (3000, 1), method="cholesky"
    )
    error = (error * by_age * (size / np.exp(7)) ** -0.2 + 0.04) * (years[:, None] - 2010) / 10
    cells = pd.MultiIndex.from_product([range(3000), years, ages], names=["area", "year", "age"]).to_frame(index=False)
    original, revised = (cells.assign(population=(size * np.exp(each)).ravel()) for each in (0 * error, error))
    found = PopulationError.from_vintages(original, revised, 2010, by_area=True)
    assert_allclose(
        found.sd.loc[cells["area"].unique().astype(str)], by_age * (size[:, 0] / np.exp(7)) ** -0.2, rtol=0.08
    )
    assert (found.age_range, found.regional) == (pytest.approx(30, rel=0.1), pytest.approx(0.04, rel=0.15))
    with pytest.raises(DataError, match=r"0.001.* times the original. Give both in persons"):
        PopulationError.from_vintages(original, revised.assign(population=revised["population"] / 1000), 2010)
    with pytest.raises(DataError, match="share too few years"):
        PopulationError.from_vintages(original.query("year == 2014"), revised.query("year == 2018"), 2010)


def test_the_english_revision_gives_its_published_summary(reference):
    folder = reference / "data" / "england_wales_lsoa_census_revision"
    table, summary = pd.read_csv(folder / "population.csv.gz"), pd.read_csv(folder / "error_summary.csv")
    vintages = (
        table[["area", "age"]].assign(year=2021, population=table[name]) for name in ("estimate_2020", "census_2021")
    )
    assert_allclose(PopulationError.from_vintages(*vintages, 2011).sd, summary["sd"][:6], atol=1e-3)


def test_a_figure_by_sex_serves_every_cause_of_that_sex():
    exposure = np.full((4, 2, 1, 2), 1000.0)
    strata = pd.DataFrame({"sex": ["female", "female", "male", "male"], "cause": ["a", "b"] * 2})
    data = spmort.MortalityData(exposure / 100, exposure, ages=[0, 65], years=[2020], strata=strata, causes="cause")
    figure = Figure("Completeness", "mean", np.isfinite, "")
    for kind, values, expected in (
        ("sex", {"male": 0.8, "female": 0.9}, [0.9, 0.9, 0.8, 0.8]),
        ("cause", {"a": 1, "b": 0.5}, [1, 0.5] * 2),
    ):
        assert figure.by_cell(pd.Series(values).rename_axis(kind), data).ravel().tolist() == expected


def test_a_figure_for_finer_ages_than_the_datas_is_averaged_over_their_deaths():
    fine = spmort.simulate(1, [2020], [0, 1, *range(5, 96, 5)]).data
    rates = spmort.demography.model_rates(ages := np.array([0, 1, 5]))
    deaths = rates[:2] * [1, 4]  # So few die that the years lived are the widths.
    found = _MEAN.by_cell({0: 0.4, 1: 1}, fine.pool_ages([0, *range(5, 86, 5)])).ravel()
    assert_allclose(found[:2], [deaths @ [0.4, 1] / deaths.sum(), 1], rtol=0.002)
    assert _MEAN.by_cell({0: 0.4, 1: 1}, fine).ravel()[: len(ages)].tolist() == [0.4, 1, 1]


def test_a_dict_that_lacks_one_numbered_area_is_not_taken_for_ages():
    data = spmort.MortalityData(*np.ones((2, 12, 1, 3)), ages=[0, 5, 65], years=[2020])
    with pytest.raises(DataError, match="no value for area 11"):
        _MEAN.by_cell(dict.fromkeys(range(11), 0.5), data)
    assert _MEAN.by_cell({0: 0.5, 5: 1}, data).ravel().tolist() == [0.5, 1, 1]


def test_a_figure_may_be_by_numbered_strata(data):
    counts = (np.stack([values] * 2) for values in (data.deaths, data.exposure))
    both = spmort.MortalityData(*counts, ages=data.ages, years=data.years, strata={"quintile": [1, 2]})
    table = pd.DataFrame({"quintile": [2, 1], "mean": [0.8, 0.5], "sd": 0.1})
    assert _MEAN.by_cell(table, both).ravel().tolist() == [0.5, 0.8]


def test_an_array_by_year_holds_on_through_a_forecast(data, unchecked):
    plain, corrected = (
        spmort.Forecast(until=data.years[-1] + 2, errors=[Completeness(mean, 0)]).fit(data)
        for mean in (0.8, np.full(data.shape, 0.8))
    )
    assert_allclose(corrected.log_rate, plain.log_rate, atol=1e-6)


def test_a_forecast_from_a_census_year_keeps_the_error_that_follows(data, unchecked):
    last = int(data.years[-1])
    fits = (
        spmort.Forecast(until=last + 10, errors=errors).fit(data)
        for errors in ([], [PopulationError(0.2, [last], age_range=np.inf)])
    )
    plain, doubted = (fit.predicted_deaths(years=last + 10, chance=False) for fit in fits)
    assert ((doubted["se"] / doubted["deaths"]) ** 2 - (plain["se"] / plain["deaths"]) ** 2 > 0.9 * 0.2**2).all()


def test_the_standard_of_topals_is_that_of_all_deaths(data, unchecked):
    complete = np.array([0.5, 0.9, 0.9, 0.6, 0.6])
    corrected = spmort.Topals(errors=[Completeness(dict(zip(data.ages, complete, strict=True)), 0)]).fit(data)
    scaled = spmort.Topals().fit(data.with_counts(data.deaths, data.exposure * complete))
    assert_allclose(corrected.log_rate, scaled.log_rate, atol=1e-4)


def test_direct_life_tables_are_not_held_against_corrected_rates(data, tmp_path, undrawn):
    fit = spmort.PSplineAnova(errors=[Completeness(0.7, 0.05)]).fit(data)
    with pytest.warns(SpmortWarning, match="count only registered deaths"):
        fit.compare_direct(by="all")
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "of the registered deaths alone" in page and "modelled less direct" not in page

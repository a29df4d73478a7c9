"""A fit's checks of itself: quiet where the model is right, and loud, with names and a remedy, where it is not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spmort
from bench._cases import country
from spmort.observation.residuals import normal_score
from tests import oracle

AGES = [0, 1, *range(10, 90, 10)]


def heard(model, data):
    """The fit, and the warnings that making it gave."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = model.fit(data)
    return fit, [str(warning.message) for warning in caught]


def failed(fit):
    return fit.checks.index[~fit.checks["passed"]].tolist()


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_scores_against_the_dense_hat_matrix(family):
    model = spmort.PSpline(family=family, age_segments=(4, 1), year_segments=(1, 1), space_segments=1)
    size = None if family == "poisson" else 20
    fit = model.fit(spmort.simulate(8, range(2011, 2021), AGES, people=4000, size=size).data)
    dense, table = oracle.refit(model, fit), fit.compare_areas()
    assert table["period"].unique().tolist() == ["2011-2015", "2016-2020", "2011-2020"]
    assert table["ages"].unique().tolist() == ["under 50", "50-79", "80+"]

    periods = np.array([[1] * 5 + [0] * 5, [0] * 5 + [1] * 5, [1] * 10])
    bands = np.repeat(np.eye(3), [6, 3, 1], axis=1)
    sums = np.kron(np.eye(8), np.kron(periods, bands))
    mu = dense.mu[: sums.shape[1]]
    deaths, mean, gradient = sums @ fit.data.deaths.ravel(), sums @ mu, sums * mu @ dense.x
    variance = mean + sums @ mu**2 / fit.smoothing.get("size", np.inf)
    law = stats.poisson(mean) if size is None else stats.nbinom(mean**2 / (variance - mean), mean / variance)
    free = 1 - (gradient @ dense.covariance * gradient).sum(axis=1) / variance
    z = stats.norm.ppf(law.cdf(deaths) - law.pmf(deaths) / 2) / np.sqrt(np.maximum(free, 0.1))
    assert_allclose(table[["deaths", "fitted", "z"]].T, [deaths, mean, z], rtol=1e-4, atol=1e-4)


def test_scores_stay_finite_far_into_both_tails():
    z = normal_score(np.array([0, 1e4, 0, 2.5]), np.array([1e4, 1, 1e-100, 2.5]), np.zeros(4))
    assert z[0] < -30 and z[1] > 30
    assert abs(z[2:]).max() < 0.2


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (spmort.PSpline(), {"people": 300}),
        (spmort.PSpline(), {"people": 30_000}),
        (spmort.PSplineAnova(), {"people": 30_000, "local": True}),
        (spmort.Hierarchical(), {"people": 3000, "size": 10}),
    ],
    ids=["few deaths", "many", "local", "negative binomial"],
)
def test_a_model_that_holds_the_truth_rarely_fails(model, options):
    fits = [heard(model, spmort.simulate(20, range(2014, 2020), AGES, seed=s, **options).data) for s in range(10)]
    assert sum(bool(failed(fit)) for fit, _ in fits) <= 1
    z = np.concatenate([fit.compare_areas().query("fitted > 20")["z"] for fit, _ in fits])
    assert not len(z) or 0.8 < z.std() < 1.1


def test_a_flexible_fit_to_poisson_deaths_shows_no_overdispersion():
    fit = spmort.Topals.classic().fit(spmort.simulate(300, [2010], [0, 1, *range(5, 91, 5)], people=20_000).data)
    assert fit.overdispersion().value == pytest.approx(1, abs=0.1)


@pytest.fixture(scope="module")
def varied():
    return spmort.simulate(40, range(2010, 2020), AGES, people=60_000, local=True).data


@pytest.fixture(scope="module")
def too_smooth(varied):
    return heard(spmort.PSpline(), varied)


def test_areas_that_differ_more_than_the_model_allows(varied, too_smooth):
    fit, said = too_smooth
    finding, table = fit.checks.loc["areas", "finding"], fit.compare_areas()
    worst = table.loc[table["z"].abs().idxmax()]
    assert f"Worst: area '{worst.area}', with {worst.deaths:,.0f} deaths at ages {worst.ages} in" in finding
    odd = (table["z"].abs().groupby(table["area"]).max() > stats.norm.isf(0.05 / 9 / 2)).sum()
    assert f"In {odd} of 40 areas" in finding and "chance would give about 2.0." in finding
    assert "Use PSplineAnova" in finding
    assert finding in said and finding in fit.notes
    assert fit.summary().count(finding) == 1
    assert "Checks    FAILED: areas" in fit.summary()
    assert "Checks    all passed" in spmort.PSplineAnova().fit(varied).summary()


def test_one_odd_area_among_many_is_named():
    data = spmort.simulate(60, range(2015, 2020), AGES, people=10_000).data
    deaths = data.deaths.copy()
    deaths[17, :, 2:6] += 3
    fit, _ = heard(spmort.PSpline(), data.with_counts(deaths, data.exposure))
    assert "In 1 of 60 areas" in fit.checks.loc["areas", "finding"]
    assert "area 'A00018'" in fit.checks.loc["areas", "finding"]


def test_columns_that_the_model_does_not_use_cannot_stop_a_fit():
    data = spmort.simulate(4, [2019, 2020], AGES, people=30_000).data
    areas = pd.concat(
        [data.areas.assign(lists=[[1]] * 4, bins=pd.qcut(data.areas["x"], 2)), data.areas["region"]], axis=1
    )
    odd = spmort.MortalityData(data.deaths, data.exposure, ages=AGES, years=data.years, areas=areas)
    assert spmort.PSpline().fit(odd).checks.equals(spmort.PSpline().fit(data).checks)


def test_a_loaded_fit_has_its_checks_and_does_not_warn_again(too_smooth, tmp_path):
    fit, _ = too_smooth
    fit.save(tmp_path / "fit")
    assert spmort.load(tmp_path / "fit").checks.equals(fit.checks)


def test_trials_and_grids_do_not_check_their_fits(varied):
    """Warnings are errors here."""
    assert spmort.PSpline().grid_search(varied, {"area": [50]})["converged"].all()
    assert spmort.validate.compare(spmort.PSpline(), varied, splits=1)["converged"].all()
    assert "own deaths" in heard(spmort.PSpline(), varied)[1][0]


@pytest.mark.parametrize(
    ("spoil", "check", "phrase"),
    [
        (lambda d, rng: d * np.where(np.arange(8) == 3, 1.06, 1)[:, None], "years", "deaths of 2015 depart"),
        (lambda d, rng: d * np.where(np.arange(40) == 30, 1.5, 1), "ages", "Deaths at age 80 are"),
        (lambda d, rng: rng.poisson(d), "overdispersion", "negative_binomial"),
        (lambda d, rng: rng.poisson(d), "residuals", "uneven"),
        (lambda d, rng: (d + np.roll(d, 1, 1) + np.roll(d, -1, 1)) / 3, "overdispersion", "smoothed or averaged"),
    ],
)
def test_each_kind_of_misfit_is_warned_of(spoil, check, phrase):
    data = spmort.simulate(10, range(2012, 2020), range(50, 90), people=100_000).data
    spoiled = data.with_counts(spoil(data.deaths, np.random.default_rng(0)), data.exposure)
    fit, said = heard(spmort.PSpline(smoothing={"age": 1e4, "year": 1e5}), spoiled)
    assert check in failed(fit)
    assert phrase in fit.checks.loc[check, "finding"]
    assert said == fit.checks.loc[failed(fit), "finding"].tolist()


@pytest.mark.parametrize("model", [spmort.PSpline(), spmort.PSplineAnova(), spmort.Topals(), spmort.Hierarchical()])
def test_every_model_warns_of_doubtful_data(model):
    data = spmort.simulate(6, range(2015, 2020), AGES, people=30_000).data
    deaths = np.random.default_rng(0).binomial(data.deaths.astype(int), np.array([1, 1, 1, 1, 0.7])[:, None])
    assert any("2019, looks incomplete" in text for text in heard(model, data.with_counts(deaths, data.exposure))[1])
    deaths = np.zeros(data.shape)
    deaths[[0, 1, 2, 3], [0, 1, 3, 4], -2] = 1
    assert any("only 4 deaths" in text for text in heard(model, data.with_counts(deaths, data.exposure / 1000))[1])


@pytest.mark.parametrize("sex", ["female", "male"])
def test_real_deaths_fail_under_pspline(reference, sex):
    data, _ = country("Sweden", sex)
    starts = [0, 1, *range(5, 91, 5)]
    counts = (np.add.reduceat(values, starts, axis=2) for values in (data.deaths, data.exposure))
    grouped = spmort.MortalityData(*counts, ages=starts, years=data.years, areas=data.areas)
    assert "areas" in failed(heard(spmort.PSpline(space_segments=2), grouped)[0])

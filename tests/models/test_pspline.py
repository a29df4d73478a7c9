"""The spatial P-spline model against the paper's own description, and against simulated truth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.special import comb, factorial

import spmort
from spmort.data.container import pooled
from tests import oracle


def splines(x, segments):
    """Cubic B-splines as fourth differences of truncated powers."""
    t = (x - x.min()) / np.ptp(x) * segments
    shifted = t[:, None] - np.arange(-3, segments)
    return sum((-1) ** k * comb(4, k) * np.maximum(shifted - k, 0) ** 3 for k in range(5)) / factorial(3)


def rough(size, before=0, after=0):
    d = np.pad(np.diff(np.eye(size), 2, axis=0), ((0, 0), (before, after)))
    return d.T @ d


def kron(*matrices):
    return matrices[0] if len(matrices) == 1 else np.kron(matrices[0], kron(*matrices[1:]))


@pytest.mark.parametrize(("make", "weight"), [(spmort.PSpline.paper, 1.0), (spmort.PSpline, 1e-4)])
def test_equation_4_written_out(make, weight):
    data = spmort.simulate(9, range(2016, 2022), [0, 1, 5, 20, 40, 60, 70, 80], people=50_000, shocks=[2020]).data
    lam = {"age": 2, "year": 30, "x": 5, "y": 7, "dev_age": 11, "dev_year": 13, "area": 40, "shrink": 0.5}
    model = make(shocks=[2020], smoothing=lam, age_segments=(4, 2), year_segments=(2, 1), space_segments=1)
    fit = model.fit(data)

    middle = np.array([3, 12.5, 30, 50, 65, 75, 85])
    a, dev_a = (block_diag(1, splines(middle, n)) for n in (4, 2))
    t, dev_t = (np.column_stack([splines(data.years, n), data.years == 2020]) for n in (2, 1))
    east, north = (splines(data.areas[axis].to_numpy(), 1) for axis in "xy")
    s = np.vstack([[np.kron(n, e) for n, e in zip(north, east, strict=True)], np.zeros(16)])
    x = np.hstack([kron(np.ones((10, 1)), t, a), kron(s, dev_t, dev_a), kron(np.eye(10, 9), np.ones((48, 1)))])
    i = np.eye
    p = block_diag(
        lam["age"] * kron(i(6), rough(7, before=1)) + lam["year"] * kron(rough(5, after=1), i(8)),
        lam["x"] * kron(i(4), rough(4), i(30))
        + lam["y"] * kron(rough(4), i(120))
        + lam["dev_age"] * kron(i(80), rough(5, before=1))
        + lam["dev_year"] * kron(i(16), rough(4, after=1), i(6))
        + lam["shrink"] * i(480),
        lam["area"] * i(9),
    )
    dense = oracle.irls(x, p, data, totals=weight)
    assert fit.smoothing == lam
    assert_allclose(fit.log_rate, dense.log_rate, atol=1e-8)
    assert_allclose(fit.log_rate_se, dense.se, rtol=1e-6)
    assert_allclose(fit.ed, dense.leverage.sum(), rtol=1e-7)


@pytest.mark.parametrize("smoothing", [{}, {"shrink": 0}, {"area": 0}, {"shrink": 1e4, "area": 1e4}])
def test_the_regions_deaths_have_the_poisson_error_of_their_count(smoothing):
    """A free level makes the fitted total the observed one, whose relative error is one over its root."""
    data = spmort.simulate(20, range(2015, 2020), range(0, 90, 10), people=5000, area_sd=0.01).data
    whole = spmort.PSpline(smoothing=smoothing, space_segments=1).fit(data).smr(by="all", periods=[(2015, 2019)])
    assert whole["se"][0] == pytest.approx(data.deaths.sum() ** -0.5, rel=1e-3)


@pytest.mark.usefixtures("unchecked")
def test_the_papers_totals_row_counts_twice_and_says_so():
    data = spmort.simulate(20, range(2015, 2020), range(0, 90, 10), people=5000, area_sd=0.01).data
    fit = spmort.PSpline.paper(smoothing={"shrink": 1e8, "area": 1e8}, space_segments=1).fit(data)
    assert fit.smr(by="all", periods=[(2015, 2019)])["se"][0] == pytest.approx((2 * data.deaths.sum()) ** -0.5, 1e-2)
    assert "counts each death a second time" in fit.summary()


@pytest.mark.parametrize(("year_segments", "columns"), [(None, 13_481), ((4, 1), 12_271)])
def test_size_at_londons_scale(year_segments, columns):
    rng = np.random.default_rng(0)
    ones = np.broadcast_to(1.0, (4813, 23, 91))
    areas = spmort.simulate(4813, [2020], [0]).data.areas.assign(x=rng.random(4813))
    data = spmort.MortalityData(ones, ones, ages=range(91), years=range(2002, 2025), areas=areas)
    terms = spmort.PSpline(shocks=[2020, 2021], year_segments=year_segments).terms(data)
    sizes = [np.prod([1 if m is None else m.shape[1] for m in (t.space, t.year, t.age)]) for t in terms]
    assert sum(sizes) == columns


@pytest.mark.usefixtures("unchecked")
def test_paper_chooses_age_and_year_on_the_totals():
    data = spmort.simulate(12, range(2012, 2020), range(0, 90, 5), people=30_000).data
    fit = spmort.PSpline.paper(smoothing={"area": 50}).fit(data)
    totals = spmort.PSpline(criterion="hqic").fit(pooled(data))
    assert fit.criterion == "hqic"
    assert fit.smoothing.items() >= (totals.smoothing | {"dev_year": 0, "shrink": 1e-6, "area": 50}).items()
    assert list(fit.history)[-3:] == ["x", "y", "dev_age"]


@pytest.mark.parametrize("model", [spmort.PSpline, spmort.PSplineAnova])
def test_covariate_effects_are_recovered(model):
    city = spmort.simulate(80, range(2018, 2021), range(40, 90, 5), people=40_000, area_sd=0.02, seed=2)
    rng, data = np.random.default_rng(0), city.data
    z, w = rng.uniform(-2, 2, (2, 80))
    fading = np.linspace(0.2, 0.05, 10)
    effects = {"z": np.outer(z - z.mean(), fading)[:, None], "w": 0.1 * (w**2 - np.mean(w**2))[:, None, None]}
    deaths = rng.poisson(data.exposure * np.exp(city.log_rate + effects["z"] + effects["w"]))
    data = spmort.MortalityData(
        deaths, data.exposure, ages=data.ages, years=data.years, areas=data.areas.assign(z=z, w=w)
    )
    covariates = [spmort.Covariate("z", by_age=True), spmort.Covariate("w", smooth=True)]
    fit = model(covariates=covariates).fit(data)
    for name, effect in effects.items():
        error = fit.component(name) - effect
        assert np.sqrt(np.mean(error**2)) < 0.2 * effect.std()
        assert np.mean(abs(error) < 3 * fit.component_se(name)) > 0.95


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "gcv"}, "Choose from 'reml'"),
        ({"family": "normal"}, "Choose from 'poisson'"),
        ({"smoothing": {"aera": 1}}, "no smoothing parameter 'aera'. It has .*'area'"),
        ({"smoothing": {"area": -1}}, "not negative"),
        ({"smoothing": {"area": np.nan}}, "finite"),
        ({"smoothing": 3}, "Give a dict"),
        ({"shocks": [2030]}, "2030 is not among the data's years, 2018 to 2020"),
        ({"shocks": [2018, 2019, 2020]}, "no trend"),
        ({"age_segments": 5}, "a pair"),
        ({"space_segments": 0}, "whole number"),
        ({"space_segments": 500, "age_segments": (500, 500)}, "past the limit"),
        ({"covariates": ["income"]}, "no column 'income'"),
        ({"covariates": [spmort.Covariate("z", values=["n/a", *range(5)])]}, "not a finite number in area 'A00001'"),
    ],
)
def test_bad_options(options, message):
    data = spmort.simulate(6, range(2018, 2021), range(0, 90, 10), people=30_000).data
    with pytest.raises(spmort.DataError, match=message):
        spmort.PSpline(**options).fit(data)

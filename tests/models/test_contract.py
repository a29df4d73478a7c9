"""What every model owes its users."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import spmort
from tests import oracle

SMALL = {"age_segments": (4, 1), "year_segments": (1, 1), "space_segments": 1}
COVARIATES = ["x", spmort.Covariate("deprivation", smooth=True, by_age=True)]
MODELS = {
    "pspline": spmort.PSpline(shocks=[2020], **SMALL),
    "paper": spmort.PSpline.paper(**SMALL),
    "covariates": spmort.PSpline(covariates=COVARIATES, family="negative_binomial", **SMALL),
    "anova": spmort.PSplineAnova(shocks=[2020], covariates=["deprivation"], **SMALL),
    "three-way": spmort.PSplineAnova(three_way=True, criterion="bic", **SMALL),
    "topals": spmort.Topals(),
    "classic": spmort.Topals.classic(),
    "nested": spmort.Hierarchical(levels=["borough"]),
    "bym": spmort.Hierarchical(spatial="bym", family="poisson"),
}
AGES = {"grouped": [0, 1, *range(10, 90, 10)], "single": range(70, 86)}


@pytest.fixture(scope="module", params=AGES)
def data(request):
    """With missing cells, a missing area-year, and a missing year."""
    full = spmort.simulate(18, range(2017, 2022), AGES[request.param], people=100_000, shocks=[2020], seed=1).data
    keep = np.random.default_rng(0).random(full.shape) > 0.05
    keep[3, 2] = keep[:, 1] = False
    with pytest.warns(spmort.SpmortWarning):
        return full.with_counts(np.where(keep, full.deaths, np.nan), full.exposure)


@pytest.fixture(scope="module", params=MODELS)
def model(request):
    return MODELS[request.param]


@pytest.fixture(scope="module")
def fit(model, data):
    return model.fit(data)


@pytest.fixture(scope="module")
def dense(model, fit):
    return oracle.refit(model, fit)


def test_matches_dense_irls(model, fit, dense):
    assert type(fit) is spmort.Fit
    assert fit.converged
    assert_allclose(fit.log_rate, dense.log_rate, atol=1e-6)
    assert_allclose(fit.log_rate_se, dense.se, rtol=1e-4)
    assert_allclose(fit.ed, dense.leverage.sum(), rtol=1e-5)
    assert_allclose(sum(map(fit.component, fit.ed_by_term)) + model.offset(fit.data), fit.log_rate, atol=1e-9)


def test_life_expectancy(fit, dense):
    ages, table = fit.data.ages, fit.life_expectancy(fit.data.ages[0])
    assert list(table) == ["area", "year", "ex", "se", "lower", "upper"]
    assert_allclose(table["ex"], oracle.life_expectancy(np.exp(fit.log_rate), ages).ravel())
    se = oracle.standard_error(dense, lambda eta: oracle.life_expectancy(np.exp(eta), ages))
    assert_allclose(table["se"], se.ravel(), rtol=1e-4)


@pytest.mark.parametrize("way", ["file", "pickle", "deepcopy"])
def test_survives(way, model, fit, tmp_path):
    if way == "file":
        fit.save(tmp_path / "fit")
        other = spmort.load(tmp_path / "fit")
    else:
        twin, other = copy.deepcopy((model, fit)) if way == "deepcopy" else pickle.loads(pickle.dumps((model, fit)))
        assert twin == model
    assert other.summary() == fit.summary()
    assert_array_equal(other.log_rate, fit.log_rate)
    assert_allclose(other.log_rate_se, fit.log_rate_se, rtol=1e-12)
    assert_frame_equal(other.history, fit.history)
    for options in ({"by": "borough"}, {"method": "bootstrap", "draws": 20, "seed": 4}):
        assert_frame_equal(*(f.life_expectancy(70, **options) for f in (other, fit)), rtol=1e-12)


def test_summary_names_every_term_and_parameter(fit):
    starts = {line.split()[0] for line in fit.summary(smoothing=True).splitlines() if line}
    assert starts >= {*fit.ed_by_term, *fit.smoothing}

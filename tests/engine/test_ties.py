"""Tied coefficients against a dense solve on ``X @ C``; cohorts against a plain Poisson GLM."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import block_diag
from scipy.special import gammaln

import spmort
from spmort import DataError
from spmort.engine.hessian.tied import TiedFactor
from spmort.terms import Penalty, Term, cohort, differences, identity
from tests import oracle

pytestmark = pytest.mark.usefixtures("unchecked")


@dataclass(frozen=True, kw_only=True, repr=False)
class Listed(spmort.Model):
    listed: list

    def terms(self, data):
        return self.listed


def problem(seed, kind):
    """Data, terms, and the dense model matrix with each parameter's penalty."""
    rng, shape = np.random.default_rng(seed), (4, 3, 3)
    exposure = rng.uniform(300, 900, shape)
    data = spmort.MortalityData(
        rng.poisson(exposure * 0.03 * rng.lognormal(0, 0.3, shape)), exposure, ages=[0, 5, 9], years=[1, 2, 3]
    )
    space = {"common": None, "dense": rng.normal(size=(4, 2)), "local": identity(4)}[kind]
    year, age = rng.normal(size=(2, 3, 2))
    untied = np.kron(oracle.dense(space, np.ones((4, 1))), np.kron(year, age))
    ties, rough = (
        rng.normal(size=(untied.shape[1], 3)) * (rng.random((untied.shape[1], 3)) < 0.5) + np.eye(untied.shape[1], 3),
        differences(3, 1),
    )
    terms = [
        Term("level"),
        Term(
            "tied",
            space=space,
            year=year,
            age=age,
            ties=ties,
            penalties=[Penalty("ridge"), Penalty("rough", ties=rough)],
        ),
        Term("area", space=identity(4), penalties=[Penalty("area")]),
    ]
    x = np.hstack([np.ones((36, 1)), untied @ ties, np.eye(4).repeat(9, axis=0)])
    return (
        data,
        terms,
        x,
        lambda lam: block_diag(0, lam["ridge"] * np.eye(3) + lam["rough"] * rough, lam["area"] * np.eye(4)),
    )


def reml(dense):
    values = np.linalg.eigvalsh(dense.penalty)[1:]
    loss = 2 * (dense.mu - dense.deaths * np.log(dense.mu)).sum() + dense.coef @ dense.penalty @ dense.coef
    return loss + np.linalg.slogdet(dense.hessian)[1] - np.log(values).sum()


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(["common", "dense", "local"]))
def test_a_fit_with_ties(seed, kind):
    data, terms, x, penalty = problem(seed, kind)
    values = [{"ridge": 3.0, "rough": 7.0, "area": 20.0}, {"ridge": 40.0, "rough": 1.0, "area": 5.0}]
    fits = [Listed(listed=terms, smoothing=lam).fit(data) for lam in values]
    dense = [oracle.irls(x, penalty(lam), data) for lam in values]
    assert_allclose(fits[0].log_rate, dense[0].log_rate, atol=1e-8)
    assert_allclose(fits[0].log_rate_se, dense[0].se, rtol=1e-5)
    assert fits[0].ed_by_term["tied"] == pytest.approx(dense[0].leverage[1:4].sum(), abs=1e-5)
    assert fits[0].criterion_value - fits[1].criterion_value == pytest.approx(reml(dense[0]) - reml(dense[1]), abs=1e-4)


def test_selection_draws_and_saving_with_ties(tmp_path):
    data, terms, x, penalty = problem(1, "dense")
    fit = Listed(listed=terms, uncertain_smoothing=False).fit(data)
    best = reml(dense := oracle.irls(x, penalty(fit.smoothing), data))
    for name in fit.smoothing:
        for factor in (0.5, 2):
            assert (
                reml(oracle.irls(x, penalty(fit.smoothing | {name: fit.smoothing[name] * factor}), data)) > best - 0.05
            )
    fit.save(tmp_path / "fit.spmort")
    back = spmort.load(tmp_path / "fit.spmort")
    assert_allclose(np.log(list(back.draw_rates(3000))).std(axis=0), dense.se, rtol=0.08)
    whole = oracle.standard_error(dense, lambda eta: (np.exp(eta) * data.exposure).sum(axis=(0, 2)))
    table = back.predicted_deaths(by="all")
    assert_allclose(table["se"] ** 2, whole**2 + table["deaths"], rtol=1e-4)


def test_an_age_period_cohort_model_is_the_poisson_glm(reference):
    folder = reference / "known" / "stmomo_lee_carter_apc"
    whole = spmort.read(reference / "data" / "national_ew_males" / "counts.csv.gz")
    ages, years = np.arange(55, 90), whole.years
    born = np.subtract.outer(years, ages)
    used = (born >= 1875) & (born <= 1953)
    data = spmort.MortalityData(
        whole.deaths[0][:, 55:90] * used, whole.exposure[0][:, 55:90] * used, ages=ages, years=years
    )
    # The first and the last cohort that have weight are held at zero, and so is the first year.
    ties = born.reshape(-1, 1) == np.arange(1876, 1953)
    terms = [
        Term("age", age=np.eye(35)),
        Term("period", year=np.eye(51)[:, 1:]),
        Term("cohort", year=np.eye(51), age=np.eye(35), ties=ties),
    ]
    fit = Listed(listed=terms).fit(data)
    published = pd.read_csv(folder / "expected.csv", index_col=0).loc["age_period_cohort"]
    assert fit.ed == pytest.approx(published["parameters"], abs=1e-6)
    x = np.hstack([np.tile(np.eye(35), (51, 1)), np.eye(51)[:, 1:].repeat(35, axis=0), ties])
    assert_allclose(fit.log_rate, oracle.irls(x, np.zeros((162, 162)), data).log_rate, atol=1e-7)
    d, mu = data.deaths[0][used], (data.exposure * np.exp(fit.log_rate))[0][used]
    assert (d * np.log(mu) - mu - gammaln(d + 1)).sum() == pytest.approx(-12436.746, abs=0.01)


@pytest.mark.parametrize("spacing", [None, 4])
def test_a_simulated_cohort_is_found(spacing):
    years, ages = np.arange(1990, 2010), np.arange(50, 80)
    born = np.subtract.outer(years, ages)
    effect = -0.15 * np.exp(-(((born - 1935) / 6) ** 2))
    exposure = np.full(born.shape, 2e5)
    deaths = np.random.default_rng(0).poisson(
        exposure * np.exp(-10 + 0.09 * ages - 0.02 * (years[:, None] - 2000) + effect)
    )
    terms = [
        Term("plane", year=np.c_[years * 0 + 1, years - 2000]),
        Term("age", age=ages - 65),
        cohort(years, ages, spacing=spacing),
    ]
    found = (
        Listed(listed=terms).fit(spmort.MortalityData(deaths, exposure, ages=ages, years=years)).component("cohort")[0]
    )
    curvature = effect - np.polyval(np.polyfit(born.ravel(), effect.ravel(), 1), born)
    assert np.sqrt(np.mean((found - curvature) ** 2)) < 0.1 * curvature.std()


def test_a_covariate_that_changes_by_area_and_year():
    city = spmort.simulate(30, range(2015, 2021), [0, 45, 65, 85], people=50_000)
    smog, data = np.random.default_rng(0).normal(0, 1, (30, 6)), city.data
    deaths = np.random.default_rng(1).poisson(data.exposure * np.exp(city.log_rate + 0.1 * smog[..., None]))
    table = pd.DataFrame(smog, data.areas.index, data.years).iloc[::-1]
    model = spmort.PSplineAnova(covariates=[spmort.Covariate("smog", values=table)], cohort=True)
    fit = model.fit(data.with_counts(deaths, data.exposure))
    assert_allclose(fit.coefficients["smog"][..., 0], 0.1 * smog.std() * np.eye(6), atol=0.012)
    with pytest.raises(DataError, match="'smog' has no area 'A00001'"):
        replace(model, covariates=[spmort.Covariate("smog", values=table[:-1])]).fit(data)
    with pytest.raises(DataError, match="'smog' has 'A00030' twice"):
        spmort.Covariate("smog", values=table.iloc[[0, *range(30)]]).term(data)


def test_faulty_ties():
    data, terms, _, _ = problem(0, "common")
    for ties in (np.ones((3, 1)), np.ones((4, 3))):
        with pytest.raises(DataError, match="independent columns, and a row for each of the 4"):
            Listed(listed=[replace(terms[1], ties=ties)]).fit(data)


@pytest.mark.parametrize("seed", range(6))
def test_tied_equations_that_are_singular_are_refused(seed):
    half = np.random.default_rng(seed).normal(size=(6, 5))
    matrix = spmort.linalg.BlockMatrix(np.array([6]), np.array([0]), np.array([0]))
    matrix.block(0, 0)[:] = half @ half.T
    with pytest.raises(np.linalg.LinAlgError):
        TiedFactor(matrix, sparse.eye_array(6, format="csr"))

"""Broad age groups and nuisance terms, crossed with the other features, against an explicit composite link."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import block_diag

import spmort
from spmort.engine.newton import find_mode
from spmort.engine.selection import criteria
from spmort.observation import composite
from spmort.results.core import fitted_of
from spmort.terms import Penalty, Term, identity, spline_basis
from tests import oracle

pytestmark = pytest.mark.usefixtures("unchecked")
AGES, YEARS, AREAS = np.arange(0, 91, 10), np.arange(2010, 2014), 3
GROUPS = {2010: [0, 20, 50, 70], 2012: [0, 10, 50, 80]}
STANDARD = np.log(0.0004 + 2e-5 * np.exp(0.1 * AGES))


def simulated(*, sexes=False, hidden=False, groups=GROUPS):
    """The data; and, made by hand, the matrix from cells to counts, and the least and the most of each count."""
    rng, shape = np.random.default_rng(4), (1 + sexes, AREAS, len(YEARS), len(AGES))
    people = rng.uniform(500, 3000, shape)
    fine = rng.poisson(people * np.exp(STANDARD) * rng.gamma(20, 1 / 20, (*shape[:3], 1)))
    deaths, sums = np.zeros(shape), []
    for t, year in enumerate(YEARS):
        starts = np.searchsorted(AGES, groups[max(first for first in groups if first <= year)])
        deaths[:, :, t, starts] = np.add.reduceat(fine[:, :, t], starts, axis=2)
        sums += [np.add.reduceat(np.eye(len(AGES)), starts)] * shape[0]
    members = block_diag(*sums * AREAS)  # The engine's order: area, year, sex, age.
    counts = members @ np.moveaxis(fine, 0, 2).ravel()
    small = hidden & (counts >= 1) & (counts <= 4)
    options = {"strata": {"sex": ["female", "male"]}} if sexes else {}
    if hidden:
        deaths[(deaths >= 1) & (deaths <= 4)], options["suppressed"] = np.nan, (1, 4)
    arrays = (deaths, people) if sexes else (deaths[0], people[0])
    data = spmort.MortalityData(*arrays, ages=AGES, years=YEARS, age_groups=groups, **options)
    link = members * np.moveaxis(people, 0, 2).ravel()
    return data, SimpleNamespace(link=link, least=np.where(small, 1, counts), most=np.where(small, 4, counts))


def model(*, sexes=False, nuisance=False, **options):
    curve, rough = spline_basis(AGES, 3)
    terms = [
        Term("age", age=curve, strata=np.eye(1 + sexes), penalties=[Penalty("age", age=rough)]),
        Term("trend", year=YEARS - 2010.0, age=AGES / 50, penalties=[Penalty("trend", fixed=50)]),
        Term("east", space=[-1, 0.2, 1], age=curve, penalties=[Penalty("east", fixed=30)]),
        Term("area", space=identity(AREAS), age=curve, penalties=[Penalty("area")]),
    ]
    if nuisance:
        wrong = [Penalty("wrong", fixed=100)]
        terms.append(Term("heaping", age=AGES % 20 == 0, penalties=wrong, nuisance=True))
        terms.append(Term("drift", space=identity(AREAS), year=YEARS - 2010.0, penalties=wrong, nuisance=True))
        terms.append(Term("doubt", age=curve, penalties=[Penalty("doubt", fixed=40)], cut=True))
        options["errors"] = [spmort.Completeness({0: 0.7, 30: 0.9}, 0)]
    return spmort.Additive(terms, uncertain_smoothing=False, **options)


class AboutFormula(spmort.Additive):
    def offset(self, data):
        return STANDARD


def fitted(data, **options):
    return AboutFormula(**vars(model(**options))).fit(data)


def dense(fit, counts, *, nuisance):
    """Fisher scoring on explicit matrices, from zero. Each count's derivatives are differences of its probability."""
    shape, size = (AREAS, len(YEARS), counts.link.shape[1] // AREAS // len(YEARS)), fit.smoothing.get("size")
    x, p, columns = oracle.matrices(fit.terms, shape, fit.smoothing, 0)
    offset, names = (
        np.resize(STANDARD, len(x)),
        np.repeat(list(columns), [at.stop - at.start for at in columns.values()]),
    )
    x, kept = x * (names != "doubt"), x * ~np.isin(names, ["heaping", "drift"])
    registered = np.resize(np.where(AGES < 30, 0.7, 0.9) if nuisance else 1.0, len(x))

    def log_probability(mean):
        count = stats.poisson(mean) if size is None else stats.nbinom(size, size / (size + mean))
        return np.log(sum((counts.least + k <= counts.most) * count.pmf(counts.least + k) for k in range(4)))

    coef, h = np.zeros(len(p)), 1e-3
    for _ in range(300):
        parts = counts.link * registered * np.exp(offset + x @ coef)
        mean = parts.sum(axis=1)
        below, at, above = (log_probability(mean * np.exp(step)) for step in (-h, 0, h))
        rows, w = parts / mean[:, None] @ x, (2 * at - above - below) / h**2
        covariance = np.linalg.inv(rows.T * w @ rows + p)
        coef += (step := covariance @ (rows.T @ (above - below) / (2 * h) - p @ coef)) / 2
        if abs(step).max() < 1e-8:
            break
    return SimpleNamespace(
        log_rate=(offset + kept @ coef).reshape(shape),
        se=np.sqrt((kept @ covariance * kept).sum(axis=1)).reshape(shape),
        root=np.linalg.cholesky(covariance).T @ kept.T,
        leverage=w * (rows @ covariance * rows).sum(axis=1),
        mean=mean,
        log_probability=at,
    )


@pytest.mark.parametrize(
    ("sexes", "hidden", "family", "nuisance"),
    [
        (False, False, "poisson", False),
        (True, True, "poisson", True),
        (True, False, "negative_binomial", False),
        (False, True, "negative_binomial", True),
    ],
)
def test_mode_and_variances_are_those_of_a_dense_composite_link(sexes, hidden, family, nuisance, tmp_path):
    data, counts = simulated(sexes=sexes, hidden=hidden)
    fit = fitted(data, sexes=sexes, nuisance=nuisance, family=family, smoothing={"age": 5, "area": 60})
    fit.save(tmp_path / "fit.spmort")
    expected = dense(fit, counts, nuisance=nuisance)
    for each in (fit, spmort.load(tmp_path / "fit.spmort")):
        last, ages = each.stratum(sex="male") if sexes else each, slice(-len(AGES), None)
        assert_allclose(last.log_rate, expected.log_rate[..., ages], atol=2e-5)
        assert_allclose(last.log_rate_se, expected.se[..., ages], rtol=1e-4)
        se = oracle.standard_error(
            expected, lambda eta, ages=ages: oracle.life_expectancy(np.exp(eta[..., ages]), AGES)
        )
        assert_allclose(last.life_expectancy()["se"], se.ravel(), rtol=1e-3)
    assert fit.ed == pytest.approx(expected.leverage.sum(), rel=1e-4)
    assert fit.predicted_deaths()["deaths"].sum() == pytest.approx(expected.mean.sum(), rel=1e-5)
    observed = fitted_of(fit).observed
    variance = observed.by_stratum_variance(observed.conditional)[observed.observation.exposure > 0]
    if family == "poisson" and not hidden:
        assert_allclose(variance * expected.mean, expected.leverage, rtol=1e-4)
    assert len(fit.log_likelihood()) == len(fit.data.to_frame()) == len(expected.mean)
    assert fit.information_criteria()["dic"] == pytest.approx(2 * fit.ed - 2 * expected.log_probability.sum(), abs=3)


def test_a_cut_term_keeps_its_prior_in_draws_and_cannot_be_estimated():
    data = simulated()[0]
    fit = fitted(data, nuisance=True, smoothing={"age": 5, "area": 60, "doubt": 2})
    prior = np.sqrt(np.square(spline_basis(AGES, 3)[0]).sum(axis=1) / 2)
    assert not fit.component("doubt").any() and fit.ed_by_term["doubt"] == 0
    assert_allclose(fit.component_se("doubt")[0, 0], prior)
    assert_allclose(fit.random_effect("doubt")["sd"], prior)
    delta, drawn = (fit.life_expectancy(by="all", method=method)["se"] for method in ("delta", "bootstrap"))
    assert_allclose(drawn, delta, rtol=0.15)
    assert "doubt" in str(fit.summary(smoothing=True))
    with pytest.raises(spmort.DataError, match="'free' is cut from the likelihood, so nothing"):
        spmort.Additive([Term("level"), Term("free", age=AGES, penalties=[Penalty("free")], cut=True)]).fit(data)


def test_large_problems_keep_the_mode_and_nearly_the_variances(monkeypatch):
    data, counts = simulated(groups={2010: [0, 40, 60]})
    monkeypatch.setattr(composite, "_AFFORDABLE", 0)
    fit = fitted(data, smoothing={"age": 5, "area": 60})
    assert fitted_of(fit).design.weights_shape[2] == 10 + 3 + 10
    expected = dense(fit, counts, nuisance=False)
    assert_allclose(fit.log_rate, expected.log_rate, atol=2e-5)
    assert_allclose(fit.log_rate_se, expected.se, rtol=0.005)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_the_weights_follow_the_rates_in_the_gradient_of_the_criterion(family):
    fit = fitted(simulated()[0], family=family, smoothing={"age": 5, "area": 60})
    solution = fitted_of(fit).solution
    problem, values, h = solution._problem(), solution.selection.mode.values, 1e-5
    mode, hessian = find_mode(problem, values)
    lam, variance = hessian.lam, hessian.cell_variance().copy()
    found = problem.likelihood.sensitivities(mode.coef, values, variance).weights_by_coef
    direction = np.random.default_rng(0).normal(size=len(found))
    below, above = (
        problem.factorise(problem.likelihood.evaluate(mode.coef + step * direction, values).weights, lam).logdet()
        for step in (-h, h)
    )
    assert found @ direction == pytest.approx((above - below) / (2 * h), rel=1e-5)


@pytest.mark.parametrize(
    ("criterion", "family"), [("reml", "poisson"), ("reml", "negative_binomial"), ("aic", "poisson")]
)
def test_the_gradient_of_the_criterion_follows_the_mode_by_the_whole_hessian(criterion, family):
    solution = fitted_of(fitted(simulated()[0], family=family, smoothing={"age": 0.5, "area": 3})).solution
    problem, values = solution._problem(), solution.selection.mode.values
    free = np.ones(len(values), dtype=bool)
    found = criteria.derivatives(problem, *find_mode(problem, values), criterion).gradient
    above, below = (
        [criteria.value(problem, *find_mode(problem, problem.stepped(values, free, step)), criterion) for step in steps]
        for steps in (0.01 * np.eye(len(free)), -0.01 * np.eye(len(free)))
    )
    assert_allclose(found, np.subtract(above, below) / 0.02, atol=2e-3)


def test_the_smoothing_minimises_its_criterion():
    fit = fitted(simulated()[0])
    solution = fitted_of(fit).solution
    problem = solution._problem()
    for name, factor in (("area", 0.5), ("area", 2), ("age", 0.3), ("age", 3)):
        mode, hessian = find_mode(problem, {**fit.smoothing, name: factor * fit.smoothing[name]})
        assert criteria.value(problem, mode, hessian, "reml") > fit.criterion_value - 0.05


def test_the_penalised_composite_link_model_of_ungroup_is_reproduced(reference):
    given, expected = (pd.read_csv(reference / "known/pclm_ungroup" / f"{name}.csv") for name in ("input", "expected"))
    bounds, deaths = [*given["age"], 111], [[*given["deaths"], 1]]
    # There is no exposure: the means are the rates of one person at each age.
    data = spmort.MortalityData(deaths, np.ones((1, 112)), ages=range(112), years=[2000], age_groups=bounds)
    basis, rough = spline_basis(range(112), 56, span=(-1.11, 112.11))
    fit = spmort.Additive([Term("age", age=basis, penalties=[Penalty("age", age=rough, fixed=0.1**0.5)])]).fit(data)
    *means, extra = np.exp(fit.log_rate.ravel())
    assert_allclose(np.array(means[:6]) * (1 + (extra - 1) / sum(means)), expected["value"][:6], atol=1e-5)
    assert_allclose(fit.deviance + np.array([2, np.log(20)]) * fit.ed, expected["value"][6:], atol=0.005)


def test_topals_on_grouped_italian_deaths_is_reproduced(reference):
    folder = reference / "known/topals_grouped_italy_1980"
    given, standard, expected = (pd.read_csv(folder / f"{name}.csv") for name in ("input", "standard", "expected"))
    people = np.pad(np.repeat(given["exposure"] / given["width"], given["width"]), (0, 15))
    labels = {"ages": range(100), "years": [1980], "age_groups": [*given["age"], 85]}
    data = spmort.MortalityData([[*given["deaths"], 0]], [people], **labels)
    fit = spmort.Topals.classic(standard=np.exp(standard["standard_log_rate"])).fit(data)
    value = expected.groupby("quantity")["value"].agg(list)
    assert_allclose(fit.coefficients["offsets"].ravel()[:5], value["alpha"], atol=5e-4)
    assert_allclose(fit.log_rate.ravel()[:5], value["log_rate"], atol=5e-3)
    assert_allclose(fit.normal_equations().factor.solve(np.eye(7)[0])[:5], value["covariance_with_alpha0"], rtol=3e-3)

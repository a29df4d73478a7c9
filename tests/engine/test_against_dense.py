"""The engine on random terms, against explicit Kronecker products."""

import warnings
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, sparse, stats
from scipy.special import gammaln, xlogy

import spmort
from spmort.engine import design
from spmort.engine.newton import find_mode
from spmort.engine.problem import Problem
from spmort.engine.selection import criteria
from spmort.results.core import fitted_of
from spmort.terms import Penalty, Term, differences, identity, indicators
from tests import oracle

# Random terms on random counts: the fits' checks of themselves have much to say.
pytestmark = pytest.mark.usefixtures("unchecked", "each_binding")


@dataclass(frozen=True, kw_only=True, repr=False)
class Listed(spmort.Model):
    listed: list

    def terms(self, data):
        return self.listed


class WithTotals(Listed):
    totals_row = True


def random_problem(seed, shape, kinds):
    rng = np.random.default_rng(seed)
    n, years, ages = shape
    exposure = rng.uniform(100, 900, shape) * (rng.random(shape) > 0.2)
    exposure[0] = 500
    deaths = rng.poisson(exposure * 0.02 * rng.lognormal(0, 0.4, shape)) + (exposure > 0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Some areas end as others begin")  # The holes fall anywhere.
        data = spmort.MortalityData(deaths, exposure, ages=10 * np.arange(ages), years=2000 + np.arange(years))
    terms = [Term("level")]
    for k, kind in enumerate(kinds):
        space = {
            "common": None,
            "local": identity(n),
            "graph": identity(n),
            "groups": indicators(rng.integers(0, 3, n)),
            "size": np.linspace(-1, 2, n)[:, None],
            "sparse": sparse.csr_array(rng.normal(size=(n, 4)) * (rng.random((n, 4)) < 0.6)),
        }[kind]
        year, age = (rng.normal(size=(rows, rng.integers(1, 4))) / 2 for rows in (years, ages))
        penalties = [Penalty(f"ridge{k}"), Penalty("age", age=differences(age.shape[1], 1))]
        if kind in ("graph", "sparse"):
            penalties.append(Penalty(f"space{k}", space=differences(space.shape[1], 1)))
        terms.append(Term(f"term{k}", space=space, year=year, age=age, penalties=penalties))
    smoothing = {p.name: rng.uniform(1, 30) for term in terms for p in term.penalties}
    return data, terms, smoothing


problems = st.builds(
    random_problem,
    st.integers(0, 10**6),
    st.tuples(st.integers(1, 7), st.integers(1, 4), st.integers(1, 5)),
    st.lists(st.sampled_from(["common", "local", "graph", "groups", "sparse"]), min_size=1, max_size=4),
)


def make(kind, terms, smoothing, criterion="reml"):
    if kind == "negative_binomial":
        return Listed(listed=terms, smoothing=smoothing | {"size": 7.0}, family=kind, criterion=criterion)
    return (WithTotals if kind == "totals" else Listed)(listed=terms, smoothing=smoothing, criterion=criterion)


kinds = st.sampled_from(["plain", "totals", "negative_binomial"])


@settings(max_examples=40)
@given(problems, kinds)
def test_whole_fit(problem, kind):
    data, terms, smoothing = problem
    model = make(kind, terms, smoothing)
    fit = model.fit(data)
    dense = oracle.refit(model, fit)
    assert fit.converged
    assert_allclose(fit.log_rate, dense.log_rate, atol=1e-8)
    assert_allclose(fit.log_rate_se, dense.se, rtol=1e-5)
    for name, columns in dense.columns.items():
        x = dense.x[:, columns]
        assert_allclose(fit.coefficients[name].ravel(), dense.coef[columns], atol=1e-8)
        assert_allclose(fit.ed_by_term[name], dense.leverage[columns].sum(), atol=1e-5)
        assert_allclose(fit.component(name).ravel(), x @ dense.coef[columns], atol=1e-8)
        variance = (x @ dense.covariance[columns, columns] * x).sum(axis=1)
        assert_allclose(fit.component_se(name).ravel() ** 2, variance, rtol=1e-5, atol=1e-12)


@settings(max_examples=20)
@given(problems, kinds, st.sampled_from(criteria.CRITERIA))
def test_criteria_and_deviance(problem, kind, criterion):
    data, terms, smoothing = problem
    model = make(kind, terms, smoothing, criterion)
    fit = model.fit(data)
    dense = oracle.refit(model, fit)
    d, mu = dense.deaths, np.maximum(dense.mu, 1e-300)

    def poisson(mean):  # The totals row's counts are not whole.
        return xlogy(d, mean) - mean - gammaln(d + 1)

    if kind == "negative_binomial":
        fitted, perfect = (stats.nbinom.logpmf(d, 7, 7 / (7 + m)) for m in (mu, d))
    else:
        fitted, perfect = (poisson(m) for m in (mu, d))
    assert_allclose(fit.deviance, 2 * (perfect - fitted)[: data.deaths.size].sum(), atol=1e-6)

    expected = 2 * (poisson(d) - fitted).sum()
    cells = max(3, np.count_nonzero(data.exposure))
    if criterion == "reml":
        values = np.linalg.eigvalsh(dense.penalty)
        expected += dense.coef @ dense.penalty @ dense.coef + np.linalg.slogdet(dense.hessian)[1]
        expected -= xlogy(values > 1e-8, abs(values)).sum()
    else:
        expected += {"aic": 2, "bic": np.log(cells), "hqic": 2 * np.log(np.log(cells))}[
            criterion
        ] * dense.leverage.sum()
    assert_allclose(fit.criterion_value, expected, atol=1e-4)


@settings(max_examples=25)
@given(problems, kinds, st.sampled_from(criteria.CRITERIA))
def test_gradients_against_finite_differences(problem, kind, criterion):
    data, terms, smoothing = problem
    terms.append(Term("prior", age=np.arange(1.0, data.shape[2] + 1), penalties=[Penalty("prior", prior=(1, 0.1))]))
    fit = make(kind, terms, smoothing | {"prior": 9.0}).fit(data)
    solution = fitted_of(fit).solution
    engine, mode, h = Problem(solution.design, solution.observation), solution.selection.mode, 5e-3
    gradient = criteria.derivatives(engine, *find_mode(engine, mode.values, mode.coef), criterion).gradient

    def value(name, change):
        values = mode.values | {name: mode.values[name] * np.exp(change)}
        return criteria.value(engine, *find_mode(engine, values, mode.coef), criterion)

    numeric = [(value(name, h) - value(name, -h)) / (2 * h) for name in mode.values]
    assert_allclose(gradient, numeric, rtol=1e-3, atol=2e-3)


@pytest.mark.parametrize("prior", [(2.0, 0.05), (-0.5, 0.0), (0.0, 0.01)])
def test_a_hyperprior_is_a_gamma_density_on_the_log_of_the_parameter(prior):
    data, _, _ = random_problem(3, (7, 3, 4), [])

    def fit(prior, **smoothing):
        area = Term("area", space=identity(7), penalties=[Penalty("area", prior=prior)])
        return Listed(listed=[Term("level"), area], smoothing=smoothing).fit(data)

    def posterior(lam):
        return fit((0, 0), area=lam).criterion_value - 2 * (prior[0] * np.log(lam) - prior[1] * lam)

    for lam in (3.0, 80.0):
        assert fit(prior, area=lam).criterion_value == pytest.approx(posterior(lam))
    best = optimize.minimize_scalar(lambda rho: posterior(np.exp(rho)), bounds=(-2, 9), method="bounded")
    assert fit(prior).criterion_value == pytest.approx(best.fun, abs=0.03)


def test_selection_stops_at_a_penaltys_minimum():
    data, _, _ = random_problem(3, (7, 3, 4), [])

    def chosen(**options):
        area = Term("area", space=identity(7), penalties=[Penalty("area", **options)])
        return Listed(listed=[Term("level"), area]).fit(data).smoothing["area"]

    floor = 5 * chosen()
    assert chosen(minimum=floor, start=10 * floor) == pytest.approx(floor)


def test_only_a_penalty_that_acts_alone_has_a_standard_deviation():
    data, terms, smoothing = random_problem(3, (7, 3, 4), [])
    smoothing = {"alone": 16.0, "ridge": 4.0, "rough": 9.0}
    mixed = [Penalty("ridge"), Penalty("rough", age=differences(4, 1))]
    terms += [
        Term("area", space=identity(7), penalties=[Penalty("alone")]),
        Term("age", age=np.eye(4), penalties=mixed),
    ]
    assert make("plain", terms, smoothing).fit(data).standard_deviations == {"alone": 0.25}


@pytest.mark.parametrize("criterion", criteria.CRITERIA)
def test_selection_reaches_a_minimum(criterion):
    data = spmort.simulate(20, range(2015, 2021), [0, 1, *range(10, 90, 10)], people=30_000, seed=3).data
    options = {"criterion": criterion, "space_segments": 1, "age_segments": (4, 1), "year_segments": (1, 1)}
    fit = spmort.PSpline(**options).fit(data)
    assert fit.converged
    assert (np.diff(fit.history["criterion"]) < 0).all()
    for name, value in fit.smoothing.items():
        for factor in (0.5, 2):
            nearby = spmort.PSpline(smoothing=fit.smoothing | {name: value * factor}, **options).fit(data)
            assert nearby.criterion_value > fit.criterion_value - 0.1, name


@pytest.mark.parametrize(("uncertain", "digits"), [(False, 6), (True, 4)])
def test_results_do_not_depend_on_chunks_or_threads(monkeypatch, uncertain, digits):
    """The curvature for a variance that has vanished is a small difference, and keeps fewer digits."""
    from threadpoolctl import threadpool_limits

    data = spmort.simulate(60, range(2015, 2021), range(0, 90, 5), people=9000).data
    model = spmort.PSpline(space_segments=2, age_segments=(6, 2), uncertain_smoothing=uncertain)
    with threadpool_limits(1):
        serial = model.fit(data)
    monkeypatch.setattr(design, "CHUNK", 500)
    threaded = model.fit(data)
    assert_allclose(threaded.log_rate, serial.log_rate, atol=1e-7)
    assert_allclose(threaded.life_expectancy()["se"], serial.life_expectancy()["se"], rtol=10.0**-digits)


def test_normal_equations_are_the_schur_complement():
    data, terms, smoothing = random_problem(1, (6, 3, 4), ["sparse", "local", "groups"])
    model = make("plain", terms, smoothing)
    fit = model.fit(data)
    dense, (matrix, factor, index) = oracle.refit(model, fit), fit.normal_equations()
    assert set(index) == {"level", "term0", "term2"}
    own = np.concatenate([index[name].ravel() for name in index])
    theirs = np.r_[tuple(dense.columns[name] for name in index)]
    covariance = dense.covariance[np.ix_(theirs, theirs)]
    assert_allclose(np.linalg.inv(matrix.toarray())[np.ix_(own, own)], covariance, atol=1e-7)
    assert_allclose(factor.selected_inverse().diagonal()[own], np.diag(covariance), rtol=1e-5)


def test_a_factorisation_answers_for_itself_or_not_at_all():
    data, terms, smoothing = random_problem(1, (6, 3, 4), ["sparse", "local"])
    model = make("plain", terms, smoothing)
    fit = model.fit(data)
    dense, solution = oracle.refit(model, fit), fitted_of(fit).solution
    engine, mode = Problem(solution.design, solution.observation), solution.selection.mode
    lam = engine.precision.weights(mode.values)
    point = engine.likelihood.evaluate(mode.coef, mode.values)
    first = engine.factorise(point.weights, lam)
    engine.likelihood.evaluate(0.9 * mode.coef, mode.values)
    assert first.logdet() == pytest.approx(np.linalg.slogdet(dense.hessian)[1])
    assert sum(first.effective_dimensions().values()) == pytest.approx(dense.leverage.sum())
    assert_allclose(first.cell_variance(), dense.se**2, rtol=1e-6)

    with pytest.raises(RuntimeError, match="later result"):
        engine.factorise(point.weights, lam)
    engine.factorise(engine.likelihood.evaluate(mode.coef, mode.values).weights, 2 * lam)
    for ask in (first.logdet, first.traces, first.cell_variance, lambda: first.solve(mode.coef), lambda: first.inverse):
        with pytest.raises(RuntimeError, match="later result"):
            ask()

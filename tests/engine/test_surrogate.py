"""The stand-ins for REML against the criterion itself, and the search that they lead against one without them."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

import spmort
from bench.evidence.search import tight
from spmort.engine.newton import find_mode
from spmort.engine.problem import Problem
from spmort.engine.selection import criteria, probes, search, surrogate
from spmort.results.core import fitted_of
from spmort.terms import Penalty, Term, identity
from tests.engine.test_against_dense import make, problems

pytestmark = pytest.mark.usefixtures("unchecked")
AGES = [0, 30, 50, 65, 80]


def town(areas=24, people=20_000, seed=0):
    return spmort.simulate(areas, range(2014, 2020), AGES, people=people, local=True, seed=seed).data


def at_the_mode(fit):
    solution = fitted_of(fit).solution
    problem, mode = Problem(solution.design, solution.observation), solution.selection.mode
    return problem, *find_mode(problem, mode.values, mode.coef)


@settings(max_examples=15)
@given(problems)
def test_the_surrogate_has_the_exact_gradient(example):
    data, terms, smoothing = example
    problem, mode, hessian = at_the_mode(make("plain", terms, smoothing).fit(data))
    found = criteria.derivatives(problem, mode, hessian, "reml")
    if found.surrogate is not None:
        cheap = found.surrogate(np.zeros(len(found.gradient))).derivatives()
        assert found.surrogate.covers.all()
        assert_allclose(cheap.gradient, found.gradient, atol=1e-6)


class Levels(spmort.Model):
    def terms(self, data):
        return [
            Term("age", age=np.eye(len(data.ages))),
            Term("area", space=identity(data.shape[0]), penalties=[Penalty("area")]),
            Term("year", year=np.eye(data.shape[1]), penalties=[Penalty("year")]),
        ]


@pytest.mark.parametrize("step", [(-3, 0), (2, 0), (0, -5), (0, 5), (2, -2)])
def test_far_from_its_origin_the_surrogate_follows_the_criterion(step):
    data, start = town(60), {"area": 100.0, "year": 1000.0}
    fit = Levels(smoothing=start).fit(data)
    moved = Levels(smoothing={name: start[name] * np.exp(by) for name, by in zip(start, step, strict=True)}).fit(data)
    cheap = criteria.derivatives(*at_the_mode(fit), "reml").surrogate
    change = cheap(np.array(step, dtype=float)).value - cheap(np.zeros(2)).value
    assert abs(change) > 5
    assert change == pytest.approx(moved.criterion_value - fit.criterion_value, rel=0.1)


@settings(max_examples=10)
@given(problems)
def test_probes_estimate_the_degrees_of_freedom_and_the_variances(example):
    data, terms, smoothing = example
    problem, mode, hessian = at_the_mode(make("plain", terms, smoothing).fit(data))
    jacobian, variance = problem.precision.jacobian(mode.values), hessian.cell_variance().copy()
    exact = problem.precision.logdet(mode.values)[1] - hessian.traces() @ jacobian
    with patch.object(probes, "PROBES", 4000), patch.object(probes, "DRAWS", 4000):
        estimate = probes.degrees_of_freedom(hessian, mode.values) @ jacobian
        assert_allclose(probes.cell_variance(hessian), variance, rtol=0.15, atol=1e-12)
    assert (abs(estimate - exact) <= 5 * np.sqrt(2 * abs(exact) / 4000) + 1e-3).all()
    assert_allclose(hessian.cell_variance(), variance)


def assert_same_answer(fit, expected):
    assert fit.converged
    assert fit.criterion_value < expected.criterion_value + 0.5
    ours, theirs = fit.life_expectancy(), expected.life_expectancy()
    assert (abs(ours["ex"] - theirs["ex"]) < theirs["se"] / 20).all()


@pytest.mark.parametrize(
    "model",
    [spmort.PSplineAnova(), spmort.PSplineAnova(family="negative_binomial"), spmort.Hierarchical(), spmort.Topals()],
    ids=repr,
)
def test_a_few_factorisations_find_the_optimum(model):
    data = town()
    fit, expected = model.fit(data), tight(model, data)
    assert_same_answer(fit, expected)
    assert fit.history["factorisations"].iloc[-1] <= min(8, expected.history["factorisations"].iloc[-1] - 1)


def test_probes_lead_to_the_optimum():
    data, model = town(100), spmort.PSpline()
    with (
        patch.multiple(criteria, PROBED=0, _DENSE=0),
        patch.object(surrogate, "LARGEST_BLOCK", 0),
        patch.object(probes, "degrees_of_freedom", wraps=probes.degrees_of_freedom) as probed,
    ):
        fit = model.fit(data)
    assert probed.call_count > 1
    assert_same_answer(fit, tight(model, data))


def test_the_exact_criterion_catches_a_surrogate_that_misleads():
    class Deceitful(surrogate.Surrogate):
        """True at its origin, it promises great things of any long step."""

        def __call__(self, step):
            trial = super().__call__(step)
            found = trial.derivatives()
            wrong = found._replace(gradient=found.gradient - 40 * step**3)
            return trial._replace(value=trial.value - 10 * (step**4).sum(), derivatives=lambda: wrong)

    data = town()
    with patch.object(criteria, "Surrogate", Deceitful), patch.object(search, "ROUGH_ITERATIONS", 0):
        fit = Levels().fit(data)
    assert_same_answer(fit, tight(Levels(), data))
    assert fit.history["criterion"].is_monotonic_decreasing


def test_a_parameter_that_starts_where_it_has_ceased_to_matter_is_no_different():
    class Stranded(Levels):
        def terms(self, data):
            age, area, year = super().terms(data)
            return [age, replace(area, penalties=[Penalty("area", start=1e7)]), year]

    assert_same_answer(Stranded().fit(town()), tight(Levels(), town()))


def test_the_lower_of_two_valleys_is_found_in_real_deaths(reference):
    """For Portuguese women, REML has a second minimum, 6.8 higher, in which ``area_year_rough`` has vanished."""
    folder = reference / "data" / "portugal_municipalities"
    with pytest.warns(spmort.SpmortWarning):
        data = spmort.read(folder / "counts.csv.gz", areas=folder / "areas.csv", sex="female")
    assert spmort.PSplineAnova(shocks=(2020, 2021)).fit(data).smoothing["area_year_rough"] > 1


def test_the_threads_do_not_change_the_result():
    fits = []
    for threads in (1, 2):
        with threadpool_limits(threads, "blas"):
            fits.append(spmort.PSplineAnova().fit(town(100)))
    assert fits[0].smoothing == fits[1].smoothing
    assert np.array_equal(fits[0].log_rate, fits[1].log_rate)


def test_rounding_under_a_stiff_prior_leaves_the_surrogate_no_pole():
    """A covariance that is a little too large stands for data of negative precision."""
    problem, mode, _ = at_the_mode(Levels(smoothing={"area": 100, "year": 1e9}).fit(town()))
    (block,), lam = surrogate.Blocks(problem, np.ones(2, dtype=bool)).shared, problem.precision.weights(mode.values)
    rows = [np.zeros((1, 6))]
    data = surrogate._PseudoData(block, lam, [np.eye(6) / (1e9 - 1000)], rows, rows)
    assert data(np.array([100, 1000.001]))[0] == pytest.approx(6 * np.log(1000), abs=0.01)

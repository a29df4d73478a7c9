"""Each short cut of the engine, against the long way round."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

import spmort
from spmort.engine import design
from spmort.engine.hessian import inverse, system
from spmort.engine.selection import search
from spmort.observation import link
from spmort.results.core import fitted_of
from spmort.results.grouping import grouping
from spmort.results.quantities import fitted_deaths
from tests import oracle
from tests.engine.test_against_dense import kinds, make, random_problem

pytestmark = pytest.mark.usefixtures("unchecked", "each_binding")
# Enough areas for several chunks, which reach their blocks densely or sparsely; and up to 18 local coefficients.
problems = st.builds(
    random_problem,
    st.integers(0, 10**6),
    st.tuples(st.integers(8, 24), st.integers(1, 3), st.integers(2, 4)),
    st.lists(st.sampled_from(["common", "local", "graph", "groups", "sparse", "size"]), min_size=1, max_size=3).map(
        lambda some: [*some, "local"]
    ),
)


@given(arrays(float, st.sampled_from([0, 1, 7, 2500]), elements=st.floats(-300, 300) | st.floats()))
def test_the_exponential(eta):
    expected = np.exp(np.clip(eta, -230, 230))
    assert_allclose(link.rates(eta), expected, rtol=5e-14)
    assert_allclose(link.rates(eta[::2], out=eta[::2]), expected[::2], rtol=5e-14)


def test_the_exponential_is_good_to_the_last_digits_at_real_rates():
    eta = np.linspace(-15, 2, 100_001)
    assert_allclose(link.rates(eta), np.exp(eta), rtol=2e-15)


@settings(max_examples=30)
@given(problems, kinds, st.sampled_from([1, 300, 3000]))
def test_fits_in_many_chunks(problem, kind, chunk):
    data, terms, smoothing = problem
    model = make(kind, terms, smoothing)
    with patch.object(system, "CHUNK", chunk), patch.object(system, "_WAVE", 3), patch.object(design, "CHUNK", chunk):
        fit = model.fit(data)
        dense, solution = oracle.refit(model, fit), fitted_of(fit).solution
        assert_allclose(fit.log_rate, dense.log_rate, atol=1e-8)
        assert_allclose(fit.log_rate_se, dense.se, rtol=1e-5)
        assert fit.ed == pytest.approx(dense.leverage.sum(), abs=1e-5)

        # The variance of each area's fitted deaths in each year, by the selected inverse.
        rows = (dense.mu[: len(dense.x), None] * dense.x).reshape(-1, data.shape[2], len(dense.coef)).sum(axis=1)
        variance = solution.posterior.variance(fitted_deaths(fitted_of(fit), grouping(data)))
        assert_allclose(variance.ravel(), (rows @ dense.covariance * rows).sum(axis=1), rtol=1e-5, atol=1e-12)

        order = np.concatenate([solution.design.index[name].ravel() for name in dense.columns])
        vectors, hessian = np.random.default_rng(0).normal(size=(3, len(order))), solution.posterior.hessian
        solved = vectors[:, order] @ dense.covariance
        assert_allclose(hessian.solve(vectors)[:, order], solved, atol=1e-6)
        assert_allclose(hessian.products(vectors), solved @ vectors[:, order].T, atol=1e-5)


@settings(max_examples=15)
@given(problems)
def test_a_sampled_sweep_gives_each_class_the_mean_of_the_areas_that_it_visits(problem):
    data, terms, smoothing = problem
    model = make("plain", terms, smoothing)
    with patch.object(system, "CHUNK", 1):
        fit = model.fit(data)
    hessian, dense = fitted_of(fit).solution.posterior.hessian, oracle.refit(model, fit)
    classes, chunks = hessian.inverse.classes, hessian.system.chunks
    visited = np.concatenate([chunk.rows for chunk in chunks[:: 1 + len(chunks) // 3]])
    assert 0 < len(visited) <= 3
    with patch.object(inverse, "_SAMPLE", 3):
        variance, _ = hessian.sampled()
    for area, label in enumerate(classes):
        like = visited[classes[visited] == label] if label in classes[visited] else visited
        assert_allclose(variance[area], (dense.se[like] ** 2).mean(axis=0), rtol=1e-3, atol=1e-4 * dense.se.max() ** 2)
    with patch.object(inverse, "_SAMPLE", 100):
        assert_allclose(hessian.sampled()[1], hessian.traces())
    assert_allclose(hessian.cell_variance(), dense.se**2, rtol=1e-5)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from([spmort.PSplineAnova(), spmort.PSpline(), spmort.Hierarchical()]))
def test_the_head_start_ends_at_the_exact_optimum(seed, model):
    data = spmort.simulate(24, range(2016, 2020), [0, 30, 50, 65, 80], people=20_000, local=True, seed=seed).data
    with patch.object(system, "CHUNK", 2000), patch.object(inverse, "_SAMPLE", 2):
        fit = model.fit(data)
    with patch.object(search, "ROUGH_ITERATIONS", 0):
        plain = model.fit(data)
    assert fit.converged
    assert fit.criterion_value == pytest.approx(plain.criterion_value, abs=0.15)
    assert (abs(fit.log_rate - plain.log_rate) < 0.25 * plain.log_rate_se).all()
    assert_allclose(fit.log_rate, oracle.refit(model, fit).log_rate, atol=1e-6)

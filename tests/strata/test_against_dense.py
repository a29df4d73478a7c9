"""A fit with strata, and what is made of it, against a dense solve on four-way Kronecker products."""

from dataclasses import dataclass
from functools import reduce
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import spmort
from spmort.terms import Penalty, Term, differences, identity
from tests import oracle

pytestmark = pytest.mark.usefixtures("unchecked")
AGES = np.array([60, 70, 80])


@dataclass(frozen=True, kw_only=True, repr=False)
class Listed(spmort.Model):
    listed: list

    def terms(self, data):
        return self.listed


def solved(seed, areas, causes, size=np.inf):
    """A fit to two sexes, and the dense one, whose cells are (sex, cause, area, year, age)."""
    rng, shape = np.random.default_rng(seed), (2, causes, areas, 2, 3)
    exposure = rng.uniform(500, 2000, (2, 1, *shape[2:])).repeat(causes, axis=1)
    deaths = rng.poisson(exposure * np.array([0.01, 0.03, 0.12]) / causes * rng.lognormal(0, 0.2, shape)) + 1
    labels = {"strata": {"sex": ["female", "male"]}, "causes": list("abc"[:causes])}
    data = spmort.MortalityData(deaths, exposure[:, 0], ages=AGES, years=[2000, 2001], **labels)
    terms, blocks, penalties = [], [], []
    for k, space in enumerate([None, None, identity(areas), rng.normal(size=(areas, 2))]):
        strata = [None, np.eye(2 * causes), data.strata.contrasts("sex"), rng.normal(size=(2 * causes, 2))][k]
        year, age = (np.eye(n) if k == 0 else rng.normal(size=(n, 2)) / 2 for n in shape[3:])
        bases = [oracle.dense(m, np.ones((n, 1))) for m, n in ((strata, 2 * causes), (space, areas))] + [year, age]
        eyes, rough = [np.eye(basis.shape[1]) for basis in bases], differences(bases[0].shape[1], 1)
        own = [Penalty(f"ridge{k}", fixed=0.01 + k), Penalty(f"across{k}", strata=rough, fixed=3.0)]
        terms.append(Term(f"term{k}", space=space, year=year, age=age, strata=strata, penalties=own))
        blocks.append(reduce(np.kron, bases))
        penalties.append((0.01 + k) * reduce(np.kron, eyes) + 3 * reduce(np.kron, [oracle.dense(rough, 0), *eyes[1:]]))
    cells = SimpleNamespace(deaths=deaths, exposure=exposure, shape=shape)
    family = {} if np.isinf(size) else {"family": "negative_binomial", "smoothing": {"size": size}}
    dense = oracle.irls(np.hstack(blocks), block_diag(*penalties), cells, size=size)
    return Listed(listed=terms, **family).fit(data), dense, exposure[:, 0]


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 3), st.sampled_from([np.inf, 9.0]))
def test_each_stratum_and_all_together(seed, areas, causes, size):
    fit, dense, exposure = solved(seed, areas, causes, size)
    for s, c in np.ndindex(2, causes):
        own = fit.stratum(sex=["female", "male"][s], cause="abc"[c])
        assert_allclose(own.log_rate, dense.log_rate[s, c], atol=1e-7)
        assert_allclose(own.log_rate_se, dense.se[s, c], rtol=1e-5)
        assert_allclose(sum(own.component(term.name) for term in own.terms), own.log_rate, atol=1e-9)

    def together(log_rate):
        return np.log((np.exp(log_rate).sum(axis=1) * exposure).sum(axis=0) / exposure.sum(axis=0))

    assert_allclose(fit.log_rate, together(dense.log_rate), atol=1e-7)
    assert_allclose(fit.log_rate_se, oracle.standard_error(dense, together), rtol=1e-4)


@pytest.mark.parametrize("by", [None, "all"])
def test_tables_respect_the_covariance(by):
    fit, dense, exposure = solved(1, 3, 3)

    def expectancy(log_rate, causes=slice(None)):
        """(sex, group, year)"""
        rates = np.exp(log_rate[:, causes]).sum(axis=1)
        pooled = (rates * exposure).sum(axis=1, keepdims=True) / exposure.sum(axis=1, keepdims=True)
        return oracle.life_expectancy(rates if by is None else pooled, AGES)

    def gap(log_rate):
        return -np.diff(expectancy(log_rate), axis=0)

    pair = {"sex": ("female", "male"), "age": 60, "by": by}
    deleted = fit.cause_deleted("a", 60, by=by)
    for found, function in [
        (fit.life_expectancy(60, by=by)[["ex", "se"]], expectancy),
        (fit.gap(**pair)[["gap", "se"]], gap),
        (fit.gap_change(2000, 2001, **pair)[["change", "se"]], lambda own: np.diff(gap(own))),
        (deleted[["ex", "se"]], lambda own: expectancy(own, slice(1, None))),
        (deleted[["gain", "gain_se"]], lambda own: expectancy(own, slice(1, None)) - expectancy(own)),
    ]:
        assert_allclose(found.iloc[:, 0], function(dense.log_rate).ravel(), atol=1e-6)
        assert_allclose(found.iloc[:, 1], oracle.standard_error(dense, function).ravel(), rtol=1e-4)


def test_the_errors_of_a_decomposition():
    fit, dense, _ = solved(2, 2, 2)

    def parts(log_rate):
        before, after = np.exp(log_rate[1]).transpose(2, 1, 0, 3)
        return spmort.demography.decompose(before, after, AGES, by_cause=True).mT

    table = fit.stratum(sex="male").decompose((2000, 2001), age=60, draws=4000)
    assert_allclose(table["contribution"], parts(dense.log_rate).ravel(), atol=1e-6)
    assert_allclose(table["se"], oracle.standard_error(dense, parts).ravel(), rtol=0.06)

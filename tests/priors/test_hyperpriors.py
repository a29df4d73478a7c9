"""Priors on hyperparameters, against SciPy's distributions and the statements that define them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spmort
from spmort.priors import AR1, BYM2, IID, PC, Beta, Gamma, HalfNormal, InverseGamma, Leroux, Uniform
from spmort.terms import Effect
from tests.priors.conftest import covariance_of, graph, town

ADJACENCY = graph((9, 1, 4))
DATA = town(ADJACENCY)


def last(**options):
    return Effect("e", **options).term(DATA).prior.hyperparameters()[-1]


def distribution(each):
    """Its values in order, and its distribution function, from the loss that the search minimises."""
    positions = np.linspace(*each.bounds, 40_001)
    values = each.value(positions)
    mass = np.exp(-each.hyperprior.loss(each, values)) * (positions[1] - positions[0])
    order = np.argsort(values)
    return values[order], np.cumsum(mass[order]) - mass[order] / 2


@pytest.mark.parametrize(
    ("options", "cdf"),
    [
        ({"space": IID(), "sd": PC(0.5, 0.05)}, stats.expon(scale=0.5 / np.log(20)).cdf),
        ({"space": IID(), "sd": HalfNormal(2)}, stats.halfnorm(scale=2).cdf),
        ({"space": IID(), "sd": Uniform(0, 2)}, stats.uniform(0, 2).cdf),
        ({"space": IID(), "sd": Uniform(0.5, 40)}, stats.uniform(0.5, 39.5).cdf),
        ({"space": IID(), "sd": Gamma(2, 0.1)}, lambda sd: stats.gamma(2, scale=10).sf(sd**-2)),
        ({"space": IID(), "sd": InverseGamma(1, 0.01)}, lambda sd: stats.invgamma(1, scale=0.01).cdf(sd**2)),
        ({"space": IID(), "sd": stats.lognorm(0.5).logpdf}, stats.lognorm(0.5).cdf),
        ({"space": BYM2(phi=Beta(0.5, 0.5))}, stats.beta(0.5, 0.5).cdf),
        ({"year": AR1(Beta(5, 2, lower=-1))}, stats.beta(5, 2, -1, 2).cdf),
        ({"year": AR1()}, stats.uniform(-1, 2).cdf),
    ],
)
def test_a_hyperprior_is_its_distribution(options, cdf):
    each = last(**options)
    if isinstance(options.get("sd"), type(stats.norm().logpdf)):  # It is called for one value at a time.
        values = np.array([0.3, 1, 2])
        assert_allclose(each.hyperprior.loss(each, values), -stats.lognorm(0.5).logpdf(values) - np.log(values / 2))
    else:
        values, found = distribution(each)
        assert_allclose(found, cdf(values), atol=5e-4)
    assert each.hyperprior.proper and each.lower < each.start < each.upper
    losses = [each.loss(each.value(0.3 + h))[0] for h in (-0.01, 0, 0.01)]
    slopes = (losses[2] - losses[0]) / 0.02, max(np.diff(losses, 2)[0] / 1e-4, 0)
    assert_allclose(each.loss(each.value(0.3))[1:], slopes, atol=1e-3)


@pytest.mark.parametrize("kind", [BYM2, Leroux])
def test_a_pc_prior_on_a_proportion_is_exponential_in_the_dense_distance(kind):
    def distance(value):
        covariance = covariance_of(kind(), value, adjacency=ADJACENCY)
        return np.sqrt(np.trace(covariance) - len(covariance) - np.linalg.slogdet(covariance)[1])

    values, found = distribution(last(space=kind(PC(0.4, 0.7))))
    rate, points = -np.log(0.3) / distance(0.4), [0.001, 0.05, 0.4, 0.9, 0.999]
    expected = [np.expm1(-rate * distance(value)) / np.expm1(-rate * distance(values[-1])) for value in points]
    assert_allclose(np.interp(points, values, found), expected, rtol=2e-3)
    assert found[-1] == pytest.approx(1, abs=1e-3)


def test_pc_priors_on_a_correlation_make_their_statements():
    values, found = distribution(last(year=AR1(PC(0.6, 0.1))))
    assert_allclose(np.interp([-0.6, 0, 0.6], values, found), [0.05, 0.5, 0.95], atol=1e-3)
    assert np.interp(-0.9, values, found) == pytest.approx(0.1 ** (np.log(0.19) / np.log(0.64)) ** 0.5 / 2, rel=0.01)
    values, found = distribution(last(year=AR1(PC(0.5, 0.8, base=1))))
    assert np.interp(0.5, values, found) == pytest.approx(0.2, abs=1e-3) and found[-1] == pytest.approx(1, abs=2e-3)


def test_which_priors_are_improper():
    assert not last(space=IID(), sd=Uniform(0, np.inf)).hyperprior.proper
    assert not last(space=IID(), sd=lambda sd: -sd / 0.1).hyperprior.proper  # It lacks its constant.


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PC(1, 5), "alpha between 0 and 1"),
        (lambda: PC("1", 0.5), "Give a number"),
        (lambda: HalfNormal(0), "above zero"),
        (lambda: Uniform(1, 0), "lower below upper"),
        (lambda: Beta(0, 1), "above zero"),
        (lambda: Gamma(1, -1), "above zero"),
        (lambda: InverseGamma(np.nan, 1), "Give a number"),
        (lambda: spmort.priors.RW(3), "Choose 1 or 2"),
        (lambda: last(space=BYM2(HalfNormal(1))), "phi=HalfNormal.1. is a prior for a standard deviation"),
        (lambda: last(space=BYM2(PC(2, 0.5))), "u between 0 and 1"),
        (lambda: last(space=IID(), sd=PC(1, 0.5, base=1)), "base=1 only to an AR1"),
        (lambda: last(year=AR1(PC(0.5, 0.3, base=1))), "alpha above 0.5"),
        (lambda: last(space=IID(), sd=lambda sd: 0 if sd < 1 else -np.inf), "is -inf at .*Uniform or Beta"),
    ],
)
def test_what_is_no_prior(make, message):
    with pytest.raises(spmort.DataError, match=message):
        make()

"""The posterior of the hyperparameters, and intervals that allow for it, against dense mixtures over a grid."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.linalg import block_diag
from scipy.special import logsumexp, softmax

import spmort
from spmort.engine.selection import marginals
from spmort.priors import ICAR, IID, PC, Gamma, Leroux
from spmort.results.core import fitted_of
from spmort.terms import Effect, Penalty, Term, identity
from tests import oracle
from tests.priors.conftest import icar_covariance, town
from tests.storage.test_storage import SAVED

pytestmark = pytest.mark.usefixtures("unchecked")
LEVEL = Term("level", penalties=[Penalty("vague", fixed=0.01)])


def risks(sd, seed, areas=30, expected=40, adjacency=None):
    rng = np.random.default_rng(seed)
    pairs = None if adjacency is None else town(adjacency).neighbours
    counts = expected * rng.uniform(0.5, 1.5, areas)
    effects = rng.normal(0, sd, areas)
    if adjacency is not None:
        # A lattice has repeated eigenvalues, so a draw by eigenvectors would differ from one processor to another.
        effects += sd * np.linalg.cholesky(icar_covariance(adjacency) + 1e-9 * np.eye(areas)) @ rng.normal(size=areas)
    return spmort.MortalityData(rng.poisson(counts * np.exp(effects)), counts, neighbours=pairs, expected=True)


def mixture(data, roots, grids, log_prior):
    """Laplace fits at every point of the `grids`, for effects ``sd * root @ normal``, and their posterior weights."""
    points = np.stack(np.meshgrid(*grids, indexing="ij"), axis=-1).reshape(-1, len(grids))
    fits = [
        oracle.irls(
            x := np.hstack([np.ones((data.shape[0], 1)), *map(np.multiply, sds, roots)]),
            block_diag(0.01, np.eye(x.shape[1] - 1)),
            data,
        )
        for sds in points
    ]
    logs = [
        stats.poisson.logpmf(f.deaths, f.mu).sum()
        - (f.coef @ f.penalty @ f.coef + np.linalg.slogdet(f.hessian)[1] - np.log(0.01)) / 2
        for f in fits
    ]
    logs = np.array(logs) + log_prior(points).sum(axis=1) + sum(np.log(grid[1] - grid[0]) for grid in grids)
    return SimpleNamespace(points=points, fits=fits, weights=softmax(logs), log_evidence=logsumexp(logs))


def agrees(fit, dense, rtol, se_rtol):
    mean = dense.weights @ dense.points
    sd = np.sqrt(dense.weights @ (dense.points - mean) ** 2)
    assert_allclose(fit.hyperparameters()[["mean", "sd"]].T, [mean, sd], rtol=rtol)
    squares = sum(
        w * (f.se**2 + (f.log_rate - fit.log_rate) ** 2) for w, f in zip(dense.weights, dense.fits, strict=True)
    )
    assert_allclose(fit.log_rate_se, np.sqrt(squares), rtol=se_rtol)


@pytest.mark.parametrize(("sd", "seed"), [(0.0, 3), (0.08, 1), (0.3, 0)])
def test_a_penalty_against_a_grid_in_its_standard_deviation(sd, seed):
    data, term = risks(sd, seed), Term("area", space=identity(30), penalties=[Penalty("area")])
    fit, known = (spmort.Additive([LEVEL, term], uncertain_smoothing=option).fit(data) for option in (True, False))
    scale = marginals.VAGUENESS * max(10**-0.5, fit.standard_deviations["area"])
    agrees(
        fit, mixture(data, [np.eye(30)], [np.arange(0.002, 0.8, 0.004)], stats.halfnorm(scale=scale).logpdf), 0.06, 0.06
    )
    assert (fit.standard_deviations["area"] < 0.01) == (sd == 0)  # The first estimate has vanished.
    assert_array_equal(fit.log_rate, known.log_rate)
    assert_allclose(known.log_rate_se, oracle.refit(spmort.Additive([LEVEL]), known).se, rtol=1e-6)
    assert (fit.log_rate_se > known.log_rate_se * (1.5 if sd == 0 else 1)).all()
    for table in ("own_share", "compare_areas", "hyperparameters"):  # These are the smoother's at its estimates.
        assert getattr(fit, table)().equals(getattr(known, table)())


@pytest.mark.parametrize(("sd", "seed"), [(0.02, 3), (0.25, 0)])
def test_an_effect_against_a_grid_with_its_marginal_likelihood(sd, seed):
    data = risks(sd, seed)
    fit = spmort.Additive([LEVEL, Effect("area", space=IID(), sd=PC(0.5, 0.01))]).fit(data)
    dense = mixture(data, [np.eye(30)], [np.arange(0.001, 0.6, 0.002)], stats.expon(scale=0.5 / np.log(100)).logpdf)
    agrees(fit, dense, 0.02, 0.07)
    limits = np.interp([0.1, 0.9], np.cumsum(dense.weights) - dense.weights / 2, dense.points[:, 0])
    assert_allclose(fit.hyperparameters(level=0.8).iloc[0, 3:], limits, rtol=0.04)
    assert fit.marginal_likelihood() == pytest.approx(dense.log_evidence, abs=0.03)


@pytest.mark.parametrize("as_penalties", [False, True])
def test_two_rival_variances_against_a_grid(as_penalties):
    adjacency = np.kron(np.eye(6), np.eye(6, k=1)) + np.eye(36, k=6)
    data = risks(0.2, 2, 36, adjacency=(adjacency := adjacency + adjacency.T))
    effects = [Effect("spatial", space=ICAR()), Effect("own", space=IID())]
    log_prior = stats.expon(scale=1 / np.log(100)).logpdf
    if as_penalties:
        spatial, log_prior = effects[0].term(data), stats.halfnorm(scale=3 * 10**-0.5).logpdf
        penalty = Penalty("spatial", space=spatial.prior.matrices()[0]["space"])
        effects = [
            Term("spatial", space=identity(36), penalties=[penalty], constraints=np.ones(36)),
            Term("own", space=identity(36), penalties=[Penalty("own")]),
        ]
    fit, (values, vectors) = spmort.Additive([LEVEL, *effects]).fit(data), np.linalg.eigh(icar_covariance(adjacency))
    dense = mixture(
        data, [vectors[:, 1:] * np.sqrt(values[1:]), np.eye(36)], [np.arange(0.0125, 0.6, 0.025)] * 2, log_prior
    )
    agrees(
        fit, dense, *((0.35, 0.1) if as_penalties else (0.06, 0.06))
    )  # Penalties get no refits, and their margins are rough.
    if not as_penalties:
        assert fit.marginal_likelihood() == pytest.approx(dense.log_evidence, abs=0.1)


@pytest.mark.parametrize(("leroux", "seed"), [(True, 1), (False, 1), (False, 0)])  # In the last, one is precise.
def test_rivals_on_a_narrow_ridge_against_a_grid(leroux, seed):
    """With so many deaths the total variance is known well, and each area's log SMR is as good as Gaussian."""
    adjacency = np.kron(np.eye(9), np.eye(9, k=1)) + np.eye(81, k=9)
    data = risks(0.2, seed, 81, 3000, adjacency=(adjacency := adjacency + adjacency.T))
    effects = [Effect("a", space=Leroux())] if leroux else [Effect("a", space=ICAR()), Effect("b", space=IID())]
    fit, deaths, prior = (
        spmort.Additive([LEVEL, *effects]).fit(data),
        data.deaths.ravel(),
        stats.expon(0, 1 / np.log(100)),
    )
    laplacian, spatial = np.diag(adjacency.sum(axis=1)) - adjacency, icar_covariance(adjacency)
    log_smr, noise = np.log(deaths / data.exposure.ravel()), 100 + np.diag(1 / deaths)

    def log_posterior(a, b):
        own = (
            a**2 * np.linalg.inv(b * laplacian + (1 - b) * np.eye(81)) if leroux else a**2 * spatial + b**2 * np.eye(81)
        )
        quadratic = log_smr @ np.linalg.solve(noise + own, log_smr) + np.linalg.slogdet(2 * np.pi * (noise + own))[1]
        return prior.logpdf(a) + (0 if leroux else prior.logpdf(b)) - quadratic / 2

    steps = np.array([0.02, 0.025 if leroux else 0.01])
    points = (np.array(list(np.ndindex(40, 40))) + 0.5) * steps
    logs = np.array([log_posterior(*point) for point in points]) + np.log(steps.prod())
    mean = softmax(logs) @ points
    sd = np.sqrt(softmax(logs) @ (points - mean) ** 2)
    assert_allclose(fit.hyperparameters()[["mean", "sd"]].T, [mean, sd], rtol=0.03)
    assert fit.marginal_likelihood() == pytest.approx(logsumexp(logs) - np.log(deaths).sum(), abs=0.1)


def test_rivals_under_gamma_priors_against_a_grid():
    """Such a prior is all but a wall near zero, which the surface through the refits must not take for a slope."""
    adjacency = np.kron(np.eye(6), np.eye(6, k=1)) + np.eye(36, k=6)
    data = risks(0.1, 2, 36, adjacency=(adjacency := adjacency + adjacency.T))
    drawn = (
        "22 38 62 27 31 54 28 26 34 76 44 30 39 48 52 33 59 70 41 31 40 45 69 40 34 46 32 61 29 25 12 56 54 66 64 31"
    )
    data = data.with_counts(np.array(drawn.split(), dtype=float).reshape(data.shape), data.exposure)
    effects = [Effect("spatial", space=ICAR(), sd=Gamma(1, 5e-4)), Effect("own", space=IID(), sd=Gamma(1, 5e-4))]
    fit, (values, vectors) = spmort.Additive([LEVEL, *effects]).fit(data), np.linalg.eigh(icar_covariance(adjacency))
    roots, grids = [vectors[:, 1:] * np.sqrt(values[1:]), np.eye(36)], [np.arange(0.005, 0.28, 0.01)] * 2
    dense = mixture(data, roots, grids, lambda sd: stats.gamma.logpdf(sd**-2, 1, scale=2000) + np.log(2 / sd**3))
    agrees(fit, dense, 0.06, 0.15)


def test_the_size_is_bounded_below_where_deaths_are_poisson():
    mu = np.full(400, 30.0)
    data = spmort.MortalityData(np.random.default_rng(3).poisson(mu), mu, expected=True)
    found = spmort.Additive([LEVEL], family="negative_binomial").fit(data).hyperparameters().loc["size"]
    sds, deaths = np.arange(0.0005, 0.3, 0.001), data.deaths.ravel()
    logs = stats.nbinom.logpmf(deaths[:, None], sds**-2, 1 / (1 + deaths.mean() * sds**2)).sum(axis=0)
    assert found["mode"] > 1e5
    assert found["lower"] == pytest.approx(np.interp(0.975, np.cumsum(softmax(logs)), sds) ** -2, rel=0.15)


def test_the_size_of_a_negative_binomial_has_an_interval():
    rng, mu = np.random.default_rng(0), np.full(400, 30.0)
    data = spmort.MortalityData(rng.poisson(mu * rng.gamma(10, 0.1, 400)), mu, expected=True)
    fit, sizes = spmort.Additive([LEVEL], family="negative_binomial").fit(data), np.arange(5, 25, 0.02)
    deaths = data.deaths.ravel()
    logs = stats.nbinom.logpmf(deaths[:, None], sizes, sizes / (sizes + deaths.mean())).sum(axis=0) - 1.5 * np.log(
        sizes
    )
    limits = np.interp([0.025, 0.975], np.cumsum(softmax(logs)), sizes)
    assert_allclose(fit.hyperparameters().loc["size", ["lower", "upper"]], limits, rtol=0.06)


def test_a_term_whose_two_penalties_have_both_made_it_vanish_comes_back():
    data = spmort.simulate(30, range(2012, 2020), [0, 45, 65, 85], people=5000, seed=2).data
    fit, known = (spmort.PSplineAnova(uncertain_smoothing=option).fit(data) for option in (True, False))
    assert fit.ed_by_term["area_year"] < 0.01
    assert (fit.component_se("area_year")[:, 0] > 10 * known.component_se("area_year")[:, 0]).all()
    assert (fit.log_rate_se >= known.log_rate_se).all()
    table = fit.hyperparameters()
    assert table.index.tolist() == [f"{name}.sd" for name in fit.history.columns[3:]]
    assert ((table["lower"] <= table["mode"]) & (table["mode"] <= table["upper"]) & (table["sd"] > 0)).all()
    brief = fit.summary()
    assert "area.sd" in brief and "area_year" not in brief.partition("hyperparameter")[2]
    assert "area_year_rough" in fit.summary(smoothing=True)


def test_intervals_for_relative_change_cover_where_the_estimate_often_vanishes():
    """At 35 deaths an area a year. `python -m bench coverage` measures this more closely."""
    rng, covered = np.random.default_rng(0), []
    city = spmort.simulate(40, range(2011, 2020), [0, 45, 65, 85], people=4500, area_sd=0)
    measure, people = spmort.demography.measures.life_expectancy(city.data.ages), city.data.exposure
    for _ in range(16):
        rates = np.exp(city.log_rate + rng.normal(0, 0.08, (40, 1, 1)) * np.linspace(-0.5, 0.5, 9)[:, None])
        less_whole = measure.value(rates) - measure.value((rates * people).sum(axis=0) / people.sum(axis=0))
        fitted = fitted_of(spmort.PSplineAnova().fit(city.data.with_counts(rng.poisson(rates * people), people)))
        known = replace(fitted, solution=replace(fitted.solution, widening=None))
        tables, truth = (
            [spmort.Fit(each).relative_change(2011, 2019) for each in (known, fitted)],
            less_whole[:, -1] - less_whole[:, 0],
        )
        covered.append([((table["lower"] < truth) & (truth < table["upper"])).mean() for table in tables])
    plugged_in, integrated = np.mean(covered, axis=0)
    assert plugged_in < 0.88 and 0.92 < integrated < 0.98 and np.min(covered, axis=0)[1] > 0.6


def test_a_fit_saved_before_format_four_has_hyperparameters():
    old = spmort.load(SAVED / "3/3-pspline.spmort").hyperparameters().loc["area.sd"]
    # Sixteen areas with many deaths: nearly the chi-squared interval for a normal sample's standard deviation.
    assert_allclose(old[["lower", "upper"]], old["mode"] * np.sqrt(15 / stats.chi2.ppf([0.975, 0.025], 14)), rtol=0.06)
    fitted = fitted_of(spmort.load(SAVED / "4/4-pspline.spmort"))
    without = replace(fitted, solution=replace(fitted.solution, marginals=None))
    assert_allclose(*(spmort.Fit(each).hyperparameters() for each in (without, fitted)), rtol=1e-3)

"""Answers published from INLA, Stan and CARBayesST. Each folder's SOURCE.md says which figures are sharp."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import spmort
from spmort.errors import noting
from spmort.priors import AR1, BYM2, ICAR, PC, Beta, HalfNormal, InverseGamma, Leroux, Uniform
from spmort.results.core import fitted_of
from spmort.terms import Effect, Penalty, Term


def known(reference, name, index):
    folder = reference / "known" / name
    data = spmort.read(folder / "input.csv", neighbours=folder / "neighbours.csv")
    return folder, data, pd.read_csv(folder / "expected.csv", index_col=index)


def scotland(folder, data, variance, effect):
    x = pd.read_csv(folder / "input.csv", dtype={"area": str}).set_index("area")["x"][data.areas.index]
    vague = [Penalty("vague", fixed=1 / variance)]
    return spmort.Additive([Term("intercept", penalties=vague), Term("x", space=x, penalties=vague), effect]).fit(data)


def moments(fit, name, function):
    marginals = fitted_of(fit).solution.marginals
    row = marginals.names.index(name)
    values, chances = function(marginals.values[row]), marginals.probabilities[row]
    return chances @ values, np.sqrt(chances @ (values - chances @ values) ** 2)


def test_scotland_under_pc_priors_against_inla(reference):
    folder, data, inla = known(reference, "scotland_bym2_pc_inla", "quantity")
    fit = scotland(folder, data, 1000, Effect("b", space=BYM2(phi=PC(0.5, 2 / 3)), sd=PC(1, 0.01)))
    sd, phi = fit.hyperparameters()["mode"]
    assert -2 * np.log(sd) == pytest.approx(inla.loc["mode_log_precision", "value"], abs=0.005)
    assert logit(phi) == pytest.approx(inla.loc["mode_logit_phi", "value"], abs=0.03)
    assert moments(fit, "b.sd", lambda sd: sd**-2)[0] == pytest.approx(inla.loc["precision", "mean"], rel=0.02)
    effects = fit.fixed_effects()
    assert_allclose(effects[["mean", "sd"]], inla.loc[["intercept", "x"], ["mean", "sd"]], atol=0.007)
    areas = pd.read_csv(folder / "expected_areas.csv", dtype={"area": str}).set_index("area").loc[data.areas.index]
    assert_allclose(fit.random_effect("b")["mean"], areas["mean"], atol=0.05)
    assert_allclose(fit.random_effect("b")["sd"], areas["sd"], rtol=0.05)
    assert fit.marginal_likelihood() == pytest.approx(-168.3, abs=0.2)  # The dense calculation's, and not INLA's.


def test_scotland_against_stan(reference):
    folder, data, both = known(reference, "scotland_bym2_stan_inla", ["software", "quantity"])
    fit, stan = (
        scotland(folder, data, 25, Effect("b", space=BYM2(phi=Beta(0.5, 0.5)), sd=HalfNormal(5))),
        both.loc["stan"],
    )
    assert_allclose(
        moments(fit, "b.sd", lambda sd: -2 * np.log(sd)), stan.loc["log_precision", ["mean", "sd"]], atol=0.02
    )
    assert_allclose(moments(fit, "b.phi", logit), stan.loc["logit_phi", ["mean", "sd"]], atol=0.1)
    limits = fit.hyperparameters()[["lower", "upper"]]
    assert_allclose(limits.loc["b.sd"], np.exp(-stan.loc["log_precision", ["q975", "q025"]] / 2), atol=0.01)
    assert_allclose(limits.loc["b.phi"], expit(stan.loc["logit_phi", ["q025", "q975"]]), atol=0.01)
    assert_allclose(
        fit.fixed_effects().iloc[:, 1:], stan.loc[["intercept", "x"], ["mean", "sd", "q025", "q975"]], atol=0.02
    )


@pytest.mark.parametrize(("model", "space"), [("icar", ICAR(scaled=False)), ("bym2", BYM2(phi=Uniform(0, 1)))])
def test_spain_against_inla(reference, model, space):
    _, data, both = known(reference, "spain_icar_bym2_inla", ["model", "quantity"])
    fit = spmort.Additive([Term("intercept"), Effect("b", space=space, sd=Uniform(0, np.inf))]).fit(data)
    inla, found = both.loc[model], fit.information_criteria().drop("loo")
    assert_allclose(found, inla.loc[found.index, "value"], atol=4)
    assert_allclose(moments(fit, "b.sd", lambda sd: sd**-2), inla.loc["precision", ["mean", "sd"]], rtol=0.02)
    assert_allclose(
        fit.hyperparameters().loc["b.sd", ["upper", "lower"]] ** -2, inla.loc["precision", ["q025", "q975"]], rtol=0.015
    )
    assert_allclose(fit.fixed_effects().iloc[0, 1:], inla.loc["intercept", ["mean", "sd", "q025", "q975"]], atol=0.001)
    if model == "bym2":
        assert_allclose(
            fit.hyperparameters().loc["b.phi", ["mean", "sd", "lower"]],
            inla.loc["phi", ["mean", "sd", "q025"]],
            atol=0.012,
        )


def test_glasgow_against_carbayesst(reference):
    folder, data, mcmc = known(reference, "glasgow_leroux_ar1_carbayesst", "quantity")
    table = pd.read_csv(folder / "input.csv").pivot(index="area", columns="year")
    covariates = [spmort.Covariate(name, values=table[name], standardise=False) for name in ("jsa", "price", "pm10")]
    drift = Effect("b", space=Leroux(), year=AR1(rho=Uniform(0, 1), stationary=False), sd=InverseGamma(1, 0.01))
    with noting(quietly=True):
        fit = spmort.Additive([Term("intercept"), *covariates, drift]).fit(data)
    found, columns = fit.hyperparameters()[["mean", "lower", "upper"]], ["mean", "q025", "q975"]
    assert_allclose(found.loc["b.sd"] ** 2, mcmc.loc["tau2", columns], atol=0.0006)
    assert_allclose(found.loc[["b.rho_space", "b.rho_year"]], mcmc.loc[["rho_space", "rho_time"], columns], atol=0.015)
    effects = fit.fixed_effects()
    assert (abs(effects["mean"] - mcmc["mean"][effects.index]) < [0.5, 0.3, 0.3, 0.3] * effects["sd"]).all()
    assert_allclose(fit.information_criteria()[["dic", "p_dic"]], mcmc.loc[["dic", "p_dic"], "value"], atol=4.5)

"""The criteria that choose smoothing, on the scale of a deviance, with their exact gradients.

Derivatives are by the log of each smoothing parameter and, last, of the negative binomial's size. They allow
for the change in the working weights, which acts through the variance of each cell's log rate.
"""

import numpy as np

from spmort.arrays import Floats
from spmort.engine.hessian.factorisation import Factorisation
from spmort.engine.newton import Mode
from spmort.engine.problem import Problem
from spmort.engine.search import Slopes

CRITERIA = ("reml", "hqic", "aic", "bic")
EPSILON = 1e-4  # The relative change in the penalty that differentiates the effective dimension.


def price(problem: Problem, criterion: str) -> float:
    """What an information criterion charges for each effective dimension."""
    cells = max(problem.likelihood.observed_cells, 3)
    return {"aic": 2.0, "bic": np.log(cells), "hqic": 2 * np.log(np.log(cells))}[criterion]


def value(problem: Problem, mode: Mode, hessian: Factorisation, criterion: str) -> float:
    """The criterion at `mode`, whose ``H`` is `hessian`."""
    if criterion != "reml":
        return 2 * mode.loss + price(problem, criterion) * sum(hessian.effective_dimensions().values())
    prior, (shape, rate) = problem.prior, _hyperpriors(problem)
    hyperprior = rate @ mode.lam - shape @ np.log(np.where(mode.lam > 0, mode.lam, 1))
    penalty = prior.pulls(mode.lam, mode.coef).sum(axis=0) @ mode.coef
    return 2 * mode.loss + penalty + hessian.logdet() - prior.logdet(mode.lam) + 2 * hyperprior


def slopes(problem: Problem, mode: Mode, hessian: Factorisation, criterion: str, *, rough: bool = False) -> Slopes:
    """The derivatives of `value`. An information criterion takes a second factorisation, which ends `hessian`.

    For REML, `rough` ones take what needs a sweep over the areas from a sample of them.
    """
    pulls = problem.prior.pulls(mode.lam, mode.coef)
    by_size = None if np.isinf(mode.size) else problem.likelihood.by_size(mode.coef, mode.size)
    moves = -hessian.solve(np.vstack([pulls, 0 * mode.coef if by_size is None else -by_size.score]))
    if criterion == "reml":
        effect, traces = hessian.sampled() if rough else (hessian.cell_variance(), hessian.traces())
        misfit, freedom, curvature = _reml(problem, mode, traces, pulls, moves[:-1])
        gradient = np.append(misfit - freedom, 0.0)
    else:
        misfit, freedom, curvature, effect = _information(problem, hessian, pulls, moves[:-1], criterion)
        gradient = np.append(misfit - freedom, -2 * moves[-1] @ pulls.sum(axis=0))

    by_coef, direct = problem.likelihood.through_weights(mode.coef, mode.size, effect)
    gradient += moves @ by_coef
    scale = np.sqrt(_log_mean_ratio(misfit, misfit - gradient[:-1]))
    curvature = np.pad(curvature * np.outer(scale, scale), (0, 1))
    if by_size is not None:
        gradient[-1] += 2 * by_size.slope + direct
        curvature[-1, -1] = 2 * by_size.curvature
    return Slopes(gradient, curvature)


def _reml(problem: Problem, mode: Mode, traces: Floats, pulls: Floats, moves: Floats) -> tuple[Floats, ...]:
    """The two sides of the Fellner-Schall equation, and the average information."""
    shape, rate = _hyperpriors(problem)
    ranks, parts = problem.prior.shares(mode.lam, mode.coef)
    misfit = pulls @ mode.coef + 2 * rate * mode.lam
    freedom = ranks - mode.lam * traces + 2 * shape
    return misfit, freedom, (parts + moves) @ pulls.T + np.diag(2 * rate * mode.lam)


def _information(
    problem: Problem, hessian: Factorisation, pulls: Floats, moves: Floats, criterion: str
) -> tuple[Floats, ...]:
    """As `_reml`, with Gauss-Newton curvature; and each weight's effect.

    Inverting ``H + EPSILON * P`` gives ``inv(H) P inv(H)``.
    """
    cost, lam = price(problem, criterion), hessian.lam
    effect, traces = hessian.cell_variance().copy(), hessian.traces()
    stiffer = problem.factorise(hessian.weights, lam * (1 + EPSILON))
    effect -= stiffer.cell_variance()
    effect *= cost / EPSILON
    # In this form the error is EPSILON of each result, not of each trace, which can be far larger.
    freedom = cost * lam * ((1 + EPSILON) * stiffer.traces() - traces) / EPSILON
    curvature = -2 * moves @ (pulls + moves @ problem.prior.matrix(lam)).T
    return -2 * moves @ pulls.sum(axis=0), freedom, curvature, effect


def _log_mean_ratio(misfit: Floats, freedom: Floats) -> Floats:
    """The factor on the curvature that makes Newton's step solve ``log(misfit) = log(freedom)``.

    Far from the optimum that equation is nearly linear, and the gradient itself is not.
    """
    usable = (misfit > 0) & (freedom > 0)
    t = np.clip(np.log(np.where(usable, freedom, 1) / np.where(usable, misfit, 1)), -10, 10)
    return np.where(abs(t) > 1e-6, np.expm1(t) / np.where(t == 0, 1, t), 1)


def _hyperpriors(problem: Problem) -> Floats:
    return np.reshape([penalty.prior for penalty in problem.prior.parameters.values()], (-1, 2)).T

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
    # Each row, times inv(H), is the way that the mode moves with one parameter.
    forces = np.vstack([-pulls, np.zeros_like(mode.coef) if by_size is None else by_size.score])
    if criterion == "reml":
        misfit, gradient, curvature = _reml(problem, mode, hessian, forces, rough)
    else:
        misfit, gradient, curvature = _information(problem, mode, hessian, forces, price(problem, criterion))
    scale = np.sqrt(_log_mean_ratio(misfit, misfit - gradient[:-1]))
    curvature = np.pad(curvature * np.outer(scale, scale), (0, 1))
    if by_size is not None:
        gradient[-1] += 2 * by_size.slope
        curvature[-1, -1] = 2 * by_size.curvature
    return Slopes(gradient, curvature)


def _reml(problem: Problem, mode: Mode, hessian: Factorisation, forces: Floats, rough: bool) -> tuple[Floats, ...]:
    """The misfit side of the Fellner-Schall equation, the gradient, and the average information."""
    (shape, rate), pulls = _hyperpriors(problem), -forces[:-1]
    variance, traces = hessian.sampled() if rough else (hessian.cell_variance(), hessian.traces())
    by_coef, by_size = problem.likelihood.through_weights(mode.coef, mode.size, variance)
    products = hessian.products(np.vstack([forces, by_coef]))
    ranks, parts = problem.prior.shares(mode.lam, mode.coef)
    misfit = pulls @ mode.coef + 2 * rate * mode.lam
    freedom = ranks - mode.lam * traces + 2 * shape
    gradient = np.append(misfit - freedom, by_size) + products[-1, :-1]
    return misfit, gradient, parts @ pulls.T - products[:-2, :-2] + np.diag(2 * rate * mode.lam)


def _information(
    problem: Problem, mode: Mode, hessian: Factorisation, forces: Floats, cost: float
) -> tuple[Floats, ...]:
    """As `_reml`, with Gauss-Newton curvature. Inverting ``H + EPSILON * P`` gives ``inv(H) P inv(H)``."""
    moves, pulls = hessian.solve(forces), -forces[:-1]
    effect, traces = hessian.cell_variance().copy(), hessian.traces()
    stiffer = problem.factorise(hessian.weights, mode.lam * (1 + EPSILON))
    effect -= stiffer.cell_variance()
    effect *= cost / EPSILON
    by_coef, by_size = problem.likelihood.through_weights(mode.coef, mode.size, effect)
    # In this form the error is EPSILON of each result, not of each trace, which can be far larger.
    freedom = cost * mode.lam * ((1 + EPSILON) * stiffer.traces() - traces) / EPSILON
    misfit = -2 * moves @ pulls.sum(axis=0)
    curvature = -2 * moves[:-1] @ (pulls + moves[:-1] @ problem.prior.matrix(mode.lam)).T
    return misfit[:-1], misfit + np.append(-freedom, by_size) + moves @ by_coef, curvature


def _log_mean_ratio(misfit: Floats, freedom: Floats) -> Floats:
    """The factor on the curvature that makes Newton's step solve ``log(misfit) = log(freedom)``.

    Far from the optimum that equation is nearly linear, and the gradient itself is not.
    """
    usable = (misfit > 0) & (freedom > 0)
    t = np.clip(np.log(np.where(usable, freedom, 1) / np.where(usable, misfit, 1)), -10, 10)
    return np.where(abs(t) > 1e-6, np.expm1(t) / np.where(t == 0, 1, t), 1)


def _hyperpriors(problem: Problem) -> Floats:
    return np.reshape([penalty.prior for penalty in problem.prior.parameters.values()], (-1, 2)).T

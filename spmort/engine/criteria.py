"""The criteria that choose the hyperparameters, on the scale of a deviance, with their exact gradients.

Derivatives are by each of the problem's hyperparameters, on the scale that is searched. They allow for the change in
the working weights ``W``, which acts through the variance of each cell's log rate.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from spmort.arrays import Floats
from spmort.engine.hessian.factorisation import Factorisation
from spmort.engine.likelihood import Sensitivities
from spmort.engine.newton import Mode
from spmort.engine.problem import Problem
from spmort.engine.search import Derivatives

CRITERIA = ("reml", "hqic", "aic", "bic")
EPSILON = 1e-4  # The relative change in the penalty that differentiates the effective dimension.


class _Parts(NamedTuple):
    """A criterion's derivatives, but for those of the loss at fixed coefficients.

    For the priors' hyperparameters, `curvature` stands in for the Hessian, and `misfit` is the part of the gradient
    that grows with the penalty: the quadratic form in the Fellner-Schall equation.
    """

    gradient: Floats
    misfit: Floats
    curvature: Floats
    likelihood: Sensitivities


def penalty_per_dimension(problem: Problem, criterion: str) -> float:
    """What an information criterion adds for each effective degree of freedom."""
    cells = max(problem.observed_cells, 3)
    return {"aic": 2.0, "bic": np.log(cells), "hqic": 2 * np.log(np.log(cells))}[criterion]


def value(problem: Problem, mode: Mode, hessian: Factorisation, criterion: str) -> float:
    """The criterion at `mode`, where the Hessian of the penalised loss is `hessian`."""
    if criterion != "reml":
        return 2 * mode.loss + penalty_per_dimension(problem, criterion) * sum(hessian.effective_dimensions().values())
    penalty = problem.precision.penalty_gradients(hessian.lam[:, None], mode.coef)[0] @ mode.coef
    determinants = hessian.logdet() - problem.precision.logdet(mode.values)[0]
    return 2 * mode.loss + penalty + determinants + 2 * _hyperpriors(problem, mode)[0].sum()


def derivatives(
    problem: Problem, mode: Mode, hessian: Factorisation, criterion: str, *, rough: bool = False
) -> Derivatives:
    """Those of `value`. An information criterion takes a second factorisation, which ends `hessian`.

    For REML, `rough` ones take what needs a sweep over the areas from a sample of them.
    """
    jacobian = problem.precision.jacobian(mode.values)
    if criterion == "reml":
        gradient, misfit, curvature, likelihood = _reml(problem, mode, hessian, jacobian, rough)
    else:
        cost = penalty_per_dimension(problem, criterion)
        gradient, misfit, curvature, likelihood = _information_criterion(problem, mode, hessian, jacobian, cost)
    scale = np.sqrt(_log_mean_ratio(misfit, misfit - gradient[: len(misfit)]))
    gradient += np.r_[np.zeros(len(misfit)), 2 * likelihood.loss]
    return Derivatives(gradient, block_diag(curvature * np.outer(scale, scale), np.diag(2 * likelihood.curvature)))


def _reml(problem: Problem, mode: Mode, hessian: Factorisation, jacobian: Floats, rough: bool) -> _Parts:
    """With the average information as curvature."""
    precision, priors = problem.precision, slice(jacobian.shape[1])
    variance, traces = hessian.sampled() if rough else (hessian.cell_variance(), hessian.traces())
    likelihood = problem.likelihood.sensitivities(mode.coef, mode.values, variance)
    penalty_gradients = precision.penalty_gradients(jacobian, mode.coef)
    # Each row but the last, times inv(H), is the derivative of the mode by one hyperparameter.
    products = hessian.products(np.vstack([-penalty_gradients, likelihood.score, likelihood.weights_by_coef]))
    _, hyperprior_slope, hyperprior_curvature = 2 * _hyperpriors(problem, mode)
    quadratic = penalty_gradients @ mode.coef
    direct = np.r_[quadratic + traces @ jacobian - precision.logdet(mode.values)[1], likelihood.weights]
    curvature = precision.average_information(mode.values, mode.coef) - products[priors, priors]
    return _Parts(
        direct + hyperprior_slope + products[-1, :-1],
        quadratic + hyperprior_curvature[priors],
        curvature + np.diag(hyperprior_curvature[priors]),
        likelihood,
    )


def _information_criterion(
    problem: Problem, mode: Mode, hessian: Factorisation, jacobian: Floats, cost: float
) -> _Parts:
    """With the Gauss-Newton matrix as curvature. Inverting ``H + EPSILON * P`` gives ``inv(H) P inv(H)``."""
    penalty, priors = problem.precision.matrix(hessian.lam), slice(jacobian.shape[1])
    effect, traces = hessian.cell_variance().copy(), hessian.traces()
    penalty_gradients = problem.precision.penalty_gradients(jacobian, mode.coef)
    scores = np.empty((0, len(mode.coef)))
    if problem.likelihood.hyperparameters:
        scores = problem.likelihood.sensitivities(mode.coef, mode.values, effect).score
    moves = hessian.solve(np.vstack([-penalty_gradients, scores]))  # The derivatives of the mode.
    stiffer = problem.factorise(hessian.weights, hessian.lam * (1 + EPSILON))
    effect -= stiffer.cell_variance()
    effect *= cost / EPSILON
    likelihood = problem.likelihood.sensitivities(mode.coef, mode.values, effect)
    # In this form the error is EPSILON of each result, not of each trace, which can be far larger.
    freedom = cost * ((1 + EPSILON) * stiffer.traces() - traces) @ jacobian / EPSILON
    misfit = -2 * moves @ (penalty @ mode.coef)
    gradient = misfit + np.r_[-freedom, likelihood.weights] + moves @ likelihood.weights_by_coef
    curvature = -2 * moves[priors] @ (penalty_gradients + moves[priors] @ penalty).T
    return _Parts(gradient, misfit[priors], curvature, likelihood)


def _log_mean_ratio(misfit: Floats, freedom: Floats) -> Floats:
    """The factor on the curvature that makes Newton's step solve ``log(misfit) = log(freedom)``.

    The gradient is the misfit less the degrees of freedom. Far from the optimum the equation in logarithms is nearly
    linear, and the gradient itself is not.
    """
    usable = (misfit > 0) & (freedom > 0)
    t = np.clip(np.log(np.where(usable, freedom, 1) / np.where(usable, misfit, 1)), -10, 10)
    return np.where(abs(t) > 1e-6, np.expm1(t) / np.where(t == 0, 1, t), 1)


def _hyperpriors(problem: Problem, mode: Mode) -> Floats:
    """Minus each one's log density, and the first and second derivatives of that: (3, hyperparameters)."""
    losses = [each.hyperprior.loss(mode.values[name]) for name, each in problem.hyperparameters.items()]
    return np.reshape(losses, (-1, 3)).T

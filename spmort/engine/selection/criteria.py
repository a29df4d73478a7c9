"""The criteria that choose the hyperparameters, on the scale of a deviance, with their exact gradients.

Derivatives are by each of the problem's hyperparameters, on the scale that is searched. They allow for the change in
the working weights ``W``, which acts through the variance of each cell's log rate.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from spmort.arrays import Bools, Floats
from spmort.engine.hessian.factorisation import Factorisation
from spmort.engine.likelihood import Sensitivities
from spmort.engine.newton import Mode, gauss_newton_error
from spmort.engine.problem import Problem
from spmort.engine.selection import probes
from spmort.engine.selection.marginals import Slopes
from spmort.engine.selection.search import Derivatives, levelled, on_log_scale
from spmort.engine.selection.surrogate import Blocks, Surrogate
from spmort.threads import spread

CRITERIA = ("reml", "hqic", "aic", "bic")
EPSILON = 1e-4  # The relative change in the penalty that differentiates the effective dimension.
PROBED = 3000  # Shared coefficients, past which probes can be quicker than the selected inverse.
_DENSE = 200  # Entries for each row of the normal equations, under which they never are.


class _Parts(NamedTuple):
    """A criterion's derivatives, but for those of the loss at fixed coefficients.

    For the priors' hyperparameters, `curvature` stands in for the Hessian, and `misfit` is the part of the gradient
    that grows with the penalty: the quadratic form in the Fellner-Schall equation. `hessian` is the
    factorisation that is left standing. Only REML has `slopes`.
    """

    gradient: Floats
    misfit: Floats
    curvature: Floats
    likelihood: Sensitivities
    hessian: Factorisation
    surrogate: Surrogate | None = None
    slopes: Slopes | None = None


def penalty_per_dimension(problem: Problem, criterion: str) -> float:
    """What an information criterion adds for each effective degree of freedom."""
    cells = max(problem.observed_cells, 3)
    return {"aic": 2.0, "bic": np.log(cells), "hqic": 2 * np.log(np.log(cells))}[criterion]


def value(problem: Problem, mode: Mode, hessian: Factorisation, criterion: str) -> float:
    """The criterion at `mode`, where the Hessian of the penalised loss is `hessian`."""
    if criterion != "reml":
        return 2 * mode.loss + penalty_per_dimension(problem, criterion) * sum(hessian.effective_dimensions().values())
    penalty = problem.precision.matrix(hessian.lam) @ mode.coef @ mode.coef
    determinants = hessian.logdet() - problem.precision.logdet(mode.values)[0]
    return 2 * mode.loss + penalty + determinants + 2 * problem.hyperpriors(mode.values)[0].sum()


def derivatives(
    problem: Problem,
    mode: Mode,
    hessian: Factorisation,
    criterion: str,
    blocks: Blocks | None = None,
    *,
    rough: bool = False,
) -> Derivatives:
    """Those of `value`, by the hyperparameters that are free in `blocks`, or else by all.

    An information criterion takes a second factorisation, which ends `hessian`. REML has `rough` ones too, which come
    from a sample of the areas or from probes.
    """
    blocks = blocks or Blocks(problem, np.ones(len(problem.hyperparameters), dtype=bool))
    jacobian, free = problem.precision.jacobian(mode.values), blocks.free
    if criterion == "reml":
        parts = _reml(problem, mode, hessian, jacobian, blocks, rough)
    else:
        parts = _information_criterion(problem, mode, hessian, jacobian, penalty_per_dimension(problem, criterion))
    priors, information = len(parts.misfit), 2 * parts.likelihood.curvature
    gradient = parts.gradient + np.r_[np.zeros(priors), 2 * parts.likelihood.loss]
    # A family's variance is linear in one over its hyperparameter, so Fisher scoring is done on that scale.
    rising = np.r_[parts.misfit, information]
    falling = np.r_[parts.misfit - gradient[:priors], np.maximum(information + gradient[priors:], information / 100)]
    # Without a surrogate, only steps back from a plateau are damped: those towards one would become too many.
    damped = np.sign(problem.positions(mode.values)) == np.sign(gradient)
    if parts.surrogate is not None:
        damped[free] |= parts.surrogate.covers
    curvature = on_log_scale(block_diag(parts.curvature, np.diag(information)), rising, falling, damped)
    slopes = parts.slopes and parts.slopes.along(np.eye(len(free))[free])
    movement = _movement(problem, mode, parts, free)
    return Derivatives(gradient[free], curvature[np.ix_(free, free)], parts.surrogate, movement, slopes)


def _reml(
    problem: Problem, mode: Mode, hessian: Factorisation, jacobian: Floats, blocks: Blocks, rough: bool
) -> _Parts:
    """With the average information as curvature."""
    precision, priors = problem.precision, slice(jacobian.shape[1])
    # Probes give no surrogate, so they are for models in which it would cover little.
    system = hessian.system
    probed = (
        rough and system.size > PROBED and len(system.matrix.data) > _DENSE * system.size and blocks.covers.mean() < 0.5
    )
    rank = precision.logdet(mode.values)[1]
    if probed:
        variance, freedom = probes.cell_variance(hessian), probes.degrees_of_freedom(hessian, mode.values) @ jacobian
    else:
        variance, traces = hessian.sampled() if rough else (hessian.cell_variance(), hessian.traces())
        freedom = rank - traces @ jacobian
    likelihood = problem.likelihood.sensitivities(mode.coef, mode.values, variance)
    penalty_gradients = precision.penalty_gradients(jacobian, mode.coef)
    tilt = hessian.solve(likelihood.weights_by_coef)
    tilt += gauss_newton_error(problem, mode, hessian, likelihood.weights_by_coef)
    _, hyperprior_slope, hyperprior_curvature = 2 * problem.hyperpriors(mode.values)
    quadratic = penalty_gradients @ mode.coef
    overlap = precision.average_information(mode.values, mode.coef)
    curvature = overlap - hessian.products(penalty_gradients)
    surrogate = None
    if blocks.covers.any() and not probed:
        with suppress(np.linalg.LinAlgError):  # The search then takes quadratic steps, to the same optimum.
            surrogate = Surrogate(blocks, mode, hessian.loan.get()[1], tilt)
    gradient = np.r_[quadratic - freedom - penalty_gradients @ tilt, likelihood.weights + likelihood.score @ tilt]
    none = np.zeros(len(likelihood.loss))
    slopes = Slopes(
        gradient + np.r_[np.zeros(len(rank)), 2 * likelihood.loss],
        np.r_[quadratic, none],
        np.r_[rank, none + problem.observed_cells],
        block_diag(overlap, np.diag(none)),
        block_diag(curvature, np.diag(2 * likelihood.curvature)),
    )
    return _Parts(
        gradient + hyperprior_slope,
        quadratic + hyperprior_curvature[priors],
        curvature + np.diag(hyperprior_curvature[priors]),
        likelihood,
        hessian,
        surrogate,
        slopes,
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
    forcing = np.vstack([-penalty_gradients, scores])
    moves = hessian.solve(forcing)
    stiffer = problem.factorise(hessian.weights, hessian.lam * (1 + EPSILON))
    effect -= stiffer.cell_variance()
    effect *= cost / EPSILON
    likelihood = problem.likelihood.sensitivities(mode.coef, mode.values, effect)
    # In this form the error is EPSILON of each result, not of each trace, which can be far larger.
    freedom = cost * ((1 + EPSILON) * stiffer.traces() - traces) @ jacobian / EPSILON
    misfit = -2 * moves @ (penalty @ mode.coef)
    gradient = misfit + np.r_[-freedom, likelihood.weights] + moves @ likelihood.weights_by_coef
    gradient += forcing @ gauss_newton_error(
        problem, mode, stiffer, likelihood.weights_by_coef - 2 * penalty @ mode.coef
    )
    curvature = -2 * moves[priors] @ (penalty_gradients + moves[priors] @ penalty).T
    return _Parts(gradient, misfit[priors], curvature, likelihood, stiffer)


def _movement(problem: Problem, mode: Mode, parts: _Parts, free: Bools) -> Callable[[Floats], float]:
    """From a step to the most that it would move any cell's log rate, in standard errors, to first order."""
    design, precision, priors = problem.design, problem.precision, len(parts.misfit)

    def movement(step: Floats) -> float:
        full = np.zeros(len(free))
        full[free] = levelled(step)
        penalty = precision.matrix(precision.jacobian(mode.values) @ full[:priors])
        score = full[priors:] @ parts.likelihood.score - penalty @ mode.coef
        moved, variance = design.changes(parts.hessian.solve(score)[None]), parts.hessian.cell_variance()

        def most(rows: slice) -> float:
            return float((design.link.on_rows(moved(rows)[:, 0]) ** 2 / (variance[rows] + 1e-20)).max())

        return max(spread(most, design.chunks(design.cells))) ** 0.5

    return movement

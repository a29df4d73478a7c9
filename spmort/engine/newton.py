"""Newton's method for the coefficients, at given hyperparameters.

A factorisation costs about ten passes over the data. So an old factor is kept for as long as it converges
quickly, with L-BFGS to make up for its age; but convergence is only ever declared by a fresh one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from spmort.arrays import Floats
from spmort.engine.hessian.factorisation import Factorisation
from spmort.engine.likelihood import Likelihood, Point
from spmort.engine.precision import Values
from spmort.engine.problem import Problem
from spmort.errors import FitError

TOLERANCE = 1e-12  # On the Newton decrement: the fall in penalised deviance that one more step would give.
STALLED = 1e-5  # Below this, a decrement that will not fall is rounding error.
ROUGH, FAR = 0.01, 100  # The decrement that a head start aims for, and one that will not do.
MAX_STEPS = 300
# The squared relative error at which conjugate gradients stop, and their most steps.
REFINED, MAX_REFINEMENTS = 1e-4, 10


@dataclass(frozen=True, eq=False)
class Mode:
    """The coefficients that minimise ``2 * loss + coef' P coef``.

    They are the posterior mode, given these `values` of the hyperparameters. ``H`` is taken at `anchor`, one negligible
    step short of `coef`. `loss` is that of the likelihood alone, and `steps` counts Newton's.
    """

    values: Values
    coef: Floats
    anchor: Floats
    loss: float
    steps: int
    converged: bool


def find_mode(
    problem: Problem,
    values: Values,
    start: Floats | None = None,
    old: Factorisation | None = None,
    tolerance: float | None = None,
) -> tuple[Mode, Factorisation]:
    """The mode, and ``H`` there. Steps begin at `start`, or at a rough fit, and use an `old` factor while it serves."""
    likelihood, lam = problem.likelihood, problem.precision.weights(values)
    penalty = problem.precision.matrix(lam)
    tolerance = max(tolerance or TOLERANCE, likelihood.rounding * 1e-3)
    if start is None:
        start, old = _first_fit(problem, lam)
    point, steps, before = likelihood.evaluate(start, values), 0, np.inf
    if old is not None:
        point, steps = _descend(likelihood, penalty, old, point, None, tolerance, MAX_STEPS)

    while True:
        hessian = problem.factorise(point.weights, lam)
        step, decrement = _direction(hessian, point.score - penalty @ point.coef, [])
        if decrement < 100 * tolerance or before / 4 < decrement < STALLED:
            loss = point.loss - float(point.score @ step)
            return Mode(values, point.coef + step, point.coef, loss, steps, converged=True), hessian
        point, taken = _descend(likelihood, penalty, hessian, point, step, tolerance, MAX_STEPS - steps)
        if not taken:
            mode = Mode(values, point.coef, point.coef, point.loss, steps, steps < MAX_STEPS and decrement < STALLED)
            return mode, problem.factorise(point.weights, lam)  # The failed steps overwrote the weights of `hessian`.
        steps, before = steps + taken, decrement


def rough_mode(problem: Problem, values: Values, start: Floats | None) -> tuple[Mode, Factorisation]:
    """As `find_mode`, but mostly for the price of one factorisation: ``H`` is taken at `start`, and steps stop early.

    It is taken again only while the steps end so far from the mode that a criterion's derivatives would mislead.
    """
    lam, hessian, steps = problem.precision.weights(values), None, 0
    likelihood, penalty = problem.likelihood, problem.precision.matrix(lam)
    if start is None:
        start, hessian = _first_fit(problem, lam)
    point = likelihood.evaluate(start, values)
    hessian = hessian or problem.factorise(point.weights, lam)
    while True:
        point, taken = _descend(likelihood, penalty, hessian, point, None, ROUGH, MAX_STEPS - steps)
        steps += taken
        if not taken or _direction(hessian, point.score - penalty @ point.coef, [])[1] < FAR:
            return Mode(values, point.coef, start, point.loss, steps, converged=False), hessian
        start, hessian = point.coef, problem.factorise(point.weights, lam)


def gauss_newton_error(problem: Problem, mode: Mode, hessian: Factorisation, vector: Floats) -> Floats:
    """``inv(A) vector - inv(H) vector``, where ``A`` is the whole Hessian and ``H`` the one that was factorised.

    The mode moves with the hyperparameters by ``inv(A)``. The two differ only under a composite link, and little, so a
    few conjugate gradients will do; or one, at a rough mode.
    """
    solution = np.zeros(len(vector))
    if problem.design.link.is_linear:
        return solution
    penalty, residual = problem.precision.matrix(hessian.lam), vector
    first = direction = step = hessian.solve(vector)
    for _ in range(MAX_REFINEMENTS if mode.converged else 1):
        if (size := residual @ step) < REFINED * max(float(vector @ first), 1):
            break
        image = problem.likelihood.hessian_times(mode.coef, mode.values, direction) + penalty @ direction
        if (curvature := direction @ image) <= 0:  # Only away from a mode.
            break
        solution, residual = solution + size / curvature * direction, residual - size / curvature * image
        step = hessian.solve(residual)
        direction = step + residual @ step / size * direction
    return solution + step - first


def _first_fit(problem: Problem, lam: Floats) -> tuple[Floats, Factorisation]:
    weights, projection = problem.likelihood.first_guess()
    hessian = problem.factorise(weights, lam)
    return hessian.solve(projection), hessian


def _descend(
    likelihood: Likelihood,
    penalty: csr_array,
    hessian: Factorisation,
    point: Point,
    first: Floats | None,
    tolerance: float,
    most: int,
) -> tuple[Point, int]:
    """Steps with one factor, for as long as it is worth keeping, and their count. The `first` may be known."""
    memory: list[tuple[Floats, Floats]] = []
    gradient, promised = point.score - penalty @ point.coef, np.inf
    for taken in range(most):
        if taken == 0 and first is not None:
            step, decrement = first, float(gradient @ first)
        else:
            step, decrement = _direction(hessian, gradient, memory)
        if not tolerance <= decrement <= promised:
            return point, taken
        # The factor must cut the decrement to a third at each step, on average, after one step's grace.
        promised = (4 * decrement if taken == 0 else promised) / 3
        fraction, point = _halve(likelihood, penalty, point, step)
        last, gradient = gradient, point.score - penalty @ point.coef
        if step @ (last - gradient) > 0:
            memory.append((fraction * step, last - gradient))
        if fraction < 0.2:
            return point, taken + 1 if fraction else taken
    return point, most


def _direction(hessian: Factorisation, gradient: Floats, memory: list[tuple[Floats, Floats]]) -> tuple[Floats, float]:
    """``inv(H) gradient``, by the L-BFGS recursion around the factor, and the Newton decrement."""
    weights, rest = [], gradient
    for moved, change in reversed(memory):
        weights.append(moved @ rest / (moved @ change))
        rest = rest - weights[-1] * change
    step = hessian.solve(rest)
    for moved, change in memory:
        step += (weights.pop() - change @ step / (moved @ change)) * moved
    if not np.isfinite(decrement := float(gradient @ step)):
        raise FitError("The fit overflowed. Check that exposures are in person-years, and the bases' scale.")
    return step, decrement


def _halve(likelihood: Likelihood, penalty: csr_array, point: Point, step: Floats) -> tuple[float, Point]:
    """The first of 1, 1/2, 1/4, ... of `step` that does not raise the objective, or 0; and the point there."""
    # The change in the penalty is found directly: its two values would cancel to noise under heavy smoothing.
    slope, curvature = step @ (penalty @ point.coef), step @ (penalty @ step) / 2
    for fraction in 0.5 ** np.arange(40):
        trial = likelihood.evaluate(point.coef + fraction * step, point.values)
        if trial.loss - point.loss + fraction * slope + fraction**2 * curvature <= likelihood.rounding:
            return fraction, trial
    return 0.0, likelihood.evaluate(point.coef, point.values)

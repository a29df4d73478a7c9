"""Newton's method for the coefficients, at given smoothing parameters.

A factorisation costs about ten passes over the data. So an old factor is kept for as long as it converges
quickly, with L-BFGS to make up for its age; but convergence is only ever declared by a fresh one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from spmort.arrays import Floats
from spmort.engine.likelihood import Likelihood
from spmort.engine.system import System
from spmort.errors import FitError

TOLERANCE = 1e-12  # On the Newton decrement: the fall in penalised deviance that one more step would give.
STALLED = 1e-5  # Below this, a decrement that will not fall is rounding error.
MAX_STEPS = 300


@dataclass(frozen=True, eq=False)
class Mode:
    """The coefficients that minimise ``2 * loss + coef' P coef``.

    The system is left factored at `anchor`, one negligible step short of `coef`.
    """

    lam: Floats
    size: float
    coef: Floats
    anchor: Floats
    loss: float
    steps: int
    converged: bool


def find_mode(
    likelihood: Likelihood,
    system: System,
    lam: Floats,
    size: float,
    start: Floats | None,
    *,
    refactor: bool = False,
) -> Mode:
    """Iterate from `start`, or from a rough fit of its own. `refactor` says that the last factor is no use."""
    if start is None:
        projection = likelihood.first_guess()
        system.factorise(likelihood.weights, lam)
        start = system.solve(projection)
    coef, penalty = start, system.prior.matrix(lam)
    loss, score = likelihood.evaluate(coef, size)
    gradient = score - penalty @ coef
    memory: list[tuple[Floats, Floats]] = []
    steps, fresh, promised, checked = 0, False, np.inf, np.inf
    tolerance = max(TOLERANCE, likelihood.rounding * 1e-3)

    while True:
        if refactor:
            system.factorise(likelihood.weights, lam)
            memory, fresh, promised = [], True, np.inf
        step = _direction(system, gradient, memory)
        decrement = float(gradient @ step)
        if not np.isfinite(decrement):
            raise FitError("The fit overflowed. Check that exposures are in person-years, and the bases' scale.")
        if fresh:
            if decrement < 100 * tolerance or checked / 4 < decrement < STALLED:
                return Mode(lam, size, coef + step, coef, loss - float(score @ step), steps, converged=True)
            if steps == MAX_STEPS:
                return Mode(lam, size, coef, coef, loss, steps, converged=False)
            checked = decrement
        # An old factor must cut the decrement to a third at each step, on average, after one step's grace.
        refactor = not fresh and (decrement < tolerance or decrement > promised or steps == MAX_STEPS)
        if refactor:
            continue
        promised = (4 * decrement if np.isinf(promised) else promised) / 3

        fraction, loss, score = _halve(likelihood, penalty, size, coef, loss, step)
        if not fraction and fresh:
            return Mode(lam, size, coef, coef, loss, steps, converged=decrement < STALLED)
        coef, last = coef + fraction * step, gradient
        gradient = score - penalty @ coef
        if step @ (last - gradient) > 0:
            memory.append((fraction * step, last - gradient))
        steps, fresh, refactor = steps + 1, False, fraction < 0.2


def _direction(system: System, gradient: Floats, memory: list[tuple[Floats, Floats]]) -> Floats:
    """``inv(H) gradient``, by the L-BFGS recursion around the last factor."""
    weights = []
    for s, y in reversed(memory):
        weights.append(s @ gradient / (s @ y))
        gradient = gradient - weights[-1] * y
    step = system.solve(gradient)
    for s, y in memory:
        step += (weights.pop() - y @ step / (s @ y)) * s
    return step


def _halve(
    likelihood: Likelihood, penalty: csr_array, size: float, coef: Floats, loss: float, step: Floats
) -> tuple[float, float, Floats]:
    """The first of 1, 1/2, 1/4, ... of `step` that does not raise the objective, with the loss and score there."""
    # The change in the penalty is found directly: its two values would cancel to noise under heavy smoothing.
    slope, curvature = step @ (penalty @ coef), step @ (penalty @ step) / 2
    for fraction in 0.5 ** np.arange(40):
        trial, score = likelihood.evaluate(coef + fraction * step, size)
        if trial - loss + fraction * slope + fraction**2 * curvature <= likelihood.rounding:
            return fraction, trial, score
    return 0.0, *likelihood.evaluate(coef, size)

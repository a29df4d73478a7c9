"""The search for the smoothing parameters: damped quasi-Newton steps in their logarithms."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from spmort.arrays import Bools, Floats
from spmort.engine import criteria
from spmort.engine.newton import Mode, find_mode
from spmort.engine.problem import Problem
from spmort.errors import FitError
from spmort.progress import progress_bar

SIZE = "size"  # The name of the negative binomial's parameter.
MAXIMUM = 1e9
SIZE_START, SIZE_RANGE = 30.0, (1e-3, 1e6)
TOLERANCE = 0.02  # On the criterion, where 1 is one standard error of a parameter.
MAX_STEP = 3.0
MAX_ITERATIONS = 100


@dataclass(frozen=True, eq=False)
class Selection:
    """The chosen fit, at which the system stands factored, and one record for each iteration."""

    mode: Mode
    value: float
    selected: list[str]
    converged: bool
    history: list[dict[str, float]]


def select(problem: Problem, criterion: str, fixed: Mapping[str, float], *, overdispersed: bool) -> Selection:
    """Minimise `criterion` over the parameters that neither `fixed` nor their own penalty fixes."""
    penalties, names = problem.prior.parameters.values(), [*problem.prior.names, SIZE]
    known = {p.name: p.fixed for p in penalties if p.fixed is not None} | dict(fixed)
    if not overdispersed:
        known[SIZE] = np.inf
    free = np.array([name not in known for name in names])
    starts = [*(max(p.start, p.minimum) for p in penalties), SIZE_START]
    theta = np.array([known.get(name, start) for name, start in zip(names, starts, strict=True)], dtype=float)
    lower = np.log([*(p.minimum for p in penalties), SIZE_RANGE[0]])[free]
    upper = np.log([*(MAXIMUM for _ in penalties), SIZE_RANGE[1]])[free]
    history: list[dict[str, float]] = []

    def fit(theta: Floats, start: Floats | None, refactor: bool = False) -> tuple[Mode, float]:
        mode = find_mode(problem.likelihood, problem.system, theta[:-1], theta[-1], start, refactor=refactor)
        if free.any() and criterion != "reml":
            problem.cell_variance()  # The gradient needs it, and it comes cheaply with the value.
        return mode, criteria.value(problem, mode, criterion)

    with progress_bar("Fitting", unit="iteration") as bar:
        mode, value = fit(theta, None)
        at_mode, converged = problem.system.factorisations, False
        step = last_gradient = np.zeros(free.sum())
        reach = np.full(free.sum(), MAX_STEP)
        while not converged:
            work = {"criterion": value, "newton_steps": mode.steps, "factorisations": at_mode}
            history.append(work | {n: float(v) for n, v, f in zip(names, theta, free, strict=True) if f})
            bar.set_postfix_str(f"{criterion} {value:,.2f}", refresh=False)
            bar.update()
            if not free.any() or len(history) > MAX_ITERATIONS:
                converged = not free.any()
                break
            slopes = criteria.slopes(problem, mode, criterion)
            gradient, rho = slopes.gradient[free], np.log(theta[free])
            curvature = _corrected(slopes.curvature[np.ix_(free, free)], step, gradient - last_gradient)
            # A parameter whose gradient changed sign has been passed: come back by a shorter way.
            passed = (gradient * last_gradient < 0) & (gradient * step > 0) & (abs(step) > 0.5)
            reach = np.where(passed, 0.6 * abs(step), np.minimum(2 * reach, MAX_STEP))
            last_gradient = gradient

            while True:
                step, gain = _step(gradient, curvature, np.maximum(lower - rho, -reach), np.minimum(upper - rho, reach))
                if converged := gain < TOLERANCE:
                    break
                trial_theta = _moved(theta, free, step)
                try:
                    trial, trial_value = fit(trial_theta, mode.coef, abs(step).max() > 1)
                    if trial.converged and trial_value < value:
                        theta, mode, value, at_mode = (
                            trial_theta,
                            trial,
                            trial_value,
                            problem.system.factorisations,
                        )
                        break
                except FitError:  # Too near singular to factor: the step was too long.
                    mode, value = fit(theta, mode.coef, True)
                reach = np.minimum(reach, abs(step).max() / 3)

    if at_mode != problem.system.factorisations:
        mode = find_mode(problem.likelihood, problem.system, mode.lam, mode.size, mode.coef, refactor=True)
    return Selection(mode, value, [n for n in names if n not in known], converged and mode.converged, history)


def _moved(theta: Floats, free: Bools, step: Floats) -> Floats:
    moved = theta.copy()
    moved[free] *= np.exp(step)
    return moved


def _corrected(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """The curvature after a damped BFGS update, which makes it agree with the last step if that was short."""
    image = curvature @ step
    expected, seen = step @ image, step @ change
    if expected <= 0 or seen <= 0 or abs(step[abs(change) > 0.1 * abs(change).max()]).max() > 1:
        return curvature
    if seen < 0.2 * expected:
        change = change + (image - change) * (0.2 * expected - seen) / (expected - seen)
    return curvature - np.outer(image, image) / expected + np.outer(change, change) / (step @ change)


def _step(gradient: Floats, curvature: Floats, lower: Floats, upper: Floats) -> tuple[Floats, float]:
    """The step within these bounds that minimises the quadratic model, and the fall that it promises."""
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    # The floor keeps still a parameter that has ceased to matter, as on its way to infinity.
    root = np.sqrt(np.maximum(values, 0) + TOLERANCE / 4)
    bounds = np.minimum(lower, -1e-12), np.maximum(upper, 1e-12)
    step = lsq_linear(root[:, None] * vectors.T, -(gradient @ vectors) / root, bounds, method="bvls").x
    return step, float(-gradient @ step - ((root * (step @ vectors)) ** 2).sum() / 2)

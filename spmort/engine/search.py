"""A quasi-Newton search within bounds and a trust region, for a costly function with an approximate Hessian."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from spmort.arrays import Floats

TOLERANCE = 0.02  # On the function. For a criterion, 1 is one standard error of a parameter.
MAX_STEP = 3.0
SHORT_STEP = 1.01  # Not 1, which is the length of many a step: rounding would then choose the path.
MAX_ITERATIONS = 100
ROUGH_ITERATIONS, ROUGH_GAIN, ROUGH_TOLERANCE = 8, 0.3, 0.05


class Derivatives(NamedTuple):
    """A gradient, and a positive semi-definite stand-in for the Hessian."""

    gradient: Floats
    curvature: Floats


class Trial(NamedTuple):
    """A point `x`, and the function's `value` there.

    Its `derivatives` are dear, and are computed when they are called for. `result` is whatever the caller wants back.
    """

    x: Floats
    value: float
    derivatives: Callable[[], Derivatives]
    result: Any = None


def minimise(
    evaluate: Callable[[Floats, Trial], Trial | None],
    best: Trial,
    lower: Floats,
    upper: Floats,
    accepted: Callable[[Trial], object] = id,
) -> tuple[Trial, bool]:
    """Descend from `best` within the bounds. Returns the last trial `accepted`, and whether it is a minimum.

    ``evaluate(x, best)`` gives None where the function cannot be had. Only the newest trial is differentiated.
    """
    step = last = np.zeros(len(best.x))
    radius = np.full(len(best.x), MAX_STEP)
    for _ in range(MAX_ITERATIONS):
        gradient, curvature = best.derivatives()
        curvature = _corrected(curvature, step, gradient - last)
        radius = _trust_radius(radius, step, last, gradient)
        while True:
            limits = np.maximum(lower - best.x, -radius), np.minimum(upper - best.x, radius)
            step, gain = _step(gradient, curvature, *limits, TOLERANCE)
            if gain < TOLERANCE:
                return best, True
            trial = evaluate(best.x + step, best)
            if trial is not None and trial.value < best.value:
                break
            radius = np.minimum(radius, abs(step).max() / 3)
        best, last = trial, gradient
        accepted(best)
    return best, False


def approach(derivatives: Callable[[Floats], Derivatives | None], x: Floats, lower: Floats, upper: Floats) -> Floats:
    """A start for `minimise`, from rough `derivatives` alone: steps are taken unchecked while they promise much."""
    step = last = np.zeros(len(x))
    radius = np.full(len(x), MAX_STEP)
    for _ in range(ROUGH_ITERATIONS):
        if (found := derivatives(x)) is None:
            return x - step
        radius = _trust_radius(radius, step, last, found.gradient)
        step, gain = _step(*found, np.maximum(lower - x, -radius), np.minimum(upper - x, radius), ROUGH_TOLERANCE)
        x, last = x + step, found.gradient
        if gain < ROUGH_GAIN:
            break
    return x


def _trust_radius(radius: Floats, step: Floats, before: Floats, after: Floats) -> Floats:
    """How far each parameter may go next. One whose gradient changed sign has overshot, and comes back less far."""
    passed = (after * before < 0) & (after * step > 0) & (abs(step) > 0.5)
    return np.where(passed, 0.6 * abs(step), np.minimum(2 * radius, MAX_STEP))


def _corrected(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """The curvature after a damped BFGS update, which makes it agree with the last step if that was short."""
    image = curvature @ step
    expected, seen = step @ image, step @ change
    if expected <= 0 or seen <= 0 or abs(step).max() > SHORT_STEP:
        return curvature
    if seen < 0.2 * expected:
        change = change + (image - change) * (0.2 * expected - seen) / (expected - seen)
    return curvature - np.outer(image, image) / expected + np.outer(change, change) / (step @ change)


def _step(gradient: Floats, curvature: Floats, lower: Floats, upper: Floats, tolerance: float) -> tuple[Floats, float]:
    """The step within these bounds that minimises the quadratic model, and the fall that it promises."""
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    # The floor keeps still a parameter that has ceased to matter, as on its way to infinity.
    root = np.sqrt(np.maximum(values, 0) + tolerance / 4)
    bounds = np.minimum(lower, -1e-12), np.maximum(upper, 1e-12)
    step = lsq_linear(root[:, None] * vectors.T, -(gradient @ vectors) / root, bounds, method="bvls").x
    return step, float(-gradient @ step - ((root * (step @ vectors)) ** 2).sum() / 2)

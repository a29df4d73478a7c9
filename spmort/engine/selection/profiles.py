"""The marginal posterior of one hyperparameter from refits, for a model that has few.

The criterion is evaluated exactly at a few points along the ridge on which the other hyperparameters are at their best,
to first order. Its signed square root is nearly a straight line, and is interpolated (Bates and Watts 1988).
"""

from collections.abc import Callable

import numpy as np
import scipy
from scipy.special import softmax

from spmort.arrays import Floats
from spmort.engine.selection.marginals import Curve

FAR = 2.8  # Standard deviations, in the signed root: refits go on until they are this far out.
_STRIDE = 1.5
_PRECISE = 0.25  # With a smaller standard deviation on the scale that is searched, one refit each way will do.
_MOST = 10  # Refits each way.


def profiled(rise: Callable[[float], float], curve: Curve, guess: Floats) -> Floats:
    """Probabilities on the `curve`'s grid, for which `guess` has rough ones.

    `rise` gives how much the criterion rises on a step from its minimum, or infinity where there is no fit.
    """
    steps, roots = [0.0], [0.0]
    sd = float(np.sqrt(guess @ (curve.steps - guess @ curve.steps) ** 2))
    for end in curve.steps[[0, -1]]:
        for step, root in _walk(rise, end, 1.15 * FAR * sd if sd < _PRECISE else _STRIDE * min(sd, 1.5)):
            steps.append(step)
            roots.append(root)
    if len(steps) == 1:
        return guess
    order = np.argsort(steps)
    spline = scipy.interpolate.PchipInterpolator(np.take(steps, order), np.take(roots, order))
    if len(steps) == 3:
        spline = scipy.interpolate.CubicSpline(np.take(steps, order), np.take(roots, order))
    inside = np.clip(curve.steps, min(steps), max(steps))
    # Beyond the refits the log density goes on as a straight line, which errs towards heavy tails.
    rises = spline(inside) ** 2 + 2 * abs(spline(inside) * spline(inside, 1) * (curve.steps - inside))
    return softmax(np.log(np.gradient(curve.steps)) - rises / 2)


def _walk(rise: Callable[[float], float], end: float, stride: float) -> list[tuple[float, float]]:
    """Steps towards the `end` of the range, each with the signed root of the rise there."""
    found, distance, root, side = list[tuple[float, float]](), 0.0, 0.0, np.sign(end)
    for _ in range(_MOST):
        if abs(end) - distance < 1e-6 or root >= FAR:
            break
        stride = min(stride, abs(end) - distance)
        reached = np.sqrt(max(rise(side * (distance + stride)), 0))
        if reached > root + 2 * FAR:  # Too far to interpolate.
            stride /= min(reached / FAR, 4)
            continue
        distance, gained, root = distance + stride, reached - root, reached
        found.append((side * distance, side * root))
        stride *= np.clip(min(_STRIDE, FAR + 0.4 - root) / max(gained, 1e-9), 0.3, 2.5)
    return found

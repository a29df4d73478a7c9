"""The marginal posteriors of the hyperparameters from refits, for a model that has few.

The criterion is evaluated exactly at a few points along each one's ridge, on which the others are at their best to
first order. Its signed square root is nearly a straight line, and is interpolated (Bates and Watts 1988).

Two that are both correlated and imprecise, as the variances of a BYM model are, have a ridge that bends. They get a
grid of refits instead, and their margins are sums over it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
import scipy
from scipy.special import logsumexp, softmax

from spmort.arrays import Floats
from spmort.engine.selection.marginals import Curve, Slopes
from spmort.engine.selection.objective import Objective, Selection

FAR = 2.8  # Standard deviations, in the signed root: refits go on until they are this far out.
_STRIDE = 1.5
_PRECISE = 0.25  # A standard deviation on the scale that is searched. Under it, one refit each way will do.
_MOST = 10  # Refits each way.
_CORRELATED = 0.2
_NODES = 7  # Along each side of a grid.


@dataclass(frozen=True, eq=False)
class Refits:
    """The criterion about the `selection`, at which the free hyperparameters have these `slopes` and `curves`."""

    objective: Objective
    selection: Selection
    slopes: Slopes
    curves: list[Curve]

    def margins(self, guesses: Floats, correlation: Floats) -> tuple[Floats, float]:
        """Probabilities on each curve's grid, for which there are `guesses`; and the log density at the mode."""
        steps = np.array([each.steps for each in self.curves])
        sds = np.sqrt(np.vecdot(guesses, (steps - np.vecdot(guesses, steps)[:, None]) ** 2))
        found, pairs = guesses.copy(), _rivals(sds, correlation)
        alone = [j for j in range(len(sds)) if not any(j in pair for pair in pairs)]
        for j in alone:
            found[j] = _along_ridge(lambda step, j=j: self._rise({j: step}), self.curves[j], guesses[j], sds[j])  # type: ignore[misc]
        density = log_density([self.curves[j] for j in alone], found[alone], correlation)
        for i, j in pairs:
            logs = self._on_grid(i, j, guesses)
            joint = logs + np.log(np.outer(np.gradient(steps[i]), np.gradient(steps[j])))
            found[i], found[j] = softmax(logsumexp(joint, axis=1)), softmax(logsumexp(joint, axis=0))
            density += np.log1p(-(correlation[i, j] ** 2)) / 2 - logsumexp(joint)
        return found, float(density)

    def _rise(self, steps: dict[int, float]) -> float:
        """Of the criterion, on these `steps` in some hyperparameters. The others follow by their regression on them."""
        objective, values, moved = self.objective, self.selection.mode.values, list(steps)
        others = ~np.isin(np.arange(len(self.curves)), moved)
        stiffness = self.slopes.curvature + np.diag([2 * h.loss(values[h.name])[2] + 0.1 for h in objective.free])
        regression = -np.linalg.solve(stiffness[np.ix_(others, others)], stiffness[others][:, moved])
        linear = [np.interp(step, self.curves[j].steps, self.curves[j].linear) for j, step in steps.items()]
        x = np.array([each.position(values[each.name]) for each in objective.free])
        x[others] += np.clip(regression @ linear, -3, 3)
        x[moved] += list(steps.values())
        x = np.clip(x, objective.lower, objective.upper)
        return objective.roughly(x, self.selection.mode) - self.selection.value

    def _on_grid(self, i: int, j: int, guesses: Floats) -> Floats:
        """The log density of two hyperparameters on their curves' grids, less that at the mode.

        The likelihood is smooth in a standard deviation or a proportion itself, so it is interpolated on that scale.
        """
        first, second = (self._side(k, guesses[k]) for k in (i, j))
        rises = [self._rise({i: a, j: b}) for a, b in product(first.node_steps, second.node_steps)]
        rises = np.minimum(np.reshape(rises, (_NODES, _NODES)), 1e4) - np.add.outer(
            first.node_losses, second.node_losses
        )
        spline = scipy.interpolate.RectBivariateSpline(first.nodes, second.nodes, rises)
        return -(spline(first.scale[:, None], second.scale, grid=False) + np.add.outer(first.losses, second.losses)) / 2

    def _side(self, j: int, guess: Floats) -> "_Side":
        each, steps = self.objective.free[j], self.curves[j].steps
        position = each.position(self.selection.mode.values[each.name])
        values = each.value(position + steps)
        scale = values**-0.5 if each.kind in ("precision", "size") else values
        order = np.argsort(scale)
        low, high = np.interp([1e-4, 1 - 1e-4], np.cumsum(guess[order]), scale[order])
        low, high = np.clip([low - (high - low) / 2, high + (high - low) / 3], scale.min(), scale.max())
        nodes = np.linspace(low, high, _NODES)
        node_steps = np.interp(nodes, scale[order], steps[order])
        node_losses, losses = (2 * each.hyperprior.loss(each, each.value(position + at)) for at in (node_steps, steps))
        return _Side(nodes, node_steps, node_losses, scale, np.where((low <= scale) & (scale <= high), losses, np.inf))


@dataclass(frozen=True, eq=False)
class _Side:
    """One side of a grid: its `nodes` and the curve's points on one `scale`, each with twice its hyperprior's loss."""

    nodes: Floats
    node_steps: Floats
    node_losses: Floats
    scale: Floats
    losses: Floats


def log_density(curves: list[Curve], probabilities: Floats, correlation: Floats) -> float:
    """That at the mode, of these margins under a Gaussian copula."""
    each = [np.interp(0, c.steps, p / np.gradient(c.steps)) for c, p in zip(curves, probabilities, strict=True)]
    return float(np.log(np.maximum(each, 1e-300)).sum() - np.linalg.slogdet(correlation)[1] / 2)


def _rivals(sds: Floats, correlation: Floats) -> list[tuple[int, int]]:
    """The pairs that need a grid, the most correlated first. None is in two."""
    pairs: list[tuple[int, int]] = []
    for pair in sorted(combinations(np.flatnonzero(sds > _PRECISE).tolist(), 2), key=lambda at: -abs(correlation[at])):
        if abs(correlation[pair]) > _CORRELATED and not any(set(pair) & set(other) for other in pairs):
            pairs.append(pair)
    return pairs


def _along_ridge(rise: Callable[[float], float], curve: Curve, guess: Floats, sd: float) -> Floats:
    """Probabilities on the `curve`'s grid, for which `guess` has rough ones with this `sd`.

    `rise` gives how much the criterion rises on a step from its minimum, or infinity where there is no fit.
    """
    stride = 1.15 * FAR * sd if sd < _PRECISE else _STRIDE * min(sd, 1.5)
    steps, roots = np.transpose(
        sorted([(0, 0), *(each for end in curve.steps[[0, -1]] for each in _walk(rise, end, stride))])
    )
    if len(steps) == 1:
        return guess
    spline = (scipy.interpolate.CubicSpline if len(steps) == 3 else scipy.interpolate.PchipInterpolator)(steps, roots)
    inside = np.clip(curve.steps, steps[0], steps[-1])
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

"""The marginal posteriors of the hyperparameters from refits, for a model that has few.

The criterion is evaluated exactly at a few points along each one's ridge, on which the others are at their best to
first order. Its signed square root is nearly a straight line, and is interpolated (Bates and Watts 1988).

Two that are both correlated and imprecise, as the variances of a BYM model are, have a ridge that bends. They get a
grid of refits instead, and then more wherever the surface through those puts probability, until it foretells them.
In a small model it is enough that one of the two is imprecise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
import scipy
from scipy.special import logsumexp, softmax

from spmort.arrays import Floats, Ints
from spmort.engine.selection.marginals import Curve, Slopes
from spmort.engine.selection.objective import Objective, Selection
from spmort.errors import warn

FAR = 2.8  # Standard deviations, in the signed root: refits go on until they are this far out.
_STRIDE = 1.5
_PRECISE = 0.25  # A standard deviation on the scale that is searched. Under it, one refit each way will do.
_MOST = 10  # Refits each way.
_CORRELATED = 0.2
_SMALL = 1000  # Coefficients, up to which a refit takes some milliseconds.
_NODES = 5  # Along each side of a first grid.
_ROUNDS, _ADDED = 10, 8  # How often refits are added to it at most, and how many each time.
_FORETOLD = 0.05  # The surface will do once its root mean square error at the new refits is under this.
_STEEP = 10.0  # Rises in the criterion beyond this are interpolated as logarithms, so that they make no ripples.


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
        found, pairs = guesses.copy(), _rivals(sds, correlation, cheap=self.objective.problem.design.size <= _SMALL)
        alone = [j for j in range(len(sds)) if not any(j in pair for pair in pairs)]
        for j in alone:
            found[j] = _along_ridge(lambda step, j=j: self._rise({j: step}), self.curves[j], guesses[j], sds[j])  # type: ignore[misc]
        density = log_density([self.curves[j] for j in alone], found[alone], correlation)
        for i, j in pairs:
            joint = self._jointly(i, j, guesses)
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

    def _jointly(self, i: int, j: int, guesses: Floats) -> Floats:
        """The log probability of two hyperparameters on their curves' grids, less the log density at the mode.

        The likelihood is smooth in a standard deviation or a proportion itself, so it is interpolated on that scale.
        """
        first, second = (self._side(k, guesses[k]) for k in (i, j))
        places = np.array(list(product(first.scale, second.scale)))
        steps = np.array(list(product(first.steps, second.steps)))
        losses = np.add.outer(first.losses, second.losses).ravel()
        cells = np.log(np.outer(first.widths, second.widths)).ravel()
        areas = np.log(abs(np.outer(np.gradient(first.scale), np.gradient(second.scale))) + 1e-300).ravel()

        def exactly(points: Ints) -> Floats:
            return np.minimum([self._rise({i: a, j: b}) for a, b in steps[points]], losses[points] + 1e4)

        mode = np.square(steps).sum(axis=1).argmin()
        points = np.union1d(np.add.outer(first.nodes * len(second.scale), second.nodes), [mode])
        rises, error = exactly(points), np.inf
        for done in range(_ROUNDS + 1):
            heights = np.arcsinh((rises - losses[points] + losses[mode]) / _STEEP)
            surface = scipy.interpolate.RBFInterpolator(places[points], heights, kernel="cubic", degree=2)
            everywhere = _STEEP * np.sinh(surface(places)) - losses[mode] + losses
            if error < _FORETOLD or done == _ROUNDS:
                break
            new = _spread_out(places, points, softmax((cells - everywhere / 2 + areas) / 2))
            found = exactly(new)
            weights = np.minimum(np.exp(2 - np.maximum(np.minimum(found, everywhere[new]), 0) / 2), 1)
            error = np.sqrt(np.square(weights * (found - everywhere[new])).sum() / _ADDED)
            points, rises = np.r_[points, new], np.r_[rises, found]
        if error > 15 * _FORETOLD:
            names = " and ".join(self.objective.free[k].name for k in (i, j))
            warn(
                f"The posterior of {names} is hard to integrate, so their intervals and the marginal likelihood are "
                "rough. Fix one of them, or give it a firmer prior.",
                publishable=True,
            )
        logs = np.full((len(guesses[i]), len(guesses[j])), -np.inf)
        logs[np.ix_(first.inside, second.inside)] = (cells - everywhere / 2).reshape(len(first.scale), -1)
        return logs

    def _side(self, j: int, guess: Floats) -> "_Side":
        each, steps = self.objective.free[j], self.curves[j].steps
        values = each.value(each.position(self.selection.mode.values[each.name]) + steps)
        scale = values**-0.5 if each.kind in ("precision", "size") else values
        order = np.argsort(scale)
        low, high = np.interp([1e-4, 1 - 1e-4], np.cumsum(guess[order]), scale[order])
        inside = np.flatnonzero((low - (high - low) / 2 <= scale) & (scale <= high + (high - low) / 3))
        scale = (scale[inside] - scale[inside].min()) / np.ptp(scale[inside])
        nodes = abs(scale - np.linspace(0, 1, _NODES)[:, None]).argmin(axis=1)
        losses = 2 * each.hyperprior.loss(each, values[inside])
        return _Side(inside, steps[inside], np.gradient(steps)[inside], scale, losses, nodes)


@dataclass(frozen=True, eq=False)
class _Side:
    """One side of a grid: those of a curve's points that lie `inside` it, of which the `nodes` are refitted first.

    Each has its step, the width about that, its place on a `scale` from 0 to 1, and twice its hyperprior's loss.
    """

    inside: Ints
    steps: Floats
    widths: Floats
    scale: Floats
    losses: Floats
    nodes: Ints


def _spread_out(places: Floats, taken: Ints, probabilities: Floats) -> Ints:
    """Some of the `places` that are probable, and as far as may be from those `taken` and from one another."""
    likely = np.unique(np.searchsorted(np.cumsum(probabilities), np.linspace(0.002, 0.998, 300)))
    distances, chosen = scipy.spatial.distance.cdist(places[likely], places[taken]).min(axis=1), list[int]()
    while len(chosen) < _ADDED and distances.max() > 0:
        chosen.append(likely[distances.argmax()])
        distances = np.minimum(distances, np.linalg.norm(places[likely] - places[chosen[-1]], axis=1))
    return np.array(chosen, dtype=int)


def log_density(curves: list[Curve], probabilities: Floats, correlation: Floats) -> float:
    """That at the mode, of these margins under a Gaussian copula."""
    each = [np.interp(0, c.steps, p / np.gradient(c.steps)) for c, p in zip(curves, probabilities, strict=True)]
    return float(np.log(np.maximum(each, 1e-300)).sum() - np.linalg.slogdet(correlation)[1] / 2)


def _rivals(sds: Floats, correlation: Floats, *, cheap: bool) -> list[tuple[int, int]]:
    """The pairs that need a grid, the most correlated first. None is in two.

    Both are imprecise; or, where refits are `cheap`, either is, since that bends the other's ridge a little too.
    """
    pairs: list[tuple[int, int]] = []
    for pair in sorted(combinations(range(len(sds)), 2), key=lambda at: -abs(correlation[at])):
        is_bent = abs(correlation[pair]) > _CORRELATED and (max if cheap else min)(sds[list(pair)]) > _PRECISE
        if is_bent and not any(set(pair) & set(other) for other in pairs):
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

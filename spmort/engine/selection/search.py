"""A trust-region search within bounds, for a costly function that may have a cheap surrogate.

Each iteration minimises a model of the function, and then checks the step against the function itself. The model is
the surrogate, corrected to have the function's gradient and curvature. With no surrogate it is a quadratic, and the
search is quasi-Newton; that is also how a surrogate is minimised.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.optimize import lsq_linear

from spmort.arrays import Bools, Floats

# A search ends when its next step promises less than TOLERANCE; or less than NEGLIGIBLE, and would move no estimate
# by MOVEMENT standard errors. On a criterion, 1 is one standard error of a parameter.
TOLERANCE, NEGLIGIBLE, MOVEMENT = 0.001, 0.3, 0.025
LEAST_STEP = 1e-6
MAX_STEP = 3.0
STRETCH = 4 / 3  # Of the trust radius, under a surrogate. Longer steps pass over valleys and end on plateaus.
MAX_STIFFNESS = 2.5
SHORT_STEP = 1.01  # Not 1, which is the length of many a step: rounding would then choose the path.
MAX_ITERATIONS = 100
ROUGH_ITERATIONS, ROUGH_GAIN = 8, 3.0
IDLE = 0.02  # The curvature under which a parameter has ceased to matter.
VALLEY = 0.03  # How much lower another valley must be, to be worth the move.


class Surrogate(Protocol):
    """A cheap function of the step from a point, which has the costly one's shape along the axes that it `covers`."""

    covers: Bools

    def __call__(self, step: Floats) -> "Trial | None": ...


class Derivatives(NamedTuple):
    """What is known about a function near a point: its gradient, and a positive semi-definite stand-in for its Hessian.

    `movement` gives the most that a step would move any estimate, in its standard errors. `detail` is the caller's.
    """

    gradient: Floats
    curvature: Floats
    surrogate: Surrogate | None = None
    movement: Callable[[Floats], float] = lambda step: np.inf
    detail: Any = None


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
    tolerance: Callable[[Trial], float] = lambda _: TOLERANCE,
    path: "Path | None" = None,
) -> tuple[Trial, bool]:
    """Descend from `best` within the bounds. Returns the last trial `accepted`, and whether it is a minimum.

    ``evaluate(x, best)`` gives None where the function cannot be had. Only the newest trial is differentiated.
    `path` is that of an `approach`. If there was none, the surrogate is searched once for a lower valley.
    """
    restart, path = path is None, Path(np.ones(len(best.x)) if path is None else path.stiffness)
    for _ in range(MAX_ITERATIONS):
        found, enough = path.arrive(best.derivatives(), exact=True), tolerance(best)
        step, gain = _proposal(found, best.x, lower, upper, path.radius, enough, restart)
        restart &= gain >= ROUGH_GAIN
        if gain < enough or (gain < NEGLIGIBLE and _is_last(found, best.x, step)):
            return best, True
        while (trial := evaluate(best.x + step, best)) is None or trial.value >= best.value:
            # The model has misled. A short enough step on the exact gradient cannot.
            path.radius = np.minimum(path.radius, abs(step).max() / 3)
            step, gain = _quadratic_step(found, best.x, lower, upper, path.radius, enough)
            if gain < enough or path.radius.max() < LEAST_STEP:
                return best, gain < NEGLIGIBLE
        best, path.step = trial, step
        accepted(best)
    return best, False


def approach(
    derivatives: Callable[[Floats], Derivatives | None], x: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, "Path | None"]:
    """A start for `minimise`, from rough `derivatives` alone; and the path, if the approach ran its course.

    Steps are taken unchecked while they promise much.
    """
    path = Path(np.ones(len(x)))
    for _ in range(ROUGH_ITERATIONS):
        if (found := derivatives(x)) is None:
            return x - path.step, None
        found = path.arrive(found, exact=False)
        path.step, gain = _proposal(found, x, lower, upper, path.radius, TOLERANCE, restart=True)
        x = x + path.step
        if gain < (ROUGH_GAIN if _is_led(found) else NEGLIGIBLE):
            return x, path
    return x, None


class Path:
    """What a search has learnt from its steps.

    Attributes
    ----------
    step, radius
        The last step, and how far each parameter may go next.
    stiffness
        How much more curvature each parameter has shown than it was said to have. The average information can be half
        the Hessian, and Newton's steps then swing for ever.
    """

    def __init__(self, stiffness: Floats) -> None:
        self.stiffness, self.radius = stiffness, np.full(len(stiffness), MAX_STEP)
        self.step = self._gradient = np.zeros(len(stiffness))

    def arrive(self, found: Derivatives, *, exact: bool) -> Derivatives:
        """Take in the derivatives at the end of `step`, and correct their curvature by what that step showed."""
        before, after, self._gradient = self._gradient, found.gradient, found.gradient
        # A parameter whose gradient changed sign has overshot, and comes back less far.
        passed = (after * before < 0) & (after * self.step > 0) & (abs(self.step) > 0.5)
        self.radius = np.minimum(np.where(passed, 0.6 * abs(self.step), 2 * self.radius), MAX_STEP)
        is_led = _is_led(found)
        if is_led and not exact:
            return found
        # A step on the right curvature would have brought the gradient to zero. A surrogate's must be short to tell.
        telling = (before * self.step < -0.01) & (abs(self.step) < (SHORT_STEP if is_led else 0.8 * MAX_STEP))
        ratio = np.clip(1 - after / np.where(telling, before, np.inf), 0.5, 2)
        self.stiffness = np.clip(self.stiffness * ratio, 1, MAX_STIFFNESS)
        curvature = found.curvature * np.sqrt(np.outer(self.stiffness, self.stiffness))
        if exact and not is_led:
            curvature = _corrected(curvature, self.step, after - before)
        return found._replace(curvature=curvature)


def on_log_scale(curvature: Floats, rising: Floats, falling: Floats, damped: Bools | bool) -> Floats:
    """The `curvature`, scaled so that Newton's step solves ``log(rising) = log(falling)``.

    The gradient is ``rising - falling``: for a smoothing parameter, its misfit less its degrees of freedom, as in the
    Fellner-Schall equation. Far from the optimum the equation in logarithms is nearly linear, and the gradient is not.

    A penalty that is slight beside the others, or beside the data, acts through its weight and not the logarithm of
    it. Its curvature vanishes, and Newton's step would overshoot. Along the axes that are `damped`, the step is the
    one that is right for the weight itself.
    """
    usable = (rising > 0) & (falling > 0)
    t = np.clip(np.log(np.where(usable, falling, 1)) - np.log(np.where(usable, rising, 1)), -10, 10)
    scale = np.sqrt(np.where(abs(t) > 1e-6, np.expm1(t) / np.where(t == 0, 1, t), 1))
    elasticity = np.clip(curvature.diagonal() / np.where(usable, rising, np.inf), 1e-3, 1)
    z = np.maximum(abs(t) * (1 - elasticity) / elasticity, 1e-12)
    return np.outer(scale, scale) * (
        curvature + np.diag((usable & damped) * elasticity * rising * (z / np.log1p(z) - 1))
    )


def levelled(step: Floats) -> Floats:
    """The step itself where it is short, and at most 2: the effect of a variance levels off as it vanishes or grows."""
    return 2 * np.tanh(step / 2)


def _is_led(found: Derivatives) -> bool:
    """Whether a surrogate covers most of the axes."""
    return found.surrogate is not None and bool(found.surrogate.covers.mean() > 0.5)


def _is_last(found: Derivatives, x: Floats, step: Floats) -> bool:
    """Whether this step, and any that would follow it, leave the estimates all but as they are."""
    if _is_led(found):  # A surrogate's step goes all the way, so it may move them further.
        return found.movement(step) < 1.6 * MOVEMENT
    # The first step back from a plateau does little, and each later one does more.
    return not ((step * x < 0) & (abs(step) > SHORT_STEP)).any() and found.movement(step) < MOVEMENT


def _proposal(
    found: Derivatives, x: Floats, lower: Floats, upper: Floats, radius: Floats, tolerance: float, restart: bool
) -> tuple[Floats, float]:
    """The step that minimises the model of the function about `x`, and the fall that it promises.

    Near the end of a search it also looks for a lower valley: by a `restart`, or else nearby.
    """
    if found.surrogate is None or (origin := found.surrogate(np.zeros(len(x)))) is None:
        return _quadratic_step(found, x, lower, upper, radius, tolerance)
    model = _Model(found, found.surrogate, origin, (lower - x, upper - x), radius, tolerance)
    best = model.descend(model.origin)
    if -best.value < ROUGH_GAIN:
        best = model.restarted(best, x) if restart else model.off_plateaus(best, x)
    return best.x, -best.value


class _Model:
    """A function of the step: the surrogate, plus a quadratic that gives it the gradient and curvature `found`.

    The quadratic holds what the surrogate leaves out, such as the rivalry between its blocks.
    """

    def __init__(
        self,
        found: Derivatives,
        surrogate: Surrogate,
        origin: Trial,
        bounds: tuple[Floats, Floats],
        radius: Floats,
        tolerance: float,
    ) -> None:
        self.surrogate, self.covers, self.bounds, self.tolerance = surrogate, surrogate.covers, bounds, tolerance
        self.radius, cheap = np.where(self.covers, STRETCH * radius, radius), origin.derivatives()
        self.level, self.slope = origin.value, found.gradient - cheap.gradient
        self.curvature = (found.curvature - cheap.curvature + (found.curvature - cheap.curvature).T) / 2
        self.origin = Trial(origin.x, 0.0, lambda: Derivatives(found.gradient, found.curvature))

    def __call__(self, step: Floats, _: Trial | None = None) -> Trial | None:
        if (trial := self.surrogate(step)) is None:
            return None
        t, cheap = np.where(self.covers, levelled(step), step), trial.derivatives()
        chain = np.where(self.covers, 1 - t**2 / 4, 1)
        gradient = cheap.gradient + chain * (self.slope + self.curvature @ t)
        both = Derivatives(gradient, cheap.curvature + self.curvature * np.outer(chain, chain))
        return Trial(step, trial.value - self.level + float((self.slope + self.curvature @ t / 2) @ t), lambda: both)

    def descend(self, start: Trial) -> Trial:
        """A minimum within the trust region, which is stretched to hold `start`."""
        lower = np.maximum(self.bounds[0], np.minimum(start.x, 0) - self.radius)
        upper = np.minimum(self.bounds[1], np.maximum(start.x, 0) + self.radius)
        # A large fall will be followed by another iteration, and need not be found precisely.
        return minimise(self, start, lower, upper, tolerance=lambda t: max(self.tolerance, -t.value / 1000))[0]

    def restarted(self, best: Trial, x: Floats) -> Trial:
        """`best`, or a lower minimum that is found once the parameters that have ceased to matter start afresh at 0.

        They may have passed a valley on their way, while the others were still far out.
        """
        idle = self._idle(best)
        start = self(np.where(idle, -x, best.x)) if idle.any() else None
        other = best if start is None else self.descend(start)
        return other if other.value < best.value - VALLEY else best

    def off_plateaus(self, best: Trial, x: Floats) -> Trial:
        """`best`, or a lower minimum that is found by bringing back parameters that have ceased to matter.

        Their gradients shrink exponentially, and stop Newton's steps even if they point back to 0. So look where each
        such gradient would have grown large enough to count.
        """
        gradient, position = best.derivatives().gradient, x + best.x
        for j in np.flatnonzero(self._idle(best) & (gradient * position > 0)):
            distance, step = max(1.0, np.log(20 * self.tolerance) - np.log(abs(gradient[j]))), best.x.copy()
            step[j] -= np.clip(position[j], -distance, distance)
            if (trial := self(step)) is not None and trial.value < best.value - self.tolerance:
                best = self.descend(trial)
        return best

    def _idle(self, trial: Trial) -> Bools:
        return self.covers & (trial.derivatives().curvature.diagonal() < IDLE)


def _corrected(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """The curvature after a damped BFGS update, which makes it agree with the last step if that was short."""
    image = curvature @ step
    expected, seen = step @ image, step @ change
    if expected <= 0 or seen <= 0 or abs(step).max() > SHORT_STEP:
        return curvature
    if seen < 0.2 * expected:
        change = change + (image - change) * (0.2 * expected - seen) / (expected - seen)
    return curvature - np.outer(image, image) / expected + np.outer(change, change) / (step @ change)


def _quadratic_step(
    found: Derivatives, x: Floats, lower: Floats, upper: Floats, radius: Floats, tolerance: float
) -> tuple[Floats, float]:
    """As `_proposal`, for the quadratic model.

    A parameter that has ceased to matter stays where it is. On its way to infinity it would gain nothing, and would
    cost the normal equations their digits.
    """
    step, moving = np.zeros(len(x)), np.maximum(abs(found.gradient), found.curvature.diagonal()) > tolerance / 2
    if not moving.any():
        return step, 0.0
    gradient, curvature = found.gradient[moving], found.curvature[np.ix_(moving, moving)]
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    root = np.sqrt(np.maximum(values, 0) + tolerance / 4)
    bounds = np.clip(lower - x, -radius, -1e-12)[moving], np.clip(upper - x, 1e-12, radius)[moving]
    step[moving] = lsq_linear(root[:, None] * vectors.T, -(gradient @ vectors) / root, bounds, method="bvls").x
    return step, float(-found.gradient @ step - ((root * (step[moving] @ vectors)) ** 2).sum() / 2)

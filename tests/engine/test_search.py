"""The optimiser, on functions whose minima are known."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from spmort.engine.selection import search


def minimise(value, gradient, curvature, start, lower=-50.0, upper=50.0):
    """The outcome, the values accepted, and the points tried."""
    accepted, tried = [], []

    def evaluate(x, _=None):
        tried.append(x)

        def slopes():
            assert tried[-1] is x
            return search.Derivatives(gradient(x), curvature(x))

        return None if value(x) is None else search.Trial(x, value(x), slopes)

    start = np.array(start, dtype=float)
    bounds = (np.broadcast_to(bound, start.shape) for bound in (lower, upper))
    best, converged = search.minimise(evaluate, evaluate(start), *bounds, lambda trial: accepted.append(trial.value))
    return best, converged, accepted, tried


@given(st.integers(0, 10**6), st.integers(1, 6), st.sampled_from([0.2, 1.0, 3.0]))
def test_a_bounded_quadratic_with_the_wrong_curvature(seed, size, error):
    rng = np.random.default_rng(seed)
    root, target = 3 * np.eye(size) + rng.uniform(-0.5, 0.5, (size, size)), rng.normal(0, 20, size)
    best, converged, accepted, tried = minimise(
        lambda x: ((root @ x - target) ** 2).sum() / 2,
        lambda x: root.T @ (root @ x - target),
        lambda x: error * root.T @ root,
        np.zeros(size),
        lower=-4,
        upper=7,
    )
    assert converged
    assert best.value == pytest.approx(optimize.lsq_linear(root, target, (-4, 7)).cost, abs=5 * search.TOLERANCE)
    assert all(before > after for before, after in pairwise(accepted))
    assert np.min(tried) >= -4 - 1e-9 and np.max(tried) <= 7 + 1e-9


def rosenbrock():
    def gauss_newton(x):
        jacobian = np.array([[-20 * x[0], 10], [-1, 0]])
        return 2000 * jacobian.T @ jacobian

    return minimise(lambda x: 1000 * optimize.rosen(x), lambda x: 1000 * optimize.rosen_der(x), gauss_newton, [-1.2, 1])


def test_rosenbrocks_valley():
    best, converged, _, _ = rosenbrock()
    assert converged
    assert best.x == pytest.approx([1, 1], abs=0.01)


def test_too_many_iterations_are_not_convergence(monkeypatch):
    monkeypatch.setattr(search, "MAX_ITERATIONS", 2)
    best, converged, accepted, _ = rosenbrock()
    assert (converged, accepted[1:]) == (False, [best.value])


def test_it_backs_away_from_where_there_is_no_value():
    def value(x):
        return 50 * (x[0] - 1) ** 2 if x[0] < 1.2 else None

    best, converged, _, tried = minimise(value, lambda x: 100 * (x - 1), lambda x: np.eye(1), [0])
    assert converged and tried[1][0] == search.MAX_STEP
    assert best.x[0] == pytest.approx(1, abs=0.03)


def test_a_parameter_that_has_ceased_to_matter_is_not_chased_to_its_bound():
    best, converged, _, _ = minimise(lambda x: np.exp(-x[0]), lambda x: -np.exp(-x), lambda x: np.exp(-x)[None], [-3])
    assert converged
    assert best.value < 3 * search.TOLERANCE and best.x[0] < -np.log(search.TOLERANCE)


def test_steps_on_half_the_curvature_do_not_swing_for_ever():
    """The second parameter drifts to a plateau in long steps, so BFGS has no short one to learn from."""
    best, converged, _, tried = minimise(
        lambda x: 49 * x[0] ** 2 + 100 * np.exp(x[1] / 10),
        lambda x: np.array([98 * x[0], 10 * np.exp(x[1] / 10)]),
        lambda x: np.diag([50.0, 0.0]),
        [0.2, -30],
    )
    assert converged and best.x[1] == pytest.approx(-50)
    assert abs(tried[3][0]) < 0.01


class HalfAsCurved:
    """A surrogate for ``49 x**2`` about `x`, with about half its curvature."""

    covers = np.array([True])

    def __init__(self, x):
        self.x = x

    def __call__(self, step):
        found = search.Derivatives(98 * self.x + 52 * step, np.array([[52.0]]))
        return search.Trial(step, float(98 * self.x @ step + 26 * step @ step), lambda: found)


def test_steps_on_a_surrogate_with_half_the_curvature_do_not_swing_either():
    tried = []

    def evaluate(x, _=None):
        tried.append(x[0])
        found = search.Derivatives(98 * x, np.array([[52.0]]), HalfAsCurved(x))
        return search.Trial(x, 49 * x[0] ** 2, lambda: found)

    best, converged = search.minimise(evaluate, evaluate(np.array([0.2])), np.array([-5.0]), np.array([5.0]))
    assert converged and best.x[0] == pytest.approx(0, abs=0.005)
    assert tried[1] < -0.15 and len(tried) == 3


def test_a_gradient_that_no_step_can_follow_ends_the_search_unconverged():
    best, converged, _, tried = minimise(lambda x: 0.0, lambda x: np.array([1e12]), lambda x: np.eye(1), [0])
    assert (converged, best.x[0]) == (False, 0) and len(tried) < 20


@pytest.mark.parametrize("weight", [0.02, 0.1])
def test_a_damped_step_back_from_a_plateau_is_right_for_the_weight_itself(weight):
    """The criterion is ``(w - 1)**2``, and so has ``2 w**2`` for its average information in ``log(w)``."""
    rising, falling = np.array([[2 * weight**2 + 30 * weight], [32 * weight]])
    curvature = search.on_log_scale(np.array([[2 * weight**2]]), rising, falling, damped=True)
    assert (falling - rising)[0] / curvature[0, 0] == pytest.approx(-np.log(weight), rel=0.03)

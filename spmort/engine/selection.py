"""The choice of the smoothing parameters: a search in the logarithms of those that are free."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from spmort.arrays import Floats
from spmort.engine import criteria
from spmort.engine.hessian.factorisation import Factorisation
from spmort.engine.newton import Mode, find_mode, rough_mode
from spmort.engine.problem import Problem
from spmort.engine.search import Slopes, Trial, approach, minimise
from spmort.errors import FitError
from spmort.progress import progress_bar

SIZE = "size"  # The name of the negative binomial's parameter.
MAXIMUM = 1e9
NEAR = 0.7  # The relative change in smoothing that an old factor can bear.
SIZE_START, SIZE_RANGE = 30.0, (1e-3, 1e6)


@dataclass(frozen=True, eq=False)
class Selection:
    """The chosen mode, the criterion's `value` there, the names `selected`, and a record for each iteration."""

    mode: Mode
    value: float
    selected: list[str]
    converged: bool
    history: list[dict[str, float]]


def select(problem: Problem, criterion: str, fixed: Mapping[str, float]) -> tuple[Selection, Factorisation]:
    """Minimise `criterion` over the parameters that neither `fixed` nor their own penalty fixes.

    Poisson counts have their `SIZE` fixed at infinity. Returns the choice, and ``H`` there.
    """
    objective = _Objective(problem, criterion, fixed)
    history: list[dict[str, float]] = []

    def record(trial: Trial) -> None:
        mode = trial.result[0]
        work = {"criterion": trial.value, "newton_steps": mode.steps, "factorisations": problem.factorisations}
        history.append(
            work | dict(zip(objective.selected, objective.theta(trial.x)[objective.free].tolist(), strict=True))
        )
        bar.set_postfix_str(f"{criterion} {trial.value:,.2f}", refresh=False)
        bar.update()

    with progress_bar("Fitting", unit="iteration") as bar:
        best, converged = objective.first(bar.update), True
        record(best)
        if objective.selected:
            best, converged = minimise(objective.near, best, objective.lower, objective.upper, record)
    mode, hessian = best.result
    if hessian is not problem.latest:
        mode, hessian = find_mode(problem, mode.lam, mode.size, mode.coef)
    return Selection(mode, best.value, objective.selected, converged and mode.converged, history), hessian


class _Objective:
    """The criterion as a function of ``x``: the logarithms of the free parameters over their starting values."""

    def __init__(self, problem: Problem, criterion: str, fixed: Mapping[str, float]) -> None:
        self.problem, self.criterion = problem, criterion
        penalties = problem.prior.parameters.values()
        known = {p.name: p.fixed for p in penalties if p.fixed is not None} | dict(fixed)
        ranges = {p.name: (max(p.start, p.minimum), p.minimum, MAXIMUM) for p in penalties}
        ranges[SIZE] = SIZE_START, *SIZE_RANGE
        self.selected = [name for name in ranges if name not in known]
        self.free = np.isin(list(ranges), self.selected)
        self.start = np.array([known.get(name, own[0]) for name, own in ranges.items()], dtype=float)
        self.lower, self.upper = np.log(np.array(list(ranges.values()))[self.free, 1:].T / self.start[self.free])

    def theta(self, x: Floats) -> Floats:
        """All the smoothing parameters, and then the size."""
        theta = self.start.copy()
        theta[self.free] *= np.exp(x)
        return theta

    def first(self, tick: Callable[[], object]) -> Trial:
        """The first exact trial. REML gives it a head start, at a third of the cost of an exact iteration a step."""
        x, coef = np.zeros(len(self.selected)), None

        def rough(x: Floats) -> Slopes | None:
            nonlocal coef
            theta = self.theta(x)
            try:
                mode, hessian = rough_mode(self.problem, theta[:-1], theta[-1], coef)
            except FitError:
                return None
            coef = mode.coef
            tick()
            return self._of_free(criteria.slopes(self.problem, mode, hessian, "reml", rough=True))

        if self.selected and self.criterion == "reml":
            x = approach(rough, x, self.lower, self.upper)
        return self.at(x, coef, self._nearby(x))

    def _nearby(self, x: Floats) -> Factorisation | None:
        """The last factorisation, if its smoothing is close enough for it to save more than it slows the steps."""
        old = self.problem.latest
        return old if old is not None and np.allclose(self.theta(x)[:-1], old.lam, rtol=NEAR, atol=0) else None

    def _of_free(self, slopes: Slopes) -> Slopes:
        return Slopes(slopes.gradient[self.free], slopes.curvature[np.ix_(self.free, self.free)])

    def at(self, x: Floats, start: Floats | None = None, old: Factorisation | None = None) -> Trial:
        theta = self.theta(x)
        mode, hessian = find_mode(self.problem, theta[:-1], theta[-1], start, old)
        if self.selected and self.criterion != "reml":
            hessian.cell_variance()  # The gradient needs it, and it comes cheaply with the value.

        def slopes() -> Slopes:
            return self._of_free(criteria.slopes(self.problem, mode, hessian, self.criterion))

        return Trial(x, criteria.value(self.problem, mode, hessian, self.criterion), slopes, (mode, hessian))

    def near(self, x: Floats, best: Trial) -> Trial | None:
        """`at`, from the best mode so far."""
        old = self._nearby(x)
        try:
            trial = self.at(x, best.result[0].coef, old)
        except FitError:  # Too near singular to factor: the step was too long.
            return None
        return trial if trial.result[0].converged else None

"""The choice of the hyperparameters. By REML it is empirical Bayes: they maximise the Laplace marginal likelihood."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spmort.arrays import Floats
from spmort.engine.hessian.factorisation import Factorisation
from spmort.engine.newton import Mode, find_mode, rough_mode
from spmort.engine.precision import Values
from spmort.engine.problem import Problem
from spmort.engine.selection import criteria, search
from spmort.engine.selection.marginals import Slopes
from spmort.engine.selection.search import Derivatives, Path, Trial, approach, minimise
from spmort.engine.selection.surrogate import Blocks
from spmort.errors import FitError
from spmort.progress import progress_bar
from spmort.threads import serial_blas

NEAR = 0.7  # The relative change in smoothing that an old factor can bear.
ROUGH_TOLERANCE = 1e-7  # On the Newton decrement, where only the criterion is wanted.


@dataclass(frozen=True, eq=False)
class Selection:
    """The outcome of a search for the hyperparameters.

    Attributes
    ----------
    mode, value
        The posterior mode of the coefficients at the best hyperparameters, and the criterion there.
    selected
        The names of the hyperparameters that were free.
    converged
        Whether both the search and that mode converged.
    history
        For each iteration: the criterion, the work done so far, and the free hyperparameters.
    """

    mode: Mode
    value: float
    selected: list[str]
    converged: bool
    history: list[dict[str, float]]


def select(objective: "Objective") -> tuple[Selection, Factorisation]:
    """Minimise the `objective`. Returns the choice, and ``H`` there."""
    problem, criterion = objective.problem, objective.criterion
    history: list[dict[str, float]] = []

    def record(trial: Trial) -> None:
        mode = trial.result[0]
        work = {"criterion": trial.value, "newton_steps": mode.steps, "factorisations": problem.factorisations}
        history.append(work | objective.selected(trial.x))
        bar.set_postfix_str(f"{criterion} {trial.value:,.2f}", refresh=False)
        bar.update()

    with progress_bar("Fitting", unit="iteration") as bar, serial_blas():
        (best, path), converged = objective.first(bar.update), True
        record(best)
        if objective.free:
            # The gradient of an information criterion is a finite difference, which cannot be followed as far.
            enough = search.TOLERANCE * (4 if criterion != "reml" else 0.1 if objective.is_bayesian else 1)
            bounds = objective.lower, objective.upper
            best, converged = minimise(objective.near, best, *bounds, record, lambda _: enough, path)
    mode, hessian = best.result
    if hessian is not problem.latest:
        mode, hessian = find_mode(problem, mode.values, mode.coef)
    return Selection(mode, best.value, list(objective.selected(best.x)), converged and mode.converged, history), hessian


class Objective:
    """The `criterion` as a function of ``x``: the hyperparameters that are not `fixed`, on the scale that is searched.

    Attributes
    ----------
    is_bayesian
        Whether it is the posterior density of more than smoothing parameters. Their mode is then a result in itself.
    """

    def __init__(self, problem: Problem, criterion: str, fixed: Values) -> None:
        self.problem, self.criterion, every = problem, criterion, problem.hyperparameters
        self.known = {name: fixed.get(name, each.fixed) for name, each in every.items()}
        self.blocks = Blocks(problem, np.array([value is None for value in self.known.values()], dtype=bool))
        self.free = [each for name, each in every.items() if self.known[name] is None]
        self.lower, self.upper = np.reshape([each.bounds for each in self.free], (-1, 2)).T
        self.is_bayesian = criterion == "reml" and any(each.kind in ("sd", "other") for each in self.free)
        self._slopes: tuple[Values, Slopes | None] = {}, None

    def selected(self, x: Floats) -> dict[str, float]:
        return {each.name: float(each.value(position)) for each, position in zip(self.free, x, strict=True)}

    def values(self, x: Floats) -> dict[str, float]:
        """Of all the hyperparameters."""
        return {name: float(value) for name, value in (self.known | self.selected(x)).items()}  # type: ignore[arg-type]

    def first(self, tick: Callable[[], object]) -> tuple[Trial, Path | None]:
        """The first exact trial, and the path of any `approach` to it by rough steps, which only REML has."""
        x, coef, path = np.zeros(len(self.free)), None, None

        def rough(x: Floats) -> Derivatives | None:
            nonlocal coef
            try:
                mode, hessian = rough_mode(self.problem, self.values(x), coef)
            except FitError:
                return None
            coef = mode.coef
            tick()
            return self._derivatives(mode, hessian, rough=True)

        if self.free and self.criterion == "reml":
            x, path = approach(rough, x, self.lower, self.upper)
        return self.at(x, coef), path

    def at(self, x: Floats, start: Floats | None) -> Trial:
        """The criterion, from a mode that is sought from the coefficients `start`."""
        values, old, precision = self.values(x), self.problem.latest, self.problem.precision
        # The last factor serves if its smoothing is close enough for it to save more than it slows the steps.
        near = old is not None and precision.is_near(precision.weights(values), old.lam, NEAR)
        mode, hessian = find_mode(self.problem, values, start, old if near else None)
        if self.free and self.criterion != "reml":
            hessian.cell_variance()  # The gradient needs it, and it comes cheaply with the value.
        value = criteria.value(self.problem, mode, hessian, self.criterion)
        return Trial(x, value, lambda: self._derivatives(mode, hessian), (mode, hessian))

    def near(self, x: Floats, best: Trial) -> Trial | None:
        """`at`, from the best mode so far; or None where no mode can be found."""
        try:
            trial = self.at(x, best.result[0].coef)
        except FitError:  # Too near singular to factor: the step was too long.
            return None
        return trial if trial.result[0].converged else None

    def roughly(self, x: Floats, near: Mode) -> float:
        """The criterion to within about a hundredth, or infinity where no mode can be found. Steps start `near`."""
        try:
            mode, hessian = find_mode(self.problem, self.values(x), near.coef, self.problem.latest, ROUGH_TOLERANCE)
        except FitError:
            return np.inf
        return criteria.value(self.problem, mode, hessian, self.criterion) if mode.converged else np.inf

    def slopes(self, mode: Mode) -> Slopes:
        """Those of REML at the `mode` of the problem's latest factorisation. A search by REML has them already."""
        values, slopes = self._slopes
        if slopes is None or values != mode.values:
            assert self.problem.latest is not None
            slopes = criteria.derivatives(self.problem, mode, self.problem.latest, "reml", self.blocks).detail
        return slopes

    def _derivatives(self, mode: Mode, hessian: Factorisation, *, rough: bool = False) -> Derivatives:
        found = criteria.derivatives(self.problem, mode, hessian, self.criterion, self.blocks, rough=rough)
        self._slopes = mode.values, None if rough else found.detail
        return found._replace(movement=lambda _: np.inf) if self.is_bayesian else found

"""What a fit keeps of the uncertainty of its hyperparameters: their margins, and what that does to the coefficients.

The posterior of the coefficients is a mixture over the hyperparameters, with the covariance

    mean of inv(H(theta))  +  covariance of b(theta)

The first is taken as ``inv(H)`` at one point, where each variance has its mean shrinkage weight. The second is
``J V J'``, with ``J`` the derivative of the coefficients at that point: as many vectors as there are hyperparameters
(Kass and Steffey 1989).
"""

from dataclasses import dataclass

import numpy as np

from spmort.arrays import Floats
from spmort.engine.precision import Values
from spmort.engine.selection import criteria
from spmort.engine.selection.marginals import Curve, Slopes, curve, joined, leaders
from spmort.engine.selection.objective import Objective, Selection
from spmort.engine.selection.profiles import Refits, log_density
from spmort.errors import FitError
from spmort.terms.term import dimension
from spmort.threads import serial_blas

#: Refits give the margins if an `Effect` has a hyperparameter among so few, and the data have no more cells than this.
FEW, AFFORDABLE = 10, 2_000_000


@dataclass(frozen=True, eq=False)
class Marginals:
    """The posterior of each free hyperparameter. A penalty's is that of ``1 / sqrt(lambda)``, named ``NAME.sd``.

    Attributes
    ----------
    values, probabilities
        A row for each of the `names`: an increasing grid, and the probability about each of its points.
    occam
        The log marginal likelihood less the log likelihood at the mode. It has no meaning if any prior is `improper`.
    improper
        The terms and hyperparameters whose priors are.
    """

    names: list[str]
    modes: Floats
    values: Floats
    probabilities: Floats
    occam: float
    improper: list[str]


@dataclass(frozen=True, eq=False)
class Widening:
    """The point of the formula above: the hyperparameters' `values`, and the `weights` of the priors' matrices there.

    Each row of `moves` is a change in those weights. They are independent, and each is of one standard deviation.
    """

    values: Values
    weights: Floats
    moves: Floats


def uncertainty(objective: Objective, selection: Selection) -> tuple[Marginals, Widening | None]:
    """For the `selection`, whose factorisation must be the problem's latest. It may not be afterwards."""
    problem, mode, free = objective.problem, selection.mode, objective.free
    assert problem.latest is not None
    reml = selection.value if objective.criterion == "reml" else criteria.value(problem, mode, problem.latest, "reml")
    occam = mode.loss - reml / 2 + sum(_constant(objective, name, value) for name, value in mode.values.items())
    improper = _improper(objective, mode.values)
    if not free:
        return Marginals([], np.empty(0), np.empty((0, 0)), np.empty((0, 0)), occam, improper), None

    with serial_blas():
        slopes, pairs = objective.slopes(mode), [(each, mode.values[each.name]) for each in free]
        curves = [curve([pair], slopes, j) for j, pair in enumerate(pairs)]
        probabilities, correlation = joined(curves, slopes)
        density = log_density(curves, probabilities, correlation)
        refitted = bool(objective.is_bayesian and len(free) <= FEW and np.prod(problem.design.shape) <= AFFORDABLE)
        if refitted:
            probabilities, density = Refits(objective, selection, slopes, curves).margins(probabilities, correlation)
        widening = _widening(objective, mode.values, slopes, (curves, probabilities, correlation), refitted)
    return _reported(objective, mode.values, curves, probabilities, occam - density, improper), widening


def _constant(objective: Objective, name: str, value: float) -> float:
    """What the criterion lacks of a free hyperparameter's log prior density, or has of a fixed one's."""
    each = objective.problem.hyperparameters[name]
    return each.hyperprior.log_constant if objective.known[name] is None else float(each.loss(value)[0])


def _improper(objective: Objective, values: Values) -> list[str]:
    problem = objective.problem
    ranks = problem.precision.ranks(values)
    terms = [term.name for term in problem.design.terms if ranks.get(term, 0) < dimension(term)]
    return list(dict.fromkeys([*terms, *(each.name for each in objective.free if not each.hyperprior.proper)]))


def _widening(
    objective: Objective, values: Values, slopes: Slopes, singly: tuple[list[Curve], Floats, Floats], refitted: bool
) -> Widening:
    """From the curves, probabilities and correlations of the hyperparameters `singly`, unless some move together."""
    problem, free, is_free = objective.problem, objective.free, objective.blocks.free
    place = {each.name: j for j, each in enumerate(free) if each.kind == "precision"}
    together = [[place[p.name] for p in term.penalties if p.name in place] for term in problem.design.terms]
    leader = leaders(slopes, together)
    directions = (np.unique(leader)[:, None] == leader).astype(float)
    curves, probabilities, correlation = singly
    if len(directions) < len(free):
        groups = [sorted(np.flatnonzero(row), key=lambda j: j != leader[j]) for row in directions]
        slopes = slopes.along(directions)
        curves = [curve([(free[j], values[free[j].name]) for j in group], slopes, k) for k, group in enumerate(groups)]
        probabilities, correlation = joined(curves, slopes)

    steps, sds = np.transpose([_moments(*each) for each in zip(curves, probabilities, strict=True)])
    if not refitted or len(directions) < len(free):
        # Margins from derivatives alone give rivals too little variance, so none is taken below its estimate.
        steps = np.where([free[j].kind == "other" for j in np.unique(leader)], steps, np.minimum(steps, 0))
    values = {name: float(value) for name, value in problem.stepped(values, is_free, steps @ directions).items()}
    eigenvalues, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T
    moves = np.zeros((len(directions), len(is_free)))
    moves[:, is_free] = root * sds @ directions
    jacobian = problem.precision.jacobian(values)
    return Widening(values, problem.precision.weights(values), moves[:, : jacobian.shape[1]] @ jacobian.T)


def _moments(curve: Curve, probabilities: Floats) -> tuple[float, float]:
    """The step at which the linear coordinate has its mean, and its standard deviation as a change in that step."""
    mean = probabilities @ curve.linear
    step = np.interp(mean, curve.linear, curve.steps)
    slope = np.interp(step, curve.steps, np.gradient(curve.linear, curve.steps))
    return float(step), float(np.sqrt(probabilities @ (curve.linear - mean) ** 2) / max(slope, 1e-300))


def _reported(
    objective: Objective, at: Values, curves: list[Curve], probabilities: Floats, occam: float, improper: list[str]
) -> Marginals:
    names, rows = [], []
    for each, along, chances in zip(objective.free, curves, probabilities, strict=True):
        values, power = each.value(each.position(at[each.name]) + along.steps), -0.5 if each.kind == "precision" else 1
        if each.kind == "sd" and not each.hyperprior.proper and chances[values > each.upper / 2].sum() > 0.01:
            raise FitError(
                f"The posterior of {each.name} is improper: the data do not bound it, and nor does its prior. Give it "
                "a proper prior, such as PC or HalfNormal."
            )
        order = np.argsort(values**power, kind="stable")
        names.append(f"{each.name}.sd" if each.kind == "precision" else each.name)
        rows.append((at[each.name] ** power, values[order] ** power, chances[order]))
    modes, grids, chances = map(np.array, zip(*rows, strict=True))
    return Marginals(names, modes, grids, chances, float(occam), improper)

"""What the engine takes and what it hands back: terms and an observation model in, one frozen solution out."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from spmort.arrays import Floats, Ints
from spmort.engine.design import LOG_ZERO, Design
from spmort.engine.hessian.factorisation import Factorisation
from spmort.engine.identification import identified
from spmort.engine.innovations import WithInnovations, cut_weights, split
from spmort.engine.posterior import Posterior
from spmort.engine.precision import Values
from spmort.engine.problem import Problem
from spmort.engine.selection.objective import Objective, Selection, select
from spmort.engine.selection.uncertainty import Marginals, Widening, uncertainty
from spmort.errors import listing, note, warn
from spmort.observation.counts import Counts
from spmort.observation.link import Link
from spmort.terms.term import Term

_STIFFEST = 1e10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """A solved regression. Its fields are plain data, from which all else follows.

    Attributes
    ----------
    observation, link, terms, offset, nuisance_offset, totals, criterion, horizon, strata
        What was solved: see `solve`.
    selection, block_order
        The mode and the search that found it; and the order of elimination, on which seeded draws depend.
    smoothing, standard_deviations, ed_by_term, deviance
        As on a `Fit`.
    marginals, widening
        The posterior of the hyperparameters, and what it adds to that of the coefficients. The latter is None if they
        are taken as known. Fits that were saved before format 4 have neither.
    """

    observation: Counts
    terms: list[Term]
    offset: Floats
    totals: float
    criterion: str
    selection: Selection
    block_order: Ints
    smoothing: dict[str, float]
    standard_deviations: dict[str, float]
    ed_by_term: dict[str, float]
    deviance: float
    horizon: int = 0
    strata: int = 1
    link: Link = field(default_factory=Link)
    nuisance_offset: Floats | float = 0.0
    marginals: Marginals | None = None
    widening: Widening | None = None
    #: Problems that no posterior is using. Their buffers are large, and a fit seldom needs two posteriors at once.
    _spare: list[Problem] = field(default_factory=list)

    def __getstate__(self) -> dict[str, Any]:
        # CHOLMOD's factor cannot be copied. It is rebuilt, to the last bit, when it is next needed.
        return {f.name: getattr(self, f.name) for f in fields(self)} | {"_spare": []}

    @property
    def ed(self) -> float:
        """The effective dimension of the whole model."""
        return sum(self.ed_by_term.values())

    @cached_property
    def coef(self) -> Floats:
        """The coefficients at the mode, where a forecast's innovations are zero."""
        fitted = self.selection.mode.coef
        return np.pad(fitted, (0, self.design.size - len(fitted)))

    @cached_property
    def design(self) -> Design:
        """Products with the model matrix."""
        fitted, innovations = split(self.terms, self.horizon)
        if self._spare and not innovations:
            return self._spare[0].design
        shape, offset = self.observation.deaths.shape, _whole(self.offset, self.nuisance_offset)
        return Design(fitted, shape, offset, self.totals, innovations, self.strata, self.link)  # type: ignore[arg-type]

    @property
    def conditional(self) -> Posterior:
        """The posterior at the selected hyperparameters: that of the smoother which gave the estimates.

        Leverages, shrinkage weights and the checks are its.
        """
        return self._conditional[0]

    @cached_property
    def posterior(self) -> Posterior:
        """The one that intervals and draws come from."""
        if (widening := self.widening) is None:
            return self.conditional
        problem, mode = self._problem(), self.selection.mode
        precision, point = problem.precision, problem.likelihood.evaluate(mode.coef, widening.values)
        hessian = problem.factorise(point.weights, widening.weights)
        shift = hessian.solve(point.score - precision.matrix(widening.weights) @ mode.coef)
        moves = hessian.solve(precision.penalty_gradients(widening.moves.T, mode.coef + shift))
        return self._with_future(
            Posterior(problem.likelihood, mode, hessian, np.vstack([shift, moves])), widening.values
        )

    def set_aside(self) -> None:
        """Let whichever posterior is asked for next have the buffers of the `conditional` one. None may be in use."""
        if self.widening is not None and "_conditional" in vars(self):
            self._spare.append(vars(self).pop("_conditional")[1])

    def hyperparameter_marginals(self) -> Marginals:
        """The `marginals`. A fit that was saved without them has only penalties, and so they can be worked out."""
        if self.marginals is not None:
            return self.marginals
        mode, problem = self.selection.mode, self._problem()
        fixed = {name: value for name, value in mode.values.items() if name not in self.selection.selected}
        self._factorised(problem)
        return uncertainty(Objective(problem, self.criterion, fixed), self.selection)[0]

    @cached_property
    def _conditional(self) -> tuple[Posterior, Problem]:
        mode, problem = self.selection.mode, self._problem()
        return self._with_future(Posterior(problem.likelihood, mode, self._factorised(problem)), mode.values), problem

    def _problem(self) -> Problem:
        design = self.design.without_future()
        return self._spare.pop() if self._spare else Problem(design, self.observation, self.block_order)

    def _factorised(self, problem: Problem) -> Factorisation:
        """``H`` at the mode. If a spare problem has any factorisation, it is that one."""
        if problem.latest is not None:
            return problem.latest
        mode = self.selection.mode
        weights = problem.likelihood.evaluate(mode.anchor, mode.values).weights
        return problem.factorise(weights, problem.precision.weights(mode.values))

    def _with_future(self, posterior: Posterior, values: Values) -> Posterior:
        return (
            WithInnovations(posterior, self.design, {**self.smoothing, **values}) if self.design.future else posterior
        )


def solve(
    terms: list[Term],
    observation: Counts,
    *,
    labels: tuple[Ints, Floats],
    offset: Floats,
    totals: float,
    criterion: str,
    fixed: Values,
    horizon: int = 0,
    strata: int = 1,
    widened: bool = True,
    link: Link | None = None,
    nuisance_offset: Floats | float = 0.0,
) -> Solution:
    """Select the hyperparameters that are not `fixed`, and find the coefficients of these completed `terms`.

    `labels` are the years and ages, for messages. `offset`, `totals`, `strata` and `link` are as in `Design`. The
    `nuisance_offset` is a further one, which is in the mean of the deaths and in no reported rate. The last `horizon`
    years are forecast: they have no exposure, and take no part in the search. Unless it is `widened`, the posterior
    takes the hyperparameters as known.
    """
    off = {p.name for term in terms for p in term.penalties if fixed.get(p.name, p.fixed) == 0}
    terms = identified(
        terms, observation.least, off, (offset > LOG_ZERO / 2).reshape(-1, *offset.shape[-2:])[0], *labels
    )
    of_cut = cut_weights(terms, fixed)
    past, link = slice(offset.shape[-2] - horizon), link or Link()
    observed = observation.selected(lambda cells: cells[:, past])
    fitted = [replace(term, year=term.year[past]) for term in split(terms, horizon)[0]]
    known, shape = _whole(offset, nuisance_offset)[..., past, :], observed.deaths.shape
    problem = Problem(Design(fitted, shape, known, totals, (), strata, link.part(np.asarray, past)), observed)  # type: ignore[arg-type]
    priors = problem.precision.hyperparameters
    if huge := {name: value for name, value in fixed.items() if value > _STIFFEST and name in priors}:
        note(
            f"Rounding would swamp smoothing above {_STIFFEST:g}, so that value stands in for {listing(huge)}.",
            publishable=True,
        )
    objective = Objective(problem, criterion, dict(fixed) | dict.fromkeys(huge, _STIFFEST))
    selection, hessian = select(objective)
    _warn_of(selection, problem, criterion)
    mode = selection.mode
    smoothing = {name: float(huge.get(name, value)) for name, value in mode.values.items()} | of_cut
    block_order = hessian.system.matrix.block_order
    ed_by_term = {term.name: 0.0 for term in terms} | hessian.effective_dimensions()
    marginals, widening = uncertainty(objective, selection)
    if problem.latest is not hessian:
        problem.forget()
    return Solution(
        observation=observation.at(mode.values),
        terms=terms,
        offset=offset,
        totals=totals,
        criterion=criterion,
        selection=selection,
        block_order=block_order,
        smoothing=smoothing,
        standard_deviations=problem.precision.standard_deviations(smoothing),
        ed_by_term=ed_by_term,
        deviance=problem.likelihood.deviance(mode.coef, mode.values),
        horizon=horizon,
        strata=strata,
        link=link,
        nuisance_offset=nuisance_offset,
        marginals=marginals,
        widening=widening if widened else None,
        _spare=[] if horizon else [problem],
    )


def _whole(offset: Floats, nuisance: Floats | float) -> Floats:
    """The offset of the deaths. One by area is large, and is not copied without need."""
    return offset + nuisance if np.any(nuisance) else offset


def _warn_of(selection: Selection, problem: Problem, criterion: str) -> None:
    ignored = [name for name in selection.selected if problem.hyperparameters[name].has_hyperprior]
    if ignored and criterion != "reml":
        warn(
            f"{criterion.upper()} takes no account of the priors on the smoothing parameters {listing(ignored)}, so "
            "they are selected without them. Use criterion='reml' for the priors to count.",
            publishable=True,
        )
    if not selection.converged:
        warn(
            f"The {'smoothing parameters' if selection.mode.converged else 'coefficients'} did not converge: "
            "see fit.history. Fix the smoothing parameters that still move, or use fewer segments.",
            publishable=True,
        )

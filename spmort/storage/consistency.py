"""Whether what a file holds can be a fit. Each fault is a ValueError that says what is wrong."""

from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spmort.data import MortalityData
from spmort.data.axes import checked_ages, checked_years
from spmort.data.container import as_strata
from spmort.data.sexes import SEXES
from spmort.data.strata import Strata, together
from spmort.engine.likelihood import Likelihood
from spmort.engine.selection.criteria import CRITERIA
from spmort.engine.solution import Solution
from spmort.observation.bounds import ARRAYS
from spmort.priors.penalty import AXES
from spmort.results.core import Fitted
from spmort.terms.term import completed, hyperparameter_names


def _require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"its {what} cannot be right")


def _is_array(value: Any, shape: tuple[int, ...], kinds: str = "f") -> bool:
    return isinstance(value, np.ndarray) and value.shape == shape and value.dtype.kind in kinds


def _all(values: Any, kind: Any) -> bool:
    return isinstance(values, list | tuple) and all(isinstance(value, kind) for value in values)


def _are_numbers(values: Any) -> bool:
    return isinstance(values, dict) and _all(list(values.values()), Real)


def check_data(data: MortalityData) -> None:
    """The labels, and the shape of every array of counts."""
    _require(isinstance(data.years, np.ndarray) and len(checked_years(data.years)), "years")
    _require(isinstance(data.ages, np.ndarray) and len(checked_ages(data.ages)), "ages")
    _require(isinstance(data.areas, pd.DataFrame), "areas")
    _require(data.sex in (None, *SEXES) and isinstance(data.expected, bool), "labels")
    if (pairs := data.neighbours) is not None:
        _require(pairs[["area", "neighbour"]].isin(data.areas.index).all(axis=None), "neighbours")
    _require(data.boundaries is None or len(data.boundaries) == len(data.areas), "boundaries")
    _check_counts(data, data.shape)
    if (starts := data.age_groups) is not None:
        _require(_is_array(starts, data.shape[1:], "b") and starts[:, 0].all(), "age groups")
        _require(not data.exposure[:, ~starts].any(), "age groups")
    if (strata := data.strata) is not None:
        labelled = _all(strata.kinds, str) and not (
            strata.table.isna().any(axis=None) or strata.table.duplicated().any()
        )
        _require(labelled and strata.cause in (None, *strata.kinds), "strata")
        _require((strata.projected is None) == (data.projected is None), "projected population")
        _check_counts(strata, (len(strata), *data.shape))
        deaths, exposure, _ = together(replace(strata, bounds=None))
        _require(np.allclose([deaths, exposure], [data.deaths, data.exposure], equal_nan=True), "sum of the strata")


def _check_counts(counts: MortalityData | Strata, shape: tuple[int, ...]) -> None:
    for name in ("deaths", "exposure", "population"):
        _require(_is_array(getattr(counts, name), shape), name)
    _require(np.isfinite(counts.exposure.sum() + counts.population.sum()), "exposure")
    _require(_is_array(counts.structural_zeros, (*shape[:-3], *shape[-2:]), "b"), "structural zeros")
    if (projected := counts.projected) is not None:
        _require(_is_array(projected, (*shape[:-2], projected.shape[-2], shape[-1])), "projected population")
        _require(not counts.exposure[..., -projected.shape[-2] :, :].any(), "projected population")
    if (bounds := counts.bounds) is None:
        _require(np.isfinite(counts.deaths.sum()), "deaths")
    else:
        _require(all(_is_array(getattr(bounds, name), shape) for name in ARRAYS), "bounds")
        _require(isinstance(bounds.base, Integral) and (bounds.lower <= bounds.upper).all(), "bounds")


def _check_uncertainty(solution: Solution) -> None:
    if (marginals := solution.marginals) is not None:
        count, chances = len(solution.selection.selected), marginals.probabilities
        named = _all(marginals.names, str) and len(marginals.names) == count and _all(marginals.improper, str)
        grids = all(_is_array(each, (count, np.shape(chances)[-1])) for each in (marginals.values, chances))
        numbers = _is_array(marginals.modes, (count,)) and isinstance(marginals.occam, Real)
        _require(named and grids and numbers and np.allclose(chances.sum(axis=1), 1), "hyperparameters' posterior")
    if (widening := solution.widening) is not None:
        pieces = sum(len(term.penalties) for term in solution.terms if not term.cut)
        arrays = _is_array(widening.weights, (pieces,)) and _is_array(widening.moves, (len(widening.moves), pieces))
        named = _are_numbers(widening.values) and list(widening.values) == list(solution.selection.mode.values)
        _require(arrays and named, "hyperparameters' posterior")


def check_fit(fit: Fitted) -> None:
    """The model's parts against one another, and then against the deaths."""
    solution, data = fit.solution, fit.whole
    shape, selection, mode = solution.observation.deaths.shape, solution.selection, solution.selection.mode
    _require(isinstance(fit.model, str) and solution.criterion in CRITERIA, "model")
    _require(_all(fit.shocks, Integral), "shocks")
    _require(all(area in data.areas.index and year in data.years for area, year in fit.local_shocks), "shocks")
    _require(
        any(_is_array(solution.offset, s) for s in (shape, shape[1:])) and isinstance(solution.totals, Real), "offset"
    )
    nuisance = solution.nuisance_offset
    _require(isinstance(nuisance, Real) or any(_is_array(nuisance, s) for s in (shape, shape[1:])), "offset")
    _require(solution.horizon in range(shape[1]), "horizon")
    for term in solution.terms:
        bases = isinstance(term.year, np.ndarray) and isinstance(term.age, np.ndarray) and isinstance(term.name, str)
        bases &= _all([term.yearly, term.nuisance, term.cut], bool) and (
            term.constraints is None or sparse.issparse(term.constraints)
        )
        matrices = all(sparse.issparse(getattr(penalty, axis)) for penalty in term.penalties for axis in AXES)
        matrices &= all(_all([p.start, p.minimum, *p.prior], Real) and len(p.prior) == 2 for p in term.penalties)
        _require(bases and matrices and completed(term, shape), f"term {term.name!r}")  # type: ignore[arg-type]

    design, names = solution.design, {name for term in solution.terms for name in hyperparameter_names(term)}
    _require(all(_is_array(coef, (design.local.span.stop,)) for coef in (mode.coef, mode.anchor)), "coefficients")
    _require(
        _are_numbers(solution.smoothing) and _are_numbers(mode.values) and names <= set(solution.smoothing), "smoothing"
    )
    _require(list(solution.smoothing)[: len(mode.values)] == list(mode.values), "smoothing")
    strata = as_strata(fit.whole)
    in_order = _is_array(fit.positions, np.intersect1d(fit.positions, range(len(strata))).shape, "iu")
    _require(in_order and set(fit.factors) <= set(strata.kinds), "choice of strata")
    _require(_are_numbers(solution.standard_deviations) and _are_numbers(solution.ed_by_term), "summary")
    _require(list(solution.ed_by_term) == [term.name for term in solution.terms], "summary")
    _require(_all(selection.selected, str) and all(map(_are_numbers, selection.history)), "history")
    _require(isinstance(selection.value, Real) and isinstance(selection.converged, bool), "history")
    blocks = np.arange(sum(group.shape[0] for group in design.shared))
    order = solution.block_order
    _require(_is_array(order, blocks.shape, "iu") and np.array_equal(np.sort(order), blocks), "order of elimination")

    _check_uncertainty(solution)

    # Arrays of one shape may have changed places. They then no longer give the deviance that was saved.
    fitted = design.without_future()
    with np.errstate(all="ignore"):
        deviance = Likelihood(fitted, solution.observation).deviance(mode.coef, mode.values)
    _require(np.isclose(deviance, solution.deviance, rtol=1e-3, atol=1e-3), "deaths, or its coefficients,")

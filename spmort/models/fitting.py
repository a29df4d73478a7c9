"""From a model's specification and its data, through the engine, to a solution."""

from dataclasses import replace
from math import prod

import numpy as np

from spmort.arrays import Floats
from spmort.data import MortalityData
from spmort.data.container import as_strata, axes_of, engine_counts, link_of
from spmort.data.limits import MAX_COEFFICIENTS, check_width
from spmort.data.strata import stacked
from spmort.engine.design import LOG_ZERO
from spmort.engine.solution import Solution, solve
from spmort.errors import DataError, note
from spmort.observation.censored import observation_model
from spmort.observation.counts import FAINT
from spmort.observation.family import Family
from spmort.terms.strata import Specification, by_cell
from spmort.terms.term import Term, centred_icars, completed, folded, widths


def solved(
    data: MortalityData, specification: Specification, family: Family, totals: float, criterion: str, widened: bool
) -> Solution:
    """Lay the strata end to end, check the terms and the offset against the data, and solve.

    `totals` is the weight that is wanted for a totals row, where the observation model can have one. Intervals are
    `widened` for the uncertainty of the hyperparameters, or take them as known.
    """
    strata = as_strata(data)
    check_width(len(strata), sum(map(_width, specification.terms)))
    observation, labels = (
        observation_model(family, *engine_counts(data)),
        np.resize(data.ages, len(strata) * len(data.ages)),
    )
    family.check(observation.least, observation.exposure, replace(axes_of(data), ages=labels).name)
    terms = [
        completed(folded(term, len(strata), len(data.ages)), observation.deaths.shape) for term in specification.terms
    ]  # type: ignore[arg-type]
    if (count := sum(int(np.prod(widths(term))) for term in terms)) > MAX_COEFFICIENTS:
        raise DataError(
            f"The model has {count:,} coefficients, past the limit of {MAX_COEFFICIENTS:,}. "
            "Use fewer segments, or group the ages."
        )
    offset = stacked(
        by_cell(specification.offset, (len(strata), *data.shape)) + LOG_ZERO * strata.structural_zeros[:, None]
    )
    known_error = specification.nuisance_offset + np.zeros(strata.structural_zeros[:, None].shape)
    # The sum of all areas has no offset of its own, where theirs differ.
    if (totals := observation.totals_weight(totals if len(offset) == known_error.shape[1] == 1 else 0.0)) > FAINT:
        note(
            "The totals row counts each death a second time, as in the paper. So standard errors for the whole "
            "region and for large groups of areas are too small: PSpline() corrects this.",
            publishable=True,
        )
    return solve(
        centred_icars([term for term in terms if all(widths(term))]),
        observation,
        labels=(data.years, labels),
        offset=_common_or_by_area(offset),
        nuisance_offset=_common_or_by_area(stacked(known_error)) if known_error.any() else 0.0,
        link=link_of(data),
        totals=totals,
        criterion=criterion,
        fixed=specification.fixed,
        horizon=0 if data.projected is None else data.projected.shape[1],
        strata=len(strata),
        widened=widened,
    )


def _common_or_by_area(offset: Floats) -> Floats:
    return offset[0].copy() if len(offset) == 1 else offset


def _width(term: Term) -> int:
    """A term's coefficients for each column of its space basis, from the shapes of bases that are not yet checked."""
    return prod(basis.shape[1] for basis in (term.strata, term.year, term.age) if getattr(basis, "ndim", 0) == 2)

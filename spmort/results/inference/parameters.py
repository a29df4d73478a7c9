"""Posterior summaries of a model's parameters: its hyperparameters, its fixed effects and its random effects."""

from itertools import product

import numpy as np
import pandas as pd

from spmort.arrays import Floats
from spmort.data.container import as_strata
from spmort.data.strata import groups, name_of, unstacked
from spmort.demography.estimate import normal_interval, tail
from spmort.errors import DataError
from spmort.priors.penalty import is_identity
from spmort.results.core import Fitted
from spmort.terms.term import Term, free_widths, widths

COLUMNS = ["mode", "mean", "sd", "lower", "upper"]
_MOST = 200  # Coefficients in a term that is listed as fixed effects.


def hyperparameters(fit: Fitted, level: float) -> pd.DataFrame:
    """See `Fit.hyperparameters`."""
    marginals, limits, rows = fit.solution.hyperparameter_marginals(), [tail(level), 1 - tail(level)], []
    for mode, values, chances in zip(marginals.modes, marginals.values, marginals.probabilities, strict=True):
        mean = chances @ values
        lower, upper = np.interp(limits, np.cumsum(chances) - chances / 2, values)
        rows.append([mode, mean, np.sqrt(chances @ (values - mean) ** 2), min(lower, mode), max(upper, mode)])
    table = pd.DataFrame(rows, pd.Index(marginals.names, name="hyperparameter"), COLUMNS, dtype=float)
    return table.loc[[name for name in table.index if _bears_on_view(name, fit)]]


def _bears_on_view(name: str, fit: Fitted) -> bool:
    """Whether a hyperparameter is the family's, or that of a term which acts in the strata in view."""
    owner = name.rpartition(".")[0]
    terms = [t for t in fit.solution.terms if owner in [each.name for each in (t.prior, *t.penalties) if each]]
    return not terms or any(term.age[fit.columns].any() for term in terms)


def fixed_effects(fit: Fitted, level: float) -> pd.DataFrame:
    """See `Fit.fixed_effects`."""
    (names, places, scales), posterior = fixed_places(fit), fit.posterior
    mean, sd = np.empty((2, 0))
    if names:
        mean, sd = posterior.mean[places] * scales, np.sqrt(posterior.variances_of(places)) * np.abs(scales)
    columns = zip(COLUMNS, (fit.coef[places] * scales, *normal_interval(mean, sd, level)), strict=True)
    return pd.DataFrame(dict(columns), pd.Index(names, name="effect"))


def fixed_places(fit: Fitted) -> tuple[list[str], list[int], list[float]]:
    """The names of the fixed effects; and each as a multiple of one coefficient: that one's place, and the multiple."""
    names, places, scales = list[str](), list[int](), list[float]()
    for term in (term for term in fit.solution.terms if _is_fixed(term, fit) and term.age[fit.columns].any()):
        index = fit.design.index[term.name].ravel()
        if term.ties is None:
            names, places, scales = names + _names(term, fit), places + index.tolist(), scales + [1.0] * len(index)
        else:  # It has one free coefficient, and the others are multiples of that.
            ties = term.ties.toarray()[:, 0]
            row = abs(ties).argmax()
            names, places, scales = [*names, term.name], [*places, index[row]], [*scales, 1 / ties[row]]
    return names, places, scales


def _is_fixed(term: Term, fit: Fitted) -> bool:
    """Whether a term's coefficients are few, and have no prior but a weak ridge that is not selected."""
    size, solution = np.prod(free_widths(term)), fit.solution
    if term.prior is not None or term.cut or size > (_MOST if term.ties is None else 1):
        return False
    if fit.design.index[term.name].shape != widths(term) or any(
        p.name in solution.selection.selected for p in term.penalties
    ):
        return False
    ridges = all(is_identity(p.space) and is_identity(p.year) and is_identity(p.age) for p in term.penalties)
    weak = ridges and sum(solution.smoothing[p.name] for p in term.penalties) <= 1 and not is_identity(term.space)
    return size == 1 or weak or not term.penalties or (ridges and term.labels is not None)


def _names(term: Term, fit: Fitted) -> list[str]:
    """The term's name, and then in brackets the place of each coefficient on the axes where it has several."""
    strata, (columns, years, ages) = as_strata(fit.whole), widths(term)
    by_stratum = np.array_equal(term.age, np.repeat(np.eye(len(strata)), len(fit.whole.ages), axis=0))
    last = [name_of(labels) for labels in groups(strata, strata.kinds)] if by_stratum else range(ages)
    axes = [term.labels or range(columns), range(years), last]
    shown = [axis for k, axis in enumerate(axes) if len(axis) > 1 or (k == 0 and term.labels)]
    return [f"{term.name}[{name_of(place)}]" if place else term.name for place in product(*shown)]  # type: ignore[call-overload]


def random_effect(fit: Fitted, name: str, level: float) -> pd.DataFrame:
    """See `Fit.random_effect`."""
    data, strata = fit.data, as_strata(fit.data)
    predictor = fit.of_term(name)
    term = next(term for term in fit.solution.terms if term.name == name)
    by_age = term.age[fit.columns].reshape(len(strata), len(data.ages), -1)
    if not (acts := by_age.any(axis=(1, 2))).any():
        raise DataError(f"The term {name!r} belongs to other strata than these. Ask the whole fit.")
    varies = [
        np.ptp(by_age, axis=0).any(),
        term.space is not None,
        np.ptp(term.year, axis=0).any(),
        np.ptp(by_age, axis=1).any(),
    ]
    kept = (acts if varies[0] else slice(1), *(slice(None if along else 1) for along in varies[1:]))

    def cells(values: Floats) -> Floats:
        return unstacked(values, len(strata))[kept].ravel()

    mode, mean = (cells(fit.log_rates(predictor, coef)) for coef in (fit.coef, fit.posterior.mean))
    sd = np.sqrt(cells(fit.posterior.cell_variance([name], about_mean=True)[:, :, fit.columns]))
    axes = [
        strata.table[acts],
        *(
            pd.DataFrame({axis: labels})
            for axis, labels in (("area", data.areas.index), ("year", data.years), ("age", data.ages))
        ),
    ]
    table = pd.DataFrame(index=range(1))
    for labels in (labels for labels, along in zip(axes, varies, strict=True) if along):
        table = table.merge(labels, how="cross")
    table = table[[column for column in ("area", "year", *strata.kinds, "age") if column in table]]
    return table.assign(**dict(zip(COLUMNS, (mode, *normal_interval(mean, sd, level)), strict=True)))

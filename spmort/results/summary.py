"""A fit as text."""

import numpy as np
import pandas as pd

from spmort.errors import amount
from spmort.priors.penalty import is_identity
from spmort.results.core import Fitted
from spmort.results.inference.parameters import fixed_effects, hyperparameters
from spmort.terms.term import Term, free_widths, widths

_SLIGHT = 0.5  # The effective dimension under which a term has all but vanished.


def text(fit: Fitted, checks: pd.DataFrame, smoothing: bool) -> str:
    """See `Fit.summary`."""
    outcome = "converged" if fit.solution.selection.converged else "DID NOT CONVERGE"
    failed = checks.index[~checks["passed"]]
    head = [
        f"Model     {fit.model}",
        f"Data      {repr(fit.data).removeprefix('<MortalityData: ').removesuffix('>')}",
        f"Fit       {outcome}; {fit.solution.criterion.upper()} {fit.solution.selection.value:,.2f}, "
        f"deviance {fit.solution.deviance:,.2f}, effective dimension (ED) {fit.solution.ed:,.2f}",
        f"Checks    FAILED: {', '.join(failed)}" if len(failed) else "Checks    all passed",
    ]
    parts = [head, *_model(fit, smoothing)]
    if len(failed):
        parts.append(["Failed checks", *(f"- {finding}" for finding in checks.loc[failed, "finding"])])
    if notes := other_notes(fit, checks):
        parts.append(["Notes", *(f"- {note}" for note in notes)])
    return "\n\n".join("\n".join(lines) for lines in parts)


def other_notes(fit: Fitted, checks: pd.DataFrame) -> list[str]:
    """The fit's notes, but for those that its `checks` repeat."""
    return [note for note in fit.notes if note not in set(checks["finding"])]


def of_model(fit: Fitted) -> str:
    """The terms and the smoothing alone, which quote no counts."""
    head = [
        f"Model     {fit.model}",
        f"Fit       {fit.solution.criterion.upper()}; effective dimension (ED) {fit.solution.ed:,.2f}",
    ]
    return "\n\n".join("\n".join(lines) for lines in [head, *_model(fit, smoothing=True)])


def _model(fit: Fitted, smoothing: bool) -> list[list[str]]:
    """The terms, the parameters that matter, and the `smoothing` parameters if they are asked for."""
    solution, tables = fit.solution, {"fixed effect": fixed_effects(fit, 0.95), "hyperparameter": _mattering(fit)}
    names = [name for heading, table in tables.items() for name in (heading, *table.index)]
    width = 2 + max(map(len, [*names, *solution.smoothing, *solution.ed_by_term]))
    parts = [_terms(fit, width), *(_intervals(*each, width) for each in tables.items() if len(each[1]))]
    if smoothing and solution.smoothing:
        return [*parts, _smoothing(fit, width)]
    if rest := len(solution.smoothing) - len(tables["hyperparameter"]):
        parts[-1].append(f"For {amount(rest, 'more smoothing parameter')}, see fit.summary(smoothing=True).")
    return parts


def _mattering(fit: Fitted) -> pd.DataFrame:
    """All the hyperparameters but penalties' that are no standard deviation, or whose terms have all but vanished."""
    solution, table = fit.solution, hyperparameters(fit, 0.95)
    dimensions = dict[str, float]()
    for term in solution.terms:
        for name in (penalty.name for penalty in term.penalties):
            dimensions[name] = dimensions.get(name, 0) + solution.ed_by_term[term.name]
    slight = [name for name, ed in dimensions.items() if name not in solution.standard_deviations or ed < _SLIGHT]
    return table.drop([f"{name}.sd" for name in slight], errors="ignore")


def _intervals(heading: str, table: pd.DataFrame, width: int) -> list[str]:
    lines = [f"{heading:<{width}}{'mode':>13}{'mean':>11}{'sd':>11}   95% interval"]
    for name, (mode, mean, sd, lower, upper) in table.iterrows():
        lines.append(f"{name:<{width}}{mode:>13.3g}{mean:>11.3g}{sd:>11.2g}   {lower:.3g} to {upper:.3g}")
    return lines


def _terms(fit: Fitted, width: int) -> list[str]:
    lines = [f"{'term':<{width}}{'coefficients':>13}{'ED':>11}   space x year x age"]
    for term in fit.solution.terms:
        shape = " x ".join(f"{n:,}" for n in widths(term)) + ("" if term.ties is None else ", tied")
        lines.append(
            f"{term.name:<{width}}{np.prod(free_widths(term)):>13,}"
            f"{fit.solution.ed_by_term[term.name]:>11,.2f}   {shape}"
        )
    years = len(fit.data.years)
    for term in fit.solution.terms:
        if _looks_yearly(term, years):
            lines.append(
                f"The {years} columns of space= in {term.name!r} are not matched to the {years} years: each is a "
                "covariate that does not change over time. For one that does, use Covariate(name, values=...)."
            )
    return lines


def _looks_yearly(term: Term, years: int) -> bool:
    """Whether the space matrix could be a covariate by area and year: a column a year, and neither basis nor groups."""
    if term.space is None or term.ties is not None or term.yearly or not 1 < years == term.space.shape[1]:
        return False
    basis = np.allclose(term.space.sum(axis=1), 1) or not all(is_identity(p.space) for p in term.penalties)
    return not basis


def _smoothing(fit: Fitted, width: int) -> list[str]:
    lines = [f"{'smoothing':<{width}}{'value':>13}{'SD':>11}"]
    for name, value in fit.solution.smoothing.items():
        sd = f"{fit.solution.standard_deviations[name]:.3g}" if name in fit.solution.standard_deviations else ""
        how = "" if name in fit.solution.selection.selected else "  fixed"
        lines.append(f"{name:<{width}}{value:>13.4g}{sd:>11}{how}".rstrip())
    return lines

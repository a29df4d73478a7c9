"""A fit as text."""

import numpy as np
import pandas as pd

from spmort.priors.penalty import is_identity
from spmort.results.core import Fitted
from spmort.terms.term import Term, free_widths, widths


def text(fit: Fitted, checks: pd.DataFrame) -> str:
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
    parts = [head, *_model(fit)]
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
    return "\n\n".join("\n".join(lines) for lines in [head, *_model(fit)])


def _model(fit: Fitted) -> list[list[str]]:
    width = 2 + max(len(name) for name in ("smoothing", *fit.solution.smoothing, *fit.solution.ed_by_term))
    return [_terms(fit, width), _smoothing(fit, width)] if fit.solution.smoothing else [_terms(fit, width)]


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
    if term.space is None or term.ties is not None or not 1 < years == term.space.shape[1]:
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

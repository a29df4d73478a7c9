"""The fit's checks of itself, with the figures behind them."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spmort.arrays import Floats
from spmort.data.container import has_hidden
from spmort.diagnostics.checks import age_gaps, larger_areas
from spmort.diagnostics.dispersion import BINS, residual_counts
from spmort.errors import amount
from spmort.plot.style import BLUE, RAW
from spmort.plot.validation import draw_panels, grid
from spmort.publish.disclosure import DIRECT, LEAST, left_out
from spmort.publish.report import figures, words
from spmort.publish.report.markup import pair, paragraph, wide
from spmort.publish.report.study import Section, Study
from spmort.results.core import fitted_of
from spmort.results.observed import Cells, hidden_limits
from spmort.terms import midpoints

_FURTHER = {
    "trend": "The forecast's trend",
    "causes": "Each cause",
    "hidden counts": "Hidden counts",
    "empty cells": "Empty cells",
}


def checks(study: Study) -> list[Section]:
    """The sections, each with a verdict in its summary."""
    return [
        _convergence(study),
        Section("The data", **_verdict(study, "data")),
        Section("Areas against their own deaths", **_verdict(study, "areas")),
        Section("Years", **_verdict(study, "years")),
        *([_direct(study)] if "life tables" in study.checks.index else []),
        _residuals(study),
        Section("Overdispersion", **_verdict(study, "overdispersion")),
        *(Section(title, **_verdict(study, name)) for name, title in _FURTHER.items() if name in study.checks.index),
    ]


def _verdict(study: Study, *names: str) -> dict[str, Any]:
    """A section's summary and doubt, from the checks of these names."""
    rows = study.checks.loc[list(names)]
    tested = any(check.tested for check in study.given._checks if check.name in names)
    return {"summary": " ".join(rows["finding"]), "doubt": not rows["passed"].all(), "tested": tested}


def _convergence(study: Study) -> Section:
    if study.fit.converged:
        return Section("Convergence", "The fit converged.")
    return Section("Convergence", "The fit did not converge. Do not rely on these figures.", doubt=True)


def _direct(study: Study) -> Section:
    if has_hidden(study.data) or not study.has_direct:
        verdict = _verdict(study, "life tables")
        verdict["summary"] += " Both are of the registered deaths alone." * (study.is_corrected and verdict["tested"])
        return Section("Direct against modelled", **verdict)
    by, body = larger_areas(study.data), []
    if by is None:
        table, scope = study.region, f"{study.whole}, year by year"
        more = "To check parts of the region, give the areas a column that groups them." if study.several else ""
    else:
        table = study.compare_direct(by)
        units = "areas" if by.name == "area" else f"groups by {by.name}"
        scope, more = f"each of {by.nunique()} {units} in each year", ""
        rows, columns = grid(by.nunique())
        height = 0.5 + max(1.35, 5.4 / columns if rows > 1 else 2.6) * rows
        figure = Figure((figures.FULL, height))
        figure.subplots_adjust(0.06, 0.3 / height, 0.99, 1 - 0.25 / height, wspace=0.08, hspace=0.25)
        draw_panels(study.data, table, study.measure.capitalize(), figure.subplots(rows, columns, squeeze=False))
        caption = (
            "Modelled (line) and direct (dots) life expectancy. A triangle marks a direct value off the scale. "
            f"Direct values are rounded to 0.1 years, and those from under {DIRECT} deaths are left out."
        )
        body.append(wide(figures.embed(figure, caption)))
    table = table.dropna(subset="direct")
    verdict = _verdict(study, "life tables")
    thin = (
        "Some direct life tables have an age with no exposure or an extreme rate, or no deaths at the top. Those ages "
        "are merged or capped. The count leaves out tables that lack an age or have no deaths."
    )
    median = words.number((table["ex"] - table["direct"]).median() if len(table) else 0, 2, signed=True)
    text = paragraph(
        verdict["summary"],
        f"The comparison is for {scope}.",
        f"The median of modelled less direct life expectancy is {median} years." if len(table) else "",
        "Direct values should scatter about the line; a long run on one side is something that the model misses.",
        thin if study.thin else "",
        more,
    )
    return Section("Direct against modelled", body=[text, *body], **verdict)


def _residuals(study: Study) -> Section:
    cells, verdict = Cells(fitted_of(study.fit)), _verdict(study, "residuals", "ages")
    counts, (expected, _, z) = residual_counts(cells), age_gaps(cells)
    reading = (
        "A randomised residual says where a cell's deaths fall among those that the model could give, from 0 to 1. "
        "Under a good model every value is as common as any other, however few the deaths. High bars at both ends "
        "mean more scatter than the model allows; a hump in the middle means less."
    )
    spread = (
        f"Randomised residuals of {amount(counts.sum(), 'cell')}, from the largest, which hold three quarters or more "
        "of the fitted deaths. The line is an even spread."
    )
    by_age = (
        "Raw less fitted deaths by age, over all areas and years. About 95% should lie in the grey band; "
        "a wave means that the curve over age is too stiff. Ages with few deaths are left out."
    )
    # The page has the last year's raw rates too, so it is the other years' deaths that must be enough.
    others = np.isin(study.data.years, study.years[:-1] or study.years)
    known = hidden_limits(study.data)[0].sum(axis=0)[others].sum(axis=0)
    shown = (expected > 0) & ~left_out((known < LEAST) & (expected > 0), known)
    charts = (
        figures.chart(partial(_histogram, counts / counts.mean()), spread, height=3),
        figures.chart(partial(_by_age, midpoints(study.data.ages)[shown], z[shown]), by_age, height=3),
    )
    return Section("Residuals", body=[paragraph(verdict["summary"], reading), pair(*charts)], **verdict)


def _histogram(shares: Floats, ax: Axes) -> None:
    ax.stairs(shares, np.linspace(0, 1, BINS + 1), fill=True, color=BLUE, alpha=0.6)
    ax.axhline(1, color=RAW, linewidth=0.8)
    ax.set(xlabel="Randomised residual", ylabel="Cells, relative to an even spread", xlim=(0, 1))
    ax.set_ylim(0, max(1.3, 1.05 * shares.max()))


def _by_age(ages: Floats, z: Floats, ax: Axes) -> None:
    ax.axhspan(-1.96, 1.96, color="0.92", linewidth=0)
    ax.axhline(0, color=RAW, linewidth=0.8)
    ax.plot(ages, z, "o", color=BLUE, ms=3.5, mew=0)
    ax.set(xlabel="Age", ylabel="Standard deviations")

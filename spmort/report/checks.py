"""Whether the fit can be trusted: convergence, direct life tables, residuals and overdispersion."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri
from scipy.stats import binom, chisquare

from spmort.arrays import Floats
from spmort.data.notes import amount
from spmort.demography.residuals import randomised_residuals
from spmort.plot.style import BLUE, RAW
from spmort.plot.validation import draw_panels, grid
from spmort.report import figures, words
from spmort.report.findings import Section, Study
from spmort.report.markup import pair, paragraph
from spmort.terms import midpoints

_PANELS = 36
_ENOUGH_DEATHS = 50  # In a year, for a direct life table to be worth comparing with.
_BINS = 20
_MATTERS = 0.1  # The smallest relative departure that fails a check.
_MISPLACED = 0.005  # The share of all deaths that must be at the wrong ages to put the findings in doubt.
_RARE = 0.001  # A check fails when chance would give its result less often than this.


def checks(study: Study) -> list[Section]:
    """The sections, each with a verdict in its summary."""
    return [_convergence(study), _direct(study), _residuals(study), _overdispersion(study)]


def _convergence(study: Study) -> Section:
    if study.fit.converged:
        return Section("Convergence", "The fit converged.")
    advice = "Do not rely on these figures: see fit.history, and fix the smoothing parameters that still move."
    return Section("Convergence", f"The fit did not converge. {advice}", doubt=True)


def larger_areas(study: Study) -> pd.Series | None:
    """The finest grouping that fits the page and whose typical group has deaths enough for a direct life table."""
    areas, deaths = study.data.areas, study.data.deaths.sum(axis=(1, 2)) / len(study.years)
    labelled = [areas[name] for name in areas if not pd.api.types.is_numeric_dtype(areas[name])]
    # Among equals the first wins: the areas themselves, then a column of names before one of codes.
    labelled.sort(key=lambda labels: "name" not in str(labels.name).lower())
    usable = [
        labels
        for labels in [
            areas.index.to_series(name="area"),
            *(each.astype(str) for each in labelled if each.notna().all()),
        ]
        if 1 < labels.nunique() <= _PANELS and np.median(np.bincount(labels.factorize()[0], deaths)) >= _ENOUGH_DEATHS
    ]
    return max(usable, key=pd.Series.nunique, default=None)


def _direct(study: Study) -> Section:
    by, body = larger_areas(study), []
    if by is None:
        table, scope = study.region, f"{study.whole}, year by year"
        more = "To check parts of the region, give the areas a column that groups them." * study.several
    else:
        table = study.compare_direct(by)
        scope, more = (
            f"each of {by.nunique()} {'areas' if by.name == 'area' else f'groups by {by.name}'} in each year",
            "",
        )
        rows, columns = grid(by.nunique())
        height = 0.5 + max(1.35, 5.4 / columns if rows > 1 else 2.6) * rows
        figure = Figure((figures.FULL, height))
        figure.subplots_adjust(0.06, 0.3 / height, 0.99, 1 - 0.25 / height, wspace=0.08, hspace=0.25)
        draw_panels(study.data, table, study.measure.capitalize(), figure.subplots(rows, columns, squeeze=False))
        caption = "Modelled (line) and direct (dots) life expectancy. A triangle marks a direct value off the scale."
        body.append(figures.embed(figure, caption))
    table = table.dropna(subset="direct")
    inside, count = int(table["ex"].between(table["direct_lower"], table["direct_upper"]).sum()), len(table)
    # Direct intervals are themselves a little short in small populations, so the test is against 90%.
    doubt = bool(binom.cdf(inside, count, 0.9) < _RARE)
    verdict = f"The model {'departs from' if doubt else 'is consistent with'} life tables made from the raw counts."
    if study.data.deaths.sum() < _ENOUGH_DEATHS * len(study.years):
        verdict, doubt = "There are too few deaths for life tables made from the raw counts to test the model.", False
    summary = (
        f"{verdict} It lies inside their 95% interval in {inside:,} of {amount(count, 'comparison')} "
        f"({inside / count:.0%})."
    )
    thin = (
        "Some direct life tables have an age with no exposure or an extreme rate, or no deaths at the top. Those ages "
        "are merged or capped, and a table without any deaths is left out."
    )
    gap = table["ex"] - table["direct"]
    text = paragraph(
        summary,
        f"The comparison is for {scope}.",
        f"The median of modelled less direct life expectancy is {words.number(gap.median(), 2, signed=True)} years.",
        "Direct values should scatter about the line; a long run on one side is something that the model misses.",
        thin * study.thin,
        more,
    )
    return Section("Direct against modelled", summary, [text, *body], doubt)


def _residuals(study: Study) -> Section:
    data, size = study.data, study.fit.smoothing.get("size", np.inf)
    fitted = np.exp(study.fit.log_rate)
    fitted *= data.exposure
    # Cells that expect next to no deaths have even residuals under any model, and would drown the rest.
    ordered = np.sort(fitted, axis=None)
    below = np.cumsum(ordered)
    telling = fitted >= ordered[np.searchsorted(below, below[-1] / 4)]
    residuals = randomised_residuals(data.deaths[telling], fitted[telling], size=size)
    counts = np.bincount((residuals * _BINS).astype(np.intp), minlength=_BINS)
    shares = counts / counts.mean()
    # With millions of deaths any model fails a test, so a departure must also be large enough to matter.
    uneven = bool(chisquare(counts).pvalue < _RARE and abs(shares - 1).max() > _MATTERS)
    if uneven:
        summary = "The residuals are uneven: the deaths do not scatter about the fit as the model expects."
    elif counts.mean() < 5:
        summary = "There are too few cells to judge the spread of the residuals."
    else:
        summary = "The residuals are spread about as evenly as the model expects."

    expected = fitted.sum(axis=(0, 1))
    known = expected > 0
    gap = (data.deaths.sum(axis=(0, 1)) - expected)[known]
    z = gap / np.sqrt(expected + np.einsum("ita,ita->a", fitted, fitted) / size)[known]
    missed = (abs(z) > -ndtri(_RARE / len(z) / 2)) & (abs(gap) > _MATTERS * expected[known]) & (abs(gap) > 10)
    if missed.any():
        worst = np.argmax(abs(z) * missed)
        others = f" It misses at {amount(missed.sum() - 1, 'other age group')} too." * int(missed.sum() > 1)
        summary += (
            f" Deaths at {words.age_group(data.ages, data.ages[known][worst])} are "
            f"{abs(gap[worst]) / expected[known][worst]:.0%} {'above' if gap[worst] > 0 else 'below'} the fit.{others}"
        )
    reading = (
        "A randomised residual says where a cell's deaths fall among those that the model could give, from 0 to 1. "
        "Under a good model every value is as common as any other, however few the deaths. High bars at both ends "
        "mean more scatter than the model allows; a hump in the middle means less."
    )
    spread = (
        f"Randomised residuals of the {amount(len(residuals), 'largest cell')}, which hold three quarters or more "
        "of the fitted deaths. The line is an even spread."
    )
    by_age = (
        "Raw less fitted deaths by age, over all areas and years. About 95% should lie in the grey band; "
        "a wave means that the curve over age is too stiff."
    )
    charts = (
        figures.chart(partial(_histogram, shares), spread, height=3),
        figures.chart(partial(_by_age, midpoints(data.ages)[known], z), by_age, height=3),
    )
    doubt = uneven or bool(abs(gap[missed]).sum() > _MISPLACED * expected.sum())
    return Section("Residuals", summary, [paragraph(summary, reading), pair(*charts)], doubt)


def _histogram(shares: Floats, ax: Axes) -> None:
    ax.stairs(shares, np.linspace(0, 1, _BINS + 1), fill=True, color=BLUE, alpha=0.6)
    ax.axhline(1, color=RAW, linewidth=0.8)
    ax.set(xlabel="Randomised residual", ylabel="Cells, relative to an even spread", xlim=(0, 1))
    ax.set_ylim(0, max(1.3, 1.05 * shares.max()))


def _by_age(ages: Floats, z: Floats, ax: Axes) -> None:
    ax.axhspan(-1.96, 1.96, color="0.92", linewidth=0)
    ax.axhline(0, color=RAW, linewidth=0.8)
    ax.plot(ages, z, "o", color=BLUE, ms=3.5, mew=0)
    ax.set(xlabel="Age", ylabel="Standard deviations")


def _overdispersion(study: Study) -> Section:
    fit = study.fit
    if fit.ed + 1 > np.count_nonzero(study.data.exposure):
        return Section(
            "Overdispersion", "There are too few cells, for a model this flexible, to measure overdispersion."
        )
    value, _, lower, upper = map(float, fit.overdispersion())
    summary = f"The variance of the deaths about the fit is {words.interval([value, lower, upper], 2)} times Poisson's"
    doubt = False
    if "size" in fit.smoothing:
        summary += ". The negative binomial model allows for any excess."
    elif lower > 1 and value > 1 + _MATTERS:
        summary += ', so the intervals on this page may be too narrow. Try family="negative_binomial".'
        doubt = True
    elif upper < 1 and value < 1 - _MATTERS:
        summary += ". So little scatter suggests counts that were smoothed or averaged, or a fit that follows noise."
        doubt = True
    else:
        summary += ": no clear sign of overdispersion that matters."
    return Section("Overdispersion", summary, doubt=doubt)

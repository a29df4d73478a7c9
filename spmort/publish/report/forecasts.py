"""The sections on a forecast, and on how such forecasts did in the past."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd
from markupsafe import Markup
from matplotlib.axes import Axes

from spmort import plot
from spmort.data.strata import name_of, population_kinds
from spmort.diagnostics.checks import larger_areas
from spmort.publish.report import figures, words
from spmort.publish.report.markup import pair, paragraph, table
from spmort.publish.report.study import Section, Study
from spmort.results.core import fitted_of, strata_of
from spmort.results.observed import Cells

if TYPE_CHECKING:
    from spmort.fit import Fit

_FANS = 8
_WORSE, _NARROW = 1.05, 0.85  # A deviance over the rival's, and a coverage, that put a forecast in doubt.


def forecast_sections(study: Study) -> list[Section]:
    """None for a fit that is no forecast."""
    if study.data.projected is None:
        return []
    fit, until, region = study.fit, study.data.years[-1], {"by": study.everyone}
    future = study.data.years[study.data.years > study.last]
    levels, deaths = (
        fit.life_expectancy(study.age, years=future, **region),
        fit.predicted_deaths(years=future, **region),
    )
    change = words.intervals(fit.change(study.last, until, age=study.age, **region), "change", signed=True)[0]
    final = words.intervals(levels, "ex", unit=" years")[-1]
    summary = f"By {until}, {study.subject} in {study.whole} is forecast at {final}, a change of {change}."
    meaning = (
        "The forecast carries on the past's trend and its ups and downs. It foresees no pandemic and no new cure, and "
        "the numbers of deaths take the population as known."
    )
    columns = {
        "Year": list(future),
        study.measure.capitalize(): words.intervals(levels, "ex"),
        "Deaths": words.intervals(deaths, "deaths", 0),
    }
    return [
        Section(
            "Forecast",
            summary,
            [
                paragraph(summary, meaning),
                pair(*_fans(study)),
                table("The years to come" + (study.pooled and f", for {study.pooled}"), columns),
            ],
        )
    ]


def _fans(study: Study) -> list[Markup]:
    """Of everyone, then of each population, or else of the largest parts of the region."""

    def fan(fit: Fit, name: str, area: Any = None, by: Any = None) -> Markup:
        def draw(ax: Axes) -> None:
            plot.fan(fit, area, by=by, ax=ax).set_title("")

        return figures.chart(draw, f"{name}: {study.measure}, past and forecast.")

    fans, strata, by = (
        [fan(study.fit, study.whole[0].upper() + study.whole[1:] + (study.pooled and f", {study.pooled}"))],
        study.data.strata,
        larger_areas(study.data),
    )
    if strata is not None and population_kinds(strata):
        each = list(strata_of(study.fit, population_kinds(strata)).items())
        return fans + [fan(stratum, name_of(labels).capitalize()) for labels, stratum in each[: _FANS - 1]]
    if by is None:
        return fans
    largest = (
        pd.Series(Cells(fitted_of(study.fit)).fitted.sum(axis=(1, 2)), by.index)
        .groupby(by)
        .sum()
        .nlargest(_FANS - 1)
        .index
    )
    names = words.places(study.data, largest) if by.name == "area" else map(str, largest)
    return fans + [fan(study.fit, name, label, by) for name, label in zip(names, largest, strict=True)]


def backtest_section(scores: pd.DataFrame | str) -> Section:
    """From one model's rows of `validate.backtest`, or from the reason that there are none."""
    if isinstance(scores, str):
        return Section("Backtest", f"The forecast has not been tested on these data. {scores}", doubt=True)
    ratio, coverage = scores["deviance"].sum() / (scores["deviance"] / scores["ratio"]).sum(), scores["coverage"].mean()
    held = f"their 95% intervals held {coverage:.0%} of the life expectancies that followed"
    if pd.isna(coverage):
        held = "hidden counts leave no direct life expectancies to test their intervals against"
    summary = (
        f"Forecasts made from earlier years of these data had {ratio:.2f} times the error of the usual Lee-Carter "
        f"method, and {held}."
    )
    columns = {
        "Years ahead": list(scores.index),
        "Deviance over Lee-Carter's": [words.number(value, 2) for value in scores["ratio"]],
        "Coverage": ["not known" if pd.isna(value) else f"{value:.0%}" for value in scores["coverage"]],
    }
    meaning = "Areas share their errors, and there are few past forecasts to count, so the coverage is itself rough."
    body = [paragraph(summary, meaning), table(f"From {scores['origins'].max()} earlier years", columns)]
    return Section("Backtest", summary, body, doubt=ratio > _WORSE or coverage < _NARROW)

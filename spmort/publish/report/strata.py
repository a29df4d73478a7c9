"""The sections on strata and on causes of death."""

from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from spmort import plot
from spmort.data.strata import Strata, name_of, population_kinds
from spmort.publish.report import figures, words
from spmort.publish.report.markup import pair, paragraph, table
from spmort.publish.report.study import Section, Study

_DRAWS = 200  # The figures show intervals only as lines.


def strata_sections(study: Study) -> list[Section]:
    """None for data without strata."""
    if (strata := study.data.strata) is None:
        return []
    sections = [_populations(study, strata)] if population_kinds(strata) else []
    return sections + ([_causes(study, strata.cause)] if strata.cause else [])


def ends(strata: Strata) -> dict[str, tuple[Any, Any]]:
    """For each kind of population, its first and last label: the gap that is reported unasked."""
    labels = {kind: strata.table[kind].unique().tolist() for kind in population_kinds(strata)}
    return {kind: (names[0], names[-1]) for kind, names in labels.items() if len(names) > 1}


def _populations(study: Study, strata: Strata) -> Section:
    kinds, region = population_kinds(strata), {"by": study.everyone}
    fit = study.fit.split(*kinds)
    levels = fit.life_expectancy(study.age, years=study.last, **region)
    columns = {
        ", ".join(kinds).capitalize(): list(map(name_of, levels[kinds].to_numpy())),
        f"In {study.last}": words.intervals(levels, "ex"),
    }
    if study.first < study.last:
        changes = fit.change(study.first, study.last, age=study.age, **region)
        columns[f"Change since {study.first}"] = words.intervals(changes, "change", signed=True)
    sentences, charts = [], []
    for kind, (first, second) in ends(strata).items():
        options: dict[str, Any] = {"age": study.age, kind: (first, second), **region}
        gap = words.intervals(study.fit.gap(years=study.last, **options), "gap", signed=True, unit=" years")[0]
        sentences.append(f"In {study.last}, the gap by {kind}, {first} less {second}, was {gap}.")
        if study.first < study.last:
            change = study.fit.gap_change(study.first, study.last, **options)
            sentences.append(f"Since {study.first} it changed by {words.intervals(change, 'change', signed=True)[0]}.")
        parts = study.fit.decompose(study.last, ages=_bands(study), draws=_DRAWS, **options)
        charts.append(_bars(parts, f"What makes up the gap by {kind}, {first} less {second}, in {study.last}."))
    summary = " ".join(sentences)
    rest = f"The other sections are about {study.pooled}."
    body = [paragraph(summary, rest), table(f"{study.measure.capitalize()}, in years", columns), pair(*charts)]
    return Section("Groups", summary, body)


def _causes(study: Study, kind: str) -> Section:
    region = {"by": study.everyone, "years": study.last}
    rates = study.fit.split(kind).standardised_rate(start=study.age, **region)
    gains = pd.concat([study.fit.cause_deleted(cause, study.age, **region) for cause in rates[kind]])
    columns = {
        "Cause": list(map(str, rates[kind])),
        "Standardised rate per 100,000": words.intervals(rates, "rate"),
        "Years gained without it": [
            words.interval(row, 2) for row in gains[["gain", "gain_lower", "gain_upper"]].to_numpy()
        ],
    }
    top = rates["rate"].argmax()
    summary = f"In {study.last}, the cause with the highest standardised death rate was {columns['Cause'][top]}."
    meaning = "A gain supposes that the rates of the other causes would stay as they are, and so is likely too high."
    body = [
        paragraph(summary, meaning),
        table(f"Causes of death in {study.last}" + (study.pooled and f", for {study.pooled}"), columns),
    ]
    if study.first < study.last:
        span = study.first, study.last
        parts = study.fit.decompose(span, age=study.age, ages=_bands(study), by=study.everyone, draws=_DRAWS)
        body.append(pair(_bars(parts, f"What makes up the change in {study.subject}, {span[0]} to {span[1]}.")))
    return Section("Causes of death", summary, body)


def _bands(study: Study) -> np.ndarray:
    """The data's age groups, or every fifth age if they are single ones."""
    ages = study.data.ages
    return ages if len(ages) <= 25 else ages[(ages % 5 == 0) | (ages == ages[0])]


def _bars(parts: pd.DataFrame, caption: str) -> Markup:
    return figures.chart(lambda ax: plot.decomposition(parts, ax=ax), caption)

"""The numbers of the page: for each population and measure, what a fit's tables say, rounded as it is shown."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spmort.arrays import Floats
from spmort.data.strata import name_of, population_kinds
from spmort.demography import measures
from spmort.demography.measures import Measure
from spmort.diagnostics.misfit import OLDEST
from spmort.plot.tables import expectancy_name
from spmort.publish import rounding
from spmort.publish.explore.packing import pack
from spmort.publish.report.study import Study
from spmort.results.core import strata_of

if TYPE_CHECKING:
    from spmort.fit import Fit

_SEXES = {"female": "Females", "male": "Males"}
_VERDICTS = {"lower": -1, "not significant": 0, "higher": 1}
_LARGEST = 10**9  # The differences of such numbers fit 32 bits.


def layers(study: Study) -> list[dict[str, Any]]:
    """One for everyone in the fit, one for each population among its strata, and one for each cause."""
    sex, strata = study.data.sex, study.data.strata
    everyone = _SEXES.get(sex or "", "Everyone")
    parts = [(everyone, study.fit, False)]
    if strata is not None:
        kinds = population_kinds(strata)
        splits = ([kinds] if kinds else []) + ([[*kinds, strata.cause]] if strata.cause else [])
        for split in splits:
            for labels, stratum in strata_of(study.given, split).items():
                name = name_of([*([sex] if sex in _SEXES else []), *labels])
                parts.append((_SEXES.get(name, name[:1].upper() + name[1:]), stratum, strata.cause in split))
    return [
        {
            "name": name,
            "years": study.data.years.tolist(),
            "observed": study.years,
            "measures": [_series(study, fit, *each) for each in _measures(study, fit, one_cause=one_cause)],
        }
        for name, fit, one_cause in parts
        if not fit.data.structural_zeros.all()
    ]


def _measures(study: Study, fit: Fit, *, one_cause: bool) -> list[tuple[str, Measure, dict[str, Any]]]:
    """Each measure's name, itself, and the options of its table. One cause has no life expectancy worth giving."""
    ages, first = study.data.ages, study.age
    rate = f"{'standardised' if len(ages) > 1 else 'crude'} death rate" + (f" from age {first:g}" if first else "")
    found = [(rate, measures.standardised_rate(ages, start=first), {"start": first})]
    if one_cause or len(ages) == 1 or first + fit.life_expectancy(first, by=study.everyone)["ex"].median() > OLDEST:
        return found
    starts = [first, 65] if first < 65 and 65 in ages else [first]
    return [(expectancy_name(age), measures.life_expectancy(ages, age=age), {"age": age}) for age in starts] + found


def _series(study: Study, fit: Fit, name: str, measure: Measure, options: dict[str, Any]) -> dict[str, Any]:
    in_years = "age" in options
    levels, value = (fit.life_expectancy, "ex") if in_years else (fit.standardised_rate, "rate")
    whole, span = levels(by=study.everyone, **options), (study.first, study.last)
    digits = 1 if in_years else int(np.clip(2 - np.floor(np.log10(whole[value][whole[value] > 0].median())), 0, 6))

    def shown(table: pd.DataFrame, column: str) -> np.ndarray:
        return np.clip(np.round(table[[column, "lower", "upper"]].to_numpy().T * 10**digits), -_LARGEST, _LARGEST)

    def judged(contrast: pd.DataFrame, column: str, shares: pd.DataFrame, own: Floats, whole: Floats) -> list[Any]:
        gaps = rounding.telling_gaps(
            contrast, column, own[1:] / 10**digits, whole / 10**digits, digits, shares["borrowed"]
        )
        finer = np.clip(np.round(np.nan_to_num(gaps) * 10 ** (digits + 1)), -_LARGEST, _LARGEST)
        return [contrast["verdict"].map(_VERDICTS), rounding.percent(shares), shares["borrowed"], *finer]

    def table(method: Callable[..., pd.DataFrame], *arguments: Any, **more: Any) -> pd.DataFrame:
        return study.once(method, *arguments, **(options if in_years else {"measure": measure}), **more)

    estimates = shown(study.once(levels, **options), value)
    overall = np.resize(shown(whole, value)[0], estimates.shape[1])
    series = {
        "name": name,
        "unit": "years" if in_years else "per 100,000",
        "scale": "in years" if in_years else "per 100,000",
        "digits": digits,
        "worse": _VERDICTS[measure.worse],
        "whole": shown(whole, value).astype(int).tolist(),
        "levels": pack(
            [*estimates, *judged(table(fit.difference), "difference", table(fit.own_share), estimates, overall)]
        ),
    }
    if study.first < study.last:
        changes, shares = table(fit.change, *span), table(fit.own_share, change=span)
        own, overall = shown(changes, "change"), shown(fit.change(*span, measure=measure, by=study.everyone), "change")
        relative = judged(table(fit.relative_change, *span), "relative_change", shares, own, overall[0])
        series["changes"] = pack([*own, *relative, changes["verdict"].map(_VERDICTS)])
        value_and_limits = overall[:, 0].astype(int).tolist()
        series["wholeChange"] = dict(zip(("value", "lower", "upper"), value_and_limits, strict=True))
    return series

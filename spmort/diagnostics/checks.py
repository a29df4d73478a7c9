"""The checks that every fit makes of itself, and those of them that hold totals against the fit."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
import pandas as pd
from scipy.special import bdtr, ndtri

from spmort import demography
from spmort.arrays import Floats
from spmort.data import MortalityData
from spmort.data.container import as_published, as_strata, has_hidden, observed_years
from spmort.data.filling import filled
from spmort.data.grouped import in_shared_groups
from spmort.data.strata import name_of, population_kinds
from spmort.demography import measures
from spmort.diagnostics import jumps
from spmort.diagnostics.agreement import area_check
from spmort.diagnostics.dispersion import dispersion_check, residual_check
from spmort.diagnostics.empty import undeclared_zeros
from spmort.diagnostics.finding import RARE, Check, Finding
from spmort.diagnostics.hidden import hidden_check
from spmort.diagnostics.misfit import OLDEST
from spmort.diagnostics.plausibility import implausible
from spmort.diagnostics.trend import trend_check
from spmort.errors import age_group, noting
from spmort.results.core import Fitted, strata_of
from spmort.results.grouping import grouping
from spmort.results.observed import ENOUGH_DEATHS, Cells

_GROUPS = 36  # As many as fit a page.
_MATTERS = 0.1  # The smallest relative departure that fails a check.
_MISPLACED = 0.005  # The share of all deaths that must be at the wrong ages to put the findings in doubt.
_MANY = 4  # Standard deviations by which chance does not move a year's total.

checking: ContextVar[bool] = ContextVar("checking", default=True)


@contextmanager
def unchecked() -> Iterator[None]:
    """Fits made here are means to an end, such as trials on thinned deaths: they do not check themselves."""
    token = checking.set(False)
    try:
        yield
    finally:
        checking.reset(token)


def diagnose(fit: Fitted) -> list[Check]:
    """All the checks. Each population is checked by itself, and so is each cause."""
    strata = as_strata(fit.data)
    each = {name_of(labels): _of_population(part) for labels, part in strata_of(fit, population_kinds(strata)).items()}
    checks = {name: {who: found[name] for who, found in each.items()} for name in next(iter(each.values()))}
    if strata.cause is not None:
        causes = {name_of(labels): _of_cause(part) for labels, part in strata_of(fit, [strata.cause]).items()}
        checks["causes"] = {cause: found for cause, found in causes.items() if found} or {"": [Finding("causes_agree")]}
    if has_hidden(fit.data):
        checks["hidden counts"] = {
            name_of(labels): hidden_check(Cells(part), part.data.bounds)
            for labels, part in strata_of(fit, strata.kinds).items()
            if part.data.bounds and has_hidden(part.data)
        }
    if finding := undeclared_zeros(fit):
        checks["empty cells"] = {"": [finding]}
    return [Check(name, findings) for name, findings in checks.items()]


def _of_population(fit: Fitted) -> dict[str, list[Finding]]:
    """The data's check comes first: a fault there is the likely cause of any other."""
    doubts, cells = implausible(as_published(fit.data), fit.shocks, fit.local_shocks), Cells(fit)
    found = {
        "data": doubts or [Finding("plausible")],
        "areas": [area_check(fit, cells)],
        "years": [_years(cells)],
        "ages": [_ages(cells)],
        "life tables": [_life_tables(cells)],
        "residuals": [residual_check(fit, cells)],
        "overdispersion": [dispersion_check(fit, cells)],
    } | ({} if fit.data.projected is None else {"trend": [trend_check(fit, cells)]})
    if fit.data.expected:
        del found["life tables"]
    return found


def _of_cause(fit: Fitted) -> list[Finding]:
    """What is wrong with one cause, against its own deaths. Its level and its trend may be anything."""
    data, cells = as_published(fit.data), Cells(fit)
    if (total := cells.expected.sum()) < ENOUGH_DEATHS:
        return [] if data.structural_zeros.all() else [Finding("rare_cause", {"deaths": round(total)})]
    jump = jumps.area_years(data, filled(data).deaths, fit.shocks, fit.local_shocks)[0]
    found = [*([jump, Finding("cause_lags")] if jump else []), area_check(fit, cells), _ages(cells)]
    found += [] if data.projected is None else [trend_check(fit, cells, one_cause=True)]
    return [finding for finding in found if not finding.passed]


def _years(cells: Cells) -> Finding:
    deaths, fitted, extra = (values.sum(axis=(0, 2)) for values in (cells.deaths, cells.fitted, cells.extra_variance))
    uneven = abs(deaths - fitted) > _MANY * np.sqrt(fitted + extra + 1)
    return Finding("years_depart" if uneven.any() else "years_agree", years=cells.data.years[uneven])


def age_gaps(cells: Cells) -> tuple[Floats, Floats, Floats]:
    """By age, over all areas and years: fitted deaths, observed less fitted, and that in standard deviations."""
    expected = cells.fitted.sum(axis=(0, 1))
    gap = cells.deaths.sum(axis=(0, 1)) - expected
    variance = expected + cells.extra_variance.sum(axis=(0, 1))
    return expected, gap, gap / np.sqrt(np.where(expected > 0, variance, 1))


def _ages(cells: Cells) -> Finding:
    expected, gap, z = age_gaps(cells)
    missed = (abs(z) > -ndtri(RARE / len(z) / 2)) & (abs(gap) > _MATTERS * expected) & (abs(gap) > 10)
    if not missed.any():
        return Finding("ages_agree")
    ages, worst = cells.data.ages, np.argmax(np.where(missed, abs(z), 0))
    starts = ages if cells.data.age_groups is None else ages[cells.data.age_groups.any(axis=0)]
    facts = {"ages": age_group(starts, ages[worst]), "gap": gap[worst] / expected[worst], "others": missed.sum() - 1}
    return Finding(
        "ages_depart" if abs(gap[missed]).sum() > _MISPLACED * expected.sum() else "ages_nearly_agree", facts
    )


def larger_areas(data: MortalityData) -> pd.Series | None:
    """The finest grouping that fits a page, and whose typical group has deaths enough for a direct life table."""
    areas, deaths = data.areas, filled(data).deaths.sum(axis=(1, 2)) / len(observed_years(data))
    labelled = [column for _, column in areas.items() if not pd.api.types.is_numeric_dtype(column)]
    # Among equals the first wins: the areas themselves, then a column of names before one of codes.
    labelled.sort(key=lambda labels: "name" not in str(labels.name).lower())
    usable = [
        labels
        for labels in [
            areas.index.to_series(name="area"),
            *(each.astype(str) for each in labelled if each.notna().all()),
        ]
        if 1 < labels.nunique() <= _GROUPS and np.median(np.bincount(labels.factorize()[0], deaths)) >= ENOUGH_DEATHS
    ]
    return max(usable, key=pd.Series.nunique, default=None)


def _life_tables(cells: Cells) -> Finding:
    if has_hidden(data := as_published(cells.data)) or data.expected:
        return Finding("life_tables_hidden")
    by = larger_areas(data)
    rows = grouping(data, np.zeros(len(data.areas)) if by is None else by)
    deaths, exposure = rows.total(data.deaths), rows.total(data.exposure)
    # A direct table that has to guess at a missing age is no test of the model.
    whole = exposure.all(axis=2) & deaths.any(axis=2)
    if data.deaths.sum() < ENOUGH_DEATHS * len(observed_years(data)) or not whole.any():
        return Finding("life_tables_sparse")
    with noting(quietly=True):
        direct = demography.direct_life_expectancy(deaths[whole], exposure[whole], data.ages)
    # Like is held against like: the fitted rates of the cells whose deaths are known.
    fitted_rates = np.maximum(
        in_shared_groups(rows.total(cells.fitted), cells.data.age_groups)[whole] / exposure[whole], 1e-100
    )
    modelled = measures.life_expectancy(data.ages, age=data.ages[0]).value(fitted_rates)
    if data.ages[-1] >= 65 and data.ages[0] + np.median(modelled) > OLDEST:
        return Finding("life_tables_absurd", {"oldest": OLDEST})
    inside, count = np.count_nonzero((direct.lower <= modelled) & (modelled <= direct.upper)), len(modelled)
    # Direct intervals are themselves a little short in small populations, so the test is against 90%.
    agree, overdispersed = bdtr(inside, count, 0.9) >= RARE, cells.extra_variance.max() > 0
    facts = {"inside": inside, "count": count, "agree": agree}
    return Finding("life_tables_agree" if agree or overdispersed else "life_tables_depart", facts)

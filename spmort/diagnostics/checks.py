"""The checks that every fit makes of itself. Each gives whether it passed, and a finding in plain words."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr, chdtrc, ndtri

from spmort import demography
from spmort.arrays import Floats
from spmort.data import MortalityData
from spmort.data.container import has_hidden, observed_years
from spmort.data.filling import filled
from spmort.data.strata import name_of, population_kinds
from spmort.demography import measures
from spmort.demography import residuals as cellwise
from spmort.diagnostics.agreement import RARE, area_check
from spmort.diagnostics.empty import undeclared_zeros
from spmort.diagnostics.hidden import hidden_check
from spmort.diagnostics.plausibility import area_jumps, implausible
from spmort.diagnostics.trend import trend_check
from spmort.errors import age_group, amount, listing, noting
from spmort.results.core import Fitted, lens_of, size_of, strata_of
from spmort.results.grouping import grouping
from spmort.results.misfit import OLDEST, ONE_CAUSE
from spmort.results.observed import Cells

BINS = 20
_SAMPLE = 500_000  # Cells whose randomised residuals are enough to judge them all.
_GROUPS = 36
_ENOUGH_DEATHS = 50  # In a year, for a direct life table to be worth comparing with.
_MATTERS = 0.1  # The smallest relative departure that fails a check.
_MISPLACED = 0.005  # The share of all deaths that must be at the wrong ages to put the findings in doubt.
_NEGLIGIBLE = 0.005
_MANY = 4  # Standard deviations by which chance does not move a year's total.

checking: ContextVar[bool] = ContextVar("checking", default=True)


class Check(NamedTuple):
    """One check's result."""

    name: str
    passed: bool
    finding: str


@contextmanager
def unchecked() -> Iterator[None]:
    """Fits made here are means to an end, such as trials on thinned deaths: they do not check themselves."""
    token = checking.set(False)
    try:
        yield
    finally:
        checking.reset(token)


def diagnose(fit: Fitted) -> list[Check]:
    """All the checks. With strata, each population is checked by itself, and a check passes if all pass it."""
    hidden = [_hidden(fit)] if has_hidden(fit.data) else []
    hidden += [Check("empty cells", False, finding)] if (finding := undeclared_zeros(fit)) else []
    if (strata := fit.data.strata) is None:
        return _checks(fit) + hidden
    each = {name_of(labels): _checks(own) for labels, own in strata_of(fit, population_kinds(strata)).items()}
    checks = [_all_of(dict(zip(each, alike, strict=True))) for alike in zip(*each.values(), strict=True)]
    if strata.cause is not None:
        checks.append(Check("causes", *_causes(fit, strata.cause)))
    return checks + hidden


def _all_of(checks: dict[str, Check]) -> Check:
    """One check of several strata."""
    failed = {name: check for name, check in checks.items() if not check.passed}
    return Check(next(iter(checks.values())).name, not failed, _joined(failed or checks))


def _hidden(fit: Fitted) -> Check:
    each = strata_of(fit, [] if fit.data.strata is None else fit.data.strata.kinds).items()
    return _all_of(
        {
            name_of(labels): Check("hidden counts", *hidden_check(own, Cells(own)))
            for labels, own in each
            if has_hidden(own.data)
        }
    )


def _joined(checks: dict[str, Check]) -> str:
    """The findings of the first few strata, each under its name unless all say the same."""
    if len({check.finding for check in checks.values()}) == 1 and (len(checks) > 1 or "" in checks):
        return next(iter(checks.values())).finding
    findings = [f"For {name}: {check.finding}" for name, check in checks.items()]
    return " ".join(findings[:3]) + (f" Likewise for {listing(list(checks)[3:])}." if len(checks) > 3 else "")


def _causes(fit: Fitted, kind: str) -> tuple[bool, str]:
    """Each cause against its own deaths, by area, year and age."""
    failed = {}
    for (cause,), own in strata_of(fit, [kind]).items():
        cells = Cells(own)
        if own.data.structural_zeros.all():
            continue
        if (total := cells.expected.sum()) < _ENOUGH_DEATHS:
            found = [
                (False, f"With {amount(round(total), 'death')}, its rates rest mostly on the other causes' patterns.")
            ]
        else:
            jumps = area_jumps(own.data, fit.shocks, fit.local_shocks)
            lag = f"{jumps} If the change is real, the fit smooths it over: its rates there lag, and are too sure."
            found = [(not jumps, lag), area_check(own, cells), _ages(cells)]
            found += [] if own.data.projected is None else [trend_check(own, cells, one_cause=True)]
        if findings := [finding for passed, finding in found if not passed]:
            failed[str(cause)] = Check(kind, False, " ".join(findings))
    return not failed, _joined(failed) if failed else "Each cause agrees with its own deaths, by area, year and age."


def _checks(fit: Fitted) -> list[Check]:
    """Those of one population, the data's first: a fault there is the likely cause of any other."""
    doubts, cells = implausible(fit.data, fit.shocks, fit.local_shocks), Cells(fit)
    return [
        Check("data", not doubts, " ".join(doubts) or "No year or area has deaths or population beyond belief."),
        Check("areas", *area_check(fit, cells)),
        Check("years", *_years(cells)),
        Check("ages", *_ages(cells)),
        Check("life tables", *_life_tables(fit, cells)),
        Check("residuals", *_residuals(fit, cells)),
        Check("overdispersion", *_overdispersion(fit, cells)),
        *([] if fit.data.projected is None else [Check("trend", *trend_check(fit, cells))]),
    ]


def _years(cells: Cells) -> tuple[bool, str]:
    deaths, fitted, extra = (values.sum(axis=(0, 2)) for values in (cells.deaths, cells.fitted, cells.extra_variance))
    uneven = abs(deaths - fitted) > _MANY * np.sqrt(fitted + extra + 1)
    if not uneven.any():
        return True, "The total deaths of every year are within chance of the fit."
    return False, (
        f"The deaths of {listing(cells.data.years[uneven])} depart from the fitted trend by more than chance. "
        "Intervals for large groups of areas describe the trend, not those years. Name such years as shocks, "
        "or use PSplineAnova, which gives each year an effect."
    )


def age_gaps(cells: Cells) -> tuple[Floats, Floats, Floats]:
    """By age, over all areas and years: fitted deaths, observed less fitted, and that in standard deviations."""
    expected = cells.fitted.sum(axis=(0, 1))
    gap = cells.deaths.sum(axis=(0, 1)) - expected
    variance = expected + cells.extra_variance.sum(axis=(0, 1))
    return expected, gap, gap / np.sqrt(np.where(expected > 0, variance, 1))


def _ages(cells: Cells) -> tuple[bool, str]:
    expected, gap, z = age_gaps(cells)
    missed = (abs(z) > -ndtri(RARE / len(z) / 2)) & (abs(gap) > _MATTERS * expected) & (abs(gap) > 10)
    if not missed.any():
        return True, "The total deaths at every age are close to the fit."
    ages, worst = cells.data.ages, np.argmax(np.where(missed, abs(z), 0))
    finding = (
        f"Deaths at {age_group(ages, ages[worst])} are {abs(gap[worst]) / expected[worst]:.0%} "
        f"{'above' if gap[worst] > 0 else 'below'} the fit."
    )
    if missed.sum() > 1:
        finding += f" It misses at {amount(missed.sum() - 1, 'other age group')} too."
    if abs(gap[missed]).sum() <= _MISPLACED * expected.sum():
        return True, f"{finding} Too few deaths are misplaced to matter to the whole."
    return False, f"{finding} Give the curve over age more freedom, or group ages that are heaped."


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
        if 1 < labels.nunique() <= _GROUPS and np.median(np.bincount(labels.factorize()[0], deaths)) >= _ENOUGH_DEATHS
    ]
    return max(usable, key=pd.Series.nunique, default=None)


def _life_tables(fit: Fitted, cells: Cells) -> tuple[bool, str]:
    if has_hidden(fit.data):
        return True, "Life tables cannot be made from hidden counts, so none tests the model."
    data, by = fit.data, larger_areas(fit.data)
    rows = grouping(data, np.zeros(len(data.areas)) if by is None else by)
    deaths, exposure = rows.total(data.deaths), rows.total(data.exposure)
    # A direct table that has to guess at a missing age is no test of the model.
    whole = exposure.all(axis=2) & deaths.any(axis=2)
    if data.deaths.sum() < _ENOUGH_DEATHS * len(observed_years(data)) or not whole.any():
        return True, "There are too few deaths for life tables made from the raw counts to test the model."
    with noting(quietly=True):
        direct = demography.direct_life_expectancy(deaths[whole], exposure[whole], data.ages)
    # Like is held against like: the fitted rates of the cells whose deaths are known.
    fitted_rates = np.maximum(rows.total(cells.fitted)[whole] / exposure[whole], 1e-100)
    modelled = measures.life_expectancy(data.ages, age=data.ages[0]).value(fitted_rates)
    if data.ages[-1] >= 65 and data.ages[0] + np.median(modelled) > OLDEST:
        return False, f"The mean age at death would pass {OLDEST}, so life expectancy means nothing here. {ONE_CAUSE}"
    inside, count = np.count_nonzero((direct.lower <= modelled) & (modelled <= direct.upper)), len(modelled)
    tally = f"It lies inside their 95% interval in {inside:,} of {amount(count, 'comparison')} ({inside / count:.0%})."
    # Direct intervals are themselves a little short in small populations, so the test is against 90%.
    if bdtr(inside, count, 0.9) >= RARE:
        return True, f"The model is consistent with life tables made from the raw counts. {tally}"
    if np.isfinite(size_of(fit)):
        return (
            True,
            f"Life tables made from the raw counts allow for no overdispersion, so cannot test the model. {tally}",
        )
    return False, (
        f"The model departs from life tables made from the raw counts. {tally} See fit.compare_direct, and try a "
        "model with more freedom."
    )


def residual_counts(cells: Cells) -> Floats:
    """A histogram of the randomised residuals of the largest cells, which hold three quarters of the deaths."""
    areas = np.flatnonzero(cells.fitted.any(axis=(1, 2)))[:: _stride(cells.fitted)]
    deaths, fitted, size = (
        cells.deaths[areas],
        cells.fitted[areas],
        np.broadcast_to(cells.size, cells.fitted.shape)[areas],
    )
    # Cells that expect next to no deaths have even residuals under any model, and would drown the rest.
    ordered = np.sort(fitted, axis=None)
    below = np.cumsum(ordered)
    telling = fitted >= ordered[np.searchsorted(below, below[-1] / 4)]
    residuals = cellwise.randomised_residuals(deaths[telling], fitted[telling], size=size[telling])
    return np.bincount((residuals * BINS).astype(np.intp), minlength=BINS).astype(float)


def _dimension(fit: Fitted) -> float:
    """The effective dimension; or a stratum's even share of it."""
    return fit.ed * len(fit.data.ages) / lens_of(fit).design.shape[2]


def _stride(fitted: Floats) -> int:
    """The residuals are those of one area in this many."""
    return min(1 + fitted.size // _SAMPLE, len(fitted))


def _residuals(fit: Fitted, cells: Cells) -> tuple[bool, str]:
    counts = residual_counts(cells)
    excess = counts / counts.mean() - 1
    # With millions of deaths any model fails a test, so a departure must also be large enough to matter.
    uneven = chdtrc(BINS - 1, counts.mean() * excess @ excess) < RARE and abs(excess).max() > _MATTERS
    # A fit with a dimension for every few cells shrinks their residuals, however right it is.
    flexible = 5 * _dimension(fit) > counts.sum() * _stride(cells.fitted)
    heavy_tails = excess[0] > 0 and excess[-1] > 0
    if uneven and (heavy_tails or not flexible):
        return False, (
            "The residuals are uneven: the deaths do not scatter about the fit as the model expects. Check whether "
            "the counts were smoothed, or rounded without `rounded` being given; or try family='negative_binomial'."
        )
    if flexible or counts.mean() < 5:
        return True, "There are too few cells, for a model this flexible, to judge the spread of the residuals."
    return True, "The residuals are spread about as evenly as the model expects."


def dispersion(fit: Fitted, cells: Cells, level: float) -> demography.Estimate:
    """See `Fit.overdispersion`."""
    leverage, fitted = None, cells.fitted
    # Exact leverages cost every cell's variance, which is wasted where the fit absorbs next to none of the scatter.
    if _dimension(fit) * np.vdot(fitted, fitted) > _NEGLIGIBLE * fitted.sum() ** 2:
        leverage = lens_of(fit).cell_variance() * cells.informative / (1 + fitted / cells.size)
    return cellwise.overdispersion(cells.deaths, fitted, ed=max(_dimension(fit), 0), leverage=leverage, level=level)


def _overdispersion(fit: Fitted, cells: Cells) -> tuple[bool, str]:
    if _dimension(fit) + 1 > np.count_nonzero(cells.fitted):
        return True, "There are too few cells, for a model this flexible, to measure overdispersion."
    value, se, lower, upper = map(float, dispersion(fit, cells, 0.95))
    finding = f"The variance of the deaths about the fit is {value:,.2f} ({lower:,.2f} to {upper:,.2f}) times Poisson's"
    if np.isfinite(size_of(fit)):
        return True, f"{finding}. The negative binomial model allows for any excess."
    if abs(value - 1) <= max(_MATTERS, -ndtri(RARE / 2) * se):
        return True, f"{finding}: no clear sign of overdispersion that matters."
    if value > 1:
        return False, f"{finding}, so the intervals may be too narrow. Try family='negative_binomial'."
    return False, f"{finding}. So little scatter suggests counts that were smoothed or averaged. Give the raw ones."

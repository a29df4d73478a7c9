"""Each area's own deaths against those that the fit gives it, by period and broad age."""

import numpy as np
import pandas as pd
from scipy.special import bdtrc, ndtr

from spmort.arrays import Floats, Ints
from spmort.data.bands import age_bands, five_year_periods
from spmort.data.container import axes_of
from spmort.diagnostics.finding import RARE, WORST, Finding
from spmort.engine.posterior import Linearised
from spmort.observation.residuals import dispersion_of, normal_score
from spmort.results.core import Fitted
from spmort.results.observed import Cells
from spmort.threads import spread

_LEVEL = 0.05  # How often an area of a right model disagrees with it.
_EXCESS = 1.5  # Among thousands of areas any excess is significant. It must also be this large.
_GROSS = 1e-4  # One area is enough, if chance would give any such area less often than this.
_LEAST_FREE = 0.1  # Of a residual's variance. Where a fit all but passes through the deaths, they cannot test it.


def area_table(fit: Fitted) -> pd.DataFrame:
    """See `Fit.compare_areas`."""
    periods, bands = _periods(fit), age_bands(fit.data.ages)
    deaths, (_, fitted, z) = _sums(fit, fit.data.deaths, periods, bands), _scores(fit, Cells(fit), periods, bands)
    rows = pd.MultiIndex.from_product([fit.data.areas.index, periods, bands], names=["area", "period", "ages"])
    return pd.DataFrame({"deaths": deaths.ravel(), "fitted": fitted.ravel(), "z": z.ravel()}, rows).reset_index()


def area_check(fit: Fitted, cells: Cells) -> Finding:
    """Whether the areas agree with the fit as well as chance allows."""
    axes, periods, bands = axes_of(fit.data), _periods(fit), age_bands(fit.data.ages)
    deaths, fitted, z = (values.reshape(len(axes.areas), -1) for values in _scores(fit, cells, periods, bands))
    tests = np.count_nonzero(fitted, axis=1)
    # The chance that an area's worst gap would be this large, by Bonferroni's bound.
    p = np.where(tests > 0, np.minimum(1, tests * 2 * ndtr(-abs(z).max(axis=1))), 1)
    tested, odd = int(np.count_nonzero(tests)), p < _LEVEL
    many = bool(bdtrc(odd.sum() - 1, tested, _LEVEL) < RARE) and odd.sum() > _EXCESS * _LEVEL * tested
    facts, gross = {"tested": tested, "by_chance": _LEVEL * tested}, p < _GROSS / tested
    if not (many or gross.any()):
        return Finding("areas_agree", facts, axes.areas[odd])

    named, cases = axes.areas[odd if many else gross], []
    for i in np.argsort(-abs(z).max(axis=1), kind="stable")[: min(WORST, len(named))]:
        k = abs(z[i]).argmax()
        place = {"area": axes.area(i), "period": list(periods)[k // len(bands)], "band": list(bands)[k % len(bands)]}
        cases.append(place | {"deaths": deaths[i, k], "fitted": fitted[i, k], "z": z[i, k]})
    # Sums of censored counts hold draws, which must not pass for counts.
    facts |= {"many": many, "exact": fit.data.bounds is None, "flexible": fit.flexible}
    return Finding("areas_disagree", facts, named, cases=cases)


def _periods(fit: Fitted) -> dict[str, list[int]]:
    periods = five_year_periods(fit.data)
    years = [year for period in periods.values() for year in period]
    return periods | {f"{years[0]}-{years[-1]}": years} if len(periods) > 1 else periods


def _sums(fit: Fitted, cells: Floats, periods: dict[str, list[int]], bands: dict[str, slice]) -> Floats:
    """From (area, year, age) to (area, period, band)."""
    by_band = np.add.reduceat(cells, [ages.start for ages in bands.values()], axis=2)
    return np.stack([by_band[:, np.isin(fit.data.years, years)].sum(axis=1) for years in periods.values()], axis=1)


def _scores(fit: Fitted, cells: Cells, periods: dict[str, list[int]], bands: dict[str, slice]) -> Floats:
    """Deaths, fitted deaths and ``z``, each (area, period, band)."""
    data, shown = fit.data, cells.informative
    design, arrays = fit.design, (cells.deaths, cells.fitted, cells.extra_variance)
    inside = np.array([np.isin(data.years, years) for years in periods.values()], dtype=float)

    def sums(areas: slice) -> Floats:
        return np.array([_sums(fit, values[areas], periods, bands) for values in arrays])

    def gradient(areas: Ints) -> Floats:
        mu = shown[areas]
        by_band = np.stack(
            [fit.observed.predictor.contract(mu, areas, inside, ages) for ages in bands.values()], axis=2
        )
        return by_band.reshape(len(mu), -1, design.width)

    deaths, fitted, extra = np.concatenate(spread(sums, design.chunks(design.cells)), axis=1)
    # The fitted deaths follow the observed ones, so their variance comes off that of the residual.
    followed = fit.conditional.variance(Linearised(fitted.reshape(len(fitted), -1), gradient, None))
    some_fitted = fitted > 0
    free = 1 - followed.reshape(fitted.shape)[some_fitted] / (fitted + extra)[some_fitted]
    z = np.zeros_like(fitted)
    z[some_fitted] = normal_score(deaths[some_fitted], fitted[some_fitted], dispersion_of(fitted, extra)[some_fitted])
    z[some_fitted] /= np.sqrt(np.maximum(free, _LEAST_FREE))
    return np.array([deaths, fitted, z])

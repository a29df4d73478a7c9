"""Each area's own deaths against those that the fit gives it, by period and broad age."""

import numpy as np
import pandas as pd
from scipy.special import bdtrc, betainc, gammainc, gammaincc, ndtr, ndtri

from spmort.arrays import Floats, Ints
from spmort.data.bands import age_bands, five_year_periods
from spmort.data.container import axes_of
from spmort.engine.posterior import Linearised
from spmort.errors import amount, some
from spmort.results.core import Fitted, lens_of
from spmort.results.observed import Cells
from spmort.threads import spread

RARE = 0.001  # A check fails when chance would give its result less often than this.
_LEVEL = 0.05  # How often an area of a right model disagrees with it.
_EXCESS = 1.5  # Among thousands of areas any excess is significant. It must also be this large.
_GROSS = 1e-4  # One area is enough, if chance would give any such area less often than this.
_LEAST_FREE = 0.1  # Of a residual's variance. Where a fit all but passes through the deaths, they cannot test it.
_WORST = 3


def area_table(fit: Fitted) -> pd.DataFrame:
    """See `Fit.compare_areas`."""
    periods, bands = _periods(fit), age_bands(fit.data.ages)
    deaths, fitted, z = _scores(fit, Cells(fit), periods, bands)
    if fit.data.bounds is not None:
        deaths = _sums(fit, fit.data.deaths, periods, bands)
    rows = pd.MultiIndex.from_product([fit.data.areas.index, periods, bands], names=["area", "period", "ages"])
    return pd.DataFrame({"deaths": deaths.ravel(), "fitted": fitted.ravel(), "z": z.ravel()}, rows).reset_index()


def area_check(fit: Fitted, cells: Cells) -> tuple[bool, str]:
    """Whether the areas agree with the fit as well as chance allows, and a sentence that says so."""
    data, periods, bands = fit.data, _periods(fit), age_bands(fit.data.ages)
    deaths, fitted, z = (values.reshape(len(data.areas), -1) for values in _scores(fit, cells, periods, bands))
    tests = np.count_nonzero(fitted, axis=1)
    # The chance that an area's worst gap would be this large.
    p = np.where(tests > 0, np.minimum(1, tests * 2 * ndtr(-abs(z).max(axis=1))), 1)
    count, odd = int(np.count_nonzero(tests)), int(np.count_nonzero(p < _LEVEL))
    many = bool(bdtrc(odd - 1, count, _LEVEL) < RARE) and odd > _EXCESS * _LEVEL * count
    gross = int(np.count_nonzero(p < _GROSS / count))
    passed, named = not (many or gross), odd if many else gross
    disagrees = "the fit disagrees with the area's own deaths, by period and broad age,"
    if count == 1:
        finding = f"The fit {'agrees' if passed else 'disagrees'} with the deaths by period and broad age."
    elif many or passed:
        finding = f"In {odd:,} of {count:,} areas {disagrees} where chance would give about {_LEVEL * count:,.1f}."
    else:
        finding = f"In {gross:,} of {count:,} areas {disagrees} far more than chance allows."
    if passed:
        return True, finding

    axes = axes_of(data)
    places = [f"at ages {band} in {period}" for period in periods for band in bands]
    phrases = []
    for i in np.argsort(-abs(z).max(axis=1), kind="stable")[: min(_WORST, named)]:
        k = abs(z[i]).argmax()
        own = f"{amount(deaths[i, k], 'death')} {places[k]} against {fitted[i, k]:,.0f} fitted"
        if data.bounds is not None:  # The sum holds draws, which must not pass for counts.
            own = f"{'more' if z[i, k] > 0 else 'fewer'} deaths {places[k]} than are fitted"
        phrases.append(f"{axes.area(i)}, with {own}")
    return False, f"{finding} Worst: {some(phrases, named)}. {_remedy(fit, many)} fit.compare_areas() lists them all."


def _remedy(fit: Fitted, many: bool) -> str:
    if not fit.model.startswith("PSplineAnova"):
        return (
            "Such areas' intervals are too narrow. Use PSplineAnova (--model anova), which gives each year an effect, "
            "and each area its own age pattern and trends."
        )
    if many:
        return (
            "Its intervals for single areas may be too narrow: validate.calibration measures by how much. Leave the "
            "smoothing to REML, name any shock years, and check those areas' counts."
        )
    return "Check their deaths and populations. If those are right, do not rely on their intervals."


def _periods(fit: Fitted) -> dict[str, list[int]]:
    periods = five_year_periods(fit.data)
    years = [year for own in periods.values() for year in own]
    return periods | {f"{years[0]}-{years[-1]}": years} if len(periods) > 1 else periods


def _sums(fit: Fitted, cells: Floats, periods: dict[str, list[int]], bands: dict[str, slice]) -> Floats:
    """From (area, year, age) to (area, period, band)."""
    by_band = np.add.reduceat(cells, [ages.start for ages in bands.values()], axis=2)
    return np.stack([by_band[:, np.isin(fit.data.years, years)].sum(axis=1) for years in periods.values()], axis=1)


def _scores(fit: Fitted, cells: Cells, periods: dict[str, list[int]], bands: dict[str, slice]) -> Floats:
    """Deaths, fitted deaths and ``z``, each (area, period, band)."""
    data, lens, shown = fit.data, lens_of(fit), cells.informative
    design, arrays = lens.design, (cells.deaths, cells.fitted, cells.extra_variance)
    inside = np.array([np.isin(data.years, years) for years in periods.values()], dtype=float)

    def sums(areas: slice) -> Floats:
        return np.array([_sums(fit, values[areas], periods, bands) for values in arrays])

    def gradient(areas: Ints) -> Floats:
        mu = shown[areas]
        by_band = np.stack([inside @ lens.view.contract(mu, areas, ages) for ages in bands.values()], axis=2)
        return by_band.reshape(len(mu), -1, design.width)

    deaths, fitted, extra = np.concatenate(spread(sums, design.chunks(design.cells)), axis=1)
    # The fitted deaths follow the observed ones, so their variance comes off that of the residual.
    followed = lens.posterior.variance(Linearised(fitted.reshape(len(fitted), -1), gradient, None))
    some_fitted = fitted > 0
    free = 1 - followed.reshape(fitted.shape)[some_fitted] / (fitted + extra)[some_fitted]
    z = np.zeros_like(fitted)
    z[some_fitted] = normal_score(deaths[some_fitted], fitted[some_fitted], extra[some_fitted])
    z[some_fitted] /= np.sqrt(np.maximum(free, _LEAST_FREE))
    return np.array([deaths, fitted, z])


def normal_score(deaths: Floats, mean: Floats, extra: Floats) -> Floats:
    """The normal quantile of the mid-p-value of counts whose variance is ``mean + extra``.

    They are taken as Poisson if there is no `extra` at all, and otherwise as negative binomial.
    """

    def tails(count: Floats) -> Floats:
        """``P(Y < count)`` and ``P(Y >= count)``, each computed directly so that neither rounds to zero."""
        k = np.maximum(count, 1e-300)
        if not extra.any():
            return np.array([gammaincc(k, mean), gammainc(k, mean)])
        size = mean / np.maximum(extra / mean, 1e-10)
        return np.array([betainc(size, k, size / (size + mean)), betainc(k, size, mean / (size + mean))])

    below, above = np.maximum((tails(deaths) + tails(deaths + 1)) / 2, 1e-300)
    return np.where(below < above, ndtri(below), -ndtri(above))

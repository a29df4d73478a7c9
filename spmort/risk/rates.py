"""Standardised death rates of deciles and regions, year by year."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.sparse import coo_array

from spmort.arrays import Floats
from spmort.data import MortalityData
from spmort.data.container import as_published
from spmort.data.hiding import refuse_hidden
from spmort.demography import Estimate, adsmr, direct_rate
from spmort.errors import DataError, listing, warn
from spmort.risk.inputs import labels
from spmort.risk.sources import Span, age_span


def decile_rates(data: MortalityData, deciles: ArrayLike, *, by: str | None = None, ages: Span = None) -> pd.DataFrame:
    """The age standardised mortality rate (ASMR) of each decile in each year.

    Rates are per 100,000 of the European Standard Population of 2013, from the raw counts.

    Parameters
    ----------
    data
        Deaths and exposures.
    deciles
        Each area's decile, such as a fit's ``table["decile"]``: a Series indexed by area, or in their order.
    by
        A column of ``data.areas``, such as the region, to split each decile by.
    ages : (first, last) or range
        Both ends are included; by default all ages.

    Returns
    -------
    DataFrame
        Columns `by` (if given), ``decile``, ``year``, ``asmr``, and 95% limits ``asmr_lower`` and
        ``asmr_upper``. A decile has no row in a year or region where it has no exposure.

    Examples
    --------
    >>> import spmort
    >>> data = spmort.simulate(40, [2020], [0, 45, 65, 85], people=20_000).data
    >>> table = decile_rates(data, spmort.risk.deciles(data.areas["deprivation"])).set_index("decile")
    >>> float(round(table["asmr"][1] / table["asmr"][10], 1))  # The most deprived simulated areas over the least.
    1.7
    """
    data = as_published(data)
    keys = [] if by is None else [labels(data.areas, by)]
    rows, deaths, exposure = _sums(data, [*keys, _aligned(data, deciles)], ages)
    lived = exposure[..., age_span(data, ages)].any(axis=-1)
    rate = direct_rate(deaths[lived], exposure[lived], data.ages, **_bounds(data, ages))
    return rows[lived.ravel()].assign(**_columns("asmr", rate)).reset_index(drop=True)


def region_rates(data: MortalityData, deciles: ArrayLike, *, by: str, ages: Span = None) -> pd.DataFrame:
    """Each region's ASMR, and its age and deprivation standardised rate (ADSMR), in each year.

    The ADSMR is the mean of the age-standardised rates (ASMRs) of the region's deciles, so it does not depend on the
    region's mix of them. Rates are per 100,000 of the European Standard Population of 2013, from the raw counts.

    Parameters
    ----------
    data
        Deaths and exposures.
    deciles
        Each area's decile, or other deprivation group: a Series indexed by area, or in their order.
    by
        The column of ``data.areas`` that holds the regions.
    ages : (first, last) or range
        Both ends are included; by default all ages.

    Returns
    -------
    DataFrame
        Columns `by`, ``year``, ``asmr`` and ``adsmr``, each with 95% limits, and the number of ``deciles`` in the mean.
        A region that lacks a decile is not comparable with the rest, and is warned of.

    References
    ----------
    Cairns, Kleinow and Wen (2023). *Drivers of Mortality: Risk Factors and Inequality*.

    Examples
    --------
    The rates of rich and of poor areas are the same in both regions, but more of the north is poor.

    >>> import numpy as np
    >>> import pandas as pd
    >>> import spmort
    >>> areas = pd.DataFrame({"region": ["north", "north", "south", "south"]})
    >>> deaths, people = np.reshape([[60, 10, 20, 30], [3000, 1000, 1000, 3000]], (2, 4, 1, 1))
    >>> data = spmort.MortalityData(deaths, people, ages=[0], years=[2020], areas=areas)
    >>> region_rates(data, [1, 2, 1, 2], by="region")[["region", "asmr", "adsmr"]].round()
      region    asmr   adsmr
    0  north  1750.0  1500.0
    1  south  1250.0  1500.0
    """
    data = as_published(data)
    regions, decile = labels(data.areas, by), _aligned(data, deciles)
    rows, deaths, exposure = _sums(data, [regions, decile], ages)
    # Axes (region, year, decile, age).
    shape = (regions.nunique(), decile.nunique(), *data.shape[1:])
    deaths, exposure = (counts.reshape(shape).swapaxes(1, 2) for counts in (deaths, exposure))
    present = exposure[..., age_span(data, ages)].any(axis=-1).sum(axis=-1)
    rows = rows.iloc[:, [0, 2]].drop_duplicates()[present.ravel() > 0]
    deaths, exposure, present = deaths[present > 0], exposure[present > 0], present[present > 0]
    if (short := present < shape[1]).any():
        warn(
            f"Some deciles have no people in {by} {listing(rows.iloc[short, 0].unique())}. The ADSMR there "
            "is a mean over the rest, and cannot be compared between regions. Use larger regions."
        )
    bounds = _bounds(data, ages)
    plain = direct_rate(deaths.sum(axis=1), exposure.sum(axis=1), data.ages, **bounds)
    columns = _columns("asmr", plain) | _columns("adsmr", adsmr(deaths, exposure, data.ages, **bounds))
    return rows.assign(**columns, deciles=present).reset_index(drop=True)


def _aligned(data: MortalityData, deciles: ArrayLike) -> pd.Series:
    """The `deciles` as a Series in the order of the data's areas."""
    ids = data.areas.index
    if isinstance(deciles, pd.Series) and deciles.index.is_unique and ids.isin(deciles.index).all():
        deciles = deciles.loc[ids]
    elif np.shape(deciles) != ids.shape or (
        isinstance(deciles, pd.Series) and not deciles.index.equals(pd.RangeIndex(len(ids)))
    ):
        raise DataError(
            f"The deciles do not match the {len(ids):,} areas ({listing(ids, 3)}). "
            "Give one for each, in their order or as a Series indexed by area."
        )
    return labels(pd.DataFrame({"decile": np.asarray(deciles)}, index=ids), "decile")


def _sums(data: MortalityData, keys: list[pd.Series], ages: Span) -> tuple[pd.DataFrame, Floats, Floats]:
    """Deaths and exposure (combination of keys, year, age), and the labels of the first two axes in rows."""
    refuse_hidden(data.deaths[..., age_span(data, ages)], "Direct rates")
    shown = np.nan_to_num(data.deaths)  # Any that are still hidden lie outside the ages in question.
    codes, levels = zip(*(pd.factorize(key, sort=True) for key in keys), strict=True)
    sizes, count = [len(level) for level in levels], len(data.areas)
    places = np.ravel_multi_index(codes, sizes), np.arange(count)
    member = coo_array((np.ones(count), places), shape=(np.prod(sizes), count)).tocsr()
    deaths, exposure = (
        (member @ counts.reshape(count, -1)).reshape(-1, *data.shape[1:]) for counts in (shown, data.exposure)
    )
    rows = pd.MultiIndex.from_product([*levels, data.years], names=[*(key.name for key in keys), "year"])
    return rows.to_frame(index=False, allow_duplicates=True), deaths, exposure


def _bounds(data: MortalityData, ages: Span) -> dict[str, Any]:
    """A span of `ages` as the options ``start`` and ``end`` of `direct_rate`."""
    span = age_span(data, ages)
    return {"start": data.ages[span][0], "end": None if span.stop is None else data.ages[span.stop]}


def _columns(name: str, rate: Estimate) -> dict[str, Floats]:
    return {name: rate.value, f"{name}_lower": rate.lower, f"{name}_upper": rate.upper}

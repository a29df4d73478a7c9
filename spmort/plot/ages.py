"""Figures over age: a schedule of rates, and the surface of dissimilarity."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from spmort.arrays import Floats, Ints
from spmort.data import MortalityData
from spmort.data.container import as_published, people
from spmort.errors import DataError, noting
from spmort.plot import tables
from spmort.plot.style import BLUE, PLAIN, RAW, axes_or_new, legend, shortened
from spmort.results.core import fitted_of, is_fit
from spmort.results.grouping import grouping
from spmort.results.observed import hidden_limits
from spmort.results.quantities import delta, log_schedule
from spmort.terms import midpoints

if TYPE_CHECKING:
    from spmort.fit import Fit


def schedule(
    source: Fit | MortalityData,
    area: Any = None,
    *,
    by: Any = None,
    year: Any = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Death rates by age: the fitted curve and its band over the raw rates, with a tick at each age without deaths.

    Where counts are hidden, a line spans the raw rates that they allow.

    Parameters
    ----------
    source
        A fit, or raw counts for the raw rates alone.
    area
        An area's id or name or, with `by`, a group's label. By default the whole region.
    by
        How areas are grouped: a column of ``data.areas``, ``"all"``, or a label for each area.
    year
        The year to show; by default the last.
    level
        Coverage of the band at each age.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import spmort
    >>> from matplotlib.figure import Figure
    >>> data = spmort.simulate(6, [2019, 2020], [0, 45, 65, 85], people=20_000).data
    >>> schedule(data, "A00002", ax=Figure().subplots()).get_title()
    'A00002, 2020'
    """
    return draw_schedule(source, members_of(tables.data_of(source), area, by), year, level, ax, _every_age)


def draw_schedule(
    source: Fit | MortalityData,
    place: tuple[Ints, str],
    year: Any,
    level: float,
    ax: Axes | None,
    raw: Callable[[Axes, MortalityData, Ints, int], dict[str, Any]],
) -> Axes:
    """The figure of `schedule`. `raw` draws the raw rates of some areas in one year, and returns their keys."""
    data, (members, name) = tables.data_of(source), place
    year = tables.one_year(data, year)
    t = grouping(data, years=year).years[0]
    curve = _curve(source, members, t, level) if is_fit(source) else None
    ax, age, keys = axes_or_new(ax), midpoints(data.ages), dict[str, Any]()
    if curve is not None:
        # A lone age group has no curve to follow, so it is drawn one year wide.
        x, (rate, lower, upper) = (age, curve) if len(age) > 1 else (age + np.array([-0.5, 0.5]), curve.repeat(2, 1))
        band = ax.fill_between(x, lower, upper, color=BLUE, alpha=0.25, linewidth=0)
        keys[f"Fitted, with {100 * level:g}% band"] = (band, *ax.plot(x, rate, color=BLUE, linewidth=1.4))
    if data.age_groups is not None:  # The raw rates are those of this year's groups.
        with noting(quietly=True):
            data, t = as_published(data.select(years=year)), 0
    keys |= raw(ax, data, members, t)
    if not keys.keys() - {"No deaths"}:
        ax.set(xlim=(age[0] - 2, age[-1] + 2), ylim=(1e-4, 1))
    ax.set(yscale="log", xlabel="Age", ylabel="Deaths per person-year", ymargin=0.09)
    plain = FuncFormatter(lambda value, _: np.format_float_positional(value, 3, fractional=False, trim="-"))
    low, high = ax.get_ylim()
    ax.yaxis.set(major_formatter=plain, minor_formatter=plain if high < 10 * low else NullFormatter())
    ax.set_title(f"{shortened(name, 40)}, {year}", fontsize="medium", **PLAIN)
    legend(ax, keys, "upper left", bbox_to_anchor=(0.07, 1), frameon=False)
    return ax


def _every_age(ax: Axes, data: MortalityData, members: Ints, t: int) -> dict[str, Any]:
    """Draw the raw rate at each age for the `members` in the year at position `t`, and return the legend's entries."""
    deaths, exposure = data.deaths[members, t].sum(axis=0), data.exposure[members, t].sum(axis=0)
    age, keys = midpoints(data.ages), dict[str, Any]()
    if (seen := deaths > 0).any():
        keys["Raw rate"] = ax.plot(age[seen], deaths[seen] / exposure[seen], "o", color=RAW, ms=3, mew=0)[0]
    if (none := (deaths == 0) & (exposure > 0)).any():
        floor = np.full(none.sum(), 0.025)
        keys["No deaths"] = ax.plot(age[none], floor, "|", color=RAW, ms=7, transform=ax.get_xaxis_transform())[0]
    if (hidden := np.isnan(deaths)).any():
        least, most = (ends[members, t].sum(axis=0)[hidden] / exposure[hidden] for ends in hidden_limits(data))
        # The scale has no zero, so a range from there is drawn over a factor of 100.
        keys["Hidden counts"] = ax.vlines(age[hidden], np.where(least > 0, least, most / 100), most, color="0.6", lw=1)
    return keys


def dissimilarity_surface(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """`Fit.dissimilarity` by year and age, as a percentage of deaths. Cells without exposure are blank.

    Parameters
    ----------
    fit
        A fit to two or more areas.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import spmort
    >>> from matplotlib.figure import Figure
    >>> data = spmort.simulate(6, [2019, 2020], [0, 45, 65, 85], people=20_000).data
    >>> fit = spmort.Topals.classic().fit(data)
    >>> ax = dissimilarity_surface(fit, ax=Figure().subplots())
    >>> ax.collections[0].get_array().shape  # A cell for each age group and year.
    (4, 2)
    """
    if tables.fitted(fit).data.shape[0] == 1:
        raise DataError("Dissimilarity compares areas, and the fit has one. Fit several areas together.")
    return draw_surface(fit.data, tables.fitted(fit).dissimilarity(draws=0), ax)


def draw_surface(data: MortalityData, table: pd.DataFrame, ax: Axes | None) -> Axes:
    """The figure of `dissimilarity_surface`, from its table."""
    years = np.arange(data.years[0], data.years[-1] + 1)
    grid = table.pivot(index="age", columns="year", values="dissimilarity").reindex(index=data.ages, columns=years)
    top = max(2 * midpoints(data.ages)[-1] - data.ages[-1], data.ages[-1] + 1)
    percent = 100 * grid.to_numpy().round(tables.DECIMALS)
    ax = axes_or_new(ax)
    mesh = ax.pcolormesh(np.append(years, years[-1] + 1) - 0.5, np.append(data.ages, top), percent)
    # As an image, because vector formats show seams between the cells.
    mesh.set(cmap="OrRd", rasterized=True)
    if not np.nanmax(percent):
        mesh.set_clim(0, 1)
    ax.figure.colorbar(mesh, ax=ax).set_label("Dissimilarity (per cent of deaths)")
    ax.set(xlabel="Year", ylabel="Age")
    year_ticks(ax, 8)
    return ax


def year_ticks(ax: Axes, most: int) -> None:
    """Mark whole years, written in full."""
    least = 2 if np.ptp(ax.get_xlim()) >= 2 else 1
    ax.xaxis.set_major_locator(MaxNLocator(most, integer=True, steps=[1, 2, 5, 10], min_n_ticks=least))
    ax.xaxis.set_major_formatter("{x:.0f}")


def members_of(data: MortalityData, area: Any, by: Any) -> tuple[Ints, str]:
    """The positions of the chosen areas, and what to call them."""
    everyone = np.arange(data.shape[0])
    if area is None and by is None:
        return everyone, "All areas" if len(everyone) > 1 else tables.names(data, data.areas.index)[0]
    rows = grouping(data, by)
    names = data.areas.get("name") if rows.groups.equals(data.areas.index) else None
    place = rows.groups.get_loc(tables.label_of(rows.groups, names, area))
    codes = everyone if rows.codes is None else rows.codes
    return everyone[codes == place], tables.names(data, rows.groups[[place]])[0]


def _curve(fit: Fit, members: Ints, t: int, level: float) -> Floats:
    """The fitted rate and its limits, (3, age)."""
    exposure, weights = people(fit.data)[members, t], np.zeros(fit.data.shape[::2])
    weights[members] = np.where(exposure.any(axis=0), exposure, 1.0)
    view = fitted_of(fit)
    estimate = delta(view, log_schedule(view, weights / weights.sum(axis=0), t), level)
    log_rate, _, lower, upper = (part[0] for part in estimate)
    return np.where(fit.data.structural_zeros[t], np.nan, np.exp([log_rate, lower, upper]))

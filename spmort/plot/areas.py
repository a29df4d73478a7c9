"""A value for each area: maps of level, change and significance, and ranked intervals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from spmort.data import MortalityData
from spmort.data.container import observed_years
from spmort.errors import DataError
from spmort.plot import tables
from spmort.plot.maps import draw_map, outlines
from spmort.plot.style import BLUE, GUIDE, PLAIN, RED, axes_or_new, legend, shortened

if TYPE_CHECKING:
    from spmort.fit import Fit

_BORROWED = "#E8D68A"
_ROW = {"frameon": False, "columnspacing": 1, "handlelength": 1, "borderaxespad": 0}
_NAMED = 40  # The most rows whose names fit beside an axis.


def level_map(
    source: Fit | MortalityData,
    table: pd.DataFrame | None = None,
    *,
    year: Any = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Map life expectancy, or any measure of a fit: as polygons if the data have boundaries, else as dots.

    Red is worse: a low life expectancy, or a high death rate.

    Parameters
    ----------
    source
        A fit, or raw counts for direct life expectancy.
    table
        One of the fit's tables, such as ``fit.smr()``, with a row for each area or for each value of a column of
        the areas. By default life expectancy at the first age. Areas without a row are grey.
    year
        The year or period to show; by default the last.
    label
        What the values are called, as plain text.
    ax
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import spmort
    >>> from matplotlib.figure import Figure
    >>> data = spmort.simulate(6, [2019, 2020], [0, 45, 65, 85], people=20_000).data
    >>> ax = level_map(data, ax=Figure().subplots())
    >>> ax.collections[0].colorbar.ax.get_ylabel()
    'Direct life expectancy at birth, 2020'
    """
    return _map(tables.levels(source, table, year, label), ax)


def change_map(
    fit: Fit,
    table: pd.DataFrame | None = None,
    *,
    year: Any = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Map a change or a difference on a scale that diverges from zero: red for worse, blue for better.

    Parameters
    ----------
    fit
        A fitted model.
    table
        A table of `Fit.change`, `Fit.difference` or `Fit.shock_effect`. By default, the change in life expectancy from
        the first year to `year`.
    year
        The year or period to show; by default the last.
    label
        What the values are called, as plain text. By default a name that follows from the table.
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
    >>> ax = change_map(fit, ax=Figure().subplots())
    >>> ax.collections[0].colorbar.ax.get_ylabel()
    'Change in life expectancy at birth, 2019 to 2020'
    """
    data = tables.data_of(fit)
    if table is None:
        first, last, age = observed_years(data)[0], tables.one_year(data, year), data.ages[0]
        if first == last:
            raise DataError(f"A change needs two years, and both are {first}. Use level_map for one year.")
        table, year = tables.fitted(fit).change(first, last, age=age), None
        label = f"Change in {tables.expectancy_name(age)}, {first} to {last}" if label is None else label
    rows = tables.select(data, table, year, label)
    if rows.centre != 0:
        raise DataError(f"The table holds {rows.value!r}, which is not a change or a difference. Use level_map.")
    return _map(rows, ax)


def significance_map(
    fit: Fit,
    table: pd.DataFrame | None = None,
    *,
    year: Any = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Map which areas are significantly higher or lower, and count them in a legend.

    Parameters
    ----------
    fit
        A fitted model.
    table
        A table with verdicts, from `Fit.difference`, `Fit.change` or `Fit.shock_effect`. By default, life expectancy
        against the whole region's.
    year
        The year or period to show; by default the last.
    label
        What the values are called, as plain text. By default a name that follows from the table.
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
    >>> significance_map(fit, ax=Figure().subplots()).get_title()
    'Difference from the whole region, 2020'
    """
    data = tables.data_of(fit)
    if table is None:
        table = tables.fitted(fit).difference(age=data.ages[0], years=tables.one_year(data, year))
    rows = tables.select(data, table, year, label)
    if "verdict" not in rows.table:
        raise DataError("The table has no verdicts. Give one from fit.difference, fit.change or fit.shock_effect.")
    palette = _palette(rows, "#DDDDDD")
    colours = [palette.get(verdict, "white") for verdict in rows.by_area("verdict")]
    ax, drawn = outlines(data.areas, data.boundaries, ax)
    drawn.set_facecolor(colours)
    _verdict_legend(ax, rows.table["verdict"], palette, "upper center", (0.5, 0))
    ax.set_title(rows.label, fontsize="medium", **PLAIN)
    return ax


def ranked_intervals(
    source: Fit | MortalityData,
    table: pd.DataFrame | None = None,
    *,
    year: Any = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A caterpillar plot: each area's or group's value and interval, from the lowest at the bottom to the highest.

    Up to 40 rows are named. Verdicts, if the table has them, give the colours. Rows without a value are left out and
    counted in the axis label.

    Parameters
    ----------
    source
        A fit, or raw counts for direct life expectancy.
    table
        One of the fit's tables, such as ``fit.smr()``. By default life expectancy at the first age.
    year
        The year or period to show; by default the last.
    label
        What the values are called, as plain text. By default a name that follows from the table.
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
    >>> deaths, people = [[[20]], [[10]], [[40]]], [[[1000]]] * 3
    >>> data = spmort.MortalityData(deaths, people, ages=[65], years=[2020])
    >>> ax = ranked_intervals(data, ax=Figure().subplots())
    >>> ax.collections[1].get_offsets()[:, 0].round().tolist()  # Each is one over its rate.
    [25.0, 50.0, 100.0]
    """
    rows = tables.levels(source, table, year, label)
    table = rows.table[np.isfinite(rows.table[rows.value])].sort_values(rows.value, kind="stable")
    if table.empty:
        raise DataError("No row has a finite value to rank. Choose other values.")
    count, rank = len(table), np.arange(1, len(table) + 1)
    ax = axes_or_new(ax, size=(6.4, 1.4 + 0.17 * count if count <= _NAMED else 5))
    colours = [BLUE] * count
    if "verdict" in table:
        palette = _palette(rows, GUIDE)
        colours = [palette.get(verdict, GUIDE) for verdict in table["verdict"]]
        _verdict_legend(ax, table["verdict"], palette, "lower right", (1, 1))
    ax.hlines(rank, table["lower"], table["upper"], colors=colours, lw=np.clip(300 / count, 0.15, 1.6), alpha=0.7)
    dots = colours if count <= _NAMED else "black"
    ax.scatter(table[rows.value], rank, s=np.clip(700 / count, 1, 22), c=dots, linewidths=0, zorder=3)
    if rows.centre is not None:
        ax.axvline(rows.centre, color="0.3", linewidth=0.8)
    if count <= _NAMED:
        ax.set_yticks(rank, [shortened(name) for name in tables.names(rows.data, table.index)], size="small", **PLAIN)
        ax.set_ylim(0.3, count + 0.7)
    else:
        ax.set_ylabel("Rank, from the lowest")
        ax.margins(y=0.015)
    missing = len(rows.table) - count
    ax.set_xlabel(f"{rows.label} ({missing:,} without a value left out)" if missing else rows.label, **PLAIN)
    return ax


def _map(rows: tables.Rows, ax: Axes | None) -> Axes:
    # Rounded, or the noise of floating point would fill the scale where a model gives all areas one value.
    data, values = rows.data, rows.by_area(rows.value).round(tables.DECIMALS)
    options: dict[str, Any] = {"centre": rows.centre, "reverse": rows.worse == "lower", "label": rows.label}
    return draw_map(data.areas, values, boundaries=data.boundaries, ax=ax, **options)


def _palette(rows: tables.Rows, neutral: str) -> dict[str, str]:
    """A colour for each verdict, with red for the worse."""
    borrowed = {"borrowed": _BORROWED} if (rows.table["verdict"] == "borrowed").any() else {}
    if rows.value == "rank":
        return {"better half": BLUE, "not significant": neutral, "worse half": RED} | borrowed
    higher, lower = (RED, BLUE) if rows.worse == "higher" else (BLUE, RED)
    return {"higher": higher, "not significant": neutral, "lower": lower} | borrowed


def _verdict_legend(ax: Axes, verdicts: pd.Series, palette: dict[str, str], place: str, anchor: tuple) -> None:
    """A legend on one line, which counts the rows with each verdict."""
    keys = {f"{name.capitalize()} ({(verdicts == name).sum():,})": Patch(color=c) for name, c in palette.items()}
    legend(ax, keys, place, bbox_to_anchor=anchor, ncols=len(keys), fontsize="small" if len(keys) > 3 else None, **_ROW)

"""Modelled against direct life expectancy, a panel for each larger area."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from spmort.data import MortalityData
from spmort.errors import DataError
from spmort.plot import tables
from spmort.plot.ages import year_ticks
from spmort.plot.style import BLUE, PLAIN, RAW, legend, shortened
from spmort.results.grouping import grouping

if TYPE_CHECKING:
    from spmort.fit import Fit

_MOST = 100


def validation_panels(
    fit: Fit, *, by: Any = "all", age: float | None = None, ax: Axes | Sequence[Axes] | np.ndarray | None = None
) -> np.ndarray:
    """`Fit.compare_direct` over the years: the model as a line in its 95% band, the raw counts as dots with bars.

    Parameters
    ----------
    fit
        A fitted model.
    by
        How areas are grouped, with a panel for each group: a column of ``data.areas``, a label for each area, or
        ``"all"`` for the whole region.
    age
        The age at which life expectancy is taken; by default the first.
    ax
        Axes for the groups in sorted order; any left over are hidden. By default a new grid.

    Returns
    -------
    ndarray of Axes
        One for each group, all on one scale. It spans the estimates, apart from wild direct ones, which are
        shown by a triangle at the edge.

    Examples
    --------
    >>> import spmort
    >>> from matplotlib.figure import Figure
    >>> data = spmort.simulate(6, [2019, 2020], [0, 45, 65, 85], people=20_000).data
    >>> fit = spmort.Topals.classic().fit(data)
    >>> panels = validation_panels(fit, by=["east", "west"] * 3, ax=Figure().subplots(1, 2))
    >>> [ax.get_title() for ax in panels]
    ['east', 'west']
    """
    data = tables.fitted(fit).data
    age, count = data.ages[0] if age is None else age, grouping(data, by).shape[0]
    if ax is None and count > _MOST:
        raise DataError(f"{count:,} panels will not fit in one figure. Choose by= with at most {_MOST} groups.")
    if ax is not None and np.size(np.asarray(ax)) < count:
        raise DataError(f"There are {count:,} groups and {np.size(np.asarray(ax))} axes. Give axes for each, or none.")
    table = tables.fitted(fit).compare_direct(age=age, by=by)
    if ax is None:
        from matplotlib import pyplot

        rows, columns = grid(count)
        size = (max(6.4, 1.9 * columns), max(4, 1.6 * rows))
        ax = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1]
    return draw_panels(data, table, tables.expectancy_name(age).capitalize(), np.asarray(ax))


def grid(count: int) -> tuple[int, int]:
    """Rows and columns for so many panels.

    >>> grid(1), grid(33)
    ((1, 1), (6, 6))
    """
    columns = int(np.ceil(count**0.5))
    return -(-count // columns), columns


def draw_panels(data: MortalityData, table: pd.DataFrame, label: str, axes: np.ndarray) -> np.ndarray:
    """The figure of `validation_panels`, from its table. In a grid of axes, only the outer ones are numbered."""
    key, columns = table.columns[0], axes.shape[1] if axes.ndim == 2 else 0
    parts = [part for _, part in table.groupby(key, sort=False, observed=True)]
    titles = tables.names(data, pd.Index(table[key].drop_duplicates()))
    limits, panels, several = _limits(table, with_bars=len(parts) == 1), axes.ravel(), len(parts) > 1
    for i, (ax, part, title) in enumerate(zip(panels, parts, titles, strict=False)):
        keys = _panel(ax, part, limits, 2.5 if several else 4)
        year_ticks(ax, 3 if several else 8)
        ax.set_title(shortened(title, 20 if several else 60), fontsize="small", y=1, pad=3, **PLAIN)
        if several:
            ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
            ax.tick_params(labelsize="small")
        if columns:
            ax.tick_params(labelleft=i % columns == 0, labelbottom=i + columns >= len(parts))
    if not several:
        panels[0].set_title("All areas" if titles == ["all"] else shortened(titles[0], 60), fontsize="medium", **PLAIN)
    middle = (len(parts) - 1) // columns // 2 * columns if columns else 0
    panels[middle].set_ylabel(label, **PLAIN)
    legend(panels[0], keys, "best", frameon=False, fontsize="x-small" if several else "medium")
    for spare in panels[len(parts) :]:
        spare.set_visible(False)
    return panels[: len(parts)]


def _panel(ax: Axes, part: pd.DataFrame, limits: tuple[float, float], size: float) -> dict[str, Any]:
    """Draw one group's rows of the table, and return the legend's entries."""
    year, direct = part["year"].to_numpy(), part["direct"].to_numpy()
    # A single year has no line to follow, so it is drawn half a year wide.
    x, line = (year, part) if len(year) > 1 else (year + np.array([-0.25, 0.25]), part.iloc[[0, 0]])
    ax.set(xlim=(year[0] - 0.7, year[-1] + 0.7), ylim=limits)
    band = ax.fill_between(x, line["lower"].to_numpy(), line["upper"].to_numpy(), color=BLUE, alpha=0.25, linewidth=0)
    (model,) = ax.plot(x, line["ex"].to_numpy(), color=BLUE, linewidth=1.4)
    top = np.minimum(part["direct_upper"].to_numpy(), 1000)  # With hidden counts there may be no limit.
    bars = ax.vlines(year, part["direct_lower"].to_numpy(), top, color="0.55", lw=0.7)
    (dots,) = ax.plot(year, direct, "o", color=RAW, ms=size, mew=0)
    bars.set_zorder(1)
    for edge, outside, marker in ((limits[0], direct < limits[0], "v"), (limits[1], direct > limits[1], "^")):
        if outside.any():
            ax.plot(year[outside], np.full(outside.sum(), edge), marker, color=RAW, ms=size + 1, clip_on=False)
    if np.isnan(part["direct_lower"]).all():
        return {"Modelled": (band, model)}
    return {"Modelled": (band, model), "Direct": dots if np.isfinite(direct).any() else bars}


def _limits(table: pd.DataFrame, *, with_bars: bool) -> tuple[float, float]:
    """The vertical limits that all panels share.

    They cover the model's bands and the central 90% of the direct estimates. That range is then widened to take in
    other direct estimates, and their intervals if `with_bars`, but by no more than its own length each way.
    """
    most = table["direct"].quantile([0.05, 0.95]).dropna()
    low, high = min([table["lower"].min(), *most]), max([table["upper"].max(), *most])
    allowance = max(high - low, 1)
    direct = table[["direct", "direct_lower", "direct_upper"] if with_bars else ["direct"]].to_numpy()
    near = direct[(low - allowance <= direct) & (direct <= high + allowance)]
    low, high = min([low, *near]), max([high, *near])
    margin = 0.08 * max(high - low, 1)
    return low - margin, high + margin

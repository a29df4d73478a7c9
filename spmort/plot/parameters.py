"""A fit's parameters, as a forest plot."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from spmort.errors import DataError
from spmort.plot import tables
from spmort.plot.style import BLUE, GUIDE, PLAIN, RAW, axes_or_new, legend, shortened

if TYPE_CHECKING:
    from spmort.fit import Fit

_WIDE = 100  # Positive values that span this ratio are drawn on a log scale.


def parameters(fit: Fit, table: pd.DataFrame | None = None, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The posterior mean, interval and mode of each hyperparameter or fixed effect.

    Parameters
    ----------
    fit
        A fitted model.
    table
        Any rows of ``fit.hyperparameters()`` or ``fit.fixed_effects()``. By default all of the former.
    level
        The coverage of the intervals, if no `table` is given.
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
    >>> data = spmort.simulate(6, [2020], [0, 45, 65, 85], people=50_000).data
    >>> fit = spmort.PSpline(covariates=["x"]).fit(data)
    >>> ax = parameters(fit, fit.fixed_effects(), ax=Figure().subplots())
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['x']
    """
    table = tables.fitted(fit).hyperparameters(level=level) if table is None else table
    if not isinstance(table, pd.DataFrame) or not {"mode", "mean", "lower", "upper"} <= set(table) or table.empty:
        raise DataError(
            "There are no parameters to draw. Give rows of fit.hyperparameters() or fit.fixed_effects(); a "
            "hyperparameter that is fixed has none."
        )
    ax, rows = axes_or_new(ax, size=(6.4, 1.4 + 0.25 * len(table))), np.arange(len(table))
    ax.hlines(rows, table["lower"], table["upper"], color=BLUE)
    (means,) = ax.plot(table["mean"], rows, "o", color=BLUE, ms=5)
    (modes,) = ax.plot(table["mode"], rows, "|", color=RAW, ms=9)
    if (table["lower"] > 0).all() and table["upper"].max() > _WIDE * table["mean"].min():
        ax.set_xscale("log")
        ax.set_xlim(left=max(table["lower"].min(), table["mean"].min() / _WIDE) / 1.5)
    else:
        ax.axvline(0, color=GUIDE, linewidth=0.8)
    ax.set_yticks(rows, [shortened(name, 40) for name in table.index], **PLAIN)
    ax.set_ylim(len(table) - 0.4, -0.6)
    keys: dict[str, Any] = {"Mean and interval": (Line2D([], [], color=BLUE), means), "Mode": modes}
    legend(ax, keys, "lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax

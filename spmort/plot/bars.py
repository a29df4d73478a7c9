"""A decomposition as stacked bars."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spmort.errors import DataError, listing
from spmort.plot.style import COLOURS, PLAIN, RAW, axes_or_new, legend, shortened
from spmort.plot.tables import label_of

_HATCHES = ("", "///", "...", "xxx")


def decomposition(table: pd.DataFrame, area: Any = None, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """A table of `Fit.decompose` as a bar for each age: causes that add are stacked above zero, and the rest below.

    A dot marks each age's net contribution. Without causes, each bar has its interval.

    Parameters
    ----------
    table
        A table of `Fit.decompose`, for one stratum.
    area
        The area, by id or name, or the group to show, if the table has several.
    label
        The title, as plain text; by default the sum of the contributions.
    ax
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pandas as pd
    >>> from matplotlib.figure import Figure
    >>> table = pd.DataFrame({"area": "a", "age": [0, 65], "contribution": [0.5, 1.0], "lower": 0.2, "upper": 1.3})
    >>> decomposition(table, ax=Figure().subplots()).get_title()
    '+1.50 years in all'
    """
    if not isinstance(table, pd.DataFrame) or not {"age", "contribution"} <= set(table.columns):
        raise DataError("The table needs columns age and contribution. Give one that fit.decompose made.")
    at, key = table.columns.get_loc("age"), table.columns[0]
    rows, each = table, table.drop_duplicates(key).set_index(key)
    if area is not None:
        rows = table[table[key] == label_of(each.index, each.get("name") if key == "area" else None, area)]
    if rows.empty or (rows[table.columns[:at]].nunique() > 1).any():
        raise DataError(
            f"The figure is for one {key} and one stratum. Name one of {listing(table[key].unique())}, and keep the "
            "rows of one stratum; or make the table with by='all'."
        )
    cause = table.columns[at + 1] if table.columns[at + 1] != "contribution" else None
    ages = rows["age"].unique()
    parts = rows["contribution"].to_numpy().reshape(len(ages), -1)
    ax, x, keys = axes_or_new(ax), np.arange(len(ages)), {}
    ends = np.zeros((2, len(ages)))  # How far the bars reach so far, below zero and above it.
    for k, (name, values) in enumerate(zip([""] if cause is None else rows[cause].unique(), parts.T, strict=True)):
        side = (values >= 0).astype(int)
        look: dict[str, Any] = {"color": COLOURS[k % 6], "hatch": _HATCHES[k // 6 % 4], "edgecolor": "white", "lw": 0}
        keys[shortened(name)] = ax.bar(x, values, 0.85, bottom=ends[side, x], **look)[0]
        ends[side, x] += values
    if cause is None:
        ax.vlines(x, rows["lower"], rows["upper"], color=RAW, linewidth=1)
    else:
        keys["net"] = ax.plot(x, parts.sum(axis=1), "o", color=RAW, ms=3, mew=0)[0]
        legend(ax, keys, "best", frameon=False, fontsize="small")
    ax.use_sticky_edges = False
    ax.axhline(0, color=RAW, linewidth=0.8)
    shown = x[:: 1 + len(x) // 13]
    ax.set_xticks(shown, [f"{ages[k]:g}{'+' if k == x[-1] else ''}" for k in shown])
    ax.set(xlabel="Age at which the group starts", ylabel="Years of life expectancy")
    ax.set_title(f"{parts.sum():+.2f} years in all" if label is None else label, fontsize="medium", **PLAIN)
    return ax

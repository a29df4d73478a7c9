"""Figures of socio-economic and spatial relative risk."""

from collections.abc import Mapping
from itertools import cycle
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spmort.errors import DataError
from spmort.plot.maps import draw_map
from spmort.plot.style import COLOURS, GUIDE, axes_or_new, legend
from spmort.risk import RelativeRisk

Factor = Literal["f1", "f2", "risk"]

_TITLES = {
    "f1": "Socio-economic relative risk, F1",
    "f2": "Spatial relative risk, F2",
    "risk": "Combined relative risk, F1 x F2",
}


def risk_map(fit: RelativeRisk, factor: Factor = "risk", *, ax: Axes | None = None) -> Axes:
    """Map F1, F2 or their product, in red above 1 and blue below.

    Parameters
    ----------
    fit
        A result of `spmort.relative_risk`, whose areas have centroids or boundaries.
    factor
        ``"f1"`` for the socio-economic factor, ``"f2"`` for the spatial one, or ``"risk"`` for their product.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pandas as pd
    >>> import spmort
    >>> from matplotlib.figure import Figure
    >>> areas = pd.DataFrame({"poverty": range(6), "observed": range(10, 22, 2), "expected": 10})
    >>> areas = areas.assign(x=[0, 1, 2] * 2, y=[0, 1] * 3)
    >>> fit = spmort.relative_risk(areas, covariates=["poverty"], k1=5, k2=None)
    >>> risk_map(fit, "f1", ax=Figure().subplots()).collections[0].get_array().round(2).tolist()
    [1.0, 1.2, 1.4, 1.6, 1.8, 2.0]
    """
    if factor not in _TITLES:
        raise DataError(f"factor is {factor!r}. Use 'f1', 'f2' or 'risk'.")
    values = fit.table[factor].to_numpy()
    return draw_map(fit.areas, values, boundaries=fit.boundaries, centre=1, label=_TITLES[factor], ax=ax)


def risk_distribution(fits: RelativeRisk | Mapping[str, RelativeRisk], *, ax: Axes | None = None) -> Axes:
    """The cumulative distributions over areas of F1 (solid) and F2 (dashed), on one scale.

    Parameters
    ----------
    fits
        A result of `spmort.relative_risk`, or a dict of them by name, such as one for each age group.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pandas as pd
    >>> import spmort
    >>> from matplotlib.figure import Figure
    >>> areas = pd.DataFrame({"poverty": range(6), "observed": range(10, 22, 2), "expected": 10})
    >>> fit = spmort.relative_risk(areas, covariates=["poverty"], k1=5, k2=None)
    >>> ax = risk_distribution({"Men": fit}, ax=Figure().subplots())
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['Men: F1']
    """
    named = fits if isinstance(fits, Mapping) else {"": fits}
    ax, keys = axes_or_new(ax), {}
    for (name, fit), colour in zip(named.items(), cycle(COLOURS)):
        for factor, style in [("f1", "-"), ("f2", "--")][: 1 if fit.k2 is None else 2]:
            line = ax.ecdf(fit.table[factor].to_numpy(), color=colour, linestyle=style)
            keys[f"{name}: {factor.upper()}" if name != "" else _TITLES[factor]] = line
    ax.axvline(1, color=GUIDE, linewidth=0.8, zorder=0)
    ax.set(xlabel="Relative risk", ylabel="Share of areas at or below")
    legend(ax, keys, "lower right")
    return ax


def risk_residuals(fit: RelativeRisk, against: Literal["fitted", "risk"] = "fitted", *, ax: Axes | None = None) -> Axes:
    """Randomised residuals by the rank of fitted deaths or of risk. A good fit scatters them evenly.

    Parameters
    ----------
    fit
        A result of `spmort.relative_risk`.
    against
        What ranks the areas along the horizontal axis: ``"fitted"`` deaths, or relative ``"risk"``.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pandas as pd
    >>> import spmort
    >>> from matplotlib.figure import Figure
    >>> areas = pd.DataFrame({"poverty": range(6), "observed": range(10, 22, 2), "expected": 10})
    >>> fit = spmort.relative_risk(areas, covariates=["poverty"], k1=5, k2=None)
    >>> risk_residuals(fit, "risk", ax=Figure().subplots()).get_xlabel()
    'Rank of relative risk'
    """
    titles = {"fitted": "Rank of fitted deaths", "risk": "Rank of relative risk"}
    if against not in titles:
        raise DataError(f"against is {against!r}. Use 'fitted' or 'risk'.")
    ax, shown = axes_or_new(ax), (fit.table["expected"] > 0).to_numpy()
    rank = fit.table[against][shown].rank()
    ax.scatter(rank, fit.residuals()[shown], s=_dot(len(rank)), color=COLOURS[0], linewidths=0)
    ax.set(xlabel=titles[against], ylabel="Randomised residual", ylim=(-0.01, 1.01))
    return ax


def risk_periods(comparison: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """F1 in the later period against the earlier, by class, from `spmort.risk.compare_periods`.

    A cloud steeper than the diagonal means that inequality has grown.

    Parameters
    ----------
    comparison
        A table with columns ``earlier`` and ``later`` and, optionally, ``class``.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pandas as pd
    >>> from matplotlib.figure import Figure
    >>> comparison = pd.DataFrame({"earlier": [0.9, 1.1], "later": [0.8, 1.2]})
    >>> risk_periods(comparison, ax=Figure().subplots()).collections[0].get_offsets().tolist()
    [[0.9, 0.8], [1.1, 1.2]]
    """
    ax, keys = axes_or_new(ax, size=(5.2, 5.0)), {}
    classed = "class" in comparison
    parts = comparison.groupby("class", observed=True) if classed else [("", comparison)]
    for (name, part), colour in zip(parts, cycle(COLOURS)):
        size = _dot(len(comparison))
        keys[str(name)] = ax.scatter(part["earlier"], part["later"], s=size, color=colour, linewidths=0)
    ax.axline((1, 1), slope=1, color=GUIDE, linewidth=0.8)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set(xlabel="F1 in the earlier period", ylabel="F1 in the later period")
    if classed:
        legend(ax, keys, "upper left", markerscale=np.sqrt(30 / _dot(len(comparison))))
    return ax


def _dot(count: int) -> float:
    """The area of a marker in square points, in a scatter plot of `count` of them."""
    return float(np.clip(20_000 / count, 1, 20))

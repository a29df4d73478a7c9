"""The B-splines over space."""

from __future__ import annotations

from math import isqrt
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from spmort.arrays import Floats
from spmort.data import MortalityData
from spmort.errors import DataError
from spmort.plot import tables
from spmort.plot.maps import centroids
from spmort.plot.style import axes_or_new
from spmort.results.core import is_fit
from spmort.terms.bases import drawn_in, plane_basis

if TYPE_CHECKING:
    from spmort.fit import Fit

_GRID = 161


def spatial_basis(source: Fit | MortalityData, *, segments: int | None = None, ax: Axes | None = None) -> Axes:
    """The B-splines over space, seen from above, with the knots as lines and the areas as dots.

    Every second or third one in each direction is drawn, since each overlaps its neighbours.

    Parameters
    ----------
    source
        A fit, or the data that are to be fitted.
    segments
        Along each of ``x`` and ``y``. By default those of the fit's finest spline term.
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
    >>> spatial_basis(data, segments=2, ax=Figure().subplots()).get_title()
    '4 of the 25 basis functions'
    """
    points = centroids(tables.data_of(source).areas)
    low, high = points.min(axis=0), points.max(axis=0)
    if (low == high).any():
        raise DataError("The areas do not spread in both x and y, so there is no surface to draw. Check the centroids.")
    near = np.column_stack([drawn_in(axis) for axis in points.T])
    if segments is None:
        segments, near = _fitted(source, [near, points])

    def on_map(count: int) -> Floats:
        """Even steps along the basis's axes, which pass over the sea."""
        steps = np.linspace(near.min(axis=0), near.max(axis=0), count)
        return np.column_stack([np.interp(steps[:, k], np.sort(near[:, k]), np.sort(points[:, k])) for k in (0, 1)])

    (x, y), even = on_map(_GRID).T, np.arange(_GRID)
    basis, side = plane_basis(np.tile(even, _GRID), np.repeat(even, _GRID), segments)[0], segments + 3
    step = 3 if segments > 5 else 2
    some = np.arange(1 + segments % step // 2, side - 1, step)
    columns = (some[:, None] * side + some).ravel()
    height = basis[:, columns].max(axis=1).toarray().reshape(_GRID, _GRID)

    ax = axes_or_new(ax, size=(6.4, 5.2))
    mesh = ax.pcolormesh(x, y, height, cmap="Blues", vmin=0, shading="gouraud", rasterized=True)
    ax.contour(x, y, height, levels=[0.1, 0.2, 0.3, 0.4], colors="white", linewidths=0.5)
    knots = on_map(segments + 1)
    ax.vlines(knots[:, 0], low[1], high[1], color="0.6", linewidth=0.5)
    ax.hlines(knots[:, 1], low[0], high[0], color="0.6", linewidth=0.5)
    dot_area = np.clip(3000 / len(points), 0.8, 12)
    ax.scatter(points[:, 0], points[:, 1], s=dot_area, color="#D55E00", linewidths=0, zorder=3, clip_on=False)
    ax.set_aspect("equal")
    ax.set_axis_off()
    ax.set_title(f"{len(columns):,} of the {side**2:,} basis functions", fontsize="medium")
    ax.figure.colorbar(mesh, ax=ax, shrink=0.7).set_label("Height of the basis function")
    return ax


def _fitted(source: Fit | MortalityData, layouts: list[Floats]) -> tuple[int, Floats]:
    """The segments of the finest term that is a spline over space, and which of the `layouts` of points it is at."""
    spaces = [term.space for term in source.terms if term.space is not None] if is_fit(source) else []
    for space in sorted(spaces, key=lambda matrix: -matrix.shape[1]):
        segments = isqrt(space.shape[1]) - 3
        if segments < 1 or (segments + 3) ** 2 != space.shape[1] or space.nnz <= space.shape[0]:
            continue
        for points in layouts:
            if abs(space - plane_basis(points[:, 0], points[:, 1], segments)[0]).max() < 1e-9:
                return segments, points
    raise DataError("There is no fitted spline over space to draw. Give a P-spline fit, or segments=, such as 8.")

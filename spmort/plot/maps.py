"""A map of one value an area."""

from collections.abc import Iterable, Iterator
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PathCollection
from matplotlib.colors import Normalize
from matplotlib.patches import Rectangle
from matplotlib.path import Path
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from spmort.arrays import Floats
from spmort.errors import DataError, listing
from spmort.plot.insets import Layout, lay_out
from spmort.plot.style import PLAIN, axes_or_new

_MISSING = "0.6"
_DOTS = 2.0, 18.0  # The least and greatest diameters, in points.


def draw_map(
    areas: pd.DataFrame,
    values: ArrayLike,
    *,
    boundaries: Any = None,
    centre: float | None = None,
    reverse: bool = False,
    label: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Colour each area by its value, with red for the highest, and add a colour bar.

    The highest and lowest 1% of areas share the end colours, so that a few cannot wash out the rest;
    without a `centre`, so do any far outliers. Areas with a missing or infinite value are grey.

    Parameters
    ----------
    areas
        A row for each area, with planar ``x`` and ``y`` unless there are `boundaries`.
    values
        One number an area, in the same order. A Series indexed by the areas' ids is matched by id.
    boundaries : GeoSeries, optional
        One polygon an area, in the same order. Without them the areas are dots, smaller the more there are.
    centre
        The value that a blue-to-red scale diverges from. Without it the scale runs from pale to red.
    reverse
        Turn the scale round, so that red is low: for measures of which more is better.
    label
        The colour bar's title, as plain text.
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
    >>> areas = pd.DataFrame({"x": [0, 1, 2], "y": [0, 2, 1]})
    >>> ax = draw_map(areas, [0.9, 1.0, 1.5], centre=1, label="SMR", ax=Figure().subplots())
    >>> [float(limit) for limit in ax.collections[0].get_clim()]
    [0.5, 1.5]
    """
    numbers = _values(areas, values)
    ax, drawn = outlines(areas, boundaries, ax)
    norm, extend = _scale(numbers[np.isfinite(numbers)], centre)
    colours = colormaps["OrRd" if centre is None else "RdBu_r"]
    colours = (colours.reversed() if reverse else colours).with_extremes(bad=_MISSING)
    drawn.set(array=np.ma.masked_invalid(numbers), cmap=colours, norm=norm)
    ax.figure.colorbar(drawn, ax=ax, shrink=0.7, extend=extend).set_label(label, **PLAIN)
    return ax


def outlines(areas: pd.DataFrame, boundaries: Any, ax: Axes | None) -> tuple[Axes, Collection]:
    """The axes, with a dot or a polygon for each area that is yet to be coloured."""
    shapes = centroids(areas) if boundaries is None else _polygons(boundaries, len(areas))
    ax = axes_or_new(ax, size=(6.4, 6.0))
    drawn: Collection
    if isinstance(shapes, np.ndarray):
        drawn = ax.scatter(shapes[:, 0], shapes[:, 1], s=_dot_area(ax, shapes))
    else:
        drawn = PathCollection(shapes)
        ax.add_collection(drawn)
        ax.autoscale_view()
    # The outline keeps areas at the pale centre of a diverging scale visible, and fades as they crowd.
    drawn.set(edgecolor="0.35", lw=min(0.5, 8 / np.sqrt(len(areas))))
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax, drawn


def _values(areas: pd.DataFrame, values: ArrayLike) -> Floats:
    if isinstance(values, pd.Series) and values.index.is_unique and areas.index.isin(values.index).all():
        values = values.loc[areas.index]
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"The values to map are not numbers ({error}). Choose a numeric column.") from None
    if numbers.shape != (len(areas),):
        raise DataError(
            f"The values to map have shape {numbers.shape}, and there are {len(areas):,} areas. "
            "Give one value for each area."
        )
    if not np.isfinite(numbers).any():
        raise DataError("No area has a finite value to map. Choose other values.")
    return numbers


def centroids(areas: pd.DataFrame) -> Floats:
    """The areas' ``x`` and ``y``, as two columns."""
    if not {"x", "y"} <= set(areas.columns):
        raise DataError("A map needs the areas' places. Give them columns 'x' and 'y', or boundaries.")
    points = areas[["x", "y"]].apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    if (lost := ~np.isfinite(points).all(axis=1)).any():
        raise DataError(f"Area {listing(areas.index[lost])} has no 'x' or 'y'. Add them, or leave it out.")
    return points


def _polygons(boundaries: Any, count: int) -> list[Path]:
    if len(boundaries) != count:
        raise DataError(f"There are {len(boundaries):,} boundaries for {count:,} areas. Give one for each.")
    # Normalising winds holes against their shells, which is how Matplotlib tells them apart.
    return [_path(rings_of(shape)) for shape in boundaries.normalize()]


def rings_of(shape: Any) -> Iterator[Floats]:
    """The shell and the holes of each of a shape's polygons."""
    for part in getattr(shape, "geoms", ()):
        yield from rings_of(part)
    if hasattr(shape, "exterior") and not shape.is_empty:
        for ring in (shape.exterior, *shape.interiors):
            yield np.asarray(ring.coords)[:, :2]


def _path(rings: Iterable[Floats]) -> Path:
    return Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))


def layout_of(areas: pd.DataFrame, boundaries: Any) -> Layout:
    """The areas as `draw_map` draws them, but with any far islands in insets."""
    shapes = [None] * len(areas) if boundaries is None else boundaries.normalize()
    return lay_out(centroids(areas), [list(rings_of(shape)) for shape in shapes])


def move_islands(ax: Axes, layout: Layout) -> None:
    """Move the areas of a map that is already drawn to their places in the `layout`."""
    drawn = ax.collections[0]
    if any(layout.rings):
        drawn.set_paths([_path(outline) for outline in layout.rings])
    else:
        drawn.set(offsets=layout.points, sizes=[_dot_area(ax, layout.points)])
    for low, high in layout.windows[1:]:
        ax.add_patch(Rectangle(low, *(high - low), fill=False, edgecolor="0.6", linewidth=0.6, clip_on=False))
    low, high = layout.windows[:, 0].min(axis=0), layout.windows[:, 1].max(axis=0)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))


def _dot_area(ax: Axes, points: Floats) -> float:
    """In square points: a dot about reaches a typical nearest neighbour, once a colour bar has taken its share."""
    places = np.unique(points, axis=0)
    if len(places) == 1:
        return _DOTS[1] ** 2
    room = np.array([0.8 * ax.bbox.width, ax.bbox.height]) * 72 / ax.figure.dpi
    per_point = (1.1 * np.ptp(places, axis=0) / room).max()
    nearest = KDTree(places).query(places, 2)[0][:, 1]
    return float(np.clip(1 + np.median(nearest) / per_point, *_DOTS) ** 2)


def _scale(known: Floats, centre: float | None) -> tuple[Normalize, Literal["neither", "both", "min", "max"]]:
    """The range of the colour scale for these finite values, and the ends of the colour bar that some lie beyond."""
    ordered, trimmed = np.sort(known), len(known) // 100
    low, high = ordered[trimmed], ordered[-1 - trimmed]
    if low == high:
        low, high = ordered[0], ordered[-1]
    first, third = np.quantile(ordered, [0.25, 0.75])
    if fenced := (centre is None and len(known) >= 20 and first < third):
        low, high = max(low, first - 3 * (third - first)), min(high, third + 3 * (third - first))
    if centre is not None or low == high:
        middle = low if centre is None else centre
        half_range = max(high - middle, middle - low) or 0.1 * abs(middle) or 1.0
        low, high = middle - half_range, middle + half_range
    cut = trimmed > 0 or fenced
    below, above = cut and ordered[0] < low, cut and ordered[-1] > high
    return Normalize(low, high), ("both" if above else "min") if below else ("max" if above else "neither")

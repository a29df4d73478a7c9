"""Where far islands go on a map, so that they do not shrink the mainland."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from spmort.arrays import Floats, Ints

_MOST = 4

Rings = list[list[Floats]]


@dataclass(frozen=True)
class Layout:
    """Each area's point and rings on the map; and `windows`, the corners of the mainland and then of each inset."""

    points: Floats
    rings: Rings
    windows: Floats


def lay_out(points: Floats, rings: Rings) -> Layout:
    """Place the areas on the map, with each group of far islands scaled and moved into an inset.

    `points` are the centroids. `rings` holds, for each area, the closed curves of its outline, which may be none.
    """
    group, rings = _landmasses(points), list(rings)
    margin = 0.25 * np.ptp(points[group == 0], axis=0).max() or np.inf
    boxes = []
    for members in (np.flatnonzero(group == g) for g in range(group.max() + 1)):
        near = _widened(_box([points[members]]), margin)
        for i in members:  # A remote islet of an area would stretch its window, or fall on another.
            rings[i] = [ring for ring in rings[i] if _meets(ring, near)] or rings[i]
        boxes.append(_box([points[members], *(ring for i in members for ring in rings[i])]))
    scales, shifts, windows = _arranged(boxes)
    moved = [[ring * scales[g] + shifts[g] for ring in outline] for g, outline in zip(group, rings, strict=True)]
    return Layout(points * scales[group, None] + shifts[group], moved, windows)


def _landmasses(points: Floats) -> Ints:
    """0 for the mainland, and a number for each group of areas far from it. Without a clear mainland, all are 0."""
    together = np.zeros(len(points), dtype=np.intp)
    extent, core = np.ptp(points, axis=0), np.ptp(np.quantile(points, [0.25, 0.75], axis=0), axis=0)
    gap = max(0.6 * core.max(), 0.08 * extent.max())
    if len(points) < 12 or not gap:
        return together
    cells, cell_of = np.unique(np.round(points / (gap / 10)), axis=0, return_inverse=True)
    tree = linkage(cells, "single")
    group = fcluster(tree, 10, "distance")
    if group.max() > _MOST + 1:
        group = fcluster(tree, _MOST + 1, "maxclust")
    group = group[cell_of.ravel()] - 1
    sizes = np.bincount(group)
    group = np.argsort(np.argsort(-sizes, kind="stable"))[group]
    shrinks = np.ptp(points[group == 0], axis=0).max() < 0.85 * extent.max()
    return group if shrinks and sizes.max() >= 0.7 * len(points) else together


def _arranged(boxes: list[Floats]) -> tuple[Floats, Floats, Floats]:
    """Each box's scale, shift and window. Insets stand left of a tall mainland, and under a wide one."""
    main, *islands = boxes
    extent = np.ptp(main, axis=0)
    margin = 0.04 * extent.max() or 1.0
    scales, shifts, windows = [1.0], [np.zeros(2)], [_widened(main, margin)]
    side, along = (extent.max() + 2 * margin) / max(len(islands), 3), int(extent[1] > extent[0])
    positions = np.argsort(np.argsort([box[0, along] for box in islands]))
    for position, box in zip(positions, islands, strict=True):
        middle = windows[0][0] - side / 2
        middle[along] += (position + 1) * side
        scales.append(min(0.76 * side / max(np.ptp(box, axis=0).max(), 1e-9), 4))
        shifts.append(middle - scales[-1] * box.mean(axis=0))
        windows.append(_widened(np.array([middle, middle]), 0.47 * side))
    return np.array(scales), np.array(shifts), np.array(windows)


def _box(parts: list[Floats]) -> Floats:
    """The least x and y, and the greatest."""
    points = np.vstack(parts)
    return np.array([points.min(axis=0), points.max(axis=0)])


def _widened(box: Floats, margin: float) -> Floats:
    return np.array([box[0] - margin, box[1] + margin])


def _meets(ring: Floats, box: Floats) -> bool:
    return bool((ring.max(axis=0) >= box[0]).all() and (ring.min(axis=0) <= box[1]).all())

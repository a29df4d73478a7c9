"""The map of the page: simplified outlines or dots, on a grid of whole numbers."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from spmort.arrays import Floats, Ints
from spmort.plot.insets import Rings, lay_out
from spmort.plot.maps import rings_of
from spmort.publish.explore.packing import pack

_GRID = 2**20  # Steps across the map: a metre each, in a country of a thousand kilometres.
_VERTICES = 400_000


def geometry(points: Floats, boundaries: Any) -> dict[str, Any]:
    """What ``map.js`` draws, from the centroids and any boundaries. The first of its ``frames`` is the mainland."""
    layout = lay_out(points, [[] for _ in points] if boundaries is None else _simplified(boundaries))
    corner, side = layout.windows[:, 0].min(axis=0), np.ptp(layout.windows, axis=(0, 1))

    def on_grid(placed: Floats) -> Ints:
        """With y running down the page."""
        return np.round(((placed - corner) * [1, -1] + [0, side[1]]) * _GRID / side.max()).astype(np.intp)

    centres, drawn = on_grid(layout.points), [on_grid(ring) for outline in layout.rings for ring in outline]
    places = np.unique(centres, axis=0)
    spacing = KDTree(places).query(centres, [2])[0][:, 0] if len(places) > 1 else np.full(len(points), _GRID)
    return {
        "frames": [np.sort(on_grid(window), axis=0).ravel().tolist() for window in layout.windows],
        "centres": pack([*centres.T, spacing]),
        "rings": pack([len(outline) for outline in layout.rings]),
        "lengths": pack([len(ring) for ring in drawn]),
        "vertices": pack(np.vstack(drawn).T if drawn else []),
    }


def _simplified(boundaries: Any) -> Rings:
    """The tolerance follows each area's size, so that a city's small areas keep their shapes. Specks are left out."""
    for share in 0.01 * 2.0 ** np.arange(6):
        rings = []
        for shape in boundaries:
            tolerance = share * np.sqrt(shape.area)
            outline = rings_of(shape.simplify(tolerance))
            rings.append([ring[:-1] for ring in outline if np.ptp(ring, axis=0).max() > tolerance])
        if sum(len(ring) for outline in rings for ring in outline) <= _VERTICES:
            break
    return rings

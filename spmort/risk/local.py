"""Local linear regression of observed over expected deaths, with a nearest-neighbour bandwidth.

A query is a point at which a regression is centred and evaluated. Queries that lie close together are fitted in a
block, on the areas that can be among their neighbours.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from spmort.arrays import Bools, Floats, Ints
from spmort.progress import progress_bar
from spmort.risk.kernels import local_lines, squared_distances
from spmort.threads import pieces, spread

BLOCK = 32


@dataclass(frozen=True)
class Sample:
    """The areas whose counts enter the local regressions, with a row for each.

    The squared distance to a point is that between positions, over the point's `scale`.
    """

    position: Floats
    regressors: Floats
    observed: Floats
    expected: Floats
    scale: Floats


class Lines:
    """The local linear regressions, one for each query point, read from the `columns` that `local_lines` writes.

    Attributes
    ----------
    value, variance
        Each line's value at its query, and the variance of that value if the counts are Poisson.
    leverage
        The diagonal of the hat matrix for an area at the query, divided by its expected deaths.
    singular
        Where the neighbours do not determine every slope.
    slopes
        A column for each regressor.
    """

    def __init__(self, columns: Floats) -> None:
        self.columns = columns
        self.value, self.variance, self.leverage = columns[:, :3].T
        self.singular: Bools = columns[:, 3] > 0
        self.slopes = columns[:, 4:]


def local_fit(
    sample: Sample,
    position: Floats,
    regressors: Floats,
    *,
    k: int,
    kernel: str,
    floor: float,
    leave_out: Ints | None = None,
) -> Lines:
    """Fit a line around each row of `position`, and evaluate it at that row of `regressors`.

    The bandwidth is the distance to the `k`-th nearest point, or to the farthest if there are fewer.
    With no regressors the line is a weighted mean. `leave_out` gives, for each query, a point that
    counts towards `k` but gets no weight.
    """
    k = min(k, len(sample.position))
    points, x = np.ascontiguousarray(sample.position.T), np.ascontiguousarray(sample.regressors.T)
    ratio = sample.observed / sample.expected
    out = np.empty((len(position), 4 + len(x)))

    def fit_block(rows: Ints) -> None:
        near = _possible_neighbours(points, sample.scale, position[rows], k)
        d2 = squared_distances(points.take(near, axis=1), sample.scale[near], position[rows])
        h2 = np.partition(d2, k - 1, axis=1)[:, k - 1].copy()
        if leave_out is not None:
            d2[np.arange(len(rows)), np.searchsorted(near, leave_out[rows])] = np.inf
        counts = ratio[near], sample.expected[near]
        tricube = kernel == "tricube"
        out[rows] = local_lines(d2, h2, x.take(near, axis=1), *counts, regressors[rows], tricube, floor)
        bar.update(len(rows))

    # A k-d tree's order puts queries that share their neighbours in the same block.
    order = KDTree(position).indices
    with progress_bar("Local fits", total=len(order), unit="area") as bar:
        spread(fit_block, [order[piece] for piece in pieces(len(order), BLOCK)])
    return Lines(out)


def _possible_neighbours(points: Floats, scale: Floats, queries: Floats, k: int) -> Ints:
    """The points that the triangle inequality cannot rule out of any query's `k` nearest."""
    centre = queries.mean(axis=0, keepdims=True)
    slack = np.linalg.norm(queries - centre, axis=1).max() / np.sqrt(scale)
    distance = np.sqrt(squared_distances(points, scale, centre)[0])
    widest = np.partition(distance + slack, k - 1)[k - 1]
    return np.flatnonzero(distance - slack <= widest * (1 + 1e-8))

"""Bases over age, year and space. Those that need smoothing come with their roughness matrix."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import block_diag, null_space

from spmort.arrays import Floats
from spmort.errors import DataError, listing
from spmort.glam import box

MAX_SEGMENTS = 500


def differences(size: int, order: int = 2) -> Floats:
    """``D.T @ D``, where ``D`` takes differences of this `order` of `size` coefficients.

    >>> differences(3, order=1)[0]
    array([ 1., -1.,  0.])
    """
    d = np.diff(np.eye(size), order, axis=0)
    return d.T @ d


def spline_basis(x: ArrayLike, segments: int, *, span: tuple[float, float] | None = None) -> tuple[Floats, Floats]:
    """Cubic B-splines on equal `segments`, and the roughness of their second differences.

    The splines cover `span`, by default exactly the range of `x`. A constant `x` gives a column of ones.
    """
    points = np.asarray(x, dtype=float)
    if not isinstance(segments, Integral) or not 1 <= segments <= MAX_SEGMENTS:
        raise DataError(f"A spline cannot have {segments!r} segments. Give a whole number, 1 to {MAX_SEGMENTS}.")
    if points.ndim != 1 or not len(points) or not np.isfinite(points).all():
        raise DataError("A spline basis needs a vector of finite values. Fill in or drop those missing.")
    low, high = span or (points.min(), points.max())
    if points.min() < low or points.max() > high:
        raise DataError(f"The values run from {points.min():g} to {points.max():g}. Widen span={span}.")
    if high - low <= 1e-12 * max(abs(low), abs(high)):
        return np.ones((len(points), 1)), np.zeros((1, 1))
    position = (points - low) / (high - low) * segments
    basis = BSpline.design_matrix(position, np.arange(-3.0, segments + 4), 3).toarray()
    return basis, differences(segments + 3)


def midpoints(ages: ArrayLike) -> Floats:
    """The middle of each age group. The open one sits half the last closed width above its lower bound.

    >>> midpoints([0, 1, 5])
    array([0.5, 3. , 7. ])
    """
    bounds = np.asarray(ages, dtype=float)
    width = np.diff(bounds)
    return bounds + np.append(width, width[-1] if len(width) else 0) / 2


def has_infants(ages: ArrayLike) -> bool:
    """Whether the first group is age 0 alone."""
    return np.asarray(ages)[:2].tolist() == [0, 1]


def age_basis(ages: ArrayLike, segments: int) -> tuple[Floats, Floats]:
    """Splines at the groups' midpoints, and their roughness. Age 0 alone has the first column to itself."""
    if not has_infants(ages):
        return spline_basis(midpoints(ages), segments)
    basis, roughness = spline_basis(midpoints(ages)[1:], segments)
    return block_diag(1.0, basis), block_diag(0.0, roughness)


def year_basis(years: ArrayLike, segments: int, *, shocks: Sequence[int] = ()) -> tuple[Floats, Floats]:
    """Splines over the years and their roughness, then an indicator for each shock year."""
    values = np.asarray(years)
    if outside := [year for year in shocks if year not in values]:
        raise DataError(
            f"Shock year {listing(outside)} is not among the data's years, {values[0]} to {values[-1]}. "
            "Leave it out of the shocks."
        )
    jumps = values[:, None] == np.unique(shocks)
    ordinary = len(values) - jumps.shape[1]
    if not ordinary:
        raise DataError(f"Every year is a shock ({listing(values)}), so there is no trend. Name fewer shocks.")
    basis, roughness = spline_basis(values if ordinary > 1 else 0 * values, segments)
    return np.hstack([basis, jumps]), np.pad(roughness, (0, jumps.shape[1]))


def space_basis(
    x: ArrayLike, y: ArrayLike, segments: int
) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]:
    """The box product of splines in `y` and in `x`, its roughness along `x`, and its roughness along `y`.

    Far islands are first drawn in to the mainland, so that the segments are not spent on the sea.
    """
    return plane_basis(drawn_in(x), drawn_in(y), segments)


def drawn_in(values: ArrayLike) -> Floats:
    """Coordinates along one axis, with each stretch of sea narrowed to about one segment.

    A stretch is sea if it holds no area, and is over half as wide as all the land. Under 30 areas cannot show that.
    """
    points = np.asarray(values, dtype=float)
    distinct = np.unique(points)
    if len(distinct) < 30 or not np.isfinite(distinct).all():
        return points
    gaps = np.diff(distinct)
    widest = np.sort(gaps)[::-1][: len(gaps) // 10]
    land = gaps.sum() - widest.cumsum()
    if not (seas := np.flatnonzero(widest > land / 2)).size:
        return points
    narrowed = np.where(gaps >= widest[seas[-1]], 0.15 * land[seas[-1]], gaps)
    return np.interp(points, distinct, distinct[0] + np.r_[0, narrowed.cumsum()])


def plane_basis(
    x: ArrayLike, y: ArrayLike, segments: int
) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]:
    """`space_basis` at the coordinates as they are."""
    (east, rough_x), (north, rough_y) = spline_basis(x, segments), spline_basis(y, segments)
    if len(east) != len(north):
        raise DataError(f"There are {len(east)} values of x and {len(north)} of y. Give both for each area.")
    step = max(1, 4_000_000 // (east.shape[1] * north.shape[1]))
    rows = [sparse.csr_array(box(north[i : i + step], east[i : i + step])) for i in range(0, len(east), step)]
    return (
        sparse.vstack(rows, format="csr"),
        sparse.kron(identity(len(rough_y)), sparse.csr_array(rough_x), format="csr"),
        sparse.kron(sparse.csr_array(rough_y), identity(len(rough_x)), format="csr"),
    )


def hat_basis(x: ArrayLike, knots: ArrayLike) -> Floats:
    """Linear splines: a column for each knot, 1 there and 0 at the others. They are level beyond the ends."""
    nodes = np.asarray(knots, dtype=float)
    if nodes.ndim != 1 or not len(nodes) or not np.isfinite(nodes).all() or (np.diff(nodes) <= 0).any():
        raise DataError(f"The knots {nodes} do not increase. Give distinct values in order.")
    return np.column_stack([np.interp(np.asarray(x, dtype=float), nodes, unit) for unit in np.eye(len(nodes))])


def random_walk(times: ArrayLike) -> tuple[Floats, Floats]:
    """A first-order random walk from zero, seen at these `times`: its basis and its precision.

    A step's variance is in proportion to the time that it takes.
    """
    points = np.asarray(times, dtype=float)
    if points.ndim != 1 or not len(points) or not (np.diff(points) > 0).all():
        raise DataError("A random walk needs times that increase, such as data.years or range(10).")
    basis = np.eye(len(points))[:, 1:]
    steps = np.diff(basis, axis=0) / np.sqrt(np.diff(points))[:, None]
    return basis, steps.T @ steps


def identity(size: int) -> sparse.csr_array:
    """The sparse identity: as a space matrix, a coefficient for each area."""
    return sparse.eye_array(size, format="csr")


def indicators(labels: ArrayLike) -> sparse.csr_array:
    """A column for each distinct label, in order of first appearance: a coefficient for each group."""
    codes = pd.factorize(np.asarray(labels, dtype=object))[0]
    if missing := np.flatnonzero(codes < 0).tolist():
        raise DataError(f"The group label is missing in row {listing(missing)}. Give every area a group.")
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def centred(basis: Floats, roughness: Floats, weights: ArrayLike) -> tuple[Floats, Floats]:
    """The functions in `basis` whose weighted mean is zero, and their roughness: one column fewer.

    An interaction on centred bases leaves the main effects to their own terms. Columns that are zero
    wherever there is weight, such as shocks, are kept as they are.
    """
    mean = np.asarray(weights, dtype=float) @ basis
    unit = np.eye(len(mean))
    z = np.hstack([unit[:, mean != 0] @ null_space(mean[None, mean != 0]), unit[:, mean == 0]])
    return basis @ z, z.T @ roughness @ z

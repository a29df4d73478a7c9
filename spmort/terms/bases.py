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
    """The difference penalty of a P-spline.

    Parameters
    ----------
    size
        The number of coefficients.
    order
        The order of the differences. Order 1 leaves a constant unpenalised, and order 2 a straight line.

    Returns
    -------
    ndarray
        ``D.T @ D``, of shape ``(size, size)``, where ``D @ coef`` are the differences.

    References
    ----------
    Eilers and Marx (1996). Flexible smoothing with B-splines and penalties. *Statistical Science* 11, 89-121.

    Examples
    --------
    >>> differences(3, order=1)[0]
    array([ 1., -1.,  0.])
    """
    d = np.diff(np.eye(size), order, axis=0)
    return d.T @ d


def spline_basis(x: ArrayLike, segments: int, *, span: tuple[float, float] | None = None) -> tuple[Floats, Floats]:
    """A P-spline: cubic B-splines on equally spaced knots, and their second-order difference penalty.

    Parameters
    ----------
    x
        Where to evaluate the splines. A constant `x` gives one column of ones.
    segments
        The number of intervals between knots, from 1 to 500. There are three more splines than that.
    span
        The lowest and highest values that the splines cover; by default exactly the range of `x`.

    Returns
    -------
    basis : ndarray
        A row for each value and a column for each coefficient.
    roughness : ndarray
        The penalty matrix: the sum of squared second differences of the splines' coefficients.

    References
    ----------
    Eilers and Marx (1996). Flexible smoothing with B-splines and penalties. *Statistical Science* 11, 89-121.

    Examples
    --------
    >>> basis, roughness = spline_basis(range(11), 2)
    >>> basis[0].round(3).tolist(), roughness.shape
    ([0.167, 0.667, 0.167, 0.0, 0.0], (5, 5))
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

    Parameters
    ----------
    ages
        Lower bounds of the age groups.

    Returns
    -------
    ndarray
        An age for each group.

    Examples
    --------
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
    """A P-spline over age, evaluated at the midpoints of the groups.

    If the first group is age 0 alone, it has an unpenalised first column to itself, and the splines span the rest.

    Parameters
    ----------
    ages
        Lower bounds of the age groups.
    segments
        The number of intervals between knots.

    Returns
    -------
    basis : ndarray
        A row for each value and a column for each coefficient.
    roughness : ndarray
        The penalty matrix: the sum of squared second differences of the splines' coefficients.

    References
    ----------
    Martin and Camarda. *Modeling smooth and localized mortality patterns across age, time, and space to uncover
    small-area inequalities*.

    Examples
    --------
    >>> basis, roughness = age_basis([0, 1, 5, 10, 15], 2)
    >>> basis.shape, basis[:, 0].tolist()
    ((5, 6), [1.0, 0.0, 0.0, 0.0, 0.0])
    """
    if not has_infants(ages):
        return spline_basis(midpoints(ages), segments)
    basis, roughness = spline_basis(midpoints(ages)[1:], segments)
    return block_diag(1.0, basis), block_diag(0.0, roughness)


def year_basis(years: ArrayLike, segments: int, *, shocks: Sequence[int] = ()) -> tuple[Floats, Floats]:
    """A P-spline over the years, followed by an unpenalised indicator column for each shock year.

    Parameters
    ----------
    years
        The calendar years.
    segments
        The number of intervals between knots.
    shocks
        Years that may depart from the smooth trend, such as those of a pandemic.

    Returns
    -------
    basis : ndarray
        A row for each value and a column for each coefficient.
    roughness : ndarray
        The penalty matrix: the sum of squared second differences of the splines' coefficients.

    References
    ----------
    Martin and Camarda. *Modeling smooth and localized mortality patterns across age, time, and space to uncover
    small-area inequalities*.

    Examples
    --------
    >>> basis, roughness = year_basis(range(2017, 2022), 1, shocks=[2020])
    >>> basis.shape, basis[:, -1].tolist()
    ((5, 5), [0.0, 0.0, 0.0, 1.0, 0.0])
    """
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
    """A tensor-product P-spline over space, evaluated at the areas' centroids.

    Far islands are first moved towards the mainland, so that the segments are not spent on the sea.

    Parameters
    ----------
    x, y
        The planar coordinates of each area.
    segments
        The number of intervals between knots along each axis.

    Returns
    -------
    basis : csr_array
        The row-wise Kronecker product of the splines in `y` and in `x`, of shape ``(areas, (segments + 3)**2)``.
    roughness_x, roughness_y : csr_array
        The second-order difference penalties along `x` and along `y`.

    References
    ----------
    Martin and Camarda. *Modeling smooth and localized mortality patterns across age, time, and space to uncover
    small-area inequalities*.

    Examples
    --------
    >>> basis, along_x, along_y = space_basis([0, 1, 2], [0, 2, 1], 2)
    >>> basis.shape, basis.sum(axis=1).round(6).tolist()
    ((3, 25), [1.0, 1.0, 1.0])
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
    """`space_basis` at the coordinates as given, without moving any islands."""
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
    """Linear B-splines, or hat functions: each is 1 at its knot and 0 at the others.

    Parameters
    ----------
    x
        Where to evaluate them. They are constant beyond the first and last knots.
    knots
        Increasing values.

    Returns
    -------
    ndarray
        A row for each of `x`, and a column for each knot.

    Examples
    --------
    >>> hat_basis([0, 5, 20], [0, 10]).tolist()
    [[1.0, 0.0], [0.5, 0.5], [0.0, 1.0]]
    """
    nodes = np.asarray(knots, dtype=float)
    if nodes.ndim != 1 or not len(nodes) or not np.isfinite(nodes).all() or (np.diff(nodes) <= 0).any():
        raise DataError(f"The knots {nodes} do not increase. Give distinct values in order.")
    return np.column_stack([np.interp(np.asarray(x, dtype=float), nodes, unit) for unit in np.eye(len(nodes))])


def random_walk(times: ArrayLike) -> tuple[Floats, Floats]:
    """A first-order random walk that starts at zero. The variance of a step is proportional to its length in time.

    Parameters
    ----------
    times
        The increasing times at which the walk is observed.

    Returns
    -------
    basis : ndarray
        A row for each time, and an indicator column for each time but the first.
    precision : ndarray
        The prior precision of the coefficients, for a variance of 1 in each unit of time.

    Examples
    --------
    >>> import numpy as np
    >>> basis, precision = random_walk([2000, 2001, 2005])
    >>> np.linalg.inv(precision).diagonal().round(6).tolist()
    [1.0, 5.0]
    """
    points = np.asarray(times, dtype=float)
    if points.ndim != 1 or not len(points) or not (np.diff(points) > 0).all():
        raise DataError("A random walk needs times that increase, such as data.years or range(10).")
    basis = np.eye(len(points))[:, 1:]
    steps = np.diff(basis, axis=0) / np.sqrt(np.diff(points))[:, None]
    return basis, steps.T @ steps


def identity(size: int) -> sparse.csr_array:
    """The sparse identity matrix. As a term's space matrix, it gives each area a coefficient.

    Parameters
    ----------
    size
        The number of rows and columns.

    Returns
    -------
    csr_array
        Of shape ``(size, size)``.

    Examples
    --------
    >>> identity(2).toarray().tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """
    return sparse.eye_array(size, format="csr")


def indicators(labels: ArrayLike) -> sparse.csr_array:
    """The dummy variables of a grouping. As a term's space matrix, they give each group a coefficient.

    Parameters
    ----------
    labels
        The group of each area, with none missing.

    Returns
    -------
    csr_array
        A row for each area, and a column for each distinct label in order of first appearance.

    Examples
    --------
    >>> indicators(["south", "north", "south"]).toarray().tolist()
    [[1.0, 0.0], [0.0, 1.0], [1.0, 0.0]]
    """
    codes = pd.factorize(np.asarray(labels, dtype=object))[0]
    if missing := np.flatnonzero(codes < 0).tolist():
        raise DataError(f"The group label is missing in row {listing(missing)}. Give every area a group.")
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def centred(basis: Floats, roughness: Floats, weights: ArrayLike) -> tuple[Floats, Floats]:
    """Absorb the sum-to-zero constraint ``weights @ basis @ coef = 0`` into a basis and its penalty.

    An interaction on centred bases leaves the main effects to their own terms. Columns whose weighted sum is zero
    already, such as shocks in years without weight, are kept as they are and come last.

    Parameters
    ----------
    basis
        Of shape ``(n, k)``.
    roughness
        Its penalty matrix, of shape ``(k, k)``.
    weights
        A weight for each row of `basis`.

    Returns
    -------
    basis : ndarray
        ``basis @ Z``, of shape ``(n, k - 1)``, where the columns of ``Z`` span the constraint's null space.
    roughness : ndarray
        ``Z.T @ roughness @ Z``.

    References
    ----------
    Wood (2017). *Generalized Additive Models*, section 5.4.1.

    Examples
    --------
    >>> basis, roughness = centred(*spline_basis(range(10), 2), weights=[1] * 10)
    >>> basis.shape, float(abs(basis.sum(axis=0)).max().round(9))
    ((10, 4), 0.0)
    """
    mean = np.asarray(weights, dtype=float) @ basis
    unit = np.eye(len(mean))
    z = np.hstack([unit[:, mean != 0] @ null_space(mean[None, mean != 0]), unit[:, mean == 0]])
    return basis @ z, z.T @ roughness @ z

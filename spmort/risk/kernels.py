"""The compiled loops of weighted local regression."""

import numpy as np

from spmort.arrays import Floats, Ints
from spmort.jit import kernel

# Squared distances this close, relatively, are tied: rounding must not decide who is a neighbour.
TIE = 1e-10
# Columns come standardised, so a local variance below this is rounding.
CONSTANT = 1e-20
# An eigenvalue of the local correlation matrix below this marks collinear columns.
COLLINEAR = 1e-10


@kernel
def squared_distances(points: Floats, scale: Floats, queries: Floats) -> Floats:
    """``out[i, j] = |queries[i] - points[:, j]|^2 / scale[j]``: ``(d, n)``, ``(n,)``, ``(m, d)``."""
    d, n = points.shape
    out = np.zeros((len(queries), n))
    for i in range(len(queries)):
        row = out[i]
        for a in range(d):
            x, column = queries[i, a], points[a]
            for j in range(n):
                row[j] += (column[j] - x) ** 2
        for j in range(n):
            row[j] /= scale[j]
    return out


@kernel
def _dot(a: Floats, b: Floats, n: int) -> float:
    total = 0.0
    for j in range(n):
        total += a[j] * b[j]
    return total


@kernel
def _gather(source: Floats, index: Ints, out: Floats, n: int) -> None:
    for j in range(n):
        out[j] = source[index[j]]


@kernel
def _centre(column: Floats, w: Floats, weighted: Floats, n: int) -> float:
    """Take the weighted mean off `column` and return it; `weighted` becomes ``w * column``."""
    mean = _dot(w, column, n)
    for j in range(n):
        column[j] -= mean
        weighted[j] = w[j] * column[j]
    return mean


@kernel
def _combine(start: float, coefficients: Floats, z: Floats, out: Floats, n: int) -> None:
    """``out = start + coefficients @ z``, in the first `n` columns."""
    for j in range(n):
        out[j] = start
    for a in range(len(z)):
        c, column = coefficients[a], z[a]
        for j in range(n):
            out[j] += c * column[j]


@kernel
def _neighbours(d2: Floats, h2: float, tricube: bool, index: Ints, w: Floats) -> int:
    """Fill `index` and `w` with the points inside the bandwidth and their kernel values; count them.

    If ties leave none strictly inside, those at the bandwidth all get 1.
    """
    n, inside = 0, h2 * (1 - TIE)
    for j in range(len(d2)):
        index[n] = j
        n += d2[j] < inside
    if n == 0:
        for j in range(len(d2)):
            index[n], w[n] = j, 1.0
            n += d2[j] <= h2 * (1 + TIE)
        return n
    _gather(d2, index, w, n)
    for j in range(n):
        v = np.sqrt(w[j] / h2)
        w[j] = (1 - (v * v * v if tricube else v)) ** 3
    return n


@kernel
def _invert(a: Floats) -> bool:
    """Overwrite a covariance matrix with its inverse, and say whether it was singular.

    A singular one gets the pseudo-inverse of its correlation matrix, scaled back.
    """
    p = len(a)
    if p == 0:
        return False
    s = np.zeros(p)
    for r in range(p):
        if a[r, r] > CONSTANT:
            s[r] = 1 / np.sqrt(a[r, r])
    for r in range(p):
        for c in range(p):
            a[r, c] *= s[r] * s[c]
    values, vectors = np.linalg.eigh(a)
    for r in range(p):
        for c in range(p):
            total = 0.0
            for e in range(p):
                if values[e] > COLLINEAR:
                    total += vectors[r, e] * vectors[c, e] / values[e]
            a[r, c] = total * s[r] * s[c]
    return values[0] <= COLLINEAR


@kernel
def local_lines(
    d2: Floats, h2: Floats, x: Floats, ratio: Floats, size: Floats, at: Floats, tricube: bool, floor: float
) -> Floats:
    """Regress `ratio` on `x` once for each row of `at`, with weights ``size * K(sqrt(d2 / h2))``.

    Takes ``d2 (m, n)``, ``h2 (m,)``, ``x (p, n)``, ``ratio (n,)``, ``size (n,)`` and ``at (m, p)``.
    Row ``i`` of the ``(m, 4 + p)`` result holds the line's value at ``at[i]``; its variance, if
    ``ratio[j]`` has variance ``max(line at j, floor) / size[j]``; the leverage there of a point of
    unit weight; 1 if the regression was singular; and the slopes.
    """
    p, points = x.shape
    out = np.zeros((len(at), 4 + p))
    index = np.empty(points + 1, np.uint32)
    w, y, e = np.empty(points + 1), np.empty(points), np.empty(points)
    t, line = np.empty(points), np.empty(points)
    z, inverse = np.empty((p, points)), np.empty((p, p))
    offset, score, slope, influence = np.empty(p), np.empty(p), np.empty(p), np.empty(p)
    for i in range(len(at)):
        n = _neighbours(d2[i], h2[i], tricube, index, w)
        _gather(ratio, index, y, n)
        _gather(size, index, e, n)
        total = _dot(w, e, n)
        for j in range(n):
            w[j] *= e[j] / total

        # Centring on the weighted means takes the intercept out of the system, with no cancellation.
        level = _centre(y, w, t, n)
        for a in range(p):
            _gather(x[a], index, z[a], n)
            offset[a] = at[i, a] - _centre(z[a], w, t, n)
            score[a] = _dot(t, y, n)
            for b in range(a + 1):
                inverse[a, b] = inverse[b, a] = _dot(t, z[b], n)
        singular = _invert(inverse)
        for a in range(p):
            slope[a], influence[a] = _dot(inverse[a], score, p), _dot(inverse[a], offset, p)
            out[i, 4 + a] = slope[a]

        # The value is the sum of w * t * ratio over the neighbours, which gives its variance.
        _combine(1.0, influence, z, t, n)
        _combine(level, slope, z, line, n)
        for j in range(n):
            t[j] = (w[j] * t[j]) ** 2 * (line[j] if line[j] > floor else floor) / e[j]
        out[i, 0], out[i, 1] = level + _dot(slope, offset, p), t[:n].sum()
        out[i, 2], out[i, 3] = (1 + _dot(influence, offset, p)) / total, singular
    return out

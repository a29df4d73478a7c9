"""Closure of a life table by Brass's relational model, with its exact gradient.

The logit ``y = log((1 - l) / l) / 2`` of the survivors is regressed on the standard's, ``z``, from a
start age to a join age. The survivors are the mean of observed and fitted at the join, and fitted from
there to an end age, beyond which they have the standard's life expectancy.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from spmort.arrays import Floats
from spmort.demography import chiang, inputs
from spmort.demography.chiang import step
from spmort.errors import DataError
from spmort.jit import kernel

BrassAges = tuple[float, float, float]
START, JOIN, END = 50, 85, 100


class Brass(NamedTuple):
    """A standard life table, prepared for the Brass closure of tables with given age groups.

    Attributes
    ----------
    grid
        The data's ages, together with the standard's from the join to the end.
    n, a
        The width of each interval of the grid, and the years lived in it by those who die in it.
    z
        The logit of the standard's survivors, up to the end. It is zero before `first`.
    first, join, end
        Positions in the grid: where the regression starts, where it stops and the fitted curve takes over, and where
        the fitted curve ends.
    last_expectancy
        The standard's life expectancy at the end.
    """

    grid: Floats
    n: Floats
    a: Floats
    z: Floats
    first: int
    join: int
    end: int
    last_expectancy: float


def prepare(ages: Floats, n: Floats, a: Floats, standard: pd.DataFrame | None, brass_ages: BrassAges | None) -> Brass:
    """Check the standard and the three ages against the data's, and lay them on one grid."""
    known, rates, alive = _standard_columns(standard)
    assert standard is not None
    if brass_ages is None:
        brass_ages = START, ages[ages <= JOIN].max(initial=ages[0]), min(END, known[alive > 0].max(initial=0))
    if np.shape(brass_ages) != (3,):
        raise DataError(f"brass_ages={brass_ages} must be a start, a join and an end, such as (50, 85, 100).")
    start_age, join_age, end_age = inputs.finite(brass_ages, "brass_ages")
    join = inputs.boundary(ages, join_age, "the join in brass_ages")
    first = max(1, int(np.searchsorted(ages, start_age)))
    if first >= join:
        raise DataError(
            f"The Brass closure needs two or more ages from {start_age:g} to {join_age:g}, besides the "
            "table's first. Widen brass_ages, or use closure='chiang'."
        )
    closing = inputs.boundary(known, end_age, "the end in brass_ages")
    if known[0] > ages[0] or end_age <= join_age or alive[closing] == 0:
        raise DataError(
            f"The Brass closure needs a standard with survivors from age {ages[0]:g} to beyond {join_age:g}, "
            f"but this one is used from {known[0]:g} to {end_age:g}. Pass a fuller life table as standard=, "
            "or change brass_ages=(start, join, end)."
        )
    grid = np.union1d(ages, known[(known > join_age) & (known <= end_age)])
    end = int(np.searchsorted(grid, end_age))
    log_alive = PchipInterpolator(known[: closing + 1], np.log(alive[: closing + 1]))(grid[: end + 1])
    hazard = log_alive[0] - log_alive
    if hazard[first] <= 0 or hazard[join] <= hazard[first]:
        raise DataError(
            f"The standard has no deaths before age {grid[first]:g}, or none from there to {join_age:g}. "
            "Pass the life table of a larger population as standard=."
        )
    z = np.zeros(end + 1)
    z[first:] = np.log(np.expm1(hazard[first:])) / 2
    widths = np.diff(grid)
    lived = np.concatenate([a[:join], widths[join:] / 2])
    return Brass(grid, widths, lived, z, first, join, end, _expectancy_at(standard, known, rates, closing))


def _standard_columns(standard: pd.DataFrame | None) -> tuple[Floats, Floats, Floats]:
    """The standard's ages, rates and survivors."""
    if not isinstance(standard, pd.DataFrame) or not {"age", "mx"} <= set(standard.columns):
        raise DataError(
            "The Brass closure needs standard=, a DataFrame with columns age and mx. "
            "Pass a national life table, or make one with spmort.demography.pooled_standard."
        )
    if standard["age"].duplicated().any():
        raise DataError("The standard has several rows for one age. Select one sex and one period from it.")
    ages = inputs.lower_bounds(standard["age"], "The standard's ages")
    rates = inputs.amounts(standard["mx"], "The standard's mx").copy()
    if "lx" not in standard:
        return ages, rates, chiang.columns(rates, *chiang.spans(ages))[2]
    alive = inputs.amounts(standard["lx"], "The standard's lx")
    if (rises := np.flatnonzero(np.diff(alive) > 0)).size:
        raise DataError(f"The standard's lx rises after age {ages[rises[0]]:g}. Correct it, or drop the column.")
    return ages, rates, alive


def _expectancy_at(standard: pd.DataFrame, ages: Floats, rates: Floats, index: int) -> float:
    """The standard's life expectancy at one age: as published, or else from its rates."""
    if "ex" in standard:
        ex = inputs.numbers(standard["ex"], "The standard's ex")
    else:
        ex = chiang.columns(rates, *chiang.spans(ages))[3]
    if not 0 < ex[index] < np.inf:
        raise DataError(
            f"The standard gives no life expectancy at age {ages[index]:g}. "
            "Give it a positive ex there, or no ex column and a positive mx in its last row."
        )
    return float(ex[index])


@kernel
def _regress(alive: Floats, z: Floats, first: int, join: int) -> tuple[float, float, float, float, int]:
    """Least squares where ``0 < l < 1``: alpha, beta, the mean of z, 1 / sum of squares of z, the count.

    Where the survivors give no slope it is 1, and the fourth result is 0. With no point, alpha is 0.
    """
    count, sum_z, sum_y, sum_zz, sum_zy, highest, lowest = 0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0
    for j in range(first, join + 1):
        if 0.0 < alive[j] < 1.0:
            y = 0.5 * np.log((1.0 - alive[j]) / max(alive[j], 1e-300))
            count, sum_z, sum_y = count + 1, sum_z + z[j], sum_y + y
            sum_zz, sum_zy = sum_zz + z[j] ** 2, sum_zy + z[j] * y
            highest, lowest = max(highest, alive[j]), min(lowest, alive[j])
    mean_z, mean_y = sum_z / max(count, 1), sum_y / max(count, 1)
    squares = sum_zz - mean_z * sum_z
    if lowest >= highest or squares < 1e-12:
        return mean_y - mean_z, 1.0, mean_z, 0.0, count
    beta = (sum_zy - mean_z * sum_y) / squares
    return mean_y - beta * mean_z, beta, mean_z, 1.0 / squares, count


@kernel
def _extrapolate(m: Floats, brass: Brass, work: Floats) -> tuple[float, float, float, float, int]:
    """Fill the rows of `work` for one schedule, and return the regression.

    The rows are ``p``, ``k``, ``dp`` and ``dk`` as in `step`, then the observed, fitted and final
    survivors. The final ones are held to a running minimum, since the fitted curve may pass above
    the observed. A cohort that has died out before the join's group leaves nothing to average
    with, and later ages follow the fitted curve alone.
    """
    p, k, dp, dk, alive, fitted, final = work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    n, a, z, join = brass.n, brass.a, brass.z, brass.join
    for j in range(join):
        p[j], k[j], dp[j], dk[j] = step(m[j], n[j], a[j])
    alive[0] = 1.0
    for j in range(join):
        alive[j + 1] = alive[j] * p[j]
    line = _regress(alive, z, brass.first, join)
    for j in range(join, brass.end + 1):
        fitted[j] = 1.0 / (1.0 + np.exp(2.0 * (line[0] + line[1] * z[j])))
    extinct = alive[join - 1] == 0.0
    final[join - 1] = alive[join - 1]
    final[join] = fitted[join] if extinct else min(alive[join - 1], 0.5 * (alive[join] + fitted[join]))
    for j in range(join, brass.end):
        final[j + 1] = min(final[j], fitted[j + 1])
    for j in range(join if extinct else join - 1, brass.end):
        p[j] = final[j + 1] / final[j] if final[j] > 0.0 else 0.0
        k[j] = a[j] + (n[j] - a[j]) * p[j]
    for j in range(brass.end, len(n)):
        p[j], k[j], _, _ = step(1.0 / brass.last_expectancy, n[j], a[j])
    return line


@kernel
def survival(rates: Floats, brass: Brass) -> tuple[Floats, Floats]:
    """The survival probabilities ``p`` between the ages of the grid, and a flag for each row of `rates`.

    The flag is 1 where the regression left out an age, because all or none survive to it, or had no slope.
    """
    work = np.empty((7, len(brass.grid)))
    p, short = np.empty((len(rates), len(brass.n))), np.empty(len(rates))
    for i in range(len(rates)):
        line = _extrapolate(rates[i], brass, work)
        p[i] = work[0, :-1]
        short[i] = line[3] == 0.0 or line[4] <= brass.join - brass.first
    return p, short


@kernel
def expectancy(rates: Floats, brass: Brass, start: int, value: Floats, gradient: Floats) -> None:
    """Life expectancy at ``brass.grid[start]``, with the arguments of `chiang.expectancy`.

    The gradient is by reverse-mode differentiation of `_extrapolate`: ``by_x`` is the derivative of the result with
    respect to ``log x``.
    """
    n, a, z, join, end = brass.n, brass.a, brass.z, brass.join, brass.end
    work = np.empty((10, len(brass.grid)))
    p, k, dp, dk, alive, fitted, final = work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    e, by_final, by_alive = work[7], work[8], work[9]
    for i in range(len(rates)):
        _, _, mean_z, inverse_squares, count = _extrapolate(rates[i], brass, work)
        e[max(start, end)] = brass.last_expectancy
        for j in range(end - 1, start - 1, -1):
            e[j] = k[j] + p[j] * e[j + 1]
        value[i] = e[start]
        if not len(gradient):
            continue

        out, extinct, surviving = gradient[i], alive[join - 1] == 0.0, 1.0
        out[:], by_final[:], by_alive[:] = 0.0, 0.0, 0.0
        for j in range(start, end):
            if j < (join if extinct else join - 1):
                out[j] = surviving * (dk[j] + dp[j] * e[j + 1])
            else:
                by_p = surviving * p[j] * (n[j] - a[j] + e[j + 1])
                by_final[j + 1] += by_p
                by_final[j] -= by_p
            surviving *= p[j]

        by_level, by_slope = 0.0, 0.0
        for j in range(end, join - 1, -1):
            by_fitted = by_final[j]
            if j > join or not extinct:
                if final[j] == final[j - 1] or final[j] == 0.0:
                    by_final[j - 1] += by_final[j]
                    continue
                if j == join:
                    by_fitted *= 0.5 * fitted[j] / final[j]
                    by_alive[j] = by_final[j] - by_fitted
            by_logit = -2.0 * (1.0 - fitted[j]) * by_fitted
            by_level += by_logit
            by_slope += by_logit * (z[j] - mean_z)
        by_alive[join - 1] = by_final[join - 1]

        by_p = 0.0
        for j in range(join, 0, -1):
            if alive[j] > 0.0:
                by_p += by_alive[j]
                if j >= brass.first and alive[j] < 1.0:
                    by_y = by_level / count + by_slope * (z[j] - mean_z) * inverse_squares
                    by_p -= 0.5 * by_y / (1.0 - alive[j])
                out[j - 1] += by_p * dp[j - 1] * (alive[j - 1] / alive[j])

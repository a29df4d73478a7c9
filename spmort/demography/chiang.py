"""Chiang's life table, as compiled kernels that work on many schedules of rates at once.

A closed age group has width ``n`` and death rate ``m``, and those who die in it live ``a`` years of it. As usual ``q``
is the probability of dying in the group, ``p = 1 - q``, ``l`` the survivors to its start, ``L`` the person-years lived
in it and ``e`` life expectancy; ``k`` is ``L / l``.

The kernel of a measure takes ``rates`` of shape ``(rows, ages)`` and writes each row's result to ``value``. Unless
``gradient`` has no rows, it writes there the derivatives with respect to the log rates.
"""

import numpy as np
from numpy.typing import ArrayLike

from spmort.arrays import Floats
from spmort.demography.inputs import numbers
from spmort.errors import DataError
from spmort.jit import kernel


def spans(ages: Floats, ax: ArrayLike | None = None) -> tuple[Floats, Floats]:
    """``n`` and ``a`` of the closed groups. By default ``a`` is ``n / 2``, or 0.1 for age 0 alone."""
    n = np.diff(ages)
    if ax is None:
        return n, np.where((ages[:-1] == 0) & (n == 1), 0.1, n / 2)
    a = numbers(ax, "ax")
    if a.shape not in (n.shape, ages.shape):
        raise DataError(f"ax has shape {a.shape}. Give one value for each of the {len(ages)} age groups.")
    a = a[: len(n)].copy()
    if (bad := np.flatnonzero(~((a >= 0) & (a <= n)))).size:
        j = bad[0]
        raise DataError(
            f"ax is {a[j]:g} at age {ages[j]:g}, in a group {n[j]:g} years wide. "
            "Give the years lived in the group by those who die in it, from 0 to its width."
        )
    return n, a


@kernel
def step(m: float, n: float, a: float) -> tuple[float, float, float, float]:
    """``p = 1 - q`` and ``k = L / l`` of one group, then their derivatives by ``log m``.

    ``q = n m / (1 + (n - a) m)`` reaches 1 at ``m = 1 / a``. Beyond that ``q = 1`` and ``k = 1 / m``,
    which is continuous and keeps ``m = d / L``.
    """
    over = a * m > 1.0
    inverse = 1.0 / (m if over else 1.0 + (n - a) * m)
    p = 0.0 if over else max((1.0 - a * m) * inverse, 0.0)
    k = inverse if over else n * inverse
    dp = 0.0 if over else -k * m * inverse
    dk = -k if over else (n - a) * dp
    return p, k, dp, dk


@kernel
def expectancy(rates: Floats, n: Floats, a: Floats, start: int, value: Floats, gradient: Floats) -> None:
    """Life expectancy by ``e[j] = k[j] + p[j] e[j + 1]``, which needs no survivors to `start`.

    On entry `value` is life expectancy in the open group, and the last column of `gradient`
    receives the derivative by that, not by the log rate.
    """
    n, a = n[start:], a[start:]
    closed = len(n)
    p, k, dp, dk = np.empty(closed), np.empty(closed), np.empty(closed), np.empty(closed)
    for i in range(len(rates)):
        m, e = rates[i, start:], value[i]
        if not len(gradient):
            for j in range(closed):
                p[j], k[j], _, _ = step(m[j], n[j], a[j])
            for j in range(closed - 1, -1, -1):
                e = k[j] + p[j] * e
        else:
            for j in range(closed):
                p[j], k[j], dp[j], dk[j] = step(m[j], n[j], a[j])
            for j in range(closed - 1, -1, -1):
                dk[j] += dp[j] * e
                e = k[j] + p[j] * e
            gradient[i, :start] = 0.0
            out, alive = gradient[i, start:], 1.0
            for j in range(closed):
                out[j] = alive * dk[j]
                alive *= p[j]
            out[closed] = alive
        value[i] = e


@kernel
def dying(rates: Floats, n: Floats, a: Floats, start: int, end: int, value: Floats, gradient: Floats) -> None:
    """The probability of dying in the groups from `start` up to `end`: ``1 - prod(p[start:end])``."""
    for i in range(len(rates)):
        alive = 1.0
        for j in range(start, end):
            alive *= step(rates[i, j], n[j], a[j])[0]
        value[i] = 1.0 - alive
        if len(gradient):
            gradient[i] = 0.0
            if alive > 0.0:
                for j in range(start, end):
                    p, _, dp, _ = step(rates[i, j], n[j], a[j])
                    gradient[i, j] = -alive * dp / p


def open_group(rate: Floats, deaths: Floats | None = None) -> tuple[Floats, Floats]:
    """Life expectancy in the open group, and its derivative by the log rate with `deaths` held.

    Chiang's is ``1 / M``. Given the `deaths`, Silcocks multiplies it by ``1 - (1 - M) / D``;
    taking ``D`` as at least 1 and ``M`` as at most 1 keeps that factor in (0, 1].
    """
    if deaths is None:
        return 1 / rate, -1 / rate
    shrink = np.where(rate < 1, 1 / np.maximum(deaths, 1), 0)
    return (1 - shrink) / rate + shrink, -(1 - shrink) / rate


def columns(rates: Floats, n: Floats, a: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """``p``, ``k``, ``l`` from a radix of 1, and ``e``, in the shape of `rates`. The open group has ``p = 0``."""
    rows = np.ascontiguousarray(rates, dtype=float).reshape(-1, len(n) + 1)
    p, k, alive, e = _columns(rows, n, a).reshape(4, *rates.shape)
    return p, k, alive, e


@kernel
def _columns(rates: Floats, n: Floats, a: Floats) -> Floats:
    """The four arrays of `columns`, stacked on a first axis, for `rates` of shape ``(rows, ages)``."""
    out = np.zeros((4, *rates.shape))
    for i in range(len(rates)):
        p, k, alive, e = out[0, i], out[1, i], out[2, i], out[3, i]
        alive[0], k[-1], e[-1] = 1.0, 1 / rates[i, -1], 1 / rates[i, -1]
        for j in range(len(n)):
            p[j], k[j], _, _ = step(rates[i, j], n[j], a[j])
            alive[j + 1] = alive[j] * p[j]
        for j in range(len(n) - 1, -1, -1):
            e[j] = k[j] + p[j] * e[j + 1]
    return out


@kernel
def disparity(rates: Floats, n: Floats, a: Floats, start: int, value: Floats, gradient: Floats) -> None:
    """E-dagger, by ``h[j] = (1 - p[j]) lost[j] + p[j] h[j + 1]``, with ``h = e = 1 / m`` in the open group.

    A death in group ``j`` loses ``lost[j]``, which is ``e`` interpolated to its age: ``a / n`` of the way to the next.
    """
    last = len(n)
    p, dp, dk, e, h = np.empty(last), np.empty(last), np.empty(last), np.empty(last + 1), np.empty(last + 1)
    for i in range(len(rates)):
        e[last] = h[last] = 1 / rates[i, last]
        for j in range(last - 1, start - 1, -1):
            p[j], k, dp[j], dk[j] = step(rates[i, j], n[j], a[j])
            e[j] = k + p[j] * e[j + 1]
            h[j] = (1 - p[j]) * (e[j] + a[j] / n[j] * (e[j + 1] - e[j])) + p[j] * h[j + 1]
        value[i] = h[start]
        if len(gradient):
            gradient[i, :start] = 0.0
            by_h, by_e = 1.0, 0.0  # The derivatives of the value by h[j] and by e[j].
            for j in range(start, last):
                part = a[j] / n[j]
                by_e += by_h * (1 - p[j]) * (1 - part)
                lost = e[j] + part * (e[j + 1] - e[j])
                gradient[i, j] = by_h * (h[j + 1] - lost) * dp[j] + by_e * (dk[j] + dp[j] * e[j + 1])
                by_h, by_e = by_h * p[j], by_e * p[j] + by_h * (1 - p[j]) * part
            gradient[i, last] = -(by_h + by_e) * e[last]

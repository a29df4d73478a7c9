"""The usual rival of a forecast: a Poisson Lee-Carter model of the whole region, times each area's recent SMR."""

from collections.abc import Sequence

import numpy as np

from spmort import MortalityData
from spmort.arrays import Floats, Ints
from spmort.errors import warn

_RECENT = 5


def fitted(deaths: Floats, exposure: Floats) -> tuple[Floats, Floats, Floats]:
    """``a``, ``b`` and ``k`` of ``log rate[t, x] = a[x] + b[x] k[t]``, by Brouhns, Denuit and Vermunt's iteration."""
    # A twentieth of a death at the age's mean rate keeps an age or a year without deaths finite.
    mean = (deaths.sum(axis=0) + 0.5) / (exposure.sum(axis=0) + 1)
    deaths, exposure = deaths + 0.05 / len(deaths), exposure + 0.05 / len(deaths) / mean
    a, b = np.log(mean), np.full(len(mean), 1 / len(mean))
    k = len(mean) * np.log(deaths.sum(axis=1) / (exposure @ mean))
    for _ in range(5000):
        before = a + np.outer(k, b)
        mu = exposure * np.exp(before)
        k = k + (deaths - mu) @ b / (mu @ b**2)
        mu = exposure * np.exp(a + np.outer(k, b))
        longest = 0.5 / (abs(k).max() + 1e-12)  # No step in b moves a log rate by more than 0.5.
        b = b + np.clip(k @ (deaths - mu) / (k**2 @ mu + 1e-12), -longest, longest)
        a = a + np.log(deaths.sum(axis=0) / (exposure * np.exp(a + np.outer(k, b))).sum(axis=0))
        if abs(a + np.outer(k, b) - before).max() < 1e-7:
            break
    else:
        warn("The Lee-Carter model did not converge, so the comparison with it is rough. Use wider age groups.")
    return a, b, k


def log_rates(data: MortalityData, years: Ints, shocks: Sequence[int]) -> Floats:
    """The forecast for these later `years`, (area, year, age), with ``k`` going on at its mean drift."""
    used = data.exposure.any(axis=(0, 2)) & ~np.isin(data.years, shocks)
    deaths, exposure, past = data.deaths[:, used], data.exposure[:, used], data.years[used]
    a, b, k = fitted(deaths.sum(axis=0), exposure.sum(axis=0))
    expected = (exposure * np.exp(a + np.outer(k, b)))[:, -_RECENT:].sum(axis=(1, 2))
    smr = (deaths[:, -_RECENT:].sum(axis=(1, 2)) + 0.5) / (expected + 0.5)
    ahead = k[-1] + (years - past[-1]) * (k[-1] - k[0]) / (past[-1] - past[0])
    return np.log(smr)[:, None, None] + a + np.outer(ahead, b)

"""Statements about many estimates at once, and about tails: simultaneous intervals, and exceedance probabilities."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from spmort.arrays import Floats
from spmort.demography.estimate import Estimate, tail
from spmort.demography.measures import Measure
from spmort.engine.posterior import Linearised
from spmort.errors import DataError, listing
from spmort.observation.link import rates
from spmort.options import as_list
from spmort.progress import progress_bar
from spmort.results.core import Fitted
from spmort.results.grouping import Grouping, grouping
from spmort.results.quantities import HELD, drawn_values
from spmort.threads import pieces

DRAWS = 2000


def multiplier(
    fit: Fitted, over: Any, se: Floats, level: float, deviations: Callable[[Floats], Floats], axes: tuple[str, ...]
) -> Floats:
    """How many standard errors `se` make intervals that hold together along the axes named in `over`.

    It is the quantile of the largest standardised error among them (Ruppert, Wand and Carroll 2003, section 6.5).
    `deviations` takes moves of the coefficients, as rows, to those of the estimates, which have these `axes`.
    """
    pointwise, names = -ndtri(tail(level)), as_list(over)
    if not names or not all(isinstance(name, str) and name in axes for name in names):
        raise DataError(f"simultaneous={over!r} cannot be used here. Choose from {listing(axes)}, or list several.")
    if (beyond := int(DRAWS * (1 - level))) < 2:
        raise DataError(f"level={level!r} is too near 1 for a simultaneous interval. Give 0.999 or less.")
    along, scale = tuple(1 + axes.index(name) for name in set(names)), np.where(se > 0, se, np.inf)
    largest = np.zeros((0, *se[None].max(axis=along, keepdims=True).shape[1:]), dtype=np.float32)
    for moves in _moves(fit, HELD / se.size):
        worst = (abs(deviations(moves)) / scale).max(axis=along, keepdims=True)
        largest = np.concatenate([largest, worst], dtype=np.float32)
        if len(largest) > 3 * beyond:
            largest = np.partition(largest, -beyond, axis=0)[-beyond:]
    count = np.prod([se.shape[axis - 1] for axis in along])
    # Chance can put the quantile outside what is certain: between one interval's and Bonferroni's.
    return np.clip(np.sort(largest, axis=0)[-beyond].astype(float), pointwise, -ndtri(tail(level) / count))


def _moves(fit: Fitted, most: float) -> Iterator[Floats]:
    with progress_bar("Drawing", total=DRAWS, unit="draw") as bar:
        for batch in fit.posterior.draws(DRAWS, fit.seed(None), about_mean=False):
            for some in pieces(len(batch), most):
                yield batch[some] - fit.coef
                bar.update(some.stop - some.start)


def jointly(
    fit: Fitted,
    estimate: Estimate,
    over: Any,
    level: float,
    parts: Iterable[tuple[float, Linearised]],
    axes: tuple[str, ...] = ("area", "year"),
    *,
    positive: bool = False,
) -> Estimate:
    """The `estimate`, with intervals that hold together `over` some of its `axes`, unless that is None.

    It is a sum of multiples of some quantities, its `parts`. A `positive` one has intervals on the log scale.
    """
    if over is None:
        return estimate
    terms = [(weight, fit.posterior.deviations(quantity)) for weight, quantity in parts]
    times = multiplier(fit, over, estimate.se, level, lambda moves: sum(w * each(moves) for w, each in terms), axes)  # type: ignore[arg-type, return-value]
    value, half = estimate.value, times * estimate.se
    if not positive:
        return estimate._replace(lower=value - half, upper=value + half)
    factor = rates(half / np.where(value > 0, value, 1))
    return estimate._replace(lower=value / factor, upper=value * factor)


def exceedance(
    fit: Fitted, measure: Measure, rows: Grouping, threshold: float, relative: bool, draws: int, seed: int
) -> pd.DataFrame:
    """See `Fit.exceedance`."""
    if not isinstance(threshold, int | float | np.number) or not np.isfinite(threshold):
        raise DataError(f"threshold={threshold!r} cannot be used. Give a finite number.")
    base, times = np.zeros((1, rows.shape[1], 1)), np.empty(rows.shape)
    if relative:
        whole = grouping(fit.data, np.zeros(fit.data.shape[0]))
        whole = Grouping(fit.data, whole.groups, whole.codes, rows.periods, rows.years, rows.period_of)
        base = np.hstack([values for _, values in drawn_values(fit, measure, whole, draws, seed, about_mean=True)])
    for block, values in drawn_values(fit, measure, rows, draws, seed, about_mean=True):
        times[:, block] = (values - base[:, block] > threshold).sum(axis=2)
    chance = times / draws
    return rows.frame(probability=chance, se=np.sqrt(chance * (1 - chance) / draws))

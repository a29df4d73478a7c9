"""Life tables and life expectancy from raw counts, with their sampling error."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spmort.arrays import Floats, Ints
from spmort.demography import brass, inputs, measures
from spmort.demography.estimate import Estimate, normal_interval
from spmort.demography.merging import merge_empty
from spmort.demography.tables import cautions, silcocks_rates, table_frame
from spmort.errors import DataError
from spmort.jit import kernel
from spmort.threads import pieces, spread

# Cells for one thread at a time: few enough to stay in cache from one start age to the next.
_PIECE = 100_000


def life_table(
    deaths: ArrayLike,
    exposure: ArrayLike,
    ages: ArrayLike,
    ax: ArrayLike | None = None,
    closure: str = "chiang",
    *,
    standard: pd.DataFrame | None = None,
    brass_ages: brass.BrassAges | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """A complete or abridged period life table, with an interval for life expectancy at every age.

    A group without exposure shares the rate of the next older one. An open group without deaths
    reaches down until it has some, unless the closure is Brass's. A population without deaths or
    without exposure gives NaN. Each of these comes with a warning.

    Parameters
    ----------
    deaths, exposure
        Deaths and person-years, of shape ``(age,)`` for one population or ``(..., age)`` for many.
    ages
        Lower bounds of the age groups. The first may be any age, and the last group is open.
    ax
        Years lived in each group by those who die in it. By default half its width, or 0.1 for age 0 alone.
    closure
        ``"chiang"``, ``"silcocks"`` or ``"brass"``.
    standard
        For Brass: a life table with columns age and mx and, optionally, lx and ex. It is taken as known.
        By default the populations pooled, if there are several and their open age is above the join.
    brass_ages
        For Brass: where the regression starts, where the fitted curve joins the observed, and where it
        ends. By default (50, 85, 100), the last two lowered to what the data and the standard reach.
    level
        Coverage of the intervals.

    Returns
    -------
    DataFrame
        Columns age, mx, qx, lx (from 100,000), Lx and ex, then se, lower and upper of ex. A closure
        leaves mx as observed. With many populations the index is the position on the leading axes, so
        ``table.loc[3]`` or ``table.loc[(3, 0)]`` is one table.

    References
    ----------
    Chiang (1984). *The Life Table and Its Applications*. Krieger.

    Examples
    --------
    >>> life_table([200, 300], [10_000, 3_000], [60, 80])[["age", "ex", "se"]].round(2)
       age     ex    se
    0   60  23.33  0.54
    1   80  10.00  0.58
    """
    raw = _RawTable(deaths, exposure, ages, ax, closure, standard, brass_ages)
    value, se, lower, upper = raw.expectancy(range(len(raw.layout.ages)), level)
    observed = np.where(raw.merged.exposure > 0, raw.merged.rates, np.nan)
    return table_frame(raw.layout, observed, raw.closed, value, se=se, lower=lower, upper=upper)


def direct_life_expectancy(
    deaths: ArrayLike,
    exposure: ArrayLike,
    ages: ArrayLike,
    *,
    age: float | None = None,
    ax: ArrayLike | None = None,
    closure: str = "chiang",
    standard: pd.DataFrame | None = None,
    brass_ages: brass.BrassAges | None = None,
    level: float = 0.95,
) -> Estimate:
    """One row of every population's `life_table`: life expectancy at `age`, by default the first.

    The counts have shape ``(..., age)``, and the results its leading shape.

    Parameters
    ----------
    deaths, exposure
        Deaths and person-years, of shape ``(age,)`` for one population or ``(..., age)`` for many.
    ages
        Lower bounds of the age groups. The last group is open.
    age
        The exact age to start from, which is one of `ages`. By default the first.
    ax
        Years lived in each group by those who die in it. By default half its width, or 0.1 for age 0 alone.
    closure
        How the table ends. ``"chiang"`` gives the open group a life expectancy of one over its rate, ``"silcocks"``
        corrects that for a small number of deaths, and ``"brass"`` extrapolates the survivors by Brass's relational
        model.
    standard
        For Brass: a life table with columns age and mx and, optionally, lx and ex. By default the populations pooled.
    brass_ages
        For Brass: the ages where the regression starts, where the fitted curve joins the observed, and where it ends.
        By default (50, 85, 100), the last two lowered to what the data and the standard reach.
    level
        Coverage of the interval.

    Returns
    -------
    Estimate
        The value, its standard error and its limits, each in the leading shape of the counts.

    References
    ----------
    Chiang (1984). *The Life Table and Its Applications*. Krieger.

    Examples
    --------
    >>> found = direct_life_expectancy([200, 300], [10_000, 3_000], [60, 80])
    >>> [round(float(x), 1) for x in (found.value, found.lower, found.upper)]
    [23.3, 22.3, 24.4]
    """
    start = 0 if age is None else inputs.boundary(inputs.lower_bounds(ages), age, "age")
    raw = _RawTable(deaths, exposure, ages, ax, closure, standard, brass_ages)
    return Estimate(*(part[..., 0][()] for part in raw.expectancy([start], level)))


def life_disparity(
    deaths: ArrayLike,
    exposure: ArrayLike,
    ages: ArrayLike,
    *,
    age: float | None = None,
    ax: ArrayLike | None = None,
    level: float = 0.95,
) -> Estimate:
    """Life disparity, or e-dagger, from raw counts: the mean remaining life expectancy at the age of death.

    Parameters
    ----------
    deaths, exposure
        Deaths and person-years, of shape ``(age,)`` for one population or ``(..., age)`` for many.
    ages
        Lower bounds of the age groups. The last group is open.
    age
        The exact age to start from, which is one of `ages`. By default the first.
    ax
        Years lived in each group by those who die in it. By default half its width, or 0.1 for age 0 alone.
    level
        Coverage of the interval.

    Returns
    -------
    Estimate
        The value, its standard error and its limits, each in the leading shape of the counts.

    References
    ----------
    Vaupel and Canudas-Romo (2003). Decomposing change in life expectancy. *Demography* 40, 201-216.

    Examples
    --------
    >>> float(life_disparity([200, 300], [10_000, 3_000], [60, 80]).value.round(1))
    12.2
    """
    raw = _RawTable(deaths, exposure, ages, ax, "chiang", None, None)
    measure = measures.life_disparity(ages, age=raw.layout.ages[0] if age is None else age, ax=ax)
    return Estimate(*(part[..., 0][()] for part in raw.estimate([measure], level)))


def pooled_standard(
    deaths: ArrayLike, exposure: ArrayLike, ages: ArrayLike, *, ax: ArrayLike | None = None
) -> pd.DataFrame:
    """The life table of all the populations together, as a standard for Brass's closure.

    Parameters
    ----------
    deaths, exposure
        Deaths and person-years, of shape ``(age,)`` for one population or ``(..., age)`` for many.
    ages
        Lower bounds of the age groups. The last group is open.
    ax
        Years lived in each group by those who die in it. By default half its width, or 0.1 for age 0 alone.

    Returns
    -------
    DataFrame
        A row for each age group, with columns age, mx, lx and ex.

    Examples
    --------
    >>> pooled_standard([[5, 20], [15, 10]], [[500, 100], [500, 200]], [60, 80]).round(2)
       age    mx         lx     ex
    0   60  0.02  100000.00  23.33
    1   80  0.10   66666.67  10.00
    """
    died, lived, bounds = inputs.counts_by_age(deaths, exposure, ages)
    leading = tuple(range(died.ndim - 1))
    if not (died.any() and lived.any()):
        raise DataError("There are no deaths, or no exposure, to pool. Pass a life table as standard=.")
    return life_table(died.sum(axis=leading), lived.sum(axis=leading), bounds, ax)[["age", "mx", "lx", "ex"]]


class _RawTable:
    """Raw counts, checked and made ready for a life table. Any repair that they need is warned of.

    Attributes
    ----------
    layout, merged
        The table's options, and the counts once age groups that give no rate have been merged.
    empty
        The populations that have no deaths or no exposure, whose results are NaN.
    rates, closed
        The death rates, and the rates that the table is built on. They differ only under Silcocks's closure.
    """

    def __init__(
        self,
        deaths: ArrayLike,
        exposure: ArrayLike,
        ages: ArrayLike,
        ax: ArrayLike | None,
        closure: str,
        standard: pd.DataFrame | None,
        brass_ages: brass.BrassAges | None,
    ) -> None:
        died, lived, bounds = inputs.counts_by_age(deaths, exposure, ages)
        if closure == "brass" and standard is None:
            if died.size <= len(bounds):
                raise DataError(
                    "The Brass closure needs a standard, and one population cannot be pooled into one. "
                    "Pass a larger population's life table as standard=."
                )
            standard = pooled_standard(died, lived, bounds, ax=ax)
        self.layout = layout = measures.Layout(bounds, ax, closure, standard, brass_ages)
        self.merged = merged = merge_empty(died, lived, open_needs_deaths=closure != "brass")
        self.rates = self.closed = merged.rates
        self.empty = empty = ~self.rates[..., layout.used].any(axis=-1)
        # Any positive rate will do for the populations whose results become NaN.
        self.rates[empty] = 1.0
        if closure == "silcocks":
            open_deaths = measures.silcocks_deaths(np.where(empty, 1, merged.deaths[..., -1]))
            self.closed = silcocks_rates(self.rates, open_deaths, merged.last == len(bounds) - 1)

        joined = (merged.last != np.arange(len(bounds)))[..., layout.used].any(axis=-1)
        cases = [
            (joined, "Age groups without exposure, or an open group without deaths, are merged with others{}."),
            *cautions(layout, self.closed),
        ]
        inputs.explain(
            [
                (empty, "There are no deaths or no exposure to go on{}, so life expectancy is NaN."),
                *((where & ~empty, text) for where, text in cases),
            ],
            "Wider age groups, a lower open age or pooled years avoid this.",
        )

    def expectancy(self, starts: Sequence[int], level: float) -> Estimate:
        """Life expectancy at each of `starts`, on a new last axis."""
        return self.estimate([self.layout.expectancy(start) for start in starts], level)

    def estimate(self, wanted: Sequence[measures.Measure], level: float) -> Estimate:
        """Each measure, on a new last axis.

        Silcocks's closure keeps Chiang's standard error. Its at_rates derivative vanishes at one death,
        which would make the interval narrowest where least is known.
        """
        layout = self.layout
        rates, closed, deaths = (
            np.ascontiguousarray(array).reshape(-1, len(layout.ages))
            for array in (self.rates, self.closed, self.merged.deaths)
        )
        last = self.merged.last.reshape(rates.shape)
        value, variance = np.empty((2, len(rates), len(wanted)))

        def run(part: slice) -> None:
            log_rate_variance = _log_rate_variance(rates[part], deaths[part], last[part], layout.n, layout.a)
            for column, measure in enumerate(wanted):
                at_rates, gradient = measure.gradient(rates[part])
                value[part, column] = at_rates if self.closed is self.rates else measure.value(closed[part])
                variance[part, column] = _delta_variance(gradient, log_rate_variance, last[part])

        spread(run, pieces(len(rates), _PIECE / len(layout.ages)))
        value[self.empty.ravel()] = variance[self.empty.ravel()] = np.nan
        shape = (*self.empty.shape, len(wanted))
        estimate = normal_interval(value.reshape(shape), np.sqrt(variance).reshape(shape), level)
        return estimate._replace(lower=np.maximum(estimate.lower, 0))


def _log_rate_variance(rates: Floats, deaths: Floats, last: Ints, n: Floats, a: Floats) -> Floats:
    """The sampling variance of each log rate. A block of merged groups has one rate, whose variance is at `last`.

    Chiang's binomial variance of ``q``, ``q**2 (1 - q) / D``, is ``(1 - a m) (1 + (n - a) m) / D`` for ``log m``. The
    open group, a merged block and a group whose q is capped at 1 take the Poisson ``1 / D``.
    """
    variance = np.divide(1, deaths, out=np.zeros(deaths.shape), where=deaths > 0)
    m = rates[:, :-1]
    alone = np.diff(last, axis=1, prepend=-1)[:, :-1] > 0
    variance[:, :-1] *= np.where(alone & (a * m < 1), (1 - a * m) * (1 + (n - a) * m), 1)
    return variance


@kernel
def _delta_variance(gradient: Floats, variance: Floats, last: Ints) -> Floats:
    """The variance of a measure in each row, by the delta method. Merged groups share a rate, so derivatives add."""
    out = np.empty(len(gradient))
    for i in range(len(gradient)):
        total, block = 0.0, 0.0
        for j in range(gradient.shape[1]):
            block += gradient[i, j]
            if last[i, j] == j:
                total, block = total + block * block * variance[i, j], 0.0
        out[i] = total
    return out

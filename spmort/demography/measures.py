"""Summaries of a schedule of rates, each with its exact gradient by the log rates."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spmort.arrays import Floats
from spmort.demography import brass, chiang, inputs
from spmort.demography.standardised import PER, standard_weights
from spmort.errors import DataError, listing, warn
from spmort.jit import kernel
from spmort.threads import pieces, spread

__all__ = ["Measure", "death_probability", "life_disparity", "life_expectancy", "standardised_rate"]

CLOSURES = ("chiang", "silcocks", "brass")

# Cells for one thread at a time: a few milliseconds of work, so that one draw starts no threads.
_PIECE = 1_000_000


@dataclass(frozen=True, eq=False)
class Measure:
    """A function of the rates at all ages. Rates have any leading shape, with age last.

    `life_expectancy` and the other functions of this module make one, and a fit's tables take it as ``measure=``.

    Attributes
    ----------
    ages
        The lower bounds of the age groups.
    fill
        ``fill(rates, open_deaths, value, gradient)`` writes the results for ``(rows, ages)`` rates.
        `gradient` has no rows when only the value is wanted.
    open_deaths
        Deaths in the open group, which broadcast to the leading shape, if the measure needs them.
    needs_open_rate
        Whether the measure divides by the open group's rate.
    worse
        Which values mean more death, "higher" or "lower": for ranks, and for the colours of maps.

    Examples
    --------
    >>> measure = life_expectancy([60, 80], age=60)
    >>> measure.value([[0.02, 0.1], [0.01, 0.05]]).round(1).tolist(), measure.worse
    ([23.3, 34.5], 'lower')
    """

    ages: Floats
    fill: Callable[[Floats, Floats | None, Floats, Floats], None]
    open_deaths: Floats | None = None
    needs_open_rate: bool = False
    worse: str = "higher"

    def value(self, rates: ArrayLike) -> Floats:
        """Evaluate the measure.

        Parameters
        ----------
        rates
            Deaths per person-year, of shape ``(..., age)``.

        Returns
        -------
        ndarray
            The measure, in the leading shape of `rates`.

        Examples
        --------
        >>> float(life_expectancy([60, 80], age=60).value([0.02, 0.1]).round(2))
        23.33
        """
        return self._evaluate(rates, with_gradient=False)[0]

    def gradient(self, rates: ArrayLike) -> tuple[Floats, Floats]:
        """Evaluate the measure and its gradient with respect to the log rates, as the delta method needs.

        Parameters
        ----------
        rates
            Deaths per person-year, of shape ``(..., age)``.

        Returns
        -------
        value : ndarray
            The measure, in the leading shape of `rates`.
        gradient : ndarray
            Its derivatives with respect to the log rates, in the shape of `rates`.

        Examples
        --------
        A rise of 1% in the first rate costs about 0.056 years.

        >>> value, gradient = life_expectancy([60, 80], age=60).gradient([0.02, 0.1])
        >>> gradient.round(2).tolist()
        [-5.56, -6.67]
        """
        return self._evaluate(rates, with_gradient=True)

    def _identity(self) -> bytes:
        return pickle.dumps(self)

    def _evaluate(self, rates: ArrayLike, *, with_gradient: bool) -> tuple[Floats, Floats]:
        array = inputs.by_age(inputs.numbers(rates, "rates"), self.ages, "rates")
        rows = np.ascontiguousarray(array).reshape(-1, len(self.ages))
        deaths = None if self.open_deaths is None else one_each(self.open_deaths, array.shape[:-1]).ravel()
        value, gradient = np.empty(len(rows)), np.empty(rows.shape if with_gradient else (0, 0))

        def run(part: slice) -> None:
            if _count_invalid(rows[part].ravel()):
                inputs.amounts(array, "rates")
            if self.needs_open_rate and not rows[part, -1].all():
                check_open_rate(array)
            self.fill(rows[part], None if deaths is None else deaths[part], value[part], gradient[part])

        spread(run, pieces(len(rows), _PIECE / len(self.ages)))
        return value.reshape(array.shape[:-1])[()], gradient.reshape(array.shape if with_gradient else 0)


def life_expectancy(
    ages: ArrayLike,
    *,
    age: float = 0,
    ax: ArrayLike | None = None,
    closure: str = "chiang",
    open_deaths: ArrayLike | None = None,
    standard: pd.DataFrame | None = None,
    brass_ages: brass.BrassAges | None = None,
) -> Measure:
    """Life expectancy at `age`.

    Parameters
    ----------
    ages
        Lower bounds of the age groups; the last is open.
    age
        One of `ages`.
    ax
        Years lived in each group by those who die in it. By default half its width, or 0.1 for age 0 alone.
    closure
        ``"chiang"``, ``"silcocks"`` or ``"brass"``.
    open_deaths
        For Silcocks: deaths in the open group. The gradient holds them fixed.
    standard
        For Brass: a life table with columns age and mx and, optionally, lx and ex.
    brass_ages
        For Brass: where the regression starts, where the fitted curve takes over, and where it ends.
        By default (50, 85, 100), the last two lowered to what the data and the standard reach.

    Returns
    -------
    Measure
        Its ``value`` and ``gradient`` take death rates of shape ``(..., age)``.

    References
    ----------
    Chiang (1984). *The Life Table and Its Applications*. Krieger.

    Examples
    --------
    >>> float(life_expectancy([0, 1, 50]).value([0.02, 0.02, 0.02]).round(9))
    50.0
    """
    bounds = inputs.lower_bounds(ages)
    start = inputs.boundary(bounds, age, "age")
    layout = Layout(bounds, ax, closure, standard, brass_ages)
    return layout.expectancy(start, silcocks_deaths(open_deaths) if closure == "silcocks" else None)


def life_disparity(ages: ArrayLike, *, age: float = 0, ax: ArrayLike | None = None) -> Measure:
    """Life disparity, or e-dagger: the mean remaining life expectancy at the age of death.

    Parameters
    ----------
    ages
        Lower bounds of the age groups. The last group is open.
    age
        Count the deaths from this exact age on, which is one of `ages`.
    ax
        Years lived in each group by those who die in it. By default half its width, or 0.1 for age 0 alone.

    Returns
    -------
    Measure
        Its ``value`` and ``gradient`` take death rates of shape ``(..., age)``.

    References
    ----------
    Vaupel and Canudas-Romo (2003). Decomposing change in life expectancy. *Demography* 40, 201-216.

    Examples
    --------
    Under a constant rate it equals life expectancy.

    >>> float(life_disparity([0, 1, 50]).value([0.02, 0.02, 0.02]).round(9))
    50.0
    """
    bounds = inputs.lower_bounds(ages)
    fill = partial(_fill_disparity, *chiang.spans(bounds, ax), inputs.boundary(bounds, age, "age"))
    return Measure(bounds, fill, needs_open_rate=True)


def death_probability(ages: ArrayLike, start: float, end: float, *, ax: ArrayLike | None = None) -> Measure:
    """The probability that someone of exact age `start` dies before exact age `end`.

    Parameters
    ----------
    ages
        Lower bounds of the age groups. The last group is open.
    start, end
        Two of `ages`.
    ax
        Years lived in each group by those who die in it. By default half its width, or 0.1 for age 0 alone.

    Returns
    -------
    Measure
        Its ``value`` and ``gradient`` take death rates of shape ``(..., age)``.

    Examples
    --------
    >>> float(death_probability([0, 30, 70], 30, 70).value([0.001, 0.005, 0.08]).round(3))
    0.182
    """
    bounds = inputs.lower_bounds(ages)
    groups = inputs.age_range(bounds, start, end)
    if groups.stop == len(bounds):
        raise DataError("end is missing. Give the age before which the deaths fall, such as end=70.")
    return Measure(bounds, partial(_fill_dying, *chiang.spans(bounds, ax), groups))


def standardised_rate(
    ages: ArrayLike, *, standard: ArrayLike | None = None, start: float | None = None, end: float | None = None
) -> Measure:
    """The directly age-standardised death rate per 100,000.

    Parameters
    ----------
    ages
        Lower bounds of the age groups. The last group is open.
    standard
        The people of each age group, or a name for `standard_population`: "esp2013", the default, "who" or "us2000".
    start, end
        Use the groups from age `start` up to, and not including, age `end`. By default all.

    Returns
    -------
    Measure
        Its ``value`` and ``gradient`` take death rates of shape ``(..., age)``.

    Examples
    --------
    >>> float(standardised_rate([0, 65], standard=[80, 20]).value([0.002, 0.05]).round())
    1160.0
    """
    bounds = inputs.lower_bounds(ages)
    weights = PER * standard_weights(bounds, standard=standard, start=start, end=end)
    return Measure(bounds, partial(_fill_weighted, weights))


class Layout:
    """The checked options of a life table, which all its populations share.

    Attributes
    ----------
    ages, n, a
        The lower bounds of the age groups; and the closed groups' widths and years lived by those who die in them.
    model
        The standard of Brass's closure, or None under another closure.
    used
        The age groups whose rates enter the table. Brass's closure ignores those from its join on.
    """

    def __init__(
        self,
        ages: Floats,
        ax: ArrayLike | None,
        closure: str,
        standard: pd.DataFrame | None,
        brass_ages: brass.BrassAges | None,
    ) -> None:
        if closure not in CLOSURES:
            raise DataError(f"closure={closure!r} is not known. Choose from {listing(CLOSURES)}.")
        if closure != "brass" and (standard is not None or brass_ages is not None):
            raise DataError(
                f"closure={closure!r} does not use standard or brass_ages. Drop them, or use closure='brass'."
            )
        self.ages = ages
        self.n, self.a = chiang.spans(ages, ax)
        self.model = brass.prepare(ages, self.n, self.a, standard, brass_ages) if closure == "brass" else None
        self.used = slice(None if self.model is None else self.model.join)

    def expectancy(self, start: int, open_deaths: Floats | None = None) -> Measure:
        """Life expectancy at ``ages[start]``. Given the `open_deaths`, Chiang's closure becomes Silcocks's."""
        if self.model is None:
            fill = partial(_fill_closed, self.n, self.a, start)
            return Measure(self.ages, fill, open_deaths, needs_open_rate=True, worse="lower")
        fill = partial(_fill_brass, self.model, int(np.searchsorted(self.model.grid, self.ages[start])))
        return Measure(self.ages, fill, worse="lower")


def check_open_rate(rates: Floats) -> None:
    """Refuse an open group in which nobody would ever die."""
    if (zero := rates[..., -1] == 0).any():
        raise DataError(
            f"The rate of the open age group is zero{inputs.places(zero)}, so life expectancy is "
            "infinite. Lower the open age, or use closure='brass'."
        )


def one_each(open_deaths: Floats, shape: tuple[int, ...]) -> Floats:
    """The open group's deaths for every schedule of this leading shape."""
    try:
        return np.broadcast_to(open_deaths, shape)
    except ValueError:
        raise DataError(
            f"open_deaths has shape {open_deaths.shape}, but the schedules have shape {shape}. "
            "Give one count for each schedule."
        ) from None


def silcocks_deaths(open_deaths: ArrayLike | None) -> Floats:
    """Check the deaths that the Silcocks closure needs, and say where they are too few for it."""
    if open_deaths is None:
        raise DataError("closure='silcocks' needs the deaths in the open age group. Pass open_deaths=.")
    deaths = inputs.amounts(open_deaths, "open_deaths")
    if (few := deaths < 1).any():
        warn(
            f"The open age group has less than one death{inputs.places(few)}. The Silcocks closure takes "
            "it as one, which leaves at most a year of life in that group. Prefer another closure."
        )
    return deaths


def _fill_closed(
    n: Floats, a: Floats, start: int, rates: Floats, deaths: Floats | None, value: Floats, gradient: Floats
) -> None:
    """`Measure.fill` for life expectancy under Chiang's closure or, given the open group's `deaths`, Silcocks's."""
    value[:], slope = chiang.open_group(rates[:, -1], deaths)
    chiang.expectancy(rates, n, a, start, value, gradient)
    if len(gradient):
        gradient[:, -1] *= slope


# Plain functions around the kernels: a pickled kernel would be compiled anew, without the cache, where it is loaded.
def _fill_brass(
    model: brass.Brass, start: int, rates: Floats, _: Floats | None, value: Floats, gradient: Floats
) -> None:
    brass.expectancy(rates, model, start, value, gradient)


def _fill_dying(
    n: Floats, a: Floats, groups: slice, rates: Floats, _: Floats | None, value: Floats, gradient: Floats
) -> None:
    chiang.dying(rates, n, a, groups.start, groups.stop, value, gradient)


def _fill_disparity(
    n: Floats, a: Floats, start: int, rates: Floats, _: Floats | None, value: Floats, gradient: Floats
) -> None:
    chiang.disparity(rates, n, a, start, value, gradient)


def single_rate(ages: Floats) -> Measure:
    """The rate of the one age group: for observed and expected counts, the relative risk."""
    return Measure(ages, partial(_fill_weighted, np.ones(1)))


def _fill_weighted(weights: Floats, rates: Floats, _: Floats | None, value: Floats, gradient: Floats) -> None:
    """`Measure.fill` for a weighted sum of the rates."""
    np.einsum("ij,j->i", rates, weights, out=value)
    if len(gradient):
        np.multiply(rates, weights, out=gradient)


@kernel
def _count_invalid(rates: Floats) -> int:
    """How many rates are negative, infinite or missing, in one pass with no temporaries."""
    count = 0
    for i in range(len(rates)):
        count += not ((rates[i] >= 0.0) & (rates[i] < np.inf))
    return count

"""A simulated city whose true death rates are known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.special import expit

from spmort.arrays import Floats, Ints
from spmort.data import axes, limits
from spmort.data.container import MortalityData
from spmort.demography import measures
from spmort.errors import SIMULATED, DataError, Note, listing
from spmort.observation.negative_binomial import NegativeBinomial
from spmort.observation.poisson import Poisson
from spmort.terms import midpoints
from spmort.threads import pieces

_RADIUS = 25_000  # Metres from the centre to the eastern edge.


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Simulated deaths, and the true rates from which they were drawn.

    Attributes
    ----------
    data
        The simulated deaths and exposures, with a table of the areas.
    log_rate
        The true log death rates, of shape (area, year, age).
    """

    data: MortalityData
    log_rate: Floats

    def life_expectancy(self, age: float = 0) -> Floats:
        """The true life expectancy.

        Parameters
        ----------
        age
            The lower bound of one of the age groups.

        Returns
        -------
        ndarray
            Of shape (area, year).

        Examples
        --------
        >>> simulate(2, [2020]).life_expectancy(65).round(1).tolist()
        [[16.1], [17.4]]
        """
        return measures.life_expectancy(self.data.ages, age=age).value(np.exp(self.log_rate))

    def __repr__(self) -> str:
        return f"<Simulation of {self.data!r}>"


def simulate(
    areas: int = 300,
    years: ArrayLike = range(2010, 2025),
    ages: ArrayLike = range(91),
    *,
    people: float = 900,
    shocks: Sequence[int] = (),
    area_sd: float = 0.12,
    breaks: bool = False,
    local: bool = False,
    size: float | None = None,
    seed: int = 0,
) -> Simulation:
    """Simulate deaths of one sex in a city.

    Mortality falls over the years. It varies smoothly over space, most in middle age, and each area has a level
    of its own. Rates are those at the groups' midpoints. The areas have columns ``x``, ``y``, ``region``,
    ``borough`` and a ``deprivation`` score that explains part of their mortality. London's size is
    ``simulate(4813, range(2002, 2025), shocks=[2020, 2021])``.

    Parameters
    ----------
    areas, years, ages
        The number of areas, the calendar years, and the lower bounds of the age groups.
    people
        The mean population of an area.
    shocks
        Years of a pandemic that strikes the old, and some places more than others.
    area_sd
        The standard deviation of the areas' own levels, on the log scale.
    breaks
        Add what no smooth model holds: steps at borough borders, and pockets of high mortality in young adults.
    local
        Give each area a trend of its own, from which it wanders, and its own mortality in young adults.
    size
        Draw negative binomial deaths of this size, in place of Poisson ones.
    seed
        The same seed gives the same city and the same deaths.

    Returns
    -------
    Simulation
        Its ``data`` can be fitted. Its ``log_rate`` and ``life_expectancy()`` are the truth to compare a fit with.

    Examples
    --------
    >>> city = simulate(12, range(2018, 2022))
    >>> city.data.shape, float(city.life_expectancy().mean().round())
    ((12, 4, 91), 77.0)
    """
    calendar, bounds = axes.checked_years(years), axes.checked_ages(ages)
    if areas < 1 or people <= 0 or area_sd < 0 or (size is not None and size <= 0):
        raise DataError("simulate: areas, people and size must be positive, and area_sd zero or more.")
    if outside := [year for year in shocks if year not in calendar]:
        raise DataError(f"simulate: shock year {listing(outside)} is not among the years. Leave it out.")
    limits.check_cells(areas, len(calendar), len(bounds))
    rng = np.random.default_rng(seed)
    table = _city(areas, rng)
    points, borough = table[["x", "y"]].to_numpy() / _RADIUS, pd.factorize(table["borough"])[0]
    wealth, drift, severity = (_field(points, rng) for _ in range(3))
    unstructured = rng.standard_normal(areas)
    table["deprivation"] = (0.7 * wealth + 0.5 * unstructured + 0.5 * rng.standard_normal(areas)).round(3)

    a, t = midpoints(bounds), (calendar - calendar.mean())[:, None]
    older = np.exp(-10.2 + 0.094 * a)
    schedule = 1e-4 + 3e-4 * np.exp(-a / 3) + 2.5e-4 * np.exp(-(np.log((a + 1) / 25) ** 2) / 0.2) + older / (1 + older)
    schedule[0] += 3.5e-3 / (2 * a[0]) if bounds[0] == 0 and len(a) > 1 else 0
    waves = np.zeros_like(t)
    for order, year in enumerate(sorted(shocks)):
        waves[calendar == year] = 0.22 * 0.6**order
    pandemic = waves * expit((a - 40) / 10)
    common = np.log(schedule) - t * (0.028 - 0.00016 * a) + 0.0006 * t**2 + pandemic
    # Each effect is a value for each area times a surface over (year, age).
    effects = [
        (wealth, 0.05 + 0.15 * np.exp(-(((a - 50) / 30) ** 2)) + 0 * t),
        (drift, 0.004 * t + 0 * a),
        (severity, 0.3 * pandemic),
        (area_sd * unstructured, np.ones_like(common)),
    ]
    if breaks:
        pockets = KDTree(points[rng.choice(areas, max(1, areas // 80))]).query(points)[0] < 2 / areas**0.5
        effects.append((0.1 * rng.standard_normal(areas)[borough], np.ones_like(common)))
        effects.append((pockets, 0.8 * np.exp(-(((a - 35) / 15) ** 2)) + 0 * t))
    log_rate = np.tensordot(np.transpose([e[0] for e in effects]), np.array([e[1] for e in effects]), 1)
    log_rate += common
    if local:
        # A stream of its own, so that the city is otherwise the same one.
        log_rate += _local(areas, calendar, a, np.random.default_rng([seed, *b"local"]))

    width = np.append(np.diff(bounds), max(3, 0.5 * (98 - bounds[-1])))
    pyramid = width * (1 + 0.6 * np.exp(-(((a - 32) / 12) ** 2))) * np.exp(-((a / 72) ** 3.6))
    pyramid = pyramid * np.exp(np.outer(0.25 * _field(points, rng), (a - 40) / 40))
    pyramid *= people * rng.lognormal(-0.02, 0.2, (areas, 1)) / pyramid.sum(axis=1, keepdims=True)
    deaths, exposure = np.empty_like(log_rate), np.empty_like(log_rate)
    for rows in pieces(areas, 1e6 / common.size):
        exposure[rows] = rng.poisson(pyramid[rows, None] * np.exp(0.007 * t))
        mean = exposure[rows] * np.exp(log_rate[rows])
        deaths[rows] = (Poisson() if size is None else NegativeBinomial(size)).simulate(mean, exposure[rows], rng)
    said = Note("Simulated data.", SIMULATED, publishable=True)
    data = MortalityData(deaths, exposure, ages=bounds, years=calendar, areas=table, notes=[said])
    return Simulation(data, log_rate)


def _local(areas: int, years: Ints, ages: Floats, rng: np.random.Generator) -> Floats:
    """Log rate effects that are independent between areas, (area, year, age).

    They are a linear trend with SD 0.6% a year, a random walk with steps of SD 1% a year, and a hump near age 28 whose
    height has SD 0.35.
    """
    slopes = np.outer(rng.normal(0, 0.006, areas), years - years.mean())
    walks = np.cumsum(rng.normal(0, 0.01, slopes.shape) * np.sqrt(np.diff(years, prepend=years[0])), axis=1)
    young = np.outer(rng.normal(0, 0.35, areas), np.exp(-(((ages - 28) / 14) ** 2)))
    return (slopes + walks - walks.mean(axis=1, keepdims=True))[:, :, None] + young[:, None, :]


def _city(areas: int, rng: np.random.Generator) -> pd.DataFrame:
    """Centroids that crowd towards the centre, in boroughs, in regions."""
    radius, angle = ((np.arange(areas) + 0.5) / areas) ** 0.6, np.arange(areas) * np.pi * (3 - 5**0.5)
    radius *= 1 + 0.1 * np.sin(3 * angle) + 0.06 * np.cos(5 * angle)
    points = np.column_stack([radius * np.cos(angle), 0.8 * radius * np.sin(angle)])
    points += rng.normal(0, 0.25 / areas**0.5, points.shape)
    seats = points[rng.choice(areas, int(np.clip(round(areas**0.5 / 2), 1, 99)), replace=False)]
    borough = KDTree(seats).query(points)[1]
    region = KDTree(seats[: max(1, round(len(seats) ** 0.5))]).query(seats)[1][borough]
    order = np.argsort(borough, kind="stable")
    columns = {
        "x": (_RADIUS * points[order, 0]).round(),
        "y": (_RADIUS * points[order, 1]).round(),
        "region": [f"R{r + 1}" for r in region[order]],
        "borough": [f"B{b + 1:02}" for b in borough[order]],
    }
    return pd.DataFrame(columns, pd.Index([f"A{i + 1:05}" for i in range(areas)], name="area"))


def _field(points: Floats, rng: np.random.Generator) -> Floats:
    """A smooth, nearly Gaussian random field of variance 1 at the `points`, as a sum of random Fourier features."""
    waves = 40
    phase = points @ rng.normal(0, 2.5, (2, waves)) + rng.uniform(0, 2 * np.pi, waves)
    return np.cos(phase).sum(axis=1) * (2 / waves) ** 0.5

"""Effects of the year of birth, as a year-by-age array that is tied along its diagonals."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space

from spmort.arrays import Floats
from spmort.errors import DataError
from spmort.priors.penalty import Penalty
from spmort.terms.bases import differences, midpoints, spline_basis
from spmort.terms.term import Term


def cohort(years: ArrayLike, ages: ArrayLike, *, spacing: float | None = None, name: str = "cohort") -> Term:
    """A term for each birth cohort's departure from what its ages and years explain.

    A level, and a straight line in the year of birth, are also a sum of an age effect and a period effect. No data can
    tell those apart, so the term has neither: it is the cohorts' curvature, which is identified.

    Parameters
    ----------
    years
        The calendar years of the data, three or more.
    ages
        Lower bounds of their age groups, three or more.
    spacing
        The years between the knots of a smooth effect. By default each cohort has its own, which takes a coefficient
        for every year and age before they are tied, and suits single ages and small grids.
    name
        Of the term and of its ridge; its roughness is ``NAME_rough``.

    Returns
    -------
    Term
        A year-by-age surface that all areas share, with coefficients that are equal within each cohort.

    Examples
    --------
    Four years and five ages hold eight cohorts. Without the level and the line, six coefficients are left.

    >>> cohort(range(2020, 2024), range(60, 65)).ties.shape[1]
    6
    """
    year, age = np.asarray(years, dtype=float), midpoints(ages)
    if spacing is not None and not spacing > 0:
        raise DataError(f"spacing={spacing!r} cannot be used. Give a number of years above zero.")
    if min(len(year), len(age)) < 3:
        raise DataError("A cohort effect needs three years and three age groups or more. Leave it out.")
    if spacing is None:
        (by_year, at_year), (by_age, at_age) = (np.eye(len(year)), year), (np.eye(len(age)), age)
    else:
        (by_year, at_year), (by_age, at_age) = _splines(year, spacing), _splines(age, spacing)
    born, diagonal = np.unique(np.floor(np.subtract.outer(at_year, at_age)), return_inverse=True)
    ties = np.eye(len(born))[diagonal.ravel()]
    cells = np.kron(by_year.sum(axis=0), by_age.sum(axis=0)) @ ties
    constrained = null_space(np.array([cells, cells * (born - born.mean())]))
    penalties = [
        Penalty(name, start=400),
        Penalty(f"{name}_rough", ties=constrained.T @ differences(len(born)) @ constrained, start=400),
    ]
    return Term(name, year=by_year, age=by_age, ties=ties @ constrained, penalties=penalties)


def _splines(x: Floats, spacing: float) -> tuple[Floats, Floats]:
    """Cubic B-splines with knots this far apart, and their positions in knots."""
    segments = int(np.ceil(np.ptp(x) / spacing))
    return spline_basis(x, segments, span=(x[0], x[0] + segments * spacing + 1e-9))[0], np.arange(segments + 3.0)

"""The composite link: a count is that of a group of ages, and its mean is the sum of theirs (Eilers 2007).

Let ``p`` be the shares of a group's ages in its mean. The log of that mean has the gradient ``p`` by their log rates.
So a group with score ``s`` and information ``w`` gives its ages the score ``s p`` and the information ``w p p'``.

Array methods need the information as weights on fixed rows, and ``p`` differs by area and year. So it is expanded in
polynomials ``f_j`` of age that are orthonormal under the usual shares ``u``:

    p = sum of z_j u f_j,        z_j = sum of p f_j,        z_0 = 1

Then ``p p'`` is a weighted sum of the squares of the rows ``u f_j`` and ``u (f_j + f_k)``. With every degree that is
exact, and small problems have every degree. Large ones stop at the third or sooner, which is exact for a basis that is
a polynomial of that degree within each group. The score, and so the mode, is always exact.
"""

from collections.abc import Callable, Mapping
from copy import copy
from itertools import combinations_with_replacement, pairwise
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag

from spmort.arrays import Bools, Floats, Ints
from spmort.observation.counts import Counts
from spmort.observation.link import Link, rates

# Weights in all, and rows, up to which further degrees cost nothing to speak of.
_AFFORDABLE, _MOST_ROWS = 30_000, 1500
_SPANS = (5, 15)  # The years of age from which a group needs a parabola, and a cubic.
NOBODY = 1e-9  # Added to every population, so that the ages of an empty group have equal shares.


class CompositeLink(Link):
    """Counts in the groups that `starts` (year, age) marks, among these `people` (area, year, stratum and age).

    `ages` are the lower bounds of the finer ages, and `usual` are rough death rates at them.
    """

    starts: Bools
    is_linear = False

    def __init__(self, starts: Bools, people: Floats, ages: Floats, usual: Floats) -> None:
        self.starts, self.people, self.ages = starts, people, ages
        by_year = [list(pairwise([*np.flatnonzero(year).tolist(), len(ages)])) for year in starts]
        groups = sorted({group for year in by_year for group in year})
        present = np.array([[group in year for group in groups] for year in map(set, by_year)])
        self._strata = people.shape[2] // len(ages)
        self._present = np.tile(present, self._strata)
        self._firsts = (len(ages) * np.arange(self._strata)[:, None] + [first for first, _ in groups]).ravel()
        deaths = (people.sum(axis=(0, 1)).reshape(-1, len(ages)).sum(axis=0) + 1) * usual
        self.expansion = _Expansion(groups, _degrees(groups, ages, people.size // len(ages)), deaths)

    def part(self, change: Callable[[Floats], Floats], years: Ints | slice = slice(None)) -> Self:
        part = copy(self)
        part.people, part.starts = change(self.people[:, years]), self.starts[years]
        part._strata = part.people.shape[2] // len(self.ages)
        groups = len(self._firsts) // self._strata
        part._present = self._present[years, : groups * part._strata]
        part._firsts = self._firsts[: groups * part._strata]
        return part

    def on_rows(self, values: Floats) -> Floats:
        return _by_stratum(values, self.expansion.rows.T)

    def from_rows(self, values: Floats) -> Floats:
        return _by_stratum(values, self.expansion.rows)

    def observing(self, counts: Any, areas: Any) -> Any:
        every = self.people.sum(axis=0, keepdims=True) if areas is None else self.people[areas]
        return GroupedCounts(counts.selected(self.by_group), self, every + NOBODY)

    def count_variance(self, eta: Floats, areas: Any, on_rows: Floats, moves: Floats) -> Floats:
        at = _Tangent(self.expansion, self.people[areas] + NOBODY, eta)
        by_group = at.variance(on_rows) + np.square(at.mean(moves.swapaxes(0, 1))).sum(axis=0)
        return _by_stratum(by_group * self._present, self.expansion.members.T)

    def by_group(self, cells: Floats) -> Floats:
        """From cells that hold each group's value at its first age to a column for each group of any year."""
        return np.ascontiguousarray(np.where(self._present, cells[..., self._firsts], 0))


def _by_stratum(values: Floats, matrix: Floats) -> Floats:
    """Each stratum's part of the last axis, times the `matrix`."""
    columns = values.shape[-1] // len(matrix) * matrix.shape[1]
    return (values.reshape(-1, len(matrix)) @ matrix).reshape(*values.shape[:-1], columns)


def _degrees(groups: list[tuple[int, int]], ages: Floats, schedules: int) -> Ints:
    """That of each group's polynomials, where there are so many `schedules`: areas, by years, by strata."""
    full = np.array([stop - first - 1 for first, stop in groups])
    least = np.minimum(full, 1 + np.digitize([ages[stop - 1] - ages[first] for first, stop in groups], _SPANS))
    for degree in range(full.max(), 1, -1):
        degrees = np.clip(degree, least, full)
        if ((degrees + 1) * (degrees + 2) // 2).sum() <= min(_AFFORDABLE / schedules, _MOST_ROWS):
            return degrees
    return least


class _Expansion:
    """The polynomials of each group, and the rows on which its information lies.

    Attributes
    ----------
    members, polynomials
        (age, group): 1 where the group holds the age. (age, polynomial): the ``f_j``, group after group.
    group, constant
        Each polynomial's group, and each group's first polynomial, which is its indicator.
    j, k, rows
        The two polynomials of each row, and the rows themselves, (row, age).
    polar
        From the products ``z_j z_k`` to the weights of the rows.
    """

    def __init__(self, groups: list[tuple[int, int]], degrees: Ints, deaths: Floats) -> None:
        columns, weighted, pairs, blocks = list[Floats](), list[Floats](), list[Any](), list[Floats]()
        for (first, stop), degree in zip(groups, degrees, strict=True):
            usual = np.maximum(deaths[first:stop] / deaths[first:stop].sum(), 1e-3 / (stop - first))
            root = np.sqrt(usual / usual.sum())[:, None]
            powers = np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, stop - first), degree)
            f = np.zeros((len(deaths), degree + 1))
            f[first:stop] = np.linalg.qr(root * powers)[0] / root
            f[first:stop, 0] = 1
            within = np.array(list(combinations_with_replacement(range(degree + 1), 2)))
            pairs.extend(within + len(columns))
            columns.extend(f.T)
            weighted.extend(f.T * np.pad(root[:, 0] ** 2, (first, len(deaths) - stop)))
            # The square of a sum holds the squares of its two parts, which are taken off again.
            j, k = within.T
            blocks.append(np.eye(len(j)) - (j != k)[:, None] * (j == k) * ((j[:, None] == j) | (k[:, None] == j)))
        self.polynomials, (self.j, self.k), self.polar = np.transpose(columns), np.transpose(pairs), block_diag(*blocks)
        self.group, self.constant = np.repeat(np.arange(len(groups)), degrees + 1), np.cumsum(degrees + 1) - degrees - 1
        self.members, each = self.polynomials[:, self.constant], np.array(weighted)
        self.rows = each[self.j] + each[self.k] * (self.j != self.k)[:, None]


class _Tangent:
    """The link at some log rates `eta`. Its own `eta` are the log rates of the groups, (area, year, stratum and group).

    Inside, each area, year and stratum is a row.
    """

    def __init__(self, expansion: _Expansion, people: Floats, eta: Floats) -> None:
        self._expansion, self._shape, ages = expansion, (*eta.shape[:2], -1), len(expansion.members)
        self._mu = rates(eta).reshape(-1, ages)
        self._mu *= people.reshape(-1, ages)
        moments = self._mu @ expansion.polynomials
        self._means = np.take(moments, expansion.constant, axis=1)
        self._z = moments / np.take(self._means, expansion.group, axis=1)
        self.eta = np.log(self._means / (people.reshape(-1, ages) @ expansion.members)).reshape(self._shape)

    def to_ages(self, by_group: Floats) -> Floats:
        """Each group's value times its ``p``."""
        by_age = (by_group.reshape(self._means.shape) / self._means) @ self._expansion.members.T
        by_age *= self._mu
        return by_age.reshape(self._shape)

    def mean(self, by_age: Floats) -> Floats:
        """The transpose of `to_ages`, for several arrays along a first axis."""
        sums = (by_age.reshape(len(by_age), *self._mu.shape) * self._mu) @ self._expansion.members
        return (sums / self._means).reshape(len(by_age), *self.eta.shape)

    def to_rows(self, weights: Floats) -> Floats:
        """The weights on the rows that give each group's ``w p p'``."""
        return ((self._of_rows(weights) * self._products()) @ self._expansion.polar).reshape(self._shape)

    def variance(self, on_rows: Floats) -> Floats:
        """The transpose of `to_rows`: from the variances of the rows to those of the groups' log rates."""
        expansion = self._expansion
        terms = self._products() * self._covariances(on_rows)
        return (terms @ np.eye(len(expansion.constant))[expansion.group[expansion.j]]).reshape(self._shape)

    def turning(self, weights: Floats, on_rows: Floats) -> Floats:
        """The gradient of ``sum(on_rows * to_rows(weights))`` by the log rates, which act through ``p`` alone."""
        expansion, z = self._expansion, self._z
        each, t = np.eye(z.shape[1]), self._of_rows(weights) * self._covariances(on_rows)
        by_z = (t * z[:, expansion.k]) @ each[expansion.j] + (t * z[:, expansion.j]) @ each[expansion.k]
        by_z -= (by_z * z) @ each[expansion.constant[expansion.group]]
        return (self._mu * ((by_z / self._means[:, expansion.group]) @ expansion.polynomials.T)).reshape(self._shape)

    def _products(self) -> Floats:
        return np.take(self._z, self._expansion.j, axis=1) * np.take(self._z, self._expansion.k, axis=1)

    def _of_rows(self, by_group: Floats) -> Floats:
        return np.take(by_group.reshape(self._means.shape), self._expansion.group[self._expansion.j], axis=1)

    def _covariances(self, on_rows: Floats) -> Floats:
        return on_rows.reshape(len(self._z), -1) @ self._expansion.polar.T


class GroupedCounts(Counts):
    """Some areas' `counts`, with a column for each group, as a fit sees them through the `link`.

    Log rates and scores are by age, and information is on the link's rows. The counts may be of any family, and
    censored.
    """

    def __init__(self, counts: Counts, link: CompositeLink, people: Floats) -> None:
        super().__init__(counts.family, counts.deaths, counts.exposure)
        self._counts, self._link, self._people = counts, link, people

    def at(self, values: Mapping[str, float]) -> Self:
        changed = super().at(values)
        changed._counts = self._counts.at(values)
        return changed

    def prepared(self) -> float:
        return self._counts.prepared()

    def least_loss(self) -> float:
        return self._counts.least_loss()

    def evaluate(self, eta: Floats, information: Floats | None = None) -> float:
        at = self._tangent(eta)
        loss = self._counts.evaluate(at.eta, weights := np.empty(at.eta.shape))
        eta[...] = at.to_ages(at.eta)
        if information is not None:
            information[...] = at.to_rows(weights)
        return loss

    def derivatives(self, eta: Floats, effect: Floats) -> tuple[Floats, list[Floats]]:
        at = self._tangent(eta)
        self._counts.evaluate(at.eta.copy(), weights := np.empty(at.eta.shape))
        numbers, by_group = self._counts.derivatives(at.eta, at.variance(effect))
        by_age = [at.to_ages(each) for each in by_group]
        by_age[0] += at.turning(weights, effect)
        return numbers, by_age

    def hessian_times(self, eta: Floats, change: Floats) -> Floats:
        """The Hessian of the loss times a `change` in the log rates: ``w p p' - s (diag(p) - p p')`` in each group."""
        at = self._tangent(eta)
        self._counts.evaluate(score := at.eta.copy(), weights := np.empty(at.eta.shape))
        return at.to_ages((weights + score) * at.mean(change[None])[0]) - at.to_ages(score) * change

    def first_step(self, eta: Floats, rate: Floats, died: Floats, information: Floats) -> Floats:
        at, rate = self._tangent(eta), np.maximum(self._link.by_group(rate), 1e-100)
        # The rough rates are those of the usual mix of ages. Were they asked of every mix, the first fit would flatten
        # the schedule within each group.
        usual = np.broadcast_to(self._link.people.mean(axis=(0, 1)) + NOBODY, eta.shape)
        start = _Tangent(self._link.expansion, usual, eta).eta
        by_group = self._counts.first_step(start, rate, died, weights := np.empty(at.eta.shape))
        information[...] = at.to_rows(weights)
        return at.to_ages(by_group)

    def _tangent(self, eta: Floats) -> _Tangent:
        return _Tangent(self._link.expansion, self._people, eta)

"""The innovations of a forecast: coefficients that act only in the years to come.

No death bears on them, so their posterior is their prior, and they are independent of all the others. They are
therefore kept out of the normal equations, and a forecast can afford one for every process in every future year. A
term that is `cut` from the likelihood is held in the same way.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from spmort.arrays import Floats, Ints
from spmort.engine.design import Design, Group
from spmort.engine.posterior import BATCH, Linearised, Posterior
from spmort.engine.precision import Values
from spmort.engine.reuse import reused
from spmort.errors import DataError, FitError
from spmort.priors.penalty import is_identity
from spmort.terms.term import Term, widths
from spmort.threads import pieces, spread


def split(terms: list[Term], horizon: int) -> tuple[list[Term], list[Term]]:
    """The completed terms without their innovations, and then the innovations as terms of the same names.

    These are the last columns of a year basis that are zero but in the last `horizon` years, if the term's
    coefficients are independent a priori. A term that is cut is among the innovations as a whole.
    """
    fitted, innovations = [], [term for term in terms if term.cut]
    for term in (term for term in terms if not term.cut):
        reached = np.flatnonzero(term.year[: len(term.year) - horizon].any(axis=0))
        if horizon and _independent(term) and len(reached) and (count := reached[-1] + 1) < term.year.shape[1]:
            fitted.append(_columns(term, slice(count)))
            innovations.append(replace(_columns(term, slice(count, None)), shock_columns=()))
        else:
            fitted.append(term)
    return fitted, innovations


def cut_weights(terms: list[Term], fixed: Values) -> dict[str, float]:
    """The smoothing parameters of the terms that are cut, as they are `fixed` or as their penalties fix them."""
    weights = dict[str, float]()
    for term in (term for term in terms if term.cut):
        given = {penalty.name: fixed.get(penalty.name, penalty.fixed) for penalty in term.penalties}
        if term.nuisance or not _independent(term) or not all(given.values()):
            raise DataError(
                f"Term {term.name!r} is cut from the likelihood, so nothing about it can be estimated. Give it "
                "diagonal penalties that are fixed above zero, and no prior, ties, constraints or nuisance."
            )
        weights |= {name: float(value) for name, value in given.items()}  # type: ignore[arg-type]
    return weights


def _independent(term: Term) -> bool:
    matrices = [matrix for penalty in term.penalties for matrix in (penalty.year, penalty.age)]
    diagonal = all(matrix.nnz == np.count_nonzero(matrix.diagonal()) for matrix in matrices)
    plain = term.ties is None and term.prior is None and term.constraints is None and not term.yearly
    return bool(matrices) and diagonal and plain and all(is_identity(p.space) for p in term.penalties)


def _columns(term: Term, columns: slice) -> Term:
    penalties = tuple(replace(penalty, year=penalty.year[columns, columns]) for penalty in term.penalties)
    return replace(term, year=term.year[:, columns], penalties=penalties)


class WithInnovations(Posterior):
    """The posterior of the `fitted` coefficients, together with the prior of the innovations of `design`."""

    def __init__(self, fitted: Posterior, design: Design, values: Values) -> None:
        super().__init__(fitted.likelihood, fitted.mode, fitted.hessian)
        self.fitted, self.design = fitted, design
        self._prior = {term: _prior_variance(term, values) for group in design.future for term in group.terms}

    def count_variance(self, *, about_mean: bool = False) -> Floats:
        return self.fitted.count_variance(about_mean=about_mean)  # The years to come have no counts.

    def cell_variance(self, terms: Sequence[str] | None = None, *, about_mean: bool = False) -> Floats:
        counted = None if terms is None else [name for name in terms if name in self.design.counted]
        variance, areas = self.fitted.cell_variance(counted, about_mean=about_mean).copy(), self.design.shape[0]
        for group in self.design.future:
            kept = 1 if terms is None else self.design.mask(*terms)[group.columns]
            year, age = group.margins
            surface = year**2 * (self._variances(group) * kept) @ age.T**2
            variance += group.space[:areas].power(2).sum(axis=1)[:, None, None] * surface
        return variance

    @reused
    def variance(self, quantity: Linearised) -> Floats:
        return self.fitted.variance(self._cut(quantity)) + self._added(quantity, quantity, shared_by_all=False)

    def covariance_within(self, quantity: Linearised, other: Linearised) -> Floats:
        return self.fitted.covariance_within(self._cut(quantity), self._cut(other))  # No count moves an innovation.

    def covariance(self, quantity: Linearised, whole: Linearised) -> Floats:
        fitted = self.fitted.covariance(self._cut(quantity), self._cut(whole))
        return fitted + self._added(quantity, whole, shared_by_all=True)

    @cached_property
    def mean(self) -> Floats:
        return np.pad(self.fitted.mean, (0, self.design.size - self.fitted.design.size))

    def variances_of(self, places: Sequence[int]) -> Floats:
        return self.fitted.variances_of(places)

    def draws(self, count: int, seed: int, *, about_mean: bool) -> Iterator[Floats]:
        # Each term has a random stream for each future year, so a longer forecast repeats a shorter one's draws.
        streams = [
            (
                self.design.index[term.name][:, year - len(variance)],
                by_age**0.5,
                np.random.default_rng([seed, k, year, 1]),
            )
            for k, (term, variance) in enumerate(self._prior.items())
            for year, by_age in enumerate(variance)
        ]
        width = sum(group.width for group in self.design.groups if not group.common)
        for batch in self.fitted.draws(count, seed, about_mean=about_mean):
            for part in pieces(len(batch), BATCH / max(self.design.size, self.design.rows * width)):
                coef = np.pad(batch[part], [(0, 0), (0, self.design.size - batch.shape[1])])
                for places, sd, rng in streams:
                    coef[:, places] = sd * rng.standard_normal((len(coef), *places.shape))
                yield coef

    def _variances(self, group: Group) -> Floats:
        """Of one block of a group's coefficients."""
        return np.concatenate([self._prior[term].ravel() for term in group.terms])

    @reused
    def _cut(self, quantity: Linearised) -> Linearised:
        """The quantity as a function of the fitted coefficients alone."""
        width = self.fitted.design.width
        return replace(quantity, gradient=lambda areas: quantity.gradient(areas)[:, :, :width])

    def _added(self, quantity: Linearised, other: Linearised, *, shared_by_all: bool) -> Floats:
        """What the innovations add to the covariance of each group's `quantity` with `other`.

        `other` is the same group's, or one that is `shared_by_all`.
        """
        everyone, future = np.arange(self.design.shape[0]), self.design.future
        if quantity.codes is None and not shared_by_all:
            return np.concatenate(spread(lambda areas: self._within(quantity, other, areas), self._chunks(everyone)))
        codes = everyone if quantity.codes is None else quantity.codes
        out = np.zeros(quantity.value.shape)
        sets = [everyone] if shared_by_all else [np.flatnonzero(codes == code) for code in range(len(out))]
        for members in sets:
            weighted = self._times_prior(other, members)
            for areas in self._chunks(members):
                gradient = quantity.gradient(areas)
                parts = (np.vecdot(gradient[:, :, g.columns], g.expand(weighted, areas)) for g in future)
                np.add.at(out, codes[areas], sum(parts))
        return out

    def _within(self, quantity: Linearised, other: Linearised, areas: Ints) -> Floats:
        left = quantity.gradient(areas)
        right = left if other is quantity else other.gradient(areas)
        out = np.zeros(left.shape[:2])
        for group in self.design.future:
            products = np.vecdot(left[:, :, group.columns] * self._variances(group), right[:, :, group.columns])
            out += group.space[areas].power(2).sum(axis=1)[:, None] * products
        return out

    def _times_prior(self, quantity: Linearised, members: Ints) -> Floats:
        """The gradient of the quantity of these areas by all the innovations, times their variances: (k, p)."""
        weighted = np.zeros((quantity.value.shape[1], self.design.size))
        for areas in self._chunks(members):
            gradient = quantity.gradient(areas)
            for group in self.design.future:
                weighted[:, group.span] += group.collect(gradient[:, :, group.columns] * self._variances(group), areas)
        return weighted


def _prior_variance(term: Term, values: Values) -> Floats:
    """Of one block of a term's coefficients, (year, age)."""
    precision = np.zeros(widths(term)[1:])
    for penalty in term.penalties:
        precision += values[penalty.name] * np.outer(penalty.year.diagonal(), penalty.age.diagonal())
    if not (precision > 0).all():
        raise FitError(f"Term {term.name!r} has no penalty in the years to come. Fix none of its parameters at zero.")
    return 1 / precision

"""The model matrix ``X``, as products with it: it is never formed.

Terms with one space matrix ``S`` make a group, whose coefficients are a matrix with a row for each column of
``S``. Area ``i`` sees only ``u = S[i] @ coef``, and its log rates are a small matrix times ``u``. Coefficient
vectors travel as rows, ``(k, p)``, and the areas' own as ``(areas, k, q)``.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
from scipy import sparse

from spmort.arrays import Bools, Floats, Ints
from spmort.errors import DataError, listing
from spmort.glam.kernels import sparse_product, sum_over_years
from spmort.glam.layers import Layers, layers, side_by_side
from spmort.glam.plane import Margins, Plane, margins
from spmort.glam.products import distinct_columns
from spmort.observation.link import Link
from spmort.priors.penalty import is_identity, same
from spmort.terms.term import Term, shock_mask, widths
from spmort.threads import pieces

#: In an offset, this stands for the log of a rate of zero. Unlike minus infinity, it can be multiplied by no deaths.
LOG_ZERO = -1e4
CHUNK = 2**19  # Cells in one task: enough that threads seldom wait for the interpreter lock.

Rows = slice | Ints


@dataclass(frozen=True, eq=False)
class Group:
    """Terms that share a space matrix.

    Attributes
    ----------
    span, columns
        Their place among all the coefficients, and among one area's.
    margins, layers
        The columns of one area's model matrix: with the strata along the age axis, and with an axis of their own.
    """

    terms: list[Term]
    space: sparse.csr_array
    margins: Margins
    layers: Layers
    span: slice
    columns: slice
    common: bool

    @property
    def shape(self) -> tuple[int, int]:
        """Blocks, and coefficients in each."""
        return self.space.shape[1], (self.span.stop - self.span.start) // self.space.shape[1]

    @property
    def width(self) -> int:
        """The length of an area's ``u``."""
        return self.margins[0].shape[1]

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return self.space.T.tocsr()

    def expand(self, coef: Floats, rows: Ints | None = None) -> Floats:
        """The ``u`` of all areas, or of some `rows`. The common group gives a single row, to be broadcast."""
        return self.seen(self.blocks(coef), rows)

    def blocks(self, coef: Floats) -> Floats:
        """The group's own coefficients, (blocks, k, coefficients in each)."""
        return coef[:, self.span].reshape(len(coef), *self.shape).transpose(1, 0, 2)

    def seen(self, blocks: Floats, rows: Ints | None = None) -> Floats:
        """As `expand`, from the `blocks`."""
        if self.common:
            return blocks
        return self.lift(sparse_product(self.space if rows is None else self.space[rows], blocks), rows)

    def collect(self, values: Floats, rows: Ints | None = None) -> Floats:
        """The transpose of `expand`."""
        if self.common:
            return values.sum(axis=0)
        blocks = sparse_product(
            self._transposed if rows is None else self.space[rows].T.tocsr(), self.reduce(values, rows)
        )
        return blocks.transpose(1, 0, 2).reshape(values.shape[1], prod(self.shape))

    def lift(self, sums: Floats, rows: Ints | None) -> Floats:
        """From each area's weighted sum of the blocks to its ``u``. They differ only in a `YearlyGroup`."""
        return sums

    def reduce(self, values: Floats, rows: Ints | None) -> Floats:
        """The transpose of `lift`."""
        return values


@dataclass(frozen=True, eq=False)
class YearlyGroup(Group):
    """One term whose space basis changes with the year: these `loadings`, (area, year, column).

    Its coefficients (column, age) are one block, which all areas share. An area's ``u`` is an array (year, age).
    """

    loadings: Floats

    def lift(self, sums: Floats, rows: Ints | None) -> Floats:
        return self._times(self.loadings if rows is None else self.loadings[rows], sums)

    def reduce(self, values: Floats, rows: Ints | None) -> Floats:
        return self._times((self.loadings if rows is None else self.loadings[rows]).mT, values)

    def _times(self, matrices: Floats, values: Floats) -> Floats:
        (areas, k, _), ages = values.shape, self.terms[0].age.shape[1]
        by_column = values.reshape(areas, k, matrices.shape[2], ages).swapaxes(1, 2).reshape(areas, -1, k * ages)
        return (matrices @ by_column).reshape(areas, -1, k, ages).swapaxes(1, 2).reshape(areas, k, -1)


class Design:
    """Completed terms on data of a given shape.

    Parameters
    ----------
    offset
        Known log rates, (year, age) or (area, year, age).
    totals
        The weight of a row for the sum of all areas, which has the common terms and no others. 0 leaves it out.
    innovations
        Further year columns of some of the `terms`, under the same names, which act only in years without data.
        With them come the terms that are cut. Their coefficients follow all the others: see `engine.innovations`.
    strata
        How many lie end to end along the age axis.
    link
        From the cells' log rates to the counts. The working weights lie on its rows.

    Attributes
    ----------
    shared, local
        The groups that CHOLMOD solves for, and the one, perhaps empty, that is eliminated area by area.
    future
        The groups of the `innovations`.
    index
        For each term, where its coefficients lie: an array (space, year, age).
    """

    def __init__(
        self,
        terms: Sequence[Term],
        shape: tuple[int, int, int],
        offset: Floats,
        totals: float,
        innovations: Sequence[Term] = (),
        strata: int = 1,
        link: Link | None = None,
    ) -> None:
        names = [term.name for term in terms]
        if not names or len(set(names)) < len(names):
            raise DataError(f"A model needs terms with distinct names. This one has {listing(names, 20) or 'none'}.")
        self.terms, self.shape, self.offset, self.totals = list(terms), shape, offset, totals
        self.rows, self.cells = shape[0] + 1 if totals else shape[0], shape[1] * shape[2]
        self.strata, self.size, self.width = strata, 0, 0
        self.link = link or Link()
        self.weights_shape = self.rows, shape[1], len(self.link.on_rows(np.zeros(shape[2])))
        self.index: dict[str, Ints] = {}

        local = [t for t in terms if is_identity(t.space) and all(is_identity(p.space) for p in t.penalties)]
        local = [term for term in local if term.ties is None and term.constraints is None and not term.yearly]
        local = local if len(local) < len(terms) else []  # CHOLMOD must be left something.
        self.shared = self._by_space([term for term in terms if term not in local])
        self.local = self._group(local, sparse.eye_array(shape[0], format="csr"))
        self.future = self._by_space(list(innovations))
        self._named = [*terms, *(term for term in innovations if term.cut)]
        self.groups = [*self.shared, self.local, *self.future]
        self.predictor = Predictor(self.groups, np.hstack([group.margins[0] for group in self.groups]), offset)

    def _by_space(self, terms: list[Term]) -> list[Group]:
        groups: list[Group] = []
        while terms:
            first = terms[0]
            alike = [t for t in terms[1:] if same(t.space, first.space) and not (t.yearly or first.yearly)]
            groups.append(self._yearly(first) if first.yearly else self._group([first, *alike], first.space))
            terms = [term for term in terms if term not in groups[-1].terms]
        return groups

    def _group(self, terms: list[Term], space: sparse.csr_array | None) -> Group:
        if space is None:
            matrix = sparse.csr_array(np.ones((self.rows, 1)))
        else:
            matrix = space.copy()
            matrix.resize(self.rows, space.shape[1])
        parts = [margins(term.year, term.age) for term in terms]
        year, age = (np.hstack([np.empty((self.shape[a + 1], 0)), *(m[a] for m in parts)]) for a in (0, 1))
        blocks, width = matrix.shape[1], year.shape[1]
        span, columns = slice(self.size, self.size + blocks * width), slice(self.width, self.width + width)
        places = np.arange(span.start, span.stop).reshape(blocks, width)
        for term, part in zip(terms, parts, strict=True):
            taken, places = np.hsplit(places, [part[0].shape[1]])
            earlier = [self.index[term.name]] if term.name in self.index else []
            self.index[term.name] = np.concatenate([*earlier, taken.reshape(widths(term))], axis=1)
        self.size, self.width = span.stop, columns.stop
        none = Layers(year[:, :0], np.empty((self.strata, 0)), np.empty((self.shape[2] // self.strata, 0)))
        apart = side_by_side([none, *(layers(term.year, term.age, self.strata) for term in terms)])
        return Group(terms, matrix, (year, age), apart, span, columns, common=space is None)

    def _yearly(self, term: Term) -> YearlyGroup:
        loadings = np.zeros((self.rows, term.year.shape[1], term.space.shape[1]))
        loadings[: self.shape[0]] = term.space.toarray().reshape(self.shape[0], *loadings.shape[1:])
        both, span = margins(term.year, term.age), slice(self.size, self.size + prod(widths(term)))
        columns = slice(self.width, self.width + both[0].shape[1])
        self.index[term.name] = np.arange(span.start, span.stop).reshape(widths(term))
        self.size, self.width, everywhere = span.stop, columns.stop, sparse.csr_array(np.ones((self.rows, 1)))
        apart = layers(term.year, term.age, self.strata)
        return YearlyGroup([term], everywhere, both, apart, span, columns, False, loadings)

    def without_future(self) -> "Design":
        """The design of the coefficients that were fitted."""
        if not self.future:
            return self
        return Design(self.terms, self.shape, self.offset, self.totals, (), self.strata, self.link)

    def weighted(self, group: Group) -> Layers:
        """A group's `layers` on the link's rows, in place of the ages."""
        return group.layers._replace(age=self.link.on_rows(group.layers.age.T).T)

    def chunks(self, width: float) -> list[slice]:
        """The areas in runs of up to `CHUNK` values, at `width` an area; in four runs if those are worth a thread."""
        return pieces(self.shape[0], max(CHUNK / 16 / width, min(CHUNK / width, self.shape[0] / 4 + 1)))

    def changes(self, moves: Floats, keep: Floats | None = None) -> Callable[[Rows], Floats]:
        """As `Predictor.log_rates`, without the offset: what these `moves` of the coefficients do to the log rates.

        They act through those of an area's coefficients that a mask says to `keep`, by default all.
        """
        whole = self.predictor
        predictor = copy(whole) if keep is None else whole.with_years(whole.year * keep, whole.offset)
        predictor.offset = np.zeros(predictor.shape)
        return predictor.log_rates(moves)

    @property
    def reported(self) -> list[str]:
        """The names of the terms that make up the reported rates: all but the nuisance terms."""
        return [term.name for term in self._named if not term.nuisance]

    @property
    def counted(self) -> list[str]:
        """The names of the terms that make up the mean of the deaths: all but those that are cut."""
        return [term.name for term in self.terms]

    def mask(self, *names: str) -> Floats:
        """1 for those of an area's coefficients that belong to these terms, and 0 for the rest."""
        for name in (name for name in names if not isinstance(name, str) or name not in self.index):
            raise DataError(f"The model has no term {name!r}. Choose from {listing(self.index, 30)}.")
        terms = [term for group in self.groups for term in group.terms]
        return np.repeat([float(t.name in names) for t in terms], [t.year.shape[1] * t.age.shape[1] for t in terms])

    def shock_mask(self, shock_years: Bools) -> Bools:
        """Which of an area's coefficients belong to shocks."""
        terms = [term for group in self.groups for term in group.terms]
        return np.concatenate([np.repeat(shock_mask(term, shock_years), term.age.shape[1]) for term in terms])

    def contract(self, cells: Floats) -> tuple[Floats, Floats]:
        """The first half of ``X' cells``: their sum over areas, and each area's part for the groups that vary."""
        return cells.sum(axis=0), self.predictor.varying.inner(cells).mT

    def assemble(self, halves: Sequence[tuple[Floats, Floats]]) -> Floats:
        """The second half, from what `contract` gave for each chunk of the rows in turn."""
        total, by_area = np.sum([half[0] for half in halves], axis=0), np.concatenate([half[1] for half in halves])
        parts, done = [], 0
        for group in self.groups:
            if group.common:
                parts.append(self.predictor.common.inner(total[None]).ravel())
            else:
                parts.append(group.collect(by_area[:, :, done : done + group.width])[0])
                done += group.width
        return np.concatenate(parts)


def constraints_of(design: Design) -> sparse.csr_array | None:
    """All the terms' constraints as one matrix, on the shared coefficients; None if there are none."""
    every, rows = sparse.eye_array(design.local.span.start, format="csr"), []
    for term in (term for term in design.terms if term.constraints is not None):
        places = design.index[term.name]
        rows.append(sparse.kron(term.constraints, sparse.eye_array(places[0].size)) @ every[places.ravel()])
    return sparse.vstack(rows, format="csr") if rows else None


class Predictor:
    """The linear predictor: the log rates as a function of the coefficients.

    It can have another `year` margin and `offset` than were fitted: some years alone, one term alone, or no shocks.
    `ages` are the rows of the age margin that it has, such as those of one stratum.
    """

    def __init__(self, groups: list[Group], year: Floats, offset: Floats, ages: Ints | slice = slice(None)) -> None:
        self.groups, self.year, self.offset, self.ages, self.shape = groups, year, offset, ages, offset.shape[-2:]
        self.age = np.hstack([group.margins[1] for group in groups])[ages]
        common = np.repeat([g.common for g in groups], [g.width for g in groups])
        self.common, self.varying = (Plane((year[:, c], self.age[:, c])) for c in (common, ~common))

    def select(self, years: Ints) -> "Predictor":
        """The years at these positions."""
        return self.with_years(self.year[years], self.offset[..., years, :])

    def with_years(self, year: Floats, offset: Floats) -> "Predictor":
        """The predictor with another year margin and offset."""
        return Predictor(self.groups, year, offset, self.ages)

    def log_rates(self, coef: Floats) -> Callable[[Rows], Floats]:
        """A function from some areas to their log rates, (areas, k, year, age), for `coef` of shape (k, p)."""
        groups, k = self.groups, len(coef)
        common = [g.expand(coef)[0] for g in groups if g.common]
        by_area_offset = self.offset.ndim == 3
        base = (0 if by_area_offset else self.offset) + (self.common.diagonal(np.hstack(common)) if common else 0)
        by_area = np.concatenate([g.expand(coef) for g in groups if not g.common], axis=2)

        def log_rates(rows: Rows) -> Floats:
            u = by_area[rows]
            eta = self.varying.diagonal(u.reshape(len(u) * k, u.shape[2])).reshape(len(u), k, *self.shape)
            eta += base
            if by_area_offset:
                eta += self.offset[rows, None]
            return eta

        return log_rates

    def contract(self, gradient: Floats, areas: Rows, periods: Floats, ages: slice = slice(None)) -> Floats:
        """Derivatives by the log rates of some `areas`, (areas, year, age), as derivatives by ``u``, (areas, k, q).

        `periods` are the weights (k, year) with which the years are summed. Only these `ages` count.
        """
        (columns, index), out = self._distinct_ages, np.empty((len(gradient), len(periods), self.age.shape[1]))
        by_age = gradient.reshape(-1, gradient.shape[2])[:, ages] @ columns[ages]
        sum_over_years(by_age.reshape(*gradient.shape[:2], -1), index, np.ascontiguousarray(self.year), periods, out)
        return out

    @cached_property
    def _distinct_ages(self) -> tuple[Floats, Ints]:
        return distinct_columns(self.age)

    def by_age(self, areas: Rows) -> Floats:
        """The derivatives by ``u`` of the first year's log rate at each age, (1, age, q): all `areas` have the same."""
        return (self.year[0] * self.age)[None]

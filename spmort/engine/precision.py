"""The prior precision ``P`` of all the coefficients: the terms' priors, each in its own block."""

from collections.abc import Collection, Mapping, Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import qr

from spmort.arrays import Floats, Ints
from spmort.engine.design import Design
from spmort.priors.hyperparameters import Hyperparameter
from spmort.terms.term import Term, dimension, free_widths, prior_of

#: A value for each hyperparameter, by name.
Values = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Piece:
    """One of a prior's fixed matrices, placed among all the coefficients; with its own name and its term.

    It is zero outside the rows and columns of `span`.
    """

    name: str
    term: Term
    matrix: sparse.csr_array
    span: slice


class WeightedSum:
    """``sum of lam_k K_k`` for fixed sparse `matrices` of one `size`. Its pattern is worked out once."""

    def __init__(self, matrices: Sequence[sparse.csr_array], size: int) -> None:
        parts = [sparse.coo_array((size, size)), *(matrix.tocoo() for matrix in matrices)]
        keys, places = np.unique(np.concatenate([k.row.astype(int) * size + k.col for k in parts]), return_inverse=True)
        self._indptr, self._indices = np.searchsorted(keys, size * np.arange(size + 1)), keys % size
        starts, values = np.cumsum([k.nnz for k in parts]), np.concatenate([k.data for k in parts])
        self._entries = sparse.csc_array((values, places, starts), shape=(len(keys), len(matrices)))

    def __call__(self, lam: Floats) -> sparse.csr_array:
        return sparse.csr_array((self._entries @ lam, self._indices, self._indptr), shape=(len(self._indptr) - 1,) * 2)


def _kron(*factors: sparse.csr_array) -> sparse.coo_array:
    """The Kronecker product, for a tenth of what SciPy's costs on small matrices."""
    rows, columns, values, size = np.zeros(1, int), np.zeros(1, int), np.ones(1), 1
    for factor in factors:
        n = factor.shape[0]
        rows = np.add.outer(rows * n, np.repeat(np.arange(n), np.diff(factor.indptr))).ravel()
        columns = np.add.outer(columns * n, factor.indices).ravel()
        values, size = np.outer(values, factor.data).ravel(), size * n
    return sparse.coo_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape=(size, size))


class _Block:
    """One term's prior. Its matrices act on the free coefficients: those at `places`, times `untie` if it has ties."""

    def __init__(self, term: Term, index: Ints) -> None:
        self.term, self.prior, self.places, self.untie = term, prior_of(term), index.ravel(), None
        self.hyperparameters = self.prior.named_hyperparameters()
        self.matrices = [_kron(p.space, p.year, p.age) for p in term.penalties]
        if term.ties is not None:
            # As few of the tied coefficients as determine the free ones.
            ties = term.ties.toarray()
            rows = qr(ties.T, mode="r", pivoting=True)[1][: ties.shape[1]]
            self.places, self.untie = self.places[rows], np.linalg.inv(ties[rows])

    def theta(self, values: Values) -> Floats:
        return np.array([values[each.name] for each in self.hyperparameters], dtype=float)

    def number(self, names: list[str]) -> None:
        """Make `chain`, which has a 1 where one of the prior's hyperparameters is one of the `names` of them all."""
        self.chain = np.eye(len(names))[[names.index(each.name) for each in self.hyperparameters]]

    def free(self, coef: Floats) -> Floats:
        free = coef[self.places] if self.untie is None else self.untie @ coef[self.places]
        return free.reshape(free_widths(self.term))

    def pieces(self, size: int) -> list[Piece]:
        found, places = [], self.places.astype(np.int32)
        for penalty, matrix in zip(self.term.penalties, self.matrices, strict=True):
            k = matrix if self.untie is None else sparse.coo_array(self.untie.T @ matrix @ self.untie)
            placed = sparse.csr_array((k.data, (places[k.row], places[k.col])), shape=(size, size))
            found.append(Piece(penalty.name, self.term, placed, slice(places.min(), places.max() + 1)))
        return found


class Precision:
    """``P = sum of lam_k K_k``, over the `pieces` of all the terms' priors.

    Derivatives are by each of the `hyperparameters` in turn, on the scale that is searched.
    """

    def __init__(self, design: Design) -> None:
        self._size = design.size
        self._blocks = [_Block(term, design.index[term.name]) for term in design.terms if term.penalties]
        self.pieces = [piece for block in self._blocks for piece in block.pieces(design.size)]
        self.hyperparameters: dict[str, Hyperparameter] = {}
        for each in (each for block in self._blocks for each in block.hyperparameters):
            self.hyperparameters.setdefault(each.name, each)
        for block in self._blocks:
            block.number(list(self.hyperparameters))
        self._sum = WeightedSum([piece.matrix for piece in self.pieces], design.size)

    def of_terms(self, terms: Collection[Term]) -> "Precision":
        """The part of ``P`` that belongs to these `terms`, as a function of the same hyperparameters."""
        part = copy(self)
        part._blocks = [block for block in self._blocks if block.term in terms]
        part.pieces = [piece for piece in self.pieces if piece.term in terms]
        return part

    def hyperparameters_of(self, terms: Collection[Term]) -> list[int]:
        """The positions of those that the priors of these `terms` have."""
        return [int(row.argmax()) for block in self._blocks if block.term in terms for row in block.chain]

    def weights(self, values: Values) -> Floats:
        """``lam``: a weight for each piece."""
        return np.concatenate([np.empty(0), *(block.prior.weights(block.theta(values))[0] for block in self._blocks)])

    def jacobian(self, values: Values) -> Floats:
        """The derivatives of `weights`, (piece, hyperparameter)."""
        parts = (block.prior.weights(block.theta(values))[1] @ block.chain for block in self._blocks)
        return np.vstack([np.empty((0, len(self.hyperparameters))), *parts]) * self._slopes(values)

    def matrix(self, lam: Floats) -> sparse.csr_array:
        """``P``."""
        return self._sum(lam)

    def is_near(self, lam: Floats, other: Floats, change: float) -> bool:
        """Whether no diagonal entry of ``P`` differs between these two sets of weights by this relative `change`."""
        return np.allclose(self.matrix(lam).diagonal(), self.matrix(other).diagonal(), rtol=change, atol=0)

    def penalty_gradients(self, jacobian: Floats, coef: Floats) -> Floats:
        """``dP @ coef``, with a row for each column of the `jacobian`."""
        out = np.zeros((jacobian.shape[1], self._size))
        for piece, row in zip(self.pieces, jacobian, strict=True):
            for j in np.flatnonzero(row):
                out[j, piece.span] += row[j] * (piece.matrix @ coef)[piece.span]
        return out

    def logdet(self, values: Values) -> tuple[float, Floats]:
        """The log of the product of the positive eigenvalues of ``P``, and its gradient."""
        total, gradient = 0.0, np.zeros(len(self.hyperparameters))
        for block in self._blocks:
            value, by_theta = block.prior.logdet(block.theta(values), dimension(block.term))
            total, gradient = total + value, gradient + by_theta @ block.chain
        return total, gradient * self._slopes(values)

    def average_information(self, values: Values, coef: Floats) -> Floats:
        """``coef' dP_i pinv(P) dP_j coef``, for each pair of hyperparameters."""
        total, slopes = np.zeros((len(self.hyperparameters),) * 2), self._slopes(values)
        for block in (block for block in self._blocks if block.hyperparameters):
            chain, theta = block.chain * slopes, block.theta(values)
            total += chain.T @ block.prior.average_information(theta, block.matrices, block.free(coef)) @ chain
        return total

    def probes(self, values: Values, count: int, rng: np.random.Generator) -> Floats:
        """Random rows that the `pieces` cannot tell from rows of covariance ``pinv(P)``."""
        out = np.zeros((count, self._size))
        for block in self._blocks:
            free = block.prior.probes(block.theta(values), block.matrices, count, rng)
            out[:, block.places] = free if block.untie is None else np.linalg.solve(block.untie, free.T).T
        return out

    def standard_deviations(self, values: Values) -> dict[str, float]:
        """What each hyperparameter means as a standard deviation, if it sets one in every term that has it."""
        found: dict[str, list[float | None]] = {name: [] for name in self.hyperparameters}
        for block in self._blocks:
            for each, sd in zip(
                block.hyperparameters, block.prior.standard_deviations(block.theta(values)), strict=True
            ):
                found[each.name].append(sd)
        return {name: sds[0] for name, sds in found.items() if None not in sds}  # type: ignore[misc]

    def ranks(self, values: Values) -> dict[Term, int]:
        """That of each term's prior, for the terms that have one."""
        return {each.term: each.prior.rank(each.theta(values), dimension(each.term)) for each in self._blocks}

    def _slopes(self, values: Values) -> Floats:
        """The derivative of each hyperparameter by its position on the scale that is searched."""
        return np.array([each.slope(values[name]) for name, each in self.hyperparameters.items()], dtype=float)

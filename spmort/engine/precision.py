"""The prior precision ``P`` of all the coefficients: the terms' priors, each in its own block."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import qr

from spmort.arrays import Floats, Ints
from spmort.engine.design import Design
from spmort.priors.hyperparameters import Hyperparameter
from spmort.terms.term import Term, free_widths, prior_of

#: A value for each hyperparameter, by name.
Values = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Piece:
    """One of a prior's fixed matrices, placed among all the coefficients; with its own name and its term."""

    name: str
    term: Term
    matrix: sparse.csr_array


class _Block:
    """One term's prior. Its matrices act on the free coefficients: those at `places`, times `untie` if it has ties."""

    def __init__(self, term: Term, index: Ints) -> None:
        self.term, self.prior, self.places, self.untie = term, prior_of(term), index.ravel(), None
        self.hyperparameters = self.prior.named_hyperparameters()
        self.matrices = [sparse.kron(p.space, sparse.kron(p.year, p.age, "coo"), "coo") for p in term.penalties]
        if term.ties is not None:
            # As few of the tied coefficients as determine the free ones.
            ties = term.ties.toarray()
            rows = qr(ties.T, mode="r", pivoting=True)[1][: ties.shape[1]]
            self.places, self.untie = self.places[rows], np.linalg.inv(ties[rows])

    def theta(self, values: Values) -> Floats:
        return np.array([values[each.name] for each in self.hyperparameters], dtype=float)

    def free(self, coef: Floats) -> Floats:
        free = coef[self.places] if self.untie is None else self.untie @ coef[self.places]
        return free.reshape(free_widths(self.term))

    def pieces(self, size: int) -> list[Piece]:
        found = []
        for penalty, matrix in zip(self.term.penalties, self.matrices, strict=True):
            k = matrix if self.untie is None else sparse.coo_array(self.untie.T @ matrix @ self.untie)
            placed = sparse.csr_array((k.data, (self.places[k.row], self.places[k.col])), shape=(size, size))
            found.append(Piece(penalty.name, self.term, placed))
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

    def weights(self, values: Values) -> Floats:
        """``lam``: a weight for each piece."""
        return np.concatenate([np.empty(0), *(block.prior.weights(block.theta(values))[0] for block in self._blocks)])

    def jacobian(self, values: Values) -> Floats:
        """The derivatives of `weights`, (piece, hyperparameter)."""
        parts = (block.prior.weights(block.theta(values))[1] @ self._chain(block, values) for block in self._blocks)
        return np.vstack([np.empty((0, len(self.hyperparameters))), *parts])

    def matrix(self, lam: Floats) -> sparse.csr_array:
        """``P``."""
        parts = (weight * piece.matrix for weight, piece in zip(lam, self.pieces, strict=True))
        return sum(parts, sparse.csr_array((self._size,) * 2))

    def penalty_gradients(self, jacobian: Floats, coef: Floats) -> Floats:
        """``dP @ coef``, with a row for each column of the `jacobian`."""
        out = np.zeros((jacobian.shape[1], self._size))
        for piece, slopes in zip(self.pieces, jacobian, strict=True):
            for j in np.flatnonzero(slopes):
                out[j] += slopes[j] * (piece.matrix @ coef)
        return out

    def logdet(self, values: Values) -> tuple[float, Floats]:
        """The log of the product of the positive eigenvalues of ``P``, and its gradient."""
        total, gradient = 0.0, np.zeros(len(self.hyperparameters))
        for block in self._blocks:
            value, by_theta = block.prior.logdet(block.theta(values), len(block.places))
            total, gradient = total + value, gradient + by_theta @ self._chain(block, values)
        return total, gradient

    def average_information(self, values: Values, coef: Floats) -> Floats:
        """``coef' dP_i pinv(P) dP_j coef``, for each pair of hyperparameters."""
        total = np.zeros((len(self.hyperparameters),) * 2)
        for block in (block for block in self._blocks if block.hyperparameters):
            chain, theta = self._chain(block, values), block.theta(values)
            total += chain.T @ block.prior.average_information(theta, block.matrices, block.free(coef)) @ chain
        return total

    def precisions(self, values: Values) -> list[str]:
        """The hyperparameters that are one over a variance, in every term that has them."""
        found = dict.fromkeys(self.hyperparameters, True)
        for block in self._blocks:
            for each, is_one in zip(
                block.hyperparameters, block.prior.are_precisions(block.theta(values)), strict=True
            ):
                found[each.name] &= is_one
        return [name for name, is_one in found.items() if is_one]

    def _chain(self, block: _Block, values: Values) -> Floats:
        """The derivatives of a block's ``theta``, for the chain rule."""
        chain, names = np.zeros((len(block.hyperparameters), len(self.hyperparameters))), list(self.hyperparameters)
        for row, each in zip(chain, block.hyperparameters, strict=True):
            row[names.index(each.name)] = each.slope(values[each.name])
        return chain

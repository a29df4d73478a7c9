"""The penalty ``P = sum of lambda_j K_j``, and its determinant from the eigenvalues of its margins."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import qr

from spmort import glam, linalg
from spmort.arrays import Floats, Ints
from spmort.engine.design import Design
from spmort.errors import DataError, FitError
from spmort.terms.term import AXES, Penalty, Term, free_widths, is_identity, same
from spmort.threads import blas_threads

MAX_DENSE = 8_000  # The largest margin whose eigenvectors are found.


@dataclass(frozen=True, eq=False)
class Piece:
    """One penalty of one term: its parameter's number, and its matrix among all the coefficients."""

    term: Term
    penalty: Penalty
    parameter: int
    matrix: sparse.csr_array


class Prior:
    """All the penalties of a design. Methods take ``lam``, the parameters in the order of `names`."""

    def __init__(self, design: Design) -> None:
        self.parameters: dict[str, Penalty] = {}
        self.pieces: list[Piece] = []
        self.spectra: list[Spectrum] = []
        self._size = design.size
        for term in design.terms:
            index = design.index[term.name]
            rows, untie = (None, None) if term.ties is None else _left_inverse(term.ties)
            for penalty in term.penalties:
                self.parameters.setdefault(penalty.name, penalty)
                own = sparse.kron(penalty.space, sparse.kron(penalty.year, penalty.age, "coo"), "coo")
                if untie is not None:
                    own = sparse.coo_array(untie.T @ own @ untie)
                among = index.ravel() if rows is None else index.ravel()[rows]
                places = among[own.row], among[own.col]
                matrix = sparse.csr_array((own.data, places), shape=(design.size,) * 2)
                self.pieces.append(Piece(term, penalty, self.names.index(penalty.name), matrix))
            if term.penalties:
                parameters = [self.names.index(penalty.name) for penalty in term.penalties]
                self.spectra.append(Spectrum(term, index, parameters, rows, untie))
        self.owners: Ints = np.array([piece.parameter for piece in self.pieces], dtype=np.intp)

    @property
    def names(self) -> list[str]:
        return list(self.parameters)

    def matrix(self, lam: Floats) -> sparse.csr_array:
        """``P``."""
        return sum((lam[p.parameter] * p.matrix for p in self.pieces), sparse.csr_array((self._size,) * 2))

    def pulls(self, lam: Floats, coef: Floats) -> Floats:
        """``lambda_j K_j coef``, a row for each parameter."""
        out = np.zeros((len(lam), self._size))
        for piece in self.pieces:
            out[piece.parameter] += lam[piece.parameter] * (piece.matrix @ coef)
        return out

    def logdet(self, lam: Floats) -> float:
        """The log of the product of the positive eigenvalues of ``P``."""
        return sum(spectrum.logdet(lam) for spectrum in self.spectra)

    def shares(self, lam: Floats, coef: Floats) -> tuple[Floats, Floats]:
        """For each parameter, the trace of ``pinv(P) lambda_j K_j``, and its product with `coef`."""
        ranks, parts = np.zeros(len(lam)), np.zeros((len(lam), self._size))
        for spectrum in self.spectra:
            rotated = spectrum.rotate(spectrum.free(coef))
            for j, share in zip(spectrum.parameters, spectrum.shares(lam), strict=True):
                ranks[j] += spectrum.repeats * share.sum()
                parts[j, spectrum.index] += spectrum.tied(spectrum.rotate(share * rotated, back=True))
        return ranks, parts

    def variances(self, lam: Floats) -> list[str]:
        """The parameters that act alone on their coefficients, so that ``1 / lambda`` is a variance."""
        mixed = {
            j
            for spectrum in self.spectra
            for j, share in zip(spectrum.parameters, spectrum.shares(lam), strict=True)
            if ((share > 0) & (share < 1)).any()
        }
        return [name for j, name in enumerate(self.names) if j not in mixed and lam[j] > 0]


class Spectrum:
    """One term's penalties in the eigenvectors that they share.

    A positive definite space matrix that all of them have, however large, is taken out as a factor.
    """

    def __init__(self, term: Term, index: Ints, parameters: list[int], rows: Ints | None, untie: Floats | None) -> None:
        self.index, self.parameters, self._ties, self._rows, self._untie = index, parameters, term.ties, rows, untie
        space, year, age = ([getattr(p, axis) for p in term.penalties] for axis in AXES)
        self._factor = _definite_logdet(space[0]) if all(same(k, space[0]) for k in space) else None
        self.repeats = 1 if self._factor is None else free_widths(term)[0]
        self._space: Floats | None
        self._space, s = _diagonalised(term, space) if self._factor is None else (None, np.ones((len(space), 1)))
        (self._year, t), (self._age, a) = _diagonalised(term, year), _diagonalised(term, age)
        self.values = np.einsum("js,jt,ja->jsta", s, t, a)

    def free(self, coef: Floats) -> Floats:
        """From all the coefficients, those on which the term's penalties act."""
        own = coef[self.index]
        return own if self._untie is None else (self._untie @ own.ravel()[self._rows])[None, None]

    def tied(self, free: Floats) -> Floats:
        """The term's coefficients, from the `free` ones."""
        return free if self._ties is None else (self._ties @ free.ravel()).reshape(self.index.shape)

    def rotate(self, coef: Floats, *, back: bool = False) -> Floats:
        """Coefficients (space, year, age) into the eigenvectors' coordinates, or back."""
        for vectors in (self._space, self._year, self._age):
            coef = np.moveaxis(coef, 0, -1) if vectors is None else glam.rh(vectors if back else vectors.T, coef)
        return coef

    def shares(self, lam: Floats) -> Floats:
        """Each penalty's share of each eigenvalue of their sum."""
        parts = lam[self.parameters, None, None, None] * self.values
        total = parts.sum(axis=0)
        return parts / np.where(total > 0, total, 1)

    def logdet(self, lam: Floats) -> float:
        total = np.tensordot(lam[self.parameters], self.values, 1)
        positive = total[total > 0]
        return float(self.repeats * np.log(positive).sum() + len(positive) * (self._factor or 0))


def _left_inverse(ties: sparse.csr_array) -> tuple[Ints, Floats]:
    """As few of a tied term's coefficients as give ``theta``, and the matrix that gives it from them."""
    dense = ties.toarray()
    rows = qr(dense.T, mode="r", pivoting=True)[1][: dense.shape[1]]
    return rows, np.linalg.inv(dense[rows])


def _diagonalised(term: Term, matrices: list[sparse.csr_array]) -> tuple[Floats, Floats]:
    """Eigenvectors common to all `matrices`, from a generic mixture of them, and each one's eigenvalues."""
    if (size := matrices[0].shape[0]) > MAX_DENSE:
        raise DataError(
            f"Term {term.name!r} has {size:,} coefficients along one axis, and past {MAX_DENSE:,} its penalties "
            "must have the same positive definite matrix there. Split the term, or use terms.icar."
        )
    scales = np.array([abs(k).max() for k in matrices])
    mixture = np.random.default_rng(0).uniform(1, 2, len(matrices)) / scales
    with blas_threads(10 * size**3):
        vectors = np.linalg.eigh(sum(w * k.toarray() for w, k in zip(mixture, matrices, strict=True)))[1]
    values = np.empty((len(matrices), size))
    for j, k in enumerate(matrices):
        image = k @ vectors
        values[j] = np.einsum("ij,ij->j", vectors, image)
        if abs(image - vectors * values[j]).max() > 1e-4 * scales[j] or values[j].min() < -1e-9 * scales[j]:
            raise DataError(
                f"Term {term.name!r}: the matrices of {term.penalties[j].name!r} must be positive semi-definite, "
                "and commute with those of the term's other penalties. Give it a term of its own."
            )
    return vectors, np.where(values > 1e-12 * scales[:, None], values, 0)


def _definite_logdet(matrix: sparse.csr_array) -> float | None:
    """The log determinant, or None if the matrix is singular to working precision."""
    if is_identity(matrix):
        return 0.0
    try:
        return linalg.cholesky(matrix).logdet()
    except FitError:
        return None

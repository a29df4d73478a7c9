"""A surrogate for REML: a function of the hyperparameters that has the criterion's shape, and touches no cell.

At one exact point, a block of coefficients has posterior mean ``b`` and covariance ``Z``, under the prior precision
``P0``. Dividing that posterior by the prior leaves Gaussian pseudo-data, of precision ``D = inv(Z) - P0``. Under
another prior, ``P = P0 + E``, they give the covariance ``inv(D + P)`` and the mean ``b - inv(D + P) E b``, and so

    log det(D + P)  +  b' E (b - inv(D + P) E b)  -  log det+ P

is the criterion, up to a constant. That would be exact if the likelihood were Gaussian and only this block's prior
changed. The surrogate is the sum of it over the blocks: a few shared terms at a time, and each area's local terms.

Two things make it cheap and true to first order.

- Areas of about one size share one ``Z``, their mean. Their ``b`` then count only through a sum of squares.
- ``log det H`` follows the mode through the working weights, by ``g' db``. That is a change of ``-a' E (b + db)``,
  where ``a = inv(H) g``; so the first ``b`` in the quadratic form becomes ``b - a``.
"""

from collections.abc import Collection, Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from spmort.arrays import Bools, Floats, Ints
from spmort.engine.design import Design
from spmort.engine.hessian.inverse import Inverse
from spmort.engine.newton import Mode
from spmort.engine.precision import Piece
from spmort.engine.problem import Problem
from spmort.engine.selection.search import Derivatives, Trial, on_log_scale
from spmort.terms.term import Term
from spmort.threads import one_thread

BLOCK, LARGEST_BLOCK = 200, 700  # Coefficients in a block of several shared terms, and in a block of one.
_NOISE = 1e-4  # In a precision: too little to matter beside any prior's.
MAX_SHARED = 8000  # With more shared coefficients, the covariance of a block of them is too dear.


class Blocks:
    """Which terms the surrogate has, in which blocks. It is worked out once for a search.

    Attributes
    ----------
    free
        Which of the problem's hyperparameters are searched for.
    covers
        Which of those have all their terms in blocks.
    """

    def __init__(self, problem: Problem, free: Bools) -> None:
        design, precision, self.problem, self.free = problem.design, problem.precision, problem, free
        wanted = [term for term in design.terms if any(free[precision.hyperparameters_of([term])])]
        local = [term for term in wanted if term in design.local.terms]
        places = np.arange(design.local.span.start, design.local.span.start + design.local.shape[1])
        self.local = _Block(precision.pieces, design.local.terms, places) if local else None
        groups = _in_blocks(design, [term for term in wanted if term not in local])
        self.shared = [
            _Block(precision.pieces, terms, np.concatenate([design.index[term.name].ravel() for term in terms]))
            for terms in groups
        ]
        included = [*(design.local.terms if local else ()), *(term for terms in groups for term in terms)]
        self.precision, covers = precision.of_terms(included), np.zeros(len(free), dtype=bool)
        covers[precision.hyperparameters_of(included)] = True
        covers[precision.hyperparameters_of([term for term in design.terms if term not in included])] = False
        self.covers = covers[free]


def _in_blocks(design: Design, terms: Sequence[Term]) -> list[list[Term]]:
    """Shared terms, in runs. One that is too large is left out; so is one whose covariance is singular."""
    shared, local = design.local.span.start, design.local.shape[1]
    # The surrogate is evaluated some ten times for each exact iteration, and must not take more arithmetic.
    iteration = shared**3 + 4 * design.rows * local * design.width**2
    largest = np.clip((iteration / 10) ** (1 / 3), 2 * BLOCK, LARGEST_BLOCK) if shared <= MAX_SHARED else 0
    blocks: list[list[Term]] = []
    room = 0
    for term in sorted(terms, key=lambda term: term.space is not None):
        if (size := design.index[term.name].size) <= largest and term.ties is None and term.constraints is None:
            if size > room or (term.space is None) != (blocks[-1][0].space is None):
                blocks.append([])
                room = BLOCK
            blocks[-1].append(term)
            room -= size
    return blocks


class _Block:
    """The coefficients of some `terms`, at these `places`, and the matrices ``K_k`` of their priors."""

    def __init__(self, pieces: Sequence[Piece], terms: Collection[Term], places: Ints) -> None:
        self.places, self.pieces = places, [k for k, piece in enumerate(pieces) if piece.term in terms]
        self._stacked = sparse.vstack([pieces[k].matrix[places] for k in self.pieces], format="csr")[:, places]
        self._flat = self._stacked.reshape(len(self.pieces), -1).tocsr()
        self._flat_transposed = self._flat.T

    def prior(self, lam: Floats) -> Floats:
        """The sum of ``lam[k] K_k``."""
        return (self._flat_transposed @ lam[self.pieces]).reshape(len(self.places), -1)

    def traces(self, z: Floats) -> Floats:
        """Each ``tr(z K_k)``."""
        return self._flat @ z.ravel()

    def times(self, rows: Floats) -> Floats:
        """Each ``rows @ K_k``, as (k, row, coefficient)."""
        return np.ascontiguousarray((self._stacked @ rows.T).reshape(len(self.pieces), -1, len(rows)).mT)


class _PseudoData:
    """What the data say of a `block`, for one or more classes of areas.

    Each class has a mean covariance, and a row for each member in its `modes` (``b``) and its `tilted` (``b - a``).
    """

    def __init__(
        self, block: _Block, lam: Floats, covariances: Sequence[Floats], modes: list[Floats], tilted: list[Floats]
    ) -> None:
        self.block, self._lam, self._counts = block, lam, [len(rows) for rows in modes]
        self._known: dict[bytes, tuple[float, Floats, Floats, Floats]] = {}
        prior = block.prior(lam)
        self._information = [_semidefinite(_inverted(z)[0] - prior) for z in covariances]
        # Only ``b' v`` counts, so a class needs no more rows than columns.
        pairs = zip(modes, tilted, strict=True)
        self._rows = [(b, v) if len(b) <= b.shape[1] else (np.eye(b.shape[1]), b.T @ v) for b, v in pairs]

    def __call__(self, lam: Floats) -> tuple[float, Floats, Floats, Floats]:
        """The block's part of the criterion, but for ``log det+ P``, and its derivatives by the pieces' weights.

        Those are ``tr(Z K_k)`` and ``b' K_k b``, whose sum is the gradient; and the average information.
        """
        # Late in a search most steps leave most blocks as they were.
        if (key := lam[self.block.pieces].tobytes()) not in self._known:
            self._known[key] = self._evaluated(lam)
        return self._known[key]

    def _evaluated(self, lam: Floats) -> tuple[float, Floats, Floats, Floats]:
        block, count = self.block, len(self.block.pieces)
        prior, change = block.prior(lam), block.prior(lam - self._lam)
        diagonal = prior.diagonal()
        root = _cholesky(prior + np.diag(np.where(diagonal > 0, 1e-10 * diagonal, 1)))
        value, traces, misfit, information = 0.0, np.zeros(count), np.zeros(count), np.zeros((count, count))
        for members, d, (b, v) in zip(self._counts, self._information, self._rows, strict=True):
            z, logdet = _inverted(d + prior)
            ev = v @ change
            b, v = b - b @ change @ z, v - ev @ z
            kb, kv = block.times(b).reshape(-1, len(z)), block.times(v).reshape(count, -1)
            value += members * logdet + np.vdot(b, ev)
            traces += members * block.traces(z)
            misfit += kv @ b.ravel()
            information += (lapack.dpotrs(root, kb.T, lower=True)[0].T - kb @ z).reshape(count, -1) @ kv.T
        return value, traces, misfit, information


class Surrogate:
    """The criterion as a function of the step from `mode` in the free hyperparameters, up to a constant.

    `inverse` is that of ``H`` at the `mode`, and `tilt` is ``a``. Raises `LinAlgError` if rounding has left a block's
    covariance singular.
    """

    def __init__(self, blocks: Blocks, mode: Mode, inverse: Inverse, tilt: Floats) -> None:
        self._blocks, self._values, self.covers = blocks, mode.values, blocks.covers
        problem, system = blocks.problem, inverse.system
        lam, both = problem.precision.weights(mode.values), np.array([mode.coef, mode.coef - tilt])

        def shared(block: _Block) -> _PseudoData:
            b, v = both[:, None, block.places]
            return _PseudoData(block, lam, [inverse.covariance_of(block.places)], [b], [v])

        with one_thread():
            self._data = [shared(block) for block in blocks.shared]
            if blocks.local is not None:
                b, v = both[:, system.size :].reshape(2, *problem.design.local.shape)
                classes = [inverse.classes == label for label in range(len(inverse.local))]
                means = [total / members.sum() for total, members in zip(inverse.local, classes, strict=True)]
                self._data.append(
                    _PseudoData(blocks.local, lam, means, [b[c] for c in classes], [v[c] for c in classes])
                )

    def __call__(self, step: Floats) -> Trial | None:
        """None where rounding leaves a block without a posterior."""
        problem, free = self._blocks.problem, self._blocks.free
        values = problem.stepped(self._values, free, step)
        lam, jacobian = problem.precision.weights(values), problem.precision.jacobian(values)
        try:
            parts = [data(lam) for data in self._data]
        except np.linalg.LinAlgError:
            return None
        logdet, logdet_gradient = self._blocks.precision.logdet(values)
        jacobian, logdet_gradient = (_free_columns(each, free) for each in (jacobian, logdet_gradient))
        loss, slope, bend = 2 * problem.hyperpriors(values)[:, free] * self.covers
        value, gradient, misfit, curvature = loss.sum() - logdet, slope - logdet_gradient, bend, np.diag(bend)
        for data, (part, traces, quadratic, information) in zip(self._data, parts, strict=True):
            chain = jacobian[data.block.pieces]
            value += part
            gradient += (traces + quadratic) @ chain
            misfit += quadratic @ chain
            curvature += chain.T @ information @ chain
        return Trial(
            step, value, lambda: Derivatives(gradient, on_log_scale(curvature, misfit, misfit - gradient, True))
        )


def _free_columns(by_priors: Floats, free: Bools) -> Floats:
    """Derivatives by the priors' hyperparameters, which come first among the problem's, as those by the `free` ones."""
    return by_priors @ np.eye(by_priors.shape[-1], len(free))[:, free]


def _semidefinite(matrix: Floats) -> Floats:
    """Without the negative eigenvalues that rounding leaves under a stiff prior. They would make poles."""
    if not lapack.dpotrf(matrix + _NOISE * np.eye(len(matrix)))[1]:
        return matrix
    values, vectors = np.linalg.eigh(matrix)
    return matrix - (vectors * np.minimum(values, 0)) @ vectors.T


def _cholesky(matrix: Floats) -> Floats:
    root, failed = lapack.dpotrf(matrix.T, lower=True)
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return root


def _inverted(matrix: Floats) -> tuple[Floats, float]:
    """The inverse of a positive definite matrix, and its log determinant."""
    root = _cholesky(matrix)
    logdet = 2 * float(np.log(root.diagonal()).sum())
    lower = lapack.dpotri(root, lower=True, overwrite_c=True)[0]
    inverse = lower + lower.T
    np.fill_diagonal(inverse, lower.diagonal())
    return inverse, logdet

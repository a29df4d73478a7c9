"""Penalised IRLS on explicit Kronecker products, with nothing of the engine in it."""

from types import SimpleNamespace

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, null_space

from spmort.results.core import fitted_of


def dense(matrix, default):
    if matrix is None:
        return default
    matrix = matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix, dtype=float)
    return matrix.reshape(len(matrix), -1)


def matrices(terms, shape, smoothing, totals):
    """The model matrix, the penalty, and each term's columns. `smoothing` is by name, or a list for the penalties."""
    blocks, columns, start = [], {}, 0
    for term in terms:
        s, t, a = bases(term, shape)
        if totals:
            s = np.vstack([s, np.full((shape[1] if term.yearly else 1, s.shape[1]), float(term.space is None))])
        blocks.append(np.kron(s, np.kron(t, a)))
        columns[term.name], start = slice(start, start + blocks[-1].shape[1]), start + blocks[-1].shape[1]
    weights = [smoothing[p.name] for t in terms for p in t.penalties] if isinstance(smoothing, dict) else smoothing
    return np.hstack(blocks), penalty_matrix(terms, shape, weights), columns


def bases(term, shape):
    s, t, a = (dense(m, np.ones((n, 1))) for m, n in zip((term.space, term.year, term.age), shape, strict=True))
    return s, np.ones((1, 1)) if term.yearly else t, a


def penalty_matrix(terms, shape, weights):
    blocks, weights = [], iter(weights)
    for term in terms:
        sizes = [basis.shape[1] for basis in bases(term, shape)]
        blocks.append(np.zeros((np.prod(sizes),) * 2))
        for p in term.penalties:
            ks, kt, ka = (dense(k, np.eye(n)) for k, n in zip((p.space, p.year, p.age), sizes, strict=True))
            blocks[-1] += next(weights) * np.kron(ks, np.kron(kt, ka))
    return block_diag(*blocks)


def subspace(terms, columns):
    """Orthonormal columns that span the coefficients which meet the terms' constraints."""
    parts = []
    for term in terms:
        size = columns[term.name].stop - columns[term.name].start
        free = np.eye(1) if term.constraints is None else null_space(dense(term.constraints, None))
        parts.append(np.kron(free, np.eye(size // len(free))))
    return block_diag(*parts)


def irls(x, p, data, *, totals=0.0, offset=0.0, size=np.inf):
    d, e = data.deaths, data.exposure
    if totals:
        d, e = (np.concatenate([v, totals * v.sum(axis=0, keepdims=True)]) for v in (d, e))
    known, d, e = np.broadcast_to(offset, d.shape).ravel(), d.ravel(), e.ravel()
    coef = np.linalg.solve(
        x.T * (d + 0.1 * (e > 0)) @ x + p, x.T @ ((d + 0.1 * (e > 0)) * (np.log((d + 0.1) / (e + 1e-9)) - known))
    )
    for _ in range(200):
        mu = e * np.exp(x @ coef + known)
        shrink = 1 / (1 + mu / size)
        w = mu * (1 + d / size) * shrink**2
        information = x.T * w @ x
        pull = (p @ coef.astype(np.longdouble)).astype(float)  # Under heavy smoothing its terms all but cancel.
        step = np.linalg.solve(information + p, x.T @ ((d - mu) * shrink) - pull)
        coef = coef + step / max(1, abs(x @ step).max() / 2)
        if abs(x @ step).max() < 1e-9:
            break
    else:
        raise AssertionError("the oracle did not converge")
    covariance, cells = np.linalg.inv(information + p), data.deaths.size
    return SimpleNamespace(
        every_row=x,
        x=x[:cells],
        coef=coef,
        penalty=p,
        hessian=information + p,
        covariance=covariance,
        leverage=np.einsum("ij,ji->i", covariance, information),
        log_rate=(x @ coef + known)[:cells].reshape(data.shape),
        se=np.sqrt((x @ covariance * x).sum(axis=1))[:cells].reshape(data.shape),
        deaths=d,
        mu=mu,
    )


def weights_of(fit):
    """That of each of the fit's penalty matrices."""
    values = fit.smoothing
    each = (
        t.prior.weights(t.prior.theta(values))[0] if t.prior else [values[p.name] for p in t.penalties]
        for t in fit.terms
    )
    return [weight for weights in each for weight in weights]


def refit(model, fit):
    """The dense version of `fit`, at its smoothing parameters, in the coordinates that its constraints leave free.

    Its `covariance` takes those parameters as known. `widened`, and so `se`, are as the fit's intervals.
    """
    data, size = fit.data, fit.smoothing.get("size", np.inf)
    totals = 0.0
    if model.totals_row and np.isinf(size) and data.shape[0] > 1:
        totals = 1.0 if getattr(model, "totals_as_data", False) else 1e-4
    x, p, columns = matrices(fit.terms, data.shape, weights_of(fit), totals)
    free, offset = subspace(fit.terms, columns), np.asarray(model.offset(data))
    oracle = irls(
        x @ free, free.T @ p @ free, data, totals=totals, offset=offset[0] if offset.ndim == 4 else offset, size=size
    )
    oracle.columns, oracle.free = columns, free

    def derivatives(size):
        d, mu = oracle.deaths, oracle.mu
        return (d - mu) / (1 + mu / size), mu * (1 + d / size) / (1 + mu / size) ** 2

    root = posterior_root(fit, oracle.every_row, oracle.coef, derivatives, data.shape, free)
    oracle.widened, oracle.root = root.T @ root, root @ oracle.x.T
    oracle.se = np.linalg.norm(oracle.root, axis=0).reshape(data.shape)
    return oracle


def posterior_root(fit, x, coef, derivatives, shape, free=None):
    """Rows whose cross-product is the covariance about the mode, given the point and moves that the fit has chosen.

    `derivatives` gives each cell's score and information, for a size of the negative binomial.
    """
    widening, free = fitted_of(fit).solution.widening, np.eye(len(coef)) if free is None else free
    weights, values = (weights_of(fit), fit.smoothing) if widening is None else (widening.weights, widening.values)

    score, information = derivatives(values.get("size", np.inf))
    penalty = free.T @ penalty_matrix(fit.terms, shape, weights) @ free
    root = np.linalg.inv(np.linalg.cholesky(x.T * information @ x + penalty))
    if widening is None:
        return root
    shift = root.T @ (root @ (x.T @ score - penalty @ coef))
    pulls = np.array([penalty_matrix(fit.terms, shape, move) @ (free @ (coef + shift)) for move in widening.moves])
    return np.vstack([root, shift, pulls @ free @ root.T @ root])


def standard_error(oracle, function):
    """The delta method by central differences, for a function of the log rates (area, year, age)."""
    if not hasattr(oracle, "root"):
        oracle.root = np.linalg.solve(np.linalg.cholesky(oracle.hessian), oracle.x.T)
    h = 1e-5
    moves = (h * row.reshape(oracle.log_rate.shape) for row in oracle.root)
    return np.sqrt(sum(((function(oracle.log_rate + m) - function(oracle.log_rate - m)) / (2 * h)) ** 2 for m in moves))


def life_expectancy(rates, ages):
    """Chiang's table, written out."""
    n = np.diff(ages).astype(float)
    a = np.where((ages[:-1] == 0) & (n == 1), 0.1, n / 2)
    q = n * rates[..., :-1] / (1 + (n - a) * rates[..., :-1])
    alive = np.concatenate([np.ones_like(q[..., :1]), np.cumprod(1 - q, axis=-1)], axis=-1)
    return (alive[..., :-1] * (n - (n - a) * q)).sum(axis=-1) + alive[..., -1] / rates[..., -1]

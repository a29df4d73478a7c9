"""Penalised IRLS on explicit Kronecker products, with nothing of the engine in it."""

from types import SimpleNamespace

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, solve_triangular


def dense(matrix, default):
    if matrix is None:
        return default
    matrix = matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix, dtype=float)
    return matrix.reshape(len(matrix), -1)


def matrices(terms, shape, smoothing, totals):
    """The model matrix, the penalty, and each term's columns."""
    blocks, penalties, columns, start = [], [], {}, 0
    for term in terms:
        s, t, a = (dense(m, np.ones((n, 1))) for m, n in zip((term.space, term.year, term.age), shape, strict=True))
        if totals:
            s = np.vstack([s, np.full(s.shape[1], float(term.space is None))])
        blocks.append(np.kron(s, np.kron(t, a)))
        size = blocks[-1].shape[1]
        penalties.append(np.zeros((size, size)))
        for p in term.penalties:
            ks, kt, ka = (dense(k, np.eye(b.shape[1])) for k, b in ((p.space, s), (p.year, t), (p.age, a)))
            penalties[-1] += smoothing[p.name] * np.kron(ks, np.kron(kt, ka))
        columns[term.name], start = slice(start, start + size), start + size
    return np.hstack(blocks), block_diag(*penalties), columns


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


def refit(model, fit):
    """The dense version of `fit`, at its smoothing parameters."""
    data, size = fit.data, fit.smoothing.get("size", np.inf)
    totals = 0.0
    if model.totals_row and np.isinf(size) and data.shape[0] > 1:
        totals = 1.0 if getattr(model, "totals_as_data", False) else 1e-4
    x, p, columns = matrices(fit.terms, data.shape, fit.smoothing, totals)
    oracle = irls(x, p, data, totals=totals, offset=model.offset(data), size=size)
    oracle.columns = columns
    return oracle


def standard_error(oracle, function):
    """The delta method by central differences, for a function of the log rates (area, year, age)."""
    if not hasattr(oracle, "root"):
        oracle.root = solve_triangular(np.linalg.cholesky(oracle.hessian), oracle.x.T, lower=True)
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

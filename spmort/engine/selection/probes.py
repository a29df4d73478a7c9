"""Monte Carlo stand-ins for what the selected inverse gives, at the price of one solve for a block of vectors.

If ``x`` has the prior's covariance, then ``x' K (x - inv(H) P x)`` has mean ``tr(K pinv(P)) - tr(K inv(H))``.
For ``K = lambda_j K_j`` those are the degrees of freedom that penalty ``j`` governs, and the variance of one such probe
is at most twice that number, however many coefficients there are (Hutchinson 1990).

The seeds are fixed, so a search sees the same probes at every step, and a fit can be repeated.
"""

import numpy as np

from spmort.arrays import Floats
from spmort.engine.hessian.factorisation import Factorisation
from spmort.engine.precision import Values
from spmort.threads import spread

PROBES, DRAWS = 48, 4


def degrees_of_freedom(hessian: Factorisation, values: Values) -> Floats:
    """An estimate of ``tr(K pinv(P)) - tr(K inv(H))``, for each of the priors' matrices."""
    precision = hessian.system.precision
    x = precision.probes(values, PROBES, np.random.default_rng(0)).T.copy()
    determined = x - hessian.solve((precision.matrix(hessian.lam) @ x).T).T
    return np.array([np.vdot(piece.matrix @ x, determined) for piece in precision.pieces]) / PROBES


def cell_variance(hessian: Factorisation) -> Floats:
    """The mean square of a few draws of each log rate about its mode. It is fit only to be summed over many cells."""
    design, variance = hessian.system.design, hessian.scratch()
    log_rates = design.changes(hessian.system.draw(DRAWS, np.random.default_rng(0)))

    def task(rows: slice) -> None:
        draws = design.link.on_rows(log_rates(rows))
        variance[rows] = np.einsum("ikta,ikta->ita", draws, draws) / DRAWS

    spread(task, design.chunks(DRAWS * design.cells))
    variance[design.shape[0] :] = 0
    return variance

"""Is the selected inverse quick where supernodes are many and small, and quicker than sparsax's?"""

from functools import reduce

import numpy as np
from scipy import sparse

import spmort
from bench.harness import seconds


def laplacian(shape):
    lines = [sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)) for n in shape]
    return sparse.csc_array(reduce(sparse.kronsum, lines))


def sparsax_inverse(matrix):
    """A function that gives the same entries by sparsax, which keeps its factor between calls; or None."""
    try:
        import jax
        import sparsax
    except ImportError:
        return None
    jax.config.update("jax_enable_x64", True)
    coo = matrix.tocoo()
    return lambda: np.asarray(sparsax.selinv(coo.row, coo.col, coo.data, coo.shape[0]))


def run(record, quick):
    for shape in [(30, 30), (8, 8, 8)] if quick else [(500, 500), (40, 40, 40)]:
        matrix, name = laplacian(shape), " x ".join(map(str, shape))
        factor, rival = spmort.linalg.cholesky(matrix), sparsax_inverse(matrix)
        inverse = factor.selected_inverse()
        np.testing.assert_allclose((inverse * matrix).sum(axis=0), 1)  # The diagonal of inv(A) A.
        work = [lambda: factor.refactor(matrix), factor.selected_inverse]  # noqa: B023
        factorise, invert = np.array([[seconds(w, 1)[0] for w in work] for _ in range(1 if quick else 7)]).T
        record.add_time(f"{name}: factorisation", factorise)
        record.add(f"{name}: selected inverse / factorisation", invert / factorise, "x", at_most=2.2)
        if rival is None:
            print("  for the comparison: pip install sparsax")
            continue
        np.testing.assert_allclose(rival(), inverse.data, rtol=1e-8)
        times = seconds(rival, 1 if quick else 3)
        record.add(f"{name}: sparsax.selinv / ours", times / np.median(invert), "x", at_least=1)

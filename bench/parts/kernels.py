"""Where does the time of a fit at London's scale go, and how near does each stage come to the machine's limit?"""

import time
import warnings
from collections import Counter
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import numpy as np

import spmort.fit
from bench._cases import SHOCKS, london, warm_up
from bench.harness import seconds
from spmort.engine.hessian.inverse import Inverse
from spmort.engine.hessian.system import System
from spmort.engine.likelihood import Likelihood
from spmort.engine.selection.surrogate import Surrogate
from spmort.linalg import Factor
from spmort.results.core import fitted_of
from spmort.threads import spread

STAGES = {
    "passes over the cells": [(Likelihood, name) for name in ("evaluate", "first_guess", "sensitivities")],
    "assembly": [(System, "assemble")],
    "factorisation": [(Factor, "__init__"), (Factor, "refactor")],
    "selected inverse": [(Factor, "inverse_entries")],
    "sweep over the areas": [(Inverse, "sweep")],
    "solves": [(System, "solve"), (System, "products")],
    "surrogate": [(Surrogate, "__init__"), (Surrogate, "__call__")],
    "checks and intervals": [(spmort.fit, "diagnose"), (spmort.Fit, "life_expectancy")],
}


@contextmanager
def stopwatch():
    """The seconds spent in each stage. One that is called by another counts for its caller."""
    spent, running = Counter(), []

    def timed(stage, method):
        def wrapper(*arguments, **options):
            running.append(time.perf_counter())
            result = method(*arguments, **options)
            start = running.pop()
            if not running:
                spent[stage] += time.perf_counter() - start
            return result

        return wrapper

    with ExitStack() as stack:
        for stage, methods in STAGES.items():
            for owner, name in methods:
                stack.enter_context(patch.object(owner, name, timed(stage, getattr(owner, name))))
        yield spent


def bandwidth(quick):
    """Bytes a second, read and written by copies on all threads."""
    a, b = np.ones((2, 8, 10_000 if quick else 4_000_000))
    return 2 * a.nbytes / min(seconds(lambda: spread(lambda n: np.copyto(b[n], a[n]), range(8)), 4))


def trials(fit):
    """For each stage: one call of it, and the multiplications and the bytes that it cannot do without."""
    posterior = fitted_of(fit).solution.conditional
    mode, likelihood, system, inverse = (
        posterior.mode,
        posterior.likelihood,
        posterior.hessian.system,
        posterior.hessian.inverse,
    )
    weights, (areas, q, shared) = likelihood.evaluate(mode.coef, mode.values).weights.get(), system.v.shape
    inner = areas * system.local_plane.work + sum(
        len(p.k) * p.plane.work + p.by_block.nnz * weights[0].size
        if p.sum_first
        else areas * p.plane.work + p.by_block.nnz * p.plane.size
        for p in system.pairs
    )
    thin = sum(q * p.by_block.nnz * p.plane.index.size for p in system.pairs if not p.by_areas)
    cholesky = system.factor._work / 2
    return {
        "passes over the cells": (lambda: likelihood.evaluate(mode.coef, mode.values), 0, 3 * weights.nbytes),
        "assembly": (
            lambda: system.assemble(weights, posterior.hessian.lam),
            inner + thin + areas * q * shared * (shared / 2 + q),
            0,
        ),
        "factorisation": (lambda: system.factor.refactor(system.matrix), cholesky, 0),
        "selected inverse": (lambda: system.factor.inverse_entries(inverse.entries), 2 * cholesky, 0),
        "sweep over the areas": (
            lambda: inverse.sweep(inverse.cells),
            inner + thin + areas * q * shared * (shared + 2 * q),
            0,
        ),
        "solves": (lambda: system.solve(mode.coef), 0, 2 * system.v.nbytes + 16 * system.factor._layout.start[-1]),
    }


def run(record, quick):
    warnings.simplefilter("ignore", spmort.SpmortWarning)
    warm_up()
    data, multiplications = london(quick), (300 if quick else 3000) ** 3 / record.g
    speed = record.add("memory bandwidth", bandwidth(quick) / 1e9, "GB/s") * 1e9
    for model in (spmort.PSplineAnova(shocks=SHOCKS), spmort.PSpline(shocks=SHOCKS)):
        start = time.perf_counter()
        with stopwatch() as spent:
            fit = model.fit(data)
            fit.life_expectancy()
        whole = record.add(type(model).__name__, time.perf_counter() - start, "s")
        for stage in STAGES:
            record.add(f"  {stage}: share of the time", 100 * spent[stage] / whole, "%")
        for stage, (call, work, traffic) in trials(fit).items():
            rate = max(work / multiplications, traffic / speed) / np.median(seconds(call, 3))
            record.add(f"  {stage}: rate against the {'matrix product' if work else 'bandwidth'}", 100 * rate, "%")
        del fit, call

"""Where does the time go at paper scale, with the smoothing fixed?"""

import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import numpy as np

import spmort
from bench._cases import SHOCKS, SMOOTHING, london, warm_up
from bench.harness import peak_gb
from spmort.engine.hessian.inverse import Inverse
from spmort.engine.hessian.system import System
from spmort.engine.likelihood import Likelihood
from spmort.engine.problem import Problem
from spmort.linalg import Factor
from spmort.results import diagnosis

STAGES = {
    "patterns and buffers": [(Problem, "__init__")],
    "passes over the cells": [(Likelihood, name) for name in ("evaluate", "first_guess", "deviance")],
    "assembly": [(System, "assemble")],
    "analysis and factorisations": [(Factor, "__init__"), (Factor, "refactor")],
    "solves": [(System, "solve")],
    "selected inverse and ED": [(Inverse, "update")],
    "checks": [(diagnosis, "diagnose")],
    "life expectancy and intervals": [(spmort.Fit, "life_expectancy")],
}


@contextmanager
def stopwatch():
    """The seconds spent in each stage. None of them calls another."""
    spent = Counter()

    def timed(stage, method):
        def wrapper(*arguments, **options):
            start = time.perf_counter()
            result = method(*arguments, **options)
            spent[stage] += time.perf_counter() - start
            return result

        return wrapper

    with ExitStack() as stack:
        for stage, methods in STAGES.items():
            for owner, name in methods:
                stack.enter_context(patch.object(owner, name, timed(stage, getattr(owner, name))))
        start = time.perf_counter()
        yield spent
        spent["whole"] = time.perf_counter() - start


def run(record, quick):
    warm_up()
    data, model, runs = london(quick), spmort.PSpline(shocks=SHOCKS, smoothing=SMOOTHING), []
    for _ in range(1 if quick else 5):
        with stopwatch() as spent:
            fit = model.fit(data)
            table = fit.life_expectancy()
        assert fit.converged
        assert np.isfinite(table["se"]).all()
        runs.append(spent)
        coefficients, work = sum(c.size for c in fit.coefficients.values()), fit.history.iloc[-1]
        del fit
    record.add("peak memory", peak_gb(), "GB", at_most=4)
    label = f"{data.deaths.size:,} cells, {coefficients:,} coefficients, with intervals"
    record.add_time(label, [spent["whole"] for spent in runs], at_most=15)
    for stage in STAGES:
        record.add_time(f"  {stage}", [spent[stage] for spent in runs])
    record.add_time("  all else", [2 * spent["whole"] - spent.total() for spent in runs])
    record.add("Newton steps", work["newton_steps"])
    record.add("factorisations", work["factorisations"])

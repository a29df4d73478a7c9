"""How much longer do whole fits at London's scale take on cvxopt's wheels than on scikit-sparse?"""

import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from multiprocessing import get_context
from unittest.mock import patch

import numpy as np

import spmort
from bench._cases import london, warm_up
from bench.harness import Skip, peak_gb
from bench.speed.london import MODELS
from spmort.linalg import bindings


def cost(model, binding, quick):
    assert bindings.chosen().name == binding
    warnings.simplefilter("ignore", spmort.SpmortWarning)
    warm_up()
    data, start = london(quick), time.perf_counter()
    table = model.fit(data).life_expectancy()
    return time.perf_counter() - start, peak_gb(), table[["ex", "se"]].to_numpy()


def run(record, quick):
    if not find_spec("sksparse"):
        raise Skip("needs scikit-sparse, to compare with")
    gaps = []
    for name, (model, _) in list(MODELS.items())[2 if quick else 0 :]:
        results = []
        for binding in ("scikit-sparse", "cvxopt"):
            with (
                patch.dict(os.environ, {bindings.VARIABLE: binding}),
                ProcessPoolExecutor(1, get_context("spawn")) as pool,
            ):
                results.append(pool.submit(cost, model, binding, quick).result())
            record.add(f"{name}, {binding}", results[-1][0], "s")
            record.add("  peak memory", results[-1][1], "GB")
        gap = np.max(abs(results[1][2] - results[0][2]))
        gaps.append(record.add("  largest gap in life expectancy or its SE", gap))
        record.add("  cvxopt / scikit-sparse", results[1][0] / results[0][0], "x", at_most=1.5)
    assert all(gap < 1e-8 for gap in gaps)

"""Which executor makes many fits quickest? CHOLMOD and Python itself hold the interpreter lock."""

import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

import spmort
from bench._cases import SMOOTHING
from bench.harness import seconds
from spmort.threads import thread_count


def run(record, quick):
    warnings.simplefilter("ignore", spmort.SpmortWarning)
    years, ages, workers = range(2010, 2025), [0, 1, *range(5, 91, 5)], thread_count()
    cases = {"small PSplineAnova fits": (spmort.PSplineAnova(), 10 if quick else 60, 2 if quick else 6)}
    if not quick:
        cases["large PSplineAnova fits"] = spmort.PSplineAnova(), 600, 2
        cases["PSpline fits, mostly in CHOLMOD"] = spmort.PSpline(smoothing=SMOOTHING), 1000, 4
    with ThreadPoolExecutor(workers) as threads, ProcessPoolExecutor(workers, get_context("spawn")) as processes:
        for executor in (None, processes):  # Start the workers, and load the kernels.
            spmort.PSpline().grid_search(
                spmort.simulate(10, years, ages).data, {"area": range(1, 5)}, executor=executor
            )
        for name, (model, areas, count) in cases.items():
            data = spmort.simulate(areas, years, ages, people=3000).data
            search = partial(model.grid_search, data, {"area": np.linspace(30, 90, count)})
            serial = record.add(f"{count} {name}, with no executor", seconds(search, 1), "s")
            for label, executor in (("threads", threads), ("processes", processes)):
                record.add(
                    f"  speed on {workers} {label}", serial / seconds(partial(search, executor=executor), 1)[0], "x"
                )

"""What do whole fits cost at London's scale, on three unlike truths? SPMORT_SLOW=1 adds `PSpline.paper()`."""

import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import spmort
from bench._cases import LONDONS, SHOCKS, SMOOTHING, warm_up
from bench.harness import in_g, peak_gb, reference

MODELS = {
    "PSplineAnova": (spmort.PSplineAnova(shocks=SHOCKS), 60),
    "PSpline, REML": (spmort.PSpline(shocks=SHOCKS), 50),
    "PSpline, fixed": (spmort.PSpline(shocks=SHOCKS, smoothing=SMOOTHING), 10),
}
if os.environ.get("SPMORT_SLOW"):
    MODELS["PSpline.paper()"] = spmort.PSpline.paper(shocks=SHOCKS), 200


def cost(model, truth, quick):
    """Seconds, the same in G, and peak memory, with checks and with intervals for every area and year."""
    warnings.simplefilter("ignore", spmort.SpmortWarning)
    warm_up()
    data = LONDONS[truth](quick)

    def whole():
        fit = model.fit(data)
        assert fit.converged
        assert np.isfinite(fit.life_expectancy()["se"]).all()

    return *in_g(whole, 1 if quick else 3, quick), peak_gb()


def run(record, quick):
    reference()
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=None if quick else 1) as pool:
        for name, (model, target) in MODELS.items():
            medians, peaks = [], []
            for truth in LONDONS:
                times, ratios, peak = pool.submit(cost, model, truth, quick).result()
                record.add(f"{name}: {truth}", times, "s")
                medians.append(record.add("", ratios, "G"))
                peaks.append(peak)
            record.add(f"{name}: the slowest truth", max(medians), "G", at_most=target)
            record.add("  peak memory", max(peaks), "GB", at_most=2)

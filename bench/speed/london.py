"""What do whole fits cost at London's scale, on three unlike truths? SPMORT_SLOW=1 adds `PSpline.paper()`."""

import os
from functools import partial

import spmort
from bench._cases import LONDONS, SHOCKS, SMOOTHING
from bench._fits import measured
from bench.harness import reference

# Each with its target in G, for each of the truths.
MODELS = {
    "PSplineAnova": (spmort.PSplineAnova(shocks=SHOCKS), (25, 25, 35)),
    "PSpline, REML": (spmort.PSpline(shocks=SHOCKS), (35, 35, 35)),
    "PSpline, fixed": (spmort.PSpline(shocks=SHOCKS, smoothing=SMOOTHING), (11, 11, 11)),
}
if os.environ.get("SPMORT_SLOW"):
    MODELS["PSpline.paper()"] = spmort.PSpline.paper(shocks=SHOCKS), (200, 200, 200)


def run(record, quick):
    reference()
    for name, (model, targets) in MODELS.items():
        for (truth, make), target in zip(LONDONS.items(), targets, strict=True):
            measured(record, f"{name}: {truth}", model, partial(make, quick), g=target, gb=2)

"""How do time and memory grow with the strata? Two sexes, 30 areas, 10 years and 20 ages, by up to 15 causes."""

from functools import partial

import numpy as np

import spmort
from bench._cases import by_cause
from bench._fits import measured


def run(record, quick):
    model, areas = spmort.PSplineAnova(), 3 if quick else 30
    alone = measured(record, "two sexes alone", model, partial(by_cause, 1, areas))
    for causes in () if quick else (5, 15):
        split = measured(record, f"by {causes} causes", model, partial(by_cause, causes, areas), gb=1.5)
        ratio = np.median(split.g) / np.median(alone.g)
        record.add("  time over the sexes' alone", ratio, "x", at_most=20 if causes == 15 else None)

"""At the size of Rashid and others' study, does `Hierarchical` recover their standard deviations, and at what cost?"""

from functools import partial

import spmort
from bench._cases import NESTED_SDS, NESTED_SIZE, nested_areas
from bench._fits import measured

TARGETS = ("district_intercept", "area_intercept", "area_age", "district_slope", "area_slope", "area_walk")


def run(record, quick):
    model, sizes = spmort.Hierarchical(levels=["region", "district"]), (60, 12, 3) if quick else (6791, 314, 9)
    label = f"{sizes[0]:,} areas x 18 years x 19 ages"
    smoothing = measured(record, label, model, partial(nested_areas, *sizes), g=30, gb=6).smoothing
    for name, truth in NESTED_SDS.items():
        limits = {"at_least": 0.9, "at_most": 1.1} if name in TARGETS else {}
        record.add(f"standard deviation of {name} / truth", smoothing[name] ** -0.5 / truth, **limits)
    record.add("size / truth", smoothing["size"] / NESTED_SIZE)

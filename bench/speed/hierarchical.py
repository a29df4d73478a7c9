"""At the size of Rashid and others' study, does `Hierarchical` recover their standard deviations, and at what cost?"""

import spmort
from bench._cases import NESTED_SDS, NESTED_SIZE, nested_areas, warm_up
from bench.harness import peak_gb, seconds

TARGETS = ("district_intercept", "area_intercept", "area_age", "district_slope", "area_slope", "area_walk")


def run(record, quick):
    warm_up()
    data = nested_areas(60, 12, 3) if quick else nested_areas()
    fits = []

    def fit():
        fits.append(spmort.Hierarchical(levels=["region", "district"]).fit(data))
        fits[0].life_expectancy()

    times, memory = seconds(fit, 1), peak_gb()
    assert fits[0].converged
    record.add_time(f"{' x '.join(map(str, data.shape))} cells, with intervals", times, at_most=400)
    record.add("peak memory", memory, "GB", at_most=6)
    for name, truth in NESTED_SDS.items():
        limits = {"at_least": 0.9, "at_most": 1.1} if name in TARGETS else {}
        record.add(f"standard deviation of {name} / truth", fits[0].standard_deviations[name] / truth, **limits)
    record.add("size / truth", fits[0].smoothing["size"] / NESTED_SIZE)

"""Is `PSplineAnova`'s cost linear in the areas, up to the size of all England?"""

import warnings

import spmort
from bench._cases import SHOCKS, england, warm_up
from bench.harness import in_g, peak_gb


def run(record, quick):
    warnings.simplefilter("ignore", spmort.SpmortWarning)
    warm_up()
    costs = []
    for areas in (10, 40) if quick else (8_250, 33_000):
        data = england(areas)

        def whole(data=data):
            fit = spmort.PSplineAnova(shocks=SHOCKS).fit(data)
            assert fit.converged
            assert fit.life_expectancy()["se"].notna().all()

        times, ratios = in_g(whole, 1, quick)
        record.add(f"{areas:,} areas x 20 years x 20 ages, with intervals", times, "s")
        costs.append(record.add("", ratios, "G"))
    record.add("four times the areas: time", costs[1] / costs[0], "x", at_most=4)
    record.add("peak memory", peak_gb(), "GB", at_most=6)

"""What do 1,000 joint draws of every area's life expectancy in one year cost, at paper scale?"""

import tracemalloc

import numpy as np

import spmort
from bench._cases import SHOCKS, SMOOTHING, london
from bench.harness import seconds
from spmort.demography import measures


def run(record, quick):
    fit = spmort.PSpline(shocks=SHOCKS, smoothing=SMOOTHING).fit(london(quick))
    delta, measure = fit.life_expectancy(years=2024), measures.life_expectancy(fit.data.ages)
    ways = {
        "bootstrap": lambda: fit.life_expectancy(years=2024, method="bootstrap")["se"],
        "derive, with a user's function": lambda: fit.derive(measure.value, years=2024).se.ravel(),
    }
    for name, draw in ways.items():
        tracemalloc.start()
        se = draw()
        memory = tracemalloc.get_traced_memory()[1] / 1e9
        tracemalloc.stop()
        ratio = record.add(f"{name}: standard error / the delta method's", np.median(se / delta["se"]))
        assert abs(ratio - 1) < 0.1
        record.add_time("  time", seconds(draw, 1 if quick else 3), at_most=20)
        record.add("  memory allocated beyond the fit's", memory, "GB", at_most=1)

"""Do time and memory grow at most linearly with the areas? Draws bench/results/scaling.png."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from matplotlib.figure import Figure

import spmort
from bench._cases import SHOCKS, SMOOTHING, london, warm_up
from bench.harness import RESULTS, peak_gb, seconds


def cost(quick, times):
    """Seconds and peak memory, in a new process."""
    warnings.simplefilter("ignore", spmort.SpmortWarning)
    warm_up()
    data = london(quick, times)
    model = spmort.PSpline(shocks=SHOCKS, smoothing=SMOOTHING, space_segments=1 if quick else 8)
    return len(data.areas), seconds(lambda: model.fit(data).life_expectancy(), 1 if quick else 3), peak_gb()


def run(record, quick):
    multiples = (1, 2) if quick else (1, 2, 5, 10)
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        areas, times, memory = zip(*pool.map(cost, [quick] * len(multiples), multiples), strict=True)
    medians = [record.add_time(f"{n:,} areas, with intervals", t) for n, t in zip(areas, times, strict=True)]
    for n, gb in zip(areas, memory, strict=True):
        record.add(f"{n:,} areas: peak memory", gb, "GB", at_most=12)
    record.add(f"{multiples[-1]} times the areas: time", medians[-1] / medians[0], "x", at_most=multiples[-1])
    record.add(f"{multiples[-1]} times the areas: memory", memory[-1] / memory[0], "x", at_most=multiples[-1])

    figure = Figure(figsize=(7.5, 2.8), layout="constrained")
    for ax, values, label in zip(figure.subplots(1, 2), (medians, memory), ("time (G)", "memory (GB)"), strict=True):
        ax.plot([0, areas[-1]], [0, values[0] * multiples[-1]], ":", color="grey", label="in proportion")
        ax.plot(areas, values, "o-", label="measured")
        ax.set(xlabel="areas", ylabel=label, xlim=(0, None), ylim=(0, None), xticks=np.array(areas)[[0, -2, -1]])
        ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    RESULTS.mkdir(exist_ok=True)
    figure.savefig(RESULTS / ("scaling.quick.png" if quick else "scaling.png"), dpi=110)

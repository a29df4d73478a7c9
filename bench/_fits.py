"""The cost of whole fits: with their checks, and with intervals for life expectancy in every area and year."""

import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import spmort
from bench._cases import warm_up
from bench.harness import Record, in_g, peak_gb
from spmort.engine.hessian.inverse import Inverse


class Cost(NamedTuple):
    """The seconds of each run, and the same in G; the peak memory in GB; and the work and the result of one run.

    `sweeps` counts the selected inverses, each with its sweep over the areas. Of those, `sampled` swept only some.
    """

    seconds: list[float]
    g: list[float]
    peak: float
    factorisations: int
    sweeps: int
    sampled: int
    smoothing: dict[str, float]


def cost(model: spmort.Model, make: Callable[[], spmort.MortalityData], quick: bool) -> Cost:
    """That of three fits to the data that `make` gives."""
    warnings.simplefilter("ignore", spmort.SpmortWarning)
    warm_up()
    data, update, sweeps, results = make(), Inverse.update, [], []

    def counted(inverse, variance=None, *, sample=False):
        sweeps.append(sample)
        return update(inverse, variance, sample=sample)

    def whole():
        sweeps.clear()
        fit = model.fit(data)
        assert fit.converged
        assert np.isfinite(fit.life_expectancy()["se"]).all()
        results.append((fit.history["factorisations"].iloc[-1], len(sweeps), sum(sweeps), fit.smoothing))

    with patch.object(Inverse, "update", counted):
        times = in_g(whole, 1 if quick else 3, quick)
    assert all(result == results[0] for result in results)
    return Cost(*times, peak_gb(), *results[0])


def measured(
    record: Record, label: str, model: spmort.Model, make: Callable[[], spmort.MortalityData], **targets: float
) -> Cost:
    """Record a `cost`, from a process of its own so that the peak is its own. The `targets` are ``g`` and ``gb``."""
    if record.quick:
        found = cost(model, make, quick=True)
    else:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            found = pool.submit(cost, model, make, quick=False).result()
    record.add(label, found.seconds, "s")
    record.add("", found.g, "G", at_most=targets.get("g"))
    record.add("  factorisations", found.factorisations, f"with {found.sweeps} sweeps, {found.sampled} of a sample")
    record.add("  peak memory", found.peak, "GB", at_most=targets.get("gb"))
    return found

"""Timing, memory and the record that every benchmark writes."""

import json
import os
import platform
import statistics
import sys
import time
from collections.abc import Callable
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info

from spmort.linalg import bindings

RESULTS = Path(__file__).parent / "results"


class Skip(Exception):
    """The benchmark cannot run here; the message says what it lacks."""


def reference() -> Path:
    """The folder of real data, which the project does not ship."""
    folder = Path(os.environ.get("SPMORT_REFERENCE", Path(__file__).parents[2] / "shared")).resolve()
    if not (folder / "data").is_dir():
        reason = f"no reference data in {folder}: set SPMORT_REFERENCE"
        raise SystemExit(reason) if os.environ.get("CI") == "true" else Skip(reason)
    return folder


def seconds(work: Callable[[], object], repeats: int) -> list[float]:
    """The wall time of each of `repeats` calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return times


def yardstick(quick: bool = False) -> float:
    """G: the seconds for one warm 3000 x 3000 float64 ``a @ a``, now and in this process."""
    a = np.random.default_rng(0).random((300 if quick else 3000,) * 2)
    out = np.empty_like(a)
    return statistics.mean(seconds(lambda: np.matmul(a, a, out=out), 3)[1:])


def in_g(work: Callable[[], object], repeats: int, quick: bool = False) -> tuple[list[float], list[float]]:
    """The seconds of each call; and each in units of G, which drifts, and so is timed between the calls."""
    units, times = [yardstick(quick)], []
    for _ in range(repeats):
        times += seconds(work, 1)
        units.append(yardstick(quick))
    return times, [2 * t / (units[n] + units[n + 1]) for n, t in enumerate(times)]


def peak_gb() -> float:
    """The most memory that this process has held so far."""
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e9
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


class Record:
    """The figures of one benchmark: printed as they come, and saved with the versions behind them."""

    def __init__(self, name: str, quick: bool) -> None:
        self.name, self.quick = name, quick
        self.figures: list[dict[str, Any]] = []

    @cached_property
    def g(self) -> float:
        """The unit G: the median of a few `yardstick` times."""
        return statistics.median(yardstick(self.quick) for _ in range(1 if self.quick else 3))

    def add(
        self,
        label: str,
        values: float | list[float],
        unit: str = "",
        *,
        at_most: float | None = None,
        at_least: float | None = None,
        summary: Callable[[list[float]], float] = statistics.median,
    ) -> float:
        """Record the median, or another `summary`, and the range of `values`. Targets apply to full runs alone."""
        values = [float(value) for value in np.atleast_1d(values)]
        figure = float(summary(values))
        line = f"  {label:<62}{figure:>10.5g} {unit}"
        if len(values) > 1:
            line += f"  ({min(values):.4g} to {max(values):.4g})"
        if not self.quick and at_most is not None:
            line += f"  target <= {at_most:g}: {'met' if figure <= at_most else 'MISSED'}"
        if not self.quick and at_least is not None:
            line += f"  target >= {at_least:g}: {'met' if figure >= at_least else 'MISSED'}"
        print(line, flush=True)
        self.figures.append({"label": label, "figure": figure, "values": values, "unit": unit})
        return figure

    def add_time(self, label: str, times: list[float], *, at_most: float | None = None) -> float:
        """Record times, given in seconds, and in units of G."""
        self.add(label, times, "s")
        return self.add("", [t / self.g for t in times], "G", at_most=at_most)

    def save(self) -> None:
        """Write ``bench/results/NAME.json``."""
        packages = ("spmort", "numpy", "scipy", "numba", "pandas")
        keys = ("prefix", "version", "architecture", "num_threads")
        content = {
            "figures": self.figures,
            "g_seconds": self.__dict__.get("g"),
            "peak_gb": peak_gb(),
            "python": platform.python_version(),
            "machine": f"{platform.machine()}, {os.cpu_count()} cores",
            "versions": {package: version(package) for package in packages},
            "cholmod": " ".join(bindings.chosen()[:2]),
            "blas": [{k: i.get(k) for k in keys} for i in threadpool_info() if i["user_api"] == "blas"],
        }
        RESULTS.mkdir(exist_ok=True)
        path = RESULTS / f"{self.name}{'.quick' if self.quick else ''}.json"
        path.write_text(json.dumps(content, indent=1))

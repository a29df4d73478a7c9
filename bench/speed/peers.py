"""One identical model in spmort, mgcv and TMB, on one thread: do they agree, and how long does each take?

The deaths are those of Swedish men, without the island of Gotland. The log rate is a second-order random walk in age,
a first-order one in year, an ICAR and an independent level for each area, and an independent slope for each area.
"""

import os
import shutil
import subprocess
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import spmort
from bench import _mgcv
from bench._cases import country, warm_up
from bench.harness import seconds
from spmort.terms import Penalty, Term, differences, icar, identity, random_walk

STARTS = {"age": 100, "year": 1000, "space": 100, "area": 100, "slope": 10_000}  # For spmort and TMB alike.


class Walks(spmort.Model):
    def terms(self, data):
        areas, _, ages = data.shape
        each, (walk, steps) = identity(areas), random_walk(data.years)

        def term(name, structure, **bases):
            return Term(name, penalties=[Penalty(name, start=STARTS[name], **structure)], **bases)

        return [
            term("age", {"age": differences(ages)}, age=np.eye(ages)),
            term("year", {"year": steps}, year=walk),
            term("space", {"space": icar(data.areas, data.neighbours)}, space=each),
            term("area", {}, space=each),
            term("slope", {}, space=each, year=data.years - data.years.mean()),
        ]


def in_r(package, data, repeats):
    """The log rates of the cells with exposure, the standard deviations, and the seconds of each run."""
    area, year, age = np.nonzero(exposed := data.exposure > 0)
    cells = {"deaths": data.deaths[exposed], "log_exposure": np.log(data.exposure[exposed])}
    cells |= {"time": data.years[year] - data.years.mean(), "age": age, "year": year, "area": area}
    laplacian = icar(data.areas, data.neighbours).toarray().round()  # Without its faint ridge.
    roughness = (np.diff(np.eye(size), order, axis=0) for size, order in ((data.shape[2], 2), (data.shape[1], 1)))
    inputs = dict(zip(("age", "year"), (d.T @ d for d in roughness), strict=True))
    with TemporaryDirectory() as folder:
        pd.DataFrame(cells).to_csv(Path(folder, "cells.csv"), index=False)
        for name, values in (inputs | {"space": laplacian, "start": list(STARTS.values())}).items():
            np.savetxt(Path(folder, f"{name}.txt"), values)
        shutil.copy(Path(__file__).parents[1] / "peers.cpp", folder)
        command = ["Rscript", Path(__file__).parents[1] / "peers.R", folder, package, str(repeats)]
        serial = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        if (done := subprocess.run(command, env=serial, capture_output=True, text=True)).returncode:
            raise RuntimeError(f"{package} failed: {done.stderr[-2000:]}")
        return np.split(np.fromfile(Path(folder, "result")), [len(age), len(age) + len(STARTS)])


def run(record, quick):
    packages, repeats = (["mgcv"], 1) if quick else (["mgcv", "TMB"], 3)  # The template takes a minute to compile.
    _mgcv.require(*packages)
    warnings.simplefilter("ignore", spmort.SpmortWarning)
    warm_up()
    data = country("Sweden", "male")[0]
    data = data.select(areas=data.areas.index[data.areas["name"] != "Gotland"], ages=slice(80 if quick else 0, None))
    with threadpool_limits(1):
        fit, ours = Walks().fit(data), seconds(lambda: Walks().fit(data).log_rate_se, repeats)
    record.add("spmort, with its checks", ours, "s")
    record.add("  factorisations", fit.history["factorisations"].iloc[-1])
    fastest = np.inf
    for package in packages:
        log_rate, deviations, theirs = in_r(package, data, repeats)
        fastest = min(fastest, record.add(package, theirs.tolist(), "s"))
        assert record.add("  largest gap in a log rate", abs(log_rate - fit.log_rate[data.exposure > 0]).max()) < 0.01
        for name, deviation in zip(STARTS, deviations, strict=True):
            record.add(f"  standard deviation of {name}: ours / theirs", fit.standard_deviations[name] / deviation)
    record.add("the faster rival / spmort", fastest / np.median(ours), "x", at_least=30)

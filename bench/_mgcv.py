"""The rival: `bam(discrete = TRUE)` from R's mgcv."""

import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import spmort
from bench.harness import Skip
from spmort.arrays import Floats
from spmort.threads import thread_count

# Beside the usual spatial terms: a step at the open age, the effect of an area's size, and its own age slope.
ONE_YEAR = (
    "s(x, y, k=60) + ti(x, y, age, d=c(2,1), k=c(25,9)) + s(area, bs='re')"
    " + oldest + s(age, by=size, bs='ps', k=9) + s(area, by=adult, bs='re')"
)
FOUR_WAY = "te(x, y, age, year, bs='ps', k=c(7,7,9,5)) + s(area, bs='re')"


def anova(years: int) -> str:
    """The terms that are most like `PSplineAnova`'s, for data of so many years."""
    return ONE_YEAR if years == 1 else f"{ONE_YEAR} + ti(x, y, year, d=c(2,1), k=c(25,{min(years, 5)}))"


def require(*packages: str) -> None:
    """Skip the benchmark unless R has these packages; by default, mgcv."""
    for package in packages or ["mgcv"]:
        command = ["Rscript", "-e", f"library({package})"]
        if not shutil.which("Rscript") or subprocess.run(command, capture_output=True).returncode:
            raise Skip(f"needs R with {package}: apt install r-cran-{package.lower()}")


def fit(
    data: spmort.MortalityData, spatial: str | None, shocks: Sequence[int] = (), timeout: float | None = None
) -> tuple[Floats, float]:
    """Log rates and seconds, for a national surface plus `spatial` terms. Each shock year gets a curve over age."""
    area, year, age = np.indices(data.shape).reshape(3, -1)
    size = np.log(data.exposure.sum(axis=(1, 2)))
    adult = np.maximum(spmort.terms.midpoints(data.ages), 40)
    cells = data.to_frame()[["deaths", "exposure"]].assign(
        area=area,
        year=data.years[year],
        age=spmort.terms.midpoints(data.ages)[age],
        infant=(age == 0).astype(int),
        oldest=(age == len(data.ages) - 1).astype(int),
        size=((size - size.mean()) / size.std())[area],
        adult=(adult - np.average(adult, weights=data.deaths.sum(axis=(0, 1))))[age] / 10,
        x=data.areas["x"].to_numpy()[area] / 1000,
        y=data.areas["y"].to_numpy()[area] / 1000,
        **{f"shock{y}": (data.years[year] == y).astype(int) for y in shocks},
    )
    terms = ["infant"] if data.ages[:2].tolist() == [0, 1] else []
    k, years = min(21, len(data.ages) - 1), len(data.years)
    terms += [f"te(age, year, bs='ps', k=c({k},{min(years, 7)}))" if years > 1 else f"s(age, bs='ps', k={k})"]
    terms += [f"s(age, by=shock{y}, bs='ps')" for y in shocks]
    if spatial is not None:
        terms.append(spatial)
    with TemporaryDirectory() as folder:
        table, result = Path(folder, "cells.csv"), Path(folder, "result")
        cells.to_csv(table, index=False)
        script = Path(__file__).with_name("mgcv.R")
        command = ["Rscript", script, table, result, " + ".join(terms), str(thread_count())]
        run = subprocess.run(command, capture_output=True, text=True, timeout=timeout)
        if run.returncode:
            raise RuntimeError(f"mgcv failed: {run.stderr}")
        values = np.fromfile(result)
    return values[:-1].reshape(data.shape), float(values[-1])

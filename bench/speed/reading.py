"""Does reading ten million rows cost at most three times a plain pandas.read_csv, and grow linearly?"""

from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import spmort
from bench.harness import Record, seconds

YEARS, AGES = 25, 91


def write(path: Path, areas: int) -> None:
    """A simulated long table, with fractional exposures."""
    rng = np.random.default_rng(0)
    cells = [f"{year},female,{age}" for year in range(2000, 2000 + YEARS) for age in range(AGES)]
    rates = np.tile(np.exp(-9.5 + 0.09 * np.arange(AGES)), YEARS)
    with path.open("w") as file:
        file.write("area,year,sex,age,deaths,exposure\n")
        for area in range(areas):
            exposure = rng.uniform(5, 40, len(cells))
            rows = zip(cells, rng.poisson(exposure * rates).tolist(), exposure.tolist(), strict=True)
            file.write("".join(f"E{area:08},{cell},{d},{e:.4f}\n" for cell, d, e in rows))


def refuse(path: Path) -> None:
    with suppress(spmort.DataError):
        spmort.read(path)
        raise AssertionError("the year 20190 was accepted")


def run(record: Record, quick: bool) -> None:
    repeats, per_row = 1 if quick else 3, []
    with TemporaryDirectory() as folder:
        path = Path(folder) / "counts.csv"
        for areas in (20, 80) if quick else (1100, 4400):
            write(path, areas)
            rows = areas * YEARS * AGES
            works = (partial(pd.read_csv, path), partial(spmort.read, path))
            plain, ours = np.array([[seconds(work, 1)[0] for work in works] for _ in range(repeats)]).T
            per_row.append(record.add(f"spmort.read, {rows:,} rows", list(ours), "s") / rows)
            record.add(f"spmort.read / pandas.read_csv, {rows:,} rows", list(ours / plain), at_most=3)
        record.add("cost of a row, with four times the rows / before", per_row[1] / per_row[0], at_most=1.3)
        with path.open("a") as file:
            file.write("E00000000,20190,female,0,1,10\n")
        record.add("refusing a year typed as 20190 in the last row", seconds(partial(refuse, path), 1), "s")

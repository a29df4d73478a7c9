"""`spmort demo`: fit a simulated city, and compare the estimates with its true life expectancies."""

import time
from argparse import Namespace
from pathlib import Path

import spmort
from spmort.cli.arguments.recorder import Recorder
from spmort.cli.folder import Folder
from spmort.cli.writers import output
from spmort.cli.writers.results import Results

SHOCKS = (2020, 2021)


def add_arguments(parser: Recorder) -> None:
    parser.add_argument("--london", action="store_true", help="the paper's model at London's size: 10 million cells")
    parser.add_argument("--out", type=Path, metavar="DIR", help="folder for the results (default: a new spmort-demo)")
    parser.add_argument("--overwrite", action="store_true", help="replace results that are already there")


def run(options: Namespace) -> None:
    out = options.out or _unused(options.overwrite)
    output.prepare(out, overwrite=options.overwrite)
    areas, first = (4813, 2002) if options.london else (180, 2012)
    with Folder(out, options) as folder:
        city = spmort.simulate(areas, range(first, 2025), people=900 if options.london else 2000, shocks=SHOCKS)
        results = Results(folder, several=False)
        results.expect([city.data], shocks=True)
        print(f"A simulated city, with a pandemic in 2020 and 2021: {city.data.deaths.size:,} cells.\n", flush=True)

        start = time.perf_counter()
        model = spmort.PSpline if options.london else spmort.PSplineAnova
        fit = model(shocks=SHOCKS).fit(city.data)
        table, truth = fit.life_expectancy(), city.life_expectancy().ravel()
        seconds = time.perf_counter() - start
        results.add(fit)
        results.pages.finish()
    print(f"Written in {time.perf_counter() - start - seconds:.1f} s.")
    print(f"\nFitted, with intervals, in {seconds:.1f} s. Life expectancy at birth, against the truth:")
    print(f"  true values          {truth.min():.1f} to {truth.max():.1f} years, SD {truth.std():.2f}")
    print(f"  RMSE                 {((table.ex - truth) ** 2).mean() ** 0.5:.2f} years")
    print(f"  bias                 {(table.ex - truth).mean():+.2f} years")
    print(f"  95% intervals cover  {((table.lower <= truth) & (truth <= table.upper)).mean():.1%}")


def _unused(overwrite: bool) -> Path:
    """The default folder, numbered if an earlier demo has it."""
    out, number = Path("spmort-demo"), 1
    while out.exists() and not overwrite:
        number += 1
        out = Path(f"spmort-demo-{number}")
    return out

"""`spmort forecast`: tables and fan charts of the years to come, and a backtest on the same data."""

from argparse import Namespace
from typing import TYPE_CHECKING

import spmort
from spmort.cli.arguments import assumptions, inputs
from spmort.cli.arguments.recorder import Recorder
from spmort.cli.folder import Folder
from spmort.cli.writers import output
from spmort.cli.writers.results import Results
from spmort.errors import DataError, about, warn
from spmort.observation import FAMILIES

if TYPE_CHECKING:
    import pandas as pd


def add_arguments(parser: Recorder) -> None:
    inputs.add_arguments(parser)
    inputs.add_years(parser)
    group = parser.add_argument_group("model")
    group.add_argument("--until", type=int, required=True, metavar="YEAR", help="the last year to forecast")
    group.add_argument("--shocks", nargs="+", type=int, default=(), metavar="YEAR", help="past years off the trend")
    inputs.add_local_shocks(group)
    group.add_argument("--future-population", metavar="FILE", help="default: the last population, for every year")
    group.add_argument("--family", choices=FAMILIES, default="poisson", help="default: poisson")
    inputs.add_known_smoothing(group)
    assumptions.add_arguments(parser)
    output.add_arguments(parser)


def run(options: Namespace) -> None:
    model = spmort.Forecast(
        until=options.until,
        shocks=options.shocks,
        local_shocks=options.local_shocks,
        population=options.future_population,
        family=options.family,
        uncertain_smoothing=not options.known_smoothing,
        errors=assumptions.errors(options),
    )
    output.prepare(options.out, overwrite=options.overwrite)
    with Folder(options.out, options) as folder:
        sexes = inputs.read_years(options, folder)
        results = Results(folder, several=len(sexes) > 1, rates=options.rates, title=options.title, whole=options.whole)
        results.expect(sexes, shocks=bool(options.shocks), forecast=True)
        for data, of_sex in [(data, assumptions.with_standard(model, options, data)) for data in sexes]:
            with about(data.sex):
                results.save(fit := of_sex.fit(data))
                results.describe(fit, backtest=_backtest(of_sex, data))
        results.pages.finish()


def _backtest(model: "spmort.Forecast", data: "spmort.MortalityData") -> "pd.DataFrame | str":
    """The model's rows of a backtest as far ahead as the series allows; or why there are none."""
    from spmort.data.container import observed_years

    years = [year for year in observed_years(data) if year not in model.shocks]
    horizon = min((model.until or 0) - observed_years(data)[-1], max((years[-1] - years[0] + 1) // 3, 1))
    try:
        scores = spmort.validate.backtest({"Forecast": model}, data, horizon).loc["Forecast"]
    except DataError as error:
        warn(f"There is no backtest. {error}")
        return str(error)
    return scores if scores["origins"].any() else str(scores["error"].iloc[0])

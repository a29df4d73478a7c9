"""The files that `spmort fit` and `spmort demo` write."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from spmort.cli.output import write_csv
from spmort.errors import listing

if TYPE_CHECKING:
    import pandas as pd

    from spmort import Fit
    from spmort.report.findings import Study


class Results:
    """A folder of results for one sex or several. Several share each table, which then has a column ``sex``."""

    def __init__(self, out: Path, *, several: bool, rates: bool = False) -> None:
        self.out, self.several, self.rates = out, several, rates
        self.tables: dict[str, list] = {}
        self.written: set[Path] = set()

    def add(self, fit: "Fit", backtest: "pd.DataFrame | str | None" = None) -> None:
        """Write all that comes from one fit: the fit first, so that a later failure cannot lose it."""
        import pandas as pd

        from spmort.report.findings import Study
        from spmort.report.page import write_study

        data, tag = fit.data, f"_{fit.data.sex}" if self.several else ""
        fit.save(self._path(f"fit{tag}.spmort"))
        self._path(f"summary{tag}.txt").write_text(f"{fit.summary()}\n\n{data.summary()}\n", encoding="utf-8")
        study = Study(fit)  # It keeps the tables that the page needs too.
        age, years, split = study.age, study.years, data.strata is not None
        tables = {"life_expectancy": fit.life_expectancy(age)}
        if len(data.areas) > 1:
            tables["difference"] = fit.difference(age=age, years=years[-1]) if split else study.differences
        if len(years) > 1:
            changes = fit.change(years[0], years[-1], age=age) if split else study.changes
            tables["change"] = changes.assign(first=years[0], last=years[-1])
        if fit.shocks:
            tables["shock_effect"] = fit.shock_effect(age=age) if split else study.shock_effects
        tables |= _of_strata(study)
        if age:
            tables = {name: table if "age" in table else table.assign(age=age) for name, table in tables.items()}
        if data.projected is not None:
            tables["predicted_deaths"] = fit.predicted_deaths(years=data.years[data.years > years[-1]])
            self._draw_fan(fit, self._path(f"fan{tag}.png"))
        if isinstance(backtest, pd.DataFrame):
            tables["backtest"] = backtest.reset_index()
        if self.rates:
            tables["rates"] = fit.rates()
        for name, table in tables.items():
            self.tables.setdefault(name, []).append(table if data.sex is None else table.assign(sex=data.sex))
            write_csv(pd.concat(self.tables[name]), self._path(f"{name}.csv"))
        write_study(study, self._path(f"report{tag}.html"), backtest)

    def finish(self) -> None:
        """Say what was written, and what else the folder holds: a table of an earlier run is easily mistaken."""
        print(f"Wrote to {self.out}: {', '.join(sorted(path.name for path in self.written))}")
        others = sorted(p.name for p in self.out.iterdir() if p not in self.written and not p.name.startswith("."))
        if others:
            print(f"Not from this run, and left as they were: {listing(others, 10)}")

    @staticmethod
    def _draw_fan(fit: "Fit", path: Path) -> None:
        from matplotlib.figure import Figure

        from spmort import plot
        from spmort.writing import replacing

        figure = Figure((6.4, 4.4), layout="constrained")
        plot.fan(fit, ax=figure.subplots())
        with replacing(path) as file:
            figure.savefig(file, format="png", dpi=150)

    def _path(self, name: str) -> Path:
        self.written.add(self.out / name)
        return self.out / name


def _of_strata(study: "Study") -> "dict[str, pd.DataFrame]":
    """The gap for each kind of population, each cause's standardised rate, and what makes up the region's change."""
    from spmort.data.strata import population_kinds
    from spmort.report.strata import ends

    fit, strata, tables = study.given, study.data.strata, {}
    if strata is None:
        return {}
    for number, (kind, pair) in enumerate(ends(strata).items(), start=1):
        options: dict[str, Any] = {kind: pair}
        name = kind if kind.isidentifier() else number  # A heading may be no file's name.
        tables[f"gap_{name}"] = fit.gap(age=study.age, **options).assign(first=pair[0], second=pair[1])
    if strata.cause is not None:
        tables["causes"] = fit.split(*population_kinds(strata), strata.cause).standardised_rate(start=study.age)
    if study.first < study.last:
        tables["decomposition"] = fit.decompose((study.first, study.last), age=study.age, by=study.everyone)
    return tables

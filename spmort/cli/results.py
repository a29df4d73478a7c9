"""The files that `spmort fit` and `spmort demo` write."""

from pathlib import Path
from typing import TYPE_CHECKING

from spmort.cli.output import write_csv
from spmort.errors import listing

if TYPE_CHECKING:
    from spmort import Fit


class Results:
    """A folder of results for one sex or several. Several share each table, which then has a column ``sex``."""

    def __init__(self, out: Path, *, several: bool, rates: bool = False) -> None:
        self.out, self.several, self.rates = out, several, rates
        self.tables: dict[str, list] = {}
        self.written: set[Path] = set()

    def add(self, fit: "Fit") -> None:
        """Write all that comes from one fit: the fit first, so that a later failure cannot lose it."""
        import pandas as pd

        from spmort.report.findings import Study
        from spmort.report.page import write_study

        data, tag = fit.data, f"_{fit.data.sex}" if self.several else ""
        fit.save(self._path(f"fit{tag}.spmort"))
        self._path(f"summary{tag}.txt").write_text(f"{fit.summary()}\n\n{data.summary()}\n", encoding="utf-8")
        study = Study(fit)  # It keeps the tables that the page needs too.
        age, years = study.age, study.years
        tables = {"life_expectancy": fit.life_expectancy(age)}
        if len(data.areas) > 1:
            tables["difference"] = study.differences
        if len(years) > 1:
            tables["change"] = study.changes.assign(first=years[0], last=years[-1])
        if fit.shocks:
            tables["shock_effect"] = study.shock_effects
        if age:
            tables = {name: table.assign(age=age) for name, table in tables.items()}
        if self.rates:
            tables["rates"] = fit.rates()
        for name, table in tables.items():
            self.tables.setdefault(name, []).append(table if data.sex is None else table.assign(sex=data.sex))
            write_csv(pd.concat(self.tables[name]), self._path(f"{name}.csv"))
        write_study(study, self._path(f"report{tag}.html"))

    def finish(self) -> None:
        """Say what was written, and what else the folder holds: a table of an earlier run is easily mistaken."""
        print(f"Wrote to {self.out}: {', '.join(sorted(path.name for path in self.written))}")
        others = sorted(p.name for p in self.out.iterdir() if p not in self.written and not p.name.startswith("."))
        if others:
            print(f"Not from this run, and left as they were: {listing(others, 10)}")

    def _path(self, name: str) -> Path:
        self.written.add(self.out / name)
        return self.out / name

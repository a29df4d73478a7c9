"""The files that `spmort fit`, `spmort forecast` and `spmort demo` write."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spmort.cli.folder import Folder
from spmort.cli.writers.output import write_csv
from spmort.cli.writers.pages import Pages
from spmort.results import reusing
from spmort.writing import replacing

if TYPE_CHECKING:
    import pandas as pd

    from spmort import Fit, MortalityData
    from spmort.publish.report.study import Study

    #: A table, and the own shares of its rows if it has them.
    Shared = tuple[pd.DataFrame, pd.DataFrame | None]


class Results:
    """The results for one sex or several. Several share each table, which then has a column ``sex``."""

    def __init__(
        self, folder: Folder, *, several: bool, rates: bool = False, title: str | None = None, whole: str | None = None
    ) -> None:
        self.folder, self.several, self.rates, self.whole = folder, several, rates, whole
        self.pages = Pages(folder, title, several=several)
        self.tables: dict[str, list] = {}

    def expect(self, sexes: "list[MortalityData]", *, shocks: bool, forecast: bool = False) -> None:
        """Refuse, before any fit, the files that could not be written."""
        from spmort.data.strata import population_kinds

        names = [] if sexes[0].expected else ["explore.html"]
        for data in sexes:
            tag = self._tag(data)
            names += [f"fit{tag}.spmort", f"summary{tag}.txt", f"report{tag}.html", *[f"fan{tag}.png"] * forecast]
            pooled = shocks and bool(population_kinds(data.strata))
            asked = {
                "shock_effect": shocks,
                "shock_effect_total": pooled,
                "rates": self.rates,
                "predicted_deaths": forecast,
                "backtest": forecast,
            }
            names += [f"{name}.csv" for name, written in (_expected_tables(data) | asked).items() if written]
        self.folder.expect([*self.folder.files, *names])

    def add(self, fit: "Fit") -> None:
        """Write all that comes from one fit."""
        self.save(fit)
        self.describe(fit)

    def save(self, fit: "Fit") -> None:
        """Write the fit itself. This comes first, so that a later failure cannot lose it."""
        fit.save(self.folder.path(f"fit{self._tag(fit.data)}.spmort"))

    @reusing()
    def describe(self, fit: "Fit", backtest: "pd.DataFrame | str | None" = None) -> None:
        """Write a fit's summary, tables and report."""
        import pandas as pd

        from spmort.cli.writers.columns import annotated
        from spmort.publish.report.study import Study

        data, tag = fit.data, self._tag(fit.data)
        print(fit.summary(), end="\n\n", flush=True)
        summary = f"{fit.summary()}\n\n{data.summary()}\n\nThis file is confidential: it can quote small counts.\n"
        with replacing(self.folder.path(f"summary{tag}.txt")) as file:
            file.write(summary.replace("\n", os.linesep).encode(errors="replace"))
        study = Study(fit, self.whole)
        tables = _of_risks(study) if data.expected else _of_areas(study, fit, rates=self.rates) | _of_strata(study)
        if study.pooled and not data.expected:  # The pages are about the populations together.
            tables |= {f"{name}_total": each for name, each in _of_areas(study, study.fit, rates=False).items()}
        if study.several and not data.expected:
            tables["dissimilarity"] = study.yearly_dissimilarity.reset_index(), None
        constants = {name: {"age": study.age} if study.age and name != "rates" else {} for name in tables}
        if data.projected is not None:
            tables["predicted_deaths"] = fit.predicted_deaths(years=data.years[data.years > study.last]), None
            self._draw_fan(fit, self.folder.path(f"fan{tag}.png", confidential=study.disclosure))
        if isinstance(backtest, pd.DataFrame):
            tables["backtest"] = backtest.reset_index(), None
        for name, (table, shares) in tables.items():
            self.tables.setdefault(name, []).append(annotated(table, shares, constants.get(name, {}), data.sex))
            write_csv(pd.concat(self.tables[name]), self.folder.path(f"{name}.csv", confidential=study.disclosure))
        self.pages.add(study, tag, backtest)

    def _tag(self, data: "MortalityData") -> str:
        return f"_{data.sex}" if self.several else ""

    @staticmethod
    def _draw_fan(fit: "Fit", path: Path) -> None:
        from matplotlib.figure import Figure

        from spmort import plot

        figure = Figure((6.4, 4.4), layout="constrained")
        plot.fan(fit, ax=figure.subplots())
        with replacing(path) as file:
            figure.savefig(file, format="png", dpi=150)


def _expected_tables(data: "MortalityData") -> dict[str, bool]:
    """Whether a fit to these data will have each of the tables that `_of_areas` and `_of_strata` make unasked."""
    from spmort.data.container import observed_years
    from spmort.data.strata import population_kinds
    from spmort.publish.report.strata import ends

    if data.expected:
        return {"relative_risk": True}
    areas, years, strata = data.shape[0] > 1, len(observed_years(data)) > 1, data.strata
    tables = {"life_expectancy": True, "difference": areas, "change": years, "relative_change": areas and years}
    if population_kinds(strata):
        tables |= {f"{name}_total": written for name, written in tables.items()}
    tables["dissimilarity"] = areas
    if strata is not None:
        tables |= {_gap_name(factor, number): True for number, factor in enumerate(ends(strata), start=1)}
        tables |= {"causes": strata.cause is not None, "decomposition": years}
    return tables


def _gap_name(factor: str, number: int) -> str:
    return f"gap_{factor if factor.isidentifier() else number}"  # A heading may be no file's name.


def _of_risks(study: "Study") -> "dict[str, Shared]":
    """Relative risks, each with the probability that it is above 1."""
    fit = study.given
    if len(study.data.ages) > 1:
        return {"relative_risk": (fit.relative_risk(), None)}
    return {"relative_risk": (fit.relative_risk().assign(above_one=fit.exceedance(1)["probability"]), fit.own_share())}


def _of_areas(study: "Study", fit: "Fit", *, rates: bool) -> "dict[str, Shared]":
    """Levels for every year, contrasts in the last year with data, and changes since the first."""
    age, span = study.age, (study.first, study.last)
    shares = study.once(fit.own_share, age=age)
    tables: dict[str, Shared] = {"life_expectancy": (study.once(fit.life_expectancy, age=age), shares)}
    if study.several:
        tables["difference"] = study.once(fit.difference, age=age, years=study.last), shares
    if study.first < study.last:
        of_change = study.once(fit.own_share, age=age, change=span)
        changes = {"change": fit.change} | ({"relative_change": fit.relative_change} if study.several else {})
        for name, method in changes.items():
            tables[name] = study.once(method, *span, age=age).assign(first=study.first, last=study.last), of_change
    if fit.shocks:
        of_shocks = study.once(fit.own_share, age=age, shock=True)
        tables["shock_effect"] = study.once(fit.shock_effect, age=age), of_shocks
    if rates:
        tables["rates"] = fit.rates(), shares
    return tables


def _of_strata(study: "Study") -> "dict[str, Shared]":
    """The tables of a stratified fit: a gap for each factor, each cause's rate, and the change decomposed."""
    from spmort.data.strata import population_kinds
    from spmort.demography import measures
    from spmort.publish.report.strata import ends

    fit, strata, age = study.given, study.data.strata, study.age
    tables: dict[str, Shared] = {}
    if strata is None:
        return tables
    for number, (factor, pair) in enumerate(ends(strata).items(), start=1):
        options: dict[str, Any] = {"age": age, factor: pair}
        gaps = fit.gap(**options).assign(first=pair[0], second=pair[1])
        tables[_gap_name(factor, number)] = gaps, fit.own_share(**options)
    if strata.cause is not None:
        each = fit.split(*population_kinds(strata), strata.cause)
        rate = measures.standardised_rate(study.data.ages, start=age)
        tables["causes"] = each.standardised_rate(start=age), each.own_share(measure=rate)
    if study.first < study.last:
        tables["decomposition"] = fit.decompose((study.first, study.last), age=age, by=study.everyone), None
    return tables

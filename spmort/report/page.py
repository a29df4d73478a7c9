"""The page: a summary, the sections in order, and what they rest on."""

import warnings
from os import PathLike

import pandas as pd

from spmort import __version__
from spmort.data.container import all_deaths, has_hidden
from spmort.errors import SpmortWarning, amount, noting
from spmort.report.checks import checks
from spmort.report.figures import page_style
from spmort.report.findings import Study, every_area, findings
from spmort.report.forecasts import backtest_section, forecast_sections
from spmort.report.markup import templates
from spmort.report.strata import strata_sections
from spmort.results import Tables
from spmort.writing import replacing


def write_report(fit: Tables, path: str | PathLike[str]) -> None:
    """Write one HTML page of the fit's findings and checks, whole or not at all.

    The page runs no script and loads nothing. It shows raw rates for the whole region, and says so. Warnings that
    arise on the way go on the page.
    """
    write_study(Study(fit), path)


def write_study(study: Study, path: str | PathLike[str], backtest: pd.DataFrame | str | None = None) -> None:
    """As `write_report`, from tables that may have been made already, and with any `backtest` among the checks."""
    with replacing(path) as file:  # Opened first, so that a wrong path is refused before the work is done.
        file.write(_page(study, backtest).encode(errors="replace"))


def _page(study: Study, backtest: pd.DataFrame | str | None) -> str:
    with page_style(), noting() as arising:
        warnings.simplefilter("ignore", SpmortWarning)
        found, checked = findings(study), checks(study)
        found[1:1] = forecast_sections(study) + strata_sections(study)
        checked += [] if backtest is None else [backtest_section(backtest)]
        look_up = every_area(study) if study.several else None
    fit, data = study.given, study.data
    who = {"female": "Female mortality", "male": "Male mortality"}.get(data.sex or "", "Mortality")
    when = f"{study.first} to {study.last}" if study.first < study.last else f"{study.last}"
    title = f"{who} in {data.shape[0]:,} areas, {when}" if study.several else f"{who}, {when}"
    deaths = all_deaths(data) if has_hidden(data) else amount(round(data.deaths.sum()), "death")
    extent = (
        f"{deaths} in {amount(round(data.exposure.sum()), 'person-year')}, "
        f"{amount(len(data.ages), 'age group')} from {data.ages[0]:g} to {data.ages[-1]:g} and over."
    )
    on_fit = [note for note in fit.notes if note not in set(fit.checks["finding"])]
    notes = {"On the data": data.notes, "On the fit": on_fit, "On this page": arising}
    return templates.get_template("page.html").render(
        fit=fit,
        study=study,
        title=title,
        extent=extent,
        findings=found,
        checks=checked,
        every_area=look_up,
        notes=notes,
        version=__version__,
    )

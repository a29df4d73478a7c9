"""The page: a summary, the sections in order, and what they rest on."""

from __future__ import annotations

import warnings
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd
from markupsafe import Markup

from spmort import __version__
from spmort.data.container import all_deaths, all_exposure, has_hidden
from spmort.errors import SpmortWarning, amount, noting, warn
from spmort.publish.disclosure import LEAST
from spmort.publish.report import discretion
from spmort.publish.report.checks import checks
from spmort.publish.report.figures import page_style
from spmort.publish.report.findings import every_area, findings
from spmort.publish.report.forecasts import backtest_section, forecast_sections
from spmort.publish.report.markup import address, templates
from spmort.publish.report.risks import every_risk, risk_findings
from spmort.publish.report.strata import strata_sections
from spmort.publish.report.study import Section, Study
from spmort.results import reusing, summary
from spmort.results.core import fitted_of
from spmort.results.observed import hidden_limits
from spmort.writing import replacing

if TYPE_CHECKING:
    from spmort.fit import Fit


def write_report(
    fit: Fit, path: str | PathLike[str], *, title: str | None = None, whole: str | None = None, explore: Any = None
) -> None:
    """Write one HTML page of the fit's findings and checks, whole or not at all.

    The page runs no script and loads nothing. It holds no count under ten; if the estimates themselves give one
    away, the page and a warning say so. Other warnings that arise on the way go on the page.
    """
    study = Study(fit, whole)
    write_study(study, path, title=title, explore=None if explore is None else address(explore, path))
    if study.disclosure:
        warn(f"{path} is confidential. {study.disclosure}")


@reusing()
def write_study(
    study: Study,
    path: str | PathLike[str],
    backtest: pd.DataFrame | str | None = None,
    *,
    title: str | None = None,
    explore: str | None = None,
) -> None:
    """As `write_report`, from tables that may have been made already, and with any `backtest` among the checks."""
    with replacing(path) as file:  # Opened first, so that a wrong path is refused before the work is done.
        file.write(_page(study, backtest, title, explore).encode(errors="replace"))


def _findings(study: Study) -> tuple[list[Section], Markup | None]:
    """The sections of findings, and the table of all areas."""
    if study.data.expected:
        return risk_findings(study), every_risk(study)
    found = findings(study)
    found[1:1] = forecast_sections(study) + strata_sections(study)
    return found, every_area(study) if study.several else None


def _page(study: Study, backtest: pd.DataFrame | str | None, title: str | None, explore: str | None) -> str:
    with page_style(), noting() as arising:
        warnings.simplefilter("ignore", SpmortWarning)
        found, look_up = _findings(study)
        checked = checks(study)
        checked += [] if backtest is None else [backtest_section(backtest)]
    fit, data = study.given, study.data
    who = {"female": "Female mortality", "male": "Male mortality"}.get(data.sex or "", "Mortality")
    deaths = all_deaths(data) if has_hidden(data) else amount(round(data.deaths.sum()), "death")
    if hidden_limits(data)[0].sum() < LEAST:
        deaths = "Too few known deaths to give their number,"
    ages = f", {amount(len(data.ages), 'age group')} from {data.ages[0]:g} to {data.ages[-1]:g} and over"
    extent = f"{deaths}{all_exposure(data, 0)}{'' if data.expected else ages}.".replace(",,", ",")
    others = summary.other_notes(fitted_of(fit), fit.checks)
    notes = {
        "On the data": discretion.notes(data.notes),
        "On the fit": discretion.notes(note for note in others if note not in study.assumptions),
        "On this page": discretion.notes(arising),
    }
    return templates.get_template("page.html").render(
        fit=fit,
        study=study,
        title=title or study.title(who),
        explore=explore,
        model=summary.of_model(fitted_of(fit)),
        extent=extent,
        findings=found,
        checks=checked,
        every_area=look_up,
        notes=notes,
        version=__version__,
    )

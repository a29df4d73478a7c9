"""The findings of a fit to observed and expected counts, which has relative risks and no life tables."""

from markupsafe import Markup

from spmort import plot
from spmort.errors import amount
from spmort.publish.report import figures, words
from spmort.publish.report.markup import pair, paragraph, table
from spmort.publish.report.study import Section, Study


def risk_findings(study: Study) -> list[Section]:
    """The relative risks in the last year."""
    fit, risks = study.fit, study.risks
    ordered = risks.sort_values("relative_risk", kind="stable").iloc[[0, -1]]
    (low, high), (lowest, highest) = ordered["relative_risk"], words.places(study.data, ordered["area"])
    above, below = ((risks["verdict"] == verdict).sum() for verdict in ("higher", "lower"))
    summary = (
        f"The relative risk{_when(study)} ran from {low:.2f} in {lowest} to {high:.2f} in {highest}. It was "
        f"significantly above 1 in {amount(above, 'area')}, and below it in {below:,}."
    )
    meaning = "A relative risk is the smoothed ratio of the observed count to the expected one: 1 is as expected."
    caption = "The areas in order, with 95% intervals. Where intervals overlap widely, the order is largely chance."
    charts = [
        figures.chart(
            lambda ax: plot.ranked_intervals(fit, risks, label="Relative risk", ax=ax), caption, height=6.4, left=1.6
        )
    ]
    if study.mapped:
        name = f"Relative risk{_when(study)}."
        charts.insert(0, figures.area_map(study.layout, lambda ax: plot.level_map(fit, risks, label="", ax=ax), name))
    return [Section("Relative risks", summary, [paragraph(summary, meaning), pair(*charts)])]


def every_risk(study: Study) -> Markup:
    """A table to look any area up in."""
    columns = {
        "Area": words.places(study.data, study.risks["area"]),
        "Relative risk": words.intervals(study.risks, "relative_risk", 2),
        "Against 1": list(study.risks["verdict"]),
    }
    return table(f"Relative risk{_when(study)}", words.by_name(columns))


def _when(study: Study) -> str:
    return f" in {study.last}" if study.last else ""

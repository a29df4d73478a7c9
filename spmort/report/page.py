"""The page: a summary, the sections in order, and what they rest on."""

import os
import warnings
from os import PathLike
from pathlib import Path
from uuid import uuid4

from spmort import __version__
from spmort.errors import DataError, SpmortWarning, noting
from spmort.phrases import amount
from spmort.plot.tables import fitted
from spmort.report.checks import checks
from spmort.report.figures import page_style
from spmort.report.findings import Section, Study, every_area, findings
from spmort.report.markup import Html, bullets, paragraph, tag
from spmort.results import Fit

_HEAD = """<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2329; background: #fff; max-width: 62rem; margin: 2rem auto;
  padding: 0 1.2rem; overflow-wrap: break-word; }
h1 { font-size: 1.9rem; line-height: 1.2; margin: 0; }
h2 { font-size: 1.3rem; margin: 2.2rem 0 .6rem; padding-top: .8rem; border-top: 1px solid #d5dadf; }
p, ul { max-width: 50rem; }
li { margin: .35rem 0; }
a { color: #005c91; }
header p, figcaption, footer, .aside { color: #535d66; }
figcaption, footer, table, .aside { font-size: .875rem; }
footer { margin-top: 2rem; }
figure { margin: .5rem 0; break-inside: avoid; }
img { width: 100%; display: block; }
.pair { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)); gap: .5rem 1.5rem; }
.doubt { background: #fdf0e6; border-left: 4px solid #d55e00; padding: .4rem .7rem; }
.table, pre { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; margin: .5rem 0 1rem; font-variant-numeric: tabular-nums; }
caption { text-align: left; font-weight: 600; font-size: 1rem; }
th, td { padding: .12rem .5rem; border-bottom: 1px solid #e4e8eb; text-align: right; }
th:first-child, td:first-child { text-align: left; padding-left: 0; }
td + td { white-space: nowrap; }
pre { background: #f4f6f8; padding: .8rem; font-size: .8rem; }
summary { cursor: pointer; font-weight: 600; margin: .5rem 0; }
</style>"""


def write_report(fit: Fit, path: str | PathLike[str]) -> None:
    """Write one HTML page of the fit's findings and checks, whole or not at all.

    The page runs no script and loads nothing. It shows raw rates for the whole region, and says so. Warnings that
    arise on the way go on the page.
    """
    path = Path(path)
    partial = path.parent / f".{uuid4().hex}.partial"
    try:
        # Opened first, so that a wrong path is refused before the work is done.
        with partial.open("w", encoding="utf-8", errors="replace") as file:
            file.write(_page(Study(fitted(fit))))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise DataError(
            f"Cannot write the report to {path}: {error.strerror or error}. Choose another path."
        ) from error
    finally:
        if partial.exists():
            partial.unlink()


def _page(study: Study) -> str:
    with page_style(), noting() as arising:
        warnings.simplefilter("ignore", SpmortWarning)
        found, checked = findings(study), checks(study)
        look_up = [every_area(study)] if study.several else []
    fit, data = study.fit, study.data
    who = {"female": "Female mortality", "male": "Male mortality"}.get(data.sex or "", "Mortality")
    when = f"{study.first} to {study.last}" if study.first < study.last else f"{study.last}"
    title = f"{who}{f' in {data.shape[0]:,} areas' * study.several}, {when}"
    extent = (
        f"{amount(round(data.deaths.sum()), 'death')} in {amount(round(data.exposure.sum()), 'person-year')}, "
        f"{amount(len(data.ages), 'age group')} from {data.ages[0]:g} to {data.ages[-1]:g} and over."
    )
    simulated = "Simulated data." * ("Simulated data." in data.notes)
    doubts = [section.title.lower() for section in checked if section.doubt]
    warning = f"Read the checks before using these findings. In doubt: {', '.join(doubts)}."
    on_fit = [note for note in fit.notes if note not in set(fit.checks["finding"])]
    notes = {"On the data": data.notes, "On the fit": on_fit, "On this page": arising}
    body = [
        tag("header", tag("h1", title), paragraph(simulated, extent)),
        *[tag("p", warning, class_="doubt")] * bool(doubts),
        tag("h2", "Findings"),
        _summary(found),
        tag("h2", "Checks"),
        _summary(checked),
        *(tag("p", text, class_="aside") for text in _reading(study)),
        *(tag("section", tag("h2", s.title), *s.body, id=_anchor(s)) for s in (*found, *checked) if s.body),
        tag("h2", "Notes and details"),
        *(tag("div", tag("h3", about), bullets(said)) for about, said in notes.items() if said),
        *look_up,
        tag("details", tag("summary", "The model"), tag("pre", fit.summary())),
        tag("details", tag("summary", "The data"), tag("pre", data.summary())),
        tag("footer", f"Made by spmort {__version__} from {fit.model}."),
    ]
    head = tag("head", Html(_HEAD), tag("title", title))
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', Html(chr(10).join(body))), lang='en')}\n"


def _reading(study: Study) -> list[str]:
    chance = ", with no allowance for the number of areas compared" * study.several
    return [
        "Brackets hold 95% intervals, which take the model and its smoothing as right. A difference is called "
        f"significant when its interval excludes zero{chance}.",
        f"This page shows raw data: the total of deaths, and raw death rates by age for {study.whole}, from which "
        "counts can be worked out. The direct life expectancies come from raw counts too, and the checks and notes may "
        "quote some. Check them against your rules on disclosure before you share the page.",
    ]


def _summary(sections: list[Section]) -> Html:
    def item(section: Section) -> Html:
        name = tag("a", section.title, href=f"#{_anchor(section)}") if section.body else section.title
        marks = {"class_": "doubt"} if section.doubt else {}
        return tag("li", tag("b", name, "."), " ", section.summary, **marks)

    return tag("ul", *map(item, sections))


def _anchor(section: Section) -> str:
    return section.title.lower().replace(" ", "-")

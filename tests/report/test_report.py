"""The page says what the fit's tables say, for any model and shape, and holds nothing that runs or loads."""

from base64 import b64decode
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import spmort
from spmort.diagnostics.checks import larger_areas
from spmort.errors import Note, noting, warn
from spmort.publish.report import write_report
from spmort.publish.report.study import Study
from spmort.terms import Term

AGES = [0, 1, *range(5, 86, 10)]
NAMES = ['<script>x("&")</script>', "$5 to $\\frac", "港区", "a\x01b"]


class Page(HTMLParser):
    def __init__(self, fit, folder, drawn=True):
        super().__init__()
        self.tags, self.pieces = [], []
        fit.report(folder / "page.html")
        self.feed((folder / "page.html").read_text(encoding="utf-8"))
        self.text = "".join(self.pieces).replace("\N{MINUS SIGN}", "-")
        self.sections = [attributes["id"] for name, attributes in self.tags if name == "section"]
        sources = [attributes["src"] for name, attributes in self.tags if name == "img" and drawn]
        self.images = [ElementTree.fromstring(b64decode(source.partition(",")[2])) for source in sources]

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.pieces.append(data)


class AgeAlone(spmort.Model):
    def terms(self, data):
        return [Term("age", age=np.eye(len(data.ages)))]


def city(areas=6, years=(2019, 2020, 2021), ages=AGES, **options):
    return spmort.simulate(areas, years, ages, **{"people": 5000} | options).data


def remade(data, **changes):
    return spmort.MortalityData(data.deaths, data.exposure, ages=data.ages, years=data.years, **changes)


@pytest.fixture(scope="module")
def fit():
    data = city(24, range(2016, 2023), people=20_000, shocks=[2020], area_sd=0.2)
    areas = data.areas.assign(name=NAMES + [f"Place {i}" for i in range(20)])
    notes = [Note("<b>A note</b>", publishable=True)]
    return spmort.PSpline(shocks=[2020]).fit(remade(data, areas=areas, sex="female", notes=notes))


@pytest.fixture(scope="module")
def page(fit, tmp_path_factory):
    return Page(fit, tmp_path_factory.mktemp("report"))


@pytest.fixture(scope="module")
def small():
    return spmort.PSpline().fit(city(1, [2020], people=1e6))


def test_the_findings_are_those_of_the_tables(fit, page):
    assert "Female mortality in 24 areas, 2016 to 2022" in page.text
    whole = fit.life_expectancy(by="all", years=2022).iloc[0]
    assert f"was {whole.ex:.1f} years ({whole.lower:.1f} to {whole.upper:.1f})" in page.text
    change = fit.change(2016, 2022, by="all").iloc[0]
    assert f"rose: {change.change:+.1f} years ({change.lower:+.1f} to {change.upper:+.1f})" in page.text
    shock = fit.shock_effect(by="all").iloc[0]
    assert f"{shock.effect:+.1f} years ({shock.lower:+.1f} to {shock.upper:+.1f}) in 2020" in page.text
    assert f"{shock.excess_deaths:.0f} ({shock.excess_lower:.0f} to {shock.excess_upper:.0f})" in page.text
    verdicts = fit.difference(years=2022)["verdict"].value_counts()
    assert f"in {verdicts['higher']} of the 24 areas and below it in {verdicts['lower']};" in page.text
    index = np.average(fit.dissimilarity(years=2022, draws=0)["dissimilarity"], weights=fit.data.deaths[:, -1].sum(0))
    assert f"In 2022, {index:.1%} of deaths" in page.text


def test_every_area_is_listed_and_the_extremes_lead_their_tables(fit, page):
    table = fit.life_expectancy(years=2022).assign(share=fit.own_share(years=2022)["own_share"]).sort_values("ex")
    rows = [f"{r.name} ({r.area}){r.ex:.1f} ({r.lower:.1f} to {r.upper:.1f})" for r in table.itertuples()]
    assert all(row in page.text for row in rows)
    rows = [f"{row}{share:.0%}" for row, share in zip(rows, table["share"], strict=True)]
    assert "Lowest in 2022AreaYearsOwn share" + "".join(rows[:10]) in page.text
    assert "Highest in 2022AreaYearsOwn share" + "".join(rows[:-11:-1]) in page.text


def test_a_right_model_passes_the_checks(fit, page):
    table = fit.compare_direct()
    inside = (abs(table["ex"] - table["direct"]) < 1.959964 * table["direct_se"]).sum()
    assert f"in {inside} of {len(table)} comparisons" in page.text
    assert f"about the fit is {fit.overdispersion().value:.2f} (" in page.text
    assert "In doubt" not in page.text
    assert "Confidential" not in page.text


def test_borrowed_changes_get_no_verdict(fit, page):
    borrowed = fit.own_share(change=(2016, 2022))["borrowed"]
    up = (fit.change(2016, 2022)["verdict"] == "higher") & ~borrowed
    assert borrowed.any() and f"Borrowed ({borrowed.sum()})" in {t for image in page.images for t in image.itertext()}
    assert {f"Higher ({up.sum()})"} <= {text for image in page.images for text in image.itertext()}


def test_labels_stay_text_and_nothing_is_loaded(page):
    assert "<b>A note</b>" in page.text
    assert not {"script", "link", "iframe", "object"} & {name for name, _ in page.tags}
    targets = [value for _, attributes in page.tags for key, value in attributes.items() if key in ("src", "href")]
    assert all(target.startswith("data:image/svg+xml") or target[1:] in page.sections for target in targets)
    drawn = {text for image in page.images for text in image.itertext()}
    assert {*NAMES[:3], "a b"} <= drawn


@pytest.mark.usefixtures("unchecked", "undrawn")
def test_a_wrong_model_is_put_in_doubt(tmp_path):
    text = Page(AgeAlone().fit(city(people=200_000, area_sd=0.3)), tmp_path, drawn=False).text
    assert "In doubt: areas against their own deaths, direct against modelled, residuals, overdispersion." in text
    assert "does not tell the areas apart" in text


@pytest.mark.usefixtures("unchecked", "undrawn")
def test_an_age_that_the_curve_misses_is_named(tmp_path):
    data = city(1, ages=range(40, 91), people=1e6)
    data = data.with_counts(data.deaths * np.where(data.ages == 70, 2, 1), data.exposure)
    text = Page(spmort.PSpline(smoothing={"age": 1e4}).fit(data), tmp_path, drawn=False).text
    assert "Deaths at age 70 are" in text
    assert "In doubt: areas against their own deaths, residuals" in text


@pytest.mark.usefixtures("undrawn")
def test_a_fit_that_did_not_converge_says_so(small, tmp_path, monkeypatch):
    monkeypatch.setattr(spmort.Fit, "converged", False)
    assert "In doubt: convergence" in Page(small, tmp_path, drawn=False).text


def chain(data):
    ids = data.areas.index
    return remade(data, areas=ids, neighbours=pd.DataFrame({"area": ids[1:], "neighbour": ids[:-1]}))


@pytest.mark.usefixtures("unchecked")
@pytest.mark.parametrize(
    ("model", "data", "sections", "phrase"),
    [
        (spmort.PSpline(), lambda: city(1, people=1e5), ["change"], "in the population"),
        (spmort.PSpline(), lambda: city(years=[2020], people=1e5), ["areas", "inequality-by-age"], "6 areas, 2020"),
        (spmort.PSplineAnova(), lambda: city(ages=range(65, 91, 5)), None, "at age 65"),
        (spmort.Topals(), lambda: chain(city(people=5e4)), None, "There are no maps"),
        (spmort.Hierarchical(), lambda: city(size=3), None, "negative binomial model allows"),
        (AgeAlone(), lambda: city(1, [2020], [65]), [], "too few cells"),
    ],
    ids=["one area", "one year", "from 65", "no centroids", "negative binomial", "one cell"],
)
def test_any_model_and_shape(model, data, sections, phrase, tmp_path):
    page = Page(model.fit(data()), tmp_path)
    sections = ["areas", "change", "inequality-by-age"] if sections is None else sections
    assert page.sections == ["life-expectancy", *sections, "direct-against-modelled", "residuals"]
    assert phrase in page.text
    assert not {"nan", "inf"} & set(page.text.replace("(", " ").replace(")", " ").split())


@pytest.mark.usefixtures("undrawn")
def test_the_findings_stop_at_the_last_year_with_data(tmp_path):
    data = city(1, range(2016, 2022), people=1e5)
    seen = (data.years < 2021)[:, None]
    data = data.with_counts(data.deaths * seen, data.exposure * seen)
    with pytest.warns(spmort.SpmortWarning, match="makes no forecast"):
        text = Page(spmort.PSpline().fit(data), tmp_path, drawn=False).text
    assert "From 2016 to 2020" in text
    assert "no data for 2021" in text


@pytest.mark.parametrize(("people", "wanted"), [(50_000, "area"), (3000, "half"), (100, None)])
def test_the_direct_check_takes_the_finest_groups_with_deaths_enough(people, wanted):
    data = city(12, [2020], [0], people=people)
    data = data.with_counts(np.round(data.exposure / 150), data.exposure)
    areas = data.areas[[]].assign(half=["a", "b"] * 6, partly=[None, *"abc"] * 3)
    by = larger_areas(remade(data, areas=areas))
    assert getattr(by, "name", None) == wanted


def test_the_page_neither_depends_on_matplotlibs_state_nor_changes_it(small, tmp_path):
    write_report(small, tmp_path / "a.html")
    figures = pyplot.get_fignums()
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black", "svg.image_inline": False}):
        write_report(small, str(tmp_path / "b.html"))
        assert matplotlib.rcParams["text.usetex"]
    assert (tmp_path / "a.html").read_bytes() == (tmp_path / "b.html").read_bytes()
    assert pyplot.get_fignums() == figures


@pytest.mark.usefixtures("undrawn")
def test_a_failure_leaves_the_earlier_page_and_nothing_else(small, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "page.html").write_text("earlier")
    with pytest.raises(spmort.DataError, match=r"Cannot write .*missing"):
        small.report(tmp_path / "missing" / "page.html")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(spmort.DataError, match="No space left"):
        small.report(tmp_path / "page.html")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("page.html", "earlier")]


def test_a_table_that_files_and_pages_share_is_made_once_and_keeps_its_warning():
    study, asked = Study(spmort.PSpline().fit(spmort.simulate(1, [2020], people=1e6).data)), []

    def table(age):
        asked.append(age)
        warn(f"Doubtful at {age}.")
        return study.fit.life_expectancy(age)

    with pytest.warns(spmort.SpmortWarning, match="Doubtful"):
        first, older = study.once(table, age=0), study.once(table, age=65)
    with noting() as said:
        assert study.once(table, age=0) is first is not older
    assert asked == [0, 65] and said == ["Doubtful at 0."]


@pytest.mark.usefixtures("unchecked")
def test_each_check_is_marked_and_a_pass_is_said(page, tmp_path):
    assert "The model passed all 7 of its checks." in page.text and page.text.count("Passed ") == 7
    assert "summary.txt" not in page.text
    assert page.text.index("borrowed") == page.text.index("borrowed: made almost wholly")
    text = Page(AgeAlone().fit(city(1, [2020], [65])), tmp_path).text
    assert "Not tested Overdispersion" in text and "In doubt Direct against" in text and "passed all" not in text


@pytest.mark.usefixtures("unchecked", "undrawn")
def test_only_changes_that_rest_on_an_areas_own_deaths_are_named(tmp_path):
    data = city(8, range(2012, 2022), people=400_000)
    exposure = data.exposure * np.where(np.arange(8) < 3, 1e-4, 1)[:, None, None]
    worse = np.where(np.arange(8) == 5, 1.03, 1)[:, None, None] ** np.arange(10)[:, None]
    rates = data.deaths.sum(axis=0) / data.exposure.sum(axis=0) * worse
    fit = spmort.PSplineAnova().fit(data.with_counts(np.random.default_rng(0).poisson(exposure * rates), exposure))
    text, row = Page(fit, tmp_path, drawn=False).text, fit.relative_change(2012, 2021).iloc[5]
    assert f"It was worse in {row.area}, by {row.relative_change:+.2f} years" in text[: text.index("Checks")]
    change = text[text.index("against zero") : text.index("Change in life")]
    assert fit.own_share(change=(2012, 2021))["borrowed"][:3].all()
    assert "runs from" in change and not any(area in change for area in data.areas.index[:3])

"""explore.html in a browser: it says what the fit's tables say, to a reader with a mouse, a finger or keys."""

import numpy as np
import pandas as pd
import pytest

import spmort
from spmort import cli
from spmort.demography import measures
from spmort.diagnostics import checks as diagnosis
from spmort.plot.insets import lay_out
from spmort.publish.explore.geometry import geometry
from tests.browser import DESK, PHONE

expect = pytest.importorskip("playwright.sync_api").expect
AGES = [0, 1, *range(5, 86, 10)]
NAMES = ['</script><img src=x onerror="alert(1)">', "São João", "港区 & <b>"]
AWKWARD = ["Håbo", "Habo", "Tromsø", "Łódź", "Gießen", "St. Helens", "Upplands-Bro"]
TINY, CITY, ISLAND = 3, 4, 29


@pytest.fixture(scope="module")
def fit():
    """Squares on a grid, with one area of next to no people, one of next to no size, and one far out at sea."""
    geopandas = pytest.importorskip("geopandas")
    city = spmort.simulate(30, range(2015, 2022), AGES, people=30_000, area_sd=0.2)
    x, y = np.divmod(np.arange(30.0), 5)
    x[ISLAND], half = -60, np.where(np.arange(30) == CITY, 0.5, 500)
    names = NAMES + [f"Place {i}" for i in range(3, 22)] + AWKWARD + ["Place 29"]
    areas = pd.DataFrame({"x": 1000 * x, "y": 1000 * y, "name": names}, city.data.areas.index)
    squares = geopandas.GeoSeries.from_xy(areas["x"], areas["y"], index=areas.index).buffer(half, cap_style="square")
    exposure = city.data.exposure * np.where(np.arange(30) == TINY, 0.0003, 1)[:, None, None] * np.ones((2, 1, 1, 1))
    deaths = np.random.default_rng(0).poisson(exposure * np.exp(city.log_rate) * np.reshape([0.8, 1.3], (2, 1, 1, 1)))
    labels = {"ages": AGES, "years": city.data.years, "areas": areas, "strata": {"sex": ["female", "male"]}}
    with diagnosis.unchecked():
        return spmort.PSplineAnova().fit(spmort.MortalityData(deaths, exposure, boundaries=squares, **labels))


@pytest.fixture(scope="module")
def path(fit, tmp_path_factory):
    fit.explore(
        path := tmp_path_factory.mktemp("explore") / "explore.html",
        title="<i>Ours</i>",
        report=path.with_name("report.html"),
    )
    return path


def ready(page):
    page.wait_for_selector("main")
    return page


@pytest.fixture
def page(visit, path):
    return ready(visit(path))


def find(page, text):
    page.fill("#search", text)
    page.keyboard.press("Enter")


def pixel(page, area):
    page.evaluate("() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    x, y = page.evaluate("(i) => state.map.toPixel([state.map.shapes[i].x, state.map.shapes[i].y])", int(area))
    return {"x": x, "y": y}


def is_red(page, area):
    red, _, blue = page.evaluate(
        "({x, y}) => [...byId('map').getContext('2d').getImageData(x, y, 1, 1).data.slice(0, 3)]", pixel(page, area)
    )
    return red > blue


def test_a_choice_shows_the_figures_of_the_tables(fit, page):
    men = fit.stratum(sex="male")
    verdicts = men.difference(age=65, years=2018)["verdict"]
    page.select_option("#layer", "Males")
    page.select_option("#year", "2018")
    page.select_option("#measure", "Life expectancy at age 65")
    for verdict, words in {"lower": "Worse than", "higher": "Better than", "not significant": "No clear"}.items():
        i = np.flatnonzero(verdicts == verdict)[-1]
        row, share = men.life_expectancy(65, years=2018).iloc[i], men.own_share(age=65, years=2018).iloc[i]
        find(page, row["area"])
        expect(page.locator("#figure")).to_have_text(f"{row.ex:.1f} years ({row.lower:.1f} to {row.upper:.1f})")
        expect(page.locator("#verdict")).to_contain_text(words)
        expect(page.locator("#share")).to_contain_text(f"About {share.own_share:.0%}")
    change = men.change(2015, 2021, age=65).iloc[i]
    expect(page.locator("#change")).to_contain_text(f"{change.change:+.1f} years")
    assert len(page.locator("#trend polyline").first.get_attribute("points").split()) == 7


def test_red_is_worse_for_every_measure(fit, page):
    ex = fit.stratum().life_expectancy(years=2021)["ex"]
    rate = fit.stratum().standardised_rate(years=2021)["rate"]
    assert is_red(page, ex.argmin()) and not is_red(page, ex.argmax())
    page.select_option("#measure", "Standardised death rate")
    find(page, fit.data.areas.index[rate.argmax()])
    expect(page.locator("#value")).to_have_text(f"{rate.max():,.0f} per 100,000")
    expect(page.locator("#verdict")).to_contain_text("Worse than the whole region: higher")
    assert is_red(page, rate.argmax()) and not is_red(page, rate.argmin())
    page.select_option("#colouring", "verdict")
    worse = fit.stratum().difference(measure=measures.standardised_rate(AGES), years=2021).drop(TINY)["verdict"]
    expect(page.locator("#legend")).to_contain_text(f"Worse than the whole region ({(worse == 'higher').sum()})")


def test_a_borrowed_estimate_gets_no_verdict(page):
    find(page, f"Place {TINY}")
    expect(page.locator("#verdict")).to_contain_text("not a finding")


def test_names_stay_text_and_are_found_without_their_accents(page):
    for typed, name in zip(["onerror", "sao joao", "港"], NAMES, strict=True):
        find(page, typed)
        expect(page.locator("#place")).to_contain_text(name)
    assert page.title() == page.inner_text("h1") == "<i>Ours</i>"
    assert page.locator("img, h1 i, h2 b").count() == 0
    find(page, "Atlantis")
    expect(page.locator("#matches")).to_have_text("No area matches.")


def test_every_area_can_be_clicked_even_a_speck_or_a_far_island(page):
    for area in (12, CITY, ISLAND):
        page.click("#map", position=pixel(page, area))
        expect(page.locator("#place")).to_contain_text(f"Place {area} ")
    assert pixel(page, 25)["x"] - pixel(page, 0)["x"] > 300
    find(page, f"Place {CITY}")
    assert page.evaluate("(i) => state.map.shapes[i].size * state.map.scale", CITY) > 12


def test_the_keys_alone_reach_everything(page):
    page.keyboard.press("Tab")
    page.keyboard.type("place 1")
    for key in ("ArrowDown", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#place")).to_contain_text("Place 12 ")
    for key in ("Tab", "ArrowDown", "Tab", "ArrowUp"):
        page.keyboard.press(key)
    expect(page.locator("#estimate")).to_contain_text("Females, 2020")
    for key in ["Tab"] * 7 + ["ArrowRight", "ArrowUp"]:
        page.keyboard.press(key)
    expect(page.locator("#place")).to_contain_text("Place 18 ")


def test_both_pages_fit_a_phone(fit, path, visit):
    page = ready(visit(path, PHONE))
    page.tap("#map", position=pixel(page, 0))
    expect(page.locator("#chosen")).to_contain_text(NAMES[0])
    fit.report(path.with_name("report.html"))
    report = visit(path.with_name("report.html"), PHONE)
    for shown in (page, report):
        shown.evaluate("document.querySelectorAll('details').forEach((each) => { each.open = true; })")
        assert shown.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]
    assert "Far islands are boxed" in report.inner_text("body")


@pytest.mark.usefixtures("unchecked")
@pytest.mark.parametrize(
    ("areas", "years", "model", "words"),
    [
        (1, [2020], spmort.PSpline(), "is estimated at"),
        (5, range(2010, 2021), spmort.Forecast(until=2023), "is forecast at"),
    ],
)
def test_other_shapes(areas, years, model, words, visit, tmp_path):
    model.fit(spmort.simulate(areas, years, AGES, people=200_000).data).explore(tmp_path / "page.html")
    page = ready(visit(tmp_path / "page.html"))
    page.select_option("#year", index=page.locator("#year option").count() - 1)
    expect(page.locator("#estimate")).to_contain_text(words)
    assert page.is_visible("#map") == page.is_visible("#trend") == (areas > 1)
    assert "NaN" not in page.inner_html("main") and "Simulated data." in page.inner_text("header")


@pytest.mark.usefixtures("unchecked")
def test_failed_checks_are_on_the_page(visit, tmp_path):
    spmort.PSpline().fit(spmort.simulate(6, [2020, 2021], AGES, people=1e6, size=5).data).explore(tmp_path / "p.html")
    expect(ready(visit(tmp_path / "p.html")).locator("#doubts")).to_contain_text("overdispersion")


def test_five_thousand_intricate_outlines_take_little_room():
    shapely = pytest.importorskip("shapely")
    rng, angle = np.random.default_rng(0), np.linspace(0, 2 * np.pi, 300, endpoint=False)
    points = 1000 * np.column_stack(np.divmod(np.arange(5000.0), 70))
    radii = 400 + rng.normal(0, 3, (5000, 300)).cumsum(axis=1)
    shapes = shapely.polygons(points[:, None] + radii[..., None] * np.column_stack([np.cos(angle), np.sin(angle)]))
    assert len(str(geometry(points, shapes))) < 2_000_000


def test_a_map_without_far_islands_is_left_as_it_is():
    points = spmort.simulate(200, [2020], [0]).data.areas[["x", "y"]].to_numpy()
    layout = lay_out(points, [[]] * 200)
    assert len(layout.windows) == 1 and (layout.points == points).all()


def test_a_view_is_in_the_address_and_back_returns_to_the_one_before(visit, path):
    page = ready(visit(path, DESK | {"permissions": ["clipboard-read", "clipboard-write"]}))
    find(page, "Place 7")
    for menu, choice in (("layer", "Males"), ("year", "2017"), ("measure", "Standardised death rate")):
        page.select_option(f"#{menu}", choice)
    expect(page.locator("#estimate")).to_contain_text("Males, 2017: the standardised")
    shown = page.inner_text("#result")
    page.click("#copy")
    expect(page.locator("#copied")).to_have_text("Copied.")
    assert page.evaluate("navigator.clipboard.readText()") == page.url
    page.reload()
    assert ready(page).inner_text("#result") == shown
    page.go_back()
    expect(page.locator("#estimate")).to_contain_text("Males, 2017: the life expectancy")
    for _ in range(3):
        page.go_back()
    expect(page.locator("#estimate")).to_contain_text("Everyone, 2021")
    expect(page.locator("#place")).to_have_text("The whole region")
    page.goto(f"{path.as_uri()}#area=nowhere&year=1900")
    expect(page.locator("#stray")).to_contain_text("year \u201c1900\u201d, area \u201cnowhere\u201d")


def test_an_exact_name_comes_first_letters_are_folded_and_near_names_are_only_offered(page):
    typed = ["håbo", "Habo", "tromso", "lodz", "giessen", "saint helens", "upplands bro", "Tromsø kommune"]
    for text, name in zip(typed, [*AWKWARD, "Tromsø"], strict=True):
        find(page, text)
        expect(page.locator("#place")).to_contain_text(f"{name} (")
    find(page, "Geissen")
    expect(page.locator("#matches")).to_contain_text("Did you mean:Gießen")
    expect(page.locator("#place")).to_contain_text("Tromsø")
    for key in ("Tab", "Shift+Tab", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#place")).to_contain_text("Gießen")


def test_a_zoomed_map_lets_the_page_scroll_and_a_search_starts_afresh(visit, path):
    phone, page = ready(visit(path, PHONE)), ready(visit(path, {"viewport": {"width": 1000, "height": 500}}))
    for each in (phone, page):
        find(each, f"Place {CITY}")
        assert each.evaluate("state.map.zoom") > 1
    page.click("#map", position=pixel(page, CITY))
    top = page.evaluate("scrollY")
    page.mouse.wheel(0, 60)
    page.wait_for_function("(top) => scrollY > top", arg=top)
    phone.locator("#map").scroll_into_view_if_needed()
    box, top, touch = (
        phone.locator("#map").bounding_box(),
        phone.evaluate("scrollY"),
        phone.context.new_cdp_session(phone),
    )
    for step, kind in enumerate(["touchStart", *["touchMove"] * 5]):
        touch.send(
            "Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": 180, "y": box["y"] + 200 - 25 * step}]}
        )
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    phone.wait_for_function("(top) => scrollY > top", arg=top)
    find(page, "Place 12")
    assert page.evaluate("state.map.zoom") == 1
    page.click("#everywhere")
    expect(page.locator("#place")).to_have_text("The whole region")


def test_the_trend_its_table_and_the_legend_say_what_they_show(fit, visit, tmp_path):
    fit.explore(tmp_path / "page.html", whole="Ruritania")
    page = ready(visit(tmp_path / "page.html"))
    page.select_option("#layer", "Females")
    find(page, "Place 7")
    for part in ("#subject", "#caption", "#mapped"):
        expect(page.locator(part)).to_contain_text("Life expectancy at birth, in years. Females")
    for part in ("#subject", "#heads", "#trend"):
        expect(page.locator(part)).to_contain_text("Place 7")
    assert "Ruritania" in page.inner_text("#verdict") and "region" not in page.inner_text("body")


def test_no_verdict_is_at_odds_with_the_figures_beside_it(fit, page):
    said = page.evaluate(
        """async () => (await Promise.all(content.layers.map((layer) => seriesOf(layer, layer.measures[0])))).flatMap(
        (series) => content.ids.flatMap((_, area) => series.layer.years.map((_, t) => [series.level(area, t),
        series.whole(t).value, verdictWords(series.measure, series.level(area, t), series.whole(t))])))"""
    )
    close = 0
    for row, whole, words in (each for each in said if not each[0]["borrowed"]):
        limits = row["lower"] - whole, row["upper"] - whole
        if "The difference is" in words:
            close, limits = close + 1, (row["gapLower"], row["gapUpper"])
        assert words.startswith("Worse" if limits[1] < 0 else "Better" if limits[0] > 0 else "No clear")
    assert 0 < close < len(said) / 5


def test_the_pages_link_to_each_other_agree_and_print_whole(fit, path, visit):
    fit.report(path.with_name("report.html"), explore=path)
    page = ready(visit(path))
    find(page, "Place 7")
    share = page.inner_text("#share").split()[1]
    page.click("footer a")
    rows = [row.split("\t") for row in page.locator("#all-areas tbody tr").all_inner_texts()]
    assert next(row[3] for row in rows if row[0].startswith("Place 7 ")) == share
    assert [row[0].split()[0] for row in rows[:3]] == ["Gießen", "Habo", "Håbo"]
    assert "both sexes together" in page.inner_text("header") and "both sexes" in page.inner_text("#all-areas caption")
    page.set_viewport_size({"width": 360, "height": 720})
    corners = page.evaluate(
        """() => { const box = document.querySelector("#all-areas .table"); box.scrollTo(300, 400);
        const at = (part) => box.querySelector(part).getBoundingClientRect(), edge = box.getBoundingClientRect();
        return [at("tbody td").left - edge.left, at("th:last-child").top - edge.top]; }"""
    )
    assert corners == pytest.approx([0, 0], abs=1)
    page.set_viewport_size({"width": 672, "height": 1000})  # A4, within its margins.
    page.emulate_media(media="print")
    hidden = "[...document.querySelectorAll('.table, .wide, html')].filter((x) => x.scrollWidth > x.clientWidth).length"
    assert page.evaluate(hidden) == 0 and page.locator("#all-areas tbody tr").last.is_visible()
    page.emulate_media(media="screen")
    page.click("text=Look up one area")
    ready(page).emulate_media(media="print")
    assert page.is_visible("#map") and not page.is_visible("#search")


@pytest.mark.usefixtures("unchecked")
def test_the_mens_report_leads_to_the_mens_figures(tmp_path, visit):
    counts = spmort.simulate(2, [2020], [0, 50, 65, 80], people=200_000).data.to_frame()
    both = [counts.assign(sex="female"), counts.assign(sex="male", deaths=(1.4 * counts["deaths"]).round())]
    pd.concat(both).to_csv(tmp_path / "counts.csv", index=False)
    assert (
        cli.main(["fit", str(tmp_path / "counts.csv"), "--model", "topals-classic", "--out", str(tmp_path / "o")]) == 0
    )
    page = visit(tmp_path / "o" / "report_male.html")
    page.click("text=Look up one area")
    assert ready(page).locator("#layer option:checked").inner_text() == "Males"

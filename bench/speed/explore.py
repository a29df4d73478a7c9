"""How large and how quick is explore.html, for two sexes in 5,000 simulated areas with intricate boundaries?"""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import spmort
from bench.harness import Skip, seconds
from spmort.publish.explore import Explorer
from spmort.publish.report.study import Study

AGES = [0, 1, *range(5, 91, 5)]
# Reading a pixel back waits until the map is really drawn.
PAINTED = """async () => {
  await new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
  byId("map").getContext("2d").getImageData(0, 0, 1, 1);
}"""


def boundaries(areas):
    """The land nearest to each centroid, with a wavy edge of some hundreds of vertices."""
    import geopandas
    import shapely

    points = shapely.multipoints(areas[["x", "y"]].to_numpy())
    city = points.convex_hull.buffer(500)
    nearest = shapely.get_parts(shapely.voronoi_polygons(points, extend_to=city, ordered=True))
    cells = shapely.intersection(nearest, city)
    wavy = shapely.transform(shapely.segmentize(cells, 8), lambda xy: xy + 12 * np.sin(xy[:, ::-1] / 23))
    return geopandas.GeoSeries(wavy, index=areas.index)


def page_of(count):
    city, explorer = spmort.simulate(count, range(2002, 2025), AGES, people=2000), Explorer()
    data = city.data
    labels = {"ages": AGES, "years": data.years, "areas": data.areas, "notes": data.notes}
    labels["boundaries"] = boundaries(data.areas)
    for seed, (sex, factor) in enumerate({"female": 0.8, "male": 1.2}.items()):
        deaths = np.random.default_rng(seed).poisson(factor * data.exposure * np.exp(city.log_rate))
        explorer.add(Study(spmort.PSplineAnova().fit(spmort.MortalityData(deaths, data.exposure, sex=sex, **labels))))
    return explorer.page(None, {})


def run(record, quick):
    from playwright.sync_api import sync_playwright

    if (program := shutil.which("chromium")) is None:
        raise Skip("needs chromium on the PATH")
    html = page_of(20 if quick else 5000)
    record.add("size", len(html) / 1e6, "MB", at_most=15)
    with TemporaryDirectory() as folder, sync_playwright() as playwright:
        (path := Path(folder, "explore.html")).write_bytes(html)
        page = playwright.chromium.launch(executable_path=program).new_page()
        turn = iter(range(1, 100))
        actions = {
            "opening it": lambda: (page.goto(path.as_uri()), page.wait_for_selector("main")),
            "another year": lambda: page.select_option("#year", index=next(turn)),
            "another measure": lambda: page.select_option("#measure", index=next(turn) % 3),
            "finding an area": lambda: (page.fill("#search", f"A{next(turn):05}"), page.keyboard.press("Enter")),
        }
        for name, action in actions.items():
            record.add(name, seconds(lambda act=action: (act(), page.evaluate(PAINTED)), 1 if quick else 5), "s")
        assert page.inner_text("#place").startswith("A000")

"""Draw the images in this folder from a simulated city: ``python docs/images/draw.py``. It needs the tests' set-up."""

import shutil
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import geopandas
import numpy as np
import shapely
from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import sync_playwright

import spmort
from spmort import plot


def with_boundaries(data: spmort.MortalityData) -> spmort.MortalityData:
    """Give each area the land that is nearer to its centroid than to any other."""
    points = shapely.multipoints(data.areas[["x", "y"]].to_numpy())
    city = shapely.concave_hull(points, ratio=0.3).buffer(2500).buffer(-2100)
    cells = shapely.get_parts(shapely.voronoi_polygons(points, extend_to=city, ordered=True))
    shapes = geopandas.GeoSeries(shapely.intersection(cells, city), index=data.areas.index)
    return spmort.MortalityData(
        data.deaths, data.exposure, ages=data.ages, years=data.years, areas=data.areas, boundaries=shapes
    )


def save(figure: Figure, name: str, dpi: int) -> None:
    image = BytesIO()
    figure.savefig(image, dpi=dpi)
    keep(image, name)


def keep(image: BytesIO, name: str) -> None:
    """With a palette, to keep the file small."""
    few = Image.open(image).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    few.save(Path(__file__).with_name(name), optimize=True)


def photograph(fit: spmort.Fit) -> None:
    with TemporaryDirectory() as folder, sync_playwright() as playwright:
        fit.explore(path := Path(folder, "explore.html"), title="Life expectancy in a simulated city")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1150, "height": 900})
        page.goto(path.as_uri())
        page.click("#map", position={"x": 300, "y": 250})
        page.wait_for_timeout(300)
        keep(BytesIO(page.screenshot()), "explore.png")


def main() -> None:
    shocks = [2020, 2021]
    city = spmort.simulate(1200, range(2012, 2025), [0, 1, *range(5, 91, 5)], people=2500, shocks=shocks, area_sd=0.07)
    fit = spmort.PSpline(shocks=shocks, space_segments=6).fit(with_boundaries(city.data))

    figure = Figure((7.4, 5.0), layout="constrained")
    ax = plot.level_map(fit, label="Life expectancy at birth in 2024 (years)", ax=figure.subplots())
    ax.collections[0].set(edgecolor="face", linewidth=0.2)
    boroughs = fit.data.aggregate("borough").boundaries.buffer(1).exterior.dropna()
    for ring in boroughs:
        ax.plot(*np.transpose(ring.coords), color="white", linewidth=0.9)
    ax.margins(0.01)
    ax.set_title("A simulated city of 1,200 areas", loc="left")
    save(figure, "map.png", 130)

    figure = Figure((10, 3.3), layout="constrained")
    region, borough, area = figure.subplots(1, 3, sharey=True)
    plot.schedule(fit, ax=region)
    plot.schedule(fit, "B01", by="borough", ax=borough)
    plot.schedule(fit, "A00001", ax=area)
    save(figure, "schedules.png", 90)

    figure = Figure((10, 3.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    plot.change_map(fit, fit.shock_effect(), year=2020, ax=left)
    plot.significance_map(fit, ax=right)
    save(figure, "contrasts.png", 90)

    figure = Figure((10, 3.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    plot.dissimilarity_surface(fit, ax=left)
    plot.ranked_intervals(fit, fit.difference(by="borough"), ax=right)
    save(figure, "inequality.png", 90)
    photograph(fit)


if __name__ == "__main__":
    main()

"""Run the pages that use Swedish deaths, and put their printed output and their pictures into the manual.

    python -m docs.tools.examples [REFERENCE]

REFERENCE is the folder of other people's data: by default $SPMORT_REFERENCE, or ../shared. The tests run the same
pages, and hold what they print against what the manual shows.
"""

import io
import os
import re
import shutil
import sys
from contextlib import chdir, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from PIL import Image

DOCS = Path(__file__).parents[1]
PAGES = [DOCS / name for name in ("index.md", "tutorial-models.md", "gallery.md")]
# An example, and what it prints if a block of text follows at once.
_EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.M | re.S)


def gather(reference: Path, folder: Path) -> None:
    """Put the tutorial's files into a folder: the agency's workbook, and the rest from a tidy copy of its tables."""
    source = reference / "data" / "sweden_municipalities"
    shutil.copy(reference / "data" / "raw_agency_files" / "scb_se_deaths_2018-19.xlsx", folder / "deaths_2018-19.xlsx")
    counts, areas, pairs = (pd.read_csv(source / name) for name in ("counts.csv.gz", "areas.csv", "neighbours.csv"))
    for table, column in ((counts, "area"), (areas, "area"), (areas, "county"), (pairs, "area"), (pairs, "neighbour")):
        table[column] = table[column].str.removeprefix("SE")
    counts["age"] = counts["age"].astype(str).replace("100", "100+")
    tables = {"deaths_2011-17": counts.query("year < 2018").drop(columns="exposure"), "areas": areas}
    for name, table in (tables | {"population": counts.drop(columns="deaths"), "neighbours": pairs}).items():
        table.to_csv(folder / f"{name}.csv", index=False)


def run(page: Path) -> tuple[str, dict[str, Any]]:
    """Run a page's examples in the working directory. Returns it with what they print, and the names that they set."""
    text, names = page.read_text("utf-8"), {"__name__": "example"}

    def with_output(found: re.Match[str]) -> str:
        with redirect_stdout(printed := io.StringIO()), pd.option_context("display.width", 110):
            # The empty lines make a failure give the page's line.
            exec(compile("\n" * text.count("\n", 0, found.start(1)) + found[1], page, "exec"), names)
        shown = re.sub(r" +$", "", printed.getvalue(), flags=re.MULTILINE)
        return found[0] if found[2] is None else f"{found[0][: found.start(2) - found.start()]}{shown}```\n"

    return _EXAMPLE.sub(with_output, text), names


def keep(image: Path | io.BytesIO, name: str) -> None:
    """Put a picture among the manual's, with a palette to keep it small."""
    few = Image.open(image).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    few.save(DOCS / "images" / name, optimize=True)


def photograph(page: Path, view: str) -> None:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        tab.set_viewport_size({"width": 1150, "height": 930})
        tab.goto(f"{page.as_uri()}#{view}")
        tab.wait_for_selector("main")
        tab.wait_for_timeout(300)
        keep(io.BytesIO(tab.screenshot()), "explore.png")


def main(arguments: list[str]) -> None:
    reference = Path(next(iter(arguments), os.environ.get("SPMORT_REFERENCE", DOCS.parents[1] / "shared"))).resolve()
    with TemporaryDirectory() as name, chdir(folder := Path(name)):
        gather(reference, folder)
        for page in PAGES:
            page.write_text(run(page)[0], "utf-8")
        for image in folder.glob("*.png"):
            keep(image, image.name)
        photograph(folder / "explore.html", "area=2584&group=males")


if __name__ == "__main__":
    main(sys.argv[1:])

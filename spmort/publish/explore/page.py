"""The page, from one fit or from several that are of different sexes."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Mapping
from hashlib import sha256
from importlib.resources import files
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from spmort import __version__
from spmort.errors import DataError, noting, warn
from spmort.plot.maps import centroids
from spmort.publish.explore.geometry import geometry
from spmort.publish.explore.layers import layers
from spmort.publish.explore.packing import pack
from spmort.publish.report.markup import address
from spmort.publish.report.study import Study
from spmort.results import reusing
from spmort.writing import replacing

if TYPE_CHECKING:
    from spmort.fit import Fit

_SCRIPTS = ("data.js", "words.js", "trend.js", "map.js", "search.js", "address.js", "main.js")
_LARGE = 15_000_000


class Explorer:
    """Gathers what the page needs from each fit, so that the fits need not be held together."""

    def __init__(self) -> None:
        self._layers: list[tuple[pd.Index, dict[str, Any]]] = []
        self._areas: list[pd.DataFrame] = []
        self._title, self._whole, self._disclosure, self._simulated = "", "", "", False
        self._assumptions: list[str] = []

    @reusing()
    def add(self, study: Study) -> None:
        """Take in one fit."""
        data, checks = study.data, study.given.checks
        doubts = ([] if study.fit.converged else ["convergence"]) + list(checks.index[~checks["passed"]])
        with noting(quietly=True):  # The fit's own tables and its report give these warnings.
            self._layers += [(data.areas.index, layer | {"doubts": doubts}) for layer in layers(study)]
        areas = data.areas.filter(["name", "x", "y"])
        self._areas.append(areas if data.boundaries is None else areas.assign(outline=list(data.boundaries)))
        self._title = study.title(areas=pd.concat(self._areas).index.nunique())
        self._whole = study.whole
        self._disclosure = self._disclosure or study.disclosure
        self._assumptions += [said for said in study.assumptions if said not in self._assumptions]
        self._simulated = self._simulated or study.simulated

    def page(self, title: str | None, reports: Mapping[str, str]) -> bytes:
        """The HTML, with links to the `reports`. Its policy lets the one script run, and nothing load."""
        source = "\n".join((files(__package__) / "templates" / name).read_text("utf-8") for name in _SCRIPTS)
        templates = Environment(loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined)
        page = templates.get_template("page.html").render(
            title=title or self._title,
            disclosure=self._disclosure,
            simulated=self._simulated,
            assumptions=self._assumptions,
            content=self._content(),
            reports=reports,
            script=source,
            digest=b64encode(sha256(source.encode()).digest()).decode(),
            version=__version__,
        )
        if len(page) > _LARGE:
            warn(f"The page to explore takes {len(page) / 1e6:.0f} MB. For a smaller one, fit fewer areas or strata.")
        return page.encode(errors="replace")

    def _content(self) -> dict[str, Any]:
        areas = pd.concat(self._areas)
        areas = areas[~areas.index.duplicated()]
        names = areas["name"] if "name" in areas else pd.Series(None, areas.index, dtype=object)
        mapped = len(areas) > 1 and "x" in areas and areas["x"].notna().all()
        outlines = areas["outline"] if "outline" in areas and areas["outline"].notna().all() else None
        return {
            "whole": self._whole,
            "ids": [str(area) for area in areas.index],
            "names": [str(area if pd.isna(name) else name) for area, name in names.items()],
            "map": geometry(centroids(areas), outlines) if mapped else None,
            "layers": [layer | {"rows": pack(ids.get_indexer(areas.index))} for ids, layer in self._layers],
        }


def write_explorer(
    fit: Fit, path: str | PathLike[str], *, title: str | None = None, whole: str | None = None, report: Any = None
) -> None:
    """Write the page for one fit, whole or not at all. It holds estimates alone, and works offline."""
    if fit.data.expected:
        raise DataError("That page is of life tables, and these are observed and expected counts. Use fit.report().")
    study, explorer = Study(fit, whole), Explorer()
    with replacing(path) as file:
        explorer.add(study)
        file.write(explorer.page(title, {} if report is None else {"the report": address(report, path)}))
    if study.disclosure:
        warn(f"{path} is confidential. {study.disclosure}")

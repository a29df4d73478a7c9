"""What a saved fit holds. These names are the format: to change one, add a migration."""

from dataclasses import replace
from typing import Any

import numpy as np

from spmort.data import MortalityData
from spmort.data.container import engine_counts
from spmort.data.strata import Strata, exposure_of_any_cause
from spmort.engine.newton import Mode
from spmort.engine.selection import Selection
from spmort.engine.solution import Solution
from spmort.observation.bounds import Bounds
from spmort.results.core import Fitted, narrowed, solution_of
from spmort.storage.consistency import check_data, check_fit
from spmort.storage.values import Tagged
from spmort.terms import Penalty, Term

FIT = ("model", "shocks", "local_shocks", "notes")  # With "data", "part", "terms" and "selection", which are records.
SOLUTION = (
    "criterion",
    "offset",
    "totals",
    "block_order",
    "smoothing",
    "standard_deviations",
    "ed_by_term",
    "deviance",
    "horizon",
)
RECORDS = {
    # With "strata" and "bounds", which are records; and "population" and "structural_zeros", which are null where they
    # are the exposure and where there are none. The strata have the last three too.
    "data": ("deaths", "exposure", "ages", "years", "areas", "neighbours", "boundaries", "sex", "notes", "projected"),
    "Strata": ("table", "deaths", "exposure", "cause", "projected"),
    "Bounds": ("lower", "upper", "pseudo_count", "exposure_fraction", "base"),
    "Part": ("positions", "kinds"),
    "Term": ("name", "space", "year", "age", "penalties", "shock_columns", "ties"),
    "Penalty": ("name", "space", "year", "age", "fixed", "start", "minimum", "prior"),
    "Selection": ("mode", "value", "selected", "converged", "history"),
    "Mode": ("lam", "size", "coef", "anchor", "loss", "steps", "converged"),
}


def stored(fit: Fitted) -> dict[str, Any]:
    """The values that the file holds."""
    solution, part = solution_of(fit), fit._part
    data = fit.data if part is None else part.whole

    def record(kind: str, source: object, **nested: Any) -> Tagged:
        return Tagged(kind, {key: getattr(source, key) for key in RECORDS[kind]} | nested)

    def counts(kind: str, source: MortalityData | Strata, **nested: Any) -> Tagged:
        return record(
            kind,
            source,
            bounds=source.bounds and record("Bounds", source.bounds),
            population=None if np.array_equal(source.population, source.exposure) else source.population,
            structural_zeros=source.structural_zeros if source.structural_zeros.any() else None,
            **nested,
        )

    return {
        **{key: getattr(fit, key) for key in FIT},
        **{key: getattr(solution, key) for key in SOLUTION},
        "data": counts("data", data, strata=data.strata and counts("Strata", data.strata)),
        "part": part and record("Part", part),
        "terms": [record("Term", t, penalties=tuple(record("Penalty", p) for p in t.penalties)) for t in fit.terms],
        "selection": record("Selection", solution.selection, mode=record("Mode", solution.selection.mode)),
    }


def restored(content: dict[str, Any]) -> Fitted:
    """The inverse of `stored`."""

    def fields(record: Tagged, **nested: Any) -> dict[str, Any]:
        return {key: record.content[key] for key in RECORDS[record.kind]} | nested

    def term(record: Tagged) -> Term:
        return Term(**fields(record, penalties=tuple(Penalty(**fields(p)) for p in record.content["penalties"])))

    def counts(record: Tagged, **nested: Any) -> dict[str, Any]:
        bounds, exposure, population, zeros = (
            record.content[key] for key in ("bounds", "exposure", "population", "structural_zeros")
        )
        return fields(
            record,
            bounds=bounds and Bounds(**fields(bounds)),
            population=exposure if population is None else population,
            structural_zeros=np.zeros_like(exposure[..., 0, :, :], dtype=bool) if zeros is None else zeros,
            **nested,
        )

    data = object.__new__(MortalityData)  # They were checked and repaired once, and must not change.
    strata = content["data"].content["strata"]
    vars(data).update(counts(content["data"], strata=strata and Strata(**counts(strata))))
    check_data(data)
    if data.strata is not None and strata.content["population"] is None:
        # Before version 4, a cause whose deaths were unknown had its people from the other causes.
        data.strata = replace(data.strata, population=exposure_of_any_cause(data.strata))
    deaths, exposure, bounds = engine_counts(data)
    mode = Mode(**fields(content["selection"].content["mode"]))
    solution = Solution(
        deaths=deaths,
        exposure=exposure,
        bounds=bounds,
        terms=[term(record) for record in content["terms"]],
        selection=Selection(**fields(content["selection"], mode=mode)),
        **{key: content[key] for key in SOLUTION},
    )
    fit = Fitted(solution, data=data, **{key: content[key] for key in FIT})
    check_fit(fit, solution)
    if data.strata is None:
        return fit
    part = fields(content["part"])
    if not (np.diff(part["positions"]) > 0).all() or not set(part["kinds"]) <= set(data.strata.kinds):
        raise ValueError("its choice of strata cannot be right")
    return narrowed(fit, **part)

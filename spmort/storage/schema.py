"""What a saved fit holds. These names are the format: to change one, add a migration."""

from typing import Any

from spmort.coarse.bounds import Bounds
from spmort.data import MortalityData
from spmort.data.container import engine_counts
from spmort.data.strata import Strata
from spmort.engine.newton import Mode
from spmort.engine.selection import Selection
from spmort.engine.solution import Solution
from spmort.results.core import Fitted, narrowed, solution_of
from spmort.storage.values import Tagged
from spmort.terms import Penalty, Term

FIT = ("model", "shocks", "notes")  # With "data", "part", "terms" and "selection", which are records.
SOLUTION = (
    "criterion",
    "offset",
    "totals",
    "block_order",
    "smoothing",
    "standard_deviations",
    "ed_by_term",
    "deviance",
)
RECORDS = {
    # With "strata" and "bounds", which are records. So are the strata's "bounds".
    "data": ("deaths", "exposure", "ages", "years", "areas", "neighbours", "boundaries", "sex", "notes", "projected"),
    "Strata": ("table", "deaths", "exposure", "cause", "projected"),
    "Bounds": ("lower", "upper", "worth", "share", "base"),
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
        return record(kind, source, bounds=source.bounds and record("Bounds", source.bounds), **nested)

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
        bounds = record.content["bounds"]
        return fields(record, bounds=bounds and Bounds(**fields(bounds)), **nested)

    data = object.__new__(MortalityData)  # They were checked and repaired once, and must not change.
    strata = content["data"].content["strata"]
    vars(data).update(counts(content["data"], strata=strata and Strata(**counts(strata))))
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
    if not mode.coef.shape == mode.anchor.shape == (solution.design.size,):
        raise ValueError("the coefficients do not match the terms")
    fit = Fitted(solution, data=data, **{key: content[key] for key in FIT})
    return fit if content["part"] is None else narrowed(fit, **fields(content["part"]))

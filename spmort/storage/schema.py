"""What a saved fit holds. These names are the format: to change one, add a migration."""

from dataclasses import replace
from typing import Any

import numpy as np

from spmort.data import MortalityData
from spmort.data.container import as_strata, engine_counts, link_of
from spmort.data.strata import Strata, exposure_of_any_cause
from spmort.engine.newton import Mode
from spmort.engine.selection.objective import Selection
from spmort.engine.selection.uncertainty import Marginals, Widening
from spmort.engine.solution import Solution
from spmort.errors import Note, as_note
from spmort.observation.bounds import Bounds
from spmort.observation.censored import observation_model
from spmort.observation.family import family_named
from spmort.priors.prior import Fixed
from spmort.results.core import Fitted
from spmort.storage.consistency import check_data, check_fit
from spmort.storage.values import Tagged
from spmort.terms import Penalty, Term

FIT = ("model", "shocks", "local_shocks", "flexible")  # With "family", and the records that `stored` names.
SOLUTION = (
    *("criterion", "offset", "nuisance_offset", "totals", "horizon", "block_order"),
    *("smoothing", "standard_deviations", "ed_by_term", "deviance"),
)
RECORDS = {
    # With "strata" and "bounds", which are records; and "population" and "structural_zeros", which are null where they
    # are the exposure and where there are none. The strata have the last three too.
    "data": (
        "deaths",
        "exposure",
        "ages",
        "years",
        "areas",
        "neighbours",
        "boundaries",
        "sex",
        "notes",
        "projected",
        "expected",
        "age_groups",
    ),
    "Strata": ("table", "deaths", "exposure", "cause", "projected"),
    "Bounds": ("lower", "upper", "pseudo_count", "exposure_fraction", "base"),
    "Part": ("positions", "factors"),
    # A term's "prior" is null, or its name and its fitted weights.
    "Term": (
        "name",
        "space",
        "year",
        "age",
        "penalties",
        "shock_columns",
        "ties",
        "prior",
        "constraints",
        "yearly",
        "labels",
        "nuisance",
        "cut",
    ),
    "Penalty": ("name", "space", "year", "age", "fixed", "start", "minimum", "prior"),
    "Selection": ("mode", "value", "selected", "converged", "history"),
    "Mode": ("values", "coef", "anchor", "loss", "steps", "converged"),
    # Either may be null.
    "Marginals": ("names", "modes", "values", "probabilities", "occam", "improper"),
    "Widening": ("values", "weights", "moves"),
}


def stored(fit: Fitted) -> dict[str, Any]:
    """The values that the file holds."""
    solution, data, mode = fit.solution, fit.whole, fit.solution.selection.mode

    def record(kind: str, source: object, **nested: Any) -> Tagged:
        return Tagged(kind, {key: getattr(source, key) for key in RECORDS[kind]} | nested)

    def notes(said: tuple[str, ...]) -> list[Any]:
        return [[str(note), note.kind, note.publishable] for note in map(as_note, said)]

    def term(term: Term) -> Tagged:
        prior = term.prior and [term.prior.name, term.prior.weights(term.prior.theta(mode.values))[0]]
        return record("Term", term, penalties=tuple(record("Penalty", each) for each in term.penalties), prior=prior)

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
        "family": solution.observation.family.name,
        "notes": notes(fit.notes),
        "data": counts("data", data, strata=data.strata and counts("Strata", data.strata), notes=notes(data.notes)),
        "part": record("Part", fit),
        "terms": [term(each) for each in solution.terms],
        "selection": record("Selection", solution.selection, mode=record("Mode", mode)),
        "marginals": solution.marginals and record("Marginals", solution.marginals),
        "widening": solution.widening and record("Widening", solution.widening),
    }


def restored(content: dict[str, Any]) -> Fitted:
    """The inverse of `stored`."""

    def fields(record: Tagged, **nested: Any) -> dict[str, Any]:
        return {key: record.content[key] for key in RECORDS[record.kind]} | nested

    def notes(said: list[Any]) -> tuple[Note, ...]:
        return tuple(Note(sentence, kind, publishable) for sentence, kind, publishable in said)

    def term(record: Tagged) -> Term:
        penalties, prior = (
            tuple(Penalty(**fields(each)) for each in record.content["penalties"]),
            record.content["prior"],
        )
        return Term(**fields(record, penalties=penalties, prior=prior and Fixed(*prior)))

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
    said, starts = notes(content["data"].content["notes"]), content["data"].content["age_groups"]
    vars(data).update(
        counts(content["data"], strata=strata and Strata(**counts(strata, age_groups=starts)), notes=said)
    )
    check_data(data)
    if data.strata is not None and strata.content["population"] is None:
        # Before version 4, a cause whose deaths were unknown had its people from the other causes.
        data.strata = replace(data.strata, population=exposure_of_any_cause(data.strata))
    mode = Mode(**fields(content["selection"].content["mode"]))
    solution = Solution(
        observation=observation_model(family_named(content["family"]).at(mode.values), *engine_counts(data)),
        link=link_of(data),
        terms=[term(record) for record in content["terms"]],
        selection=Selection(**fields(content["selection"], mode=mode)),
        strata=len(as_strata(data)),
        marginals=content["marginals"] and Marginals(**fields(content["marginals"])),
        widening=content["widening"] and Widening(**fields(content["widening"])),
        **{key: content[key] for key in SOLUTION},
    )
    fit = Fitted.of(solution, data, notes=notes(content["notes"]), **{key: content[key] for key in FIT})
    fit = replace(fit, **fields(content["part"])) if content["part"] else fit
    check_fit(fit)
    return fit

"""From each version of the format to the next. Each step edits the JSON in place, and never changes once released."""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from spmort.errors import SIMULATED, warn
from spmort.storage.values import decode, encode


def _from_1(fit: dict[str, Any]) -> None:
    """Version 1 had a flag for the totals row, text for values that JSON lacks, and none of these keys."""
    fit["part"] = None
    fit["data"]["data"]["dict"] |= {"strata": None, "projected": None}
    fit["totals"] = float(fit["totals"])
    for term in fit["terms"]:
        term["Term"]["dict"] |= {"shock_columns": None, "ties": None}
    for column in _columns(fit["data"]):
        name, dtype, values = column
        if not isinstance(values, list):
            continue
        try:
            if dtype.startswith("interval"):
                column[2] = [encode(_interval(text, dtype), {}) if isinstance(text, str) else None for text in values]
            decode({"column": column}, {})
        except (TypeError, ValueError, LookupError, NotImplementedError):
            column[1:] = "object", values
            warn(f"The areas' column {name!r}, of dtype {dtype}, was saved as text, and is loaded so. Convert it back.")


def _columns(value: Any) -> Iterator[list[Any]]:
    if isinstance(value, dict) and "column" in value:
        yield value["column"]
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _columns(item)


def _interval(text: str, dtype: str) -> pd.Interval:
    kind = pd.IntervalDtype(dtype)
    return pd.Interval(*pd.Series(text[1:-1].split(", "), dtype=object).astype(kind.subtype), kind.closed)


def _from_2(fit: dict[str, Any]) -> None:
    """Version 2 had no hidden or rounded counts."""
    data = fit["data"]["data"]["dict"]
    data["bounds"] = None
    if data["strata"] is not None:
        data["strata"]["Strata"]["dict"]["bounds"] = None


def _from_3(fit: dict[str, Any]) -> None:
    """Version 3 had no population but the exposure, no prior but penalties, and notes that were text alone.

    Its mode held the hyperparameters as an array, and its forecasts' innovations were ordinary coefficients. Its
    intervals took the hyperparameters as known, and still do.
    """
    smoothing, data = fit["smoothing"]["dict"], fit["data"]["data"]["dict"]
    fit |= {"local_shocks": {"tuple": []}, "horizon": 0, "flexible": fit["model"].startswith("PSplineAnova")}
    fit |= {"marginals": None, "widening": None, "nuisance_offset": 0.0}
    fit["family"] = "negative_binomial" if "size" in smoothing else "poisson"
    data |= {"expected": False, "age_groups": None}
    for counts in [data] if data["strata"] is None else [data, data["strata"]["Strata"]["dict"]]:
        counts |= {"population": None, "structural_zeros": None}
        if bounds := counts["bounds"] and counts["bounds"]["Bounds"]["dict"]:
            bounds |= {"pseudo_count": bounds.pop("worth"), "exposure_fraction": bounds.pop("share")}
    if fit["part"] is not None:
        fit["part"]["Part"]["dict"]["factors"] = fit["part"]["Part"]["dict"].pop("kinds")
    exact = {"size": smoothing.get("size")}  # Any other value over 1e10 acted as 1e10.
    for term in (term["Term"]["dict"] for term in fit["terms"]):
        term |= {"prior": None, "constraints": None, "yearly": False, "labels": None, "nuisance": False, "cut": False}
        exact |= {p["Penalty"]["dict"]["name"]: p["Penalty"]["dict"]["fixed"] for p in term["penalties"]["tuple"]}
    values = {name: value if value == exact.get(name) else min(value, 1e10) for name, value in smoothing.items()}
    fit["selection"]["Selection"]["dict"]["mode"]["Mode"]["dict"]["values"] = {"dict": values}
    # What a note was about could then be told only from its words.
    for holder, private in ((fit, _OF_COUNTS), (data, rf"{_OF_COUNTS}|[\d'\"`]")):
        holder["notes"] = [
            [text, SIMULATED if text == "Simulated data." else "", not re.search(private, text, re.IGNORECASE)]
            for text in holder["notes"]["tuple"]
        ]


_OF_COUNTS = "(?<!age at )death|died|count|cell|zero|exposure"
_STEPS = [_from_1, _from_2, _from_3]
VERSION = len(_STEPS) + 1


def migrate(fit: dict[str, Any], version: int) -> dict[str, Any]:
    """The document's ``fit``, brought from `version` to the present one."""
    for step in _STEPS[version - 1 :]:
        step(fit)
    return fit

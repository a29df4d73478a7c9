"""Does the search for the smoothing end where a slow, tight one does? SPMORT_SLOW=1 adds the largest simulated data."""

import os
import warnings
from functools import partial
from unittest.mock import patch

import numpy as np

import spmort
from bench import _cases as cases
from bench.evidence.alarms import counts
from bench.evidence.hidden import hidden, in_five_years
from spmort.engine.selection import criteria, search


def tight(model, data):
    """By quasi-Newton steps on the exact criterion alone, until they promise less than 0.0002."""
    with (
        patch.multiple(search, ROUGH_ITERATIONS=0, TOLERANCE=2e-4, MOVEMENT=0),
        patch.object(criteria, "Surrogate", lambda *_: None),
    ):
        return model.fit(data)


def _thinned(name, sex):
    return spmort.validate.thin(counts(name, sex), 0.1)[0]


def _hidden():
    data = counts("Sweden", "female").select(years=slice(2015, None))
    return hidden(in_five_years(data), 1, 9)


def real():
    """For each fit its name, its model, and a function that gives its deaths."""
    for name in ("Sweden", "Portugal", "England and Wales", "Australia", "New Zealand", "Scotland"):
        shocks = cases.SHOCKS if name == "Portugal" else ()
        for sex in ("female", "male"):
            yield f"{name}, {sex}", spmort.PSplineAnova(shocks=shocks), partial(counts, name, sex)
        if name in ("Sweden", "Portugal"):
            yield f"{name}, a tenth", spmort.PSplineAnova(shocks=shocks), partial(_thinned, name, "male")
            for model in (spmort.PSpline(shocks=shocks), spmort.Topals(), spmort.Hierarchical(shocks=shocks)):
                yield f"{name}, {type(model).__name__}", model, partial(counts, name, "male")
    sweden = partial(counts, "Sweden", "male")
    yield "Sweden, negative binomial", spmort.PSplineAnova(family="negative_binomial"), sweden
    yield "Sweden, hidden counts", spmort.PSplineAnova(), _hidden
    yield "Sweden, Forecast", spmort.Forecast(until=2029), sweden
    yield "Australia, Forecast", spmort.Forecast(until=2029), partial(counts, "Australia", "female")
    yield "Sweden, both sexes", spmort.PSplineAnova(), lambda: cases.country("Sweden", None)[0]


def simulated():
    """Those of the benchmarks of speed."""
    yield "2 sexes x 15 causes", spmort.PSplineAnova(), partial(cases.by_cause, 15)
    yield "Hierarchical", spmort.Hierarchical(levels=["region", "district"]), cases.nested_areas
    for kind in (spmort.PSplineAnova, spmort.PSpline):
        for truth, data in cases.LONDONS.items():
            yield f"London, {truth}, {kind.__name__}", kind(shocks=cases.SHOCKS), partial(data, False)
    yield "England", spmort.PSplineAnova(shocks=cases.SHOCKS), partial(cases.england, 33_000)


def outcome(fit):
    """The criterion, the factorisations, and each life expectancy with its standard error."""
    assert fit.converged
    table = fit.life_expectancy(fit.data.ages[0])
    return fit.criterion_value, fit.history["factorisations"].iloc[-1], table["ex"].to_numpy(), table["se"].to_numpy()


def run(record, quick):
    warnings.simplefilter("ignore", spmort.SpmortWarning)
    fits = [("simulated", spmort.PSplineAnova(), partial(cases.england, 12))] if quick else list(real())
    fits += simulated() if os.environ.get("SPMORT_SLOW") and not quick else []
    rows = []
    for name, model, make in fits:
        data = make()
        value, count, ex, _ = outcome(model.fit(data))
        least, slow_count, best, se = outcome(tight(model, data))
        rows.append((value - least, (abs(ex - best) / se).max(), count, slow_count))
        record.add(f"{name}: criterion over the tight search's", rows[-1][0], at_most=0.5)
        record.add("  largest gap in life expectancy", rows[-1][1], "SE", at_most=0.05)
        record.add("  factorisations", count, f"against {slow_count:g}")
    for label, column in zip(("criterion", "gap", "factorisations", "  tight"), np.transpose(rows), strict=True):
        record.add(f"all fits: {label}", column.tolist())

"""The data that several benchmarks share."""

import warnings

import spmort
from bench.harness import reference

SHOCKS = (2020, 2021)
# Near REML's choice for the simulated London. Their values do not change the work in a Newton step.
SMOOTHING = {"age": 5, "year": 2e4, "x": 30, "y": 30, "dev_age": 300, "dev_year": 1e4, "shrink": 30, "area": 70}


def london(quick: bool, times: int = 1) -> spmort.MortalityData:
    """Simulated deaths at paper scale, with so many `times` the areas; or a small town."""
    return spmort.simulate((20 if quick else 4813) * times, range(2016 if quick else 2002, 2025), shocks=SHOCKS).data


def warm_up() -> None:
    """Load the compiled kernels, which is no part of a fit's cost."""
    spmort.PSpline(smoothing=SMOOTHING).fit(london(quick=True)).life_expectancy()


def country(name: str, sex: str) -> tuple[spmort.MortalityData, tuple[int, ...]]:
    """Real deaths, and their shock years."""
    folder, options, shocks = {
        "Sweden": ("sweden_municipalities", {"open_age": 90}, ()),
        "Portugal": ("portugal_municipalities", {}, SHOCKS),
        "England and Wales": ("england_wales_districts", {}, ()),
        "Australia": ("australia_states", {}, ()),
        "New Zealand": ("new_zealand_regions_rr3", {}, ()),
    }[name]
    counts, areas, pairs = (reference() / "data" / folder / f for f in ("counts.csv.gz", "areas.csv", "neighbours.csv"))
    with warnings.catch_warnings(action="ignore", category=spmort.SpmortWarning):
        return spmort.read(counts, areas=areas, neighbours=pairs, sex=sex, **options), shocks

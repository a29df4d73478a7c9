"""The data that several benchmarks share."""

import warnings

import numpy as np
import pandas as pd

import spmort
from bench.harness import reference

SHOCKS = (2020, 2021)
# Near REML's choice for the simulated London. Their values do not change the work in a Newton step.
SMOOTHING = {"age": 5, "year": 2e4, "x": 30, "y": 30, "dev_age": 300, "dev_year": 1e4, "shrink": 30, "area": 70}


def london(quick: bool, times: int = 1) -> spmort.MortalityData:
    """Simulated deaths at paper scale, with so many `times` the areas; or a small town."""
    return spmort.simulate((20 if quick else 4813) * times, _years(quick), shocks=SHOCKS).data


def fading_london(quick: bool) -> spmort.MortalityData:
    """Simulated: area effects of SD 0.15, a rough field that varies with age and fades with time, and local shocks."""
    city = spmort.simulate(20 if quick else 4813, _years(quick), shocks=SHOCKS, area_sd=0.15, seed=1)
    data, (x, y) = city.data, city.data.areas[["x", "y"]].to_numpy().T[:, :, None, None] / 5000
    age, fading = data.ages, np.linspace(1, 0.3, len(data.years))[:, None]
    field = 0.25 * np.sin(x + age / 40) * np.cos(y) * np.exp(-age / 70) * fading
    shocks = np.where(np.isin(data.years, SHOCKS)[:, None], 0.15 * np.sin(0.7 * x - y), 0)
    deaths = np.random.default_rng(1).poisson(data.exposure * np.exp(city.log_rate + field + shocks))
    return data.with_counts(deaths, data.exposure)


def peopled_london(quick: bool) -> spmort.MortalityData:
    """Simulated deaths among half the real people of London's LSOAs, by their deprivation and with local trends."""
    folder, years = reference() / "data" / "london_lsoa", _years(quick)
    areas = pd.read_csv(folder / "areas.csv", index_col="area").iloc[: 20 if quick else None]
    people = pd.read_csv(folder / "population.csv.gz").pivot(index="area", columns=["year", "age"], values="population")
    known = people.loc[areas.index].to_numpy(float).reshape(len(areas), 3, 91) / 2  # In 2017, 2019 and 2020.
    exposure = spmort.terms.hat_basis(years, [2017, 2019, 2020]) @ known
    plain, local = (spmort.simulate(len(areas), years, shocks=SHOCKS, local=own).log_rate for own in (False, True))
    deprived = np.outer(0.5 - areas["imd2019_rank"] / 32844, 0.3 + 0.7 * np.exp(-(((np.arange(91) - 50) / 30) ** 2)))
    log_rate = plain.mean(axis=0) + local - plain + deprived[:, None]
    deaths = np.random.default_rng(2).poisson(exposure * np.exp(log_rate))
    return spmort.MortalityData(deaths, exposure, ages=range(91), years=years, areas=areas)


LONDONS = {"smooth": london, "fading": fading_london, "real populations": peopled_london}


def _years(quick: bool) -> range:
    return range(2016 if quick else 2002, 2025)


def warm_up() -> None:
    """Load the compiled kernels, which is no part of a fit's cost."""
    with warnings.catch_warnings(action="ignore", category=spmort.SpmortWarning):
        spmort.PSpline(smoothing=SMOOTHING).fit(london(quick=True)).life_expectancy()


def country(name: str, sex: str | None) -> tuple[spmort.MortalityData, tuple[int, ...]]:
    """Real deaths, and their shock years. With no `sex`, the sexes are strata."""
    folder, options, shocks = {
        "Sweden": ("sweden_municipalities", {"open_age": 90}, ()),
        "Portugal": ("portugal_municipalities", {}, SHOCKS),
        "Portugal by cause": ("portugal_causes", {"causes": "cause"}, SHOCKS),
        "England and Wales": ("england_wales_districts", {}, ()),
        "Australia": ("australia_states", {}, ()),
        "New Zealand": ("new_zealand_regions_rr3", {}, ()),
    }[name]
    counts, areas, pairs = (reference() / "data" / folder / f for f in ("counts.csv.gz", "areas.csv", "neighbours.csv"))
    with warnings.catch_warnings(action="ignore", category=spmort.SpmortWarning):
        return spmort.read(
            counts, areas=areas, neighbours=pairs, sex=sex, strata=None if sex else "sex", **options
        ), shocks

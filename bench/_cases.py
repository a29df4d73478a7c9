"""The data that several benchmarks share."""

import warnings

import numpy as np
import pandas as pd

import spmort
from bench.harness import reference

SHOCKS = (2020, 2021)
# Near REML's choice for the simulated London. Their values do not change the work in a Newton step.
SMOOTHING = {"age": 5, "year": 2e4, "x": 30, "y": 30, "dev_age": 300, "dev_year": 1e4, "shrink": 30, "area": 70}
# Rashid and others' estimates for women, from their Appendix Table 2. They give no size for the negative binomial.
NESTED_SDS = {
    "region_intercept": 0.10,
    "district_intercept": 0.082,
    "area_intercept": 0.17,
    "region_slope": 0.0034,
    "district_slope": 0.0032,
    "area_slope": 0.0064,
    "age_slope": 0.004,
    "area_age": 0.15,
    "area_walk": 0.024,
    "age_walk": 0.025,
}
NESTED_SIZE = 40
AGE_GROUPS = [0, 1, *range(5, 91, 5)]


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


def england(areas: int) -> spmort.MortalityData:
    """Simulated: 20 years and 20 age groups, with a trend of its own in each area."""
    return spmort.simulate(areas, range(2005, 2025), AGE_GROUPS, shocks=SHOCKS, local=True).data


def by_cause(causes: int, areas: int = 30) -> spmort.MortalityData:
    """Simulated: two sexes in large areas over ten years. Each cause's share varies by age, area, year and sex."""
    rng, years = np.random.default_rng(0), range(2010, 2020)
    city = spmort.simulate(areas, years, AGE_GROUPS, people=200_000, local=True)
    level, by_age, by_year = (rng.normal(0, sd, (causes, 1, 1, 1)) for sd in (0.7, 1, 0.01))
    share = level + by_age * np.array(AGE_GROUPS) / 90 + by_year * np.arange(10)[:, None]
    share = np.exp(share + rng.normal(0, 0.1, (causes, areas, 1, 1)) + rng.normal(0, 0.2, (2, causes, 1, 1, 1)))
    rates = np.exp(city.log_rate) * np.reshape([1, 1.5], (2, 1, 1, 1, 1)) * share / share.sum(axis=1, keepdims=True)
    deaths, exposure = rng.poisson(rates * city.data.exposure), [city.data.exposure] * 2
    labels = {"ages": AGE_GROUPS, "years": years, "areas": city.data.areas, "strata": {"sex": ["female", "male"]}}
    if causes == 1:
        return spmort.MortalityData(deaths[:, 0], exposure, **labels)
    names = [f"cause {n}" for n in range(causes)]
    return spmort.MortalityData(deaths, exposure, causes=names, structural_zeros=[], **labels)


def nested_areas(areas: int = 6791, districts: int = 314, regions: int = 9, seed: int = 0) -> spmort.MortalityData:
    """Simulated deaths from `Hierarchical` itself, about a realistic schedule, in areas of about 4,000 women."""
    rng, years, ages = np.random.default_rng(seed), range(2002, 2020), AGE_GROUPS[:-1]
    base = spmort.simulate(areas, years, ages, people=4000, area_sd=0)
    district = np.arange(areas) * districts // areas
    labels = {"region": district * regions // districts, "district": district, "area": np.arange(areas)}
    time = np.arange(len(years))[:, None]

    def normal(name, *shape):
        return rng.normal(0, NESTED_SDS[name], shape)

    def walk(name, *shape):
        return np.cumsum(normal(name, *shape) * (time > 0), axis=-2)

    age_slope = np.cumsum(normal("age_slope", len(ages)) * (np.arange(len(ages)) > 0))
    log_rate = base.log_rate[:, 0].mean(axis=0) + (age_slope - 0.02) * time + walk("age_walk", len(time), len(ages))
    log_rate = log_rate + normal("area_age", areas, 1, len(ages)) + walk("area_walk", areas, len(time), 1)
    for level, codes in labels.items():
        intercept, slope = (normal(f"{level}_{part}", codes.max() + 1, 1, 1)[codes] for part in ("intercept", "slope"))
        log_rate += intercept + slope * time
    deaths = rng.poisson(
        base.data.exposure * np.exp(log_rate) * rng.gamma(NESTED_SIZE, 1 / NESTED_SIZE, log_rate.shape)
    )
    table = pd.DataFrame(labels).set_index("area")
    return spmort.MortalityData(deaths, base.data.exposure, ages=ages, years=years, areas=table)


def warm_up() -> None:
    """Load the compiled kernels, which is no part of a fit's cost."""
    with warnings.catch_warnings(action="ignore", category=spmort.SpmortWarning):
        spmort.PSpline(smoothing=SMOOTHING).fit(london(quick=True)).life_expectancy()


def country(name: str, sex: str | None) -> tuple[spmort.MortalityData, tuple[int, ...]]:
    """Real deaths, and their shock years. With no `sex`, the sexes are strata."""
    if name == "Italy":
        return _italy(sex), ()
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


def _italy(sex: str) -> spmort.MortalityData:
    """The mainland's and Sicily's provinces in 2006 to 2009, in five-year groups to 95 and over."""
    folder, keys = reference() / "data" / "italy_provinces_changing", ["area", "year", "age"]
    areas = pd.read_csv(folder / "areas.csv", index_col="area").dropna(subset="x")
    deaths, people = (
        pd.read_csv(folder / f"{name}.csv.gz").query("sex == @sex", local_dict={"sex": sex})
        for name in ("deaths", "population")
    )
    deaths = deaths[deaths["area"].isin(areas.index) & (deaths["year"] <= 2009)]
    if sex == "female":  # Some of Bologna's deaths in 2007 are missing.
        deaths = deaths[deaths["area"] != areas.index[areas["name"] == "Bologna"][0]]
    ids, ages = deaths["area"].unique(), np.array([0, 1, *range(5, 96, 5)])

    def cells(table: pd.DataFrame, column: str) -> np.ndarray:
        grouped = (
            table.assign(age=ages[np.searchsorted(ages, table["age"], side="right") - 1]).groupby(keys)[column].sum()
        )
        return (
            grouped.reindex(pd.MultiIndex.from_product([ids, range(2006, 2010), ages]))
            .to_numpy(float)
            .reshape(len(ids), 4, -1)
        )

    pairs = pd.read_csv(folder / "neighbours.csv")
    pairs = pairs[pairs.isin(ids).all(axis=1)]
    labels = {"ages": ages, "years": range(2006, 2010), "areas": areas.loc[ids], "neighbours": pairs, "sex": sex}
    return spmort.MortalityData(cells(deaths, "deaths"), cells(people, "population"), **labels)

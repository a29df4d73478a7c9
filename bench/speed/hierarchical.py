"""At the size of Rashid and others' study, does `Hierarchical` recover their standard deviations, and at what cost?"""

import numpy as np
import pandas as pd

import spmort
from bench._cases import warm_up
from bench.harness import peak_gb, seconds

# Their estimates for women, from Appendix Table 2. They give no size for the negative binomial.
TRUTH = {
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
SIZE, AGES, YEARS = 40, [0, 1, *range(5, 90, 5)], range(2002, 2020)
TARGETS = ("district_intercept", "area_intercept", "area_age", "district_slope", "area_slope", "area_walk")


def simulate(areas, districts, regions, rng):
    """Deaths from the model itself, about a realistic schedule, in areas of about 4,000 women."""
    base = spmort.simulate(areas, YEARS, AGES, people=4000, area_sd=0)
    district = np.arange(areas) * districts // areas
    labels = {"region": district * regions // districts, "district": district, "area": np.arange(areas)}
    time = np.arange(len(YEARS))[:, None]

    def normal(name, *shape):
        return rng.normal(0, TRUTH[name], shape)

    def walk(name, *shape):
        return np.cumsum(normal(name, *shape) * (time > 0), axis=-2)

    age_slope = np.cumsum(normal("age_slope", len(AGES)) * (np.arange(len(AGES)) > 0))
    log_rate = base.log_rate[:, 0].mean(axis=0) + (age_slope - 0.02) * time + walk("age_walk", len(time), len(AGES))
    log_rate = log_rate + normal("area_age", areas, 1, len(AGES)) + walk("area_walk", areas, len(time), 1)
    for level, codes in labels.items():
        intercept, slope = (normal(f"{level}_{part}", codes.max() + 1, 1, 1)[codes] for part in ("intercept", "slope"))
        log_rate += intercept + slope * time
    deaths = rng.poisson(base.data.exposure * np.exp(log_rate) * rng.gamma(SIZE, 1 / SIZE, log_rate.shape))
    table = pd.DataFrame(labels).set_index("area")
    return spmort.MortalityData(deaths, base.data.exposure, ages=AGES, years=YEARS, areas=table)


def run(record, quick):
    warm_up()
    data = simulate(*((60, 12, 3) if quick else (6791, 314, 9)), np.random.default_rng(0))
    fits = []

    def fit():
        fits.append(spmort.Hierarchical(levels=["region", "district"]).fit(data))
        fits[0].life_expectancy()

    times, memory = seconds(fit, 1), peak_gb()
    assert fits[0].converged
    record.add_time(f"{' x '.join(map(str, data.shape))} cells, with intervals", times, at_most=400)
    record.add("peak memory", memory, "GB", at_most=6)
    for name, truth in TRUTH.items():
        limits = {"at_least": 0.9, "at_most": 1.1} if name in TARGETS else {}
        record.add(f"standard deviation of {name} / truth", fits[0].standard_deviations[name] / truth, **limits)
    record.add("size / truth", fits[0].smoothing["size"] / SIZE)

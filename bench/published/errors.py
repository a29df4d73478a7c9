"""Do intervals cover when populations are wrong or deaths are missing, and how wrong are real populations?"""

import warnings

import numpy as np
import pandas as pd

import spmort
from bench._cases import AGE_GROUPS, country
from bench.harness import reference

YEARS = np.arange(2011, 2022)


def coverage(record, people, seeds, areas):
    """Simulated: each area's people drift from those stated after 2011, by 10% in ten years."""
    ages, held = np.array(AGE_GROUPS), {"without": [], "with": []}
    correlation = np.exp(-abs(ages[:, None] - ages) / 25)
    for seed in seeds:
        city = spmort.simulate(areas, YEARS, ages, people=people, local=True, seed=seed)
        error = np.random.default_rng(seed).multivariate_normal(0 * ages, 0.01 * correlation, (areas, 1))
        data = city.data.with_counts(
            city.data.deaths, city.data.exposure * np.exp(-error * (YEARS[:, None] - 2011) / 10)
        )
        true = spmort.demography.measures.life_expectancy(ages).value(np.exp(city.log_rate))
        for name, errors in zip(held, ([], [spmort.PopulationError(0.1, censuses=[2011])]), strict=True):
            table = spmort.PSplineAnova(errors=errors).fit(data).life_expectancy()
            held[name].append((abs(table["ex"] - true.ravel()) < 1.96 * table["se"]).groupby(table["year"]).mean())
    for name, shares in held.items():
        by_year, targets = np.mean(shares, axis=0), name == "with"
        label = f"{people:,} people, {name} the option"
        record.add(f"{label}: lowest year's coverage", by_year.min(), at_least=0.92 if targets else None)
        record.add(f"{label}: highest", by_year.max(), at_most=0.98 if targets else None)


def thinned(record, name, data):
    """Real deaths, each kept with a probability by area and age that is known to within 5%."""
    rng, shape = np.random.default_rng(0), (len(data.areas), 1)
    mean = rng.uniform(0.6, 0.9, shape) * np.select([data.ages < 1, data.ages < 30], [0.7, 0.9], 1)
    kept = np.minimum(mean * rng.lognormal(-(0.05**2) / 2, 0.05, shape), 1)
    registered = data.with_counts(rng.binomial(data.deaths.astype(int), kept[:, None]), data.exposure)
    full = spmort.PSplineAnova().fit(data).life_expectancy()["ex"]
    for label, errors in {"without": [], "with": [spmort.Completeness(mean, 0.05 * mean)]}.items():
        table = spmort.PSplineAnova(errors=errors).fit(registered).life_expectancy()
        record.add(f"{name} thinned, {label} the option: bias", (table["ex"] - full).mean(), "years")
        record.add("  intervals that hold the full fit's", full.between(table["lower"], table["upper"]).mean())


def vintages(record):
    brazil = pd.read_csv(reference() / "data" / "brazil_population_vintages" / "population.csv.gz")
    england = pd.read_csv(reference() / "data" / "england_wales_lsoa_census_revision" / "population.csv.gz")
    # The English estimate is nine months older than the census, so its errors include some real change.
    cases = {
        "Brazil": (brazil, "original", "revised", 2010),
        "England and Wales": (england.assign(year=2021), "estimate_2020", "census_2021", 2011),
    }
    for name, (table, *columns, census) in cases.items():
        pair = [table[["area", "year", "age"]].assign(population=table[column]) for column in columns]
        found = spmort.PopulationError.from_vintages(*pair, census)
        record.add(f"{name}: SD ten years on, over the ages", list(found.sd))
        record.add(f"{name}: age range", found.age_range, "years")
        record.add(f"{name}: regional SD", found.regional)
        by_area = spmort.PopulationError.from_vintages(*pair, census, by_area=True).sd.mean(axis=1)
        record.add(
            f"{name}: the smallest tenth's SD over the largest's", by_area.quantile(0.95) / by_area.quantile(0.05)
        )


def run(record, quick):
    warnings.simplefilter("ignore", spmort.SpmortWarning)
    for people in (18_000, 900):
        coverage(record, people, range(1 if quick else 4), 12 if quick else 300)
    if not quick:
        thinned(record, "Swedish men", country("Sweden", "male")[0])
        thinned(record, "Portuguese women", country("Portugal", "female")[0].select(years=slice(2002, 2010)))
        vintages(record)

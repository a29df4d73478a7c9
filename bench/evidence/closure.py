"""What does each closure do to the long right tail of small-area life expectancy?"""

import warnings

import numpy as np

from spmort.demography import direct_life_expectancy, life_table_from_rates, normality
from spmort.errors import SpmortWarning

SINGLE = np.arange(111)
GROUPS = np.array([0, 1, *range(5, 90, 5)])


def schedule(risk):
    """Gompertz-Makeham rates by single age. Risk multiplies them, so the truth is no Brass model."""
    return np.multiply.outer(risk, 3e-4 + 2e-5 * np.exp(0.1 * (SINGLE + 0.5)) + 4e-3 * (SINGLE == 0))


def simulate(areas, person_years, rng):
    """Deaths and exposures in groups up to 85+, and true life expectancy, for areas of young population."""
    rates = schedule(np.exp(rng.normal(0, 0.15, areas)))
    truth = life_table_from_rates(rates, SINGLE)
    people = truth["Lx"].to_numpy().reshape(rates.shape) * np.exp(-0.012 * SINGLE)
    people *= person_years / people.sum(axis=1, keepdims=True)
    deaths, exposure = (np.add.reduceat(x, GROUPS, axis=1) for x in (rng.poisson(people * rates), people))
    return deaths, exposure, truth.loc[truth["age"] == 0, "ex"].to_numpy()


def run(record, quick):
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(action="ignore", category=SpmortWarning):
        options = {
            "chiang": {},
            "silcocks": {},
            "brass": {"standard": life_table_from_rates(schedule(1), SINGLE)},
        }
        for size in (2_000, 5_000, 12_000):
            deaths, exposure, truth = simulate(500 if quick else 20_000, size, rng)
            record.add(f"{size:,} person-years: mean deaths", deaths.sum(axis=1).mean())
            record.add(f"{size:,} person-years: mean deaths at 85+", deaths[:, -1].mean())
            record.add(f"{size:,}, truth: skewness", normality(truth).skewness)
            record.add(f"{size:,}, truth: 99.9th percentile", np.quantile(truth, 0.999), "years")
            for closure, extra in options.items():
                e0 = direct_life_expectancy(deaths, exposure, GROUPS, closure=closure, **extra)
                shape, error = normality(e0.value), e0.value - truth
                for label, value, unit in (
                    ("skewness", shape.skewness, ""),
                    ("kurtosis", shape.kurtosis, ""),
                    ("99.9th percentile", np.quantile(e0.value, 0.999), "years"),
                    ("bias", error.mean(), "years"),
                    ("RMSE", np.sqrt(np.mean(error**2)), "years"),
                    (
                        "coverage of 95% intervals",
                        100 * np.mean((e0.lower < truth) & (truth < e0.upper)),
                        "%",
                    ),
                ):
                    record.add(f"{size:,}, {closure}: {label}", value, unit)

"""On real deaths, do ranks and relative changes from a third of the deaths hold in life tables made from the rest?

Those life tables are noisy themselves. So each figure stands beside what the fit and that noise together foretell.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtr

import spmort
from bench.evidence.calibration import deaths
from spmort.demography import direct_life_expectancy
from spmort.validate import thin

POOLED = 8  # Years in a period, at most.


def direct(data, span):
    """Each area's life expectancy in these years less the whole region's, and its standard error."""
    part = data.select(years=slice(*span))
    counts = (np.vstack([own.sum(axis=1), own.sum(axis=(0, 1))]) for own in (part.deaths, part.exposure))
    value, se, _, _ = direct_life_expectancy(*counts, data.ages)
    return value[:-1] - value[-1], se[:-1]


def in_worst_tenth(values):
    return values.argsort().argsort() < round(values.shape[-1] / 10)


def trial(data, shocks, seed):
    training, rest = thin(data, 1 / 3, seed=seed)
    fit, years = spmort.PSplineAnova(shocks=shocks).fit(training), data.years.tolist()
    pooled = min(POOLED, len(years) // 2)
    first, last = (years[0], years[pooled - 1]), (years[-pooled], years[-1])
    (before, before_se), (after, after_se) = direct(rest, first), direct(rest, last)
    level, relative = fit.difference(periods=[last]), fit.relative_change(first, last)
    noisy = np.random.default_rng(seed).normal(level["difference"], np.hypot(level["se"], after_se), (1000, len(level)))
    spread = np.sqrt(relative["se"] ** 2 + before_se**2 + after_se**2)
    columns = {
        "likely": fit.rank(periods=[last])["worst_tenth"] > 0.5,
        "worst": in_worst_tenth(after),
        "worst foretold": in_worst_tenth(noisy).mean(axis=0),
        "called": relative["verdict"] != "not significant",
        "same sign": np.sign(relative["relative_change"]) == np.sign(after - before),
        "same sign foretold": ndtr(abs(relative["relative_change"]) / spread),
        "z": (after - before - relative["relative_change"]) / spread,
    }
    return pd.DataFrame(columns)


def run(record, quick):
    warnings.simplefilter("ignore", spmort.SpmortWarning)
    for name in ["New Zealand"] if quick else ["Sweden", "Portugal"]:
        sexes, seeds = (["male"], [0]) if quick else (["male", "female"], range(3))
        rows = pd.concat(trial(*deaths(name, sex), seed) for sex in sexes for seed in seeds)
        record.add(f"{name}: error of relative changes / the error claimed", rows["z"].pow(2).mean() ** 0.5)
        claims = {"likely": ("probably in the worst tenth", "worst"), "called": ("significant changes", "same sign")}
        for chosen, (label, outcome) in claims.items():
            own = rows[rows[chosen]]
            record.add(f"  {label}", len(own))
            record.add("    borne out by the direct life tables", own[outcome].mean())
            record.add("    foretold", own[f"{outcome} foretold"].mean())

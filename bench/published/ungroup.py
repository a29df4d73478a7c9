"""How near do deaths in five broad groups come to the fit to the deaths as they came, and at what cost?"""

import warnings
from functools import partial

import numpy as np

import spmort
from bench._cases import SHOCKS, country, london, warm_up
from bench.harness import seconds

BROAD = [0, 15, 45, 65, 75]
# The formula's parameters come from the United Kingdom and Australia, so none of these has a hand in it.
CASES = {"Sweden": None, "Portugal": (2002, 2019), "Italy": None}


def with_intervals(model, data):
    fit = model.fit(data)
    return fit, fit.life_expectancy()


def slowdowns(model, grouped, data, repeats):
    """The time of a fit to the `grouped` deaths over that to the `data`, in each of some pairs of runs."""
    pairs = [[seconds(partial(with_intervals, model, each), 1)[0] for each in (grouped, data)] for _ in range(repeats)]
    return [took / plain for took, plain in pairs]


def compare(record, name, data):
    model, grouped = spmort.PSplineAnova(), data.pool_ages(BROAD, ungroup=True)
    (full, theirs), (fit, ours) = with_intervals(model, data), with_intervals(model, grouped)
    pooled, gap = with_intervals(model, data.pool_ages(BROAD))[1]["ex"] - theirs["ex"], ours["ex"] - theirs["ex"]
    record.add(f"{name}: bias with the population pooled to match", pooled.mean(), "years")
    record.add(f"{name}: its SD", pooled.std(), "years")
    record.add(f"{name}: bias by the composite link", gap.mean(), "years", at_least=-0.25, at_most=0.25)
    record.add(f"{name}: its SD", gap.std(), "years", at_most=0.25)
    record.add(f"{name}: standard errors over the full fit's", ours["se"].mean() / theirs["se"].mean())
    held = abs(fit.log_rate - full.log_rate) < 1.96 * fit.log_rate_se
    record.add(f"{name}: intervals that hold the full fit's log rates", held.mean())
    record.add(f"{name}: time over the full fit's", slowdowns(model, grouped, data, 3), at_most=1.5)


def covers(record, quick):
    """Simulated cities whose true schedule is a real one that the formula has not seen."""
    held = {"life expectancy": [], "log rates": []}
    for seed, sex in enumerate(() if quick else ("female", "male")):
        sweden = country("Sweden", sex)[0]
        schedule = np.log(sweden.deaths.sum(axis=(0, 1)) / sweden.exposure.sum(axis=(0, 1)))
        city = spmort.simulate(300, range(2012, 2020), people=8000, local=True, seed=seed)
        true = city.log_rate - city.log_rate.mean(axis=(0, 1)) + schedule
        deaths = np.random.default_rng(seed).poisson(city.data.exposure * np.exp(true))
        data = spmort.MortalityData(
            deaths, city.data.exposure, ages=range(91), years=city.data.years, areas=city.data.areas, sex=sex
        )
        fit, table = with_intervals(spmort.PSplineAnova(), data.pool_ages(BROAD, ungroup=True))
        ex = spmort.demography.measures.life_expectancy(data.ages).value(np.exp(true)).ravel()
        held["life expectancy"].append(np.mean((table["lower"] < ex) & (ex < table["upper"])))
        held["log rates"].append(np.mean(abs(fit.log_rate - true) < 1.96 * fit.log_rate_se))
    for name, shares in held.items() if not quick else ():
        record.add(f"simulated about Sweden's schedules: coverage of {name}", shares, summary=np.mean)


def run(record, quick):
    warnings.simplefilter("ignore", spmort.SpmortWarning)
    warm_up()
    spmort.PSplineAnova().fit(london(quick=True).pool_ages(BROAD, ungroup=True))
    for name, years in {} if quick else CASES.items():
        for sex in ("female", "male"):
            data = country(name, sex)[0]
            compare(record, f"{name}, {sex}", data.select(years=slice(*years)) if years else data)
    covers(record, quick)
    data, model = london(quick), spmort.PSplineAnova(shocks=SHOCKS)
    for name, groups in {"five groups": BROAD, "five-year groups": [0, 1, *range(5, 86, 5)]}.items():
        ratios = slowdowns(model, data.pool_ages(groups, ungroup=True), data, 1 if quick else 3)
        record.add(f"simulated London, {name}: time over single ages'", ratios, at_most=1.5)

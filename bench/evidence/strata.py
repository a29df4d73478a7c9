"""Does one fit to both sexes predict better than two, with honest intervals; and do six causes fit in memory?"""

import time
import warnings

import numpy as np

import spmort
from bench._cases import country, warm_up
from bench.evidence.calibration import FRACTIONS, deaths
from bench.harness import peak_gb
from spmort.data.container import pooled
from spmort.validate import calibration, held_out_deviance, thin

SEXES = ("female", "male")


def timed_fit(model, data):
    start = time.perf_counter()
    fit = model.fit(data)
    assert fit.converged
    return fit, time.perf_counter() - start


def joint_against_apart(data, shocks, seed):
    """The falls in held-out deviance from each sex's national surface, and the times: (joint, apart) of each."""
    (training, held_out), model = thin(data, 0.1, seed=seed), spmort.PSplineAnova(shocks=shocks)
    national = apart = seconds = 0
    for sex in SEXES:
        own, rest = training.stratum(sex=sex), held_out.stratum(sex=sex)
        national += held_out_deviance(spmort.PSpline(shocks=shocks).fit(pooled(own)).log_rate[0], rest)
        fit, took = timed_fit(model, own)
        apart, seconds = apart + held_out_deviance(fit, rest), seconds + took
    fit, took = timed_fit(model, training)
    return national - held_out_deviance(fit, held_out), national - apart, took, seconds


def two_sexes(areas, seed, unlike):
    """Simulated: the men have the women's city and more deaths when young, and a share of another city's pattern."""
    years, ages = range(2010, 2020), [0, 1, *range(5, 91, 5)]
    city, other = (spmort.simulate(areas, years, ages, people=4000, local=True, seed=s) for s in (seed, seed + 1000))
    excess = 0.35 + 0.5 * np.exp(-(((np.array(ages) - 25) / 15) ** 2)) - 0.01 * np.arange(10)[:, None]
    own = other.log_rate - other.log_rate.mean(axis=0)
    rates = np.exp([city.log_rate, city.log_rate + excess + unlike * own])
    exposure = np.array([city.data.exposure] * 2)
    counts = np.random.default_rng(seed).poisson(rates * exposure)
    data = spmort.MortalityData(counts, exposure, ages=ages, years=years, areas=city.data.areas, strata={"sex": SEXES})
    return data, spmort.demography.measures.life_expectancy(ages).value(rates)


def gap_coverage(areas, seed, unlike):
    data, truth = two_sexes(areas, seed, unlike)
    gap, true = spmort.PSplineAnova().fit(data).gap(sex=SEXES), (truth[0] - truth[1]).ravel()
    return 100 * np.mean((gap["lower"] <= true) & (true <= gap["upper"]))


def run(record, quick):
    warnings.simplefilter("ignore", spmort.SpmortWarning)
    warm_up()
    for unlike in (0.3,) if quick else (0.2, 0.5):
        covered = [gap_coverage(20 if quick else 150, seed, unlike) for seed in range(1 if quick else 12)]
        record.add(
            f"coverage of areas' gaps, SD {unlike} of the shared",
            covered,
            "%",
            summary=np.mean,
            at_least=93,
            at_most=97,
        )
    if quick:
        return
    for name, least in (("Sweden", 1.15), ("Portugal", 1)):
        joint, apart, took, seconds = np.mean([joint_against_apart(*country(name, None), s) for s in range(3)], axis=0)
        record.add(f"{name}: fall in held-out deviance, joint / apart", joint / apart, "x", at_least=least)
        record.add(f"{name}: time, joint / apart", took / seconds, "x", at_most=2)
    for name in ("Sweden", "Portugal", "Australia"):
        data, shocks = deaths(name, None)
        table = calibration(spmort.PSplineAnova(shocks=shocks), data, FRACTIONS[name], splits=5)
        for (_, sex, ages), row in table.iterrows():
            record.add(f"{name}, {sex}, {ages}", row["ratio"], f"(SE {row['se']:.2f})", at_least=0.75, at_most=1.3)
    data, shocks = country("Portugal by cause", None)
    record.add("Portugal, six causes and both sexes", timed_fit(spmort.PSplineAnova(shocks=shocks), data)[1], "s")
    record.add("  peak memory so far", peak_gb(), "GB", at_most=4)

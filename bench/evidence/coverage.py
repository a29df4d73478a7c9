"""On simulated truths, how close is life expectancy, and how often do its 95% intervals hold the truth?"""

import warnings

import numpy as np
import pandas as pd

import spmort
from bench._cases import country
from spmort.demography import measures

SHOCKS, AGES = [2020, 2021], [0, 1, *range(5, 91, 5)]
TRUTHS = {
    "smooth": {"people": 1500},
    "breaks": {"people": 1500, "breaks": True, "size": 10},
    "local": {"people": 6000, "local": True},
    "local, few deaths": {"people": 1500, "local": True},
}
MODELS = {
    "PSpline": spmort.PSpline(shocks=SHOCKS),
    "PSplineAnova": spmort.PSplineAnova(shocks=SHOCKS),
    "PSpline, HQIC": spmort.PSpline(shocks=SHOCKS, criterion="hqic"),
    "PSpline.paper()": spmort.PSpline.paper(shocks=SHOCKS),
    "PSplineAnova, negative binomial": spmort.PSplineAnova(shocks=SHOCKS, family="negative_binomial"),
    "Topals": spmort.Topals(),
    "Hierarchical": spmort.Hierarchical(levels=["region", "borough"], shocks=SHOCKS),
}


def true_by_group(city, labels):
    data, codes = city.data, pd.factorize(labels)[0]
    members = np.eye(codes.max() + 1)[codes].T
    deaths, exposure = (np.tensordot(members, v, 1) for v in (data.exposure * np.exp(city.log_rate), data.exposure))
    return measures.life_expectancy(data.ages).value(deaths / exposure)


def figures(model, city):
    fit, (first, last) = model.fit(city.data), city.data.years[[0, -1]]
    assert fit.converged
    area, borough, table = (
        city.life_expectancy(),
        true_by_group(city, city.data.areas["borough"]),
        fit.life_expectancy(),
    )
    less_whole = area - true_by_group(city, np.zeros(len(area)))
    intervals = {
        "areas": (table, area),
        "boroughs": (fit.life_expectancy(by="borough"), borough),
        "areas' change": (fit.change(first, last), area[:, -1] - area[:, 0]),
        "boroughs' change": (fit.change(first, last, by="borough"), borough[:, -1] - borough[:, 0]),
        "relative change": (fit.relative_change(first, last), less_whole[:, -1] - less_whole[:, 0]),
    }
    error = table["ex"] - area.ravel()
    covered = {k: (t["lower"].le(v.ravel()) & t["upper"].ge(v.ravel())).mean() for k, (t, v) in intervals.items()}
    return {"bias": error.mean(), "mse": (error**2).mean(), "failed": not fit.checks["passed"].all(), **covered}


def replicates(name, truth):
    """Coverage of change varies much between cities, so the default has the most. HQIC's search is slow."""
    if name == "PSplineAnova":
        return 24
    if "negative binomial" in name:
        return 24 if truth == "breaks" else 0
    if MODELS[name].criterion == "hqic":
        return 4 if truth == "smooth" else 0
    return 12


def small_municipalities(record, quick):
    """Sweden's 60 smallest, at 39 male deaths a year each, with simulated trends whose estimate often vanishes."""
    data = country("Sweden", "male")[0]
    data = data.select(areas=data.areas.index[np.sort(np.argsort(data.deaths.sum(axis=(1, 2)))[: 10 if quick else 60])])
    base, measure = spmort.PSpline().fit(data).log_rate, measures.life_expectancy(data.ages)
    for sd in (0.06,) if quick else (0.04, 0.06, 0.08, 0.12):
        shares = {True: [], False: []}
        for seed in range(1 if quick else 50):
            rng = np.random.default_rng(seed)
            rates = np.exp(
                base + rng.normal(0, sd, (len(base), 1, 1)) * np.linspace(-0.5, 0.5, len(data.years))[:, None]
            )
            less_whole = measure.value(rates) - measure.value((rates * data.exposure).sum(0) / data.exposure.sum(0))
            drawn, truth = (
                data.with_counts(rng.poisson(rates * data.exposure), data.exposure),
                less_whole[:, -1] - less_whole[:, 0],
            )
            for uncertain, found in shares.items():
                table = (
                    spmort.PSplineAnova(uncertain_smoothing=uncertain).fit(drawn).relative_change(*data.years[[0, -1]])
                )
                found.append(100 * (table["lower"].le(truth) & table["upper"].ge(truth)).mean())
        for uncertain, found in shares.items():
            label = f"small municipalities, trends of SD {sd}, smoothing {'uncertain' if uncertain else 'known'}"
            record.add(label, found, "%", summary=np.mean, **({"at_least": 92, "at_most": 98} if uncertain else {}))
            record.add("  fits that cover under 60%", 100 * np.less(found, 60).mean(), "%")


def run(record, quick):
    warnings.simplefilter("ignore", spmort.SpmortWarning)
    for truth, options in TRUTHS.items():
        cities = [
            spmort.simulate(20 if quick else 300, range(2010, 2025), AGES, shocks=SHOCKS, seed=seed, **options)
            for seed in range(1 if quick else 24)
        ]
        for name, model in list(MODELS.items())[: 2 if quick else None]:
            if not (some := cities[: replicates(name, truth)]):
                continue
            table = pd.DataFrame([figures(model, city) for city in some])
            record.add(f"{truth}, {name}: RMSE", table.pop("mse").mean() ** 0.5, "years")
            record.add("  bias", table.pop("bias").mean(), "years")
            record.add("  fits that fail a check", 100 * table.pop("failed").mean(), "%")
            target = {"at_least": 92, "at_most": 98} if name.startswith("PSplineAnova") else {}
            for what, shares in table.items():
                record.add(f"  coverage, {what}", (100 * shares).tolist(), "%", summary=np.mean, **target)
    small_municipalities(record, quick)

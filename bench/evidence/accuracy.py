"""Which model best predicts held-out deaths in real countries? The score is the fall from a national surface."""

import warnings

import numpy as np
import pandas as pd

import spmort
from bench import _mgcv
from bench._cases import country
from spmort.validate import held_out_deviance, thin

UNSEEN = ("Portugal", "Italy")  # They had no say in the term for the population's structure.
FRACTION = 0.1  # This leaves a Swedish municipality with about the deaths of a London LSOA.


def models(shocks, quick):
    chosen = {"PSplineAnova": spmort.PSplineAnova(shocks=shocks), "Topals": spmort.Topals()}
    slower = {
        "PSpline": spmort.PSpline(shocks=shocks),
        "PSpline.paper()": spmort.PSpline.paper(shocks=shocks),
        "Hierarchical, BYM": spmort.Hierarchical(spatial="bym"),
    }
    return chosen if quick else chosen | slower


def scores(data, shocks, seed, quick):
    training, held_out = thin(data, FRACTION, seed=seed)
    totals = (counts.sum(axis=0) for counts in (training.deaths, training.exposure))
    nation = spmort.PSpline(shocks=shocks).fit(spmort.MortalityData(*totals, ages=data.ages, years=data.years))
    fits = {name: model.fit(training) for name, model in models(shocks, quick).items()}
    assert all(fit.converged for fit in fits.values())
    formula = _mgcv.anova(len(data.years))
    rates = {"mgcv": _mgcv.fit(training, formula, shocks)[0]} | {name: fit.log_rate for name, fit in fits.items()}
    base = held_out_deviance(nation.log_rate[0], held_out)
    return {name: base - held_out_deviance(log_rate, held_out) for name, log_rate in rates.items()}


def splits(data, shocks, quick):
    """Three splits. One on which bam diverges says nothing of its model, and gives way to the next seed."""
    rows = []
    for seed in range(10):
        row = scores(data, shocks, seed, quick)
        if row["mgcv"] > 0:
            rows.append(row)
        else:
            print(f"  mgcv diverged with seed {seed}, which is left out")
        if len(rows) == (1 if quick else 3):
            return pd.DataFrame(rows)
    raise RuntimeError("mgcv diverged on most splits")


def run(record, quick):
    _mgcv.require()
    warnings.simplefilter("ignore", spmort.SpmortWarning)
    countries = ["England and Wales"] if quick else ["Sweden", "England and Wales", *UNSEEN]
    ratios = {}
    for name in countries:
        for sex in ["male"] if quick else ["male", "female"]:
            data, shocks = country(name, sex)
            table = splits(data, shocks, quick)
            for model, falls in table.items():
                record.add(f"{name}, {sex}: {model}", falls.tolist(), summary=np.mean)
            ratios[name, sex] = table["PSplineAnova"].mean() / table["mgcv"].mean()
            record.add("  PSplineAnova / mgcv", ratios[name, sex], "x", at_least=1)
    if main := [ratio for (name, _), ratio in ratios.items() if name in UNSEEN]:
        record.add("PSplineAnova / mgcv, mean for Portugal and Italy", np.mean(main), "x", at_least=1.25)

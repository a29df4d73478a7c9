"""On real deaths, how large is the true error of areas' rates over the error that a model claims?"""

import warnings

import spmort
from bench._cases import country
from spmort.validate import calibration

# The share of the deaths to fit.
FRACTIONS = {"Sweden": 0.3, "Portugal": 0.2, "Australia": 0.1, "England and Wales": 0.3, "New Zealand": 0.2}


def deaths(name, sex):
    data, shocks = country(name, sex)
    if name == "Portugal":  # Before 1999 some municipalities' deaths are missing.
        data = data.select(years=slice(1999, None))
    counts = data.strata or data
    return data.with_counts(counts.deaths.round(), counts.exposure), shocks


def run(record, quick):
    warnings.simplefilter("ignore", spmort.SpmortWarning)
    for name in ["England and Wales"] if quick else FRACTIONS:
        for sex in ["male"] if quick else ["male", "female"]:
            data, shocks = deaths(name, sex)
            models = {"PSplineAnova": spmort.PSplineAnova(shocks=shocks), "PSpline": spmort.PSpline(shocks=shocks)}
            table = calibration(models, data, FRACTIONS[name], splits=2 if quick else 5)
            assert table["converged"].eq(2 if quick else 5).all()
            for (model, ages), row in table.iterrows():
                target = {"at_least": 0.75, "at_most": 1.3} if model == "PSplineAnova" else {}
                record.add(f"{name}, {sex}, {model}, {ages}", row["ratio"], f"(SE {row['se']:.2f})", **target)

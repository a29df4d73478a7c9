"""How much of the regional spread in England's mortality do its neighbourhoods' circumstances explain?"""

import warnings

import pandas as pd
from scipy.stats import norm

import spmort
from bench.harness import reference

# The nearest to the paper's nine that these areas have. None includes a measure of health.
COVARIATES = [
    "income_score",
    "employment_score",
    "net_income_2018",
    "low_adult_skills",
    "overcrowding",
    "poor_housing",
    "housing_access_score",
    "air_quality",
    "no_central_heating",
]
SCALES = {
    "Urban conurbation": 1.5,
    "Urban city and town": 1.5,
    "Rural town and fringe": 5,
    "Rural village": 25,
    "London": 1,
}


def read_areas():
    """The 6,791 MSOAs, in the paper's five classes. Deaths are from the Office for National Statistics."""
    areas = pd.read_csv(reference() / "data" / "england_msoa" / "areas.csv", index_col="area")
    london = (areas.region == "London") & (areas.urban_class_label == "Urban conurbation")
    return areas.assign(
        observed=areas.deaths_2013_15,
        expected=areas.expected_2013_15,
        kind=areas.urban_class_label.mask(london, "London"),
    )


def fit(areas, k1, k2, covariates=COVARIATES, **classes):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "k1 is", spmort.SpmortWarning)  # Three classes are small.
        return spmort.relative_risk(areas, covariates=covariates, k1=k1, k2=k2, **classes)


def report(record, name, risk):
    record.add(f"{name}: regional variance explained by F1", 100 * risk.explained("region"), "%")
    record.add(f"{name}: var F2 / var F1", 100 * risk.table.f2.var() / risk.table.f1.var(), "%")


def run(record, quick):
    areas, classes = read_areas(), {"group": "kind", "scales": SCALES}
    risk = fit(areas, 2500, 250, **classes)
    report(record, "K = 2500, 250", risk)
    regions = 100 * risk.by_region("region")[["unadjusted", "adjusted"]]
    for name, ratios in regions.items():
        record.add(f"highest region less lowest, {name}", ratios.max() - ratios.min(), "points")
    record.add("variance of F1", risk.table.f1.var())
    record.add("variance of F2", risk.table.f2.var())
    record.add("dispersion about F1 (1 if Poisson)", risk.dispersion)
    record.add("variance of residuals as normal scores (1 if Poisson)", norm.ppf(risk.residuals()).var())
    print(regions.round(1).to_string())
    if quick:
        return
    record.add("case D, without classes: variance of F2", risk.case("D").f2.var())
    report(record, "no classes or scales", fit(areas, 2500, 250))
    # An MSOA holds 4.8 of the paper's areas, so these bandwidths cover as many people as the paper's.
    report(record, "K = 517, 52", fit(areas, 517, 52, **classes))
    chosen = fit(areas, "loo", "loo", **classes)
    record.add("K1 by leave-one-out deviance", chosen.k1)
    record.add("K2 by leave-one-out deviance", chosen.k2)
    report(record, "leave-one-out K", chosen)
    report(record, "income deprivation alone", fit(areas, 2500, 250, ["income_score"]))

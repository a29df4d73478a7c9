"""Do forecasts beat Lee-Carter on what then happened, with honest intervals, and at what cost?"""

import warnings

import numpy as np
from scipy.spatial import KDTree

import spmort
from bench._cases import SHOCKS, country, london, warm_up
from bench.evidence.strata import SEXES, timed_fit
from bench.harness import peak_gb
from spmort.validate import backtest

# The first year used, and the origins for each horizon. Nothing after 2019 is scored.
PLAN = {
    "New Zealand": (1997, {5: [2006, 2009, 2011], 10: [2006]}),
    "Australia": (1971, {5: [1993, 2003, 2014], 10: [1993, 2001, 2009]}),
    "Portugal": (1999, {5: [2009, 2014], 10: [2009]}),
}


def scores(data, horizon, origins):
    """Deviance over Lee-Carter's, and the coverage of life expectancies."""
    table = backtest({"ours": spmort.Forecast()}, data, horizon, origins=origins)
    ours = table.loc["ours"]
    assert (ours["converged"] == len(origins)).all()
    return ours["deviance"].sum() / table.loc["Lee-Carter", "deviance"].sum(), 100 * ours["coverage"].mean()


def districts(sex):
    """Portugal's municipalities, pooled about a hundred of them."""
    data = country("Portugal", sex)[0].select(years=slice(1999, 2019))
    points = data.areas[["x", "y"]].to_numpy()
    data.areas["district"] = KDTree(points[np.random.default_rng(0).choice(len(points), 100, replace=False)]).query(
        points
    )[1]
    return data.aggregate("district")


def short_histories(record):
    """Twelve years fitted, and up to five scored, from many origins."""
    for sex in SEXES:
        sets = {
            "Portugal's 100 districts": (districts(sex), range(2010, 2017)),
            "Australia": (country("Australia", sex)[0], range(1982, 2015, 4)),
        }
        sets["New Zealand"] = country("New Zealand", sex)[0], (2008, 2011)
        for name, (data, origins) in sets.items():
            ratios = [
                scores(data.select(years=slice(year - 11, min(year + 5, 2019))), min(5, 2019 - year), [year])[0]
                for year in origins
            ]
            record.add(f"{name}, {sex}, from twelve years: deviance / Lee-Carter's", ratios, "x", summary=np.mean)
            record.add("  the worst origin's", max(ratios), "x", at_most=1)


def cost(data, shocks):
    """The time of a forecast ten years on, over that of the default fit."""
    models = spmort.Forecast(until=int(data.years[-1]) + 10, shocks=shocks), spmort.PSplineAnova(shocks=shocks)
    ours, default = (timed_fit(model, data)[1] for model in models)
    return ours / default


def excess(record):
    data = country("Portugal", None)[0]
    # The municipalities lack 4% of the country's deaths in 2014, so that year is to say nothing of the others.
    fit = spmort.Forecast(until=2021, shocks=[2014]).fit(data.select(years=slice(2002, 2019)))
    for row in fit.stratum().excess_deaths(data, by="all", years=SHOCKS).itertuples():
        limits = f"({row.lower:.0f} to {row.upper:.0f}), of {row.deaths:.0f}"
        record.add(f"Portugal's excess deaths in {row.year}", row.excess, limits)
    areas = fit.stratum().excess_deaths(data, years=2021)
    record.add("  municipalities with a clear excess in 2021", (areas["lower"] > 0).sum(), f"of {len(areas)}")


def run(record, quick):
    warnings.simplefilter("ignore", spmort.SpmortWarning)
    warm_up()
    city = london(quick)
    took = timed_fit(spmort.Forecast(until=2034, shocks=SHOCKS), city)[1]
    record.add("London's scale, simulated, ten years on", took, "s")
    record.add("  peak memory", peak_gb(), "GB", at_most=3)
    if quick:
        record.add(
            "deviance / Lee-Carter's, simulated", scores(city.select(years=slice(None, 2021)), 1, [2020])[0], "x"
        )
        return
    record.add(
        "  time / the default fit's", took / timed_fit(spmort.PSplineAnova(shocks=SHOCKS), city)[1], "x", at_most=1
    )
    results = []
    for name, (first, plan) in PLAN.items():
        for sex in SEXES:
            data = country(name, sex)[0].select(years=slice(first, 2019))
            for horizon, origins in plan.items():
                results.append(scores(data, horizon, origins))
                label = f"{name}, {sex}, {horizon} years: deviance / Lee-Carter's"
                record.add(label, results[-1][0], f"x, coverage {results[-1][1]:.1f}%", at_most=1.05)
        record.add(f"{name}: time / the default fit's", [cost(data, ()) for _ in range(3)], "x", at_most=1)
    ratios, covered = np.transpose(results)
    record.add("mean deviance / Lee-Carter's", ratios, "x", summary=np.mean, at_most=0.9)
    record.add("mean coverage", covered, "%", summary=np.mean, at_least=90, at_most=98)
    short_histories(record)
    excess(record)

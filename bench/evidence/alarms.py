"""How often do a fit's checks raise a false alarm, on real deaths that have no known fault?"""

import warnings
from dataclasses import replace

import numpy as np

import spmort
from bench._cases import SHOCKS, country
from bench.harness import reference

SEXES = ("female", "male")
# The spans leave out the faults that the sources describe: Portugal has the years that its notes call clean, and
# Australia's ages end at 90+, above which its deaths and people are poorly matched.
PLAN = {
    "Sweden": [(2011, 2019), (2011, 2015), (2015, 2019)],
    "England and Wales": [(2014, 2014)],
    "Portugal": [(2002, 2010), (2016, 2019), (2016, 2023)],
    "Australia": [(1971, 1980), (1982, 1995), (1996, 2009), (2006, 2019)],
    "New Zealand": [(1997, 2016), (1997, 2006), (2007, 2016)],
    "Scotland": [(1981, 2011)],
}


def counts(name, sex):
    folder = reference() / "data"
    if name == "Scotland":
        deciles = spmort.read(folder / "scotland_deprivation" / "counts.csv.gz", sex=sex)
        deciles.areas = deciles.areas.assign(x=np.arange(10.0), y=0.0)
        return deciles
    if name == "New Zealand":
        folder /= "new_zealand_regions_rr3"
        return spmort.read(folder / "counts.csv.gz", areas=folder / "areas.csv", sex=sex, rounded=3)
    data = country(name, sex)[0]
    return data.select(ages=slice(None, 90)) if name == "Australia" else data


def real_fits():
    """The default model on each span, and a forecast from each that is long enough."""
    for name, spans in PLAN.items():
        for sex in SEXES:
            whole = counts(name, sex)
            for first, last in spans:
                data = whole.select(years=slice(first, last))
                shocks = [year for year in (*SHOCKS, 2022) if first <= year <= last]
                label = f"{name}, {sex}, {first}-{last}"
                yield label, spmort.PSplineAnova(shocks=shocks), data
                if len(data.years) - len(shocks) >= 9:
                    yield f"{label}, forecast", spmort.Forecast(until=last + 5), data


def negative_binomial(model, data, fit):
    """The negative binomial's fit if it widens some interval for life expectancy at 65 by a tenth, and else None."""
    wider = replace(model, family="negative_binomial").fit(data)
    return wider if (wider.life_expectancy(65)["se"] / fit.life_expectancy(65)["se"]).max() > 1.1 else None


def run(record, quick):
    warnings.simplefilter("ignore", spmort.SpmortWarning)
    small = spmort.simulate(12, range(2015, 2021), [0, 1, *range(10, 91, 10)], people=20_000).data
    alarms, unsound = [], 0
    for label, model, data in [("simulated", spmort.PSplineAnova(), small)] if quick else real_fits():
        fit = model.fit(data)
        # A Poisson fit to deaths that vary more is not sound, and its alarm is true. The sound one takes its place.
        if not fit.checks.loc["overdispersion", "passed"] and (wider := negative_binomial(model, data, fit)):
            fit, unsound = wider, unsound + 1
        alarms.append(not fit.checks["passed"].all())
        if alarms[-1]:
            record.add(f"{label}: {', '.join(fit.checks.index[~fit.checks['passed']])}", 1, "alarm")
    record.add("fits", len(alarms))
    record.add("  that needed the negative binomial, and said so", unsound)
    record.add("sound fits with any failed check", 100 * np.mean(alarms), "%", at_most=5)

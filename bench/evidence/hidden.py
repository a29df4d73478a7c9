"""Does hiding small counts move a fit from the one to all the counts, and what does it cost?"""

import warnings

import numpy as np

import spmort
from bench._cases import country, warm_up
from bench.evidence.strata import timed_fit
from bench.harness import reference
from spmort.results.core import fitted_of
from spmort.results.observed import Cells

# Portugal's source gives some withheld deaths as zeros, in 1992-2001 and 2013-2015.
CASES = {"Sweden": None, "Portugal": (2002, 2010), "Portugal with false zeros": (2008, 2017)}
HIDDEN_IN_COUNTIES = 25_107


def with_deaths(data, deaths, exposure, ages, **options):
    return spmort.MortalityData(deaths, exposure, ages=ages, years=data.years, areas=data.areas, **options)


def in_five_years(data):
    starts = np.flatnonzero(data.ages % 5 == 0)
    deaths, exposure = (np.add.reduceat(values, starts, axis=2) for values in (data.deaths, data.exposure))
    return with_deaths(data, deaths, exposure, data.ages[starts])


def hidden(data, low, high):
    deaths = np.where((data.deaths >= low) & (data.deaths <= high), np.nan, data.deaths)
    return with_deaths(data, deaths, data.exposure, data.ages, suppressed=(low, high))


def against(fit, full):
    """The mean shift in life expectancy, and the share of intervals that hold the full fit's."""
    ours, theirs = fit.life_expectancy(), full.life_expectancy()["ex"]
    return (ours["ex"] - theirs).mean(), theirs.between(ours["lower"], ours["upper"]).mean()


def compare(record, name, data, sex=None):
    model = spmort.PSplineAnova()
    full, plain = timed_fit(model, data)
    for low in (1, 0):
        fit, seconds = timed_fit(model, hidden(data, low, 9))
        shift, held = against(fit, full)
        record.add(f"{name}, {low}-9 hidden: shift", shift, "years")
        record.add(f"{name}, {low}-9 hidden: intervals that hold", held)
        record.add(f"{name}, {low}-9 hidden: time over the plain fit's", seconds / plain)
    about = spmort.PSplineAnova(standard=spmort.demography.model_rates(data.ages, sex))
    record.add(f"{name}, 0-9 hidden, about a standard: shift", against(about.fit(hidden(data, 0, 9)), full)[0], "years")
    if "nuts3" in data.areas:
        fits = (model.fit(own.aggregate("nuts3")) for own in (hidden(data, 1, 9), data))
        record.add(f"{name}, 1-9 hidden and summed to regions: shift", against(*fits)[0], "years")


def run(record, quick):
    warnings.simplefilter("ignore", spmort.SpmortWarning)
    warm_up()
    small = in_five_years(spmort.simulate(12, range(2017, 2020), people=9000).data)
    spmort.PSplineAnova().fit(hidden(small, 1, 9))
    if quick:
        compare(record, "simulated", small)
        return
    for name, years in CASES.items():
        for sex in ("female", "male"):
            data = in_five_years(country(name.split()[0], sex)[0])
            compare(record, f"{name}, {sex}", data.select(years=slice(*years)) if years else data, sex)
    folder = reference() / "data" / "us_counties_epilepsy_suppressed"
    data = spmort.read(folder / "counts.csv.gz", areas=folder / "areas.csv", suppressed=(1, 9))
    expected = Cells(fitted_of(spmort.PSplineAnova().fit(data))).expected[np.isnan(data.deaths)].sum()
    record.add("counties: hidden deaths expected over true", expected / HIDDEN_IN_COUNTIES)

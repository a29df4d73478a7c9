"""On Swedish deaths, how much quicker is spmort than mgcv? SPMORT_SLOW=1 adds the four-way model, slow in R."""

import os
import warnings
from subprocess import TimeoutExpired

import numpy as np

import spmort
from bench import _mgcv
from bench._cases import country, warm_up
from bench.harness import seconds
from spmort.demography import measures

PATIENCE = 18 * 60  # Seconds before mgcv is stopped.


def compare(record, name, data, model, formula, repeats, target=None):
    def whole():
        return model.fit(data).life_expectancy(data.ages[0])

    fit = model.fit(data)
    record.add(f"{name}: factorisations", fit.history["factorisations"].iloc[-1])
    table, ours = fit.life_expectancy(data.ages[0]), np.array(seconds(whole, repeats))
    record.add_time("  spmort", ours)
    try:
        log_rates, theirs = zip(*(_mgcv.fit(data, formula, timeout=PATIENCE) for _ in range(repeats)), strict=True)
    except TimeoutExpired:
        record.add("  mgcv, stopped unfinished / spmort: a lower bound", PATIENCE / ours, "x", at_least=target)
        return
    ex = measures.life_expectancy(data.ages, age=data.ages[0]).value
    gap = np.median(abs(ex(np.exp(log_rates[0])).ravel() - table["ex"]) / table["se"])
    assert record.add("  median gap in life expectancy", gap, "SE") < 1
    record.add_time("  mgcv", theirs)
    record.add("  mgcv / spmort", np.median(theirs) / ours, "x", at_least=target)


def run(record, quick):
    _mgcv.require()
    warnings.simplefilter("ignore", spmort.SpmortWarning)
    warm_up()
    whole = country("Sweden", "male")[0]
    whole = whole.select(areas=whole.areas.index[:70], ages=slice(60, None)) if quick else whole
    thinned = spmort.validate.thin(whole, 0.1)[0]
    compare(
        record,
        "ANOVA, a tenth of the deaths",
        thinned,
        spmort.PSplineAnova(),
        _mgcv.anova(len(whole.years)),
        1 if quick else 3,
    )
    if quick:
        return
    compare(record, "ANOVA, all deaths", whole, spmort.PSplineAnova(), _mgcv.anova(len(whole.years)), 3, target=10)
    if os.environ.get("SPMORT_SLOW"):
        model = spmort.PSpline(space_segments=4, year_segments=(4, 2))
        compare(record, "four-way, a tenth of the deaths", thinned, model, _mgcv.FOUR_WAY, 1, target=50)

"""On Swedish deaths, how much quicker is spmort than mgcv? SPMORT_SLOW=1 adds the four-way model, slow in R."""

import os
import warnings

import numpy as np

import spmort
from bench import _mgcv
from bench._cases import country, warm_up
from bench.harness import seconds
from spmort.demography import measures


def run(record, quick):
    _mgcv.require()
    warnings.simplefilter("ignore", spmort.SpmortWarning)
    warm_up()
    whole = country("Sweden", "male")[0]
    whole = whole.select(areas=whole.areas.index[:70], ages=slice(60, None)) if quick else whole
    thinned = spmort.validate.thin(whole, 0.1)[0]
    cases = [("ANOVA, a tenth of the deaths", thinned, spmort.PSplineAnova(), _mgcv.ANOVA, None)]
    if not quick:
        cases.append(("ANOVA, all deaths", whole, spmort.PSplineAnova(), _mgcv.ANOVA, 10))
    if os.environ.get("SPMORT_SLOW") and not quick:
        model = spmort.PSpline(space_segments=4, year_segments=(4, 2))
        cases.append(("four-way, a tenth of the deaths", thinned, model, _mgcv.FOUR_WAY, 50))
    for name, data, model, formula, target in cases:
        repeats = 1 if quick or formula == _mgcv.FOUR_WAY else 3
        log_rates, theirs = zip(*(_mgcv.fit(data, formula) for _ in range(repeats)), strict=True)
        ex = measures.life_expectancy(data.ages, age=data.ages[0]).value
        table = model.fit(data).life_expectancy(data.ages[0])
        gap = np.median(abs(ex(np.exp(log_rates[0])).ravel() - table["ex"]) / table["se"])
        assert record.add(f"{name}: median gap in life expectancy", gap, "SE") < 1
        ours = seconds(lambda: model.fit(data).life_expectancy(data.ages[0]), 1 if quick else 3)  # noqa: B023
        record.add_time("  spmort", ours)
        record.add_time("  mgcv", theirs)
        record.add("  mgcv / spmort", np.median(theirs) / np.array(ours), "x", at_least=target)

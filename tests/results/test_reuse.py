"""Gradients and variances that are kept between tables are those that would be worked out afresh."""

from unittest.mock import patch

import pytest
from pandas.testing import assert_frame_equal

import spmort
from spmort.demography import measures
from spmort.engine.posterior import Posterior
from spmort.results import reusing

pytestmark = pytest.mark.usefixtures("unchecked")


def tables(fit):
    rate, halves = measures.standardised_rate(fit.data.ages), [0, 1] * 3
    for part in (fit, fit.stratum(sex="male")):
        yield from (part.life_expectancy(age) for age in (0, 65))
        yield from (part.life_expectancy(by=by, years=2019) for by in (None, halves, sorted(halves)))
        yield from (part.life_expectancy(periods=spans) for spans in ([(2016, 2019)], [(2016, 2017), (2018, 2019)]))
        yield from (part.difference(), part.difference(measure=rate))
        yield from (part.change(2016, 2019), part.change(2017, 2019), part.relative_change(2016, 2019))
        yield from (part.own_share(), part.own_share(by=halves), part.own_share(change=(2016, 2019)))
    yield fit.gap(sex=("female", "male"))


@pytest.mark.parametrize("model", [spmort.PSplineAnova(), spmort.Forecast(until=2021)], ids=repr)
def test_tables_are_the_same_for_fewer_passes_over_the_areas(model):
    women, men = (spmort.simulate(6, range(2012, 2020), [0, 45, 65, 85], people=5e4, seed=n).data for n in (0, 1))
    labels = {"ages": men.ages, "years": men.years, "areas": men.areas, "strata": {"sex": ["female", "male"]}}
    fit = model.fit(spmort.MortalityData([women.deaths, men.deaths], [women.exposure, men.exposure], **labels))
    with patch.object(Posterior, "_by_area", autospec=True, side_effect=Posterior._by_area) as passes:
        afresh, each_time = list(tables(fit)), passes.call_count
        with reusing():
            kept = list(tables(fit))
    assert passes.call_count - each_time < 0.7 * each_time
    for ours, theirs in zip(kept, afresh, strict=True):
        assert_frame_equal(ours, theirs, check_exact=True)

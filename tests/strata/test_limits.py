"""Too many strata are refused before any memory is taken."""

import tracemalloc

import numpy as np
import pytest

import spmort


@pytest.mark.parametrize(
    ("count", "model", "message"),
    [
        (2000, spmort.PSplineAnova(), "2,000 strata, and one fit takes 1,000 at most"),
        (2000, spmort.PSpline(), "2,000 strata, and one fit takes 1,000 at most"),
        (400, spmort.PSplineAnova(), "With 400 strata, .* past the limit of 12,000"),
    ],
)
def test_too_many_strata(count, model, message):
    shape, strata = (count, 2, 6, 10), {"group": [f"g{n}" for n in range(count)]}
    areas = spmort.simulate(2, [2020], [0, 50]).data.areas
    deaths, exposure = np.full(shape, 5.0), np.full(shape, 1000.0)
    data = spmort.MortalityData(
        deaths, exposure, ages=range(0, 91, 10), years=range(2015, 2021), areas=areas, strata=strata
    )
    tracemalloc.start()
    try:
        with pytest.raises(spmort.DataError, match=f"{message}.*fit_each"):
            model.fit(data)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()

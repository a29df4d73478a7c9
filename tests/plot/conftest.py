import pytest
from matplotlib.figure import Figure

import spmort


@pytest.fixture(scope="session")
def fit():
    city = spmort.simulate(30, range(2016, 2023), [0, 1, *range(5, 86, 5)], people=8000, shocks=[2020], area_sd=0.2)
    return spmort.PSpline(shocks=[2020], space_segments=2).fit(city.data)


@pytest.fixture
def ax():
    return Figure().subplots()

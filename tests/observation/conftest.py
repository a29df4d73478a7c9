"""Simulated deaths, published in each way."""

import numpy as np
import pytest

import spmort

AGES = [0, 1, *range(10, 91, 10)]


@pytest.fixture(scope="session")
def publish():
    def published(data, suppressed=None, rounded=None):
        deaths, rng = (counts := data.strata or data).deaths, np.random.default_rng(0)
        hidden = (deaths >= suppressed[0]) & (deaths <= suppressed[1]) if suppressed else np.zeros(deaths.shape, bool)
        if rounded:
            deaths = rounded * np.floor(deaths / rounded + rng.random(deaths.shape))
        labels = {"ages": data.ages, "years": data.years, "areas": data.areas, "neighbours": data.neighbours}
        if data.strata is not None:
            labels |= {"strata": data.strata.table, "causes": data.strata.cause}
        deaths = np.where(hidden, np.nan, deaths)
        return spmort.MortalityData(deaths, counts.exposure, suppressed=suppressed, rounded=rounded, **labels)

    return published


@pytest.fixture(scope="session")
def city():
    return spmort.simulate(40, range(2010, 2020), AGES, people=8000, seed=2)


@pytest.fixture(scope="session")
def hidden(city, publish):
    return publish(city.data, (1, 9))


@pytest.fixture(scope="session")
def fit(hidden):
    return spmort.PSplineAnova().fit(hidden)

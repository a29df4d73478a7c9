import pytest

import spmort
from tests import oracle

AGES = [0, 1, *range(10, 90, 10)]
MODEL = spmort.PSplineAnova(shocks=[2020], age_segments=(4, 1), year_segments=(1, 1), space_segments=1)


@pytest.fixture(scope="package")
def fit():
    return MODEL.fit(spmort.simulate(24, range(2017, 2022), AGES, people=20_000, shocks=[2020], seed=5).data)


@pytest.fixture(scope="package")
def dense(fit):
    return oracle.refit(MODEL, fit)

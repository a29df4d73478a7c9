"""A simulated population with known rates."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def world():
    """Gompertz-Makeham rates and age shares in groups to 85+, and a standard that continues them to 100+."""
    full = np.array([0, 1, *range(5, 105, 5)])
    rates = 3e-4 + 2e-5 * np.exp(0.1 * (full + 2.5)) + 4e-3 * (full == 0)
    ages = full[:19]
    share = np.diff(full)[:19] * np.exp(-0.01 * ages - 10 * rates[:19])
    standard = pd.DataFrame({"age": full, "mx": np.minimum(rates, 0.38)})
    return SimpleNamespace(ages=ages, rates=rates[:19], share=share / share.sum(), standard=standard)


@pytest.fixture(params=["chiang", "silcocks", "brass"])
def closure(request, world):
    """The options that choose each closure."""
    return {"closure": request.param} | ({"standard": world.standard} if request.param == "brass" else {})

"""Data with rough values for their hidden deaths, for work that needs only their size."""

from copy import copy
from dataclasses import replace

import numpy as np

from spmort.coarse.rough import rough_deaths
from spmort.data.container import MortalityData, engine_counts, has_hidden
from spmort.data.strata import together, unstacked


def filled(data: MortalityData) -> MortalityData:
    """The data themselves if nothing is hidden. Otherwise a copy without bounds, which is not for fitting."""
    if not has_hidden(data):
        return data
    deaths, exposure, bounds = engine_counts(data)
    assert bounds is not None
    rough, deaths = copy(data), rough_deaths(deaths, exposure, bounds)
    if data.strata is None:
        rough.deaths, rough.bounds = deaths, None
    else:
        each = np.ascontiguousarray(unstacked(deaths, len(data.strata)))
        rough.strata = replace(data.strata, deaths=each, bounds=None)
        rough.deaths, _, rough.bounds = together(rough.strata)
    return rough

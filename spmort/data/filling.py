"""Rough imputation of interval-censored deaths, for work that needs only their order of magnitude."""

from copy import copy
from dataclasses import replace

import numpy as np

from spmort.data.container import MortalityData, as_strata, engine_counts, has_hidden, hold
from spmort.data.strata import unstacked
from spmort.observation.rough import rough_deaths


def filled(data: MortalityData) -> MortalityData:
    """A copy of the data with censored deaths imputed and no bounds, which is not for fitting.

    Data with no censored counts are returned as they are.
    """
    if not has_hidden(data):
        return data
    deaths, exposure, bounds = engine_counts(data)
    assert bounds is not None
    rough, strata = copy(data), as_strata(data)
    each = np.ascontiguousarray(unstacked(rough_deaths(deaths, exposure, bounds), len(strata)))
    hold(rough, replace(strata, deaths=each, bounds=None))
    return rough

"""Rough imputation of deaths that are interval-censored or in broad groups, where only their size matters."""

from copy import copy
from dataclasses import replace

import numpy as np

from spmort.data.container import MortalityData, as_strata, engine_counts, has_hidden, hold
from spmort.data.grouped import apportioned
from spmort.data.strata import unstacked
from spmort.demography.standard import model_rates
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


def by_every_age(data: MortalityData) -> MortalityData:
    """As `filled`, and with the deaths of broad groups shared out among their ages. They keep their `age_groups`."""
    if (rough := filled(data)).age_groups is not None:
        hold(rough := copy(rough), apportioned(as_strata(rough), model_rates(data.ages)))
    return rough

"""Deaths and exposures on a grid of areas, years and ages."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


class MortalityData:
    """Deaths and exposures by area, year and age."""

    def __init__(
        self,
        deaths: ArrayLike,
        exposure: ArrayLike,
        *,
        ages: ArrayLike,
        years: ArrayLike,
        areas: pd.DataFrame | None = None,
        neighbours: pd.DataFrame | None = None,
    ) -> None:
        self.deaths = np.ascontiguousarray(deaths, dtype=float)
        self.exposure = np.ascontiguousarray(exposure, dtype=float)
        self.ages, self.years = np.asarray(ages), np.asarray(years)
        self.areas = pd.DataFrame(index=pd.RangeIndex(len(self.deaths))) if areas is None else areas
        self.neighbours = neighbours

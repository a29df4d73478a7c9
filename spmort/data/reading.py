"""From tables of deaths and population to a data set."""

from typing import Any

import numpy as np
import pandas as pd

from spmort.data.container import MortalityData
from spmort.data.files import read_table
from spmort.data.sexes import chosen_sex
from spmort.errors import DataError


def read(
    counts: Any,
    areas: Any = None,
    neighbours: Any = None,
    sex: str | None = None,
    open_age: int | None = None,
) -> MortalityData:
    """Read a long table with columns area, year, sex, age, deaths and exposure."""
    frame, sex = read_table(counts), chosen_sex(sex)
    if "sex" in frame:
        if sex is None and frame["sex"].nunique() > 1:
            raise DataError("The counts hold several sexes. Choose one with `sex`.")
        sex = sex or frame["sex"].iloc[0]
        frame = frame[frame["sex"] == sex]
    frame = frame.assign(area=frame.get("area", "all"), age=frame["age"].clip(upper=open_age))
    cells = frame.groupby(["area", "year", "age"])[["deaths", "exposure"]].sum()
    ids, years, ages = cells.index.levels
    cells = cells.reindex(pd.MultiIndex.from_product([ids, years, ages]))
    deaths, exposure = np.reshape(cells.to_numpy().T, (2, len(ids), len(years), len(ages)))
    return MortalityData(
        deaths,
        exposure,
        ages=ages,
        years=years,
        areas=ids if areas is None else read_table(areas).set_index("area").loc[ids],
        neighbours=None if neighbours is None else read_table(neighbours),
        sex=sex,
    )


def read_sexes(counts: Any, *, sex: str | None = None, **options: Any) -> list[MortalityData]:
    """One data set for each sex in the counts, or for the one chosen."""
    frame = read_table(counts)
    sexes = sorted(frame["sex"].unique()) if sex is None and "sex" in frame else [sex]
    return [read(frame, sex=one, **options) for one in sexes]

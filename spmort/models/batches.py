"""Many fits of one model: over a grid of smoothing values, or over groups of the data."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from spmort import parallel
from spmort.data import MortalityData, strata
from spmort.data.container import as_strata, some_strata
from spmort.data.places.geography import area_column
from spmort.diagnostics.checks import unchecked
from spmort.errors import DataError
from spmort.fit import Fit
from spmort.models.shocks import located, within
from spmort.options import as_list, is_several

_SCORES = ("criterion", "deviance", "ed", "converged")


class Fits(dict[Any, Fit]):
    """The fit of each group. ``errors`` has the message of each group whose fit failed."""

    errors: dict[Any, str]


def grid_search(model: Any, data: MortalityData, grid: Mapping[str, Iterable[float]], executor: Any) -> pd.DataFrame:
    """See `Model.grid_search`."""
    if not isinstance(grid, Mapping) or not grid:
        raise DataError(f"grid={grid!r} names nothing. Give a dict of smoothing values, such as {{'area': [10, 100]}}.")
    names, axes = list(grid), [_axis(model, name, values) for name, values in grid.items()]
    labels = {point: ", ".join(f"{n}={v:g}" for n, v in zip(names, point, strict=True)) for point in product(*axes)}
    task = partial(_score, model, data, names)
    scores, errors = parallel.run(task, labels, executor=executor, description="Grid search")
    rows = [scores.get(point) or dict(zip(names, point, strict=True), converged=False) for point in labels]
    table = pd.DataFrame(rows)
    columns = [*names, *(name for name in table if name not in (*names, *_SCORES)), *_SCORES]
    return table[columns].assign(error=[errors.get(point, "") for point in labels])


def _axis(model: Any, name: str, given: Any) -> list[float]:
    values = as_list(given)
    if not values:
        raise DataError(f"grid[{name!r}] is empty. Give it values, or leave it out to have it selected.")
    for value in values:
        replace(model, smoothing={name: value})  # The model checks it.
    if model.criterion == "reml" and min(values) == 0 < max(values):
        raise DataError(
            f"grid[{name!r}] has 0 among other values. Without that penalty, REML is on another scale and cannot "
            "be compared. Use a small positive value, or another criterion."
        )
    return list(dict.fromkeys(map(float, values)))


@unchecked()
def _score(model: Any, data: MortalityData, names: list[str], point: tuple[float, ...]) -> dict[str, Any]:
    fixed = dict(zip(names, point, strict=True))
    fit = replace(model, smoothing=dict(model.smoothing) | fixed).fit(data)
    scores = fit.criterion_value, fit.deviance, fit.ed, fit.converged
    return fit.smoothing | fixed | dict(zip(_SCORES, scores, strict=True))


def fit_each(model: Any, data: MortalityData | Iterable[MortalityData], by: str | Sequence[str], executor: Any) -> Fits:
    """See `Model.fit_each`."""
    sets = list(data) if isinstance(data, Iterable) else [data]
    if not sets or not all(isinstance(one, MortalityData) for one in sets):
        raise DataError("fit_each takes MortalityData, or a list with one for each sex. Make them with spmort.read.")
    names = as_list(by)
    if not names:
        raise DataError("by names nothing. Give 'sex', a column of data.areas, or a list of these.")

    for one in sets:
        located(model.local_shocks, one)
    parts = [part for one in sets for part in _split(one, names)]
    groups: dict[Any, tuple[MortalityData, list[int]]] = {}
    labels = {}
    for one, fixed in parts:
        for area, values in enumerate(zip(*(_column(one, name, fixed) for name in names), strict=True)):
            key = values if is_several(by) else values[0]
            if key not in groups:
                groups[key] = one, []
                labels[key] = ", ".join(f"{name} {value!r}" for name, value in zip(names, values, strict=True))
            if groups[key][0] is not one:
                raise DataError(f"Two of the data sets have {labels[key]}. Give one for each sex, and put 'sex' in by.")
            groups[key][1].append(area)
    fits, errors = parallel.run(partial(_fit, model, groups), labels, executor=executor, description="Separate fits")
    result = Fits(fits)
    result.errors = errors
    return result


def _split(data: MortalityData, names: list[str]) -> list[tuple[MortalityData, dict[str, Any]]]:
    """The data of each stratum of the stratifying factors among `names`, with its labels."""
    factors = [name for name in names if name in as_strata(data).kinds]
    each = strata.groups(as_strata(data), factors).items()
    return [
        (some_strata(data, at) if factors else data, dict(zip(factors, labels, strict=True))) for labels, at in each
    ]


def _column(data: MortalityData, name: str, labels: dict[str, Any]) -> list[Any]:
    """Each area's value of `name`, which may be one of the stratum's `labels`."""
    if name in labels:
        return [labels[name]] * data.shape[0]
    if name == "sex":
        if data.sex is None:
            raise DataError("by='sex', but the data do not say their sex. Give sex= to spmort.read or MortalityData.")
        return [data.sex] * data.shape[0]
    return area_column(data.areas, name).tolist()


def _fit(model: Any, groups: dict[Any, tuple[MortalityData, list[int]]], key: Any) -> Fit:
    data, areas = groups[key]
    inside = np.isin(np.arange(data.shape[0]), areas)
    part = data if inside.all() else data.select(areas=inside)
    return (replace(model, local_shocks=within(model.local_shocks, part)) if model.local_shocks else model).fit(part)

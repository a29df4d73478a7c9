"""Fitting the relative risk model: the choice of bandwidths, then the socio-economic stage, then the spatial one."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from spmort.data import MortalityData
from spmort.errors import DataError, listing, noting, warn
from spmort.options import as_list
from spmort.risk import sources, stages
from spmort.risk.inputs import Inputs, name_areas
from spmort.risk.result import RelativeRisk
from spmort.risk.selection import Neighbours, candidates, score_k1, score_k2
from spmort.risk.sources import Span
from spmort.risk.tables import deciles


def relative_risk(
    frame: pd.DataFrame | MortalityData,
    *,
    observed: str = "observed",
    expected: str = "expected",
    covariates: Sequence[str],
    nuisance: Sequence[str] = (),
    group: str | None = None,
    k1: Neighbours = 2500,
    k2: Neighbours | None = 250,
    kernel: Literal["cubic", "tricube"] = "cubic",
    scales: Mapping[Any, float] | None = None,
    ages: Span = None,
    years: Span = None,
) -> RelativeRisk:
    """Split each area's mortality into a socio-economic factor, F1, and a spatial one, F2.

    The mean of an area's deaths is ``expected * F1 * F2``. F1 is a local linear regression on the
    covariates, and F2 a kernel smooth of what is left (Cairns, Kleinow and Wen, "Drivers of Mortality:
    Risk Factors and Inequality").

    Parameters
    ----------
    frame : DataFrame, GeoDataFrame or MortalityData
        One row an area, with centroids in ``x`` and ``y`` or in ``longitude`` and ``latitude``. With
        `MortalityData` the columns are those of its ``areas``, and expected deaths come from the rates of
        all areas together in each year and age group.
    observed, expected
        The columns of deaths, in a table.
    covariates
        The columns that say how alike two areas are, and enter the regression.
    nuisance
        Columns that enter the regression alone, such as the share of people in care homes.
    group
        A column of classes, such as urban and rural. Stage 1 takes neighbours from an area's own class.
    k1, k2 : int, list of int or "loo"
        Each stage's bandwidth is the distance to this nearest neighbour, the area itself being the first.
        From a list, or from a halving series for ``"loo"``, the one with the lowest leave-one-out deviance
        is chosen. ``k2=None`` skips the spatial stage: F2 is 1, and no centroids are needed.
    kernel
        ``"cubic"`` is ``(1 - v)**3``, as the paper prints it; ``"tricube"`` is ``(1 - v**3)**3``.
    scales
        For stage 2, from class to scale, 1 by default. A squared distance is divided by both areas' scales.
    ages, years : (first, last) or range
        The part of `MortalityData` to use, both ends included; by default all. A last of None is open.

    Returns
    -------
    RelativeRisk
        Its ``table`` has F1, F2 and their product for each area.

    References
    ----------
    Cairns, Kleinow and Wen (2023). *Drivers of Mortality: Risk Factors and Inequality*.

    Examples
    --------
    >>> areas = pd.DataFrame({"poverty": range(6), "observed": range(10, 22, 2), "expected": 10})
    >>> relative_risk(areas, covariates=["poverty"], k1=5, k2=None).table.f1.round(2).tolist()
    [1.0, 1.2, 1.4, 1.6, 1.8, 2.0]
    """
    if kernel not in ("cubic", "tricube"):
        raise DataError(f"kernel is {kernel!r}. Use 'cubic' or 'tricube'.")
    with noting() as notes:
        if isinstance(frame, MortalityData):
            if (observed, expected) != ("observed", "expected"):
                raise DataError("MortalityData brings its own deaths. Leave out `observed` and `expected`.")
            areas, boundaries = sources.from_counts(frame, ages, years), frame.boundaries
        elif not isinstance(frame, pd.DataFrame):
            raise DataError(f"Expected a DataFrame or MortalityData, not a {type(frame).__name__}. Read it first.")
        elif ages is not None or years is not None:
            raise DataError("A table of areas has no ages or years. Leave those out, or pass MortalityData.")
        else:
            areas, boundaries = sources.from_frame(frame, centroids=k2 is not None)
        inputs = Inputs(
            areas,
            observed=observed,
            expected=expected,
            covariates=_names(covariates),
            nuisance=_names(nuisance),
            group=group,
            centroids=k2 is not None,
            scales=scales,
        )
        first = candidates("k1", k1, fewest=inputs.fewest, most=int(inputs.class_sizes.max()))
        second = [] if k2 is None else candidates("k2", k2, fewest=2, most=int(inputs.informative.sum()))

        scores1 = score_k1(inputs, first, kernel) if len(first) > 1 else {}
        k1 = min(scores1, key=scores1.__getitem__, default=first[0])
        lines = stages.socio_economic(inputs, inputs.x, inputs.codes, k=k1, kernel=kernel)
        stages.flag_singular(inputs, lines, inputs.names)
        f1 = stages.floored(inputs, lines.value, inputs.names)

        scores2 = score_k2(inputs, f1, k1, second, kernel) if len(second) > 1 else {}
        k2 = min(scores2, key=scores2.__getitem__, default=second[0]) if second else None
        f2 = stages.spatial(inputs, f1, k=k2, kernel=kernel)
        _flag_sizes(inputs, k1, k2)

    dispersion = stages.dispersion(inputs, lines)
    table = {
        "observed": inputs.observed,
        "expected": inputs.expected,
        "f1": f1,
        "f1_se": np.sqrt(dispersion * lines.variance),
        "f2": f2,
        "risk": f1 * f2,
        "fitted": inputs.expected * f1 * f2,
        "decile": deciles(stages.at_nuisance(inputs, lines, np.zeros(len(inputs.nuisance)))).to_numpy(),
    }
    units = np.where(np.arange(len(inputs.sd)) < len(inputs.covariates), 1, inputs.sd)
    tried = [(name, *score) for name, scores in (("k1", scores1), ("k2", scores2)) for score in scores.items()]
    return RelativeRisk(
        table=pd.DataFrame(table, index=areas.index),
        slopes=pd.DataFrame(lines.slopes / units, index=areas.index, columns=inputs.columns),
        areas=areas,
        boundaries=boundaries,
        k1=k1,
        k2=k2,
        kernel=kernel,
        dispersion=dispersion,
        selection=pd.DataFrame(tried, columns=["parameter", "k", "deviance"]),
        notes=tuple(notes),
        _inputs=inputs,
        _lines=lines,
    )


def _names(given: Any) -> list[str]:
    """A list of column names, from one name or several."""
    if given is None:
        return []
    names = as_list(given)
    if not all(isinstance(name, Hashable) for name in names):
        raise DataError("Covariates and nuisance columns are given by name. Pass a list of the names.")
    return names


def _flag_sizes(inputs: Inputs, k1: int, k2: int | None) -> None:
    """Warn of areas without expected deaths, and of a `k1` or `k2` above the number of possible neighbours."""
    usable = int(inputs.informative.sum())
    if usable < len(inputs.names):
        warn(
            f"No deaths are expected in {name_areas(inputs.names, ~inputs.informative)}. Such areas are "
            "nobody's neighbour, and take their risks from the rest."
        )
    sizes = inputs.class_sizes
    if (small := sizes < k1).any():
        each = [f"{listing([label])} has {size:,}" for label, size in zip(inputs.classes, sizes, strict=True)]
        where = f"the table has {usable:,}" if inputs.group is None else ", ".join(np.array(each)[small][:10])
        warn(
            f"k1 is {k1:,}, but there are fewer areas to draw on ({where}), so the bandwidth there is the "
            "distance to the farthest. For a more local fit, lower k1."
        )
    if k2 is not None and usable < k2:
        warn(
            f"k2 is {k2:,}, but there are {usable:,} areas to draw on, so the bandwidth is the distance to "
            "the farthest. For a more local fit, lower k2."
        )

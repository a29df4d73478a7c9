"""The two stages of the relative risk model, in which an area's mean deaths are ``expected * F1 * F2``.

Stage 1 estimates the socio-economic factor F1 by local linear regression on the covariates. Stage 2 estimates the
spatial factor F2 by a kernel-weighted mean, over nearby areas, of observed deaths over ``expected * F1``. An area is
called informative if it has expected deaths.
"""

import numpy as np
import pandas as pd

from spmort.arrays import Floats, Ints
from spmort.errors import DataError, listing, warn
from spmort.risk.inputs import Inputs, name_areas
from spmort.risk.local import Lines, Sample, local_fit


def socio_economic(inputs: Inputs, x: Floats, codes: Ints, *, k: int, kernel: str, leave_out: bool = False) -> Lines:
    """Stage 1 at the standardised rows `x`, each from the areas of the class in `codes`.

    With `leave_out` the rows are the informative areas, and each is kept out of its own line.
    """
    d = len(inputs.covariates)
    out = np.empty((len(x), 4 + x.shape[1]))
    for code in np.unique(codes):
        members, rows = (inputs.codes == code) & inputs.informative, codes == code
        size = int(members.sum())
        if size < inputs.fewest:
            raise DataError(
                f"Class {listing([inputs.classes[code]])} of column {inputs.group!r} has only "
                f"{name_areas(inputs.names, inputs.codes == code)}, {size} with expected deaths, and a local "
                f"line needs {inputs.fewest}. Merge it with another class, or use fewer covariates."
            )
        design = inputs.x[members]
        sample = Sample(design[:, :d], design, inputs.observed[members], inputs.expected[members], np.ones(size))
        position, left_out = np.ascontiguousarray(x[rows, :d]), np.arange(size) if leave_out else None
        lines = local_fit(sample, position, x[rows], k=k, kernel=kernel, floor=inputs.floor, leave_out=left_out)
        out[rows] = lines.columns
    return Lines(out)


def spatial(inputs: Inputs, f1: Floats, *, k: int | None, kernel: str, leave_out: bool = False) -> Floats:
    """Stage 2 in every area, or with `leave_out` in each informative area from the others alone.

    The paper divides a squared distance by both areas' scales. The query's own divides the bandwidth
    too, and so cancels.
    """
    usable = inputs.informative
    if k is None or inputs.xy is None:
        return np.ones(usable.sum() if leave_out else len(f1))
    empty = np.empty((len(f1), 0))
    adjusted = inputs.expected * f1
    sample = Sample(inputs.xy[usable], empty[usable], inputs.observed[usable], adjusted[usable], inputs.scale[usable])
    queries = sample.position if leave_out else inputs.xy
    left_out = np.arange(len(queries)) if leave_out else None
    lines = local_fit(sample, queries, empty[: len(queries)], k=k, kernel=kernel, floor=0.0, leave_out=left_out)
    return lines.value.copy()


def dispersion(inputs: Inputs, lines: Lines) -> float:
    """The quasi-Poisson dispersion: the variance of deaths about stage 1 over the Poisson variance, at least 1.

    The denominator allows for each area's leverage on its own line. Sums are divided, not terms, so that an area with a
    risk near zero cannot dominate.
    """
    usable = inputs.informative
    size, value = inputs.expected[usable], lines.value[usable]
    f1 = np.maximum(value, inputs.floor)
    found = np.sum((inputs.observed[usable] - size * value) ** 2 / size)
    poisson = np.sum((1 - 2 * size * lines.leverage[usable]) * f1 + size * lines.variance[usable])
    # Lines that pass through every point leave no residual to measure.
    return max(1.0, float(found / poisson)) if poisson > 1e-6 * f1.sum() else 1.0


def floored(inputs: Inputs, values: Floats, names: pd.Index) -> Floats:
    """F1: the `values` of local lines, which can be negative, raised to the floor with a warning where needed."""
    if (low := values < inputs.floor).any():
        warn(
            f"The local line gives a risk near or below zero for {name_areas(names, low)}, so F1 is held at "
            f"{inputs.floor:.3g}, 1% of the overall ratio. Raise k1, or transform skewed covariates."
        )
    return np.maximum(values, inputs.floor)


def flag_singular(inputs: Inputs, lines: Lines, names: pd.Index) -> None:
    """Warn of the lines whose neighbours do not determine every slope."""
    flat = (lines.slopes == 0) & lines.singular[:, None]
    if (constant := flat.any(axis=1)).any():
        columns = [name for name, found in zip(inputs.columns, flat.any(axis=0), strict=True) if found]
        warn(
            f"Column {listing(columns)} does not vary among the neighbours of {name_areas(names, constant)}, "
            "so its slope there is set to 0. A larger k1, or fewer classes, may give it a slope."
        )
    if (collinear := lines.singular & ~constant).any():
        warn(
            f"Columns are collinear among the neighbours of {name_areas(names, collinear)}, so they share "
            "their slope there, and each slope alone means little. Raise k1, or use fewer covariates."
        )


def at_nuisance(inputs: Inputs, lines: Lines, values: Floats) -> Floats:
    """Each area's own line, with its nuisance columns moved to `values`, in their own units."""
    nuisance = slice(len(inputs.covariates), None)
    move = (values - inputs.mean[nuisance]) / inputs.sd[nuisance] - inputs.x[:, nuisance]
    return lines.value + np.sum(lines.slopes[:, nuisance] * move, axis=1)

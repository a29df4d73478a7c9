"""The two stages: F1 from the covariates, and F2 from the map."""

import numpy as np
import pandas as pd

from spmort.arrays import Floats, Ints
from spmort.errors import DataError, warn
from spmort.phrases import listing
from spmort.risk.design import Design, name_areas
from spmort.risk.local import Lines, Sample, local_fit


def socio_economic(design: Design, x: Floats, codes: Ints, *, k: int, kernel: str, leave_out: bool = False) -> Lines:
    """Stage 1 at the standardised rows `x`, each from the areas of the class in `codes`.

    With `leave_out` the rows are the informative areas, and each is kept out of its own line.
    """
    d = len(design.covariates)
    out = np.empty((len(x), 4 + x.shape[1]))
    for code in np.unique(codes):
        members, rows = (design.codes == code) & design.informative, codes == code
        size = int(members.sum())
        if size < design.fewest:
            raise DataError(
                f"Class {listing([design.classes[code]])} of column {design.group!r} has only "
                f"{name_areas(design.names, design.codes == code)}, {size} with expected deaths, and a local "
                f"line needs {design.fewest}. Merge it with another class, or use fewer covariates."
            )
        own = design.x[members]
        sample = Sample(own[:, :d], own, design.observed[members], design.expected[members], np.ones(size))
        out[rows] = local_fit(
            sample,
            np.ascontiguousarray(x[rows, :d]),
            x[rows],
            k=k,
            kernel=kernel,
            floor=design.floor,
            leave_out=np.arange(size) if leave_out else None,
        ).columns
    return Lines(out)


def spatial(design: Design, f1: Floats, *, k: int | None, kernel: str, leave_out: bool = False) -> Floats:
    """Stage 2 in every area, or with `leave_out` in each informative area from the others alone.

    The paper divides a squared distance by both areas' scales. The query's own divides the bandwidth
    too, and so cancels.
    """
    lend = design.informative
    if k is None or design.xy is None:
        return np.ones(lend.sum() if leave_out else len(f1))
    nothing = np.empty((len(f1), 0))
    adjusted = design.expected * f1
    sample = Sample(design.xy[lend], nothing[lend], design.observed[lend], adjusted[lend], design.scale[lend])
    queries = sample.position if leave_out else design.xy
    own = np.arange(len(queries)) if leave_out else None
    lines = local_fit(sample, queries, nothing[: len(queries)], k=k, kernel=kernel, floor=0.0, leave_out=own)
    return lines.value.copy()


def dispersion(design: Design, lines: Lines) -> float:
    """The variance of deaths about stage 1, over what Poisson deaths would give; at least 1.

    The denominator allows for each area's pull on its own line. Sums are divided, not terms, so
    that an area with a risk near zero cannot dominate.
    """
    lend = design.informative
    size, value = design.expected[lend], lines.value[lend]
    f1 = np.maximum(value, design.floor)
    found = np.sum((design.observed[lend] - size * value) ** 2 / size)
    poisson = np.sum((1 - 2 * size * lines.leverage[lend]) * f1 + size * lines.variance[lend])
    # Lines that pass through every point leave no residual to measure.
    return max(1.0, float(found / poisson)) if poisson > 1e-6 * f1.sum() else 1.0


def floored(design: Design, values: Floats, names: pd.Index) -> Floats:
    """F1, from the values of local lines, which can fall below zero."""
    if (low := values < design.floor).any():
        warn(
            f"The local line gives a risk near or below zero for {name_areas(names, low)}, so F1 is held at "
            f"{design.floor:.3g}, 1% of the overall ratio. Raise k1, or transform skewed covariates."
        )
    return np.maximum(values, design.floor)


def flag_singular(design: Design, lines: Lines, names: pd.Index) -> None:
    """Warn of the lines whose neighbours do not determine every slope."""
    flat = (lines.slopes == 0) & lines.singular[:, None]
    if (constant := flat.any(axis=1)).any():
        columns = [name for name, found in zip(design.columns, flat.any(axis=0), strict=True) if found]
        warn(
            f"Column {listing(columns)} does not vary among the neighbours of {name_areas(names, constant)}, "
            "so its slope there is set to 0. A larger k1, or fewer classes, may give it a slope."
        )
    if (collinear := lines.singular & ~constant).any():
        warn(
            f"Columns are collinear among the neighbours of {name_areas(names, collinear)}, so they share "
            "their slope there, and each slope alone means little. Raise k1, or use fewer covariates."
        )


def at_nuisance(design: Design, lines: Lines, values: Floats) -> Floats:
    """Each area's own line, with its nuisance columns moved to `values`, in their own units."""
    own = slice(len(design.covariates), None)
    move = (values - design.mean[own]) / design.sd[own] - design.x[:, own]
    return lines.value + np.sum(lines.slopes[:, own] * move, axis=1)

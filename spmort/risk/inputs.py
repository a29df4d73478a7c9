"""From a table of areas to checked, standardised arrays."""

from collections.abc import Hashable, Mapping, Sequence
from copy import copy

import numpy as np
import pandas as pd

from spmort.arrays import Bools, Floats, Ints
from spmort.errors import DataError, listing
from spmort.risk.kernels import COLLINEAR


class Inputs:
    """A table of areas as the arrays that both stages need, checked and standardised.

    The arguments are those of `relative_risk`; `centroids` says whether there is a spatial stage.

    Attributes
    ----------
    names, observed, expected
        What messages call each area, and its observed and expected deaths.
    informative
        Whether an area has expected deaths, without which it cannot be a neighbour.
    columns, x, mean, sd
        The names of the covariates and then the nuisance columns, and their values, less `mean` and over `sd`.
        These are the mean and the sample standard deviation over all areas.
    classes, codes
        The distinct values of the column `group`, and each area's position among them.
    xy, scale
        The centroids, or None without a spatial stage; and each area's scale of squared distance.
    fewest
        The smallest K1 that can determine a line, given that the last neighbour has no weight.
    floor
        The lowest F1 that is reported: 1% of the overall ratio of observed to expected deaths.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        *,
        observed: str,
        expected: str,
        covariates: list[str],
        nuisance: list[str],
        group: str | None,
        centroids: bool,
        scales: Mapping[Hashable, float] | None,
    ) -> None:
        self.names, self.group = area_names(frame), group
        self.covariates, self.nuisance = covariates, nuisance
        self.columns = columns = [*covariates, *nuisance]
        if not covariates:
            raise DataError("No covariates were given. Name at least one column to measure distances with.")
        if repeated := [name for name in dict.fromkeys(columns) if columns.count(name) > 1]:
            raise DataError(f"Name each covariate or nuisance column once: {listing(repeated)} is repeated.")
        self.observed, self.expected = _counts(frame, observed, expected)
        self.informative: Bools = self.expected > 0
        self.floor = 0.01 * float(self.observed.sum() / self.expected.sum())
        self.fewest = len(columns) + 2

        raw = numbers(frame, columns)
        if (usable := int(self.informative.sum())) < self.fewest:
            raise DataError(
                f"A line in {len(columns)} columns needs at least {self.fewest} areas with expected "
                f"deaths, and the table has {usable}. Use more areas or fewer covariates."
            )
        _check_independent(raw[self.informative], columns)
        self.mean, self.sd = raw.mean(axis=0), raw.std(axis=0, ddof=1)
        self.x: Floats = (raw - self.mean) / self.sd

        self.codes, self.classes = np.zeros(len(frame), dtype=np.intp), pd.Index(["all"])
        if group is not None:
            self.codes, self.classes = pd.factorize(labels(frame, group).astype(object), sort=True)
        self.xy = _centroids(frame) if centroids else None
        self.scale = _scales({} if scales is None else scales, group, self.classes)[self.codes]

    @property
    def class_sizes(self) -> Ints:
        """The number of informative areas in each class."""
        return np.bincount(self.codes[self.informative], minlength=len(self.classes))

    def pooled(self) -> "Inputs":
        """The same areas as one class. Their distance scales stay."""
        pooled = copy(self)
        pooled.group, pooled.classes, pooled.codes = None, pd.Index(["all"]), np.zeros_like(self.codes)
        return pooled


def area_names(frame: pd.DataFrame) -> pd.Index:
    """What messages call the rows: the column ``area`` if there is one, or else the index."""
    return pd.Index(column(frame, "area")) if "area" in frame.columns else frame.index


def name_areas(names: pd.Index, which: Bools) -> str:
    """Count and name some areas.

    >>> name_areas(pd.Index(["a", "b", "c"]), np.array([True, False, True]))
    "2 areas ('a', 'c')"
    """
    count = int(which.sum())
    return f"area {listing(names[which])}" if count == 1 else f"{count:,} areas ({listing(names[which])})"


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    """The one column with this name."""
    if not isinstance(name, Hashable):
        raise DataError(f"Expected the name of a column, not a {type(name).__name__}. Pass the name.")
    count = list(frame.columns).count(name)
    if count == 0:
        raise DataError(f"The table has no column {name!r}. Use one of {listing(frame.columns, most=40)}.")
    if count > 1:
        raise DataError(f"The table has {count} columns named {name!r}. Rename or drop all but one.")
    return frame[name]


def numbers(frame: pd.DataFrame, columns: Sequence[str]) -> Floats:
    """The columns as an ``(areas, columns)`` array of finite numbers."""
    out = np.empty((len(frame), len(columns)))
    for place, name in enumerate(columns):
        given = column(frame, name)
        plain = given if pd.api.types.is_numeric_dtype(given) else given.astype(object)
        out[:, place] = pd.to_numeric(plain, errors="coerce").to_numpy(float, na_value=np.nan)
        if (missing := given.isna().to_numpy()).any():
            raise DataError(
                f"Column {name!r} is missing for {name_areas(area_names(frame), missing)}. "
                "Fill in the values, or leave out those areas or that column."
            )
        if (bad := ~np.isfinite(out[:, place])).any():
            raise DataError(
                f"Column {name!r} is not a finite number for {name_areas(area_names(frame), bad)}: "
                f"it holds {listing(given[bad].unique(), most=3)}. Correct the values, or leave them out."
            )
    return out


def labels(frame: pd.DataFrame, name: str) -> pd.Series:
    """A column of class or region labels, with none missing."""
    given = column(frame, name)
    if (missing := given.isna().to_numpy()).any():
        raise DataError(
            f"Column {name!r} is missing for {name_areas(area_names(frame), missing)}. "
            "Give every area a label, or leave those areas out."
        )
    return given


def _counts(frame: pd.DataFrame, observed: str, expected: str) -> tuple[Floats, Floats]:
    """The observed and expected deaths, checked to give a finite ratio wherever there are deaths."""
    names = area_names(frame)
    deaths, baseline = np.ascontiguousarray(numbers(frame, [observed, expected]).T)
    for name, values in (observed, deaths), (expected, baseline):
        if (values < 0).any():
            raise DataError(
                f"Column {name!r} is negative for {name_areas(names, values < 0)}. "
                "Correct the counts, or leave those areas out."
            )
    if (impossible := (baseline == 0) & (deaths > 0)).any():
        raise DataError(
            f"Column {expected!r} is 0 for {name_areas(names, impossible)}, where {observed!r} has deaths, "
            "so the ratio is infinite. Correct the population, or leave those areas out."
        )
    if not deaths.any():
        raise DataError(f"Column {observed!r} holds no deaths. Choose another column, or a wider range.")
    return deaths, baseline


def _check_independent(raw: Floats, columns: list[str]) -> None:
    """Refuse columns that are constant or collinear over all areas."""
    flat = np.ptp(raw, axis=0) <= 1e-14 * np.abs(raw).max(axis=0)
    if flat.any():
        raise DataError(
            f"Column {listing(np.array(columns)[flat].tolist())} has the same value in every area with "
            "expected deaths, so it explains nothing. Leave it out."
        )
    values, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(raw, rowvar=False)))
    involved = (np.abs(vectors[:, values <= COLLINEAR]) > 1e-4).any(axis=1)
    if involved.any():
        raise DataError(
            f"Columns {listing(np.array(columns)[involved].tolist(), most=20)} are collinear: one is a "
            "linear function of the rest, as with shares that add up to 1. Leave one out."
        )


def _centroids(frame: pd.DataFrame) -> Floats:
    if not {"x", "y"} <= set(frame.columns):
        raise DataError(
            "The areas have no centroids. Give them columns 'x' and 'y', or 'longitude' and 'latitude'; "
            "or skip the spatial stage with k2=None (--k2 none)."
        )
    return numbers(frame, ["x", "y"])


def _scales(scales: Mapping[Hashable, float], group: str | None, classes: pd.Index) -> Floats:
    """The distance scale of each of the `classes`, which is 1 unless `scales` gives another."""
    if not isinstance(scales, Mapping):
        raise DataError(f"scales is a {type(scales).__name__}. Pass a dictionary from class to scale.")
    if scales and group is None:
        raise DataError("Distance scales belong to classes. Name the column of classes with `group`.")
    out = np.ones(len(classes))
    for label, scale in scales.items():
        if not (isinstance(scale, int | float | np.number) and 0 < scale < np.inf):
            raise DataError(f"The scale of class {label!r} is {scale!r}. Use a positive number.")
        out[class_codes([label], group, classes)] = scale
    return out


def class_codes(wanted: Sequence[Hashable], group: str | None, classes: pd.Index) -> Ints:
    """The positions of labels in `classes`. A label may also be spelt as text, as on a command line."""
    places = {key: place for spell in (map(str, classes), classes) for place, key in enumerate(spell)}
    if unknown := [label for label in dict.fromkeys(wanted) if label not in places]:
        raise DataError(
            f"Column {group!r} has no class {listing(unknown)} among the areas fitted. "
            f"Use one of {listing(classes, most=20)}."
        )
    return np.array([places[label] for label in wanted], dtype=np.intp)

"""Random effects as disease mappers write them: a structure on each axis, and one standard deviation."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from spmort.arrays import Floats
from spmort.data import MortalityData
from spmort.data.container import as_strata
from spmort.data.places.areas import Merger
from spmort.data.places.geography import by_labels
from spmort.errors import DataError, listing
from spmort.glam import box
from spmort.options import as_call
from spmort.priors.graphs import graph
from spmort.priors.hyperpriors import PC, Given, Role, hyperparameter
from spmort.priors.kronecker import KroneckerPrior
from spmort.priors.structures import Axis, Structure
from spmort.terms.bases import midpoints
from spmort.terms.term import Term

#: One axis of an effect: which of a term's it is, its structure, its levels, and the level of each row of the data.
_Part = tuple[str, object, Axis, np.ndarray | slice]


@dataclass(frozen=True, repr=False)
class Effect:
    """A random effect that varies along the axes that are given a structure, and is constant along the others.

    With several, its precision is their Kronecker product. Knorr-Held's interactions of space and time are:
    type I, ``IID`` by ``IID``; II, ``IID`` by ``RW``; III, ``ICAR`` by ``IID``; and IV, ``ICAR`` by ``RW``. An
    intrinsic structure sums to zero along its axis at every level of the others, which leaves the main effects alone.

    Parameters
    ----------
    name
        How the fit refers to this effect. Its hyperparameters are ``NAME.sd``, ``NAME.phi``, ``NAME.rho_year`` and
        so on.
    space
        `IID`, `ICAR`, `BYM2` or `Leroux`, from `spmort.priors`. The last three take the graph in ``data.neighbours``.
    year, age
        `IID`, `RW` or `AR1`.
    strata
        One of those three, for data with one stratifying factor; or a dict with one for each factor that the effect
        varies by, as in ``{"sex": IID()}``. Labels that are numbers stand at their values, and others in the data's
        order.
    by
        A column of ``data.areas``. The levels of `space` are then its groups, such as regions, which are neighbours
        where any of their areas are.
    sd
        The standard deviation that multiplies the structure: a prior from `spmort.priors`, a function that gives its
        log density, or a number to fix it.
    nuisance
        Whether it is in the mean of the deaths and in no reported rate, as for a `Term`.

    References
    ----------
    Knorr-Held (2000). Bayesian modelling of inseparable space-time variation in disease risk. *Statistics in
    Medicine* 19.

    Examples
    --------
    >>> from spmort.priors import AR1, BYM2, HalfNormal
    >>> Effect("drift", space=BYM2(phi=0.5), year=AR1(rho=0.9), sd=HalfNormal(0.2))
    Effect('drift', space=BYM2(phi=0.5), year=AR1(rho=0.9), sd=HalfNormal(0.2))
    """

    name: str
    _: KW_ONLY
    space: Structure | None = None
    year: Structure | None = None
    age: Structure | None = None
    strata: Structure | Mapping[str, Structure] | None = None
    by: str | None = None
    sd: Given = PC(1, 0.01)
    nuisance: bool = False

    def __repr__(self) -> str:
        return as_call(self, lambda value: getattr(value, "__name__", repr(value)))

    def term(self, data: MortalityData) -> Term:
        """The effect as a term, for a model of one's own. `spmort.Additive` calls this itself.

        Parameters
        ----------
        data
            What is to be fitted.

        Returns
        -------
        Term
            With its bases, its prior and its constraints.

        Examples
        --------
        >>> import spmort
        >>> data = spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data
        >>> Effect("walks", space=spmort.priors.IID(), year=spmort.priors.RW(1)).term(data).year.shape
        (3, 2)
        """
        try:
            return self._term(data)
        except DataError as error:
            raise DataError(f"Effect {self.name!r}: {error}") from None

    _listed = term  # What `Additive` asks of each thing in its list.

    def _term(self, data: MortalityData) -> Term:
        axes, margins, bases = [], [], dict[str, list[sparse.csr_array]]()
        for axis, structure, levels, rows in self._parts(data):
            if not isinstance(structure, Structure):
                raise DataError(f"{axis}={structure!r} is no structure. Give one from spmort.priors, such as IID().")
            axes.append(axis)
            margins.append(structure._margin(levels))
            bases.setdefault(axis, []).append(sparse.csr_array(margins[-1].basis)[rows])
        if not axes:
            raise DataError("it varies along no axis. Give it space=, year=, age= or strata=; for a level, use Term.")
        sd = hyperparameter(self.sd, Role("sd", (0, np.inf), 0.2 if len(axes) == 1 else 0.05))
        return Term(
            self.name,
            **{axis: reduce(_box, parts) for axis, parts in bases.items()},  # type: ignore[arg-type]
            prior=KroneckerPrior(self.name, sd, axes, margins),
            constraints=margins[0].constraints,
            shock_columns=(),
            nuisance=self.nuisance,
        )

    def _parts(self, data: MortalityData) -> Iterator[_Part]:
        """In the order of the coefficients."""
        if self.space is not None:
            yield "space", self.space, *_places(data, self.by)
        elif self.by is not None:
            raise DataError(f"by={self.by!r} groups the areas, and there is no space=. Give space=IID().")
        if self.year is not None:
            since = data.years - data.years[0]
            yield "year", self.year, Axis("year", len(since), since, since // max(np.gcd.reduce(since), 1)), slice(None)
        for factor, structure in self._factors(data).items():
            yield "strata", structure, *_labels(data.strata.table[factor])  # type: ignore[union-attr]
        if self.age is not None:
            yield (
                "age",
                self.age,
                Axis("age", len(data.ages), midpoints(data.ages), np.arange(len(data.ages))),
                slice(None),
            )

    def _factors(self, data: MortalityData) -> Mapping[str, Structure]:
        if self.strata is None:
            return {}
        if data.strata is None:
            raise DataError("it varies by strata, and the data have none. Read them with strata=, or leave it out.")
        known = data.strata.kinds
        factors = self.strata if isinstance(self.strata, Mapping) else dict.fromkeys(known, self.strata)
        if not set(factors) <= set(known) or (factors is not self.strata and len(known) > 1):
            raise DataError(
                f"the data's strata are by {listing(known)}. Name those that it varies by, as in "
                f"strata={{{known[0]!r}: IID()}}."
            )
        return factors


@dataclass(frozen=True, eq=False)
class Offset:
    """A known part of the log rate, for `spmort.Additive`. The fitted rates include it.

    Parameters
    ----------
    values
        Logarithms, as an array that broadcasts to (area, year, age): so a vector is by age, and one for each area has
        the shape (areas, 1, 1). With strata it may have a further first axis for them, if some term varies by them.
        Or a Series by area, or a DataFrame with areas down and years across, which are matched by their labels.

    Examples
    --------
    >>> import spmort
    >>> data = spmort.simulate(1, [2020], [0, 45, 65, 85], people=1e4).data
    >>> standard = Offset(np.log([0.001, 0.005, 0.03, 0.15]))
    >>> fit = spmort.Additive([standard, Effect("age", age=spmort.priors.IID())]).fit(data)
    >>> (fit.log_rate - fit.component("age")).round(1).ravel().tolist()
    [-6.9, -5.3, -3.5, -1.9]
    """

    values: ArrayLike

    def __repr__(self) -> str:
        return f"Offset(<{' x '.join(map(str, np.shape(self.values))) or 1} values>)"

    def _by_cell(self, data: MortalityData) -> Floats:
        """With the four axes (stratum, area, year, age), any of which may have length 1."""
        given: Any = self.values
        if isinstance(given, pd.Series | pd.DataFrame):
            given = by_labels(given, data.areas.index, data.years, "An Offset").to_numpy().reshape(data.shape[0], -1, 1)
        try:
            values, shape = np.array(given, dtype=float, ndmin=4), (len(as_strata(data)), *data.shape)
        except (TypeError, ValueError):
            raise DataError(
                "An Offset holds no numbers. Give logarithms, as in Offset(np.log(data.areas['z']))."
            ) from None
        if values.ndim > 4 or any(n not in (1, m) for n, m in zip(values.shape, shape, strict=False)):
            raise DataError(
                f"An Offset has shape {np.shape(self.values)}, and the data have {data.shape}. Give it the axes (area, "
                "year, age), with length 1 where it does not vary; or give a Series by area. It may vary by strata "
                "only if some term does."
            )
        if not np.isfinite(values).all():
            raise DataError("An Offset holds NaN or infinity. Give finite logarithms in every cell.")
        return values


def _places(data: MortalityData, by: str | None) -> tuple[Axis, np.ndarray | slice]:
    """The areas, or their groups `by` a column; and the level of each area."""
    if by is None:
        return Axis("space", len(data.areas), graph=partial(graph, data.areas, data.neighbours)), slice(None)
    merger = Merger.of(data.areas, by)
    groups = partial(graph, data.areas, data.neighbours, merger.codes, pd.Index(merger.groups))
    return Axis("space", len(merger.groups), graph=groups), merger.codes


def _box(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(box(left.toarray(), right.toarray()))


def _labels(column: pd.Series) -> tuple[Axis, np.ndarray]:
    """The labels of one stratifying factor, and the level of each stratum."""
    numeric = pd.api.types.is_numeric_dtype(column)
    codes, labels = pd.factorize(column, sort=numeric or isinstance(column.dtype, pd.CategoricalDtype))
    steps = np.arange(len(labels))
    return Axis(str(column.name), len(labels), np.asarray(labels if numeric else steps, dtype=float), steps), codes

"""Counts by sex, social group or cause, within each area, year and age.

A stratifying factor is a variable such as sex or cause, which the public names call a "kind". A stratum has one label
of each factor. A population is a set of strata that differ only by cause of death, and so share one exposure.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import helmert

from spmort.arrays import Bools, Floats, Ints
from spmort.data import axes, limits
from spmort.data.sexes import sex_of
from spmort.errors import DataError, listing
from spmort.observation import aggregation
from spmort.observation.age_groups import at_first_ages, throughout
from spmort.observation.bounds import Bounds

# These name a table's other columns, or a method's other options.
_TAKEN = ("area", "year", "years", "period", "periods", "age", "ages", "by", "level", "measure", "draws", "seed", "se")


@dataclass(frozen=True, eq=False, repr=False)
class Strata:
    """The strata of a `MortalityData`, whose own arrays are the sums over them.

    Attributes
    ----------
    table : DataFrame
        A row for each stratum, and a column for each stratifying factor, such as ``sex``.
    deaths, exposure : ndarray
        Of shape (stratum, area, year, age). Each cause has the whole exposure of its population.
    cause : str or None
        The factor, if any, whose labels share one population.
    population, structural_zeros, projected, bounds
        As in `MortalityData`, with a leading axis for the strata.
    age_groups
        As in `MortalityData`. All the strata have the same.
    """

    table: pd.DataFrame
    deaths: Floats
    exposure: Floats
    cause: str | None
    population: Floats
    structural_zeros: Bools
    projected: Floats | None = None
    bounds: Bounds | None = None
    age_groups: Bools | None = None

    @classmethod
    def of(cls, table: pd.DataFrame, deaths: Floats, exposure: Floats, cause: str | None) -> "Strata":
        """Strata whose population is their exposure, and whose every cell can have deaths."""
        return cls(table, deaths, exposure, cause, exposure, np.zeros((len(deaths), *deaths.shape[2:]), dtype=bool))

    def __len__(self) -> int:
        return len(self.table)

    @property
    def kinds(self) -> list[str]:
        """The names of the stratifying factors: the columns of `table`."""
        return self.table.columns.tolist()

    @property
    def varying_kinds(self) -> list[str]:
        """The stratifying factors that have more than one label."""
        return [kind for kind in self.kinds if self.table[kind].nunique() > 1]

    def indicators(self, kind: str) -> Floats:
        """The indicator matrix (stratum, label) of the stratifying factor `kind`."""
        codes = pd.factorize(self.table[self._known(kind)])[0]
        return np.eye(codes.max() + 1)[codes]

    def contrasts(self, kind: str) -> Floats:
        """Orthonormal Helmert contrasts of the factor `kind`, which a ridge penalises alike for all labels."""
        indicators = self.indicators(kind)
        return indicators @ helmert(indicators.shape[1]).T

    def _known(self, kind: str) -> str:
        """The name of a stratifying factor, once it is known to be one."""
        if kind not in self.table:
            raise DataError(f"The strata have no kind {kind!r}. Choose from {listing(self.kinds)}.")
        return kind

    def __repr__(self) -> str:
        return f"<Strata: {described(self)}>"


#: The table of data that have no strata: one row, and no labels.
UNLABELLED = pd.DataFrame(index=pd.RangeIndex(1))


def exposure_of_any_cause(strata: Strata) -> Floats:
    """The exposure of each stratum's population. A cause's exposure is zero where its deaths are unknown."""
    return _over_causes(strata, np.max)


def exposure_of_all_causes(strata: Strata) -> Floats:
    """Each stratum's exposure, in the cells where the deaths from every cause are known: those that can be summed."""
    return _over_causes(strata, np.min)


def _over_causes(strata: Strata, extreme: Callable[..., Floats]) -> Floats:
    """The exposures, with each cause's replaced by the `extreme` over the causes of its population."""
    exposure = strata.exposure.copy() if strata.cause else strata.exposure
    for causes in populations(strata).values() if strata.cause else ():
        exposure[causes] = extreme(strata.exposure[causes], axis=0)
    return exposure


def shared_if_equal(population: Floats, exposure: Floats) -> Floats:
    """The array `exposure` if `population` equals it, as it mostly does, to save memory; else `population`."""
    return exposure if np.array_equal(population, exposure) else population


def described(strata: Strata) -> str:
    """Each stratifying factor with its labels, for a message."""
    return "; ".join(f"{factor} {listing(strata.table[factor].unique().tolist(), 6)}" for factor in strata.kinds)


def name_of(labels: Iterable[Any]) -> str:
    """A stratum's labels as one name."""
    return ", ".join(map(str, labels))


def groups(strata: Strata, kinds: Sequence[str]) -> dict[tuple[Any, ...], Ints]:
    """The positions of the strata that have each combination of labels of the factors `kinds`."""
    found: dict[tuple[Any, ...], list[int]] = {}
    columns = [strata.table[strata._known(factor)].tolist() for factor in kinds]
    for position in range(len(strata)):
        found.setdefault(tuple(column[position] for column in columns), []).append(position)
    return {labels: np.array(positions) for labels, positions in found.items()}


def population_kinds(strata: Strata | None) -> list[str]:
    """The stratifying factors other than the cause: none if there are no strata."""
    return [] if strata is None else [factor for factor in strata.kinds if factor != strata.cause]


def populations(strata: Strata) -> dict[tuple[Any, ...], Ints]:
    """The positions of each population's causes, or of its one stratum."""
    return groups(strata, population_kinds(strata))


def members(strata: Strata | None, labels: Mapping[str, Any]) -> Ints:
    """The positions of the strata that match `labels`, which has a label or a list of them for some factors."""
    if strata is None:
        raise DataError("These data have no strata. Read them with strata= or causes=, as in strata='sex'.")
    chosen = np.ones(len(strata), dtype=bool)
    for factor, given in labels.items():
        known = strata.table[strata._known(factor)].astype(str)
        wanted = [str(label) for label in (given if pd.api.types.is_list_like(given) else [given])]
        wanted = [x if factor != "sex" or x in known.array else sex_of(x) or x for x in wanted]
        if lacking := [label for label in wanted if label not in known.array]:
            raise DataError(
                f"The strata have no {factor} {listing(lacking)}. Choose from {listing(known.unique(), 20)}."
            )
        chosen &= known.isin(wanted).to_numpy()
    if not chosen.any():
        raise DataError(f"No stratum is {dict(labels)}. The data have {described(strata)}.")
    return np.flatnonzero(chosen)


def taken(strata: Strata, positions: Ints) -> Strata:
    """The strata at these positions, without the factors that no longer vary among them."""
    table = strata.table.iloc[positions].reset_index(drop=True)
    table = table.loc[:, table.nunique() > 1]
    rows = slice(positions[0], positions[-1] + 1) if (np.diff(positions) == 1).all() else positions
    return Strata(table, cause=strata.cause if strata.cause in table else None, **indexed(strata, rows))


def indexed(counts: Any, index: Any) -> dict[str, Any]:
    """The arrays and bounds of a `Strata` or a `MortalityData`, by name, each indexed along its first axis."""
    names = ("deaths", "exposure", "population", "structural_zeros", "projected")
    arrays = {name: values[index] for name in names if (values := getattr(counts, name)) is not None}
    bounds = counts.bounds and counts.bounds.mapped(lambda values: values[index])
    return arrays | {"bounds": bounds, "age_groups": counts.age_groups}


def without_deaths(strata: Strata) -> Bools:
    """The counts (stratum, year, age) that cannot hold a death: all their ages are structural zeros."""
    return throughout(strata.structural_zeros, strata.age_groups)


def mapped(
    strata: Strata, change: Callable[[Floats], Floats], age_groups: Bools | None = None, effective: Floats | None = None
) -> Strata:
    """The strata with one change, such as a selection of years, made to each array, and then in these `age_groups`.

    An `effective` exposure takes the place of their own.
    """

    def by_age(values: Floats) -> Floats:
        return change(values[0])[None] if len(values) == 1 else np.array(list(map(change, values)))

    def each(values: Floats) -> Floats:
        return at_first_ages(by_age(values), age_groups)

    exposure = each(strata.exposure if effective is None else effective)
    scale: Floats | float = 1.0
    if strata.cause is not None:
        # Where a cause is unknown in part of a sum of cells, its rate in the rest stands for the whole.
        whole = each(exposure_of_any_cause(strata))
        scale = np.divide(whole, exposure, out=np.zeros_like(whole), where=exposure > 0)
        exposure = np.where(exposure > 0, whole, 0)
    zeros = np.zeros((len(strata), *exposure.shape[2:]), dtype=bool)
    if strata.structural_zeros.any():
        possible = np.broadcast_to(~strata.structural_zeros[:, None], strata.deaths.shape).astype(float)
        zeros = by_age(possible).sum(axis=1) == 0
    return Strata(
        strata.table,
        each(strata.deaths) * scale,
        exposure,
        strata.cause,
        shared_if_equal(by_age(strata.population), exposure),
        zeros,
        bounds=strata.bounds and _summed(strata, strata.bounds, lambda values: each(values) * scale),
        age_groups=age_groups,
    )


def _summed(strata: Strata, bounds: Bounds, add: Callable[[Floats], Floats]) -> Bounds:
    """The bounds of the sums that `add` makes of the cells of an array (stratum, area, year, age)."""

    counts = stacked(strata.deaths), stacked(strata.exposure)
    return aggregation.summed(*counts, bounds.mapped(stacked), lambda values: add(unstacked(values, len(strata))))


def together(strata: Strata) -> tuple[Floats, Floats, Bounds | None]:
    """The deaths, exposure and bounds summed over the strata.

    A population adds nothing to a cell in which the deaths from one of its causes are unknown.
    """
    if len(strata) == 1:
        return strata.deaths[0], strata.exposure[0], strata.bounds and strata.bounds.mapped(lambda values: values[0])
    known = [(positions, strata.exposure[positions].min(axis=0)) for positions in populations(strata).values()]

    def summed(values: Floats) -> Floats:
        return reduce(np.add, (np.where(people > 0, values[positions].sum(axis=0), 0) for positions, people in known))

    exposure = reduce(np.add, (people for _, people in known))
    return summed(strata.deaths), exposure, strata.bounds and _summed(strata, strata.bounds, summed)


def over_populations(strata: Strata, people: Floats) -> Floats:
    """The sum over the strata of an array of `people`, who count once however many causes they can die of."""
    return reduce(np.add, (people[causes[0]] for causes in populations(strata).values()))


def with_projected(exposure: Floats, projected: Floats | None) -> Floats:
    """The exposure with any `projected` people in its last years."""
    if projected is None:
        return exposure
    return np.concatenate([exposure[..., : -projected.shape[-2], :], projected], axis=-2)


def shares(strata: Strata) -> Floats | None:
    """The weight of each stratum's rate in that of them all, (area, year, stratum, age); None if each is 1.

    It is the population's share of the people in that cell or, where there are none, at that age.
    """
    firsts = [positions[0] for positions in populations(strata).values()]
    if len(firsts) == 1:
        return None
    people = with_projected(strata.population, strata.projected)
    usual = people.sum(axis=(1, 2), keepdims=True) + 1e-9
    people = np.where(people[firsts].any(axis=0), people, usual)
    return np.moveaxis(people / people[firsts].sum(axis=0), 0, 2)


def stacked(values: Floats) -> Floats:
    """From (stratum, area, year, age) to (area, year, stratum and age), as the engine has them."""
    return np.moveaxis(values, 0, 2).reshape(*values.shape[1:3], -1)


def unstacked(values: Floats, count: int) -> Floats:
    """The inverse of `stacked`, for `count` strata."""
    return np.moveaxis(values.reshape(*values.shape[:2], count, -1), 2, 0)


def labelled(deaths: Any, exposure: Any, strata: Any, causes: Any, shape: tuple[int, int]) -> Strata:
    """Strata from the arguments of `MortalityData`, not yet repaired. `shape` is the numbers of years and ages."""
    table, sizes = _table(strata, causes)
    cause = causes if isinstance(causes, str) else None if causes is None else "cause"
    arrays = []
    for name, values in (("deaths", deaths), ("exposure", exposure)):
        array = np.asanyarray(values, dtype=float)
        if name == "exposure" and array.ndim == np.ndim(deaths) - 1 and not isinstance(causes, str | None):
            array = np.repeat(np.expand_dims(array, len(sizes) - 1), sizes[-1], axis=len(sizes) - 1)
        if array.shape[: len(sizes)] != sizes or array.ndim - len(sizes) not in (2, 3):
            raise DataError(
                f"`{name}` has shape {array.shape}. With these strata, give it the shape "
                f"({listing(sizes, 9)}, areas, {listing(shape)})."
            )
        flat = array.reshape(len(table), *array.shape[len(sizes) :])
        arrays.append(np.array([axes.checked_counts(counts, name, years=shape[0], ages=shape[1]) for counts in flat]))
    limits.check_cells(len(table) * arrays[0].shape[1], *shape)
    return Strata.of(table, arrays[0], arrays[1], cause)


def _table(strata: Any, causes: Any) -> tuple[pd.DataFrame, tuple[int, ...]]:
    """The table of the strata's labels, and the sizes of the leading axes that their arrays must have."""
    if isinstance(strata, pd.DataFrame):
        table, sizes = strata.reset_index(drop=True), [len(strata)]
    elif isinstance(strata, Mapping | None) and all(map(pd.api.types.is_list_like, (strata or {}).values())):
        table, sizes = pd.DataFrame(index=[0]), [len(labels) for labels in (strata or {}).values()]
        for factor, labels in (strata or {}).items():
            table = table.merge(pd.DataFrame({factor: list(labels)}), how="cross")
    else:
        raise DataError("`strata` must give each kind's labels, as in strata={'sex': ['female', 'male']}.")
    if isinstance(causes, str) and causes not in table:
        raise DataError(f"causes={causes!r} is no kind of `strata`. Give a list of the causes.")
    if not isinstance(causes, str | None):
        table = table.merge(pd.DataFrame({"cause": list(causes)}), how="cross")
        sizes.append(len(causes))
    if clash := [factor for factor in table if not isinstance(factor, str) or factor in _TAKEN]:
        raise DataError(f"A kind of stratum cannot be called {listing(clash)}. Rename it.")
    if table.empty or table.duplicated().any() or table.isna().any(axis=None):
        raise DataError("Each stratum needs labels of its own, and none may be missing. Check `strata` and `causes`.")
    return table, tuple(sizes)

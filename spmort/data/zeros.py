"""Structural zeros: cells that cannot have deaths, as women cannot die of cancer of the prostate.

Their true log rate is minus infinity, which no Gaussian approximation can describe. Left among the data, they give
draws in which the cause kills everyone. So they are found or declared, carry no weight, and have a rate of zero.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spmort.arrays import Bools, Floats
from spmort.data.axes import Axes, positions
from spmort.data.grouped import apportioned
from spmort.data.sexes import chosen_sex
from spmort.data.strata import Strata, members, name_of, populations
from spmort.errors import DataError, listing, some, warn
from spmort.observation.age_groups import throughout
from spmort.options import as_list

_EXAMPLE = (
    "structural_zeros=[{'cause': 'prostate', 'sex': 'female'}, {'cause': 'prostate', 'ages': slice(0, 39)}] "
    "(--structural-zeros cause=prostate,sex=female cause=prostate,ages=0-39)"
)
# With no death from a cause among this many from all causes, its share is under 3% at the 95% level.
_OF_ALL_CAUSES = 100
_EXPECTED = 20  # The deaths that the other cells must lead one to expect, where there are none.


def declared(strata: Strata, given: Any, named: Axes, sex: str | None) -> Bools:
    """The cells (stratum, year, age) that the argument `structural_zeros` of `MortalityData` names."""
    zeros = np.zeros_like(strata.structural_zeros)
    if isinstance(given, np.ndarray) and given.dtype == bool and given.shape in (zeros.shape, zeros.shape[1:]):
        zeros |= given
    else:
        rules = [given] if isinstance(given, Mapping) else given
        if not isinstance(rules, list | tuple) or not all(isinstance(rule, Mapping) and rule for rule in rules):
            raise DataError(f"`structural_zeros` names no cells. Give a list of dicts, as in {_EXAMPLE}.")
        for rule in rules:
            try:
                zeros[_cells_of(rule, strata, named, sex)] = True
            except DataError as error:
                raise DataError(f"In the structural zeros {dict(rule)}: {error}") from error
    if not zeros.any():
        return zeros
    least = strata.deaths if strata.bounds is None else np.fmax(strata.deaths, strata.bounds.lower)
    if (died := (least > 0) & throughout(zeros, strata.age_groups)[:, None]).any():
        first = int(died.any(axis=(1, 2, 3)).argmax())
        whose = f" of {name_of(strata.table.iloc[first])}" if strata.kinds else ""
        raise DataError(
            f"There are deaths{whose} in cells that are declared structural zeros: {named.name(died[first])}. "
            "Correct those deaths, or declare fewer cells."
        )
    return zeros


def _cells_of(rule: Mapping[str, Any], strata: Strata, named: Axes, sex: str | None) -> tuple[Any, ...]:
    """The index (stratum, year, age) of the structural zeros that one rule declares."""
    labels = {factor: label for factor, label in rule.items() if factor not in ("years", "ages")}
    # One list serves the data of either sex, so a rule for the other sex does not apply.
    applies = True
    if "sex" in labels and "sex" not in strata.kinds and sex is not None:
        applies = sex in map(chosen_sex, as_list(labels.pop("sex")))
    if unknown := [factor for factor in labels if factor not in strata.kinds]:
        raise DataError(
            f"the data have no {listing(unknown)}. Choose from {listing([*strata.kinds, 'years', 'ages'])}."
        )
    years = positions(pd.Index(named.years), rule.get("years"), "years")
    ages = positions(pd.Index(named.ages), rule.get("ages"), "ages")
    return np.ix_(members(strata, labels) if applies else np.empty(0, dtype=np.intp), years, ages)


def found(strata: Strata, named: Axes) -> Bools:
    """Detect structural zeros (stratum, year, age): where a cause has no deaths, and chance cannot explain it.

    They are a whole population, or its first or last ages or years, in all areas. A warning lists them.
    """
    zeros, phrases = np.zeros_like(strata.structural_zeros), []
    if strata.cause is None:
        return zeros
    strata = apportioned(strata)  # Then a group's ages are all empty, or none is.
    deaths = np.nansum(strata.deaths, axis=1)
    # A count that is hidden or missing may be a death.
    unknown = (np.isnan(strata.deaths) | ((strata.exposure == 0) & (strata.population > 0))).any(axis=1)
    empty = (deaths == 0) & ~unknown
    for causes in populations(strata).values():
        total, people = deaths[causes].sum(axis=0), strata.population[causes[0]].sum(axis=0)
        for cause in causes if total.sum() >= _OF_ALL_CAUSES else ():
            name, table = repr(name_of(strata.table.iloc[cause])), np.array([deaths[cause], total, people])
            if empty[cause].all():
                zeros[cause] = True
                phrases.append(f"{name} at all")
                continue
            for run in _empty_ends(empty[cause].all(axis=1), *table.sum(axis=2)):
                zeros[cause, run] = True
                phrases.append(f"{name} {_end(run, named.years, 'before', 'from')}")
            for run in _empty_ends(empty[cause].all(axis=0), *table[:, ~zeros[cause].all(axis=1)].sum(axis=1)):
                zeros[cause, :, run] = True
                phrases.append(f"{name} {_end(run, named.ages, 'below age', 'from age')}")
    if phrases:
        warn(
            f"There are no deaths of {some(phrases[:12], len(phrases))}. These are taken as structural zeros: cells "
            "that cannot have deaths, whose rate is exactly zero. To choose them yourself, or to have none, give "
            "structural_zeros=[...] (--structural-zeros)."
        )
    return zeros


def _empty_ends(empty: Bools, deaths: Floats, total: Floats, people: Floats) -> list[slice]:
    """The runs at either end of an axis that are `empty` of one cause's `deaths`, where chance cannot explain it."""
    rest = np.flatnonzero(~empty)

    def expected(run: slice) -> float:
        """At the cause's share of the `total` deaths elsewhere, or at its crude rate there, whichever gives fewer."""
        return min(deaths.sum() * base[run].sum() / max(base[rest].sum(), 1) for base in (total, people))

    runs = slice(0, rest[0]), slice(rest[-1] + 1, len(empty))
    return [run for run in runs if total[run].sum() >= _OF_ALL_CAUSES and expected(run) >= _EXPECTED]


def _end(run: slice, labels: np.ndarray, before: str, after: str) -> str:
    """A run at the start or the end of an axis, in words."""
    return f"{before} {labels[run.stop]:g}" if run.start == 0 else f"{after} {labels[run.start]:g}"


def with_zeros(strata: Strata, zeros: Bools) -> Strata:
    """The strata with these structural `zeros`, where a count that was blank, hidden or rounded is exactly zero."""
    if not zeros.any():
        return strata
    cells, bounds = throughout(zeros, strata.age_groups)[:, None], strata.bounds
    if bounds is not None:
        bounds = bounds.mapped(lambda values: np.where(cells, 0, values))
        bounds = bounds if (bounds.upper > bounds.lower).any() or np.isnan(bounds.upper).any() else None
    return replace(strata, deaths=np.where(cells, 0, strata.deaths), bounds=bounds, structural_zeros=zeros)

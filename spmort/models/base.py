"""What every model shares: its options, and the way from its terms to a fit."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spmort.data import MortalityData
from spmort.data.container import has_hidden, observed_years, some_strata
from spmort.data.filling import filled
from spmort.data.strata import groups, name_of
from spmort.engine.criteria import CRITERIA
from spmort.engine.families import FAMILIES
from spmort.engine.selection import SIZE
from spmort.errors import DataError, listing, note, noting, warn
from spmort.fit import Fit
from spmort.models import batches
from spmort.models.fitting import fit_terms
from spmort.models.shocks import as_pairs, local_shock_terms, located
from spmort.options import as_list
from spmort.terms.strata import Recipe, apart
from spmort.terms.term import Term, checked

_FAINT = 1e-4  # The weight of the totals row, where the areas have 1.
_LOCAL = ("local_shock", "local_shock_age")  # The smoothing parameters of local shocks.


@dataclass(frozen=True, kw_only=True, repr=False)
class Model:
    """A penalised count regression. To write one, subclass this and define `terms`.

    Parameters
    ----------
    criterion : {"reml", "hqic", "aic", "bic"}
        What chooses the smoothing parameters.
    smoothing : dict
        Values for the parameters that are to be fixed, by name. The rest are selected.
    family : {"poisson", "negative_binomial"}
        The negative binomial has variance ``mu + mu**2 / size``, and adds the parameter ``size``.
    local_shocks : list of (area, year)
        Years in which one area's deaths were out of the ordinary, as after a fire or a shipwreck. Each gets an effect
        of its own, by age, and so leaves the area's other years alone.
    """

    criterion: str = "reml"
    smoothing: Mapping[str, float] = field(default_factory=dict, hash=False)
    family: str = "poisson"
    local_shocks: Sequence[tuple[Any, int]] = ()

    #: Whether to add the sum of all areas as one more row, which has the common terms alone. It settles what no
    #: penalty does, and is too faint to count the deaths again.
    totals_row: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for option, choices in (("criterion", CRITERIA), ("family", FAMILIES)):
            if getattr(self, option) not in choices:
                raise DataError(f"{option}={getattr(self, option)!r} is not known. Choose from {listing(choices)}.")
        for flag in (option.name for option in fields(self) if isinstance(option.default, bool)):
            if not isinstance(getattr(self, flag), bool | np.bool_):
                raise DataError(f"{flag}={getattr(self, flag)!r} cannot be used. Give True or False.")
        if self.smoothing is not None and not hasattr(self.smoothing, "keys"):
            raise DataError(f"smoothing={self.smoothing!r} names nothing. Give a dict, such as {{'area': 40}}.")
        self._set("local_shocks", as_pairs(self.local_shocks))
        self._set("smoothing", {} if self.smoothing is None else dict(self.smoothing))
        for name, value in self.smoothing.items():
            if not isinstance(value, Real) or not 0 <= float(value) < np.inf or (name == SIZE and not value):
                wanted = "above zero" if name == SIZE else "that is not negative"
                raise DataError(f"smoothing[{name!r}] is {value!r}. Give a finite number {wanted}.")

    def terms(self, data: MortalityData) -> list[Term]:
        """The terms whose sum, with `offset`, is the log rate.

        If the data have strata and no term has a basis over them, each stratum is fitted apart, with its own terms.
        In the data that `fit` passes here and to `offset`, hidden deaths have rough values, to size bases by.
        """
        raise NotImplementedError(f"{type(self).__name__} has no terms. Subclass Model and define terms(data).")

    def offset(self, data: MortalityData) -> ArrayLike:
        """Known log rates that broadcast to (year, age), or to (stratum, year, age): by default zero."""
        return 0.0

    def fit(self, data: MortalityData) -> Fit:
        """Select the smoothing parameters that are not fixed, fit the model to `data`, and warn of failed checks."""
        if not isinstance(data, MortalityData):
            raise DataError(f"fit takes MortalityData, not {type(data).__name__}. Make them with spmort.read.")
        if data.bounds is not None and not data.bounds.lower.any() and data.bounds.upper.any():
            raise DataError("No cell is known to hold a death, so the data give only an upper limit. Pool them first.")
        if not data.deaths.any():
            raise DataError("The data hold no deaths, so they give no rates. Check the column read as deaths.")
        if not hasattr(self, "smoothing"):
            raise DataError(f"{type(self).__name__}.__init__ must call super().__init__(). Or make it a dataclass.")
        with noting() as notes:
            data = self._prepared(data)
            local_shocks = located(as_pairs(self.local_shocks), data)
            terms, offset, fixed = self._recipe(filled(data))
            terms = [*terms, *local_shock_terms(local_shocks, data)]
            fixed = {**fixed, **{name: self.smoothing[name] for name in _LOCAL if name in self.smoothing}}
            if self.family == "poisson" or SIZE in self.smoothing:
                fixed = {**fixed, SIZE: self.smoothing.get(SIZE, np.inf)}
            # A sum of negative binomials is not one, and a single population is its own total.
            has_totals = self.totals_row and self.family == "poisson" and data.shape[0] > 1
            # The sum of hidden counts is only a guess, and must not count as data.
            weight = (_FAINT if has_hidden(data) else self._totals_weight()) if has_totals else 0.0
            fit = fit_terms(
                data,
                terms,
                offset=offset,
                totals=weight,
                criterion=self.criterion,
                fixed=fixed,
                model=repr(self),
                shocks=tuple(int(year) for year in getattr(self, "shocks", ())),
                local_shocks=local_shocks,
            )
        fit.notes = tuple(notes)
        return fit

    def grid_search(
        self, data: MortalityData, grid: Mapping[str, Iterable[float]], *, executor: Any = None
    ) -> pd.DataFrame:
        """Fit at every combination of the smoothing values in `grid`, selecting the parameters that it leaves out.

        `executor` is a `concurrent.futures` executor or a Dask client. The table has a row for each combination:
        every smoothing parameter, ``criterion`` (lower is better), ``deviance``, ``ed``, ``converged`` and ``error``.
        """
        return batches.grid_search(self, data, grid, executor)

    def fit_each(
        self, data: MortalityData | Iterable[MortalityData], *, by: str | Sequence[str], executor: Any = None
    ) -> batches.Fits:
        """Separate fits, as a dict by group, whose ``errors`` say why any group is missing.

        `by` is a column of ``data.areas``; a kind of stratum; ``"sex"``, with a list of data, one for each sex; or
        a list of these.
        `executor` is a `concurrent.futures` executor or a Dask client.
        """
        return batches.fit_each(self, data, by, executor)

    def _prepared(self, data: MortalityData) -> MortalityData:
        """The data that the terms are for."""
        if len(beyond := data.years[data.years > observed_years(data)[-1]]):
            warn(
                f"There are no data for {listing(beyond)}, and {type(self).__name__} makes no forecast: its trend "
                f"just runs on, and can be far out. Use spmort.Forecast(until={beyond[-1]})."
            )
        return data

    def _recipe(self, data: MortalityData) -> Recipe:
        terms = checked(self.terms(data))
        self._check_names(terms)
        if data.strata is None or any(term.strata is not None for term in terms):
            return Recipe(terms, self.offset(data), self._fixed(data))
        each = {
            name_of(labels): some_strata(data, own) for labels, own in groups(data.strata, data.strata.kinds).items()
        }
        if empty := [name for name, own in each.items() if not own.deaths.any() and not own.structural_zeros.all()]:
            raise DataError(f"Stratum {listing(empty)} has no deaths, so by itself it has no rates. Use PSplineAnova.")
        shared = "" if self.family == "poisson" else ", but for the negative binomial's size"
        note(f"{type(self).__name__} fits each stratum apart{shared}. PSplineAnova shares strength between them.")
        recipes = [self._recipe(own) if own.deaths.any() else Recipe([], 0.0, {}) for own in each.values()]
        return apart(recipes, data.strata, data.shape[1:])

    def _check_names(self, terms: list[Term]) -> None:
        known = dict.fromkeys([*(p.name for term in terms for p in term.penalties), *self._parameters()])
        known |= dict.fromkeys(_LOCAL if self.local_shocks else ())
        if SIZE in known:
            raise DataError(f"A penalty is named {SIZE!r}, as the negative binomial's parameter is. Rename it.")
        if self.family != "poisson":
            known[SIZE] = None
        if unknown := [name for name in self.smoothing if name not in known]:
            raise DataError(f"{self!r} has no smoothing parameter {listing(unknown)}. It has {listing(known, 40)}.")

    def _parameters(self) -> list[str]:
        """Those that `smoothing` may name even when the data are too small to need them."""
        return []

    def _totals_weight(self) -> float:
        return _FAINT

    def _fixed(self, data: MortalityData) -> Mapping[str, float]:
        return self.smoothing

    def _set(self, option: str, value: Any) -> None:
        object.__setattr__(self, option, value)

    def _as_tuple(self, option: str, kind: Any, what: str) -> None:
        """Let an option that lists things of a `kind` be given as one, as any collection, or as None."""
        given = as_list(getattr(self, option))
        items = [i.item() if isinstance(i, np.generic) else i for i in given if i is not None]
        if wrong := [type(item).__name__ for item in items if not isinstance(item, kind)]:
            raise DataError(f"{option} holds a {wrong[0]}. Give a list of {what}.")
        self._set(option, tuple(dict.fromkeys(items)))

    def __repr__(self) -> str:
        """The call, with the options that differ from their defaults."""
        shown = []
        for option in fields(self):
            value = getattr(self, option.name)
            bulky = np.ndim(getattr(value, "shape", 0)) and len(value.shape)
            text = f"<{type(value).__name__}>" if bulky else repr(value)
            if text != repr(option.default if option.default_factory is MISSING else option.default_factory()):
                shown.append(f"{option.name}={text}")
        return f"{type(self).__name__}({', '.join(shown)})"

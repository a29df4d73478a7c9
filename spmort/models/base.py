"""What every model shares: its options, and the way from its terms to a fit."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from inspect import cleandoc
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spmort.arrays import Floats
from spmort.data import MortalityData
from spmort.data.container import as_strata, observed_years, some_strata
from spmort.data.filling import by_every_age
from spmort.data.limits import check_strata
from spmort.data.strata import groups, name_of
from spmort.diagnostics.checks import checking
from spmort.engine.selection.criteria import CRITERIA
from spmort.errors import ASSUMED, DataError, listing, note, noting, warn
from spmort.fit import Fit
from spmort.models import batches
from spmort.models.data_models import DataModel, error_terms
from spmort.models.fitting import solved
from spmort.models.shocks import as_pairs, local_shock_terms, located
from spmort.observation import FAMILIES
from spmort.observation.counts import FAINT
from spmort.observation.family import family_named
from spmort.options import as_call, as_list, brief
from spmort.results.core import Fitted
from spmort.terms.strata import Specification, apart
from spmort.terms.term import Term, checked, hyperparameter_names

_LOCAL = ("local_shock", "local_shock_age")  # The smoothing parameters of local shocks.
_PARAMETERS = re.compile(r"^Parameters\n-+\n(.*?)(?=\n\n|\Z)", re.MULTILINE | re.DOTALL)  # That section of a docstring.


@dataclass(frozen=True, kw_only=True, repr=False)
class Model:
    """A penalised count regression: log rates are a sum of terms, whose coefficients have Gaussian priors.

    To write a model, subclass this and define `terms`.

    Parameters
    ----------
    criterion : {"reml", "hqic", "aic", "bic"}
        What chooses the smoothing parameters. REML is empirical Bayes: it maximises the Laplace approximation to the
        marginal likelihood. The others add a multiple of the effective dimension to the deviance.
    smoothing : dict
        Values for the hyperparameters that are to be fixed, by name. The rest are selected.
    family : {"poisson", "negative_binomial", "binomial"}
        The distribution of the deaths. The negative binomial has variance ``mu + mu**2 / size``, and adds the
        hyperparameter ``size``. The binomial takes the exposure as the people at risk, and keeps the log link.
    local_shocks : list of (area, year)
        Years in which one area's deaths were out of the ordinary, as after a fire or a shipwreck. Each gets an effect
        of its own, by age, and so leaves the area's other years alone.
    uncertain_smoothing
        Whether standard errors, intervals and draws allow for the uncertainty of the hyperparameters that are selected.
        If false they take them as known, as plain empirical Bayes does. The estimates are the same either way.
    errors : list
        How wrong the data may be: any of `spmort.PopulationError` and `spmort.Completeness`. The rates are then those
        of true deaths among true people.

    References
    ----------
    Wood (2011), Fast stable restricted maximum likelihood and marginal likelihood estimation of semiparametric
    generalized linear models. Journal of the Royal Statistical Society B 73.

    Examples
    --------
    >>> import spmort
    >>> data = spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data
    >>> class ByAge(spmort.Model):
    ...     def terms(self, data):
    ...         return [spmort.terms.Term("age", age=np.eye(len(data.ages)))]
    >>> round(ByAge().fit(data.select(years=2019, areas=data.areas.index[:1])).ed, 3)
    4.0
    """

    criterion: str = "reml"
    smoothing: Mapping[str, float] = field(default_factory=dict, hash=False)
    family: str = "poisson"
    local_shocks: Sequence[tuple[Any, int]] = ()
    uncertain_smoothing: bool = True
    errors: Sequence[DataModel] = field(default=(), hash=False)

    #: Whether to add the sum of all areas as one more row, which has the common terms alone. It settles what no
    #: penalty does, and is too faint to count the deaths again.
    totals_row: ClassVar[bool] = False
    _flexible: ClassVar[bool] = False  # As on `Fitted`.

    def __init_subclass__(cls) -> None:
        """Let `help` explain the arguments that a model inherits, after those that it adds."""
        added, inherited = (_PARAMETERS.search(cleandoc(kind.__doc__ or "")) for kind in cls.__mro__[:2])
        if added and inherited:
            cls.__doc__ = f"{added.string[: added.end()]}\n{inherited[1]}{added.string[added.end() :]}"

    def __post_init__(self) -> None:
        for option, choices in (("criterion", CRITERIA), ("family", tuple(FAMILIES))):
            if getattr(self, option) not in choices:
                raise DataError(f"{option}={getattr(self, option)!r} is not known. Choose from {listing(choices)}.")
        for flag in (option.name for option in fields(self) if isinstance(option.default, bool)):
            if not isinstance(getattr(self, flag), bool | np.bool_):
                raise DataError(f"{flag}={getattr(self, flag)!r} cannot be used. Give True or False.")
        if self.smoothing is not None and not hasattr(self.smoothing, "keys"):
            raise DataError(f"smoothing={self.smoothing!r} names nothing. Give a dict, such as {{'area': 40}}.")
        self._as_tuple("errors", DataModel, "PopulationError and Completeness objects")
        self._set("local_shocks", as_pairs(self.local_shocks))
        self._set("smoothing", {} if self.smoothing is None else dict(self.smoothing))
        for name, value in self.smoothing.items():
            # A prior's own hyperparameter, such as ``trend.rho``, may be negative. The fit checks it.
            least = -np.inf if "." in name else 0
            if not isinstance(value, Real) or not (least <= float(value) and np.isfinite(float(value))):
                raise DataError(f"smoothing[{name!r}] is {value!r}. Give a finite number that is not negative.")
        for each in family_named(self.family).hyperparameters:
            each.check(self.smoothing.get(each.name))

    def terms(self, data: MortalityData) -> list[Term]:
        """The terms whose sum, with `offset`, is the log rate.

        If the data have strata and no term has a basis over them, each stratum is fitted apart, with its own terms.

        Parameters
        ----------
        data
            What is to be fitted. In the data that `fit` passes, deaths that are hidden or in broad groups have
            rough values at every age, to size bases by.

        Returns
        -------
        list of Term
            Their names must differ.

        Examples
        --------
        >>> import spmort
        >>> data = spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data
        >>> [term.name for term in spmort.PSpline().terms(data)]
        ['common', 'deviation', 'area']
        """
        raise NotImplementedError(f"{type(self).__name__} has no terms. Subclass Model and define terms(data).")

    def offset(self, data: MortalityData) -> ArrayLike:
        """The part of the log rate that is known, such as a standard schedule.

        Parameters
        ----------
        data
            What is to be fitted, as `terms` takes it.

        Returns
        -------
        array
            Log rates that broadcast to (year, age), or to (area, year, age). With strata the forms are
            (stratum, year, age) and (stratum, area, year, age). By default they are zero.

        Examples
        --------
        >>> import spmort
        >>> data = spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data
        >>> spmort.Topals(standard=[0.001, 0.005, 0.03, 0.15]).offset(data).round(1)
        array([-6.9, -5.3, -3.5, -1.9])
        """
        return 0.0

    def fit(self, data: MortalityData) -> Fit:
        """Select the smoothing parameters that are not fixed, find the coefficients, and warn of failed checks.

        Parameters
        ----------
        data
            Deaths and exposures, from `spmort.read` or `MortalityData`.

        Returns
        -------
        Fit
            The rates, and every table that follows from them.

        Examples
        --------
        >>> import spmort
        >>> data = spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data
        >>> spmort.PSpline().fit(data).log_rate.shape
        (4, 3, 4)
        """
        if not isinstance(data, MortalityData):
            raise DataError(f"fit takes MortalityData, not {type(data).__name__}. Make them with spmort.read.")
        if data.bounds is not None and not data.bounds.lower.any() and data.bounds.upper.any():
            raise DataError("No cell is known to hold a death, so the data give only an upper limit. Pool them first.")
        if not data.deaths.any():
            raise DataError("The data hold no deaths, so they give no rates. Check the column read as deaths.")
        if not hasattr(self, "smoothing"):
            raise DataError(f"{type(self).__name__}.__init__ must call super().__init__(). Or make it a dataclass.")
        check_strata(len(as_strata(data)))
        with noting() as notes:
            data = self._prepared(data)
            local_shocks = located(as_pairs(self.local_shocks), data)
            of_errors, known_error = error_terms(self.errors, data)
            terms, offset, fixed, _ = self._specification(self._rough(data, known_error))
            terms = [*terms, *local_shock_terms(local_shocks, data)]
            terms += [] if data.age_groups is None else self._within_groups(data, offset)
            whole = Specification([*terms, *of_errors], offset, {**self.smoothing, **fixed}, known_error)
            totals = self._totals_weight() if self.totals_row else 0.0
            solution = solved(data, whole, family_named(self.family), totals, self.criterion, self.uncertain_smoothing)
            shocks = tuple(int(year) for year in getattr(self, "shocks", ()))
            fitted = Fitted.of(
                solution, data, model=repr(self), shocks=shocks, local_shocks=local_shocks, flexible=self._flexible
            )
            fit = Fit(fitted)
            for check in fit._checks if checking.get() else ():
                if check.failures:
                    warn(str(check), publishable=not any(finding.quotes_counts for finding in check.failures))
        fitted.notes = tuple(notes)
        solution.set_aside()
        return fit

    def grid_search(
        self, data: MortalityData, grid: Mapping[str, Iterable[float]], *, executor: Any = None
    ) -> pd.DataFrame:
        """Fit at every combination of some smoothing values, selecting the parameters that are left out.

        Parameters
        ----------
        data
            Deaths and exposures.
        grid
            For each smoothing parameter, by name, the values to try.
        executor
            A `concurrent.futures` executor or a Dask client. By default the fits are made here, one by one.

        Returns
        -------
        DataFrame
            A row for each combination: every smoothing parameter, ``criterion`` (lower is better), ``deviance``,
            ``ed``, ``converged`` and ``error``.

        Examples
        --------
        >>> import spmort
        >>> data = spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data
        >>> spmort.PSpline().grid_search(data, {"area": [10, 1000]})[["area", "converged"]]
             area  converged
        0    10.0       True
        1  1000.0       True
        """
        return batches.grid_search(self, data, grid, executor)

    def fit_each(
        self, data: MortalityData | Iterable[MortalityData], *, by: str | Sequence[str], executor: Any = None
    ) -> batches.Fits:
        """Fit groups of the data separately.

        Parameters
        ----------
        data
            Deaths and exposures; or, with ``by="sex"``, a list that has those of each sex.
        by
            A column of ``data.areas``, a stratifying factor or ``"sex"``; or a list of these.
        executor
            A `concurrent.futures` executor or a Dask client. By default the fits are made here, one by one.

        Returns
        -------
        dict
            The `Fit` of each group. Its attribute ``errors`` says why any group is missing.

        Examples
        --------
        >>> import spmort
        >>> data = spmort.simulate(40, [2019, 2020], [0, 45, 65, 85], people=1e5).data
        >>> fits = spmort.PSpline().fit_each(data, by="borough")
        >>> len(fits) == data.areas["borough"].nunique(), fits.errors
        (True, {})
        """
        return batches.fit_each(self, data, by, executor)

    def _prepared(self, data: MortalityData) -> MortalityData:
        """The data that the terms are for."""
        if len(beyond := data.years[data.years > observed_years(data)[-1]]):
            warn(
                f"There are no data for {listing(beyond)}, and {type(self).__name__} makes no forecast: its trend "
                f"just runs on, and can be far out. Use spmort.Forecast(until={beyond[-1]}).",
                publishable=True,
            )
        return data

    def _rough(self, data: MortalityData, known_error: Floats | float) -> MortalityData:
        """What `terms` and `offset` are given. `known_error` is in the log of the deaths' mean, and in no rate."""
        return by_every_age(data)

    def _specification(self, data: MortalityData) -> Specification:
        terms = checked(self.terms(data))
        self._check_names(terms)
        if len(strata := as_strata(data)) == 1 or any(term.strata is not None for term in terms):
            return Specification(terms, self.offset(data), self._fixed(data))
        each = {name_of(labels): some_strata(data, at) for labels, at in groups(strata, strata.kinds).items()}
        if empty := [name for name, part in each.items() if not part.deaths.any() and not part.structural_zeros.all()]:
            raise DataError(f"Stratum {listing(empty)} has no deaths, so by itself it has no rates. Use PSplineAnova.")
        common = [each.name for each in family_named(self.family).hyperparameters]
        shared = f", but for the {self.family.replace('_', ' ')}'s {', '.join(common)}" if common else ""
        note(
            f"{type(self).__name__} fits each stratum apart{shared}. PSplineAnova shares strength between them.",
            publishable=True,
        )
        parts = [
            self._specification(part) if part.deaths.any() else Specification([], 0.0, {}) for part in each.values()
        ]
        return apart(parts, strata, data.shape)

    def _check_names(self, terms: list[Term]) -> None:
        known = [*(name for term in terms for name in hyperparameter_names(term)), *self._parameters()]
        of_family = [each.name for each in family_named(self.family).hyperparameters]
        if taken := [name for name in known if name in of_family]:
            raise DataError(f"A penalty is named {taken[0]!r}, as a family's parameter is. Rename it.")
        known = list(dict.fromkeys([*known, *(_LOCAL if self.local_shocks else ()), *of_family]))
        if unknown := [name for name in self.smoothing if name not in known]:
            raise DataError(f"{self!r} has no smoothing parameter {listing(unknown)}. It has {listing(known, 40)}.")
        for each in (each for term in terms if term.prior for each in term.prior.named_hyperparameters()):
            each.check(self.smoothing.get(each.name))

    def _within_groups(self, data: MortalityData, offset: Any) -> list[Term]:
        """Any further terms that say what broad age groups hide. A model of one's own is given none."""
        source = "and its standard schedule. The intervals allow for no error in that standard; PSplineAnova's do."
        if not (np.ndim(offset) and np.ptp(offset, axis=-1).any()):
            source = "alone. If the groups are broad, give it the log of spmort.demography.model_rates as an offset."
        note(
            "The deaths are in broader age groups than the rates. Within each, the shape over age rests on the "
            f"model's terms {source}",
            kind=ASSUMED,
        )
        return []

    def _parameters(self) -> list[str]:
        """Those that `smoothing` may name even when the data are too small to need them."""
        return []

    def _totals_weight(self) -> float:
        return FAINT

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
        return as_call(self, _brief)


def _brief(value: Any) -> str:
    """An option as text. An array is named by its type, and a term by its name."""
    if isinstance(value, list) and any(isinstance(item, Term) for item in value):
        return f"[{', '.join(f'Term({item.name!r})' if isinstance(item, Term) else repr(item) for item in value)}]"
    return brief(value)

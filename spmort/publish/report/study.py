"""What the sections of a page are made from, and what each gives back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from spmort.data.container import observed_years
from spmort.data.strata import population_kinds
from spmort.diagnostics.plausibility import stray_years
from spmort.errors import ASSUMED, SIMULATED, DataError, as_note, note, noting
from spmort.plot.insets import Layout
from spmort.plot.maps import layout_of
from spmort.plot.tables import data_of, expectancy_name, fitted
from spmort.publish.disclosure import gives_away
from spmort.publish.report import discretion
from spmort.results.core import fitted_of
from spmort.results.grouping import grouping

if TYPE_CHECKING:
    from spmort.fit import Fit


@dataclass(frozen=True)
class Section:
    """A part of the page, the `summary` of it that opens the page, and whether that is a `doubt` about the fit.

    A check that could not be made is not `tested`.
    """

    title: str
    summary: str
    body: list[Markup] = field(default_factory=list)
    doubt: bool = False
    tested: bool = True

    @property
    def anchor(self) -> str:
        return self.title.lower().replace(" ", "-")


class Study:
    """A fit, the years and age that the page is about, and the tables that several sections use.

    `fit` has any strata of the `given` one together. `whole` is the name of all the areas together.
    """

    def __init__(self, fit: Fit, whole: str | None = None) -> None:
        if whole is not None and not (isinstance(whole, str) and whole.strip()):
            raise DataError(f"whole={whole!r} is no name. Give that of all the areas together, such as 'Sweden'.")
        self.given, self.fit, self.data = fit, fitted(fit), data_of(fit)
        self.years = sorted(set(observed_years(fit.data)) - set(stray_years(fit.data)))
        self.first, self.last, self.age = self.years[0], self.years[-1], fit.data.ages[0]
        self.measure = expectancy_name(self.age)
        self.several = fit.data.shape[0] > 1
        self.mapped = self.several and "x" in fit.data.areas
        self.whole = whole or ("the whole region" if self.several else "the population")
        kinds = population_kinds(self.data.strata)
        #: Whose figures they are, where populations are pooled; and the measure with that.
        self.pooled = "" if not kinds else "both sexes together" if kinds == ["sex"] else "all groups together"
        self.subject = self.measure + f" for {self.pooled}" * bool(kinds)
        self.thin = False
        # A label for each area, since by="all" would mean a column of that name if there were one.
        self.everyone = pd.Series("all", fit.data.areas.index, name="region")
        self._made: dict[tuple, tuple[pd.DataFrame, list[str]]] = {}

    def once(self, table: Callable[..., pd.DataFrame], *arguments: Any, **options: Any) -> pd.DataFrame:
        """One of a fit's tables, made once for all the files and pages that use it. Each notes its warnings."""
        key = table, arguments, frozenset(options.items())
        if key not in self._made:
            with noting() as said:
                self._made[key] = table(*arguments, **options), said
        found, said = self._made[key]
        for message in said:
            note(message)
        return found

    @property
    def simulated(self) -> bool:
        return any(as_note(note).kind == SIMULATED for note in self.data.notes)

    @property
    def assumptions(self) -> list[str]:
        """What the rates rest on, and the deaths cannot check."""
        return [note for note in map(as_note, self.given.notes) if note.kind == ASSUMED]

    @property
    def is_corrected(self) -> bool:
        return fitted_of(self.given).is_corrected

    @property
    def has_direct(self) -> bool:
        """Whether raw life tables are a yardstick for the fit's. Those of broad groups, or of some deaths, are not."""
        return self.data.age_groups is None and not self.is_corrected

    def title(self, who: str = "Mortality", areas: int | None = None) -> str:
        """The title of a page that is given none. It may have more `areas` than this fit."""
        when = f"{self.first} to {self.last}" if self.first < self.last else f"{self.last}"
        where = f" in {areas or self.data.shape[0]:,} areas" if self.several else ""
        return (
            f"Relative risk{where}" + f", {when}" * bool(self.last) if self.data.expected else f"{who}{where}, {when}"
        )

    def compare_direct(self, by: pd.Series) -> pd.DataFrame:
        """`Fit.compare_direct` as it can be published, with its warnings about single tables summed up in `thin`."""
        if not self.has_direct:
            modelled = self.fit.life_expectancy(self.age, by=by, years=observed_years(self.data))
            return modelled.assign(**dict.fromkeys(discretion.DIRECT_COLUMNS, float("nan")))
        with noting(quietly=True) as said:
            compared = self.fit.compare_direct(age=self.age, by=by)
        self.thin = self.thin or bool(said)
        rows = grouping(self.data, by, compared["year"].unique())
        return discretion.direct(compared, rows.total(self.data.deaths).sum(axis=2).ravel())

    @cached_property
    def checks(self) -> pd.DataFrame:
        return discretion.findings(self.given)

    @cached_property
    def disclosure(self) -> str:
        """Why not even the estimates can be published, if they cannot."""
        return gives_away(self.given)

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.data.areas, self.data.boundaries)

    @cached_property
    def region(self) -> pd.DataFrame:
        return self.compare_direct(self.everyone)

    @cached_property
    def levels(self) -> pd.DataFrame:
        return self.fit.life_expectancy(self.age, years=self.last)

    @cached_property
    def risks(self) -> pd.DataFrame:
        return self.fit.relative_risk(years=self.last)

    @cached_property
    def shares(self) -> pd.DataFrame:
        return self.fit.own_share(age=self.age, years=self.last)

    @cached_property
    def differences(self) -> pd.DataFrame:
        return _judged(self.once(self.fit.difference, age=self.age, years=self.last), self.shares)

    @cached_property
    def changes(self) -> pd.DataFrame:
        return _judged(self.once(self.fit.change, self.first, self.last, age=self.age), self.change_shares)

    @cached_property
    def relative_changes(self) -> pd.DataFrame:
        return _judged(self.once(self.fit.relative_change, self.first, self.last, age=self.age), self.change_shares)

    @cached_property
    def change_shares(self) -> pd.DataFrame:
        return self.once(self.fit.own_share, age=self.age, change=(self.first, self.last))

    @cached_property
    def dissimilarity(self) -> pd.DataFrame:
        return self.fit.dissimilarity(years=self.years, draws=0)

    @cached_property
    def yearly_dissimilarity(self) -> pd.Series:
        """The share of each year's deaths that would have to move: the index by age, weighted by the fitted deaths."""
        cells, data = self.dissimilarity, self.data
        at = np.searchsorted(data.years, cells["year"]), np.searchsorted(data.ages, cells["age"])
        deaths = np.einsum("ita,ita->ta", data.population, np.exp(self.fit.log_rate))[at]
        sums = pd.DataFrame({"moved": cells["dissimilarity"] * deaths, "deaths": deaths}).groupby(cells["year"]).sum()
        return (sums["moved"] / sums["deaths"]).dropna().rename("dissimilarity")

    @cached_property
    def shock_effects(self) -> pd.DataFrame:
        effects = self.once(self.fit.shock_effect, age=self.age)
        return _judged(effects, self.once(self.fit.own_share, age=self.age, shock=True))


def _judged(contrasts: pd.DataFrame, shares: pd.DataFrame) -> pd.DataFrame:
    """A borrowed estimate gets that word in place of its verdict."""
    return contrasts.assign(verdict=contrasts["verdict"].mask(shares["borrowed"], "borrowed"))

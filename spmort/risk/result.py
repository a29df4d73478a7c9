"""The result of `relative_risk`, with its predictions and tables, and the comparison of two periods."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from spmort.arrays import Ints
from spmort.errors import DataError, listing, noting, warn
from spmort.observation.residuals import randomised_residuals
from spmort.risk import stages, tables
from spmort.risk.inputs import Inputs, area_names, class_codes, labels, name_areas, numbers
from spmort.risk.local import Lines


@dataclass(frozen=True, eq=False, repr=False)
class RelativeRisk:
    """What `relative_risk` returns. Tables of areas have the index and the order of its input.

    Attributes
    ----------
    table : DataFrame
        ``observed``, ``expected``, ``f1``, its standard error ``f1_se``, ``f2``, ``risk`` (F1 x F2),
        ``fitted`` deaths, and the ``decile`` of F1 with the nuisance columns at zero (1 is the highest risk).
    slopes : DataFrame
        The local change in F1 for one standard deviation of each covariate, or one unit of a nuisance column.
    areas : DataFrame
        The input's columns.
    boundaries : GeoSeries or None
    k1, k2, kernel
        As given or chosen.
    dispersion : float
        The variance of deaths about stage 1 over the Poisson variance, at least 1. ``f1_se`` allows for it.
    selection : DataFrame
        The leave-one-out ``deviance`` of each ``k`` tried for each ``parameter``.
    notes : tuple of str
        What the fit had to work around.

    Examples
    --------
    >>> import pandas as pd
    >>> import spmort
    >>> areas = pd.DataFrame({"poverty": range(6), "observed": range(10, 22, 2), "expected": 10})
    >>> fit = spmort.relative_risk(areas, covariates=["poverty"], k1=5, k2=None)
    >>> fit.slopes["poverty"].round(2).tolist()
    [0.37, 0.37, 0.37, 0.37, 0.37, 0.37]
    """

    table: pd.DataFrame
    slopes: pd.DataFrame
    areas: pd.DataFrame
    boundaries: Any
    k1: int
    k2: int | None
    kernel: str
    dispersion: float
    selection: pd.DataFrame
    notes: tuple[str, ...]
    _inputs: Inputs
    _lines: Lines

    def predict(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The socio-economic factor F1 at new values of the covariates.

        Parameters
        ----------
        frame
            A row for each prediction, with the fit's covariates, nuisance columns and column of classes.

        Returns
        -------
        DataFrame
            Columns ``f1`` and its standard error ``f1_se``, with the index of `frame`.

        Examples
        --------
        >>> import pandas as pd
        >>> import spmort
        >>> areas = pd.DataFrame({"poverty": range(6), "observed": range(10, 22, 2), "expected": 10})
        >>> fit = spmort.relative_risk(areas, covariates=["poverty"], k1=5, k2=None)
        >>> fit.predict(pd.DataFrame({"poverty": [0.5, 2.5]}))["f1"].round(2).tolist()
        [1.1, 1.5]
        """
        if not isinstance(frame, pd.DataFrame) or not len(frame):
            raise DataError("There is nothing to predict for. Pass a DataFrame with at least one row.")
        inputs, names = self._inputs, area_names(frame)
        x = (numbers(frame, inputs.columns) - inputs.mean) / inputs.sd
        codes: Ints = np.zeros(len(frame), dtype=np.intp)
        if inputs.group is not None:
            codes = class_codes(labels(frame, inputs.group).tolist(), inputs.group, inputs.classes)
        # A nuisance column is often set to zero on purpose, and a line takes a small step safely.
        beyond = (x < inputs.x.min(axis=0) - 1) | (x > inputs.x.max(axis=0) + 1)
        if (outside := beyond[:, : len(inputs.covariates)].any(axis=1)).any():
            warn(
                f"Covariates lie more than a standard deviation outside the range fitted for "
                f"{name_areas(names, outside)}, so F1 there is an extrapolation. Check their units."
            )
        lines = stages.socio_economic(inputs, x, codes, k=self.k1, kernel=self.kernel)
        stages.flag_singular(inputs, lines, names)
        f1 = stages.floored(inputs, lines.value, names)
        return pd.DataFrame({"f1": f1, "f1_se": np.sqrt(self.dispersion * lines.variance)}, index=frame.index)

    def case(self, name: Literal["A", "B", "C", "D", "E"], *, benchmark: Hashable = None) -> pd.DataFrame:
        """The relative risks under one of Cairns, Kleinow and Wen's five cases, which remove some influence on F1.

        Parameters
        ----------
        name
            ``"A"`` is the fit itself. ``"B"`` sets the nuisance columns to zero and ``"C"`` to their means over areas;
            both keep the fit's lines and its F2. ``"D"`` and ``"E"`` refit both stages: in D stage 1 ignores the
            classes, and in E every area takes its neighbours from one class.
        benchmark
            That class, for case E alone.

        Returns
        -------
        DataFrame
            Columns ``f1``, ``f2`` and their product ``risk``, with a row for each area.

        References
        ----------
        Cairns, Kleinow and Wen (2023). *Drivers of Mortality: Risk Factors and Inequality*.

        Examples
        --------
        Care homes add to the deaths of every second area, and case B takes that away.

        >>> import pandas as pd
        >>> import spmort
        >>> areas = pd.DataFrame({"poverty": range(6), "observed": range(10, 22, 2), "expected": 10})
        >>> areas["care"] = [0, 1] * 3
        >>> areas["observed"] += 5 * areas["care"]
        >>> fit = spmort.relative_risk(areas, covariates=["poverty"], nuisance=["care"], k1=6, k2=None)
        >>> fit.case("B")["f1"].round(2).tolist()
        [1.0, 1.2, 1.4, 1.6, 1.8, 2.0]
        """
        if name not in ("A", "B", "C", "D", "E"):
            raise DataError(f"There is no case {name!r}. Use 'A', 'B', 'C', 'D' or 'E'.")
        if (name == "E") != (benchmark is not None):
            raise DataError("Case E needs a `benchmark` class, and no other case takes one. Add or remove it.")
        inputs = self._inputs
        with noting(self.notes):
            if name in ("D", "E"):
                f1 = stages.floored(inputs, self._refit(benchmark).value, inputs.names)
                f2 = stages.spatial(inputs, f1, k=self.k2, kernel=self.kernel)
            else:
                means = inputs.mean[len(inputs.covariates) :]
                moved = stages.at_nuisance(inputs, self._lines, means if name == "C" else np.zeros_like(means))
                f1 = stages.floored(inputs, self._lines.value if name == "A" else moved, inputs.names)
                f2 = self.table["f2"].to_numpy()
        return pd.DataFrame({"f1": f1, "f2": f2, "risk": f1 * f2}, index=self.table.index)

    def _refit(self, benchmark: Hashable) -> Lines:
        """Stage 1 again, with all neighbours from the class `benchmark`, or from any class if that is None."""
        inputs, code = self._inputs, 0
        if benchmark is None:
            inputs = inputs.pooled()
        elif inputs.group is None:
            raise DataError("Case E compares classes, and this fit has none. Fit again with `group`.")
        else:
            code = class_codes([benchmark], inputs.group, inputs.classes)[0]
        codes = np.full(len(inputs.x), code)
        lines = stages.socio_economic(inputs, inputs.x, codes, k=self.k1, kernel=self.kernel)
        stages.flag_singular(inputs, lines, inputs.names)
        return lines

    def by_region(self, by: str) -> pd.DataFrame:
        """Observed over expected deaths in each region, before and after allowing for F1.

        This is table 3 of Cairns, Kleinow and Wen. A region that expects no deaths is left out.

        Parameters
        ----------
        by
            The column of the areas that holds their regions.

        Returns
        -------
        DataFrame
            A row for each region. The columns are ``observed``, ``expected``, their ratio ``unadjusted``, and the ratio
            ``adjusted``, in which expected deaths are multiplied by F1.

        Examples
        --------
        >>> import pandas as pd
        >>> import spmort
        >>> areas = pd.DataFrame({"poverty": range(6), "observed": range(10, 22, 2), "expected": 10})
        >>> areas["region"] = ["south"] * 3 + ["north"] * 3
        >>> fit = spmort.relative_risk(areas, covariates=["poverty"], k1=5, k2=None)
        >>> fit.by_region("region")[["unadjusted", "adjusted"]].round(2).to_dict("index")
        {'north': {'unadjusted': 1.8, 'adjusted': 1.0}, 'south': {'unadjusted': 1.2, 'adjusted': 1.0}}
        """
        counts = self.table[["observed", "expected"]].assign(adjusted=self.table["expected"] * self.table["f1"])
        sums = counts.groupby(labels(self.areas, by).to_numpy()).sum().rename_axis(by)
        sums = sums[sums["expected"] > 0]
        return sums[["observed", "expected"]].assign(
            unadjusted=sums["observed"] / sums["expected"], adjusted=sums["observed"] / sums["adjusted"]
        )

    def by_decile(self, by: str, *, rank_by: str | None = None) -> pd.DataFrame:
        """Observed over expected deaths by decile and region, as in table 1 of Cairns, Kleinow and Wen.

        Parameters
        ----------
        by
            The column of the areas that holds their regions.
        rank_by
            A column, such as a deprivation score, whose deciles to use. By default those of `table`.

        Returns
        -------
        DataFrame
            A row for each decile and a column for each region, with margins named ``"All"``. A cell that expects no
            deaths is NaN.

        Examples
        --------
        >>> import pandas as pd
        >>> import spmort
        >>> areas = pd.DataFrame({"poverty": range(6), "observed": range(10, 22, 2), "expected": 10})
        >>> areas["region"] = ["south"] * 3 + ["north"] * 3
        >>> fit = spmort.relative_risk(areas, covariates=["poverty"], k1=5, k2=None)
        >>> fit.by_decile("region").loc["All"].round(2).to_dict()
        {'north': 1.8, 'south': 1.2, 'All': 1.5}
        """
        decile = self.table["decile"] if rank_by is None else tables.deciles(numbers(self.areas, [rank_by])[:, 0])
        keys = [decile.to_numpy(), labels(self.areas, by).to_numpy()]

        def sums(name: str) -> pd.DataFrame:
            cells = self.table[name].groupby(keys).sum().unstack(fill_value=0)
            cells = pd.concat([cells, cells.sum(axis=1).rename("All")], axis=1)
            return pd.concat([cells, cells.sum().to_frame("All").T])

        return (sums("observed") / sums("expected")).rename_axis(index="decile", columns=by)

    def explained(self, by: str) -> float:
        """The share of the variance between the regions' ratios, in `by_region`, that F1 removes.

        Parameters
        ----------
        by
            The column of the areas that holds their regions.

        Returns
        -------
        float
            1 if the covariates explain all differences between regions, and negative if allowing for them widens those.

        Examples
        --------
        >>> import pandas as pd
        >>> import spmort
        >>> areas = pd.DataFrame({"poverty": range(6), "observed": range(10, 22, 2), "expected": 10})
        >>> areas["region"] = ["south"] * 3 + ["north"] * 3
        >>> fit = spmort.relative_risk(areas, covariates=["poverty"], k1=5, k2=None)
        >>> round(fit.explained("region"), 2)
        1.0
        """
        ratios = self.by_region(by)
        if not ratios["unadjusted"].std() > 1e-12:
            raise DataError(f"Mortality does not differ between the values of {by!r}. Choose another column.")
        return float(1 - ratios["adjusted"].var() / ratios["unadjusted"].var())

    def residuals(self, *, seed: int | np.random.Generator | None = 0) -> pd.Series:
        """Randomised quantile residuals, which are uniform on (0, 1) if deaths are Poisson about ``fitted``.

        Parameters
        ----------
        seed
            A seed or a generator for the uniform draw between ``P(Y < y)`` and ``P(Y <= y)``.

        Returns
        -------
        Series
            A residual for each area.

        Examples
        --------
        These deaths equal their fitted values, so the residuals lie near the middle.

        >>> import pandas as pd
        >>> import spmort
        >>> areas = pd.DataFrame({"poverty": range(6), "observed": range(10, 22, 2), "expected": 10})
        >>> fit = spmort.relative_risk(areas, covariates=["poverty"], k1=5, k2=None)
        >>> float(fit.residuals().mean().round(1))
        0.5
        """
        found = randomised_residuals(
            self.table["observed"].to_numpy(float), self.table["fitted"].to_numpy(float), seed=seed
        )
        return pd.Series(found, index=self.table.index, name="residual")

    def summary(self) -> str:
        """The settings, the spread of each factor, and the notes.

        Returns
        -------
        str
            Lines of text, to print.

        Examples
        --------
        >>> import pandas as pd
        >>> import spmort
        >>> areas = pd.DataFrame({"poverty": range(6), "observed": range(10, 22, 2), "expected": 10})
        >>> fit = spmort.relative_risk(areas, covariates=["poverty"], k1=5, k2=None)
        >>> print(fit.summary())
        Areas       6, with 90 deaths
        Covariates  'poverty'
        Nuisance    none
        Classes     none
        Neighbours  k1 = 5, k2 = None, cubic kernel
        F1          variance 0.14; 90% of areas from 1.050 to 1.950
        F2          not fitted
        Dispersion  1.00 about F1 (1 for Poisson deaths)
        """
        inputs, f1, f2 = self._inputs, self.table["f1"], self.table["f2"]

        def spread(values: pd.Series) -> str:
            low, high = values.quantile([0.05, 0.95])
            return f"variance {values.var():.3g}; 90% of areas from {low:.3f} to {high:.3f}"

        share = f"; its variance is {f2.var() / f1.var():.1%} of F1's" if f1.std() > 1e-12 else ""
        facts = {
            "Areas": f"{len(f1):,}, with {inputs.observed.sum():,.0f} deaths",
            "Covariates": listing(inputs.covariates, most=30),
            "Nuisance": listing(inputs.nuisance, most=30) or "none",
            "Classes": "none" if inputs.group is None else listing(inputs.classes, most=10),
            "Neighbours": f"k1 = {self.k1}, k2 = {self.k2}, {self.kernel} kernel",
            "F1": spread(f1),
            "F2": "not fitted" if self.k2 is None else spread(f2) + share,
            "Dispersion": f"{self.dispersion:.2f} about F1 (1 for Poisson deaths)",
        }
        lines = [f"{name:<12}{fact}" for name, fact in facts.items()]
        return "\n".join(lines + [f"- {note}" for note in self.notes])

    def __repr__(self) -> str:
        return f"<RelativeRisk: {len(self.table):,} areas, k1={self.k1}, k2={self.k2}>"


def compare_periods(earlier: RelativeRisk, later: RelativeRisk) -> pd.DataFrame:
    """Each area's F1 in two periods that do not overlap, each relative to its own expected deaths.

    Parameters
    ----------
    earlier, later
        Fits of `relative_risk` to the same areas.

    Returns
    -------
    DataFrame
        A row for each area. The columns are ``earlier``, ``later``, ``change``, its standard error ``se``, and
        ``class`` if the fits have classes. The standard error takes the periods as independent, so it is too large
        where an area's unexplained risk lasts from one to the other.

    Examples
    --------
    >>> import pandas as pd
    >>> import spmort
    >>> areas = pd.DataFrame({"poverty": range(6), "observed": range(10, 22, 2), "expected": 10})
    >>> periods = areas, areas.assign(observed=range(11, 29, 3))
    >>> fits = [spmort.relative_risk(period, covariates=["poverty"], k1=5, k2=None) for period in periods]
    >>> compare_periods(*fits)["change"].round(2).tolist()
    [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]
    """
    names, others = earlier._inputs.names, later._inputs.names
    first, second = earlier.table, later.table
    if not names.equals(others):
        repeated = [*names[names.duplicated()], *others[others.duplicated()]]
        if odd := [*names.symmetric_difference(others, sort=False), *repeated]:
            raise DataError(f"Area {listing(odd)} is not in both fits exactly once. Fit the same areas twice.")
        second = second.iloc[others.get_indexer(names)]
    before, after = first["f1"].to_numpy(), second["f1"].to_numpy()
    se = np.hypot(first["f1_se"].to_numpy(), second["f1_se"].to_numpy())
    out = pd.DataFrame({"earlier": before, "later": after, "change": after - before, "se": se}, first.index)
    if (group := earlier._inputs.group) is not None:
        out["class"] = earlier.areas[group].to_numpy()
    return out

"""`Fit`, the one class that every model returns. Its methods read their options, and call into `spmort.results`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spmort.arrays import Floats, Ints
from spmort.data import MortalityData
from spmort.data.container import as_strata, observed_years
from spmort.data.strata import groups, members
from spmort.demography import Estimate, measures
from spmort.demography.inputs import labelled
from spmort.demography.measures import Measure
from spmort.diagnostics import agreement, dispersion, misfit
from spmort.diagnostics.checks import diagnose
from spmort.diagnostics.finding import Check
from spmort.errors import DataError, warn
from spmort.results import borrowing, contrasts, deaths, decomposition, levels, ranks, sampling, summary
from spmort.results import terms as by_term
from spmort.results.contrasts import chosen_measure, contrast_table, gap_of, level_of
from spmort.results.core import Fitted
from spmort.results.grouping import grouping
from spmort.results.inference import export, joint, parameters, scores
from spmort.results.observed import Cells, direct_life_expectancy
from spmort.results.quantities import bootstrap, delta, linearise, table
from spmort.results.tables import each_stratum, of_death_rates
from spmort.storage import archive
from spmort.terms import Term


@dataclass(eq=False, repr=False)
class Fit:
    """A fitted model: arrays of log rates, and tables of what follows from them, each with an interval.

    `Model.fit` and `spmort.load` make one. Intervals come from the Laplace approximation to the posterior, and allow
    for the uncertainty of the hyperparameters, unless the model has ``uncertain_smoothing=False``.

    A table has a row for each area and year, unless its options group them. A group's rates are means weighted by
    population, and its interval respects the covariance between its areas. With strata, a table has a column for each
    stratifying factor, and sums the causes of death: see `stratum` and `split`.

    Examples
    --------
    >>> import spmort
    >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
    >>> fit.log_rate.shape, fit.converged
    ((4, 3, 4), True)
    """

    _fitted: Fitted

    def __getstate__(self) -> dict[str, Any]:
        return {"_fitted": self._fitted}

    def __repr__(self) -> str:
        areas, years, ages = self.data.shape
        outcome = "" if self.converged else ", not converged"
        strata = "" if self.data.strata is None else f" in {len(self.data.strata)} strata"
        return f"<Fit of {self.model} to {areas:,} x {years} x {ages} cells{strata}: ED {self.ed:,.1f}{outcome}>"

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary())}</pre>"

    def _narrowed(self, positions: Ints, factors: Sequence[str] = ()) -> Self:
        fitted = self._fitted._narrowed(positions, factors)
        return self if fitted is self._fitted else type(self)(fitted)

    # What was fitted.

    @property
    def model(self) -> str:
        """The call that made the model, as text."""
        return self._fitted.model

    @model.setter
    def model(self, text: str) -> None:
        self._fitted.model = text

    @property
    def data(self) -> MortalityData:
        """The `MortalityData` that were fitted; for a forecast, with the years to come."""
        return self._fitted.data

    @data.setter
    def data(self, relabelled: MortalityData) -> None:
        if self._fitted.data is self._fitted.whole:
            self._fitted.whole = relabelled
        self._fitted.data = relabelled

    @property
    def shocks(self) -> tuple[int, ...]:
        """The years that the model takes to depart from the trend."""
        return self._fitted.shocks

    @property
    def local_shocks(self) -> tuple[tuple[Any, int], ...]:
        """The pairs (area, year) that have an effect of their own."""
        return self._fitted.local_shocks

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings given, and the choices made, during the fit: a tuple of sentences."""
        return self._fitted.notes

    @notes.setter
    def notes(self, sentences: Sequence[str]) -> None:
        self._fitted.notes = tuple(sentences)

    @property
    def terms(self) -> list[Term]:
        """The list of `Term` objects that were fitted."""
        return self._fitted.solution.terms

    @property
    def criterion(self) -> str:
        """The name of the criterion that chose the smoothing."""
        return self._fitted.solution.criterion

    @property
    def criterion_value(self) -> float:
        """That criterion, on the scale of a deviance: lower is better."""
        return float(self._fitted.solution.selection.value)

    @property
    def converged(self) -> bool:
        """Whether both the coefficients and the smoothing settled."""
        return self._fitted.solution.selection.converged

    @property
    def smoothing(self) -> dict[str, float]:
        """Every hyperparameter by name, fixed or selected; the family's too."""
        return self._fitted.solution.smoothing

    @property
    def standard_deviations(self) -> dict[str, float]:
        """Each random effect's, by name: an effect's ``sd``, or ``1 / sqrt(lambda)`` for a penalty."""
        return self._fitted.solution.standard_deviations

    @property
    def deviance(self) -> float:
        """The deviance of the areas' cells."""
        return self._fitted.solution.deviance

    @property
    def ed(self) -> float:
        """The effective dimension, or effective degrees of freedom: the trace of the hat matrix."""
        return self._fitted.solution.ed

    @property
    def ed_by_term(self) -> dict[str, float]:
        """Each term's share of the effective dimension, by name."""
        return self._fitted.solution.ed_by_term

    @property
    def log_rate(self) -> Floats:
        """The log death rates at the posterior mode, (area, year, age), of all strata together."""
        return self._fitted.log_rate

    @property
    def log_rate_se(self) -> Floats:
        """Their standard errors. At a structural zero it is 0, and the log rate -inf."""
        return self._fitted.log_rate_se

    @property
    def history(self) -> pd.DataFrame:
        """A row for each iteration of the search: the criterion, the work done, and the selected parameters."""
        return pd.DataFrame(self._fitted.solution.selection.history).rename_axis("iteration")

    @property
    def coefficients(self) -> dict[str, Floats]:
        """Each term's coefficients, as an array (space, year, age)."""
        return {name: self._fitted.coef[self._fitted.design.index[name]] for name in self.ed_by_term}

    def summary(self, *, smoothing: bool = False) -> str:
        """The fit as text. It can quote small counts.

        Parameters
        ----------
        smoothing
            Add the value of every smoothing parameter.

        Returns
        -------
        str
            The model, the data, how well it fits, its terms, its fixed effects, the hyperparameters that matter, its
            checks, and any notes.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> fit.summary().splitlines()[3]
        'Checks    all passed'
        """
        return summary.text(self._fitted, self.checks, smoothing)

    def component(self, term: str) -> Floats:
        """One term's part of `log_rate`. With the model's offset, if it has one, the parts sum to it.

        Parameters
        ----------
        term
            The name of one of the fit's `terms`.

        Returns
        -------
        ndarray
            (area, year, age). With strata, choose one first with `stratum`.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> np.allclose(sum(fit.component(term.name) for term in fit.terms), fit.log_rate)
        True
        """
        return by_term.component(self._fitted, term)

    def component_se(self, term: str) -> Floats:
        """The standard errors of `component`.

        Parameters
        ----------
        term
            The name of one of the fit's `terms`.

        Returns
        -------
        ndarray
            (area, year, age).

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> fit.component_se("common")[0, 0].round(2).tolist()
        [0.16, 0.15, 0.15, 0.16]
        """
        return by_term.component_se(self._fitted, term)

    def hyperparameters(self, *, level: float = 0.95) -> pd.DataFrame:
        """The marginal posterior of each hyperparameter that was not fixed.

        An `Effect` has the rows ``NAME.sd``, ``NAME.phi``, ``NAME.rho_year`` and so on. A `Penalty` has the row
        ``NAME.sd``, for ``1 / sqrt(lambda)``; where it states no prior, that is taken as all but flat.

        Parameters
        ----------
        level
            The probability in the equal-tailed intervals. One that would leave out the mode is stretched to it.

        Returns
        -------
        DataFrame
            Indexed by name: the ``mode``, which is the value that the estimates use; the posterior ``mean`` and ``sd``;
            and the ``lower`` and ``upper`` limits. The mode is the joint one, of log precisions and logits.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(30, [2020], [0, 45, 65, 85], people=1e5).data)
        >>> area = fit.hyperparameters().loc["area.sd"]
        >>> bool(area["lower"] < fit.standard_deviations["area"] < area["upper"])
        True
        """
        return parameters.hyperparameters(self._fitted, level)

    def fixed_effects(self, *, level: float = 0.95) -> pd.DataFrame:
        """The posterior of the coefficients that have no prior, or only a weak fixed one: intercepts and covariates.

        Parameters
        ----------
        level
            The probability in the intervals, which are Gaussian about the mean.

        Returns
        -------
        DataFrame
            With the columns of `hyperparameters`, on the scale of the log rate. The index has each term's name, and
            then in brackets the category, stratum or position of the coefficient, if it has several.

        Examples
        --------
        >>> import spmort
        >>> data = spmort.MortalityData([50, 150], [40, 60], expected=True)
        >>> model = spmort.Additive([spmort.terms.Term("intercept"), spmort.Covariate("town", values=["no", "yes"])])
        >>> model.fit(data).fixed_effects()["mode"].round(2).to_dict()
        {'intercept': 0.22, 'town[yes]': 0.69}
        """
        return parameters.fixed_effects(self._fitted, level)

    def random_effect(self, term: str, *, level: float = 0.95) -> pd.DataFrame:
        """The posterior of one term's part of the log rate, with a row for each level of the axes that it varies along.

        Parameters
        ----------
        term
            The name of an `Effect`, or of any of the fit's `terms`.
        level
            The probability in the intervals, which are Gaussian about the mean.

        Returns
        -------
        DataFrame
            Those of area, year, the stratifying factors and age that it varies by; then the columns of
            `hyperparameters`. The ``mode`` is `component`.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> fit.random_effect("area").columns.tolist()
        ['area', 'mode', 'mean', 'sd', 'lower', 'upper']
        """
        return parameters.random_effect(self._fitted, term, level)

    def information_criteria(self) -> pd.Series:
        """DIC, WAIC and leave-one-out cross-validation, from this one fit. Lower is better.

        They compare models of the same counts, of any family. They judge the prediction of one more count in a cell,
        so for an area that has no data use `leave_one_out` by area.

        Returns
        -------
        Series
            ``dic`` and ``waic``, each with its effective number of parameters, ``p_dic`` and ``p_waic``; and ``loo``.
            All three are minus twice a log likelihood, with its constants.

        References
        ----------
        Spiegelhalter, Best, Carlin and van der Linde (2002), Bayesian measures of model complexity and fit. Journal of
        the Royal Statistical Society B 64. Gelman, Hwang and Vehtari (2014), Understanding predictive information
        criteria for Bayesian models. Statistics and Computing 24.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> fit.information_criteria().index.tolist()
        ['dic', 'p_dic', 'waic', 'p_waic', 'loo']
        """
        return scores.information_criteria(self._fitted)

    def log_likelihood(self) -> pd.DataFrame:
        """The pointwise log likelihood: each cell's part of `information_criteria`.

        Returns
        -------
        DataFrame
            A row for each cell with exposure: its labels; the posterior mean of its ``log_likelihood``, and the
            variance, ``p_waic``; the log of its posterior mean likelihood, ``lppd``; and its score in `leave_one_out`,
            ``loo``. For draws of the log likelihood, see `to_arviz`.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> cells = fit.log_likelihood()
        >>> bool(np.isclose(-2 * (cells["lppd"] - cells["p_waic"]).sum(), fit.information_criteria()["waic"]))
        True
        """
        return scores.by_cell(self._fitted)

    def leave_one_out(self, by: str = "cell") -> pd.DataFrame:
        """The log probability of each cell's or area's deaths, given all the others', with no refit.

        The hyperparameters stay as they were selected.

        Parameters
        ----------
        by : {"cell", "area"}
            What is left out. By area it is all the area's years, ages and strata, whose deaths are scored jointly.

        Returns
        -------
        DataFrame
            The labels, and the ``log_score``: higher is better. A cell's is the log of its conditional predictive
            ordinate.

        References
        ----------
        Vehtari, Mononen, Tolvanen, Sivula and Winther (2016), Bayesian leave-one-out cross-validation approximations
        for Gaussian latent variable models. Journal of Machine Learning Research 17.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> fit.leave_one_out("area").shape
        (4, 2)
        """
        return scores.leave_one_out(self._fitted, by)

    def marginal_likelihood(self) -> float:
        """The log probability of the deaths under the model, with the coefficients and hyperparameters integrated out.

        The difference between two models' is their log Bayes factor. It depends on how vague the priors are.

        Returns
        -------
        float
            By Laplace's method. It exists only if every prior is proper; otherwise an error names those that are not.

        Examples
        --------
        >>> import spmort
        >>> data = spmort.MortalityData([12, 50, 130], [30, 50, 80], expected=True)
        >>> fit = spmort.Additive([spmort.terms.Effect("area", space=spmort.priors.IID())]).fit(data)
        >>> round(fit.marginal_likelihood())
        -15
        """
        return scores.marginal_likelihood(self._fitted)

    def to_arviz(self, draws: int = 1000, *, seed: int | None = None) -> Any:
        """Posterior draws for ArviZ, which must be installed.

        Parameters
        ----------
        draws
            The number of joint draws. They are independent, and make one chain.
        seed
            Fixes the draws. Without it a fit repeats its own, which are independent of any other fit's.

        Returns
        -------
        InferenceData or DataTree
            Its ``posterior`` has ``log_rate`` and the `fixed_effects`, drawn jointly; and the `hyperparameters`, each
            drawn from its own margin. Its ``log_likelihood`` and ``observed_data`` have ``deaths``, by cell.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> fit.to_arviz(100).posterior["log_rate"].shape  # doctest: +SKIP
        (1, 100, 4, 3, 4)
        """
        return export.to_arviz(self._fitted, draws, self._fitted.seed(seed))

    def normal_equations(self) -> by_term.NormalEquations:
        """The penalised normal equations ``X'WX + P`` at the fit, with the areas' local coefficients eliminated.

        Returns
        -------
        matrix : sparse array
            That Schur complement.
        factor : spmort.linalg.Factor
            Its Cholesky factor, whose ``selected_inverse`` is the posterior covariance on the matrix's pattern.
        rows : dict
            For each term that is not local, the rows of its coefficients, as an array (space, year, age).

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> matrix, factor, rows = fit.normal_equations()
        >>> list(rows), matrix.shape
        (['common', 'deviation'], (280, 280))
        """
        return by_term.normal_equations(self._fitted)

    # Strata and causes.

    def stratum(self, **labels: Any) -> Self:
        """The fit of one stratum or cause, or of several together.

        Parameters
        ----------
        **labels
            A label for a stratifying factor, as in ``sex="male"``, or a list of labels to pool. Factors that are not
            named are pooled too: causes are summed, and populations weighted by their size.

        Returns
        -------
        Fit
            With ordinary arrays and tables. With no labels, it is that of everyone together.

        Examples
        --------
        >>> import spmort
        >>> labels = {"ages": [0, 65], "years": [2020], "strata": {"sex": ["female", "male"]}}
        >>> fit = spmort.PSpline().fit(spmort.MortalityData([[[90, 600]], [[150, 800]]], [[[5e4, 1e4]]] * 2, **labels))
        >>> fit.stratum(sex="male").life_expectancy().round(1)
          area  year    ex   se  lower  upper
        0  all  2020  69.5  0.7   68.1   70.9
        """
        return self._narrowed(members(self.data.strata, labels))

    def split(self, *kinds: str) -> Self:
        """The fit with other columns in its tables. It starts out split by every stratifying factor but the cause.

        Parameters
        ----------
        *kinds
            The factors that are to have a column each. The others are pooled.

        Returns
        -------
        Fit

        Examples
        --------
        >>> import spmort
        >>> labels = {"ages": [0, 65], "years": [2020], "causes": ["heart", "other"]}
        >>> fit = spmort.PSpline().fit(spmort.MortalityData([[[30, 200]], [[90, 500]]], [[5e4, 1e4]], **labels))
        >>> fit.split("cause").standardised_rate().round()
          area  year  cause    rate    se   lower   upper
        0  all  2020  heart   438.0  29.0   385.0   499.0
        1  all  2020  other  1120.0  46.0  1033.0  1214.0
        """
        everyone = members(self.data.strata, {})
        groups(as_strata(self.data), kinds)  # It refuses a factor that is not known.
        return self._narrowed(everyone, kinds)

    def without(self, causes: Any) -> Self:
        """The fit with some causes of death deleted, and the rates of the others as they are.

        Parameters
        ----------
        causes
            A cause, or a list of causes.

        Returns
        -------
        Fit

        Examples
        --------
        >>> import spmort
        >>> labels = {"ages": [0, 65], "years": [2020], "causes": ["heart", "other"]}
        >>> fit = spmort.PSpline().fit(spmort.MortalityData([[[30, 200]], [[90, 500]]], [[5e4, 1e4]], **labels))
        >>> fit.without("heart").standardised_rate().round()
          area  year    rate    se   lower   upper
        0  all  2020  1120.0  46.0  1033.0  1214.0
        """
        strata = as_strata(self.data)
        if strata.cause is None:
            raise DataError("These data have no causes to delete. Read them with causes=, as in causes='cause'.")
        kept = np.setdiff1d(np.arange(len(strata)), members(strata, {strata.cause: causes}))
        if not kept.size:
            raise DataError("No cause would be left, and nobody would die. Delete fewer.")
        return self._narrowed(kept, [factor for factor in self._fitted.factors if factor != strata.cause])

    # Levels.

    @each_stratum
    def rates(self, *, years: Any = None, level: float = 0.95, simultaneous: Any = None) -> pd.DataFrame:
        """The death rate of every cell.

        Parameters
        ----------
        years
            A year, or a list of years, with a row for each. By default all.
        level
            The coverage of the intervals.
        simultaneous : {"age", "year", "area"} or a list of these, optional
            Widen the intervals so that they hold together along that axis: "age" gives a band for each schedule.

        Returns
        -------
        DataFrame
            Columns area, year, age, ``log_rate`` and its ``se``, and the ``rate`` with ``lower`` and ``upper`` limits.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> fit.rates(years=2021).head(3)[["age", "rate", "lower", "upper"]].round(3)
           age   rate  lower  upper
        0    0  0.001  0.001  0.001
        1   45  0.007  0.007  0.008
        2   65  0.039  0.037  0.042
        """
        return levels.cell_rates(self._fitted, grouping(self.data, years=years), level, simultaneous)

    @of_death_rates
    @each_stratum
    def life_expectancy(
        self,
        age: float = 0,
        level: float = 0.95,
        *,
        by: Any = None,
        years: Any = None,
        periods: Any = None,
        method: str = "delta",
        draws: int = 1000,
        seed: int | None = None,
        ax: ArrayLike | None = None,
        closure: str = "chiang",
        standard: pd.DataFrame | None = None,
        brass_ages: tuple[float, float, float] | None = None,
        simultaneous: Any = None,
    ) -> pd.DataFrame:
        """Period life expectancy, from Chiang's life table of the fitted rates.

        Parameters
        ----------
        age
            The age at which life expectancy is taken. It is the start of an age group.
        level
            The coverage of the intervals.
        by
            Groups the areas: a column of ``data.areas``, ``"all"``, or a label for each area.
        years
            A year, or a list of years, with a row for each. By default all.
        periods
            In place of `years`, years to pool: a list of ``(first, last)``, or a dict of such spans or of lists.
        method : {"delta", "bootstrap", "posterior"}
            The delta method needs no simulation. The parametric bootstrap takes percentiles of draws about the mode.
            Both give the life expectancy of the fitted rates. "posterior" gives the posterior mean, as MCMC would.
        draws
            The number of joint draws of the rates.
        seed
            Fixes the draws. Without it a fit repeats its own, which are independent of any other fit's.
        ax
            The years lived in each age group by those who die in it. By default half of it, and 0.1 for infants.
        closure : {"chiang", "silcocks", "brass"}
            How the open age group is closed. Silcocks's corrects for the variance of its fitted rate.
        standard, brass_ages
            For Brass's closure: a standard life table, by default the pooled one of the fitted rates; and the ages at
            which his regression starts, takes over and ends. See `spmort.life_table`.
        simultaneous : {"area", "year"} or a list of both, optional
            Widen the intervals so that they hold together: over all the areas in each year, or over each one's years.

        Returns
        -------
        DataFrame
            The rows' labels; ``ex`` in years; its ``se``; and its ``lower`` and ``upper`` limits.

        References
        ----------
        Chiang (1984), The Life Table and its Applications. The bootstrap is Martin and Camarda's.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> fit.life_expectancy(65, by="all", periods=[(2019, 2021)]).round(1)
          area     period    ex   se  lower  upper
        0  all  2019-2021  16.1  0.1   15.8   16.3
        """
        fit, rows = self._fitted, grouping(self.data, by, years, periods)
        options = levels.closure_options(fit, rows, ax=ax, closure=closure, standard=standard, brass_ages=brass_ages)
        measure = measures.life_expectancy(self.data.ages, age=age, **options)
        if method == "delta":
            quantity = linearise(fit, measure, rows)
            estimate = joint.jointly(fit, delta(fit, quantity, level), simultaneous, level, [(1, quantity)])
        elif simultaneous is not None:
            raise DataError("Simultaneous intervals are by the delta method. Leave out method=.")
        elif method in ("bootstrap", "posterior"):
            estimate = bootstrap(fit, measure, rows, level, draws, fit.seed(seed), posterior=method == "posterior")
        else:
            raise DataError(f"method={method!r} is not known. Choose 'delta', 'bootstrap' or 'posterior'.")
        misfit.warn_of_few_causes(fit)
        misfit.warn_of_long_lives(rows, age, estimate.value)
        misfit.warn_of_young_open_group(self.data, closure)
        return table(rows, "ex", estimate)

    @of_death_rates
    @each_stratum
    def life_disparity(
        self, age: float = 0, *, by: Any = None, years: Any = None, periods: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Life disparity, or e-dagger: the remaining life expectancy that a death loses, on average.

        Parameters
        ----------
        age
            Deaths from this age up are counted. It is the start of an age group.
        by
            Groups the areas: a column of ``data.areas``, ``"all"``, or a label for each area.
        years
            A year, or a list of years, with a row for each. By default all.
        periods
            In place of `years`, years to pool: a list of ``(first, last)``, or a dict of such spans or of lists.
        level
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            The rows' labels; the ``disparity`` in years; and its ``se``, ``lower`` and ``upper``.

        References
        ----------
        Vaupel and Canudas-Romo (2003), Decomposing change in life expectancy.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> fit.life_disparity(by="all", years=2021).round(1)
          area  year  disparity   se  lower  upper
        0  all  2021       11.7  0.2   11.2   12.1
        """
        rows, measure = grouping(self.data, by, years, periods), measures.life_disparity(self.data.ages, age=age)
        return table(rows, "disparity", delta(self._fitted, linearise(self._fitted, measure, rows), level))

    @of_death_rates
    @each_stratum
    def life_table(
        self,
        *,
        by: Any = None,
        years: Any = None,
        periods: Any = None,
        ax: ArrayLike | None = None,
        closure: str = "chiang",
        standard: pd.DataFrame | None = None,
        brass_ages: tuple[float, float, float] | None = None,
    ) -> pd.DataFrame:
        """The period life tables of the fitted rates.

        Parameters
        ----------
        by
            Groups the areas: a column of ``data.areas``, ``"all"``, or a label for each area.
        years
            A year, or a list of years, with a row for each. By default all.
        periods
            In place of `years`, years to pool: a list of ``(first, last)``, or a dict of such spans or of lists.
        ax
            The years lived in each age group by those who die in it. By default half of it, and 0.1 for infants.
        closure : {"chiang", "silcocks", "brass"}
            How the open age group is closed. Silcocks's corrects for the variance of its fitted rate.
        standard, brass_ages
            For Brass's closure: a standard life table, by default the pooled one of the fitted rates; and the ages at
            which his regression starts, takes over and ends. See `spmort.life_table`.

        Returns
        -------
        DataFrame
            For each of those rows and each ``age``: the death rate ``mx``, the probability of dying ``qx``, the
            survivors ``lx``, the years lived ``Lx``, and the life expectancy ``ex``.

        References
        ----------
        Chiang (1984), The Life Table and its Applications.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> fit.life_table(by="all", years=2021)[["age", "mx", "qx"]].round(2)
           age    mx    qx
        0    0  0.00  0.03
        1   45  0.01  0.14
        2   65  0.04  0.57
        3   85  0.22  1.00
        """
        fit, rows = self._fitted, grouping(self.data, by, years, periods)
        options = levels.closure_options(fit, rows, ax=ax, closure=closure, standard=standard, brass_ages=brass_ages)
        misfit.warn_of_young_open_group(self.data, closure)
        return levels.life_tables(fit, rows, options)

    @of_death_rates
    @each_stratum
    def death_probability(
        self, start: float, end: float, *, by: Any = None, years: Any = None, periods: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The probability of dying between two exact ages, for someone who is alive at the first.

        Parameters
        ----------
        start, end
            The two ages. Each is the start of an age group.
        by
            Groups the areas: a column of ``data.areas``, ``"all"``, or a label for each area.
        years
            A year, or a list of years, with a row for each. By default all.
        periods
            In place of `years`, years to pool: a list of ``(first, last)``, or a dict of such spans or of lists.
        level
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            The rows' labels; ``q``; its ``se``; and ``lower`` and ``upper`` limits that are made on the logit scale.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> fit.death_probability(45, 65, by="all", years=2021).round(3)
          area  year     q     se  lower  upper
        0  all  2021  0.14  0.005   0.13   0.15
        """
        rows, measure = grouping(self.data, by, years, periods), measures.death_probability(self.data.ages, start, end)
        return table(rows, "q", levels.probability(self._fitted, measure, rows, level))

    @of_death_rates
    @each_stratum
    def standardised_rate(
        self,
        *,
        standard: ArrayLike | None = None,
        start: float | None = None,
        end: float | None = None,
        deciles: Any = None,
        by: Any = None,
        years: Any = None,
        periods: Any = None,
        level: float = 0.95,
        simultaneous: Any = None,
    ) -> pd.DataFrame:
        """The directly age-standardised death rate.

        Parameters
        ----------
        standard
            The standard population: "esp2013", the European one and the default; "who"; "us2000"; or the people in
            each age group.
        start, end
            The ages that count: from `start`, and under `end`. By default, all.
        deciles
            Each area's class of deprivation, given like `by`. The rate is then standardised for deprivation too: it
            is the plain mean of the classes' rates in each group of areas, by default in all of them together.
        by
            Groups the areas: a column of ``data.areas``, ``"all"``, or a label for each area.
        years
            A year, or a list of years, with a row for each. By default all.
        periods
            In place of `years`, years to pool: a list of ``(first, last)``, or a dict of such spans or of lists.
        level
            The coverage of the intervals.
        simultaneous : {"area", "year"} or a list of both, optional
            Widen the intervals so that they hold together: over all the areas in each year, or over each one's years.

        Returns
        -------
        DataFrame
            The rows' labels; the ``rate`` per 100,000; its ``se``; and ``lower`` and ``upper``, made on the log scale.

        References
        ----------
        Cairns, Kleinow and Wen, for the rate that is standardised for age and deprivation.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> fit.standardised_rate(end=65, by="all", years=2021).round(-1)
          area  year   rate    se  lower  upper
        0  all  2020  300.0  10.0  280.0  320.0
        """
        fit, measure = self._fitted, measures.standardised_rate(self.data.ages, standard=standard, start=start, end=end)
        rows = grouping(self.data, "all" if by is None and deciles is not None else by, years, periods)
        quantity = (
            linearise(fit, measure, rows) if deciles is None else levels.mean_over_classes(fit, measure, rows, deciles)
        )
        return table(rows, "rate", levels.positive_jointly(fit, quantity, level, simultaneous))

    @each_stratum
    def smr(
        self, *, by: Any = None, years: Any = None, periods: Any = None, level: float = 0.95, simultaneous: Any = None
    ) -> pd.DataFrame:
        """The smoothed standardised mortality ratio: fitted deaths over those expected at the region's fitted rates.

        Parameters
        ----------
        by
            Groups the areas: a column of ``data.areas``, ``"all"``, or a label for each area.
        years
            A year, or a list of years, with a row for each. By default all.
        periods
            In place of `years`, years to pool: a list of ``(first, last)``, or a dict of such spans or of lists.
        level
            The coverage of the intervals.
        simultaneous : {"area", "year"} or a list of both, optional
            Widen the intervals so that they hold together: over all the areas in each year, or over each one's years.

        Returns
        -------
        DataFrame
            The rows' labels; the ``smr``; and its ``se``, ``lower`` and ``upper``, which take the region's rates of
            each year as known.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> fit.smr(years=2021)["smr"].round(1).tolist()
        [1.0, 1.1, 1.0, 0.9]
        """
        rows = grouping(self.data, by, years, periods)
        return table(rows, "smr", levels.smr(self._fitted, rows, level, simultaneous))

    @each_stratum
    def relative_risk(
        self, *, by: Any = None, years: Any = None, periods: Any = None, level: float = 0.95, simultaneous: Any = None
    ) -> pd.DataFrame:
        """The smoothed ratio of observed to expected counts, for data that have those in place of person-years.

        For such data, `change`, `difference`, `rank`, `exceedance` and the like are of the relative risk too.

        Parameters
        ----------
        by
            Groups the areas: a column of ``data.areas``, ``"all"``, or a label for each area.
        years
            A year, or a list of years, with a row for each. By default all. Data without years have the year 0.
        periods
            In place of `years`, years to pool: a list of ``(first, last)``, or a dict of such spans or of lists.
        level
            The coverage of the intervals, which are symmetric on the log scale.
        simultaneous : {"area", "year"} or a list of both, optional
            Widen the intervals so that they hold together: over all the areas in each year, or over each one's years.

        Returns
        -------
        DataFrame
            The rows' labels; the ``relative_risk`` at the posterior mode, with its ``se``, ``lower`` and ``upper``;
            and a ``verdict`` against 1.

        Examples
        --------
        >>> import spmort
        >>> data = spmort.MortalityData([12, 50, 130], [30, 50, 80], areas=["a", "b", "c"], expected=True)
        >>> fit = spmort.Additive([spmort.terms.Effect("area", space=spmort.priors.IID())]).fit(data)
        >>> fit.relative_risk()["verdict"].tolist()
        ['lower', 'not significant', 'higher']
        """
        return levels.relative_risk(self._fitted, grouping(self.data, by, years, periods), level, simultaneous)

    @of_death_rates
    @each_stratum
    def cause_deleted(
        self,
        causes: Any,
        age: float = 0,
        *,
        by: Any = None,
        years: Any = None,
        periods: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Cause-deleted life expectancy. The other causes are taken to be independent, which overstates the gain.

        Parameters
        ----------
        causes
            The cause, or a list of the causes, to delete.
        age
            The age at which life expectancy is taken. It is the start of an age group.
        by
            Groups the areas: a column of ``data.areas``, ``"all"``, or a label for each area.
        years
            A year, or a list of years, with a row for each. By default all.
        periods
            In place of `years`, years to pool: a list of ``(first, last)``, or a dict of such spans or of lists.
        level
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            The rows' labels; ``ex`` without those causes; and the ``gain`` over life expectancy with them. Each has a
            standard error and limits.

        References
        ----------
        Preston, Heuveline and Guillot (2001), Demography.

        Examples
        --------
        >>> import spmort
        >>> labels = {"ages": [0, 65], "years": [2020], "causes": ["heart", "other"]}
        >>> fit = spmort.PSpline().fit(spmort.MortalityData([[[30, 200]], [[90, 500]]], [[5e4, 1e4]], **labels))
        >>> fit.cause_deleted("heart")[["ex", "gain", "gain_se"]].round(1)
             ex  gain  gain_se
        0  79.2   6.7      0.6
        """
        measure, rows = measures.life_expectancy(self.data.ages, age=age), grouping(self.data, by, years, periods)
        fit, spared = self._fitted, linearise(self.without(causes)._fitted, measure, rows)
        gain = delta(fit, spared - linearise(fit, measure, rows), level)
        misfit.warn_of_long_lives(rows, age, spared.value)
        names = ("gain", "gain_se", "gain_lower", "gain_upper")
        return table(rows, "ex", delta(fit, spared, level), **dict(zip(names, gain, strict=True)))

    # Numbers of deaths.

    @each_stratum
    def predicted_deaths(
        self,
        *,
        by: Any = None,
        years: Any = None,
        periods: Any = None,
        ages: ArrayLike | None = None,
        level: float = 0.95,
        population: Any = None,
        chance: bool = True,
    ) -> pd.DataFrame:
        """The deaths that the fitted rates give among the data's population, or among other people.

        Those of the data's own people are as they would be registered, and so include any nuisance terms, such as a
        model's ``errors``. Those of another `population` are true deaths, among people who are taken as known.

        Parameters
        ----------
        by
            Groups the areas: a column of ``data.areas``, ``"all"``, or a label for each area.
        years
            A year, or a list of years, with a row for each. By default all.
        periods
            In place of `years`, years to pool: a list of ``(first, last)``, or a dict of such spans or of lists.
        ages
            The ages at which bands start, for a row each. By default all ages are summed.
        level
            The coverage of the intervals.
        population
            Any table that `spmort.read` takes as a population, for some or all of the fit's areas, in its ages or finer
            ones. The rows are by default for the table's years. People of one year, or of none, serve for any `years`.
            Or an array (area, age) or (area, year, age), with a first axis for the populations if there are strata.
            For areas without known deaths, see ``unobserved`` in `spmort.read`.
        chance
            Whether the intervals are for the number who die, and include chance as well as the uncertainty of the
            rates. If false they are for the expected number.

        Returns
        -------
        DataFrame
            The rows' labels; the ``deaths``; and their ``se``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> fit.predicted_deaths(by="all", years=2021, ages=[0, 65]).round(-1)["deaths"].tolist()
        [650.0, 1350.0]
        """
        fit, when = self._fitted, {"by": by, "years": years, "periods": periods}
        if population is None:
            return deaths.predicted_deaths(fit, grouping(self.data, **when), ages, level, chance)
        from spmort.reading.people import people_to_predict  # The reader is slow to load, and seldom needed here.

        return deaths.deaths_among(
            fit, people_to_predict(population, fit.whole, fit.data.sex), when, ages, level, chance
        )

    @each_stratum
    def excess_deaths(
        self,
        observed: MortalityData,
        *,
        by: Any = None,
        years: Any = None,
        periods: Any = None,
        ages: ArrayLike | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The deaths that followed a forecast, less those that it expects of the people who were there.

        Parameters
        ----------
        observed
            Data like those that were fitted, which include some of the years that were forecast. By default the
            table has all such years.
        by
            Groups the areas: a column of ``data.areas``, ``"all"``, or a label for each area.
        years
            A year, or a list of years, with a row for each. By default all.
        periods
            In place of `years`, years to pool: a list of ``(first, last)``, or a dict of such spans or of lists.
        ages
            The ages at which bands start, for a row each. By default all ages are summed.
        level
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            The rows' labels; the ``excess``, with a prediction interval and its ``verdict``; the observed ``deaths``;
            those ``expected``; and their ``ratio``. It holds raw counts. A row with hidden counts has only limits, the
            widest that those allow.

        Examples
        --------
        >>> import spmort
        >>> data = spmort.simulate(1, range(2010, 2021), [0, 45, 65, 85], people=1e6, shocks=[2020]).data
        >>> forecast = spmort.Forecast(until=2020).fit(data.select(years=slice(None, 2019)))
        >>> forecast.excess_deaths(data)[["year", "verdict", "ratio"]].round(1)
           year verdict  ratio
        0  2020  higher    1.2
        """
        return deaths.excess_deaths(self._fitted, observed, by, years, periods, ages, level)

    # Contrasts.

    @each_stratum
    def change(
        self,
        first: Any,
        last: Any,
        *,
        age: float = 0,
        measure: Measure | None = None,
        by: Any = None,
        level: float = 0.95,
        rule: str = "difference",
        simultaneous: Any = None,
    ) -> pd.DataFrame:
        """The change in life expectancy, or in another measure, from one year to another.

        Parameters
        ----------
        first, last
            The two years; or, to pool several, lists of years or spans ``(first, last)``.
        age, measure
            Life expectancy at this `age`; or, in its place, a `measure` from `spmort.demography.measures`.
        by
            Groups the areas: a column of ``data.areas``, ``"all"``, or a label for each area.
        level
            The coverage of the intervals.
        rule : {"difference", "overlap"}
            The verdict goes by the interval of the difference or, as in Martin and Camarda, by whether the two
            intervals overlap, which is conservative.
        simultaneous : {"area"}, optional
            Widen the intervals so that they hold for all the areas together, and so do the verdicts.

        Returns
        -------
        DataFrame
            The area or group; the ``change``, with its ``se``, ``lower`` and ``upper``; and a ``verdict``: "higher",
            "lower" or "not significant".

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> fit.change(2019, 2021, by="all").round(1)
          area  change   se  lower  upper          verdict
        0  all     0.3  0.4   -0.5    1.0  not significant
        """
        fit, measure = self._fitted, chosen_measure(self.data, measure, age)
        found = contrasts.change(fit, level_of(fit, measure), by, (first, last), level, rule, simultaneous)
        return contrast_table(grouping(self.data, by, periods={"": last}), "change", measure, *found).drop(
            columns="period"
        )

    @each_stratum
    def relative_change(
        self,
        first: Any,
        last: Any,
        *,
        age: float = 0,
        measure: Measure | None = None,
        by: Any = None,
        level: float = 0.95,
        simultaneous: Any = None,
    ) -> pd.DataFrame:
        """Each area's `change` less the whole region's. An area can gain significantly, and yet fall behind.

        Parameters
        ----------
        first, last
            The two years; or, to pool several, lists of years or spans ``(first, last)``.
        age, measure
            Life expectancy at this `age`; or, in its place, a `measure` from `spmort.demography.measures`.
        by
            Groups the areas: a column of ``data.areas``, ``"all"``, or a label for each area.
        level
            The coverage of the intervals.
        simultaneous : {"area"}, optional
            Widen the intervals so that they hold for all the areas together, and so do the verdicts.

        Returns
        -------
        DataFrame
            The area or group; the ``relative_change``, with its ``se``, ``lower`` and ``upper``; and a ``verdict``.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> fit.relative_change(2019, 2021)["verdict"].unique().tolist()
        ['not significant']
        """
        measure, rows = chosen_measure(self.data, measure, age), grouping(self.data, by, periods={"": last})
        found = contrasts.relative_change(self._fitted, measure, by, (first, last), level, simultaneous)
        return contrast_table(rows, "relative_change", measure, *found).drop(columns="period")

    @each_stratum
    def difference(
        self,
        *,
        age: float = 0,
        measure: Measure | None = None,
        by: Any = None,
        years: Any = None,
        periods: Any = None,
        level: float = 0.95,
        rule: str = "difference",
        simultaneous: Any = None,
    ) -> pd.DataFrame:
        """Each area's life expectancy, or another measure, less the whole region's.

        Parameters
        ----------
        age, measure
            Life expectancy at this `age`; or, in its place, a `measure` from `spmort.demography.measures`.
        by
            Groups the areas: a column of ``data.areas``, ``"all"``, or a label for each area.
        years
            A year, or a list of years, with a row for each. By default all.
        periods
            In place of `years`, years to pool: a list of ``(first, last)``, or a dict of such spans or of lists.
        level
            The coverage of the intervals.
        rule : {"difference", "overlap"}
            The verdict goes by the interval of the difference or, as in Martin and Camarda, by whether the two
            intervals overlap, which is conservative.
            The region's interval is then theirs too: from a fit without spatial terms to the sum of all areas.
        simultaneous : {"area", "year"} or a list of both, optional
            Widen the intervals so that they hold together: over all the areas in each year, or over each one's years.

        Returns
        -------
        DataFrame
            The rows' labels; the ``difference``, with its ``se``, ``lower`` and ``upper``; and a ``verdict``.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> fit.difference(years=2021)[["area", "difference", "verdict"]].round(1)
             area  difference          verdict
        0  A00001         0.3  not significant
        1  A00002        -0.8            lower
        2  A00003        -0.2  not significant
        3  A00004         1.1           higher
        """
        measure, rows = chosen_measure(self.data, measure, age), grouping(self.data, by, years, periods)
        found = contrasts.difference(
            self._fitted, measure, by, {"years": years, "periods": periods}, level, rule, simultaneous
        )
        return contrast_table(rows, "difference", measure, *found)

    @each_stratum
    def gap(
        self,
        *,
        age: float = 0,
        measure: Measure | None = None,
        by: Any = None,
        years: Any = None,
        periods: Any = None,
        level: float = 0.95,
        **pair: Any,
    ) -> pd.DataFrame:
        """The life expectancy, or another measure, of one stratum less that of another.

        Parameters
        ----------
        age, measure
            Life expectancy at this `age`; or, in its place, a `measure` from `spmort.demography.measures`.
        by
            Groups the areas: a column of ``data.areas``, ``"all"``, or a label for each area.
        years
            A year, or a list of years, with a row for each. By default all.
        periods
            In place of `years`, years to pool: a list of ``(first, last)``, or a dict of such spans or of lists.
        level
            The coverage of the intervals.
        **pair
            A stratifying factor and two of its labels, as in ``sex=("female", "male")``. Either can be a list to pool.

        Returns
        -------
        DataFrame
            The rows' labels; the ``gap``, with its ``se``, ``lower`` and ``upper``; and a ``verdict``.

        Examples
        --------
        >>> import spmort
        >>> labels = {"ages": [0, 65], "years": [2020], "strata": {"sex": ["female", "male"]}}
        >>> fit = spmort.PSpline().fit(spmort.MortalityData([[[90, 600]], [[150, 800]]], [[[5e4, 1e4]]] * 2, **labels))
        >>> fit.gap(sex=("female", "male")).round(1)
          area  year  gap   se  lower  upper verdict
        0  all  2020  6.7  1.1    4.6    8.8  higher
        """
        measure, rows = chosen_measure(self.data, measure, age), grouping(self.data, by, years, periods)
        estimate = delta(self._fitted, gap_of(self._fitted, measure, pair)(by, years, periods), level)
        return contrast_table(rows, "gap", measure, estimate, contrasts.verdict(estimate))

    @each_stratum
    def gap_change(
        self,
        first: Any,
        last: Any,
        *,
        age: float = 0,
        measure: Measure | None = None,
        by: Any = None,
        level: float = 0.95,
        **pair: Any,
    ) -> pd.DataFrame:
        """The change in a `gap` between two strata, from one year to another.

        Parameters
        ----------
        first, last
            The two years; or, to pool several, lists of years or spans ``(first, last)``.
        age, measure
            Life expectancy at this `age`; or, in its place, a `measure` from `spmort.demography.measures`.
        by
            Groups the areas: a column of ``data.areas``, ``"all"``, or a label for each area.
        level
            The coverage of the intervals.
        **pair
            A stratifying factor and two of its labels, as in ``sex=("female", "male")``. Either can be a list to pool.

        Returns
        -------
        DataFrame
            The area or group; the ``change``, with its ``se``, ``lower`` and ``upper``; and a ``verdict``.

        Examples
        --------
        >>> import spmort
        >>> deaths = [[[90, 600], [90, 600]], [[150, 900], [100, 650]]]
        >>> labels = {"ages": [0, 65], "years": [2010, 2020], "strata": {"sex": ["female", "male"]}}
        >>> fit = spmort.PSpline().fit(spmort.MortalityData(deaths, np.tile([5e4, 1e4], (2, 2, 1)), **labels))
        >>> fit.gap_change(2010, 2020, sex=("female", "male")).round(1)
          area  change   se  lower  upper verdict
        0  all    -6.2  1.5   -9.2   -3.2   lower
        """
        fit, measure = self._fitted, chosen_measure(self.data, measure, age)
        found = contrasts.change(fit, gap_of(fit, measure, pair), by, (first, last), level, "difference")
        return contrast_table(grouping(self.data, by, periods={"": last}), "change", measure, *found).drop(
            columns="period"
        )

    @of_death_rates
    @each_stratum
    def shock_effect(self, *, age: float = 0, by: Any = None, years: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Each shock year against the smooth trend, which is the model without its shock terms.

        Parameters
        ----------
        age
            The age at which life expectancy is taken. It is the start of an age group.
        by
            Groups the areas: a column of ``data.areas``, ``"all"``, or a label for each area.
        years
            By default the model's shocks. For another year the trend is the straight line through the log rates of
            the five nearest ordinary years; a warning says if the model has smoothed such a year away.
        level
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            The rows' labels; the ``effect`` on life expectancy, with its ``verdict``; and the fitted ``excess_deaths``.
            Each has a standard error and limits.

        Examples
        --------
        >>> import spmort
        >>> data = spmort.simulate(1, range(2017, 2023), [0, 45, 65, 85], people=1e6, shocks=[2020]).data
        >>> spmort.PSpline(shocks=[2020]).fit(data).shock_effect()[["year", "effect", "verdict"]].round()
           year  effect verdict
        0  2020    -2.0   lower
        """
        fit, rows = self._fitted, grouping(self.data, by, contrasts.shock_years(self._fitted, years))
        misfit.warn_of_smoothed_shocks(fit, contrasts.without_shock_terms(fit, rows.periods))
        return contrasts.shock_effect(fit, chosen_measure(self.data, None, age), rows, level)

    @each_stratum
    def inequality(
        self,
        rank: Any,
        *,
        age: float = 0,
        measure: Measure | None = None,
        years: Any = None,
        periods: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The slope and relative indices of inequality in life expectancy, or in another measure.

        They compare the highest rank with the lowest, on a regression line that is weighted by population.

        Parameters
        ----------
        rank
            A score for each area, such as its deprivation: a column of ``data.areas``, a mapping by area, or a
            sequence. Areas with one score, such as a decile, are pooled.
        age, measure
            Life expectancy at this `age`; or, in its place, a `measure` from `spmort.demography.measures`.
        years
            A year, or a list of years, with a row for each. By default all.
        periods
            In place of `years`, years to pool: a list of ``(first, last)``, or a dict of such spans or of lists.
        level
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            A row for each year or period: ``sii``, a difference, and ``rii``, a ratio, with standard errors and limits.

        References
        ----------
        Pamuk (1985), Social class inequality in mortality from 1921 to 1972 in England and Wales.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> fit.inequality("deprivation", years=2021)[["year", "sii"]].round()
           year  sii
        0  2021 -3.0
        """
        measure = chosen_measure(self.data, measure, age)
        return contrasts.inequality(self._fitted, measure, rank, {"years": years, "periods": periods}, level)

    @of_death_rates
    @each_stratum
    def decompose(
        self,
        years: Any = None,
        *,
        period: Any = None,
        age: float = 0,
        ages: ArrayLike | None = None,
        by: Any = None,
        by_cause: bool = True,
        level: float = 0.95,
        draws: int = 1000,
        seed: int | None = None,
        **pair: Any,
    ) -> pd.DataFrame:
        """The contribution of each age and cause to a difference in life expectancy.

        - ``decompose(years=(2005, 2010))`` takes apart the `change`. Either year can be a span.
        - ``decompose(years=2010, sex=("female", "male"))`` takes apart the `gap`.
        - ``decompose(years=2010)`` takes apart each area's `difference` from the whole region.

        Parameters
        ----------
        years, period
            Two years for a change. Otherwise one year, by default the last; or a `period` to pool, ``(first, last)``.
        age
            The age at which life expectancy is taken. It is the start of an age group.
        ages
            The ages at which the table's bands start, by default every group's.
        by
            Groups the areas: a column of ``data.areas``, ``"all"``, or a label for each area.
        by_cause
            Whether to give each cause a row, where the data have causes.
        level
            The coverage of the intervals.
        draws
            The number of joint draws of the rates.
        seed
            Fixes the draws. Without it a fit repeats its own, which are independent of any other fit's.
        **pair
            A stratifying factor and two of its labels, as in ``sex=("female", "male")``. Either can be a list to pool.

        Returns
        -------
        DataFrame
            The area or group, the ``age`` and any cause; and its ``contribution`` in years, with a standard error and
            limits from the draws. The contributions add up to the difference exactly.

        References
        ----------
        Arriaga (1984), Measuring and explaining the change in life expectancies.
        This is the mean of his two directions.

        Examples
        --------
        >>> import spmort
        >>> labels = {"ages": [0, 65], "years": [2020], "strata": {"sex": ["female", "male"]}}
        >>> fit = spmort.PSpline().fit(spmort.MortalityData([[[90, 600]], [[150, 800]]], [[[5e4, 1e4]]] * 2, **labels))
        >>> fit.decompose(sex=("female", "male"), draws=10)[["age", "contribution"]].round(1)
           age  contribution
        0    0           3.2
        1   65           3.6
        """
        sides = decomposition.compared(self._fitted, years, period, by, pair)
        return decomposition.decompose(self._fitted, sides, age, ages, by_cause, level, draws, self._fitted.seed(seed))

    @each_stratum
    def rank(
        self,
        *,
        age: float = 0,
        measure: Measure | None = None,
        by: Any = None,
        years: Any = None,
        periods: Any = None,
        level: float = 0.95,
        draws: int = 1000,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """The posterior distribution of each area's rank in life expectancy, or in another measure: 1 is the worst.

        Parameters
        ----------
        age, measure
            Life expectancy at this `age`; or, in its place, a `measure` from `spmort.demography.measures`.
        by
            Groups the areas: a column of ``data.areas``, ``"all"``, or a label for each area.
        years
            A year, or a list of years, with a row for each. By default all.
        periods
            In place of `years`, years to pool: a list of ``(first, last)``, or a dict of such spans or of lists.
        level
            The coverage of the intervals.
        draws
            The number of joint draws of the rates.
        seed
            Fixes the draws. Without it a fit repeats its own, which are independent of any other fit's.

        Returns
        -------
        DataFrame
            The rows' labels; the median ``rank``, with its ``se``, ``lower`` and ``upper``; and a ``verdict``: "worse
            half" or "better half" if the whole interval lies in that half. ``worst_tenth`` is the probability of being
            among the worst tenth, with limits for the Monte Carlo error alone. ``worst_tenth_verdict`` is "in" if that
            reaches `level`, and "out" if its complement does. Other verdicts are "not significant".

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> fit.rank(years=2021, draws=200)["rank"].tolist()
        [3.0, 1.0, 2.0, 4.0]
        """
        measure, rows = chosen_measure(self.data, measure, age), grouping(self.data, by, years, periods)
        return ranks.ranks(self._fitted, measure, rows, level, draws, self._fitted.seed(seed))

    @each_stratum
    def exceedance(
        self,
        threshold: float,
        *,
        age: float = 0,
        measure: Measure | None = None,
        by: Any = None,
        years: Any = None,
        periods: Any = None,
        relative: bool = False,
        draws: int = 1000,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """The posterior probability that life expectancy, a relative risk or another measure exceeds a threshold.

        Parameters
        ----------
        threshold
            In the measure's own units.
        age, measure
            Life expectancy at this `age`; or, in its place, a `measure` from `spmort.demography.measures`. For observed
            and expected counts it is the relative risk.
        by
            Groups the areas: a column of ``data.areas``, ``"all"``, or a label for each area.
        years
            A year, or a list of years, with a row for each. By default all.
        periods
            In place of `years`, years to pool: a list of ``(first, last)``, or a dict of such spans or of lists.
        relative
            Hold each row's measure less the whole region's against the threshold, as in `difference`.
        draws
            The number of joint draws of the rates.
        seed
            Fixes the draws. Without it a fit repeats its own, which are independent of any other fit's.

        Returns
        -------
        DataFrame
            The rows' labels; the ``probability``; and its ``se``, which is that of the Monte Carlo error alone.

        References
        ----------
        Richardson, Thomson, Best and Elliott (2004), Interpreting posterior relative risk estimates in disease-mapping
        studies. Environmental Health Perspectives 112.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> (fit.exceedance(0, years=2021, relative=True)["probability"] > 0.5).tolist()
        [True, False, False, True]
        """
        measure, rows = chosen_measure(self.data, measure, age), grouping(self.data, by, years, periods)
        return joint.exceedance(self._fitted, measure, rows, threshold, relative, draws, self._fitted.seed(seed))

    @each_stratum
    def own_share(
        self,
        *,
        age: float = 0,
        measure: Measure | None = None,
        by: Any = None,
        years: Any = None,
        periods: Any = None,
        change: tuple[Any, Any] | None = None,
        shock: bool = False,
        **pair: Any,
    ) -> pd.DataFrame:
        """The shrinkage weight of each estimate: how much it rests on the area's own deaths, from 0 to 1.

        If the area's death rates had been higher in every year, the estimate would have moved by this share of what
        the truth did. The rest is borrowed from other areas.

        Parameters
        ----------
        age, measure
            Life expectancy at this `age`; or, in its place, a `measure` from `spmort.demography.measures`.
        by
            Groups the areas: a column of ``data.areas``, ``"all"``, or a label for each area.
        years
            A year, or a list of years, with a row for each. By default all.
        periods
            In place of `years`, years to pool: a list of ``(first, last)``, or a dict of such spans or of lists.
        change
            ``(first, last)``, for the share of that `change`: had the rates risen between those years.
        shock
            Whether to give the share of each `shock_effect`: had they risen in that year alone.
        **pair
            As in `gap`, for the share of the gap: had they risen in one stratum and fallen in the other.

        Returns
        -------
        DataFrame
            The rows' labels; the ``own_share``; and ``borrowed``, which is true where that is below a fifth.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> fit.own_share(years=2021)["own_share"].round(1).tolist()
        [0.4, 0.9, 0.8, 0.8]
        """
        measure = chosen_measure(self.data, measure, age)
        return borrowing.own_share(self._fitted, measure, by, years, periods, change, shock, pair)

    # Draws.

    def draw_rates(self, draws: int, *, years: Any = None, seed: int | None = None) -> Iterator[Floats]:
        """Joint draws from the posterior of the death rates.

        Parameters
        ----------
        draws
            How many to make.
        years
            A year, or a list of years; by default all. A seed gives the same draws whichever are asked for.
        seed
            Fixes the draws. Without it a fit repeats its own, which are independent of any other fit's.

        Returns
        -------
        iterator of ndarray
            One array (area, year, age) at a time.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> [rates.shape for rates in fit.draw_rates(2, years=2021)]
        [(4, 1, 4), (4, 1, 4)]
        """
        return sampling.draw_rates(self._fitted, draws, years, seed)

    def derive(
        self,
        function: Callable[[Floats], Any],
        *,
        years: Any = None,
        level: float = 0.95,
        draws: int = 1000,
        seed: int | None = None,
    ) -> Estimate:
        """Any function of the rates, with its uncertainty from joint draws.

        Parameters
        ----------
        function
            From an array of rates (area, year, age) to a number or an array.
        years
            The years that it is given: one, or a list. By default all.
        level
            The coverage of the intervals.
        draws
            The number of joint draws of the rates.
        seed
            Fixes the draws. Without it a fit repeats its own, which are independent of any other fit's.

        Returns
        -------
        Estimate
            Its ``value`` at the fitted rates, and the ``se`` and the percentiles ``lower`` and ``upper`` of its draws.

        Examples
        --------
        The ratio of the highest rate to the lowest, among the areas, at 85 and over:

        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> ratio = fit.derive(lambda rates: rates[..., -1].max() / rates[..., -1].min(), years=2021, draws=100)
        >>> bool(1 < ratio.lower < ratio.value < ratio.upper)
        True
        """
        return sampling.derive(self._fitted, function, years, level, draws, seed)

    @each_stratum
    def dissimilarity(
        self, *, years: Any = None, level: float = 0.95, draws: int = 200, seed: int | None = None
    ) -> pd.DataFrame:
        """The index of dissimilarity: the share of deaths that would have to move for all areas to have one rate.

        Smoothed rates differ less than true ones. So the index of the fitted rates, which Martin and Camarda map, can
        lie below the interval, which is for the true index.

        Parameters
        ----------
        years
            A year, or a list of years, with a row for each. By default all.
        level
            The coverage of the intervals.
        draws
            The number of joint draws of the rates. With 0 there is no interval.
        seed
            Fixes the draws. Without it a fit repeats its own, which are independent of any other fit's.

        Returns
        -------
        DataFrame
            A row for each ``year`` and ``age`` that has people and can have deaths: the ``dissimilarity``, and its
            ``se``, ``lower`` and ``upper``.

        References
        ----------
        Martin and Camarda, Modeling smooth and localized mortality patterns across age, time, and space to uncover
        small-area inequalities.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> fit.dissimilarity(years=2021, draws=0).round(2)
           year  age  dissimilarity
        0  2021    0           0.03
        1  2021   45           0.03
        2  2021   65           0.03
        3  2021   85           0.02
        """
        return sampling.dissimilarity(self._fitted, years, level, draws, seed)

    # Checks.

    @cached_property
    def _checks(self) -> list[Check]:
        return diagnose(self._fitted)

    @cached_property
    def checks(self) -> pd.DataFrame:
        """A row for each check that the fit makes of itself: whether it ``passed``, and its ``finding``."""
        rows = [(check.name, not check.failures, str(check)) for check in self._checks]
        return pd.DataFrame(rows, columns=["check", "passed", "finding"]).set_index("check")

    @of_death_rates
    @each_stratum
    def compare_direct(
        self, *, age: float = 0, by: Any = None, years: Any = None, periods: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """`life_expectancy` beside that of the raw counts. They should agree where groups have many deaths.

        Parameters
        ----------
        age
            The age at which life expectancy is taken. It is the start of an age group.
        by
            Groups the areas: a column of ``data.areas``, ``"all"``, or a label for each area.
        years
            A year, or a list of years, with a row for each. By default all.
        periods
            In place of `years`, years to pool: a list of ``(first, last)``, or a dict of such spans or of lists.
        level
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            That of `life_expectancy`, with ``direct``, ``direct_se``, ``direct_lower`` and ``direct_upper``. A row
            with hidden counts has only limits: the widest that those counts allow.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> fit.compare_direct(by="all", years=2021)[["ex", "direct"]].round()
             ex  direct
        0  76.0    76.0
        """
        if years is None and periods is None and self.data.projected is not None:
            years = observed_years(self.data)
        if self._fitted.is_corrected:
            warn("The direct values count only registered deaths, and so lie above the fit's, which are corrected.")
        rows = grouping(self.data, by, years, periods)
        with labelled(rows.groups, rows.periods):
            direct = direct_life_expectancy(self.data, rows.total, age=age, level=level)
        names = ("direct", "direct_se", "direct_lower", "direct_upper")
        modelled = self.life_expectancy(age, level, by=by, years=years, periods=periods)
        return modelled.assign(**{name: values.ravel() for name, values in zip(names, direct, strict=True)})

    @each_stratum
    def compare_areas(self) -> pd.DataFrame:
        """Each area's deaths beside its fitted ones, by broad ages, in periods of about five years and in all.

        Returns
        -------
        DataFrame
            The ``area``, ``period`` and ``ages``; the raw ``deaths``; those ``fitted``; and ``z``, their gap as a
            normal score that allows for the leverage of those same deaths. It is standard normal if the model is
            right, or nearer zero where deaths are few. A sum with hidden counts is NaN, and has the ``z`` of one draw.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> fit.compare_areas().head(3)[["area", "period", "ages", "deaths"]]
             area     period      ages  deaths
        0  A00001  2019-2021  under 45   149.0
        1  A00001  2019-2021     45-84   951.0
        2  A00001  2019-2021       85+   228.0
        """
        return agreement.area_table(self._fitted)

    def residuals(self, kind: str = "deviance", *, seed: int | None = None) -> Floats:
        """The residual of every cell. For a hidden or rounded count it is that of the range that is published.

        Parameters
        ----------
        kind : {"deviance", "randomised"}
            Randomised quantile residuals are uniform on (0, 1) under the model, however few the deaths.
        seed
            Fixes the draws. Without it a fit repeats its own, which are independent of any other fit's.

        Returns
        -------
        ndarray
            (area, year, age). A cell without exposure has a deviance residual of zero, and a randomised one that is
            pure noise.

        References
        ----------
        Cairns, Kleinow and Wen, appendix D.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> bool(np.isclose((fit.residuals() ** 2).sum(), fit.deviance))
        True
        """
        return Cells(self._fitted).residuals(kind, self._fitted.seed(seed))

    def overdispersion(self, *, level: float = 0.95) -> Estimate:
        """The variance of the deaths about the fit, over the Poisson variance: 1 if they are Poisson.

        Hidden and rounded counts are drawn from the fit, which pulls the estimate towards its own variance.

        Parameters
        ----------
        level
            The coverage of the intervals.

        Returns
        -------
        Estimate
            Its ``value``, ``se``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> ratio = fit.overdispersion()
        >>> bool(ratio.lower < 1 < ratio.upper)
        True
        """
        return dispersion.dispersion(self._fitted, Cells(self._fitted), level)

    # Files.

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, whole or not at all, for `spmort.load`. The file holds the raw counts.

        Parameters
        ----------
        path
            The file, by custom ending in ``.spmort``. One that is there is replaced.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     fit.save(f"{folder}/city.spmort")
        """
        archive.write(self._fitted, Path(path))

    def report(
        self,
        path: str | PathLike[str],
        *,
        title: str | None = None,
        whole: str | None = None,
        explore: str | PathLike[str] | None = None,
    ) -> None:
        """Write one self-contained HTML page of findings and checks. It runs no script, and loads nothing.

        Parameters
        ----------
        path
            The file. One that is there is replaced.
        title
            The page's heading. By default it gives the number of areas and the years.
        whole
            What to call all the areas together, such as "Sweden". By default, "the whole region".
        explore
            The file of `explore`, if the page is to link to it.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     fit.report(f"{folder}/report.html", title="A simulated city")
        """
        from spmort.publish.report import write_report  # Matplotlib is slow to load.

        write_report(self, Path(path), title=title, whole=whole, explore=explore)

    def explore(
        self,
        path: str | PathLike[str],
        *,
        title: str | None = None,
        whole: str | None = None,
        report: str | PathLike[str] | None = None,
    ) -> None:
        """Write one self-contained HTML page on which a reader looks up any area. It works offline.

        Parameters
        ----------
        path
            The file. One that is there is replaced.
        title
            The page's heading. By default it gives the number of areas and the years.
        whole
            What to call all the areas together, such as "Sweden". By default, "the whole region".
        report
            The file of `report`, if the page is to link to it.

        Examples
        --------
        >>> import spmort
        >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     fit.explore(f"{folder}/explore.html", title="A simulated city")
        """
        from spmort.publish.explore import write_explorer  # Matplotlib is slow to load.

        write_explorer(self, Path(path), title=title, whole=whole, report=report)


def load(path: str | PathLike[str]) -> Fit:
    """Open a fit that was saved by this version of spmort or an earlier one. No code in the file is run.

    Parameters
    ----------
    path
        The file that `Fit.save` wrote.

    Returns
    -------
    Fit
        With the same tables, intervals and seeded draws. It needs neither the input files nor the model's class.

    Examples
    --------
    >>> import spmort
    >>> fit = spmort.PSpline().fit(spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data)
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/city.spmort")
    ...     spmort.load(f"{folder}/city.spmort").life_expectancy().equals(fit.life_expectancy())
    True
    """
    return Fit(archive.read(Path(path)))

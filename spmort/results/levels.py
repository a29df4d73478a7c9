"""Levels: rates, life expectancy, and standardised rates, for each row of a table."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from spmort import demography
from spmort.arrays import Floats
from spmort.demography import Estimate
from spmort.demography.estimate import normal_interval
from spmort.demography.measures import Measure
from spmort.engine.posterior import Linearised
from spmort.errors import DataError, listing, warn
from spmort.observation.link import rates
from spmort.results.core import Fitted
from spmort.results.grouping import Grouping, area_values, grouping, without_traces
from spmort.results.inference.joint import jointly, multiplier
from spmort.results.quantities import delta, fitted_deaths, linearise, positive, schedules, table, weighted_schedules


def cell_rates(fit: Fitted, rows: Grouping, level: float, over: Any) -> pd.DataFrame:
    """A row for each cell, with an interval that is symmetric on the log scale, and holds together `over` any axes."""
    log_rate, se, lower, upper = normal_interval(fit.log_rate[:, rows.years], fit.log_rate_se[:, rows.years], level)
    if over is not None:
        predictor, every = fit.predictor.select(rows.years), slice(len(se))
        mode = predictor.log_rates(fit.coef[None])(every)

        def deviations(moves: Floats) -> Floats:
            return (predictor.log_rates(fit.coef + moves)(every) - mode).swapaxes(0, 1)

        half = se * multiplier(fit, over, se, level, deviations, ("area", "year", "age"))
        lower, upper = log_rate - half, log_rate + half
    cells = pd.MultiIndex.from_product([rows.groups, rows.periods, pd.Index(fit.data.ages, name="age")])
    limits = {"rate": log_rate, "lower": lower, "upper": upper}
    columns = {"log_rate": log_rate, "se": se} | {name: without_traces(rates(v)) for name, v in limits.items()}
    return cells.to_frame(index=False).assign(**{name: v.ravel() for name, v in columns.items()})


def life_tables(fit: Fitted, rows: Grouping, options: dict[str, Any]) -> pd.DataFrame:
    """The life table of each row's fitted rates. The `options` are those of `spmort.life_table`."""
    tables = demography.life_table_from_rates(schedules(fit, rows), fit.data.ages, **options)
    labels = rows.frame()
    labels = labels.iloc[labels.index.repeat(len(fit.data.ages))].reset_index(drop=True)
    return pd.concat([labels, tables.reset_index(drop=True).loc[:, "age":]], axis=1)


def probability(fit: Fitted, measure: Measure, rows: Grouping, level: float) -> Estimate:
    """A measure that lies between 0 and 1, with an interval that is symmetric on the logit scale."""
    q, se, _, _ = delta(fit, linearise(fit, measure, rows), level)
    inside = np.clip(q, 1e-300, 1 - 1e-15)
    _, _, lower, upper = normal_interval(logit(inside), se / (inside * (1 - inside)), level)
    return Estimate(q, se, np.minimum(expit(lower), q), np.maximum(expit(upper), q))


def mean_over_classes(fit: Fitted, measure: Measure, rows: Grouping, classes: Any) -> Linearised:
    """In each group of areas, the plain mean of a positive measure over the areas' `classes`, such as deciles."""
    assert rows.codes is not None
    members, names = pd.factorize(area_values(fit.data, classes))
    pairs, codes = np.unique(rows.codes * len(names) + members, return_inverse=True)
    group = pairs // len(names)
    present = np.bincount(group)
    if (present < len(names)).any():
        warn(
            f"{listing(rows.groups[present < len(names)])} lack some of the {len(names)} classes, so their rates "
            "average those they have and are not fully standardised. Use fewer classes or larger groups.",
            publishable=True,
        )
    within = linearise(fit, measure, replace(rows, groups=pd.Index(pairs), codes=codes))
    return within.summed(1 / present[group, None], group)


def smr(fit: Fitted, rows: Grouping, level: float, over: Any) -> Estimate:
    """Each row's fitted deaths, over those that are expected at the whole region's fitted rates."""
    # Raw rates would not do: the expected deaths are linear in them, so enough areas would give every count.
    reference = schedules(fit, grouping(fit.data, np.zeros(fit.data.shape[0])))[0] * ~fit.data.structural_zeros
    expected = rows.total(np.einsum("ita,ta->it", rows.people, reference)[..., None])[..., 0]
    if not expected.all():
        empty = rows.frame()[expected.ravel() == 0].itertuples(index=False, name=None)
        warn(f"No deaths are expected in {listing(empty, 3)}, so the SMR is NaN there. Pool areas or years.")
    estimate = positive_jointly(fit, fitted_deaths(fit, rows), level, over)
    return Estimate(*(part / np.where(expected > 0, expected, np.nan) for part in estimate))


def relative_risk(fit: Fitted, rows: Grouping, level: float, over: Any) -> pd.DataFrame:
    """See `Fit.relative_risk`. An area in which nothing is expected has the risk that the model gives it."""
    if not fit.data.expected:
        raise DataError("These data have person-years, and no expected counts. Use smr(), or read them with expected=.")
    total = rows.total(rows.people)
    shares = (total + 1e-100) / (total + 1e-100).sum(axis=2, keepdims=True)
    risk = positive_jointly(fit, weighted_schedules(fit, rows, shares), level, over)
    return table(
        rows,
        "relative_risk",
        risk,
        verdict=np.select([risk.lower > 1, risk.upper < 1], ["higher", "lower"], "not significant"),
    )


def positive_jointly(fit: Fitted, quantity: Linearised, level: float, over: Any) -> Estimate:
    """As `positive`, with intervals that hold together `over` any axes."""
    return jointly(fit, positive(fit, quantity, level), over, level, [(1, quantity)], positive=True)


def closure_options(fit: Fitted, rows: Grouping, **options: Any) -> dict[str, Any]:
    """The options of a life table, with what the chosen closure of the open age group needs from the fit."""
    data = rows.data
    if options["closure"] == "brass" and options["standard"] is None:
        fitted = data.population * rates(fit.log_rate)
        options["standard"] = demography.pooled_standard(fitted, data.population, data.ages, ax=options["ax"])
    if options["closure"] == "silcocks":
        # A raw rate from D deaths has a relative variance of 1 / D. So the fitted rate is worth this many.
        oldest = np.zeros((*rows.shape, len(data.ages)))
        oldest[..., -1] = 1
        rate = weighted_schedules(fit, rows, oldest)
        options["open_deaths"] = rate.value**2 / np.maximum(fit.conditional.variance(rate), 1e-16 * rate.value**2)
    return options

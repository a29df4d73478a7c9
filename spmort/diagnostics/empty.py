"""The check of ages and years without a death, where the Gaussian approximation can fail."""

import numpy as np
from scipy.special import ndtri

from spmort.data.container import as_strata
from spmort.data.strata import exposure_of_any_cause, name_of
from spmort.diagnostics.finding import WORST, Finding
from spmort.observation.age_groups import at_all_ages
from spmort.observation.link import rates
from spmort.results.core import Fitted, strata_of

_TAIL = 0.999  # One draw in a thousand, which is their usual number, goes beyond this quantile.
_WILD = 0.05  # The share of all deaths that such a draw must put where there are none, to spoil a result.


def undeclared_zeros(fit: Fitted) -> Finding | None:
    """A finding if draws would put many deaths at ages or in years that have none.

    The posterior of such a log rate has a sharp upper limit and a long lower tail, and its approximation is symmetric.
    """
    cases, strata = [], as_strata(fit.data)
    least = strata.deaths if strata.bounds is None else strata.bounds.lower
    each = strata_of(fit, strata.kinds).items()
    counts = (at_all_ages(cells.sum(axis=1), strata.age_groups) > 0 for cells in (least, exposure_of_any_cause(strata)))
    for (labels, part), died, at_risk in zip(each, *counts, strict=True):
        data = part.data
        ages, years = ~died.any(axis=0), ~died.any(axis=1)
        empty = (ages | years[:, None]) & ~data.structural_zeros & at_risk
        if not empty.any():
            continue
        high = part.log_rate[:, empty] + ndtri(_TAIL) * np.sqrt(part.cell_variance(part.conditional)[:, empty])
        if (data.population[:, empty] * rates(high)).sum() > max(_WILD * least.sum(), 100):
            rule = dict(zip(strata.kinds, labels, strict=True))
            if died.any() and (ages := ages & empty.any(axis=0)).any():
                rule["ages"] = data.ages[ages].tolist()
            elif died.any():
                rule["years"] = data.years[empty.any(axis=1)].tolist()
            cases.append({"stratum": name_of(labels), "rule": rule})
    return Finding("empty_cells", {"rules": [case["rule"] for case in cases]}, cases=cases[:WORST]) if cases else None

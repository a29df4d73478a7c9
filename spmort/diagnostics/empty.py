"""The check of ages and years without a death, where the Gaussian approximation can fail."""

import numpy as np
from scipy.special import ndtri

from spmort.data.container import as_strata
from spmort.data.strata import exposure_of_any_cause, name_of
from spmort.engine.families import rates
from spmort.errors import listing, some
from spmort.results.core import Fitted, lens_of, strata_of

_TAIL = 0.999  # One draw in a thousand, which is their usual number, goes beyond this quantile.
_WILD = 0.05  # The share of all deaths that such a draw must put where there are none, to spoil a result.


def undeclared_zeros(fit: Fitted) -> str:
    """A finding if draws would put many deaths at ages or in years that have none; and otherwise nothing.

    The posterior of such a log rate has a sharp upper limit and a long lower tail, and its approximation is symmetric.
    """
    phrases, rules, strata = [], [], as_strata(fit.data)
    least = strata.deaths if strata.bounds is None else strata.bounds.lower
    each = strata_of(fit, strata.kinds).items()
    exposed = exposure_of_any_cause(strata).sum(axis=1) > 0
    for (labels, own), died, at_risk in zip(each, least.sum(axis=1) > 0, exposed, strict=True):
        data = own.data
        ages, years = ~died.any(axis=0), ~died.any(axis=1)
        empty = (ages | years[:, None]) & ~data.structural_zeros & at_risk
        if not empty.any():
            continue
        high = own.log_rate[:, empty] + ndtri(_TAIL) * np.sqrt(lens_of(own).cell_variance()[:, empty])
        if (data.population[:, empty] * rates(high)).sum() > max(_WILD * least.sum(), 100):
            rule, where = dict(zip(strata.kinds, labels, strict=True)), "at all"
            if died.any() and (ages := ages & empty.any(axis=0)).any():
                rule["ages"], where = data.ages[ages].tolist(), f"at ages {listing(data.ages[ages])}"
            elif died.any():
                rule["years"] = data.years[empty.any(axis=1)].tolist()
                where = f"in {listing(rule['years'])}"
            rules.append(rule)
            phrases.append(f"of {name_of(labels)!r} {where}" if labels else where)
    if not phrases:
        return ""
    return (
        f"No death is seen {some(phrases[:3], len(phrases))}. The rates there are so uncertain that whatever is made "
        "from draws is wrong: bootstrap intervals, ranks and decompositions. If those cells cannot have deaths, say "
        f"so, as in structural_zeros={rules[:1]} (--structural-zeros); otherwise pool them with others."
    )

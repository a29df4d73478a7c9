"""Whether relative risks can be published.

F1 and its slopes are linear smoothers of the areas' deaths, and so is F2 given F1. The weights follow from covariates,
centroids and expected deaths, which may all be public. With as many estimates as areas, least squares undoes the
smoothing, however wide the bandwidth. Rounding is no cure: two decimals can give most counts back, and one erases F2.
"""

from collections.abc import Sequence

import pandas as pd

from spmort.publish.disclosure import LEAST
from spmort.risk.result import RelativeRisk


def gives_away(fit: RelativeRisk, periods: Sequence[RelativeRisk] = ()) -> str:
    """Why the estimates cannot be published, or nothing if they can.

    With fits to `periods`, the question is about those: their own counts, and what they leave of the counts of `fit`.
    """
    counts = [period.table[["observed", "expected"]] for period in periods or [fit]]
    if periods:
        counts.append((fit.table[["observed", "expected"]] - sum(counts)).abs())
    table = pd.concat(counts)
    # Where no deaths are expected, as when the periods leave no year out, a zero tells nothing.
    if not ((table["observed"] < LEAST) & (table["expected"] > 1e-6)).any():
        return ""
    return (
        f"An area has under {LEAST} deaths{' in a period, or outside both' if periods else ''}, and least squares can "
        "work its count out from the estimates, even rounded ones. Pool areas, years or ages."
    )

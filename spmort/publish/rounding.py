"""Rounding that both pages share, so that they agree with each other and with their own verdicts."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spmort.arrays import Floats, Ints


def percent(shares: pd.DataFrame) -> Ints:
    """The rows of `Fit.own_share` in whole per cent. One that is borrowed, being under a fifth, is never shown as 20.

    >>> percent(pd.DataFrame({"own_share": [0.198, 0.206], "borrowed": [True, False]})).tolist()
    [19, 21]
    """
    rounded = np.round(100 * shares["own_share"].fillna(0).to_numpy()).astype(int)
    return np.where(shares["borrowed"], np.minimum(rounded, 19), rounded)


def telling_gaps(
    contrast: pd.DataFrame, column: str, limits: ArrayLike, whole: ArrayLike, digits: int, borrowed: ArrayLike
) -> Floats:
    """The differences that must be shown for their verdicts to be believed, with their limits: (3, row), or else NaN.

    A verdict goes by the interval of an area's difference from the `whole`. The area's own `limits` (2, row) can seem
    to deny it: through rounding to these `digits`, or since the two estimates share their errors. The differences have
    one digit more, and a limit that leaves out zero is not rounded to it.
    """
    (lower, upper), whole = np.round(np.asarray(limits, dtype=float), digits), np.round(np.asarray(whole), digits)
    clear = contrast["verdict"].isin(["higher", "lower"]).to_numpy()
    at_odds = (clear == ((lower <= whole) & (whole <= upper))) & ~np.asarray(borrowed, dtype=bool)
    exact = contrast[[column, "lower", "upper"]].to_numpy().T
    gaps = np.round(exact, digits + 1)
    return np.where(at_odds, np.where(clear & (gaps == 0), np.sign(exact) / 10 ** (digits + 1), gaps), np.nan)

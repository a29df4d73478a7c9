"""The columns that the command line adds to a fit's tables."""

from typing import Any

import pandas as pd

_SHARE = ["own_share", "borrowed"]


def annotated(table: pd.DataFrame, shares: pd.DataFrame | None, fixed: dict[str, Any], sex: str | None) -> pd.DataFrame:
    """A fit's table with further columns: the `fixed` values, the sex, and each row's own share.

    `shares` is the table of `Fit.own_share`, which is joined on the keys that both have. The areas' names go last.
    """
    added, original = fixed | ({} if sex is None else {"sex": sex}), list(table.columns)
    named = ["name"] if "name" in original and original[0] == "area" else []
    added = {column: value for column, value in added.items() if column not in original}
    if shares is not None:
        keys = [column for column in shares.columns[: shares.columns.get_loc(_SHARE[0])] if column in original]
        table = table.merge(shares[keys + _SHARE], on=keys, how="left", validate="many_to_one")
    first = [column for column in original if column not in named]
    return table.assign(**added)[[*first, *added, *([] if shares is None else _SHARE), *named]]

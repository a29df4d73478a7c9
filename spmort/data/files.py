"""From a file to a plain table."""

from typing import Any

import pandas as pd


def read_table(source: Any) -> pd.DataFrame:
    """A table with a header, from a CSV file or a DataFrame."""
    if isinstance(source, pd.DataFrame):
        return source
    return pd.read_csv(source, dtype={"area": str, "neighbour": str}, keep_default_na=False, na_values=[""])

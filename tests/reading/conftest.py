"""Files for the readers to read."""

import pandas as pd
import pytest


@pytest.fixture
def write(tmp_path):
    """Write text, bytes or a table to a file, and return its path."""

    def to_file(content, name="deaths.csv", **options):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(**{"index": False} | options)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return to_file

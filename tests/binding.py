"""Switching between the bindings to CHOLMOD within one process."""

import os
from contextlib import contextmanager
from unittest.mock import patch

from spmort.linalg import bindings


@contextmanager
def using(name):
    bindings.chosen.cache_clear()
    try:
        with patch.dict(os.environ, {bindings.VARIABLE: name}):
            yield
    finally:
        bindings.chosen.cache_clear()

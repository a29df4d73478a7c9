"""Mortality by area, year and age, with honest intervals, by sparse linear algebra."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spmort.errors import DataError, FitError, SpmortError, SpmortWarning

__version__ = "0.1.0"

# Names load on first use, so that `spmort --help` does not wait for Numba and pandas.
_HOMES = {
    "MortalityData": "data",
    "read": "data",
    "read_standard": "data",
    "life_table": "demography",
    "relative_risk": "risk",
}
_PACKAGES = ("demography", "glam", "linalg", "plot", "risk", "terms", "validate")

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _PACKAGES:
            return import_module(f"spmort.{name}")
        if name in _HOMES:
            return getattr(import_module(f"spmort.{_HOMES[name]}"), name)
        raise AttributeError(f"module 'spmort' has no attribute {name!r}")

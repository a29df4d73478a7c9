"""Mortality by area, year and age, with honest intervals, by sparse linear algebra."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spmort.errors import DataError, FitError, SpmortError, SpmortWarning

__version__ = "0.1.0"

if TYPE_CHECKING:
    from spmort import demography, glam, linalg, plot, priors, risk, terms, validate
    from spmort.data import MortalityData
    from spmort.demography import life_table
    from spmort.fit import Fit, load
    from spmort.models import (
        Additive,
        Completeness,
        Covariate,
        Forecast,
        Hierarchical,
        Model,
        PopulationError,
        PSpline,
        PSplineAnova,
        Topals,
    )
    from spmort.reading import Description, describe, read, read_standard
    from spmort.risk import relative_risk
    from spmort.simulation import simulate

__all__ = [
    "Additive",
    "Completeness",
    "Covariate",
    "DataError",
    "Description",
    "Fit",
    "FitError",
    "Forecast",
    "Hierarchical",
    "Model",
    "MortalityData",
    "PSpline",
    "PSplineAnova",
    "PopulationError",
    "SpmortError",
    "SpmortWarning",
    "Topals",
    "demography",
    "describe",
    "glam",
    "life_table",
    "linalg",
    "load",
    "plot",
    "priors",
    "read",
    "read_standard",
    "relative_risk",
    "risk",
    "simulate",
    "terms",
    "validate",
]

# Names load on first use, so that `spmort --help` does not wait for Numba and pandas.
_HOMES = {
    "data": ("MortalityData",),
    "reading": ("Description", "describe", "read", "read_standard"),
    "simulation": ("simulate",),
    "demography": ("life_table",),
    "models": (
        "Additive",
        "Covariate",
        "Forecast",
        "Hierarchical",
        "Model",
        "PSpline",
        "PSplineAnova",
        "Topals",
        "Completeness",
        "PopulationError",
    ),
    "fit": ("Fit", "load"),
    "risk": ("relative_risk",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'spmort' has no attribute {name!r}")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"spmort.{home}"), name)
        return import_module(f"spmort.{name}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]

"""Data models: how the registered deaths and the stated people differ from the true ones.

Each gives nuisance terms, and perhaps a known offset, which are in the mean of the deaths and in no reported rate.
"""

from spmort.models.data_models.base import DataModel, error_terms
from spmort.models.data_models.completeness import Completeness
from spmort.models.data_models.population import PopulationError

__all__ = ["Completeness", "DataModel", "PopulationError", "error_terms"]

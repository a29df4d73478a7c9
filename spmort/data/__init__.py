"""Deaths and exposures: the container, its readers and a simulator."""

from spmort.data.container import MortalityData
from spmort.data.reading import read

__all__ = ["MortalityData", "read"]

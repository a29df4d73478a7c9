"""Deaths and exposures: the container, its readers and a simulator."""

from spmort.data.container import MortalityData
from spmort.data.reading import read
from spmort.data.standard import read_standard

__all__ = ["MortalityData", "read", "read_standard"]

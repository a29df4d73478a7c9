"""Deaths and exposures: the container, its readers and a simulator."""

from spmort.data.container import MortalityData

__all__ = ["MortalityData"]

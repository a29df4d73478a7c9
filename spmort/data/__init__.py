"""Deaths and exposures: the container, and its checks."""

from spmort.data.container import MortalityData

__all__ = ["MortalityData"]

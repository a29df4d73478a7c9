"""From files, as people have them, to `MortalityData`."""

from spmort.reading.sources import read
from spmort.reading.standard import read_standard

__all__ = ["read", "read_standard"]

"""Tables with intervals, from a solution."""

from spmort.results.tables import Tables

__all__ = ["Tables"]

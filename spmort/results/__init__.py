"""`Fit`: the tables and intervals that any model gives, and the file that holds it."""

from spmort.results.fit import Fit, load

__all__ = ["Fit", "load"]

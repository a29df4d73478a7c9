"""Quantities with intervals, as functions of a fitted model."""

from spmort.engine.reuse import reusing

__all__ = ["reusing"]

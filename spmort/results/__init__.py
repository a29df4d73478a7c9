"""Quantities with intervals, as functions of a fitted model."""

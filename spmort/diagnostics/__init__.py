"""Checks of data and of fits, each of which returns findings."""

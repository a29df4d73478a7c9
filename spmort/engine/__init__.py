"""Penalised count regression on an (area, year, age) array. Nothing here is public but through `Fit`."""

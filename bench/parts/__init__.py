"""Time and memory of single parts of a fit."""

"""Figures, drawn with Matplotlib. Each takes ``ax=`` and returns the axes; only without it is pyplot used."""

from spmort.plot.ages import dissimilarity_surface, schedule
from spmort.plot.areas import change_map, level_map, ranked_intervals, significance_map
from spmort.plot.bars import decomposition
from spmort.plot.basis import spatial_basis
from spmort.plot.fans import fan
from spmort.plot.maps import draw_map
from spmort.plot.parameters import parameters
from spmort.plot.risk import risk_distribution, risk_map, risk_periods, risk_residuals
from spmort.plot.validation import validation_panels

__all__ = [
    "change_map",
    "decomposition",
    "dissimilarity_surface",
    "draw_map",
    "fan",
    "level_map",
    "parameters",
    "ranked_intervals",
    "risk_distribution",
    "risk_map",
    "risk_periods",
    "risk_residuals",
    "schedule",
    "significance_map",
    "spatial_basis",
    "validation_panels",
]

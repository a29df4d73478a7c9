"""Life tables, standardised rates, inequality and checks of fit, on plain arrays with age last."""

from spmort.demography import measures
from spmort.demography.comparisons import correlation, morans_i, normality
from spmort.demography.decomposition import cause_deleted, decompose
from spmort.demography.direct import direct_life_expectancy, life_disparity, life_table, pooled_standard
from spmort.demography.estimate import Estimate
from spmort.demography.inequality import dissimilarity, relative_index, slope_index
from spmort.demography.standard import model_rates
from spmort.demography.standardised import adsmr, direct_rate, esp2013, smr, standard_population
from spmort.demography.tables import life_table_from_rates

__all__ = [
    "Estimate",
    "adsmr",
    "cause_deleted",
    "correlation",
    "decompose",
    "direct_life_expectancy",
    "direct_rate",
    "dissimilarity",
    "esp2013",
    "life_disparity",
    "life_table",
    "life_table_from_rates",
    "measures",
    "model_rates",
    "morans_i",
    "normality",
    "pooled_standard",
    "relative_index",
    "slope_index",
    "smr",
    "standard_population",
]

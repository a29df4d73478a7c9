"""Life tables, standardised rates, inequality and checks of fit, on plain arrays with age last."""

from spmort.demography.estimate import Estimate
from spmort.demography.standardised import adsmr, direct_rate, esp2013, smr

__all__ = ["Estimate", "adsmr", "direct_rate", "esp2013", "smr"]

"""Socio-economic and spatial relative risk (Cairns, Kleinow and Wen)."""

from spmort.risk.fitting import relative_risk
from spmort.risk.rates import decile_rates, region_rates
from spmort.risk.result import RelativeRisk, compare_periods
from spmort.risk.tables import deciles

__all__ = ["RelativeRisk", "compare_periods", "decile_rates", "deciles", "region_rates", "relative_risk"]

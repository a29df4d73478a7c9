"""Evidence of which model to trust: held-out deaths by thinning, and simulation from a known truth."""

from spmort.validate.backtesting import backtest
from spmort.validate.calibrating import calibration
from spmort.validate.comparison import compare
from spmort.validate.study import simulation_study
from spmort.validate.thinning import held_out_deviance, thin

__all__ = ["backtest", "calibration", "compare", "held_out_deviance", "simulation_study", "thin"]

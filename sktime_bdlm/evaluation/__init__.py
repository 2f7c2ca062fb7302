"""Rolling forecasts with fixed parameters, tables that compare them, and what reads any fitted forecaster."""

from sktime_bdlm.evaluation.backtesting import backtest
from sktime_bdlm.evaluation.comparison import compare

__all__ = ["backtest", "compare"]

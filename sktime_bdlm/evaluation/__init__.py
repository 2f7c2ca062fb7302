"""Rolling forecasts with fixed parameters, and tables that compare them."""

from sktime_bdlm.evaluation.backtesting import backtest
from sktime_bdlm.evaluation.comparison import compare

__all__ = ["backtest", "compare"]

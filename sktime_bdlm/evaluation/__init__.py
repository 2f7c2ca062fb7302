"""Rolling forecasts with fixed parameters, tables that compare them, and the effects of events."""

from sktime_bdlm.evaluation.backtesting import backtest
from sktime_bdlm.evaluation.comparison import compare
from sktime_bdlm.evaluation.impact import CausalImpact, causal_impact

__all__ = ["CausalImpact", "backtest", "causal_impact", "compare"]

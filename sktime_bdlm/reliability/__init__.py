"""How safe is the structure? Reliability indices from forecasts of a load effect."""

from sktime_bdlm.reliability.crossing import predict_first_crossing
from sktime_bdlm.reliability.extremes import ExtrapolationWarning
from sktime_bdlm.reliability.limit_state import fosm_index
from sktime_bdlm.reliability.pointwise import predict_reliability
from sktime_bdlm.reliability.system import system_reliability

__all__ = ["ExtrapolationWarning", "fosm_index", "predict_first_crossing", "predict_reliability", "system_reliability"]

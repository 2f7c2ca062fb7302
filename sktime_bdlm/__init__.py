"""Bayesian dynamic linear models as sktime forecasters."""

from sktime_bdlm import baselines, datasets, metrics, plotting, preprocessing, priors
from sktime_bdlm.components import Autoregressive, Cycle, Fourier, Holidays, Regression, StochasticCycle, Trend
from sktime_bdlm.evaluation import CausalImpact, backtest, causal_impact, compare
from sktime_bdlm.forecasters.auto import AutoBDLM
from sktime_bdlm.forecasters.bdlm import BDLM
from sktime_bdlm.forecasters.combined import CombinedBDLM
from sktime_bdlm.forecasters.count import CountBDLM
from sktime_bdlm.forecasters.cubic import CubicBDLM
from sktime_bdlm.forecasters.cyclical import CyclicalBDLM
from sktime_bdlm.forecasters.fourier import FourierBDLM
from sktime_bdlm.forecasters.gaussian_mixture import GaussianMixtureBDLM
from sktime_bdlm.forecasters.joint import JointBDLM
from sktime_bdlm.forecasters.linear_growth import LinearGrowthBDLM
from sktime_bdlm.forecasters.mcmc import MCMCForecaster
from sktime_bdlm.forecasters.mgpf import MGPFForecaster
from sktime_bdlm.forecasters.reconciled import ReconciledBDLM
from sktime_bdlm.forecasters.seasonal_ar import SeasonalARBDLM
from sktime_bdlm.metrics import NRMSD
from sktime_bdlm.monitoring import BayesFactorDetector, ChangePointDetector, DriftDetector, alarm_episodes, monitor
from sktime_bdlm.reading import read_series
from sktime_bdlm.reliability import (
    ExtrapolationWarning,
    fosm_index,
    predict_first_crossing,
    predict_reliability,
    system_reliability,
)
from sktime_bdlm.rolling.gap_table import fill_gaps
from sktime_bdlm.series.interventions import Intervention
from sktime_bdlm.tables import forecast_frame
from sktime_bdlm.tabular import BDLMRegressor

__all__ = [
    "BDLM",
    "NRMSD",
    "AutoBDLM",
    "Autoregressive",
    "BDLMRegressor",
    "BayesFactorDetector",
    "CausalImpact",
    "ChangePointDetector",
    "CombinedBDLM",
    "CountBDLM",
    "CubicBDLM",
    "Cycle",
    "CyclicalBDLM",
    "DriftDetector",
    "ExtrapolationWarning",
    "Fourier",
    "FourierBDLM",
    "GaussianMixtureBDLM",
    "Holidays",
    "Intervention",
    "JointBDLM",
    "LinearGrowthBDLM",
    "MCMCForecaster",
    "MGPFForecaster",
    "ReconciledBDLM",
    "Regression",
    "SeasonalARBDLM",
    "StochasticCycle",
    "Trend",
    "alarm_episodes",
    "backtest",
    "baselines",
    "causal_impact",
    "compare",
    "datasets",
    "fill_gaps",
    "forecast_frame",
    "fosm_index",
    "metrics",
    "monitor",
    "plotting",
    "predict_first_crossing",
    "predict_reliability",
    "preprocessing",
    "priors",
    "read_series",
    "system_reliability",
]

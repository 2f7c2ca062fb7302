"""Transformers from raw readings to the series that the models forecast."""

from sktime_bdlm.preprocessing.extremes import BlockExtremes
from sktime_bdlm.preprocessing.imputer import BDLMImputer
from sktime_bdlm.preprocessing.splitter import StrainSplitter

__all__ = ["BDLMImputer", "BlockExtremes", "StrainSplitter"]

"""The papers' tools for choosing a prior from the training readings.

A forecaster's ``prior`` parameter applies them for you. In these functions, "law" means probability distribution.
"""

from sktime_bdlm.estimation.prior_families import (
    choose_law,
    compare_laws,
    equivalent_normal,
    fit_law,
    least_squares_mixture,
)
from sktime_bdlm.estimation.savitzky_golay import smooth

__all__ = ["choose_law", "compare_laws", "equivalent_normal", "fit_law", "least_squares_mixture", "smooth"]

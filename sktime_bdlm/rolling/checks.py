"""Checks of the forecaster and the data that a user hands to one of the functions around forecasters."""

from typing import Any

from sktime.forecasting.base import BaseForecaster

from sktime_bdlm._checks import as_list, is_number
from sktime_bdlm.series.frames import Frame


def check_frames(y: Any, X: Any) -> None:
    """Refuse data without labels, which could not be matched to a cutoff."""
    for name, data in [("y", y)] if X is None else [("y", y), ("X", X)]:
        if not isinstance(data, Frame):
            raise TypeError(f"{name} must be a pandas Series or DataFrame indexed by time, not {type(data).__name__}.")


def check_levels(alpha: Any) -> list[float]:
    """The levels of some quantiles, of which there may be none."""
    levels = as_list(alpha)
    if not all(is_number(level) and 0 < level < 1 for level in levels):
        raise ValueError(f"alpha must be a level between 0 and 1, or a list of them, not {alpha!r:.60}.")
    return levels


def check_fitted(forecaster: Any) -> None:
    """Refuse anything but a fitted sktime forecaster."""
    if not isinstance(forecaster, BaseForecaster):
        raise TypeError(f"forecaster must be a fitted sktime forecaster, not {type(forecaster).__name__}.")
    forecaster.check_is_fitted()


def chosen(forecaster: Any) -> BaseForecaster:
    """A fitted forecaster with intervals, or the one that a search chose, which does all its work."""
    check_fitted(forecaster)
    if (best := getattr(forecaster, "best_forecaster_", None)) is not None:
        return chosen(best)
    if not forecaster.get_tag("capability:pred_int"):
        name = type(forecaster).__name__
        raise TypeError(f"{name} does not say how uncertain its forecasts are. Use a forecaster with intervals.")
    return forecaster

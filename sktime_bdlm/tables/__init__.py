"""Forecasts of long tables, which have a row for each series and time."""

from sktime_bdlm.tables.frames import forecast_frame

__all__ = ["forecast_frame"]

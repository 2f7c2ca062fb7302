"""Whether a model's time counts the holidays of a trading calendar."""

from datetime import timedelta
from typing import Any
from warnings import warn

from sktime_bdlm._checks import as_list, is_number
from sktime_bdlm.series.clock import Clock

# Parameters whose None stands for default parts, which find their own seasons.
_PARTS = ("components", "forecaster", "forecasters")


def clock_for(parameters: dict[str, Any], clock: Clock) -> Clock:
    """The clock of a model on an index of trading days, given the forecaster's parameters and those of its parts.

    A calendar season, such as the week, needs holidays counted as gaps. A model without one counts only trading days.
    """
    named = [(name.split("__")[-1], item) for name, item in parameters.items()]
    periods = [period for name, item in named if name == "sp" for period in as_list(item)]
    periods += ["auto" for name, item in named if name in _PARTS and item is None]
    week = clock.to_steps("sp", timedelta(days=7))
    if all(is_number(period) and period != week for period in periods):
        return clock.in_open_days()
    lengths = [f"sp={period}" for period in periods if is_number(period) and period % week]
    lengths += [f"x_lags={item}" for name, item in named if name == "x_lags" and set(as_list(item)) - {0, 1}]
    if lengths:
        warn(
            f"{lengths[0]} counts the holidays that the index leaves out as steps, because the model follows the "
            "calendar to keep weekday effects aligned. Give a period as a duration, such as '365.25D', and lag X "
            "yourself with shift().",
            stacklevel=2,
        )
    return clock

"""Whether an update comes from the user or through the transformers of an sktime pipeline.

A transformer that looks back, such as a difference or a moving average, gives wrong values in the first rows of each
call. If updates overlap, those values would pass for revisions, and would replace every kept row in turn. A pipeline
tells its forecaster nothing about itself, so the call stack is the only evidence.
"""

from inspect import currentframe
from traceback import walk_stack

from sktime.forecasting.compose import ForecastingPipeline, TransformedTargetForecaster


def is_in_a_pipeline() -> bool:
    """Whether a pipeline's update is running in this thread."""
    updates = {id(kind._update.__code__) for kind in (ForecastingPipeline, TransformedTargetForecaster)}
    return any(id(frame.f_code) in updates for frame, _ in walk_stack(currentframe()))

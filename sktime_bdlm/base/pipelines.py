"""Whether an update comes from the user or through the transformers of an sktime pipeline.

A transformer that looks back, such as a difference or a moving average, gives wrong values in the first rows of each
call. If updates overlap, those values would pass for revisions, and would replace every kept row in turn. A pipeline
tells its forecaster nothing about itself, so the call stack is the only evidence.
"""

from inspect import currentframe
from traceback import walk_stack

from sktime.forecasting.compose import ForecastingPipeline, TransformedTargetForecaster

from sktime_bdlm.series.revisions import Transformed


def transformed_inputs() -> Transformed:
    """Which inputs of the running update have passed through a pipeline's transformers."""
    running = {id(frame.f_code) for frame, _ in walk_stack(currentframe())}
    return Transformed(
        y=id(TransformedTargetForecaster._update.__code__) in running,
        X=id(ForecastingPipeline._update.__code__) in running,
    )

"""What the readings leave unknown about the variance of the level.

Its likelihood often peaks at zero, where the level could never move again, though small variances fit as well.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sktime_bdlm.filters.linear_model import LinearModel

# A log-likelihood this much lower is one standard error away.
_ONE_ERROR = 0.5


def _level_block(model: LinearModel) -> int | None:
    """The position of the block whose first state is a level with a learned variance."""
    for position, block in enumerate(model.blocks):
        if "state_var" in block.learned and block.level()[0] == block.level().sum() == 1 and not block.repeats_after():
            return position
    return None


def level_variance(model: LinearModel) -> float | None:
    """The variance of a model's level, if that was learned."""
    return None if (position := _level_block(model)) is None else float(model.blocks[position].state_var[0])


def with_level_variance(model: LinearModel, variance: float) -> LinearModel:
    """A model with another `level_variance`."""
    blocks, position = list(model.blocks), _level_block(model) or 0
    blocks[position] = replace(blocks[position], state_var=np.append(variance, blocks[position].state_var[1:]))
    return replace(model, blocks=tuple(blocks))


def upper_limit(height: Callable[[float], float], variance: float, least: float, drop: float) -> float:
    """The larger variance at which a log-likelihood has fallen by ``drop``. The search starts from ``least``."""
    top, low, low_fall = height(variance), variance, 0.0
    for high in variance + max(least, variance / 2) * 4.0 ** np.arange(16):
        if (fall := top - height(high)) > drop:
            return float(low + (high - low) * (drop - low_fall) / (fall - low_fall))
        low, low_fall = high, fall
    return variance


def off_zero(model: LinearModel, height: Callable[[LinearModel], float], least: float) -> LinearModel:
    """A model whose level's variance, if the readings cannot tell it from zero, is one standard error larger."""
    if (variance := level_variance(model)) is None or len(model.blocks[_level_block(model) or 0].state_var) > 1:
        return model  # a slope keeps a level moving

    def at(other: float) -> float:
        return height(with_level_variance(model, other))

    # The rise fades out as zero becomes less likely, so that no rounding decides it.
    if (drop := _ONE_ERROR - max(height(model) - at(0.0), 0.0) * 5) <= 0:
        return model
    return with_level_variance(model, upper_limit(at, variance, least, drop))

"""Loops that fill columns of F."""

import math

from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.kernels.jit import kernel


@kernel
def fill_harmonics(F: Array, column: int, times: Array, period: float, multiples: Integers) -> None:
    """Write cos and sin of each rising multiple of a frequency, from ``column`` on.

    Neither a constant (multiple 0) nor the harmonic of period 2 has a sine.
    """
    for t in range(len(times)):
        turns = times[t] / period
        angle = 2.0 * math.pi * (turns - math.floor(turns))
        cos, sin = math.cos(angle), math.sin(angle)
        real, imaginary, power, at = 1.0, 0.0, 0, column
        for multiple in multiples:
            while power < multiple:
                real, imaginary = real * cos - imaginary * sin, real * sin + imaginary * cos
                power += 1
            F[t, at] = real
            at += 1
            if multiple and 2 * multiple != period:
                F[t, at] = imaginary
                at += 1


@kernel
def find_jumps(times: Array, x: Array, largest_jump: float, memory: Array, extent: Array, out: Mask) -> None:
    """Flag the values of one regressor that are far from both its last value and all its earlier ones.

    Far from the last is more than ``largest_jump`` times the root of the steps between them. Far from all
    is further outside their ``extent`` (least, greatest) than its own width. Flagged values are passed over.
    """
    time, last, low, high = memory[0], memory[1], extent[0], extent[1]
    for t in range(len(times)):
        elapsed = times[t] - time
        is_jump = abs(x[t] - last) > largest_jump * (math.sqrt(elapsed) if 1.0 < elapsed < math.inf else 1.0)
        out[t] = is_jump and not 2.0 * low - high <= x[t] <= 2.0 * high - low
        if not (out[t] or math.isnan(x[t])):
            time, last, low, high = times[t], x[t], min(low, x[t]), max(high, x[t])


@kernel
def carry_regressor(times: Array, x: Array, decays: Array, memory: Array, out: Array) -> None:
    """Fill the gaps of one regressor with its last value, and smooth it exponentially.

    Each row of ``out`` gets the value and then one mean per decay. ``memory`` holds the time of the
    last value followed by its row of ``out``, and is updated.
    """
    for t in range(len(times)):
        elapsed, last = times[t] - memory[0], memory[1]
        is_known = not math.isnan(x[t])
        value = x[t] if is_known else last
        out[t, 0] = value
        for j in range(len(decays)):
            mean, decay = memory[2 + j], decays[j]
            if math.isinf(elapsed):
                mean = value
            elif elapsed > 1.0:
                mean = last + (mean - last) * decay ** (elapsed - 1.0)
            elif elapsed < 1.0:
                decay = decay**elapsed
            out[t, 1 + j] = value + (mean - value) * decay
        if is_known:
            memory[0] = times[t]
            for j in range(len(decays) + 1):
                memory[1 + j] = out[t, j]

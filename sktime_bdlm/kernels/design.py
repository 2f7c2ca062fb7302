"""Loops that fill columns of F."""

import math

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.kernels.jit import kernel


@kernel
def fill_harmonics(F: Array, column: int, times: Array, period: float, multiples: Integers) -> None:
    """Write cos and sin of each rising multiple of a frequency, from ``column`` on.

    The harmonic of period 2 has no sine.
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
            if 2 * multiple != period:
                F[t, at] = imaginary
                at += 1


@kernel
def carry_regressor(times: Array, x: Array, largest_jump: float, decays: Array, memory: Array, out: Array) -> None:
    """Fill the gaps of one regressor with its last value, and smooth it exponentially.

    Each row of ``out`` gets the value and then one mean per decay. ``memory`` holds the time of the
    last accepted value followed by its row of ``out``, and is updated. A value counts as missing if
    it is further from the last than ``largest_jump`` times the root of the steps between them.
    """
    for t in range(len(times)):
        elapsed, last = times[t] - memory[0], memory[1]
        accepted = abs(x[t] - last) <= largest_jump * (math.sqrt(elapsed) if 1.0 < elapsed < math.inf else 1.0)
        value = x[t] if accepted else last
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
        if accepted:
            memory[0] = times[t]
            for j in range(len(decays) + 1):
                memory[1 + j] = out[t, j]

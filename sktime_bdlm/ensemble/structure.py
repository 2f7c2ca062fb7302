"""The seasonal and calendar blocks that a series may have. Those that the data do not support are dropped later."""

from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.components.blocks import Block, FourierBlock, WallClock
from sktime_bdlm.components.calendar import DATE, MONTH, DateBlock, PhaseBlock, date_keys
from sktime_bdlm.filters.linear_model import LinearModel
from sktime_bdlm.kernels.steps import nearest_steps

_YEAR = 365.25
# A period up to this long gets all its harmonics, and its shape may change from cycle to cycle.
LONGEST_EVOLVING = 24
_MOST_SHARP = 30
# A date or a phase gets an effect of its own from this t-statistic on. There are some thousand to try.
_SIGNIFICANT = 4.0
_TURN_OF_THE_YEAR = DATE + np.concatenate([32 * 11 + np.arange(21, 31), [0, 1]])


def shrunk(name: str, size: int) -> dict[str, Any]:
    """The fields of a block with no evolution noise, whose prior variance is yet to be learned."""
    return {"name": name, "state_var": np.zeros(size), "prior_var": np.zeros(size)}


def harmonics(name: str, period: float, multiples: Integers) -> FourierBlock:
    """Some shrunk harmonics of a period."""
    return FourierBlock((period,), (multiples,), **shrunk(name, FourierBlock.count_states(period, multiples)))


def seasonal_blocks(periods: list[float], gap: float, most_harmonics: int = 26) -> list[Block]:
    """Harmonics of each period. Those of a long one come in a smooth and a detailed block."""
    blocks: list[Block] = []
    for period in sorted(periods):
        multiples = np.arange(1, max(min(int(period / gap // 2), most_harmonics), 1) + 1)
        shorter = [other for other in periods if other < period]
        multiples = multiples[[all(abs(k * other / period % 1) > 1e-9 for other in shorter) for k in multiples]]
        if period <= LONGEST_EVOLVING * gap and not blocks:
            blocks.append(harmonics("seasonal", period, multiples))
            continue
        name = f"seasonal {period:.4g}" if blocks else "seasonal"
        parts = (name, multiples[multiples <= 4]), (f"{name}, detail", multiples[multiples > 4])
        blocks += [harmonics(label, period, part) for label, part in parts if len(part)]
    return blocks


def calendar_blocks(clock: WallClock, times: Array, is_seasonal: bool) -> list[Block]:
    """For daily readings: a shape over the month, and with a year of them, months and the turn of the year."""
    days = clock.days_at(times[[0, -1]])
    span, blocks = (days[1] - days[0]) * is_seasonal, list[Block]()
    if span > 120:
        blocks.append(harmonics("day of month", _YEAR / 12 * (times[-1] - times[0]) / span, np.arange(1, 5)))
    if span > 0.95 * _YEAR:
        blocks.append(DateBlock(clock, _TURN_OF_THE_YEAR, **shrunk("turn of the year", len(_TURN_OF_THE_YEAR))))
    if span > 1.9 * _YEAR:
        blocks.append(DateBlock(clock, MONTH + np.arange(12), **shrunk("months", 12)))
    return blocks


def _outstanding(keys: Integers, residuals: Array, window: int) -> Integers:
    """The keys, out of (rows, kinds), whose rows depart from their neighbours in one way each time."""
    z = residuals - median_filter(residuals, window, mode="mirror")
    z = z / max(float(np.quantile(np.abs(z), 0.8)) / 1.28, 1e-3 * float(np.std(z)), np.finfo(float).tiny)
    distinct, slots = np.unique(keys, return_inverse=True)
    slots, chosen = slots.reshape(keys.shape), []
    counts = np.bincount(slots.ravel())
    for _ in range(_MOST_SHARP):
        means, squares = (np.bincount(slots.ravel(), np.repeat(z**power, keys.shape[1])) / counts for power in (1, 2))
        # The spread among a key's own rows counts against it, so that one wild reading proves nothing.
        spread = np.sqrt(np.maximum(squares - means**2, 0) * counts / np.maximum(counts - 1, 1) + 1)
        statistics = np.abs(means) * np.sqrt(counts) / spread * (counts > 1) * (distinct >= 0)
        if statistics[best := int(statistics.argmax())] < _SIGNIFICANT:
            break
        chosen.append(distinct[best])
        z = z - means[best] * (slots == best).any(axis=1)
    return np.unique(np.array(chosen, dtype=int))


def outstanding_dates(clock: WallClock, times: Array, residuals: Array) -> list[Block]:
    """A block for the days that stand out each month or year, if there are any."""
    keys = _outstanding(date_keys(clock.days_at(times))[:, [0, 2, 3, 4]], residuals, 15)
    return [DateBlock(clock, keys, **shrunk("recurring dates", len(keys)))] if len(keys) else []


def outstanding_phases(period: float, times: Array, residuals: Array) -> list[PhaseBlock]:
    """A block for the phases of a whole period that harmonics miss, if there are any."""
    if period % 1 or times[-1] - times[0] < 2 * period:
        return []
    phases = _outstanding((nearest_steps(times) % int(period))[:, None], residuals, 15)
    return [PhaseBlock(int(period), phases, **shrunk("sharp phases", len(phases)))] if len(phases) else []


def sharp_phases(period: float, times: Array, values: Array, n_harmonics: int) -> list[Block]:
    """A block for the spikes and edges of a period's shape, which some harmonics cannot follow."""
    spikes = outstanding_phases(period, times, values)
    blocks = (harmonics("", period, np.arange(n_harmonics + 1)), *spikes)
    design = LinearModel(blocks, 0.0).design(times, np.empty((len(times), 0)))
    edges = outstanding_phases(period, times, values - design @ np.linalg.lstsq(design, values)[0])
    phases = np.unique([phase for block in (*spikes, *edges) for phase in block.phases])
    return [PhaseBlock(int(period), phases, **shrunk("sharp phases", len(phases)))] if len(phases) else []

"""Periods from the peaks of the power spectrum."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

from sktime_bdlm._typing import Array

# The chance of finding a period in noise, for the calendar's periods and again for all others.
# On a short series, which could never meet that, it is one over the number of points.
_FALSE_ALARMS = 0.002
# The spectrum is taken over at most this many of the latest points, with this many bins per resolved one.
_LONGEST, _PADDING = 2**16, 8
# A period's harmonics are looked for up to this multiple, which takes a week's in beyond the day's.
_HIGHEST_MULTIPLE = 8
# A further period must have this share of the strongest one's power, and a frequency that differs by
# this share from the others'. A cycle whose amplitude varies has side bands closer than that.
_LEAST_SHARE, _LEAST_DISTANCE = 0.01, 0.2


class Spectrum:
    """The periodogram of readings at any times, and the smooth background that noise would give.

    Readings are interpolated to their median spacing and whitened by their lag-one correlation,
    which keeps a trend from leaking over the peaks.
    """

    def __init__(self, times: Array, values: Array) -> None:
        times, first = np.unique(times, return_index=True)
        self.spacing = max(float(np.median(np.diff(times))), 1.0)
        self.length = min(int((times[-1] - times[0]) / self.spacing + 1e-9), _LONGEST)
        grid = times[-1] - self.spacing * np.arange(self.length, -1, -1)
        even = np.interp(grid, times, values[first] - values[0])
        even -= np.polyval(np.polyfit(grid - grid[0], even, 1), grid - grid[0])
        self.is_flat = even.std() <= 1e-9 * np.ptp(values)
        correlation = 0.0 if self.is_flat else max(even[1:] @ even[:-1] / (even @ even), 0.0)
        white = even[1:] - correlation * even[:-1]
        # One spike would otherwise raise the whole background. Pulses in a flat series are signal.
        centre, (low, high) = np.median(white), np.quantile(white, [0.02, 0.98])
        white = np.clip(white, 2 * low - centre, 2 * high - centre) if high > low else white
        self.frequencies = np.fft.rfftfreq(_PADDING * self.length, self.spacing)
        self.power = np.abs(np.fft.rfft(white - white.mean(), _PADDING * self.length)) ** 2
        self.gain = np.abs(1 - correlation * np.exp(-2j * np.pi * self.frequencies * self.spacing)) ** 2
        self.width = min(max(self.length // 16, 15), 101) | 1
        resolved = median_filter(self.power[::_PADDING], self.width, mode="mirror") / np.log(2)
        background = np.interp(self.frequencies, self.frequencies[::_PADDING], resolved)
        self.background = np.maximum(background, max(1e-6 * self.power.max(), np.finfo(float).tiny))

    def threshold(self, n_tests: int) -> float:
        """The ratio to the background that noise exceeds in one of ``n_tests`` only by the allowed chance.

        The background is itself a median of few values, which gives the ratio an F distribution.
        """
        dof = 0.5 * min(self.width, self.length // 2)
        return float(dof * ((n_tests / max(_FALSE_ALARMS, 1 / self.length)) ** (1 / dof) - 1))

    def bin_of(self, frequency: float) -> int:
        """The position of a frequency in the arrays."""
        return round(frequency / self.frequencies[1])


def find_periods(times: Array, values: Array, calendar: Sequence[float] = ()) -> list[float]:
    """The periods that stand out from the background, strongest first, without their harmonics.

    ``calendar`` holds the lengths of a day, a week and a year in steps. Being named in advance they
    need less evidence, and a peak that is close to one of them is taken to be it.
    """
    if len(np.unique(times)) < 12 or times[-1] - times[0] < 11:
        return []
    spectrum = Spectrum(times, values)
    if spectrum.is_flat:
        return []
    ratio, strength = spectrum.power / spectrum.background, spectrum.power / np.maximum(spectrum.gain, 1e-12)
    span = spectrum.length * spectrum.spacing
    calendar = [period for period in calendar if 2 * spectrum.spacing <= period <= (span + 2) / 2]

    found: dict[float, float] = {}
    for period in sorted(calendar):
        own = [k / period for k in range(1, _HIGHEST_MULTIPLE + 1) if 2 * k * spectrum.spacing <= period]
        bins = [spectrum.bin_of(f) for f in own if not any(_is_harmonic(f, other, span) for other in found)]
        # A sharp pattern spreads its power over its harmonics, and then their median is what stands out.
        if bins and (
            ratio[bins].max() > spectrum.threshold(len(bins) * len(calendar))
            or (len(bins) > 3 and np.median(ratio[bins]) > spectrum.threshold(len(calendar)) / 2)
        ):
            found[period] = float(strength[bins].sum())

    padded = np.pad(spectrum.power, _PADDING)
    is_peak = spectrum.power >= np.lib.stride_tricks.sliding_window_view(padded, 2 * _PADDING + 1).max(axis=1)
    peaks = np.flatnonzero(
        is_peak & (ratio > spectrum.threshold(spectrum.length)) & (spectrum.frequencies > 2.5 / span)
    )
    for peak in peaks[np.argsort(-strength[peaks])][:20]:
        frequency = spectrum.frequencies[peak]
        # A strong peak has side lobes, which fall off with the square of their distance.
        distance = np.maximum(np.abs(peaks - peak) / _PADDING, 0.5)
        if (spectrum.power[peaks] / (2 * distance) ** 2 > spectrum.power[peak]).any():
            continue
        if strength[peak] < _LEAST_SHARE * max(found.values(), default=0.0) or any(
            _is_harmonic(frequency, period, span) or abs(frequency * period - 1) < _LEAST_DISTANCE for period in found
        ):
            continue
        period = _tidy(1 / frequency, span, [*calendar, *found])
        # A period's second or third harmonic can be stronger than its first, and so be found before it.
        harmonics = [other for other in found if other not in calendar and period / other in (2, 3, 4)]
        found[period] = float(strength[peak]) + sum(found.pop(other) for other in harmonics)
    return sorted(found, key=lambda period: -found[period])[:3]


def _is_harmonic(frequency: float, period: float, span: float) -> bool:
    """Whether a frequency cannot be told from a multiple of that of a period."""
    multiple = round(frequency * period)
    return multiple >= 1 and abs(frequency - multiple / period) * span < 0.75


def _tidy(period: float, span: float, known: Sequence[float]) -> float:
    """A round period that drifts from this one by a small part of a cycle over the span, if there is one."""
    multiples = [other * round(period / other) for other in known if period > other]
    for candidate, drift in [*((other, 0.5) for other in [*known, *multiples]), (float(round(period)), 0.25)]:
        if abs(1 / candidate - 1 / period) * span < drift:
            return candidate
    return float(period)

"""Periods from the peaks of the power spectrum."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.estimation.training_data import usual_gap
from sktime_bdlm.kernels.order_statistics import median, quantile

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
# A frequency's least standard error is 0.39 cycles over the span, divided by the root of its peak's ratio to the
# background (Rife and Boorstyn 1974). The taper raises that by half.
_STANDARD_ERRORS = 4 * 0.39 * 1.5


class Spectrum:
    """The periodogram of readings at any times, and the smooth background that noise would give.

    Readings are interpolated to their median spacing and whitened by their lag-one correlation,
    which keeps a trend from leaking over the peaks.
    """

    def __init__(self, times: Array, values: Array) -> None:
        times, first = np.unique(times, return_index=True)
        self.spacing = usual_gap(times)
        # Past an outage longer than all the readings together, only the fullest stretch is of use.
        outages = np.flatnonzero(np.diff(times) > len(times) * self.spacing) + 1
        fullest = max(np.split(np.arange(len(times)), outages), key=len)
        times, first = times[fullest], first[fullest]
        self.length = min(int((times[-1] - times[0]) / self.spacing + 1e-9), _LONGEST)
        self.span = self.length * self.spacing
        grid = times[-1] - self.spacing * np.arange(self.length, -1, -1)
        even = np.interp(grid, times, values[first] - values[0])
        line = np.arange(self.length + 1) - self.length / 2
        even -= even.mean() + line * (line @ even) / (line @ line)
        self.is_flat = even.std() <= 1e-9 * np.ptp(values)
        correlation = 0.0 if self.is_flat else max(even[1:] @ even[:-1] / (even @ even), 0.0)
        white = even[1:] - correlation * even[:-1]
        # One spike would otherwise raise the whole background. Pulses in a flat series are signal.
        centre, low, high = median(white), quantile(white, 0.02), quantile(white, 0.98)
        white = np.clip(white, 2 * low - centre, 2 * high - centre) if high > low else white
        self.white = white
        self.frequencies = np.fft.rfftfreq(_PADDING * self.length, self.spacing)
        self.power = np.abs(np.fft.rfft(white - white.mean(), _PADDING * self.length)) ** 2
        gain = np.abs(1 - correlation * np.exp(-2j * np.pi * self.frequencies * self.spacing)) ** 2
        self.strength = self.power / np.maximum(gain, 1e-12)  # the power before whitening
        self.width = min(max(self.length // 16, 15), 101) | 1
        resolved = median_filter(self.power[::_PADDING], self.width, mode="mirror") / np.log(2)
        # Near zero the spectrum may fall steeply, and there only a window centred on the bin has the right median.
        for low in range(min(self.width // 2, len(resolved))):
            resolved[low] = max(resolved[low], median(self.power[::_PADDING][: 2 * low + 1]) / np.log(2))
        background = np.interp(self.frequencies, self.frequencies[::_PADDING], resolved)
        self.ratio = self.power / np.maximum(background, max(1e-6 * self.power.max(), np.finfo(float).tiny))

    def threshold(self, n_tests: int) -> float:
        """The ratio to the background that noise exceeds in one of ``n_tests`` only by the allowed chance.

        The background is itself a median of few values, which gives the ratio an F distribution.
        """
        dof = 0.5 * min(self.width, self.length // 2)
        return float(dof * ((n_tests / max(_FALSE_ALARMS, 1 / self.length)) ** (1 / dof) - 1))

    def bins(self, frequencies: Array) -> Integers:
        """The positions of some frequencies in the arrays."""
        return np.minimum(np.round(frequencies / self.frequencies[1]).astype(int), len(self.frequencies) - 1)

    def is_summit(self, bins: Integers) -> Mask:
        """Which bins lie on top of a peak, and not on the flank of a peak at a neighbouring frequency."""
        return self.power[bins] >= maximum_filter1d(self.power, 4 * _PADDING + 1)[bins] / 3

    def refined(self, frequency: float) -> float:
        """The frequency, near a peak's, of the sinusoid that fits best by least squares."""
        trials = frequency + self.frequencies[1] * np.linspace(-1.5, 1.5, 49)
        angles, taper = 2 * np.pi * self.spacing * np.arange(self.length), np.sqrt(np.hanning(self.length))

        def residual(trial: float) -> float:
            # Whitening leaves the noise of the first and last readings uncancelled, and the taper takes it out.
            design = taper[:, None] * np.column_stack(
                [np.ones(self.length), np.cos(trial * angles), np.sin(trial * angles)]
            )
            return float(np.sum((taper * self.white - design @ np.linalg.lstsq(design, taper * self.white)[0]) ** 2))

        return float(min(trials[trials <= 0.5 / self.spacing], key=residual))

    def phase_doubt(self, frequency: float) -> float:
        """Four standard errors of a `refined` frequency, as the cycles by which it would drift over the span."""
        return float(_STANDARD_ERRORS / np.sqrt(self.ratio[self.bins(np.array(frequency))]))

    def peaks(self) -> list[tuple[float, float]]:
        """The frequency and strength of each clear peak of at least two and a half cycles, strongest first."""
        is_top = self.power >= maximum_filter1d(self.power, 2 * _PADDING + 1)
        tops = np.flatnonzero(
            is_top & (self.ratio > self.threshold(self.length)) & (self.frequencies > 2.5 / self.span)
        )
        tops = tops[np.argsort(-self.strength[tops])][:20]
        # A strong peak has side lobes, which fall off with the square of their distance.
        lobes = self.power[tops] / np.maximum(2 * np.abs(tops[:, None] - tops) / _PADDING, 1) ** 2
        tops = tops[self.power[tops] >= lobes.max(axis=1, initial=0)]
        return list(zip(self.frequencies[tops].tolist(), self.strength[tops].tolist(), strict=True))


def find_periods(times: Array, values: Array, calendar: Sequence[float] = ()) -> list[float]:
    """The periods that stand out from the background, strongest first, without their harmonics.

    ``calendar`` holds the lengths of a day, a week and a year in steps. Being named in advance they
    need less evidence, and a peak that is close to one of them is taken to be it.
    """
    if (spectrum := _spectrum(times, values)) is None:
        return []
    calendar = _within_reach(spectrum, calendar)
    found, doubts = _test_calendar(spectrum, calendar), dict[float, float]()
    for frequency, strength in spectrum.peaks():
        if strength < _LEAST_SHARE * max(found.values(), default=0.0) or any(
            _belongs_to(period, frequency, spectrum) for period in found
        ):
            continue
        doubt = spectrum.phase_doubt(frequency)
        period = _tidy(1 / spectrum.refined(frequency), spectrum.span, calendar, list(found), doubt)
        doubts[period] = doubt
        # A period's second or third harmonic can be stronger than its first, and so be found before it.
        harmonics = [other for other in found if other not in calendar and period / other in (2, 3, 4)]
        found[period] = strength + sum(found.pop(other) for other in harmonics)
    strongest = sorted(found, key=lambda period: -found[period])[:3]
    return [
        p if p in calendar else _tidy(p, spectrum.span, [], [other for other in found if other < p], doubts.get(p, 0.5))
        for p in strongest
    ]


def period_evidence(times: Array, values: Array, candidates: Sequence[float]) -> dict[float, float]:
    """The candidates that pass the test of a calendar's periods, each with the ratio of its peak to the threshold."""
    if (spectrum := _spectrum(times, values)) is None:
        return {}
    tested = _within_reach(spectrum, candidates)
    return {
        period: float(spectrum.ratio[spectrum.bins(np.arange(1, 4) / period)].max() / spectrum.threshold(len(tested)))
        for period in _test_calendar(spectrum, tested)
        if period in tested
    }


def _spectrum(times: Array, values: Array) -> Spectrum | None:
    """The spectrum, unless the readings are too few or lie on a line."""
    if len(np.unique(times)) < 12 or times[-1] - times[0] < 11:
        return None
    return None if (spectrum := Spectrum(times, values)).is_flat else spectrum


def _within_reach(spectrum: Spectrum, periods: Sequence[float]) -> list[float]:
    """The periods of at least two readings, of which the spectrum has seen two cycles."""
    return [period for period in periods if 2 * spectrum.spacing <= period <= (spectrum.span + 2) / 2]


def merged_periods(lists: Sequence[list[float]]) -> list[float]:
    """The periods of several lists, without those that are near one that comes before them in another list."""
    merged: list[float] = []
    for periods in lists:
        merged += [period for period in periods if all(abs(known / period - 1) >= _LEAST_DISTANCE for known in merged)]
    return merged


def _test_calendar(spectrum: Spectrum, calendar: list[float]) -> dict[float, float]:
    """The strength of each calendar period that shows at its own harmonics."""
    found: dict[float, float] = {}
    for period in sorted(calendar):
        multiples = np.arange(1, min(_HIGHEST_MULTIPLE, int(period / (2 * spectrum.spacing))) + 1)
        multiples = multiples[
            [not any(is_harmonic(k / period, other, spectrum.span) for other in found) for k in multiples]
        ]
        if not len(multiples):
            continue
        bins = spectrum.bins(multiples / period)
        is_high = spectrum.ratio[bins] > spectrum.threshold(len(bins) * len(calendar))
        clear = multiples[is_high & spectrum.is_summit(bins)]
        # A sharp pattern spreads its power over its harmonics, and then their median is what stands out.
        if len(bins) > 3 and np.median(spectrum.ratio[bins]) > spectrum.threshold(len(calendar)) / 2:
            found[period] = float(spectrum.strength[bins].sum())
        elif len(clear):
            # Power at every fourth harmonic alone is a period a quarter as long, unless it flanks a known one.
            found[period if found else period / int(np.gcd.reduce(clear))] = float(spectrum.strength[bins].sum())
    return found


def _belongs_to(period: float, frequency: float, spectrum: Spectrum) -> bool:
    """Whether a peak is a side band of a period, or a harmonic that does not tower over those below it."""
    if not is_harmonic(frequency, period, spectrum.span):
        return abs(frequency * period - 1) < _LEAST_DISTANCE
    *between, strength = spectrum.strength[spectrum.bins(np.arange(1, round(frequency * period) + 1) / period)]
    return len(between) < 4 or strength < 10 * max(between[2:])


def is_harmonic(frequency: float, period: float, span: float) -> bool:
    """Whether a frequency cannot be told from a multiple of that of a period."""
    multiple = round(frequency * period)
    return multiple >= 1 and abs(frequency - multiple / period) * span < 0.75


def _tidy(period: float, span: float, calendar: list[float], found: list[float], doubt: float) -> float:
    """A period of the calendar, or a round one, that drifts from this one by little over the span, if there is one.

    Little is half a cycle for the calendar's periods, and no more than ``doubt`` cycles for the others.
    """
    known = [*calendar, *found]
    multiples = [other * round(period / other) for other in known if 1 < period / other < _HIGHEST_MULTIPLE + 0.5]
    others = [*((other, min(doubt, 0.5)) for other in multiples), (float(round(period)), min(doubt, 0.25))]
    for candidate, drift in [*((other, 0.5) for other in known), *others]:
        if abs(1 / candidate - 1 / period) * span < drift:
            return candidate
    return float(period)


def two_cycles(times: Array, values: Array, calendar: Sequence[float]) -> list[float]:
    """The calendar's period, if there are too few cycles for a spectrum and yet each resembles the one before."""
    for period in sorted(calendar):
        if not 4 <= period <= (times[-1] - times[0] + 1) / 1.7 or times[-1] - times[0] > 4 * period:
            continue
        rest = values - np.polynomial.Polynomial.fit(times, values, 1)(times)
        later = times - period >= times[0]
        now, before = rest[later], np.interp(times[later] - period, times, rest)
        if len(now) > 2 and now @ before > 1.5 / np.sqrt(len(now)) * np.linalg.norm(now) * np.linalg.norm(before):
            return [period]
    return []

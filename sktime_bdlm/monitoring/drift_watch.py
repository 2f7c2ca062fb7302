"""The evidence that later readings have left a reference model."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from sktime_bdlm._plain import register, value
from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.components.events import IGNORE, SEASON, Event, is_ignored
from sktime_bdlm.components.regressors import Regressors
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.filters.linear_model import LinearModel
from sktime_bdlm.filters.transformed import Transform
from sktime_bdlm.kernels.onsets import (
    ACCEPTED,
    DEPARTURE,
    N_CLOCK,
    N_OUTPUTS,
    PEAK,
    RELEASE,
    SCORE,
    SIZE,
    STEP,
    Onsets,
    run_onsets,
)
from sktime_bdlm.monitoring.evidence import CALM
from sktime_bdlm.monitoring.gain import GainWatch
from sktime_bdlm.monitoring.stand_ins import StandIns
from sktime_bdlm.series.interventions import merged


def _read_bank(clock: Array, **fields: Any) -> Onsets:
    """A saved bank. Earlier releases had a shorter clock."""
    return Onsets(clock=np.pad(clock, (0, N_CLOCK - len(clock))), **fields)


register("onset_bank", Onsets, Onsets._asdict, _read_bank)

# The onsets of both kinds make about as many false alarms as this many independent tests.
_INDEPENDENT_TESTS = 12
# A jump of unknown size has this many times the variance of the noise.
_VAGUE = 1e8
# The effects of the seasons and of X range over this many of their standard deviations to either side.
_RANGE = 3.0
# A stand-in errs one way for as long as its gap lasts. So its variance counts this many times for each row of the gap,
# which keeps the evidence from adding up.
_DARK_GROWTH = 4.0


def score_limit(rate: float, dof: float = np.inf) -> float:
    """The score that a share of clean readings exceed."""
    return float(-special.stdtrit(dof, rate / _INDEPENDENT_TESTS / 2))


class Findings(NamedTuple):
    """What a watch finds at each of some rows."""

    onsets: Array  # the output of `run_onsets`
    gains: Array  # (rows, 3) as in `Gains`
    is_gain: Mask  # whether the kind of change is "gain"
    alarms: Mask
    begins: Mask  # whether an alarm is the first of its episode
    faults: Mask  # (rows, columns) the values of X that were passed over
    n_dark: Array  # (rows, columns) for how many rows each column has been missing

    @classmethod
    def blank(cls, rows: Rows) -> "Findings":
        """No verdict on any of some rows."""
        n = len(rows)
        flags = np.zeros(n, bool), np.zeros(n, bool), np.zeros(n, bool), np.zeros(rows.X.shape, bool)
        return cls(np.full((n, N_OUTPUTS), np.nan), np.full((n, 3), np.nan), *flags, np.zeros(rows.X.shape))

    @classmethod
    def join(cls, parts: Sequence["Findings"]) -> "Findings":
        """One set of findings after another."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def at(self, rows: Mask) -> "Findings":
        """The findings at some of the rows."""
        return Findings._make(part[rows] for part in self)


@value("drift_watch")
class Watch:
    """The state of a drift detector. Its level stands still, until a step has been reported for a while."""

    model: LinearModel
    regressors: Regressors | None
    stand_ins: StandIns | None
    bends: Transform
    doubt_weights: Array  # (columns,) from the variance of a stand-in's error to that of a reading
    bank: Onsets
    spreads: Array  # (kinds,) of the scores when nothing changes
    oldest: int  # the number of readings for which an onset is kept
    limit: float = np.inf  # of the scores
    in_alarm: bool = False
    drifts_already: bool = False  # in the reference period
    # A watch from an earlier release has the defaults of the other fields.
    settling: int = 0  # the number of readings after which a step is accepted, if not ``oldest``
    life: float = np.inf  # the half-life of the slow part, in readings
    screen: Regressors | None = None  # has seen the values of X that were believed
    effects: Array | None = None  # the state in the reference period, without the level and the slow part
    gain: GainWatch | None = None
    signal_std: float = 0.0  # of those effects
    level: float = np.nan  # in the reference period
    events: tuple[Event, ...] = ()  # that the user declared
    time: float = -np.inf  # of the latest row
    calm: float = CALM  # the readings since the last alarm
    in_gain: bool = False  # whether the kind of change was "gain" at the latest reading

    def told(self, events: Sequence[Event]) -> Self:
        """This watch with further events. One that has begun already takes effect now."""
        watch, known = replace(self, events=merged(self.events, events)), {event.key for event in self.events}
        for time, sign, event in _edges([event for event in events if event.key not in known]):
            watch = watch._after_edge(sign, event) if time <= self.time else watch
        return watch

    def _after_edge(self, sign: float, event: Event) -> Self:
        """This watch after an event begins or ends. Unless its size is known, all evidence so far is dropped."""
        bank = deepcopy(self.bank)
        if event.kind != SEASON and not np.isnan(event.std):
            bank.m[0] += sign * event.mean
            bank.C[0, 0] += event.std**2
            return replace(self, bank=bank)
        # A new gauge may have another gain as well as another zero.
        if (effects := self.effects) is not None:
            # The coefficients may have followed the event, if it was declared late.
            bank.m[1:] = effects[1:]
            bank.C[:] += np.outer(effects, effects) + (event.kind == SEASON) * np.diag(effects**2)
        bank.C[0, 0] += _VAGUE * self.model.obs_var
        bank.births[:], bank.clock[PEAK] = -1, 0.0
        return replace(self, bank=bank, gain=self.gain and self.gain.restarted(), in_alarm=False, calm=CALM)

    def advance(self, rows: Rows) -> tuple[Self, Findings]:
        """The watch after some later rows, and its findings."""
        rows = rows.with_values(np.where(is_ignored(self.events, rows.times), np.nan, rows.values))
        watch, parts = self, [Findings.blank(rows[:0])]
        for time, sign, event in _edges(self.events):
            if self.time < time <= rows.times.max(initial=-np.inf):
                watch = watch._screening(rows[rows.times < time], parts)._after_edge(sign, event)
                rows = rows[rows.times >= time]
        return watch._screening(rows, parts), Findings.join(parts)

    def _screening(self, rows: Rows, parts: list[Findings]) -> Self:
        """The watch after some rows, whose findings are added to a list.

        As in the forecasters, a value of X that jumps far from the last is passed over, unless y bears it out.
        """
        watch = self
        while len(rows):
            jumps = np.zeros(rows.X.shape, bool) if watch.screen is None else watch.screen.jumps(rows.times, rows.X)
            count = int(np.argmax(np.append(jumps.any(axis=1), True)))
            after, found = watch._run(rows[: max(count, 1)])
            if not count:
                held, without = watch._run(rows[:1].with_X(np.where(jumps[:1], np.nan, rows.X[:1])))
                given, passed_over = (abs(own.onsets[0, DEPARTURE] - watch.bank.m[0]) for own in (found, without))
                # A logger that fails writes one code in every column, and that explains nothing.
                if not given < passed_over or rows.values[0] in rows.X[0, jumps[0]]:
                    after, found = held, without._replace(faults=jumps[:1])
            watch, rows = after, rows[max(count, 1) :]
            parts.append(found)
        return watch

    def _run(self, rows: Rows) -> tuple[Self, Findings]:
        """`advance` over rows that hold no event, with X as it is."""
        model, regressors, stand_ins, features = self.model, self.regressors, self.stand_ins, rows.X
        V, bank, found = np.full(len(rows), model.obs_var), deepcopy(self.bank), Findings.blank(rows)
        if regressors is not None and stand_ins is not None:
            stand_ins, X, doubts, found.n_dark[:] = stand_ins.advance(rows.X)
            regressors, features = regressors.advance(rows.times, self.bends(rows.with_X(X)).X)
            V += (doubts * np.maximum(_DARK_GROWTH * found.n_dark / self.life, 1)) @ self.doubt_weights
        times, (G, step_noise, *_) = rows.times - model.origin, model.system
        F, y, settling = model.design(times, features), rows.values - model.offset, self.settling or self.oldest
        onsets = run_onsets(G, step_noise, bank, times, F, y, V, self.spreads, self.oldest, self.limit, settling)
        gain, seen = self.gain, ~np.isnan(y)
        if gain is not None and self.effects is not None and seen.any():
            signal = F[seen] @ self.effects
            gain, gains = gain.advance(times[seen], signal, y[seen] - signal, model.obs_var / V[seen])
            found.gains[seen] = np.column_stack(gains)
        screen = self.screen and self.screen.advance(rows.times, rows.X)[0]
        after = replace(self, regressors=regressors, stand_ins=stand_ins, screen=screen, bank=bank, gain=gain)
        found = found._replace(onsets=onsets)
        return replace(after._deciding(found, seen) if seen.any() else after, time=float(rows.times[-1])), found

    def _deciding(self, found: Findings, seen: Mask) -> Self:
        """The watch after some readings, given their evidence. The verdicts are written into the findings."""
        levels, gains = found.onsets[seen, SCORE : SCORE + 2].max(axis=1), found.gains[seen, 1]
        scores, least = np.fmax(levels, gains), RELEASE * self.limit
        stands = _latest(scores > self.limit, self.in_alarm) > _latest(scores < least, False)
        alarms = stands & ~np.isnan(scores)
        # A changed gain also moves the level, but no further than the effects themselves range.
        is_large = (levels > least) & (np.abs(found.onsets[seen, SIZE + STEP]) > _RANGE * self.signal_std)
        is_gain = (gains > least) & ~is_large
        is_over = (found.onsets[seen, ACCEPTED] > 0) & ~np.append(self.in_gain, is_gain[:-1])
        begins, calm = _episodes(alarms, is_over, self.calm)
        found.alarms[seen], found.begins[seen], found.is_gain[seen] = alarms, begins, is_gain
        return replace(self, in_alarm=bool(stands[-1]), in_gain=bool(is_gain[-1]), calm=calm)


def _edges(events: Sequence[Event]) -> list[tuple[float, float, Event]]:
    """The times at which some events begin and end, in order, each with 1 or −1 and with its event."""
    changes = [event for event in events if event.kind != IGNORE]
    edges = [(event.start, 1.0, event) for event in changes]
    edges += [(event.after_end, -1.0, event) for event in changes if event.is_temporary]
    return sorted(edges, key=lambda edge: edge[0])


def _latest(flags: Mask, was_before: bool) -> Array:
    """The position of the latest true flag so far, counted from 1. Before the first it is 0.5 if one came earlier."""
    return np.maximum.accumulate(np.where(flags, np.arange(1.0, len(flags) + 1), 0.5 * was_before))


def _episodes(alarms: Mask, is_over: Mask, calm: float) -> tuple[Mask, float]:
    """Which alarms begin an episode, and the readings since the last alarm, given that count before these readings.

    Any episode ends before a reading that ``is_over`` marks.
    """
    order = np.arange(len(alarms))
    latest = np.maximum.accumulate(np.append(-1 - calm, np.where(alarms, order, -np.inf)))
    ends = np.maximum.accumulate(np.where(is_over, order, -np.inf))
    calms = np.where(np.append(ends, ends[-1]) > latest, CALM, np.arange(len(latest)) - 1 - latest)
    return alarms & (calms[:-1] >= CALM), float(min(calms[-1], CALM))

"""A reference model of one series, and the evidence that later readings have left it."""

from copy import deepcopy
from dataclasses import replace
from typing import Self

import numpy as np
from scipy import special

from sktime_bdlm._plain import register, value
from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.components.blocks import AutoregressiveBlock, Block, TrendBlock
from sktime_bdlm.components.regressors import Regressors
from sktime_bdlm.components.specs import Fourier, Regression, Trend
from sktime_bdlm.estimation.periods import find_periods
from sktime_bdlm.estimation.screening import without_faults
from sktime_bdlm.estimation.training import FitSettings, Training
from sktime_bdlm.estimation.training_data import rounding_variance, usual_gap, variance_of
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.filters.linear_model import LinearModel
from sktime_bdlm.filters.transformed import Transform
from sktime_bdlm.kernels.onsets import N_RECENT, N_SLOTS, SCORE, YOUNGEST, Onsets, run_onsets
from sktime_bdlm.monitoring.stand_ins import StandIns
from sktime_bdlm.series.clock import Clock

register("onset_bank", Onsets, Onsets._asdict, Onsets)

_HARMONICS = 4
# What the regression leaves has a slow part, with this share of its variance and a half-life of this share of the
# reference period. Likelihood would fit the quick swings instead, and let the level follow any drift.
_SLOW_SHARE, _SLOW_LIFE = 0.3, 0.01
# An onset is kept for this share of the reference period, within what the bank can hold.
_MEMORY, _LONGEST_MEMORY = 0.1, 8000
# The scores are held against this quantile of theirs in the reference period, once the regression has settled.
_QUANTILE, _SETTLING = 0.99, 0.25
# The onsets of both kinds make about as many false alarms as this many independent tests.
_INDEPENDENT_TESTS = 12
# One reference period tells the spread of the scores about as well as this many independent ones would.
_DOF = 15.0
# A step needs this much more evidence than a drift, since a run of odd readings looks like one.
_MARGINS = (1.0, 1.15)
# A reference period drifts if its first and last thirds differ by this many standard deviations.
_DRIFTING = 1.5
# An alarm stands until the evidence falls to this share of the limit.
_RELEASE = 0.8


def score_limit(rate: float, dof: float = np.inf) -> float:
    """The score that a share of clean readings exceed."""
    return float(-special.stdtrit(dof, rate / _INDEPENDENT_TESTS / 2))


def _bends(X: Array) -> Transform:
    """A lone regressor, such as temperature, may act differently in its lowest quarter, as it does in a frost."""
    if X.shape[1] != 1 or len(np.unique(X[~np.isnan(X)])) < 20:
        return Transform()
    return Transform(knots=np.nanquantile(X, 0.25, axis=0))


def _effects(rows: Rows, clock: Clock) -> tuple[Training, list[Block]]:
    """The screened rows, and the blocks of their seasons and their regression."""
    seen = without_faults(rows, calendar := clock.calendar())
    gap, span = usual_gap(seen.times), np.ptp(seen.times) + 1
    periods = [period for period in calendar[::2] if 4 * gap <= period <= span / 1.5]
    found = find_periods(seen.times, seen.values, calendar)
    periods += [period for period in found if period not in periods and 4 * period < span][:1]
    counts = [max(min(_HARMONICS, int(period / gap // 2)), 1) for period in periods]
    has_room = len(seen) > 12 * rows.X.shape[1]
    seasons = Fourier(periods, counts or 1, state_var=0.0)
    regression = Regression(x_halflives=[gap * life for life in (2, 8, 32)] * has_room, state_var=0.0)
    parts = {"level": Trend(), "seasonal": seasons, "regression": regression}
    training = Training(FitSettings(parts, clock.to_steps, always_screen=True), rows)
    context = training.context(training.sample.times)
    return training, [block for block in (seasons.block(context, counts), regression.block(context, [])) if block]


def _robust_ridge(y: Array, design: Array, prior_var: Array) -> tuple[Array, float]:
    """Huber's coefficients, and the variance of the usual residual."""
    weights, variance, least = np.ones(len(y)), variance_of(y) / 10, max(1e-9 * variance_of(y), rounding_variance(y))
    for _ in range(5):
        # Neighbouring residuals are alike, so ten count as one.
        gram = design.T @ (design * weights[:, None]) + np.diag(10 * variance / prior_var)
        sizes = np.abs(y - design @ (coef := np.linalg.solve(gram, design.T @ (weights * y))))
        variance = max(float(np.quantile(sizes, 0.8) / 1.28) ** 2, least)
        weights = 2 * np.sqrt(variance) / np.maximum(sizes, 2 * np.sqrt(variance))
    return coef, variance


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

    @classmethod
    def fitted(cls, rows: Rows, clock: Clock, rate: float) -> Self:
        """The watch that stands before some reference rows, and has learned from them."""
        stand_ins = StandIns.of(rows.X) if (n_columns := rows.X.shape[1]) else None
        filled, bends = rows if stand_ins is None else rows.with_X(stand_ins.advance(rows.X)[1]), _bends(rows.X)
        training, blocks = _effects(bends(filled), clock)
        sample, level = training.sample, TrendBlock(state_var=np.zeros(1))
        design, offset = (
            LinearModel((level, *blocks), 0.0).design(sample.times, sample.features),
            np.median(sample.values),
        )
        squares = np.mean(design**2, axis=0)
        prior_var = (
            variance_of(sample.values)
            / np.where(squares > 0, squares, 1e12)
            * np.append(100, np.ones(len(squares) - 1))
        )
        coef, variance = _robust_ridge(sample.values - offset, design, prior_var)
        first, _, last = map(np.median, np.array_split(sample.values - offset - design @ coef, 3))
        life = _SLOW_LIFE * len(sample)
        decay = 0.5 ** (1 / (life * usual_gap(sample.times)))
        slow = AutoregressiveBlock(np.array([decay]), state_var=np.array([_SLOW_SHARE * variance * (1 - decay**2)]))
        model = LinearModel((level, *blocks, slow), variance, training.origin, float(offset))
        effects = (
            coef[len(coef) - sample.features.shape[1] :].reshape(-1, training.rows.X.shape[1]).sum(axis=0)
            if n_columns
            else coef[:0]
        )
        effects = effects @ bends.shifts(np.eye(n_columns), rows.X)
        n, oldest = model.size, int(np.clip(_MEMORY * len(sample), 2 * YOUNGEST, _LONGEST_MEMORY))
        onsets = np.full(N_SLOTS, -1), np.zeros(N_SLOTS), np.zeros((N_SLOTS, 2, n)), np.zeros((N_SLOTS, 2, 2))
        bank = Onsets(
            np.zeros(n), np.diag([*prior_var, _SLOW_SHARE * variance]), np.zeros(4), np.zeros(N_RECENT), *onsets
        )
        # A stand-in errs one way for as long as its gap lasts, which counts as that much more noise.
        watch = cls(model, training.regressors, stand_ins, bends, max(life, 1) * effects**2, bank, np.ones(2), oldest)
        watch = replace(watch, drifts_already=bool(abs(last - first) > _DRIFTING * np.sqrt(variance)))
        scores = watch.advance(rows)[1][~np.isnan(rows.values), SCORE : SCORE + 2]
        spreads = np.nanquantile(scores[int(_SETTLING * len(scores)) :], _QUANTILE, axis=0) / score_limit(
            2 - 2 * _QUANTILE
        )
        # A calm reference period may be luck, and counts half.
        return replace(
            watch,
            spreads=np.maximum(spreads, np.maximum(spreads, 0.1) ** 0.5) * _MARGINS,
            limit=score_limit(rate, _DOF),
        )

    def advance(self, rows: Rows) -> tuple[Self, Array, Mask]:
        """The watch after some later rows, the output of `run_onsets` for them, and which are in alarm."""
        model, regressors, stand_ins, features = self.model, self.regressors, self.stand_ins, rows.X
        V, bank = np.full(len(rows), model.obs_var), deepcopy(self.bank)
        if regressors is not None and stand_ins is not None:
            stand_ins, X, doubts = stand_ins.advance(rows.X)
            regressors, features = regressors.advance(rows.times, self.bends(rows.with_X(X)).X)
            V += doubts @ self.doubt_weights
        times, (G, step_noise, *_) = rows.times - model.origin, model.system
        data = times, model.design(times, features), rows.values - model.offset, V
        out = run_onsets(G, step_noise, bank, *data, self.spreads, self.oldest, self.limit)
        scores, order = out[:, SCORE : SCORE + 2].max(axis=1), np.arange(1, len(rows) + 1)
        raised, released = (
            np.maximum.accumulate(order * flags) for flags in (scores > self.limit, scores < _RELEASE * self.limit)
        )
        stands = (raised > released) | ((released == 0) & self.in_alarm)
        after = replace(self, regressors=regressors, stand_ins=stand_ins, bank=bank, in_alarm=bool(stands[-1]))
        return after, out, stands & ~np.isnan(scores)

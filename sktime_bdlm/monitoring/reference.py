"""The model of a drift detector's reference period: the engine's seasons and responses to X, about a fixed level."""

from dataclasses import replace

import numpy as np

from sktime_bdlm._typing import Array
from sktime_bdlm.components.blocks import AutoregressiveBlock, TrendBlock
from sktime_bdlm.components.regressors import Regressors
from sktime_bdlm.engine.data import Data
from sktime_bdlm.engine.estimator import pilot_terms
from sktime_bdlm.engine.families import Normal
from sktime_bdlm.engine.scales import PLAIN, Support
from sktime_bdlm.engine.terms import REGRESSION
from sktime_bdlm.estimation.training_data import SHORTEST_WINDOW, rounding_variance, variance_of
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.filters.linear_model import LinearModel
from sktime_bdlm.forecasters.auto import AutoBDLM
from sktime_bdlm.kernels.onsets import N_CLOCK, N_RECENT, N_SLOTS, SCORE, YOUNGEST, Onsets
from sktime_bdlm.monitoring.drift_watch import Watch, score_limit
from sktime_bdlm.monitoring.gain import GainWatch
from sktime_bdlm.monitoring.stand_ins import StandIns
from sktime_bdlm.series.clock import Clock

# The structure is learned from at most this many of the latest readings.
_LONGEST_WINDOW = 50_000
# What the regression leaves has a slow part, with this share of its variance and a half-life of this share of the
# reference period. Likelihood would fit the quick swings instead, and let the level follow any drift.
_SLOW_SHARE, _SLOW_LIFE = 0.3, 0.01
# A still slower part stands for the wandering of the level. Its variance is this many times that of the medians of so
# many stretches of the reference period, which understate it, and its half-life is this share of that period.
_WANDER_SHARE, _N_STRETCHES, _WANDER_LIFE = 1.5, 6, 0.3
# An onset is kept for this share of the reference period, within what the bank can hold.
_MEMORY, _LONGEST_MEMORY = 0.25, 8000
# A step is taken into the baseline after this share of the reference period.
_SETTLING = 0.1
# The scores are held against this quantile of theirs in the reference period, after this share of it.
_QUANTILE, _WARM_UP = 0.99, 0.25
# One reference period tells the spread of the scores about as well as this many independent ones would.
_DOF = 15.0
# A step needs this much more evidence than a drift, since a run of odd readings looks like one.
_MARGINS = (1.0, 1.15)
# A reference period drifts if its first and last thirds differ by this many standard deviations.
_DRIFTING = 1.5
# A value of X is suspect if it has moved this many times as far as one change in a hundred does.
_JUMP = 4.0


def fit_watch(rows: Rows, clock: Clock, rate: float) -> Watch:
    """The watch that stands before some reference rows, and has learned from them."""
    stand_ins = StandIns.of(rows.X) if rows.X.shape[1] else None
    data, model, prior_var = _structure(rows if stand_ins is None else rows.with_X(stand_ins.advance(rows.X)[1]), clock)
    sample, offset = data.sample, float(np.median(data.sample.values))
    design = model.design(sample.times, sample.features)
    coef, variance = _robust_ridge(sample.values - offset, design, prior_var)
    signal, residuals = design[:, 1:] @ coef[1:], sample.values - offset - design @ coef
    first, _, last = map(np.median, np.array_split(residuals, 3))

    life = _SLOW_LIFE * len(sample)
    wander = _WANDER_SHARE * np.var([np.median(part) for part in np.array_split(residuals, _N_STRETCHES)])
    variances = _SLOW_SHARE * variance, max(float(wander), 1e-12 * variance)
    lives = np.array([_SLOW_LIFE, _WANDER_LIFE]) * len(sample) * data.gap
    slow = list(map(_slow_part, variances, lives))
    n, C = model.size + 2, np.diag([*prior_var, *variances])
    onsets = np.full(N_SLOTS, -1), np.zeros(N_SLOTS), np.zeros((N_SLOTS, 2, n)), np.zeros((N_SLOTS, 2, 2))
    watch = Watch(
        LinearModel((*model.blocks, *slow), variance, data.training.origin, offset),
        data.regressors,
        stand_ins,
        data.knots,
        max(life, 1) * _squared_slopes(data, model, coef),
        Onsets(np.zeros(n), C, np.zeros(N_CLOCK), np.zeros(N_RECENT), *onsets),
        spreads=np.ones(2),
        oldest=int(np.clip(_MEMORY * len(sample), 2 * YOUNGEST, _LONGEST_MEMORY)),
        settling=int(np.clip(_SETTLING * len(sample), 2 * YOUNGEST, _LONGEST_MEMORY)),
        drifts_already=bool(abs(last - first) > _DRIFTING * np.sqrt(variance)),
        life=max(life, 1),
        signal_std=float(signal.std()),
        screen=None if stand_ins is None else _screen(rows.X),
        effects=np.concatenate([[0.0], coef[1:], [0.0, 0.0]]),
        gain=GainWatch.fitted(sample.times, signal, residuals, life),
    )
    return _calibrated(watch, rows, rate)


def _structure(rows: Rows, clock: Clock) -> tuple[Data, LinearModel, Array]:
    """The prepared rows, a level with the terms that the engine bears out, and the prior variances of the states."""
    window = int(np.clip(len(rows), SHORTEST_WINDOW, _LONGEST_WINDOW))
    data, structure = AutoBDLM(detect_breaks=False, estimation_window=window)._prepare(rows, clock)
    terms = pilot_terms(Normal(PLAIN, data, Support()), structure)
    model = LinearModel((TrendBlock(state_var=np.zeros(1)), *(term.block for term in terms)), 0.0)
    variance = variance_of(data.sample.values)
    # The engine's level wanders, and so takes up the slow effects of X. This level does not, so they need room.
    squares = np.mean(model.design(data.sample.times, data.sample.features) ** 2, axis=0)
    is_feature = np.concatenate([[False], *([term.role == REGRESSION] * term.block.size for term in terms)])
    room = variance / np.where(is_feature & (squares > 0), squares, 1e12)
    return data, model, room + np.concatenate([[100 * variance], *(term.prior_var for term in terms)])


def _slow_part(variance: float, life: float) -> AutoregressiveBlock:
    """An AR(1) with some variance, and a half-life in steps."""
    decay = 0.5 ** (1 / life)
    return AutoregressiveBlock(np.array([decay]), state_var=np.array([variance * (1 - decay**2)]))


def _screen(X: Array) -> Regressors:
    """The forecasters' screen of X, made stricter. A moving average would carry even a mild fault on for days."""
    screen = Regressors.start(X, np.empty(0), np.empty(0), centred=False)
    columns = [x[~np.isnan(x)] for x in X.T]
    screen.memory[:, 1] = [np.median(x[:5]) for x in columns]
    changes = [np.abs(np.diff(x)) for x in columns]
    usual = [np.quantile(own[own > 0], 0.99, method="lower") if own.any() else np.inf for own in changes]
    return replace(screen, largest_jumps=np.minimum(screen.largest_jumps, _JUMP * np.array(usual)), extents=None)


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


def _squared_slopes(data: Data, model: LinearModel, coef: Array) -> Array:
    """The median square of the signal's response to a lasting change of each column of X."""
    rows, regressors = data.rows[-2000:], data.regressors
    if regressors is None:
        return np.empty(0)

    def signal(X: Array) -> Array:
        features = regressors.advance(rows.times, data.knots(rows.with_X(X)).X)[1]
        return model.design(rows.times - data.training.origin, features) @ coef

    usual, steps = signal(rows.X), np.where(np.ptp(rows.X, axis=0) > 0, 0.01 * rows.X.std(axis=0), 1.0)
    return np.array([np.median((signal(rows.X + shift) - usual) ** 2) for shift in np.diag(steps)]) / steps**2


def _calibrated(watch: Watch, rows: Rows, rate: float) -> Watch:
    """A watch with the spreads that its scores have in the reference period, and with its limit."""
    after, found = watch.advance(rows)
    scores = found.onsets[~np.isnan(rows.values), SCORE : SCORE + 2]
    spreads = np.nanquantile(scores[int(_WARM_UP * len(scores)) :], _QUANTILE, axis=0) / score_limit(2 - 2 * _QUANTILE)
    # A calm reference period may be luck, and counts half.
    spreads = np.maximum(spreads, np.maximum(spreads, 0.1) ** 0.5) * _MARGINS
    return replace(watch, spreads=spreads, limit=score_limit(rate, _DOF), level=float(after.bank.m[0]))

"""The table of verdicts on new readings."""

from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm.kernels.observation import THRESHOLD, WIDER
from sktime_bdlm.monitoring.calibration import Rule, fixed_limits, learned_limits, probe, variance_memory
from sktime_bdlm.monitoring.evidence import KINDS, NORMAL, find_steps, give_verdicts
from sktime_bdlm.monitoring.memory import COLUMNS, Basis, Memory, recall
from sktime_bdlm.rolling.checks import check_frames, chosen
from sktime_bdlm.rolling.one_step import Readings, one_step
from sktime_bdlm.rolling.sources import Source, sources
from sktime_bdlm.rolling.unwrap import layout_of
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.frames import Frame
from sktime_bdlm.series.health import Habits, Pulse, check_health
from sktime_bdlm.series.labels import keyed_table
from sktime_bdlm.series.layout import Key, Layout
from sktime_bdlm.series.notices import warn_of


def monitor(
    forecaster: BaseForecaster,
    y: Frame,
    X: Frame | None = None,
    *,
    k: float = WIDER,
    threshold: float = THRESHOLD,
    false_alarm_rate: float | None = None,
    previous: pd.DataFrame | None = None,
    coverage: float | None = None,
) -> pd.DataFrame:
    """Judge each new reading against its forecast from the readings before it.

    An alarm is raised when the cumulative Bayes factor falls below the threshold, when two readings
    show a step, when many show a drift, or when one is 15 standard deviations out. No verdict depends
    on a later reading, so the first reading of a step is an outlier, and the second a change.

    Parameters
    ----------
    forecaster : fitted sktime forecaster with intervals
        It is not changed. Those of this package take one pass; a pipeline takes a loop, as in `backtest`.
    y : pandas.Series or pandas.DataFrame
        Readings that continue the training series or panel. Rows up to the cutoff are skipped.
    X : pandas.DataFrame, optional
        The regressors at those readings.
    k : float, default=3
        How many times wider than the forecast its alternative is.
    threshold : float, default=0.15
        The Bayes factor below which there is an alarm. The defaults are the papers', and flag more
        than one clean reading in a hundred.
    false_alarm_rate : float, optional
        The share of clean readings that may raise an alarm of any kind. It replaces ``threshold`` by
        one for each series, which allows for heavy tails in the training errors.
    previous : pandas.DataFrame, optional
        The last call's table, or several joined in order, if the forecaster has since been updated
        with their readings. Evidence and thresholds carry over from each series' last row.
    coverage : float, optional
        Raise an alarm exactly when a reading is outside the central interval of this probability.

    Returns
    -------
    pandas.DataFrame
        A row for each new row of y, indexed by time, and on a panel first by the series' key.

        - ``y_pred``: the forecast.
        - ``z``: its error in standard deviations. NaN in a gap, which never raises an alarm.
        - ``bayes_factor``: H, how much likelier the error is under the forecast than its alternative.
        - ``cumulative_bayes_factor``: Lₜ = Hₜ min(1, Lₜ₋₁), which restarts after an alarm.
        - ``run_length``: the number of readings in L.
        - ``alarm``: True or False.
        - ``kind``: ``""``, ``"outlier"`` or ``"change"``.
        - ``threshold``: the one that L was held against.
        - ``health``: ``"ok"``, ``"silent"`` after an unusually long time with no reading, or ``"frozen"``
          after an unusually long run of one value. Neither is an alarm.
        - ``z_alone``, for `JointBDLM`, which holds each reading against the other sensors at its time too:
          the error from the sensor's own past. If that is large in many sensors and ``z`` in none, the
          whole structure has moved.

        The columns after these start with an underscore, and serve only ``previous``.

    Examples
    --------
    >>> from sktime_bdlm import SeasonalARBDLM, monitor
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> y, X = make_bridge_strain(524)
    >>> y.iloc[510:] += 25
    >>> table = monitor(SeasonalARBDLM().fit(y[:500], X=X), y[500:], X)
    >>> table["kind"].iloc[9:12].tolist()
    ['', 'outlier', 'change']
    """
    rule, forecaster = Rule.checked(k, threshold, false_alarm_rate, coverage), chosen(forecaster)
    check_frames(y, X)
    return judge(forecaster, y, X, rule, previous, trained=forecaster)


def judge(
    forecaster: BaseForecaster, y: Frame, X: Frame | None, rule: Rule, previous: Any, trained: BaseForecaster
) -> pd.DataFrame:
    """The table of `monitor`, with limits that are learned from ``trained``."""
    layout = layout_of(forecaster, y)
    if not (readings := one_step(forecaster, layout, y, X, rule.levels())):
        cutoff = layout.clock.index(np.array([layout.cutoff]))[0]
        raise ValueError(f"y has no rows after the cutoff, {cutoff}. Monitor new readings first, and then update.")
    memories, behind = recall(previous, layout, list(readings)), sources(trained, y)
    parts = [
        _verdicts(new, rule, _with_habits(memories[key], layout, key, behind.get(key)), behind.get(key), layout.clock)
        for key, new in readings.items()
    ]
    _warn_of_absent(layout, readings, behind)
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return keyed_table(layout, {key: new.ticks for key, new in readings.items()}, columns)


def _with_habits(memory: Memory, layout: Layout, key: Key, source: Source | None) -> Memory:
    """A memory with the habits and the pulse of the kept rows, unless it has its own."""
    if not np.isnan(memory.habits.longest_gap):
        return memory
    rows, cutoff = None if source is None else source.track.rows, layout.clock.times(np.array([layout.cutoffs[key]]))[0]
    return memory._replace(habits=Habits.of(rows), pulse=Pulse.of(rows, cutoff))


def _warn_of_absent(layout: Layout, readings: dict[Key, Readings], behind: dict[Key, Source]) -> None:
    """Name the silent series that have no row in which to say so."""
    now = layout.clock.times(np.array([max(new.ticks[-1] for new in readings.values())]))[0]
    absent = {key: source.track.rows for key, source in behind.items() if key not in readings}
    warn_of(
        (layout.name_of(key), "is silent: it has no rows here, and none for longer than is usual for it.")
        for key, rows in absent.items()
        if now - Pulse.of(rows, now).heard > Habits.of(rows).longest_gap
    )


def _calibrated(memory: Memory, rule: Rule, source: Source | None) -> Memory:
    """A memory with limits for a rule. Learned ones are kept, so that a fault cannot widen them."""
    gain, rate = memory.basis.gain, rule.false_alarm_rate
    if np.isnan(gain):
        gain = probe(source)[0]
    basis, gain = Basis(gain, rule.k, rate or np.nan), float(np.nan_to_num(gain))
    if rate is None:
        limits = fixed_limits(rule, gain)
    elif np.allclose(basis, memory.basis, rtol=1e-6, atol=0):
        limits = memory.limits
    else:
        limits = learned_limits(rate, rule.k, gain, probe(source)[1], source)
    return memory._replace(basis=basis, limits=limits)


def _verdicts(readings: Readings, rule: Rule, memory: Memory, source: Source | None, clock: Clock) -> dict[str, Any]:
    """The columns of one series."""
    (ticks, y, forecast, alone), memory = readings, _calibrated(memory, rule, source)
    mean, std, log_factors = forecast.mean(), forecast.std(), forecast.log_bayes_factor(y, rule.k)
    errors = np.where(np.isnan(log_factors), np.nan, forecast.errors(y))
    outside = np.empty(0, dtype=bool)
    if rule.coverage is not None:
        low, high = np.sort(forecast.quantiles(rule.levels()), axis=1).T
        outside = (y < low) | (y > high)
    gain = float(np.nan_to_num(memory.basis.gain))
    z, steps, recent = find_steps(errors, std, gain, variance_memory(source), memory.recent)
    verdicts, runs = give_verdicts(log_factors, z, steps, outside, memory.limits, memory.run)
    log_totals, lengths, kinds = verdicts.T
    fixed = np.tile([*memory.basis, *memory.limits, *memory.habits], (len(y), 1))
    health, pulses = check_health(clock.times(ticks), y, memory.habits, memory.pulse)
    with np.errstate(over="ignore"):  # a reading between the modes of a mixture may favour it without bound
        return {
            "y_pred": mean,
            "z": errors / std,
            "bayes_factor": np.exp(log_factors),
            "cumulative_bayes_factor": np.exp(log_totals),
            "run_length": lengths.astype(int),
            "alarm": kinds != NORMAL,
            "kind": np.array(KINDS)[kinds.astype(int)],
            "threshold": np.full(len(y), np.exp(memory.limits.log_threshold)),
            "health": health,
            **({} if alone is None else {"z_alone": alone.errors(y) / alone.std()}),
            **dict(zip(COLUMNS, np.hstack([recent, runs, fixed, pulses]).T, strict=True)),
        }

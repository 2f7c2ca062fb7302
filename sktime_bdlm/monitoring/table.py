"""The table of verdicts on new readings."""

from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm.kernels.observation import THRESHOLD, WIDER
from sktime_bdlm.monitoring.calibration import (
    Rule,
    fixed_limits,
    learned_limits,
    normal_limits,
    probe,
    reach_and_memory,
)
from sktime_bdlm.monitoring.evidence import (
    KINDS,
    NORMAL,
    Account,
    Basis,
    Evidence,
    Limits,
    find_steps,
    give_verdicts,
)
from sktime_bdlm.monitoring.memory import COLUMNS, Memory, Verdicts, recall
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

# Two forecasts of one time are in the same units if their spreads differ by less than this share.
_SAME_UNITS = 0.3
_RISEN = (
    "has had more episodes than false_alarm_rate allows, so its limits have risen and it raises alarms less readily. "
    "If those episodes were real events, declare them with intervene, and call monitor once without previous to "
    "estimate the limits again."
)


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
    """Flag outliers and changes in new readings, by comparing each with its one-step forecast.

    An alarm is raised when the cumulative Bayes factor falls below the threshold, when two consecutive readings
    show a level shift, when a CUSUM of the errors shows a drift, or when a single error is extreme. No result
    depends on a later reading, so the first reading of a level shift is labelled an outlier, and the second a
    change.

    Parameters
    ----------
    forecaster : fitted sktime forecaster with intervals
        It is not changed. A forecaster of this package is evaluated in one pass of its filter. A pipeline needs a
        slower loop of ``update`` and ``predict``, as in `backtest`.
    y : pandas.Series or pandas.DataFrame
        Readings that continue the training series or panel. Rows up to the cutoff are skipped.
    X : pandas.DataFrame, optional
        The regressors at those readings.
    k : float, default=3
        The scale factor of the alternative. The Bayes factor compares the forecast distribution with the same
        distribution made k times as wide.
    threshold : float, default=0.15
        The cumulative Bayes factor below which an alarm is raised. The default ``k`` and ``threshold`` come from
        the papers, and give frequent false alarms. To control those, set ``false_alarm_rate``.
    false_alarm_rate : float, optional
        The share of fault-free readings that may raise an alarm of any kind, such as 0.001. It replaces
        ``threshold`` by alarm limits for each series, which are first estimated from the tails of the training
        errors. The limits then adapt if alarm episodes are more or less frequent than the rate implies, but a
        single fault does not move them. The same rate gives far fewer separate alarms in `DriftDetector`, whose
        alarms last for many readings.
    previous : pandas.DataFrame, optional
        The last call's table, or several joined in order, if the forecaster has since been updated
        with their readings. The test statistics, episodes and alarm limits carry over from each series' last row.
    coverage : float, optional
        An alarm rule that replaces the tests above: an alarm is raised exactly when a reading is outside the
        central prediction interval of this probability. It cannot be combined with ``false_alarm_rate``.

    Returns
    -------
    pandas.DataFrame
        A row for each new row of y, indexed by time, and on a panel first by the series' key.

        - ``y_pred``: the forecast.
        - ``z``: the forecast error, in standard deviations. NaN in a gap, which never raises an alarm.
        - ``bayes_factor``: H, the density of the error under the forecast, divided by its density under the wider
          alternative.
        - ``cumulative_bayes_factor``: Lₜ = Hₜ min(1, Lₜ₋₁), which restarts after an alarm.
        - ``run_length``: the number of readings whose Bayes factors make up L.
        - ``alarm``: True or False.
        - ``kind``: ``""``, ``"outlier"`` or ``"change"``.
        - ``threshold``: the threshold with which L was compared.
        - ``health``: ``"ok"``, ``"silent"`` after an unusually long time with no reading, or ``"frozen"``
          after an unusually long run of one value. Neither is an alarm.
        - ``z_alone``, for `JointBDLM` only: the standardised error given the series' own past alone, whereas ``z``
          also conditions on the other series at the same time. If ``z_alone`` is large in many series and ``z`` in
          none, the series have all moved together.
        - ``error``: the reading minus ``y_pred``.
        - ``new_episode``: whether an alarm is the first of its episode. See `alarm_episodes`.

        The table also holds what ``previous`` needs, in columns that start with an underscore and are not printed.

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
    parts, risen = [], []
    for key, new in readings.items():
        source = behind.get(key)
        memory = _calibrated(memories[key], rule, source, new)
        parts.append(_verdicts(new, rule, _with_habits(memory, layout, key, source), source, layout.clock))
        if _have_risen(memory.limits, parts[-1]):
            risen.append((layout.name_of(key), _RISEN))
    warn_of(risen)
    _warn_of_absent(layout, readings, behind)
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return Verdicts(keyed_table(layout, {key: new.ticks for key, new in readings.items()}, columns))


def _have_risen(first: Limits, columns: dict[str, Any]) -> bool:
    """Whether any limit rises in the columns of one series, from its first value on."""
    return any((np.diff(columns[f"_{name}"], prepend=limit) > 0).any() for name, limit in first._asdict().items())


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
        (
            layout.name_of(key),
            "is silent: y has no rows for it, and the time since its last reading is longer than its usual gaps.",
        )
        for key, rows in absent.items()
        if now - Pulse.of(rows, now).heard > Habits.of(rows).longest_gap
    )


def _calibrated(memory: Memory, rule: Rule, source: Source | None, readings: Readings) -> Memory:
    """A memory with limits for a rule. The limits of an earlier call go on if its rule was the same."""
    earlier = memory.basis
    gain = probe(source)[0] if np.isnan(earlier.gain) else earlier.gain
    basis = Basis(gain, rule.k, rule.false_alarm_rate or np.nan)
    if rule.false_alarm_rate is None:
        return memory._replace(basis=basis, limits=fixed_limits(rule, float(np.nan_to_num(gain))))
    if np.allclose(basis[:3], earlier[:3], rtol=1e-6, atol=0) and not np.isnan(memory.limits).any():
        return memory
    basis, limits = learned_limits(basis, source, _has_own_units(readings, source))
    return memory._replace(basis=basis, limits=limits, account=Account())


def _has_own_units(readings: Readings, source: Source | None) -> bool:
    """Whether the training errors are in the readings' units, as they are not in a network or after a transformer."""
    if source is None or source.track.filter is None or readings.alone is not None:
        return False
    inner = source.track.filter.forecast(source.blank(readings.ticks[:1]))
    return bool(np.isclose(inner.robust_std(), readings.forecast[:1].robust_std(), rtol=_SAME_UNITS, atol=0)[0])


def _verdicts(readings: Readings, rule: Rule, memory: Memory, source: Source | None, clock: Clock) -> dict[str, Any]:
    """The columns of one series."""
    ticks, y, forecast, alone = readings
    mean, std, log_factors = forecast.mean(), forecast.std(), forecast.log_bayes_factor(y, rule.k)
    errors = np.where(np.isnan(log_factors), np.nan, forecast.errors(y))
    outside = np.empty(0, dtype=bool)
    if rule.coverage is not None:
        low, high = np.sort(forecast.quantiles(rule.levels()), axis=1).T
        outside = (y < low) | (y > high)
    gain, rate = float(np.nan_to_num(memory.basis.gain)), rule.false_alarm_rate
    starts = [] if source is None else [event.start for event in source.track.events]
    n_events = np.searchsorted(starts, clock.times(ticks), side="right").astype(float)
    restarts = np.diff(n_events, prepend=memory.declared.n_events) > 0
    z, steps, recent = find_steps(errors, std, restarts, gain, *reach_and_memory(source), memory.recent)
    least = np.array(memory.limits if rate is None else normal_limits(rate, rule.k, gain))
    evidence = Evidence(log_factors, z, steps, y - mean, restarts, outside)
    verdicts, after = give_verdicts(evidence, memory.basis, memory.limits, least, memory.run, memory.account)
    log_totals, lengths, kinds, begins, factor_limits = verdicts.T
    fixed = np.tile([*memory.basis, *memory.habits], (len(y), 1))
    health, pulses = check_health(clock.times(ticks), y, memory.habits, memory.pulse)
    # A reading between the modes of a mixture may favour it without bound, and a constant has no spread.
    with np.errstate(over="ignore", invalid="ignore"):
        return {
            "y_pred": mean,
            "z": errors / std,
            "bayes_factor": np.exp(log_factors),
            "cumulative_bayes_factor": np.exp(log_totals),
            "run_length": lengths.astype(int),
            "alarm": kinds != NORMAL,
            "kind": np.array(KINDS)[kinds.astype(int)],
            "threshold": np.exp(-factor_limits),
            "health": health,
            **({} if alone is None else {"z_alone": alone.errors(y) / alone.std()}),
            "error": y - mean,
            "new_episode": begins.astype(bool),
            **dict(zip(COLUMNS, np.hstack([recent, after, fixed, pulses, n_events[:, None]]).T, strict=True)),
        }

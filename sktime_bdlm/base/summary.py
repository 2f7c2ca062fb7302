"""What a fitted series has learned, as facts and as text."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sktime_bdlm._typing import Array
from sktime_bdlm.base.explanation import effect_table, event_table
from sktime_bdlm.base.ideas import is_multiplicative
from sktime_bdlm.base.overview import overview
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.series.panel import Panel
from sktime_bdlm.series.track import Scored, Track

_NOT_LISTED = ("state_mean", "state_cov", "prior_mean", "prior_cov")


def describe(track: Track, with_likelihood: bool = True, scored: Scored | None = None) -> dict[str, Any]:
    """The filter's facts, with the AIC. A filter that maximised no likelihood gets that of its kept readings.

    A caller that has the result of `Track.scored` can pass it, which saves a pass of the filter.
    """
    assert track.filter is not None
    facts = track.filter.describe()
    if "horizons" in facts:
        facts["weights"] = pd.DataFrame(
            facts["weights"], pd.Index(facts.pop("horizons"), name="horizon"), facts["members"]
        )
    if not with_likelihood:
        return facts
    if "log_likelihood" not in facts:
        predictive, values = scored or track.scored()
        facts["log_likelihood"] = float(predictive.log_density(values).sum()) if len(values) else np.nan
    return {**facts, "aic": facts.get("aic", 2 * facts["n_parameters"] - 2 * facts["log_likelihood"])}


def summarise(title: str, panel: Panel, track: Track, with_overview: bool, signs: Any = 0) -> str:
    """The text of a forecaster's ``summary``."""
    clock, lines = panel.clock, [title]
    scored, outliers = track.scored(), track.outlier_times()
    facts = {"step": clock.step, "cutoff": clock.index(np.array([track.cutoff]))[0], **describe(track, scored=scored)}
    facts["outliers"] = len(outliers)
    try:
        effects = effect_table(panel, track, 0.95, signs)
        effects["per cent"] = 100 * effects["estimate"] / (base := effects.pop("base")).where(base > 0)
        effects.loc[effects["per cent"] < -105, "per cent"] = np.nan  # one unit of X lies far beyond its range
    except TypeError:  # the model is not linear
        effects = pd.DataFrame()
    if with_overview:
        lines += [*overview(panel, track, facts, effects, scored, outliers), "", "Details"]
    lines += _lines(facts)
    if len(effects):
        shown = effects if is_multiplicative(facts) else effects.drop(columns="per cent")
        table = shown.rename_axis(None).to_string(float_format="{:.4g}".format)
        lines += ["Effects of one more unit of X or of a holiday, with 95% intervals", textwrap.indent(table, "  ")]
    if len(events := event_table(clock, track, 0.95)):
        table = events.to_string(index=False, na_rep="", float_format="{:.4g}".format)
        lines += ["Events, with 95% intervals for their sizes", textwrap.indent(table, "  ")]
    return "\n".join([*lines, "One-step errors", *_lines(_check_errors(*scored))])


def _check_errors(predictive: Distribution, values: Array) -> dict[str, Any]:
    n = len(values)
    if n < 10:
        return {"readings": f"{n}, too few to check"}
    # Under a right model these are independent and standard normal, whatever the forecast's own shape.
    z = predictive.normal_score(values)
    checks = {
        "readings": n,
        "rmse": np.sqrt(np.mean((values - predictive.mean()) ** 2)),
        "inside the 80% interval": f"{np.mean(np.abs(z) <= special.ndtri(0.9)):.1%}",
        "inside the 95% interval": f"{np.mean(np.abs(z) <= special.ndtri(0.975)):.1%}",
    }
    if z.std() > 0:
        z, lags = (z - z.mean()) / z.std(), np.arange(1, min(10, n // 5) + 1)
        statistic = n * (n + 2) * sum((z[lag:] @ z[:-lag] / n) ** 2 / (n - lag) for lag in lags)
        checks[f"Ljung-Box p-value, {len(lags)} lags"] = special.chdtrc(len(lags), statistic)
        checks["excess kurtosis"] = np.mean(z**4) - 3
    return checks


def _lines(facts: dict[str, Any], depth: int = 1) -> list[str]:
    lines = []
    for name, fact in facts.items():
        label = f"{'  ' * depth}{name}"
        if isinstance(fact, pd.DataFrame):
            lines += [label, textwrap.indent(fact.T.round(2).to_string(), "  " * (depth + 1))]
        elif isinstance(fact, dict) and not fact:
            continue
        elif isinstance(fact, dict):
            lines += [label, *_lines(fact, depth + 1)]
        elif name not in _NOT_LISTED:
            lines.append(f"{label:<31} {_text(fact)}")
    return lines


def _text(fact: Any) -> str:
    if isinstance(fact, np.ndarray | list | tuple):
        shown = [_text(item) for item in fact[:12]]
        if len(fact) > 1 and all(np.array_equal(item, fact[0]) for item in fact):
            return f"{shown[0]} (each of {len(fact)})"
        return ", ".join(shown + ["..."] * (len(fact) > 12))
    return f"{fact:.6g}" if isinstance(fact, float) else str(fact)

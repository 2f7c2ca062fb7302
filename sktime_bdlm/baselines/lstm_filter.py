"""Trained LSTMs as a `Filter`. They run in NumPy, so a saved forecaster opens without torch."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy.special import expit

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.baselines.lstm_inputs import Inputs, Stepped, without_blanks
from sktime_bdlm.components.regressors import Regressors
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.kernels.steps import nearest_steps

# Errors are Student-t with this many degrees of freedom, so that a spike does not steer the training.
DOF = 5.0
# Origins and steps ahead pass through the networks in batches, so that memory does not grow with either.
_ORIGINS, _STEPS = 512, 32


@value("lstm_networks")
class Networks:
    """Encoder–decoders from several seeds. Each array has one layer of each, with its bias as the last row."""

    encoder: Array  # (seeds, features + units + 1, 4 units), with the gates in torch's order
    decoder: Array
    head: Array  # (seeds, features + units + 1, 2) to the location and the log of the scale

    def run(self, inputs: Inputs, series: Stepped, origins: Integers, ahead: Integers) -> tuple[Array, Array]:
        """The pooled location, relative to the origin's reading, and the scale of each (origin, steps ahead) pair."""
        outputs = np.empty((len(self.head), len(origins), 2))
        distinct, slots = np.unique(origins, return_inverse=True)
        for first in range(0, len(distinct), _ORIGINS):
            pairs = np.flatnonzero(slots // _ORIGINS == first // _ORIGINS)
            batch = distinct[first : first + _ORIGINS]
            outputs[:, pairs] = self._run_batch(inputs, series, batch, slots[pairs] - first, ahead[pairs])
        locations, scales = outputs[..., 0], np.exp(outputs[..., 1])
        return locations.mean(axis=0), np.sqrt(np.mean(scales**2, axis=0) + locations.var(axis=0) * (1 - 2 / DOF))

    def _run_batch(self, inputs: Inputs, series: Stepped, origins: Integers, slots: Integers, ahead: Integers) -> Array:
        hidden = cell = np.zeros((len(self.head), len(origins), self.encoder.shape[2] // 4))
        for features in inputs.past(series, origins).swapaxes(0, 1):
            hidden, cell = _step(self.encoder, features, hidden, cell)
        outputs, reach = np.empty((len(self.head), len(slots), 2)), np.zeros(len(origins), dtype=int)
        np.maximum.at(reach, slots, ahead)
        active = np.arange(len(origins))
        for first in range(1, reach.max() + 1, _STEPS):
            # Only the few origins before a long gap have far to go.
            is_left = reach[active] >= first
            active, hidden, cell = active[is_left], hidden[:, is_left], cell[:, is_left]
            steps, results = np.arange(first, min(first + _STEPS, reach.max() + 1)), []
            for features in inputs.future(series, origins[active], steps).swapaxes(0, 1):
                hidden, cell = _step(self.decoder, features, hidden, cell)
                results.append(_layer(self.head, features, hidden))
            due = (ahead >= first) & (ahead <= steps[-1])
            outputs[:, due] = np.stack(results, axis=2)[:, np.searchsorted(active, slots[due]), ahead[due] - first]
        return outputs


def _layer(weights: Array, features: Array, hidden: Array) -> Array:
    count = features.shape[1]
    return features @ weights[:, :count] + hidden @ weights[:, count:-1] + weights[:, -1:]


def _step(weights: Array, features: Array, hidden: Array, cell: Array) -> tuple[Array, Array]:
    entry, forget, candidate, output = np.split(_layer(weights, features, hidden), 4, axis=2)
    cell = expit(forget) * cell + expit(entry) * np.tanh(candidate)
    return expit(output) * np.tanh(cell), cell


@value("lstm_filter")
class LSTMFilter(Filter):
    """Every forecast starts from the last reading, so a gap is only a longer horizon."""

    networks: Networks
    inputs: Inputs
    regressors: Regressors
    x_sizes: Array
    mean: float
    unit: float
    horizon: int  # the furthest step that was trained
    least_scale: float  # the typical scale one step ahead
    widening: float  # of the networks' scale, from held-out errors
    persistence: float  # the correlation of held-out errors a step apart
    recent: Rows  # standardised, from one window before the last reading
    n_epochs: tuple[int, ...]  # of each seed, when it was at its best

    @property
    def looks_back_at_X(self) -> bool:
        return len(self.x_sizes) > 0

    def jumps_in_X(self, rows: Rows) -> Mask:
        return self.regressors.jumps(rows.times, rows.X)

    def _extended(self, rows: Rows) -> tuple[Regressors, Rows]:
        """The regressors after some rows, and the recent rows followed by those that hold anything."""
        rows = without_blanks(rows)
        regressors, features = self.regressors.advance(rows.times, rows.X)
        new = Rows(rows.times, (rows.values - self.mean) / self.unit, features / self.x_sizes)
        return regressors, Rows.join([self.recent, new])

    def rolling_forecast(self, rows: Rows, known: Integers, targets: Integers) -> TMixture:
        series = Stepped.of(self._extended(rows)[1])
        origins = np.cumsum([len(self.recent.observed()) - 1, *~np.isnan(rows.values)])[known]
        loc, scale = np.full((2, len(known)), np.nan)
        origins = origins[possible := origins >= 0]
        ahead = nearest_steps(rows.times[targets[possible]]) - series.steps[origins]
        # Within the step of the last reading, that reading is the forecast.
        change, spread, later = np.zeros(len(origins)), np.full(len(origins), self.least_scale), ahead > 0
        change[later], spread[later] = self.networks.run(self.inputs, series, origins[later], ahead[later])
        loc[possible] = self.mean + self.unit * (series.values[origins] + change)
        # The networks never learned how errors grow beyond the horizon, so there they grow as a random walk's do.
        scale[possible] = self.unit * self.widening * spread * np.sqrt(np.maximum(ahead / self.horizon, 1.0))
        return TMixture.of(loc, scale, DOF)

    def advance(self, rows: Rows) -> tuple[Self, TMixture]:
        regressors, recent = self._extended(rows)
        if len(steps := nearest_steps(recent.observed().times)):
            oldest = steps[max(np.searchsorted(steps, steps[-1] - self.inputs.window, side="right") - 1, 0)]
            recent = recent[nearest_steps(recent.times) >= oldest]
        each = np.arange(len(rows))
        return replace(self, regressors=regressors, recent=recent), self.rolling_forecast(rows, each, each)

    def sample(self, rows: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        forecast, errors = TMixture.like(self.forecast(rows)), rng.standard_normal((len(rows), n_paths))
        for t, kept in enumerate(self.persistence ** np.diff(rows.times), start=1):
            errors[t] = kept * errors[t - 1] + np.sqrt(1 - kept**2) * errors[t]
        return forecast.loc + forecast.scale * errors * np.sqrt(DOF / rng.chisquare(DOF, n_paths))

    def describe(self) -> dict[str, Any]:
        periods = [int(period) if period.is_integer() else period for period in self.inputs.periods]
        return {
            "sp": periods[0] if len(periods) == 1 else periods or None,
            "n_epochs": list(self.n_epochs),
            "n_parameters": sum(layer.size for layer in vars(self.networks).values()),
        }

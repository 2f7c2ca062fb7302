"""A small LSTM encoder–decoder."""

from typing import Any

import numpy as np
from scipy import special

from sktime_bdlm._checks import check_count
from sktime_bdlm._docs import with_shared_parameters
from sktime_bdlm._limits import MAX_LAG
from sktime_bdlm.base.forecaster import FilterForecaster
from sktime_bdlm.base.with_forecasts import generator
from sktime_bdlm.baselines.common import LEAST_NOISE, centred_regressors, periods_of, sizes_of
from sktime_bdlm.baselines.lstm_filter import DOF, LSTMFilter, Networks
from sktime_bdlm.baselines.lstm_inputs import Inputs, Stepped, without_blanks
from sktime_bdlm.baselines.lstm_training import Examples, split_examples, train
from sktime_bdlm.estimation.training_data import variance_of
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.series.clock import Clock


@with_shared_parameters
class LSTMBaseline(FilterForecaster):
    """An LSTM encoder–decoder with known future X and Student-t forecasts. Fitting needs the ``lstm`` extra.

    The encoder reads a window that ends at the last reading, with its gaps marked. The decoder
    then runs forward on X, the phase of each period and the last known cycle. The latest fifth of
    the training readings is held out, to stop training and to calibrate the intervals. Networks
    from several seeds are pooled by their means and variances. ``update`` never retrains them.

    The networks give a location m and a scale s for each horizon h::

        yₜ₊ₕ = yₜ + mₕ + sₕ e        e ~ Student-t

    Parameters
    ----------
    window : int, default=48
        The steps that the encoder reads.
    horizon : int, default=24
        The number of steps ahead for which the networks are trained. It is up to doubled if gaps are common. Any
        horizon can be forecast, but beyond the trained steps the intervals widen like those of a random walk.
    n_units : int, default=32
        The size of the hidden state.
    n_seeds : int, default=3
        How many networks are trained.
    max_epochs : int, default=60
        The maximum number of epochs, each of up to ten batches of 64 windows.

    Attributes
    ----------
    n_epochs_ : list of int
        The epoch at which each seed's network was best.
    sp_ : number, list or None
        The periods, in steps.
    <common attributes>

    See Also
    --------
    sktime_bdlm.compare : Scores it beside other forecasters.

    References
    ----------
    Hochreiter and Schmidhuber (1997). Long short-term memory. Neural Computation.

    Examples
    --------
    >>> from sktime_bdlm.baselines import LSTMBaseline
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> y, X = make_bridge_strain(224)
    >>> model = LSTMBaseline(n_seeds=1, max_epochs=2, random_state=0)
    >>> model.fit(y[:200], X=X).predict_interval(fh=24, X=X).shape  # doctest: +SKIP
    (24, 2)
    """

    _tags = {"capability:random_state": True, "property:randomness": "derandomized"}

    def __init__(
        self,
        sp: Any = "auto",
        *,
        window: int = 48,
        horizon: int = 24,
        n_units: int = 32,
        n_seeds: int = 3,
        max_epochs: int = 60,
        random_state: Any = None,
        step: Any = None,
        max_history: int | None = None,
    ) -> None:
        self.sp = sp
        self.window = window
        self.horizon = horizon
        self.n_units = n_units
        self.n_seeds = n_seeds
        self.max_epochs = max_epochs
        self.random_state = random_state
        self.step = step
        self.max_history = max_history
        super().__init__()

    def _looks_back_at_X(self) -> bool:
        return True

    def _build(self, rows: Rows, clock: Clock) -> Filter:
        window, horizon, units = (
            check_count(name, getattr(self, name), 1, MAX_LAG) for name in ("window", "horizon", "n_units")
        )
        n_seeds, max_epochs = check_count("n_seeds", self.n_seeds, 1), check_count("max_epochs", self.max_epochs, 1)
        inputs = Inputs(window, tuple(map(float, periods_of(self.sp, rows, clock))))

        rows = without_blanks(rows)
        values, regressors = rows.observed().values, centred_regressors(rows)
        features = regressors.advance(rows.times, rows.X)[1]
        mean, unit, x_sizes = float(values.mean()), float(np.sqrt(variance_of(values))), sizes_of(features)
        standard = Rows(rows.times, (rows.values - mean) / unit, features / x_sizes)
        series = Stepped.of(standard)
        # An origin within a gap lies further from its targets. Nine origins in ten are covered.
        since = np.arange(series.steps[0], series.steps[-1] + 1, 1 + np.ptp(series.steps) // 100_000)
        since -= series.steps[np.searchsorted(series.steps, since, side="right") - 1]
        horizon += min(int(np.quantile(since, 0.9)), horizon)
        training, held_out = split_examples(series, horizon)
        if not len(training.origins) or not len(held_out.origins):
            raise ValueError(
                f"The LSTM cannot be trained on {len(values)} reading(s) at this spacing. Give more readings, or a "
                "longer step."
            )

        seeds = generator(self.random_state).spawn(n_seeds)
        layers, n_epochs = zip(
            *(train(inputs, series, training, held_out, units, max_epochs, rng) for rng in seeds), strict=True
        )
        networks = Networks(*map(np.array, zip(*layers, strict=True)))
        return LSTMFilter(
            networks=networks,
            inputs=inputs,
            regressors=regressors,
            x_sizes=x_sizes,
            mean=mean,
            unit=unit,
            horizon=horizon,
            recent=standard[:0],
            n_epochs=n_epochs,
            **_calibration(networks, inputs, series, held_out),
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        small = {"window": 3, "horizon": 2, "n_units": 2, "max_epochs": 1, "random_state": 0}
        return [small | {"n_seeds": 1}, small | {"n_seeds": 2, "sp": 2}]


def _calibration(networks: Networks, inputs: Inputs, series: Stepped, held_out: Examples) -> dict[str, float]:
    """What the held-out errors say about the size and the persistence of errors."""
    origins, changes = held_out
    ahead = np.tile(1 + np.arange(changes.shape[1]), len(origins))
    results = networks.run(inputs, series, origins.repeat(changes.shape[1]), ahead)
    location, scale = (result.reshape(changes.shape) for result in results)
    z = (changes - location) / scale
    sums, differences = np.nansum((z[:, 1:] + z[:, :-1]) ** 2), np.nansum(np.diff(z) ** 2)
    return {
        "least_scale": float(np.median(scale[:, 0])),
        # Four held-out errors in five then lie within the 80% interval.
        "widening": max(float(np.nanquantile(np.abs(z), 0.8) / special.stdtrit(DOF, 0.9)), LEAST_NOISE),
        "persistence": float((sums - differences) / (sums + differences)) if sums > differences else 0.0,
    }

"""Training the LSTMs. Nothing else uses torch."""

from typing import Any, NamedTuple

import numpy as np

from sktime_bdlm._checks import require
from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.baselines.lstm_filter import DOF
from sktime_bdlm.baselines.lstm_inputs import Inputs, Stepped

_HELD_OUT, _MOST_HELD_OUT = 0.2, 256
_BATCH, _BATCHES_PER_EPOCH, _PATIENCE, _LEARNING_RATE = 64, 10, 10, 0.01
# A very short series gets fewer batches in an epoch: one for so many origins.
_ORIGINS_PER_BATCH = 10
# Bounds the loss of a series that can be fitted exactly.
_LEAST_LOG_SCALE = -8.0


class Examples(NamedTuple):
    """Origins, with the change in the readings at each step after them. An unknown change is NaN."""

    origins: Integers
    changes: Array


def split_examples(series: Stepped, horizon: int) -> tuple[Examples, Examples]:
    """Examples to train on, and later ones to stop by. No reading is a target in both."""
    count = len(series.steps)
    edge = count - int(np.ceil(_HELD_OUT * count))

    def examples(origins: Integers, last: int) -> Examples:
        steps = series.steps[origins, None] + np.arange(1, horizon + 1)
        values, is_fresh = series.latest(steps, np.full(len(origins), last))
        changes = np.where(is_fresh, values - series.values[origins, None], np.nan)
        return Examples(origins[is_fresh.any(axis=1)], changes[is_fresh.any(axis=1)])

    held_out = np.unique(np.linspace(edge - 1, count - 1, _MOST_HELD_OUT).astype(int))
    return examples(np.arange(edge), edge - 1), examples(held_out, count - 1)


def train(
    inputs: Inputs,
    series: Stepped,
    training: Examples,
    held_out: Examples,
    units: int,
    max_epochs: int,
    rng: np.random.Generator,
) -> tuple[list[Array], int]:
    """One network's encoder, decoder and head as `Networks` holds them, and the epoch at which it was best."""
    torch = require("torch", "lstm")
    with torch.inference_mode(False), torch.enable_grad():  # whatever the caller has set
        return _train(torch, inputs, series, training, held_out, units, max_epochs, rng)


def _train(
    torch: Any,
    inputs: Inputs,
    series: Stepped,
    training: Examples,
    held_out: Examples,
    units: int,
    max_epochs: int,
    rng: np.random.Generator,
) -> tuple[list[Array], int]:
    def tensors(examples: Examples, chosen: Any = slice(None)) -> list[Any]:
        origins, changes = examples.origins[chosen], examples.changes[chosen]
        future = inputs.future(series, origins, 1 + np.arange(changes.shape[1]))
        arrays = inputs.past(series, origins), future, np.nan_to_num(changes), ~np.isnan(changes)
        return [torch.as_tensor(array, dtype=torch.float32) for array in arrays]

    checks = tensors(held_out)
    n_features = checks[0].shape[2]
    # On the meta device torch draws no initial weights, which leaves its global generator alone.
    encoder, decoder = (torch.nn.LSTM(n_features, units, batch_first=True, device="meta") for _ in range(2))
    head = torch.nn.Linear(n_features + units, 2, device="meta")
    weights = list(torch.nn.ModuleList([encoder, decoder, head]).to_empty(device="cpu").float().parameters())
    with torch.no_grad():
        for weight in weights:
            weight.copy_(torch.as_tensor(rng.uniform(-1, 1, tuple(weight.shape)) / np.sqrt(units)))
        # Training starts from the naive forecast.
        head.weight.zero_()
        head.bias.copy_(torch.tensor([0.0, np.log(np.nanmean(np.abs(training.changes)) + 1e-3)]))

    def errors_of(past: Any, future: Any, changes: Any, known: Any) -> tuple[Any, Any]:
        location, log_scale = head(torch.cat([future, decoder(future, encoder(past)[1])[0]], dim=2)).unbind(dim=2)
        return (changes - location)[known > 0], log_scale[known > 0].clamp(min=_LEAST_LOG_SCALE)

    def export() -> list[Array]:
        layers = [
            torch.vstack([network.weight_ih_l0.T, network.weight_hh_l0.T, network.bias_ih_l0 + network.bias_hh_l0])
            for network in (encoder, decoder)
        ]
        return [layer.detach().numpy().astype(float) for layer in (*layers, torch.vstack([head.weight.T, head.bias]))]

    optimiser = torch.optim.Adam(weights, lr=_LEARNING_RATE)
    least, best, best_epoch = np.inf, export(), 0
    for epoch in range(1, max_epochs + 1):
        for _ in range(min(_BATCHES_PER_EPOCH, 1 + len(training.origins) // _ORIGINS_PER_BATCH)):
            chosen = rng.choice(len(training.origins), min(_BATCH, len(training.origins)), replace=False)
            errors, log_scale = errors_of(*tensors(training, chosen))
            optimiser.zero_grad()
            (log_scale + (DOF + 1) / 2 * torch.log1p((errors / log_scale.exp()) ** 2 / DOF)).mean().backward()
            torch.nn.utils.clip_grad_norm_(weights, 1.0)
            optimiser.step()
        # The scale grows overconfident well before the location stops improving, and is calibrated afterwards.
        with torch.no_grad():
            if (current := float(errors_of(*checks)[0].abs().mean())) < least:
                least, best, best_epoch = current, export(), epoch
        if epoch - best_epoch >= _PATIENCE:
            break
    return best, best_epoch

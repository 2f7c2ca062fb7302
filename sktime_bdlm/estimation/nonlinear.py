"""Estimation for a nonlinear model: its polynomial trend, and its two variances."""

import math
from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial

from sktime_bdlm._typing import Array
from sktime_bdlm.estimation.few_readings import inflation, prior_share
from sktime_bdlm.estimation.optimisers import maximise
from sktime_bdlm.estimation.training_data import variance_of
from sktime_bdlm.filters.nonlinear_model import NonlinearModel
from sktime_bdlm.kernels.observation import FULL_WEIGHT

# The three-point Gauss–Hermite rule has nodes 0 and ±√3, with weights 2/3 and 1/6.
_NODES = np.sqrt(3.0) * np.array([-1.0, 0.0, 1.0])


def fit_polynomial(t: Array, values: Array, degree: int) -> Array:
    """The least-squares polynomial's coefficients, highest power first."""
    if len(np.unique(t)) <= degree:
        raise ValueError(f"A polynomial of degree {degree} needs readings at {degree + 1} times or more.")
    coef = Polynomial.fit(t, values - values[0], degree).convert().coef
    coef[0] += values[0]
    return np.pad(coef, (0, degree + 1 - len(coef)))[::-1].astype(float)


def _log_likelihood(model: NonlinearModel, steps: list[int], values: list[float]) -> float:
    """The likelihood given the first reading, by a normal filter that takes its moments by quadrature.

    A particle estimate would be too noisy to maximise.
    """
    V, now, total = model.obs_var, steps[0], 0.0
    m, C, limit = values[0], V, math.inf if model.outliers == "keep" else FULL_WEIGHT**2
    for t, y in zip(steps[1:], values[1:], strict=True):
        W, last = None, now
        while now < t:
            low, centre, high = model.move(m + math.sqrt(C) * _NODES, now, now - last).tolist()
            bend = (low - centre + high - centre) / 6
            m, C, now = centre + bend, ((low - centre) ** 2 + (high - centre) ** 2) / 6 - bend**2, now + 1
            W = model.state_var + (1 / model.discount - 1) * C if W is None else W
            C += W + model.jump(now)
        Q, z2 = C + V, (y - m) ** 2 / (C + V)
        # A model that distrusts outliers charges them only the logarithm of their size.
        total -= 0.5 * (
            math.log(Q)
            + (z2 if z2 <= limit or abs(y - m) <= model.recurring_error else limit * (1 + math.log(z2 / limit)))
        )
        m, C = m + C / Q * (y - m), C * V / Q
    return total


def learn_variances(
    model: NonlinearModel, times: Array, values: Array, names: list[str]
) -> tuple[NonlinearModel, bool]:
    """The model with its named variances at their maximum likelihood, and whether the search converged."""
    steps, readings = model.steps(times), values.tolist()
    noise = max(float(np.mean(np.diff(values) ** 2)) / 2, 1e-12 * variance_of(values))

    def at(x: Array) -> NonlinearModel:
        variances = {name: noise * (1e-6 + 0.01 * math.sinh(root) ** 2) for name, root in zip(names, x, strict=True)}
        return replace(
            model,
            obs_var=variances.get("obs_var", model.obs_var),
            state_var=variances.get("state_var", model.state_var),
        )

    start, bounds = np.full(len(names), 2.5), np.full(len(names), 10.0)
    x, converged, _ = maximise(lambda x: _log_likelihood(at(x), steps, readings), start, bounds, 100, 1e-4)
    # A sampler amplifies any change of its inputs, so the optimiser's last digits must not reach it.
    found, share = at(x.round(2)), prior_share(len(values))
    cautious = {name: share * inflation(len(values)) * noise + (1 - share) * getattr(found, name) for name in names}
    obs_var, state_var = cautious.get("obs_var", found.obs_var), cautious.get("state_var", found.state_var)
    return replace(found, obs_var=obs_var, state_var=state_var), converged

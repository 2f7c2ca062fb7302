"""Maximum-likelihood optimisers: L-BFGS and EM."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.components.autoregression import to_partial
from sktime_bdlm.estimation.likelihood import Likelihood
from sktime_bdlm.estimation.parameters import PARTIAL_BOUND, Values

# The first step assumes this curvature, which is about that of a log-likelihood of some hundred readings.
_CURVATURE = 100.0
# A vague prior leaves some nine digits of a likelihood, so a numerical derivative needs a long step.
_DIFFERENCE = 1e-4
_FEW_READINGS = 100


class Optimum(NamedTuple):
    """The result of an optimiser."""

    values: Values
    converged: bool
    path: Array  # the log-likelihood at the start and after each iteration


def maximise(
    objective: Callable[[Array], Any],
    start: Array,
    bounds: Array,
    max_iter: int,
    tol: float,
    exact: bool = False,
    patience: int = 2,
) -> tuple[Array, bool, Array]:
    """Maximise by L-BFGS until ``patience`` iterations gain less than ``tol``, whatever the objective's own size.

    An ``exact`` objective also returns its gradient. Returns the maximum, whether the search
    converged, and the objective after each iteration.
    """
    path: list[float] = []

    def loss(x: Array) -> Any:
        with np.errstate(all="ignore"):  # a trial step may be wild, and is then refused below
            height, gradient = objective(x) if exact else (objective(x), 0.0)
        path.extend([] if path else [height])
        if not np.isfinite(height + np.sum(gradient)):
            height, gradient = path[0] - 1e6, np.zeros_like(x)
        return (-height / _CURVATURE, -gradient / _CURVATURE) if exact else -height / _CURVATURE

    def record(intermediate_result: Any) -> None:
        path.append(-_CURVATURE * intermediate_result.fun)
        if path[-1] - path[max(len(path) - 1 - patience, 0)] < tol:
            raise StopIteration

    found = minimize(
        loss,
        start,
        jac=exact or None,
        method="L-BFGS-B",
        bounds=Bounds(-bounds, bounds),
        callback=record,
        options={
            "maxiter": max_iter,
            "maxfun": 1_000_000,
            "ftol": 0.0,
            "gtol": 1e-3 * tol,
            "maxcor": 25,
            "eps": _DIFFERENCE,
        },
    )
    # Only status 1 is the limit on iterations. A line search fails when rounding hides any further gain.
    return found.x, found.status != 1, np.array(path)


def _with_slopes(objective: Callable[[Array], float]) -> Callable[[Array], tuple[float, Array]]:
    """An objective with its central differences.

    A mixture's likelihood has long flat ridges. A one-sided difference is biased by more than their slope,
    so a search on it stalls wherever rounding happens to lead, and rounding depends on the units.
    """

    def with_slopes(x: Array) -> tuple[float, Array]:
        steps = 10 * _DIFFERENCE * np.eye(len(x))
        return objective(x), np.array([objective(x + h) - objective(x - h) for h in steps]) / (20 * _DIFFERENCE)

    return with_slopes


def maximise_likelihood(likelihood: Likelihood, start: Array, max_iter: int, tol: float) -> Optimum:
    """The maximum by a quasi-Newton method, on the exact gradient wherever there is one."""
    parameters, is_short = likelihood.parameters, len(likelihood.y) < _FEW_READINGS

    def with_gradient(x: Array) -> tuple[float, Array]:
        values, jacobian = parameters.decode(x)
        height, gradient, _ = likelihood.evaluate(values)
        cost, slope = parameters.penalty(x, is_short)
        return height - cost, np.concatenate([gradient.variances, gradient.coef]) @ jacobian - slope

    def terms(x: Array) -> tuple[Array, Mask]:
        return likelihood.terms(parameters.apply(parameters.decode(x)[0]))

    if likelihood.has_gradient:
        # A short series has a flat likelihood, on which a search could stop anywhere, and its passes are cheap.
        tol, patience = (tol / 100, 12) if is_short else (tol, 2)
        x, converged, path = maximise(with_gradient, start, parameters.bounds, max_iter, tol, True, patience)
    else:
        # The warm-up's terms depend on a damping only through the vague prior, and so must not steer it.
        scored = ~terms(start)[1]

        def height(x: Array) -> float:
            return terms(x)[0][scored].sum() - parameters.penalty(x)[0]

        if len(parameters.model.mixture):
            x, converged, path = maximise(
                _with_slopes(height), start, parameters.bounds, max_iter, tol / 100, exact=True
            )
        else:
            x, converged, path = maximise(height, start, parameters.bounds, max_iter, tol)
    return Optimum(parameters.decode(x)[0], converged, path)


def expectation_maximisation(likelihood: Likelihood, start: Array, max_iter: int, tol: float) -> Optimum:
    """The maximum by EM, which changes only the variances and the autoregressive coefficients.

    The E-step is the smoother. By Fisher's identity the likelihood's gradient is that of the
    expected complete-data likelihood, which puts the M-step in closed form (Koopman 1993). A
    variance w of n disturbances becomes their mean smoothed square, w + 2 w² (∂ℓ/∂w) / n, and
    coefficients φ become the regression on their smoothed lags, φ + w S⁻¹ ∂ℓ/∂φ. The second is
    exact only for a fixed prior, so it is halved until it is stationary and loses nothing.
    """
    if not likelihood.has_gradient:
        raise ValueError("EM cannot learn parameters beside a discount or a learned damping. Use method='mle'.")
    parameters, counts = likelihood.parameters, np.maximum(likelihood.count_disturbances(), 1)
    values = parameters.decode(start)[0]
    current = likelihood.evaluate(values, with_moments=True)
    path = [current.log_likelihood]
    while len(path) <= max_iter:
        variances = np.maximum(values.variances * (1 + 2 * values.variances * current.gradient.variances / counts), 0)
        shift = parameters.diagonals(values.variances)[1][likelihood.leaders] * current.gradient.coef
        for lags in parameters.lags:
            shift[lags] = np.linalg.lstsq(current.moments[lags, lags], shift[lags])[0]
        for share in [*0.5 ** np.arange(8), 0.0]:
            proposal = values._replace(variances=variances, coef=values.coef + share * shift)
            if all(np.abs(to_partial(proposal.coef[lags])).max() <= np.tanh(PARTIAL_BOUND) for lags in parameters.lags):
                trial = likelihood.evaluate(proposal, with_moments=True)
                if trial.log_likelihood >= current.log_likelihood:
                    values, current = proposal, trial
                    break
        path.append(current.log_likelihood)
        if path[-1] - path[-2] < tol:
            return Optimum(values, True, np.array(path))
    return Optimum(values, False, np.array(path))


METHODS = {"mle": maximise_likelihood, "em": expectation_maximisation}

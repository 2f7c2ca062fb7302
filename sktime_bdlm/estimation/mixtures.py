"""Mixtures of normals by maximum likelihood: of any values, and of a linear model's observation error."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special
from sklearn.exceptions import ConvergenceWarning

from sktime_bdlm._checks import check_count
from sktime_bdlm._quiet import quiet
from sktime_bdlm._typing import Array
from sktime_bdlm.components.specs import CRITERIA
from sktime_bdlm.estimation.model_search import Estimate
from sktime_bdlm.estimation.prior_families import Mixture, as_normals

# A criterion tries up to this many components, and fewer on short series.
_MOST_COMPONENTS, _VALUES_PER_COMPONENT = 4, 15


def fit_mixture(values: Array, n_components: Any, seed: Any = 0, *, nested: bool = False) -> Mixture:
    """Fit scikit-learn's mixture to standardised values, with a count that is given or chosen by a criterion.

    ``nested`` components start at one centre with rising variances, as suits errors, and not from k-means.
    """
    from sklearn.mixture import GaussianMixture  # slow to import, and few models need it

    count = check_count("n_components", n_components, 1, min(len(values), 20), CRITERIA)
    if count == 1 or np.ptp(values) == 0:
        return as_normals(values, "normal")
    centre, spread = values.mean(), values.std()
    standard = ((values - centre) / spread)[:, None]

    def fit(size: int) -> Any:
        widths = 3.0 ** np.arange(size)
        start = {
            "weights_init": 1 / widths / np.sum(1 / widths),
            "means_init": np.full((size, 1), np.median(standard)),
            "precisions_init": 4 / widths[:, None] ** 2,
            "init_params": "random_from_data",
        }
        model = GaussianMixture(
            size, covariance_type="diag", reg_covar=1e-4, random_state=seed, **start if nested else {}
        )
        with quiet(ConvergenceWarning):  # about ties in k-means, which only start the search
            return model.fit(standard)

    if count in CRITERIA:
        sizes = range(1, min(_MOST_COMPONENTS, max(len(values) // _VALUES_PER_COMPONENT, 1)) + 1)
        best = min(map(fit, sizes), key=lambda model: getattr(model, count)(standard))
    else:
        best = fit(count)
    order = np.argsort(best.covariances_[:, 0] if nested else best.means_[:, 0])
    return Mixture(
        best.weights_[order], centre + spread * best.means_[order, 0], spread**2 * best.covariances_[order, 0]
    )


def with_mixture_errors(normal: Estimate, n_components: Any, seed: Any) -> Estimate:
    """A model with normal errors, fitted again with a mixture in their place.

    A mixture of the one-step errors gives the count and the start. Those errors also hold the
    state's uncertainty, so all parameters are then taken to the mixture filter's own maximum. They
    also blur the spikes, so whether to mix at all is left to a likelihood-ratio test at that maximum.
    """
    if n_components == 1:
        return normal
    plain, rule = normal, "follow" if normal.model.outliers == "keep" else normal.model.outliers
    if rule == "follow":
        normal = _with_shifts(normal)
    errors, state_var = normal.learner.errors(normal.model)
    total = state_var + normal.model.obs_var
    errors = errors * np.sqrt(np.median(total) / total)
    weights, means, variances = fit_mixture(errors, n_components, seed, nested=True)
    is_chosen = n_components in CRITERIA
    if is_chosen and len(weights) == 1 and len(errors) >= 2 * _VALUES_PER_COMPONENT:
        weights, means, variances = fit_mixture(errors, 2, seed, nested=True)
    if len(weights) == 1:
        return plain
    means = means - weights @ means
    variances = variances - min(np.median(state_var), 0.5 * variances[0])
    V = float(weights @ (means**2 + variances))
    model = replace(normal.model, outliers=rule, mixture=np.column_stack([weights, means / np.sqrt(V), variances / V]))
    mixed = normal.learner.fit(model, replace(model, obs_var=V))
    p_value = special.chdtrc(mixed.n_parameters - normal.n_parameters, max(2 * np.nansum(mixed.gains(normal)), 0))
    return plain if is_chosen and p_value > 0.01 else mixed


def _with_shifts(normal: Estimate) -> Estimate:
    """A model fitted again with its lasting shifts declared, which a mixture would take for a second kind of error."""
    learner = normal.learner
    shifts = learner.fit_robustly(replace(normal.model, outliers="downweight"), normal.model).learner.shifts
    return replace(learner, shifts=shifts).fit(normal.model) if len(shifts) else normal

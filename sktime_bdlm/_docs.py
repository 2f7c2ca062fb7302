"""The documentation of parameters that mean the same in every class, written once."""

import inspect
import re
import textwrap
from typing import TypeVar

Class = TypeVar("Class", bound=type)

_SHARED = {
    "sp": (
        "float, str, list or None",
        'The seasonal period, in steps or as a duration such as ``"1D"``, or a list of periods. ``"auto"`` takes the '
        "significant peaks of the periodogram, and leaves out the season if there are none.",
    ),
    "trend": (
        '"none", "damped", "linear" or "auto"',
        'The form of the trend: a local level with no slope, a damped slope, or an undamped slope. Here ``"auto"`` '
        "fits all three and keeps the one with the lowest AIC.",
    ),
    "pool": (
        "bool",
        "Whether the series of a panel share priors for their variances, drift, seasonal shape and effects of X. The "
        "shared priors are estimated from the panel. ``pretrain`` learns the same priors for later fits.",
    ),
    "n_harmonics": (
        'int, "aic", "bic" or list',
        'The number of harmonics of each period. ``"aic"`` or ``"bic"`` chooses the number, up to 12.',
    ),
    "ar_order": (
        'int, "aic" or "bic"',
        'The order of the autoregression. ``"aic"`` or ``"bic"`` chooses an order from 0 to 12.',
    ),
    "x_lags": (
        "int or sequence of int",
        "The lags of each column of X to add as regressors. A number n means lags 1 to n.",
    ),
    "x_halflives": (
        "sequence of float or str",
        "Half-lives, in steps or as durations. For each, an exponentially weighted moving average of each column of "
        "X is added as a regressor.",
    ),
    "shrink": (
        "bool",
        "Whether the seasonal states and regression coefficients get a shrinkage prior in place of a vague one. That "
        "prior has mean zero and a variance estimated by maximum likelihood. It stabilises a model with many states "
        "and few readings.",
    ),
    "obs_var": (
        'float, "mle", "sample", "smoothing" or "track"',
        'The variance V of the observation error, or how to estimate it. ``"mle"`` is maximum likelihood, '
        '``"sample"`` is the variance of the training readings, and ``"smoothing"`` is the variance of their '
        'residuals from `priors.smooth`. With these three, filtering does not change V. ``"track"`` starts from the '
        '``"mle"`` estimate and updates a common scale factor of all variances at each reading, which gives '
        "Student-t forecasts.",
    ),
    "variance_discount": (
        "float",
        'With ``obs_var="track"``, the discount factor by which the weight of earlier errors is multiplied at each '
        "reading. At 0.98 the variance reflects about the last 50 readings, and at 1 all of them. It must be above "
        "2/3, or the forecast would have no finite variance.",
    ),
    "state_var": (
        "float or sequence of float",
        "The evolution (state noise) variance per step: one number for all states, or one for each. If neither "
        "``state_var`` nor ``discount`` is given, the variance is estimated by maximum likelihood.",
    ),
    "discount": (
        "float",
        "A discount factor δ, at most 1, that sets the evolution covariance to W = (1/δ − 1) G C G', where C is the "
        "posterior covariance of the state. A smaller δ forgets old readings faster.",
    ),
    "prior": (
        "str",
        'How the prior of the initial state is set, unless ``prior_mean`` and ``prior_cov`` give it. ``"vague"`` is '
        'a diffuse prior. ``"normal"`` takes the mean and variance of the training readings after `priors.smooth`. '
        '``"lognormal"``, ``"gumbel"``, ``"weibull"`` and ``"gamma"`` fit that distribution to the smoothed readings '
        'and take its `priors.equivalent_normal`. ``"kl"`` and ``"ks"`` choose among these five distributions as '
        "`priors.choose_law` does. Unless the normal is chosen, they approximate the distribution by a mixture of "
        'normals and run one filter for each component. ``"auto"`` is ``"vague"`` with ``filter_history=True``, and '
        'otherwise ``"normal"``.',
    ),
    "prior_mean": ("float or sequence of float", "The state's mean just before the first filtered reading."),
    "prior_cov": ("float, sequence or matrix", "The state's covariance just before the first filtered reading."),
    "filter_history": (
        "bool",
        "If False, the training readings only set the prior and the parameters, the filter starts one step "
        "after them, and in-sample forecasts are NaN.",
    ),
    "outliers": (
        '"keep", "downweight" or "reject"',
        'What to do with a reading far from its forecast. ``"keep"`` treats it like any other. ``"downweight"`` '
        'gives it less weight beyond three standard deviations. ``"reject"`` skips it if its Bayes factor, as '
        "defined in `monitor`, is below 0.15. Under the last two, large readings still count in full if X or the "
        "season explains them or if they are frequent, and a lasting shift of level is accepted at its third "
        "reading. They also ignore a jump in past X to which y does not respond. ``outliers_`` lists the times "
        "affected.",
    ),
    "interventions": (
        "list of Intervention or of times",
        "Known events, past or future. A time given in place of an `Intervention` means a permanent shift of the "
        "level by an unknown amount, as after a repair. ``get_interventions`` lists the events with their sizes.",
    ),
    "detect_breaks": (
        "bool",
        "Whether to search the training data for structural breaks. The model adapts to the changes that it finds in "
        "the level, the slope and the seasonal pattern, and ignores the readings of a temporary disturbance that has "
        "ended. ``get_interventions`` lists what was found.",
    ),
    "forecast_X": (
        "bool or list of column names",
        "The columns of X whose future is unknown, or True for all. The model forecasts these columns itself, and "
        "their uncertainty widens the intervals and sampled paths of y. Any future values given for them are "
        "ignored, and their missing past values are replaced by forecasts.",
    ),
    "step": (
        "int, str or Timedelta",
        "The length of one time step, which is the unit of ``sp``, ``fh`` and the evolution variance. By default it "
        "is the frequency of the index, or else the spacing of the regular grid on which the times lie, or else the "
        "median interval between them.",
    ),
    "level_prior_scale": (
        "float",
        "A factor of up to 1,000 on the prior standard deviations of the trend's changes. Below 1 the trend is "
        "stiffer, and above 1 it follows recent readings more closely.",
    ),
    "seasonal_prior_scale": (
        "float",
        "A factor of up to 1,000 on the prior standard deviations of the seasonal, day-off and calendar effects, and "
        "of their changes over time.",
    ),
    "regression_prior_scale": (
        "float",
        "A factor of up to 1,000 on the prior standard deviations of the effects of X. Below 1 the effects are "
        "shrunk further towards zero.",
    ),
    "monotonic_cst": (
        "dict or list",
        'Monotonicity constraints on columns of X, as in scikit-learn. With ``{"price": -1}`` the forecast never '
        "rises with the price, and with 1 it never falls. A constrained effect is linear on the model's scale. Its "
        "coefficient stays fixed until the parameters are estimated again, and prediction intervals leave out the "
        "uncertainty of that coefficient.",
    ),
    "estimation_window": (
        "int",
        "Parameters are estimated from at most this many of the latest readings. Missing values do not count, and "
        "earlier readings are still filtered.",
    ),
    "max_history": (
        "int",
        'How many of the latest rows of each series the forecaster stores, by default all. These "kept rows" are '
        "used for in-sample output, for revisions and to estimate the parameters again. A series that ``update`` "
        "adds keeps all its rows until it has 100 readings.",
    ),
    "random_state": ("int or RandomState", "The seed. A seeded model repeats exactly."),
}

# What differs in the particle and MCMC forecasters.
_NONLINEAR = {
    "transition": (
        '"quadratic", "linear" or callable',
        'The state equation. ``"quadratic"`` and ``"linear"`` move the state along a polynomial trend of that '
        "degree, fitted to the training readings. A callable ``g(states, t)`` takes an array of states and their "
        "step number t, which is 1 at the first reading, and returns the states at step t + 1.",
    ),
    "damping": (
        "float",
        "The damping factor of the polynomial trend. After k steps without a reading, the change that the trend "
        "prescribes is multiplied by this factor to the power k. Long forecasts therefore level off, and their "
        "variance gains the square of the total change withheld. Damping changes no one-step forecast, and does not "
        "apply to a callable ``transition``.",
    ),
    "n_particles": (
        "int",
        "The number of particles, which are the draws that represent the distribution of the state.",
    ),
    "n_components": (
        'int, "aic" or "bic"',
        "The number of components in the normal mixture that is fitted to the smoothed training readings and used as "
        "the prior.",
    ),
    "prior_weights": (
        "sequence of float",
        "The weights of a mixture prior, whose components have the means in ``prior_mean`` and the variances in "
        "``prior_cov``. By default the weights are equal.",
    ),
    "obs_var": (
        'float, "mle", "sample" or "smoothing"',
        'The variance V of the observation error, or how to estimate it. ``"mle"`` is maximum likelihood, '
        '``"sample"`` is the variance of the readings, and ``"smoothing"`` is the variance of their residuals from '
        "`priors.smooth`.",
    ),
    "state_var": (
        'float or "smoothing"',
        'The evolution (state noise) variance per step. ``"smoothing"`` takes the variance of the smoothed training '
        "readings about a fitted quadratic trend. If neither ``state_var`` nor ``discount`` is given, the variance "
        "is estimated by maximum likelihood.",
    ),
}


# A docstring gets one of these groups by a line such as "<linear attributes>".
_COMMON = """step_ : Timedelta, offset or int
    The length of one time step.
outliers_ : pandas.Index
    The times at which a value of y or X was downweighted or ignored as an outlier.
log_likelihood_, aic_, n_parameters_ : float, float, int
    The log-likelihood, the AIC and the number of estimated parameters. The AIC of a combination of models is NaN."""
_STATE = """obs_var_ : float
    The observation variance V.
state_mean_, state_cov_ : ndarray of shape (n_states,) and (n_states, n_states)
    The posterior of the state at the cutoff.
prior_mean_, prior_cov_ : ndarray
    The prior that was used.
converged_ : bool
    Whether estimation converged."""
_ATTRIBUTES = {
    "common": _COMMON,
    "linear": f"""state_var_ : dict of ndarray
    The diagonal of the evolution variance W, by component.
n_iter_, n_warmup_ : int
    The number of iterations of the optimiser, and the number of first readings that only initialise a diffuse
    prior and are left out of the likelihood.
{_STATE}
{_COMMON}""",
    "particle": f"""transition_ : callable
    The state equation ``g(states, t)``.
trend_coef_ : ndarray
    The coefficients of the fitted polynomial trend, highest power first.
state_var_ : float
    The evolution variance W.
{_STATE}
{_COMMON}""",
}


def _complete(cls: Class, known: dict[str, tuple[str, str]]) -> Class:
    """Add to a class's numpydoc each known parameter that it takes and does not describe."""
    doc, entries = inspect.cleandoc(cls.__doc__ or ""), []
    for name, parameter in inspect.signature(cls).parameters.items():
        if name in known and f"\n{name} : " not in doc:
            kind, text = known[name]
            default = "optional" if parameter.default is None else f"default={parameter.default!r}"
            wrapped = textwrap.indent(textwrap.fill(text, 84, break_on_hyphens=False), "    ")
            entries.append(f"{name} : {kind}, {default}\n{wrapped}\n")
    heading = "" if "\nParameters\n" in doc else "\nParameters\n----------\n"
    after = re.search(r"\n(Attributes|See Also|References|Examples)\n-", doc)
    cut = after.start() if after else len(doc)
    doc = doc[:cut] + heading + "".join(entries) + doc[cut:]
    cls.__doc__ = re.sub(r"^<(\w+) attributes>$", lambda found: _ATTRIBUTES[found[1]], doc, flags=re.MULTILINE)
    return cls


def with_shared_parameters(cls: Class) -> Class:
    """Document the shared parameters of a class."""
    return _complete(cls, _SHARED)


def with_nonlinear_parameters(cls: Class) -> Class:
    """Document the shared parameters of a particle or MCMC forecaster."""
    return _complete(cls, _SHARED | _NONLINEAR)

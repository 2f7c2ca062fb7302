"""The documentation of parameters that mean the same in every class, written once."""

import inspect
import re
import textwrap
from typing import TypeVar

Class = TypeVar("Class", bound=type)

_SHARED = {
    "sp": (
        "float, str, list or None",
        'The period, in steps or as a duration such as ``"1D"``, or a list of periods. ``"auto"`` finds '
        "them in the spectrum, or finds none.",
    ),
    "trend": (
        '"none", "damped", "linear" or "auto"',
        'Whether the level has a slope, and whether that dies away or goes on. ``"auto"`` chooses by AIC.',
    ),
    "pool": (
        "bool",
        "Whether the series of a panel share priors for their variances, drift, seasonal shape and effects of X. "
        "``pretrain`` learns the same priors for later fits.",
    ),
    "n_harmonics": ('int, "aic", "bic" or list', "How many harmonics of each period. A criterion chooses up to 12."),
    "ar_order": ('int, "aic" or "bic"', "The order of the autoregression. A criterion chooses from 0 to 12."),
    "x_lags": ("int or sequence of int", "Adds lagged copies of each column of X: lags 1 to n, or those listed."),
    "x_halflives": (
        "sequence of float or str",
        "Adds an exponential mean of each column of X for each half-life, in steps or as a duration.",
    ),
    "shrink": (
        "bool",
        "Whether the states start near zero, with a prior variance learned by likelihood, and not vaguely. "
        "This steadies many states on few readings.",
    ),
    "obs_var": (
        'float, "mle", "sample", "smoothing" or "track"',
        "The variance of the observation error. It is given, or fixed at fit as the maximum-likelihood value, "
        'the variance of the readings, or that of the readings less their smoothed values. ``"track"`` starts '
        "from the first and keeps learning a common scale for all variances, which gives Student-t forecasts.",
    ),
    "variance_discount": (
        "float",
        'With ``obs_var="track"``, the weight that earlier errors keep at each reading: 0.98 remembers about 50 '
        "and 1 remembers all. It must be above 2/3, for the forecast to have a variance.",
    ),
    "state_var": (
        "float or sequence of float",
        "The evolution variance per step, for all states or for each. If neither it nor ``discount`` is given, "
        "it is learned by likelihood.",
    ),
    "discount": ("float", "Evolution noise as a discount factor δ, at most 1: W = (1/δ − 1) G C G'."),
    "prior": (
        "str",
        'Where the prior comes from when it is not given. ``"vague"`` lets the first readings decide. '
        '``"normal"`` takes the moments of the smoothed history. ``"lognormal"``, ``"gumbel"``, ``"weibull"`` '
        'and ``"gamma"`` fit that law and take its equivalent normal. ``"kl"`` and ``"ks"`` choose the law by '
        'that measure and, unless it is the normal, start a bank of filters from a mixture. ``"auto"`` is '
        '``"vague"`` if the history is filtered and otherwise ``"normal"``.',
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
        'What to do with a reading far from its forecast. ``"downweight"`` gives less weight beyond three '
        'standard deviations. ``"reject"`` skips a reading whose Bayes factor is below 0.15. Both keep readings '
        "that X or the season explains or that are frequent, accept a lasting shift at its third reading, and "
        "pass over a jump in past X that y does not bear out. ``outliers_`` lists what was set aside.",
    ),
    "interventions": (
        "list of Intervention or of times",
        "Known events, past or future. A plain time is a lasting jump of the level by an unknown amount, as after a "
        "repair. ``get_interventions`` lists the events with their sizes.",
    ),
    "detect_breaks": (
        "bool",
        "Whether to look for shifts of the level, the slope and the seasonal pattern, which are then followed, and "
        "for episodes that have ended, which are then ignored. ``get_interventions`` lists what was found.",
    ),
    "forecast_X": (
        "bool or list of column names",
        "The columns of X whose future is unknown, or True for all. The model forecasts them itself, and their "
        "errors widen its forecasts and paths. Future values of them are ignored, and past gaps are forecast.",
    ),
    "step": (
        "int, str or Timedelta",
        "The unit of time for ``sp``, ``fh`` and the noise. By default the index's frequency, else the grid "
        "that the times lie on, else their median gap.",
    ),
    "level_prior_scale": (
        "float",
        "A factor of up to 1,000 on the prior standard deviations of the trend's changes. Below 1 the trend is "
        "stiffer, and above 1 it follows recent readings more closely.",
    ),
    "seasonal_prior_scale": (
        "float",
        "The same for the effects of the seasons, days off and the calendar, and for their changes.",
    ),
    "regression_prior_scale": ("float", "The same for the effects of X. Below 1 they are shrunk further towards zero."),
    "monotonic_cst": (
        "dict or list",
        'The sign of the effect of some columns of X, as in scikit-learn. With ``{"price": -1}`` the forecast never '
        "rises with the price, and with 1 it never falls. Such an effect has no bends. It stays as it was estimated "
        "until the parameters are updated, and intervals leave out the doubt about it.",
    ),
    "estimation_window": ("int", "Parameters are estimated from at most this many of the latest readings."),
    "max_history": (
        "int",
        "How many of the latest rows are kept for in-sample output, revisions and re-estimation. By default, all. "
        "A series that ``update`` adds keeps all its rows until it has 100 readings.",
    ),
    "random_state": ("int or RandomState", "The seed. A seeded model repeats exactly."),
}

# What differs in the particle and MCMC forecasters.
_NONLINEAR = {
    "transition": (
        '"quadratic", "linear" or callable',
        "The state equation: one that follows a polynomial fitted to the history, or your own ``g(states, t)``. "
        "That takes an array of states and the step being left, which is 1 at the first reading, and returns the "
        "states one step later.",
    ),
    "damping": (
        "float",
        "The share of a polynomial's pull that survives each step without a reading, so that long forecasts level "
        "off, and widen by what is held back. It changes no one-step forecast, and does not apply to your own "
        "``transition``.",
    ),
    "n_particles": ("int", "The size of the sample that stands for the state's distribution."),
    "n_components": ('int, "aic" or "bic"', "The number of normals in the prior fitted to the smoothed history."),
    "prior_weights": (
        "sequence of float",
        "With several values in ``prior_mean`` and ``prior_cov`` the prior is a mixture, by default of equal weights.",
    ),
    "obs_var": (
        'float, "mle", "sample" or "smoothing"',
        "The variance of the observation error: given, learned by likelihood, the variance of the readings, or "
        "that of the readings less their smoothed values.",
    ),
    "state_var": (
        'float or "smoothing"',
        'The evolution variance per step. ``"smoothing"`` takes that of the smoothed history about its quadratic. '
        "If neither it nor ``discount`` is given, it is learned by likelihood.",
    ),
}


# A docstring gets one of these groups by a line such as "<linear attributes>".
_COMMON = """step_ : Timedelta, offset or int
    The unit of time.
outliers_ : pandas.Index
    The times of readings that were weighed down or passed over.
log_likelihood_, aic_, n_parameters_ : float, float, int
    The fit's log-likelihood, its AIC, and the number of parameters learned."""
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
    The iterations of estimation, and the number of first readings that only settle a diffuse prior.
{_STATE}
{_COMMON}""",
    "particle": f"""transition_ : callable
    The state equation ``g(states, t)``.
trend_coef_ : ndarray
    The fitted polynomial behind it, highest power first.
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
            entries.append(f"{name} : {kind}, {default}\n{textwrap.indent(textwrap.fill(text, 84), '    ')}\n")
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

"""The papers' choice of a prior: which distribution fits the smoothed history, and its approximation by normals."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special, stats

from sktime_bdlm._checks import check_choice, check_count, check_numbers
from sktime_bdlm._typing import Array

_LAWS = {
    "normal": stats.norm,
    "lognormal": stats.lognorm,
    "gumbel": stats.gumbel_r,
    "weibull": stats.weibull_min,
    "gamma": stats.gamma,
}
LAWS = tuple(_LAWS)
_POSITIVE = ("lognormal", "weibull", "gamma")


class Mixture(NamedTuple):
    """A mixture of normals, with one entry of each array for each component."""

    weights: Array
    means: Array
    variances: Array


class Fit(NamedTuple):
    """How far a distribution is from some values. Less is better."""

    ks: float
    kl: float


def _check_values(values: ArrayLike) -> Array:
    numbers = check_numbers("values", values)
    if numbers.ndim != 1 or len(numbers) < 3 or np.ptp(numbers) == 0:
        raise ValueError("Fitting a distribution needs a list of at least three values that are not all equal.")
    return numbers


def fit_law(values: ArrayLike, law: str) -> Any:
    """Fit a probability distribution by maximum likelihood.

    Parameters
    ----------
    values : array-like
        Usually the smoothed history.
    law : "normal", "lognormal", "gumbel", "weibull" or "gamma"
        The lognormal, Weibull and gamma distributions start at zero, and need positive values.

    Returns
    -------
    A frozen distribution of ``scipy.stats``.

    Examples
    --------
    >>> from sktime_bdlm.priors import fit_law
    >>> float(fit_law([1.0, 2.0, 6.0], "normal").mean())
    3.0
    """
    numbers, family = _check_values(values), _LAWS[check_choice("law", law, LAWS)]
    if law not in _POSITIVE:
        centre, spread = numbers.mean(), numbers.std()
        location, scale = family.fit((numbers - centre) / spread)
        return family(centre + spread * location, spread * scale)
    if numbers.min() <= 0:
        raise ValueError(
            f"A {law} distribution needs positive values, but the least is {numbers.min():g}. Use the normal."
        )
    shape, _, scale = family.fit(numbers / numbers.mean(), floc=0)
    return family(shape, scale=scale * numbers.mean())


def compare_laws(values: ArrayLike) -> dict[str, Fit]:
    """Fit each distribution that suits some values, and measure its distance from those values.

    Parameters
    ----------
    values : array-like

    Returns
    -------
    dict of str to (ks, kl)
        The Kolmogorov–Smirnov statistic, and the Kullback–Leibler divergence of the fit from a
        kernel density estimate, KL(fit ‖ estimate).

    Examples
    --------
    >>> from sktime_bdlm.datasets import load_i39_stress
    >>> from sktime_bdlm.priors import compare_laws, smooth
    >>> list(compare_laws(smooth(load_i39_stress()[:70])))
    ['normal', 'lognormal', 'gumbel', 'weibull', 'gamma']
    """
    numbers = _check_values(values)
    centre, spread = numbers.mean(), numbers.std()
    estimate = stats.gaussian_kde((numbers - centre) / spread)
    # Expectations under a distribution are taken over its normal scores, which reach far into both tails.
    scores = np.linspace(-6, 6, 601)
    levels, weights = special.ndtr(scores), special.softmax(-(scores**2) / 2)
    fits = {}
    for name in LAWS:
        # Values that differ only far down their digits leave nothing to fit for a distribution that starts at zero.
        if name not in _POSITIVE or (numbers.min() > 0 and spread > 1e-4 * centre):
            law = fit_law(numbers, name)
            points = law.ppf(levels)
            divergence = law.logpdf(points) + np.log(spread) - estimate.logpdf((points - centre) / spread)
            fits[name] = Fit(float(stats.kstest(numbers, law.cdf).statistic), float(weights @ divergence))
    return fits


def choose_law(values: ArrayLike, by: str = "kl") -> str:
    """Name the distribution that fits some values best.

    Parameters
    ----------
    values : array-like
    by : "kl" or "ks", default="kl"
        The measure, as in `compare_laws`.

    Returns
    -------
    str

    Examples
    --------
    >>> from sktime_bdlm.datasets import load_i39_stress
    >>> from sktime_bdlm.priors import choose_law, smooth
    >>> choose_law(smooth(load_i39_stress()[:70]))
    'normal'
    """
    check_choice("by", by, Fit._fields)
    fits = compare_laws(values)
    return min(fits, key=lambda name: getattr(fits[name], by))


def equivalent_normal(law: Any) -> tuple[float, float]:
    """The normal that has the same density and distribution function as ``law`` at its 95% point.

    Parameters
    ----------
    law : frozen distribution of ``scipy.stats``

    Returns
    -------
    mean, std : float

    Examples
    --------
    >>> from sktime_bdlm.datasets import load_i39_stress
    >>> from sktime_bdlm.priors import equivalent_normal, fit_law, smooth
    >>> law = fit_law(smooth(load_i39_stress()[:70]), "lognormal")
    >>> [round(moment, 2) for moment in equivalent_normal(law)]
    [23.17, 1.76]
    """
    point, z = law.ppf(0.95), special.ndtri(0.95)
    std = stats.norm.pdf(z) / law.pdf(point)
    return float(point - z * std), float(std)


def least_squares_mixture(target: Any, n_components: int = 2) -> Mixture:
    """The mixture of normals whose distribution function is nearest to a target's, by least squares.

    Parameters
    ----------
    target : array-like, or frozen distribution of ``scipy.stats``
        Values stand for their empirical distribution.
    n_components : int, default=2

    Returns
    -------
    Mixture
        ``weights``, ``means`` and ``variances``, in order of the means.

    Examples
    --------
    >>> from scipy import stats
    >>> from sktime_bdlm.priors import least_squares_mixture
    >>> least_squares_mixture(stats.gumbel_r(), 2).weights.round(1)
    array([0.6, 0.4])
    """
    size, levels = check_count("n_components", n_components, 1, 20), (np.arange(200) + 0.5) / 200
    points = (
        target.ppf(levels) if hasattr(target, "ppf") else np.quantile(_check_values(target), levels, method="hazen")
    )
    centre, spread = points.mean(), points.std()
    points = (points - centre) / spread

    def misfit(x: Array) -> Array:
        logits, means, log_stds = x.reshape(3, size)
        cdf = special.ndtr((points[:, None] - means) / np.exp(log_stds)) @ special.softmax(logits)
        # A faint pull settles whatever the target leaves open, such as the common level of the logits.
        return np.concatenate([cdf - levels, 1e-3 * (x - start)])

    groups = np.array_split(points, size)
    start = np.concatenate([np.zeros(size), [group.mean() for group in groups], np.full(size, -0.5 * np.log(size))])
    logits, means, log_stds = optimize.least_squares(misfit, start, xtol=1e-12, ftol=1e-12).x.reshape(3, size)
    order = np.argsort(means)
    return Mixture(
        special.softmax(logits)[order], centre + spread * means[order], (spread * np.exp(log_stds[order])) ** 2
    )


def as_normals(history: Array, prior: str) -> Mixture:
    """The one normal or the mixture that a forecaster's ``prior`` makes of a smoothed history."""
    if np.ptp(history) > 0 and prior != "normal":
        law = choose_law(history, prior) if prior in Fit._fields else prior
        if law == prior:
            mean, std = equivalent_normal(fit_law(history, law))
            return Mixture(np.ones(1), np.array([mean]), np.array([std**2]))
        if law != "normal":
            return least_squares_mixture(fit_law(history, law), 3)
    return Mixture(np.ones(1), history.mean(keepdims=True), history.var(ddof=1, keepdims=True))

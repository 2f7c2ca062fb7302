"""What counts as failure, and its first-order second-moment index."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from sktime_bdlm._checks import check_numbers, is_number
from sktime_bdlm._typing import Array


class LimitState(NamedTuple):
    """Failure is ``factor`` × reading > capacity, which is normal: the resistance less the dead loads."""

    factor: float
    mean: float
    std: float

    @classmethod
    def of(cls, resistance: Any, load_factor: Any, dead_loads: Any) -> Self:
        """The limit state of a user's numbers."""
        if not (is_number(load_factor) and np.isfinite(load_factor) and load_factor != 0):
            raise ValueError(f"load_factor must be a finite number other than 0, not {load_factor!r:.60}.")
        loads = check_numbers("dead_loads", dead_loads)
        if loads.shape != (0,) and loads.shape[1:] != (2,):
            raise ValueError(f"dead_loads must be a list of (mean, std) pairs, not {dead_loads!r:.60}.")
        strength = check_numbers("resistance", (resistance, 0) if is_number(resistance) else resistance)
        if strength.shape != (2,):
            raise ValueError(f"resistance must be a (mean, std) pair or a fixed limit, not {resistance!r:.60}.")
        means, stds = np.vstack([strength, loads.reshape(-1, 2)]).T
        if (stds < 0).any():
            raise ValueError("resistance and dead_loads must not have a negative standard deviation.")
        return cls(float(load_factor), float(means[0] - means[1:].sum()), float(np.linalg.norm(stds)))

    @classmethod
    def of_series(cls, name: Any, **settings: Any) -> Self:
        """The limit state of one series, where any setting may be a mapping from the names of the series."""
        for setting, given in settings.items():
            if isinstance(given, Mapping) and name not in given:
                raise ValueError(f"{setting} has no entry for the series {name!r}. Give one for each series.")
        return cls.of(
            **{setting: entry[name] if isinstance(entry, Mapping) else entry for setting, entry in settings.items()}
        )

    @property
    def side(self) -> float:
        """1 if high readings are the dangerous ones, and otherwise −1."""
        return float(np.sign(self.factor))

    def from_old_zero(self, mean: float, variance: float) -> Self:
        """This limit state for readings to which a change of datum, with some mean and variance, has been added."""
        std = float(np.hypot(self.std, self.factor * np.sqrt(variance)))
        return self._replace(mean=self.mean + self.factor * mean, std=std)

    def failure_given(self, readings: Array) -> Array:
        """The probability that each of some readings exceeds the capacity."""
        excess = self.factor * readings - self.mean
        return special.ndtr(excess / self.std) if self.std else np.heaviside(excess, 0.0)

    def beta(self, mean: Any, std: Any) -> Any:
        """β for a reading with some mean and standard deviation."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return (self.mean - self.factor * mean) / np.hypot(self.std, self.factor * std)


def columns_of_index(beta: Array) -> dict[str, Array]:
    """The two columns that every table of reliability starts with."""
    return {"beta": beta, "failure_probability": special.ndtr(-beta)}


def fosm_index(mean: Any, std: Any, *, resistance: Any, load_factor: float = 1, dead_loads: Any = ()) -> Any:
    """The first-order second-moment reliability index of a load effect, forecast or monitored.

    β = (μ_R − Σ μ_dead − γ μ) / √(σ_R² + Σ σ_dead² + (γσ)²). The failure probability is Φ(−β) if
    all terms are normal and independent. Under heavier tails this overstates safety.

    Parameters
    ----------
    mean, std : float, array or pandas object
        The moments μ and σ of the load effect.
    resistance : (mean, std), or float
        A single number is a fixed limit, such as one on deflection.
    load_factor : float, default=1
        γ, which turns a reading into a load in the units of the resistance. It is negative if low
        readings are the dangerous ones, as when compression is measured as negative stress.
    dead_loads : list of (mean, std), default=()
        Permanent loads that the readings do not include. A positive load reduces the safety margin.

    Returns
    -------
    float, array or pandas object
        β, in the form of ``mean`` and ``std``.

    Examples
    --------
    >>> from sktime_bdlm import fosm_index
    >>> round(float(fosm_index(150, 5, resistance=(345, 27.6), load_factor=1.15)), 4)
    6.1186
    """
    state = LimitState.of(resistance, load_factor, dead_loads)
    mean, std = _moment("mean", mean), _moment("std", std)
    if (np.asarray(std, dtype=float) < 0).any():
        raise ValueError("std must not be negative.")
    return state.beta(mean, std)


def _moment(name: str, given: Any) -> Any:
    """Numbers, which may be NaN, with their labels if they have any."""
    try:
        return given.astype(float) if hasattr(given, "iloc") else np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a number or an array of numbers, not {given!r:.60}.") from None

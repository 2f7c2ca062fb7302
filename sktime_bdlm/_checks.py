"""Checks of parameters. Each returns the value in its plain form, or says what is allowed."""

import importlib
import math
from collections.abc import Collection, Mapping, Sequence
from numbers import Integral, Real
from types import ModuleType
from typing import Any
from warnings import warn

import numpy as np
import pandas as pd

from sktime_bdlm._limits import MANY_STATES, MAX_CELLS, MAX_STATES
from sktime_bdlm._typing import Array


def _refuse(name: str, value: Any, expected: str, words: Collection[Any] = ()) -> ValueError:
    allowed = " or ".join(filter(None, [expected, ", ".join(map(repr, words))]))
    return ValueError(f"{name} must be {allowed}, not {value!r:.60}.")


def is_number(value: Any) -> bool:
    """Whether a value is a real number and not a truth value."""
    return isinstance(value, Real) and not isinstance(value, bool)


def as_list(value: Any) -> list[Any]:
    """One value or several, as a list; None gives an empty one."""
    if value is None:
        return []
    return list(value) if np.iterable(value) and not isinstance(value, str) else [value]


def check_choice(name: str, value: Any, choices: Collection[Any]) -> Any:
    """One of a few words or truth values."""
    if (np.iterable(value) and not isinstance(value, str)) or value not in choices:
        raise _refuse(name, value, "", choices)
    return value


def check_count(name: str, value: Any, least: int, most: float = math.inf, words: Collection[str] = ()) -> Any:
    """A whole number within bounds, or one of ``words``."""
    if isinstance(value, str) and value in words:
        return value
    if not (is_number(value) and isinstance(value, Integral) and least <= int(value) <= most):
        bounds = f"of at least {least}" if math.isinf(most) else f"from {least} to {most}"
        raise _refuse(name, value, f"a whole number {bounds}", words)
    return int(value)


def check_positive(name: str, value: Any, most: float = math.inf, words: Collection[str] = ()) -> Any:
    """A finite number above zero and at most ``most``, or one of ``words``."""
    if isinstance(value, str) and value in words:
        return value
    if not (is_number(value) and 0 < value <= most and math.isfinite(value)):
        bounds = "above 0" if math.isinf(most) else f"above 0 and at most {most:g}"
        raise _refuse(name, value, f"a number {bounds}", words)
    return float(value)


def check_probability(name: str, value: Any) -> float:
    """A number strictly between 0 and 1."""
    if not (is_number(value) and 0 < value < 1):
        raise _refuse(name, value, "a probability between 0 and 1, such as 0.95")
    return float(value)


def check_numbers(name: str, value: Any) -> Array:
    """One finite number or an array of them."""
    try:
        numbers = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise _refuse(name, value, "a number or an array of numbers") from None
    if not np.isfinite(numbers).all():
        raise _refuse(name, value, "finite")
    return numbers


def check_vector(name: str, value: Any, size: int) -> Array:
    """One number for all states, or one for each."""
    numbers = check_numbers(name, value)
    if numbers.size != 1 and numbers.shape != (size,):
        raise _refuse(name, value, f"one number, or one for each of the {size} states")
    return np.broadcast_to(numbers.ravel(), size).copy()


def check_covariance(name: str, value: Any, size: int) -> Array:
    """One variance for all states, one for each, or a whole covariance matrix."""
    numbers = check_numbers(name, value)
    matrix = numbers if numbers.ndim == 2 else np.diag(check_vector(name, value, size))
    if matrix.shape != (size, size):
        raise _refuse(name, value, f"a {size} by {size} matrix, with a row for each state")
    if (np.diag(matrix) < 0).any():
        raise _refuse(name, value, "free of negative variances")
    spread = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1.0))
    correlation = matrix / np.outer(spread, spread)
    if not np.allclose(correlation, correlation.T) or np.linalg.eigvalsh(correlation)[0] < -1e-8:
        raise _refuse(name, value, "symmetric and positive semidefinite")
    return (matrix + matrix.T) / 2


def check_variances(name: str, value: Any, size: int) -> Array:
    """Independent variances: one for all states, one for each, or a diagonal matrix."""
    matrix = check_covariance(name, value, size)
    if np.count_nonzero(matrix) > np.count_nonzero(np.diag(matrix)):
        raise _refuse(name, value, "diagonal")
    return np.diag(matrix).copy()


def check_signs(value: Any, names: Sequence[Any], sources: Sequence[Any]) -> Array:
    """``monotonic_cst`` as −1, 0 or 1 for each column of X, of which a user's column of categories makes several.

    It maps the user's columns, which are the ``sources`` of those ``names``, to signs, or lists a sign for each.
    """
    columns = list(dict.fromkeys(sources))
    if value is None:
        return np.zeros(len(names))
    if not isinstance(value, Mapping | pd.Series):
        if len(signs := as_list(value)) != len(columns):
            expected = f"a dict such as {{'price': -1}}, or one sign for each of X's {len(columns)} columns"
            raise _refuse("monotonic_cst", value, expected)
        value = dict(zip(columns, signs, strict=True))
    for name, sign in value.items():
        if name not in columns:
            found = f"X has {columns!r:.100}" if columns else "no X was given"
            raise ValueError(f"monotonic_cst names the column {name!r}, but {found}.")
        if not is_number(sign) or sign not in (-1, 0, 1):
            raise _refuse(f"monotonic_cst for {name!r}", sign, "-1, 0 or 1")
        if sign and name not in names:
            raise ValueError(f"monotonic_cst needs numbers, but {name!r} holds categories. Code them as numbers.")
    return np.array([value.get(source, 0) for source in sources], dtype=float)


def check_bounds(value: Any) -> tuple[float, float]:
    """``bounds`` as two numbers, with an infinite one for None."""
    pair = [None, None] if value is None else as_list(value)
    if len(pair) == 2 and all(bound is None or is_number(bound) for bound in pair):
        lower, upper = (-math.inf if pair[0] is None else pair[0]), (math.inf if pair[1] is None else pair[1])
        if lower < upper:
            return float(lower), float(upper)
    raise _refuse("bounds", value, "(lower, upper) with lower < upper, either of which may be None")


def check_size(n_values: int) -> None:
    """Refuse a result that would not fit in memory."""
    if n_values > MAX_CELLS:
        raise ValueError(f"The result would hold {n_values:,} values, and the limit is {MAX_CELLS:,}. Ask for less.")


def check_columns(n_columns: int) -> None:
    """Refuse more columns of X than a model can have states, and warn of very many."""
    if n_columns >= MAX_STATES:
        raise ValueError(
            f"X has {n_columns:,} columns, with one for each category, and the limit is {MAX_STATES:,} states. "
            "Choose fewer columns, or reduce them to principal components."
        )
    if n_columns >= MANY_STATES:
        warn(f"A fit with {n_columns:,} columns of X is slow. Its time grows with their square or cube.", stacklevel=2)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that installs it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"This needs {module.partition('.')[0]}, which comes with the {extra!r} extra of sktime_bdlm: "
            f'run pip install ".[{extra}]" in its folder.'
        ) from error

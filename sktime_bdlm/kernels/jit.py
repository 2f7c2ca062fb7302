"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds are the only fast-math allowed: the other flags assume that no value is NaN.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
# Counting references to arrays takes three quarters of a small filter's time. Numba leaves it out
# of a function that promises to create no array.
_IN_PLACE: dict[str, Any] = _OPTIONS | {"_nrt": False}


def _cached(function: Function, options: dict[str, Any]) -> Function:
    try:
        return cast(Function, njit(cache=True, **options)(function))
    except RuntimeError:  # no folder is writable, so each process compiles for itself
        return cast(Function, njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile a function that creates no array, at its first call, and keep the result on disk."""
    return _cached(function, _IN_PLACE)


def allocating_kernel(function: Function) -> Function:
    """The same for a function that does create arrays."""
    return _cached(function, _OPTIONS)


def step(function: Function) -> Function:
    """Compile a function that creates no array and that only kernels call, into their own machine code."""
    options: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, njit(**_IN_PLACE, **options)(function))

"""Silencing the warnings of one thread. `warnings.catch_warnings` would silence all, and may do so for good."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

_thread = threading.local()


class _WhileQuiet(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, getattr(_thread, "silenced", ()))


class _Silenced(Warning, metaclass=_WhileQuiet):
    """A category that holds whatever the current thread has silenced, and nothing in other threads."""


_FILTER: Any = ("ignore", None, _Silenced, None, 0)


@contextmanager
def quiet(category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore a category of warnings in this thread."""
    filters: Any = warnings.filters
    before = getattr(_thread, "silenced", ())
    _thread.silenced = (*before, category)
    filters.insert(0, _FILTER)
    try:
        yield
    finally:
        _thread.silenced = before
        with suppress(ValueError):
            filters.remove(_FILTER)

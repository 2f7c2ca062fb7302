"""Warnings about one series, which a job of many series can collect and report with the series' names."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from warnings import warn

_collecting: ContextVar[list[str] | None] = ContextVar("collecting", default=None)


def collector() -> list[str] | None:
    """The list that `collected` has opened in this thread, if any."""
    return _collecting.get()


@contextmanager
def collected() -> Iterator[list[str]]:
    """A list that receives this thread's problems in place of warnings. Each is a sentence without its subject."""
    problems: list[str] = []
    token = _collecting.set(problems)
    try:
        yield problems
    finally:
        _collecting.reset(token)


def report(text: str) -> None:
    """Warn with some sentences that name no series, or add them to the collected problems."""
    if (problems := collector()) is None:
        warn(text, stacklevel=3)
    else:
        problems.append(f"has a warning: {text}")

"""Immutable values that can be written down as plain arrays, numbers and text.

Each class is saved under a tag of its own and not under its import path, so it can be moved or
renamed without breaking a user's file. Tags and field names are the saved format.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar, dataclass_transform

import numpy as np

Value = TypeVar("Value")

_TAG = "__value__"
_writers: dict[type, tuple[str, Callable[[Any], dict[str, Any]]]] = {}
_readers: dict[str, Callable[..., Any]] = {}


def register(tag: str, cls: type, write: Callable[[Any], dict[str, Any]], read: Callable[..., Any]) -> None:
    """Say how a class becomes a dict of fields, and how those fields become an instance again."""
    _writers[cls] = (tag, write)
    _readers[tag] = read


def register_reader(tag: str, read: Callable[..., Any]) -> None:
    """Say how the fields under a tag that only earlier releases wrote become a current value."""
    _readers[tag] = read


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(dataclasses.field,))
def value(tag: str) -> Callable[[type[Value]], type[Value]]:
    """Make a class a frozen dataclass that is saved under ``tag``."""

    def decorate(cls: type[Value]) -> type[Value]:
        frozen: Any = dataclasses.dataclass(frozen=True, eq=False)(cls)
        names = [field.name for field in dataclasses.fields(frozen)]
        register(tag, frozen, lambda instance: {name: getattr(instance, name) for name in names}, frozen)
        return frozen

    return decorate


def to_plain(item: Any) -> Any:
    """Replace each registered value, at any depth, by a tagged dict."""
    if type(item) in _writers:
        tag, write = _writers[type(item)]
        return {_TAG: tag, **to_plain(write(item))}
    if type(item) is dict:
        return {key: to_plain(entry) for key, entry in item.items()}
    if type(item) in (list, tuple):
        return type(item)(map(to_plain, item))
    return item


def from_plain(item: Any) -> Any:
    """Undo `to_plain`."""
    if type(item) is dict:
        fields = {key: from_plain(entry) for key, entry in item.items() if key != _TAG}
        return _readers[item[_TAG]](**fields) if _TAG in item else fields
    if type(item) in (list, tuple):
        return type(item)(map(from_plain, item))
    # Arrays from another process may be read-only, which the kernels are not compiled for.
    return item.copy() if isinstance(item, np.ndarray) and not item.flags.writeable else item

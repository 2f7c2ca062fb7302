"""Nested parameters for a forecaster that holds a list of named parts."""

from typing import Any, TypeVar

from sktime.base import _HeterogenousMetaEstimator

Part = TypeVar("Part")


class NamedParts(_HeterogenousMetaEstimator):
    """Makes ``name__parameter`` work for the list of (name, part) pairs in the attribute ``_steps_attr``."""

    def _named(self, pairs: Any, kind: type[Part], example: str) -> dict[str, Part]:
        """Check the pairs, and return the parts by name."""
        parameter = self._steps_attr
        if not (
            isinstance(pairs, list | tuple)
            and pairs
            and all(isinstance(pair, tuple) and len(pair) == 2 for pair in pairs)
            and all(isinstance(name, str) and isinstance(part, kind) for name, part in pairs)
        ):
            raise TypeError(f"{parameter} must be a list of (name, object) pairs such as {example}, not {pairs!r:.80}.")
        names = [name for name, _ in pairs]
        for name in names:
            if names.count(name) > 1 or "__" in name or name in self.get_param_names():
                raise ValueError(
                    f"The name {name!r} in {parameter} must be unique, free of '__', and not that of a parameter."
                )
        return dict(pairs)

"""Nested parameters for a forecaster that holds a list of named parts."""

from typing import Any, Self, TypeVar

from sktime_bdlm._sktime import NamedPartsMixin
from sktime_bdlm.base.forecaster import FilterForecaster

Part = TypeVar("Part")


class NamedParts(NamedPartsMixin, FilterForecaster):
    """Makes ``name__parameter`` work for the list of (name, part) pairs in the attribute ``_steps_attr``."""

    _get_fitted_params = FilterForecaster._get_fitted_params

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the parameters. ``deep`` adds each component or member, and its parameters as ``name__parameter``."""
        return super().get_params(deep=deep and _is_pairs(getattr(self, self._steps_attr)))

    def set_params(self, **params: Any) -> Self:
        """Set parameters. ``name`` replaces a component or member, and ``name__parameter`` sets its parameter."""
        super().set_params(**params)
        self.__post_init__()  # tags follow from the parts' parameters, which are set last
        return self

    def _listed(self) -> list[Any]:
        """The parts, unchecked."""
        pairs = getattr(self, self._steps_attr)
        return [part for _, part in pairs] if _is_pairs(pairs) else []

    def _named(self, pairs: Any, kind: type[Part], example: str) -> dict[str, Part]:
        """Check the pairs, and return the parts by name."""
        parameter = self._steps_attr
        if not (_is_pairs(pairs) and all(isinstance(part, kind) for _, part in pairs)):
            raise TypeError(f"{parameter} must be a list of (name, object) pairs such as {example}, not {pairs!r:.80}.")
        names = [name for name, _ in pairs]
        for name in names:
            if names.count(name) > 1 or "__" in name or name in self.get_param_names():
                raise ValueError(
                    f"The name {name!r} in {parameter} must be unique, free of '__', and not that of a parameter."
                )
        return dict(pairs)


def _is_pairs(pairs: Any) -> bool:
    """Whether something is a list of one or more (name, anything) pairs."""
    return (
        isinstance(pairs, list | tuple)
        and len(pairs) > 0
        and all(isinstance(pair, tuple) and len(pair) == 2 and isinstance(pair[0], str) for pair in pairs)
    )

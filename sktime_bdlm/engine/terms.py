"""A term of the model: a block of coefficients whose prior variances are to be learned."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sktime_bdlm._typing import Array
from sktime_bdlm.components.blocks import Block

# The role of a block: whether its coefficients change over time, and whether it may be dropped.
EVOLVING, REGRESSION, REQUESTED, OPTIONAL = "evolving", "regression", "requested", "optional"
# The role of a block that only estimation needs.
NUISANCE = "nuisance"


class Term(NamedTuple):
    """A block with its role."""

    block: Block
    role: str = OPTIONAL
    weight: float = 1.0  # from 0 to 1; the evidence that the block needs is inversely proportional to it

    @property
    def prior_var(self) -> Array:
        """The prior variance of each coefficient, which is zero until it is learned."""
        assert self.block.prior_var is not None
        return self.block.prior_var

    def with_prior(self, prior_var: Array) -> "Term":
        """This term with learned prior variances."""
        return self._replace(block=replace(self.block, prior_var=prior_var))


class Structure(NamedTuple):
    """All that a model has beside its trend and autoregression."""

    terms: list[Term]
    deviation: Term | None = None  # from the season. It has no lasting coefficients, and so is no term like the others


@dataclass(frozen=True, eq=False)
class LaterBlock(Block):
    """How the coefficients of a seasonal block differ from some time on. The fitted filter has a shock in its place."""

    block: Block
    start: float

    def fill(self, F: Array, column: int, times: Array, features: Array) -> None:
        self.block.fill(F, column, times, features)
        F[times < self.start, column : column + self.size] = 0.0

    def prior_loadings(self) -> Array:
        return self.block.prior_loadings()


def shrunk(name: str, size: int) -> dict[str, Any]:
    """The fields of a block whose variances are yet to be learned."""
    return {"name": name, "state_var": np.zeros(size), "prior_var": np.zeros(size)}

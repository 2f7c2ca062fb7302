"""The free parameters of a linear model, as one vector that an optimiser can move freely."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from sktime_bdlm._typing import Array
from sktime_bdlm.components.blocks import Block
from sktime_bdlm.estimation.autoregression import from_partial, to_partial
from sktime_bdlm.estimation.sample import Regressed
from sktime_bdlm.filters.model import LinearModel

# A learned V stays above this share of the noise, so that a perfect fit has a finite likelihood.
_LEAST_OBS_VAR = 1e-7
# Each variance is knee × sinh²(x): a logarithm for large values, and yet able to reach zero.
# The knee is this share of the variance's first guess.
_KNEE = 0.1
# A partial autocorrelation is tanh(x), and this bound on x keeps it 2e-4 from a unit root.
PARTIAL_BOUND = 4.6


class Values(NamedTuple):
    """Parameters in their own units, or the derivatives of something with respect to them."""

    variances: Array
    coef: Array  # of all learned autoregressions, end to end
    damping: Array


class Parameters:
    """Maps between a vector, `Values` and a model.

    The diagonals of V, W and the learned part of R₁ form one array, equal to
    ``fixed + variances @ loadings``.
    """

    def __init__(self, model: LinearModel, regressed: Regressed, learn_obs_var: bool) -> None:
        self.model, n = model, model.size
        self.fixed = np.zeros(1 + 2 * n)
        self.fixed[0] = _LEAST_OBS_VAR * regressed.noise if learn_obs_var else model.obs_var
        self.names: list[tuple[str, str, int]] = []
        loadings, guesses = [], []
        if learn_obs_var:
            self.names.append(("", "obs_var", 0))
            loadings.append(np.eye(1, 1 + 2 * n)[0])
            guesses.append(0.3 * regressed.noise)
        for block, states in zip(model.blocks, model.slices, strict=True):
            for field, first, shapes, guess in (
                ("state_var", 1, block.loadings(), block.first_guess * regressed.noise),
                ("prior_var", 1 + n, block.prior_loadings(), 0.1 * regressed.spread),
            ):
                cells = slice(first + states.start, first + states.stop)
                if field in block.learned:
                    for index, shape in enumerate(shapes):
                        self.names.append((block.name, field, index))
                        loadings.append(np.zeros(1 + 2 * n))
                        loadings[-1][cells] = shape * regressed.units[states]
                        guesses.append(guess)
                elif getattr(block, field) is not None:
                    self.fixed[cells] = getattr(block, field)
        self.loadings, self.guesses = np.reshape(loadings, (-1, 1 + 2 * n)), np.array(guesses)
        self.autoregressions: list[Any] = [block for block in model.blocks if "coef" in block.learned]
        self.trends: list[Any] = [block for block in model.blocks if "damping" in block.learned]
        edges = np.cumsum([0, *(block.size for block in self.autoregressions)])
        self.lags = [slice(*pair) for pair in zip(edges[:-1], edges[1:], strict=True)]
        self._coef = slice(len(guesses), len(guesses) + edges[-1])
        self.bounds = np.array([20.0] * len(guesses) + [PARTIAL_BOUND] * edges[-1] + [10.0] * len(self.trends))

    def __len__(self) -> int:
        return len(self.bounds)

    def start(self, previous: LinearModel | None = None, persistence: float = 0.7) -> Array:
        """A first vector: from a similar model as far as it goes, and otherwise from guesses."""
        earlier: dict[str, Any] = {block.name: block for block in previous.blocks} if previous else {}
        own = {block.name: (block, states) for block, states in zip(self.model.blocks, self.model.slices, strict=True)}
        variances = self.guesses.copy()
        for row, (name, field, index) in enumerate(self.names):
            if previous and field == "obs_var":
                variances[row] = previous.obs_var
            elif name in earlier and field in earlier[name].learned:
                shapes = _loadings(earlier[name], field)
                if index < len(shapes):
                    loading = self.loadings[row, np.argmax(self.loadings[row] > 0)]
                    variances[row] = getattr(earlier[name], field)[np.argmax(shapes[index] > 0)] / loading
        partials = [np.eye(1, block.size)[0] * persistence for block in self.autoregressions]
        for block, partial in zip(self.autoregressions, partials, strict=True):
            if block.name in earlier:
                known = to_partial(earlier[block.name].coef)[: block.size]
                partial[: len(known)] = known
        damping = [earlier.get(block.name, own[block.name][0]).damping for block in self.trends]
        # Zero is a stationary point of every variance, so a search must not start there.
        roots = np.maximum(np.arcsinh(np.sqrt(variances / (_KNEE * self.guesses))), 0.1)
        vector = np.concatenate([roots, *map(np.arctanh, partials), logit(damping)])
        return np.clip(vector, -self.bounds, self.bounds)

    def decode(self, x: Array) -> tuple[Values, Array]:
        """The values that a vector stands for, and the Jacobian of its variances and coefficients."""
        count, knees = len(self.guesses), _KNEE * self.guesses
        partial = np.tanh(x[self._coef])
        coef, jacobian = partial.copy(), np.zeros((self._coef.stop, len(x)))
        jacobian[range(count), range(count)] = knees * np.sinh(2 * x[:count])
        for lags in self.lags:
            coef[lags], slopes = from_partial(partial[lags])
            jacobian[self._coef, self._coef][lags, lags] = slopes * (1 - partial[lags] ** 2)
        return Values(knees * np.sinh(x[:count]) ** 2, coef, expit(x[self._coef.stop :])), jacobian

    def diagonals(self, variances: Array) -> tuple[float, Array, Array]:
        """V, the diagonal of W, and the learned prior variances."""
        cells, n = self.fixed + variances @ self.loadings, self.model.size
        return float(cells[0]), cells[1 : 1 + n], cells[1 + n :]

    def apply(self, values: Values) -> LinearModel:
        """The model with these values."""
        V, W, prior = self.diagonals(values.variances)
        changes: dict[str, dict[str, Any]] = {block.name: {} for block in self.model.blocks}
        for block, lags in zip(self.autoregressions, self.lags, strict=True):
            changes[block.name]["coef"] = values.coef[lags].copy()
        for block, damping in zip(self.trends, values.damping, strict=True):
            changes[block.name]["damping"] = float(damping)
        blocks = []
        for block, states in zip(self.model.blocks, self.model.slices, strict=True):
            prior_var = None if block.prior_var is None else prior[states].copy()
            blocks.append(replace(block, state_var=W[states].copy(), prior_var=prior_var, **changes[block.name]))
        return replace(self.model, blocks=tuple(blocks), obs_var=V)


def _loadings(block: Block, field: str) -> Array:
    return block.loadings() if field == "state_var" else block.prior_loadings()

"""The free parameters of a linear model, as one vector that an optimiser can move freely."""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from sktime_bdlm._typing import Array
from sktime_bdlm.components.autoregression import from_partial, to_partial
from sktime_bdlm.components.blocks import Block
from sktime_bdlm.estimation.training_data import Regressed
from sktime_bdlm.filters.linear_model import LinearModel

# A learned V stays above this share of the noise, so that a perfect fit has a finite likelihood.
_LEAST_OBS_VAR = 1e-7
# Each variance is knee × sinh²(x): a logarithm for large values, and yet able to reach zero.
# The knee is this share of the variance's first guess.
_KNEE = 0.1
# A partial autocorrelation is tanh(x), and this bound on x keeps it 2e-4 from a unit root.
PARTIAL_BOUND = 4.6
_FIRST_PARTIAL = 0.7
# On a short series, x is penalised beyond this, which is a partial autocorrelation of 0.96.
_SHORT_BOUND = 2.0
# Many roots near the unit circle make the stationary covariance meaningless in floating point. So the
# log ratio of an autoregression's variance to its innovations' is held near what two roots can reach.
_MOST_LOG_GAIN = 16.0
# A mixture's likelihood has a sharp peak wherever a narrow component can sit on a few errors. A heavy-tailed prior
# smooths those away. It expects further components to be rarer than the first, centred on it, and wider.
_USUAL_COMPONENT = (-1.5, 0.0, 1.5)  # as `_encode_mixture` states them


class Values(NamedTuple):
    """Parameters in their own units, or the derivatives of something with respect to them."""

    variances: Array
    coef: Array  # of all learned autoregressions, end to end
    free: Array  # the `free_parameters` of all blocks, end to end
    mixture: Array


class Parameters:
    """Maps between a vector, `Values` and a model.

    The diagonals of V, W and the learned part of R₁ form one array, equal to
    ``fixed + variances @ loadings``.
    """

    def __init__(self, model: LinearModel, regressed: Regressed, learn_obs_var: bool) -> None:
        self.model = model
        self._lay_out_variances(regressed, learn_obs_var)
        self.autoregressions: list[Any] = [block for block in model.blocks if len(block.learned_lags())]
        self.shaped = [block for block in model.blocks if len(block.free_parameters())]
        free_bounds = [block.free_bound for block in self.shaped for _ in block.free_parameters()]
        self.lags = _slices([block.size for block in self.autoregressions])
        n_coef = sum(block.size for block in self.autoregressions)
        sizes = [len(self.guesses), n_coef, len(free_bounds), model.mixture[1:].size]
        self._parts = _slices(sizes)
        # Variances may reach millions of times their guess. A prior stops sooner, where it is vague already.
        roots = [8.0 if field == "prior_var" else 13.0 for _, field, _ in self._names]
        self.bounds = np.concatenate([roots, [PARTIAL_BOUND] * n_coef, free_bounds, [12.0] * sizes[3]])

    def _lay_out_variances(self, regressed: Regressed, learn_obs_var: bool) -> None:
        model, n = self.model, self.model.size
        self.fixed = np.zeros(1 + 2 * n)
        self.fixed[0] = max(_LEAST_OBS_VAR * regressed.noise, model.least_obs_var) if learn_obs_var else model.obs_var
        self._names = [("", "obs_var", 0)] * learn_obs_var
        loadings, guesses = [np.eye(1, 1 + 2 * n)[0]] * learn_obs_var, [0.3 * regressed.noise] * learn_obs_var
        for block, states in zip(model.blocks, model.slices, strict=True):
            for field, first, guess in (
                ("state_var", 1, block.first_guess * regressed.noise),
                ("prior_var", 1 + n, 0.1 * regressed.variance),
            ):
                cells = slice(first + states.start, first + states.stop)
                if field in block.learned:
                    for index, shape in enumerate(_loadings(block, field)):
                        self._names.append((block.name, field, index))
                        loadings.append(np.zeros(1 + 2 * n))
                        loadings[-1][cells] = shape * regressed.units[states]
                        guesses.append(guess)
                elif getattr(block, field) is not None:
                    self.fixed[cells] = getattr(block, field)
        self.loadings, self.guesses = np.reshape(loadings, (-1, 1 + 2 * n)), np.array(guesses)

    def __len__(self) -> int:
        return len(self.bounds)

    def start(self, previous: LinearModel | None = None) -> Array:
        """A first vector: from a similar model as far as it goes, and otherwise from guesses."""
        earlier: dict[str, Any] = {block.name: block for block in previous.blocks} if previous else {}
        variances = self.guesses.copy()
        for row, (name, field, index) in enumerate(self._names):
            if previous and field == "obs_var":
                variances[row] = max(previous.obs_var - self.fixed[0], 0.0)
            elif name in earlier and index < len(shapes := _loadings(earlier[name], field)):
                loading = self.loadings[row, np.argmax(self.loadings[row] > 0)]
                variances[row] = getattr(earlier[name], field)[np.argmax(shapes[index] > 0)] / loading
        partials = [np.eye(1, block.size)[0] * _FIRST_PARTIAL for block in self.autoregressions]
        for block, partial in zip(self.autoregressions, partials, strict=True):
            if block.name in earlier:
                known = to_partial(earlier[block.name].coef)[: block.size]
                partial[: len(known)] = known
        free = [block.free_parameters() for block in self.shaped]
        for position, block in enumerate(self.shaped):
            if len(known := earlier.get(block.name, block).free_parameters()) == len(free[position]):
                free[position] = known
        # Zero is a stationary point of every variance, so a search must not start there.
        roots = np.maximum(np.arcsinh(np.sqrt(variances / (_KNEE * self.guesses))), 0.1)
        vector = np.concatenate([roots, *map(np.arctanh, partials), *free, _encode_mixture(self.model.mixture)])
        return np.clip(vector, -self.bounds, self.bounds)

    def decode(self, x: Array) -> tuple[Values, Array]:
        """The values that a vector stands for, and the Jacobian of its variances and coefficients."""
        roots, coefs, free, shapes = self._parts
        knees, partial = _KNEE * self.guesses, np.tanh(x[coefs])
        coef, jacobian = partial.copy(), np.zeros((coefs.stop, len(x)))
        np.fill_diagonal(jacobian[roots], knees * np.sinh(2 * x[roots]))
        for lags in self.lags:
            coef[lags], slopes = from_partial(partial[lags])
            jacobian[coefs, coefs][lags, lags] = slopes * (1 - partial[lags] ** 2)
        mixture = _decode_mixture(x[shapes]) if len(x[shapes]) else self.model.mixture
        return Values(knees * np.sinh(x[roots]) ** 2, coef, x[free], mixture), jacobian

    def cautious(self, found: Values, share: float, inflation: float) -> Values:
        """Values drawn by some share towards variances that allow for noise and for a wandering level alike."""
        blocks, guesses = {block.name: block for block in self.model.blocks}, self.guesses.copy()
        for row, (name, field, index) in enumerate(self._names):
            if field == "state_var":
                guesses[row] *= blocks[name].cautious_guess / blocks[name].first_guess * 0.1**index
            else:
                guesses[row] = 2 * guesses[row] if field == "obs_var" else max(found.variances[row], 0.0) / inflation
        variances = share * inflation * guesses + (1 - share) * found.variances
        coef = found.coef.copy()
        for lags in self.lags:
            coef[lags] = from_partial((1 - share) * to_partial(coef[lags]))[0]
        return found._replace(variances=variances, coef=coef, free=(1 - share) * found.free)

    def penalty(self, x: Array, is_short: bool = False) -> tuple[float, Array]:
        """A cost, and its gradient, for a degenerate mixture or an autoregression that is as good as deterministic."""
        gradient, shapes = np.zeros(len(x)), x[self._parts[3]]
        cost = 0.0
        if len(shapes):
            shapes = shapes - np.repeat(_USUAL_COMPONENT, len(shapes) // 3)
            cost, gradient[self._parts[3]] = 2 * np.log1p(shapes**2 / 4).sum(), shapes / (1 + shapes**2 / 4)
        for lags in self.lags:
            coordinates = x[self._parts[1]][lags]
            if (excess := 2 * np.log(np.cosh(coordinates)).sum() - _MOST_LOG_GAIN) > 0:
                cost, gradient[self._parts[1]][lags] = cost + excess**2, 4 * excess * np.tanh(coordinates)
        if is_short:
            # Few readings cannot tell a near unit root from a fixed pattern, and a search would stall between them.
            beyond = x[self._parts[1]] - np.clip(x[self._parts[1]], -_SHORT_BOUND, _SHORT_BOUND)
            cost, gradient[self._parts[1]] = cost + float(beyond @ beyond), gradient[self._parts[1]] + 2 * beyond
        return cost, gradient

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
        blocks, free = [], values.free
        for block, states in zip(self.model.blocks, self.model.slices, strict=True):
            if count := len(block.free_parameters()):
                block, free = block.with_free_parameters(free[:count]), free[count:]
            prior_var = None if block.prior_var is None else prior[states].copy()
            blocks.append(replace(block, state_var=W[states].copy(), prior_var=prior_var, **changes[block.name]))
        return replace(self.model, blocks=tuple(blocks), obs_var=V, mixture=values.mixture)


def _slices(sizes: list[int]) -> list[slice]:
    return [slice(*pair) for pair in pairwise(np.cumsum([0, *sizes]))]


def _loadings(block: Block, field: str) -> Array:
    return block.loadings() if field == "state_var" else block.prior_loadings()


def _encode_mixture(mixture: Array) -> Array:
    """The log weight, mean and log variance of each further component, relative to the first.

    A mean is in units of its own component's standard deviation.
    """
    if not len(mixture):
        return np.empty(0)
    first, (weights, means, variances) = mixture[0], mixture[1:].T
    offsets = (means - first[1]) / np.sqrt(variances)
    return np.concatenate([np.log(weights / first[0]), offsets, np.log(variances / first[2])])


def _decode_mixture(x: Array) -> Array:
    """Undo `_encode_mixture`, for a mixture of mean zero and variance one."""
    log_weights, offsets, log_variances = np.hstack([np.zeros((3, 1)), x.reshape(3, -1)])
    weights, variances = softmax(log_weights), np.exp(log_variances)
    means = offsets * np.sqrt(variances)
    means -= weights @ means
    total = weights @ (means**2 + variances)
    return np.column_stack([weights, means / np.sqrt(total), variances / total])

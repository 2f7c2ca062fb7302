"""The columns of a model's terms at the readings of a sample, which are built once and serve every family."""

from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from sktime_bdlm._typing import Array
from sktime_bdlm.components.blocks import AutoregressiveBlock
from sktime_bdlm.components.drift import DriftBlock
from sktime_bdlm.components.events import SEASON
from sktime_bdlm.engine.data import Data
from sktime_bdlm.engine.terms import EVOLVING, NUISANCE, REGRESSION, LaterBlock, Structure, Term, shrunk
from sktime_bdlm.filters.linear_model import LinearModel

N_TREND = 3  # the states of the trend. All other states of the core are stationary
TREND_AND_AUTOREGRESSION = (
    DriftBlock(0.5, name="level", state_var=np.zeros(3), prior_var=np.zeros(3)),
    AutoregressiveBlock(np.full(2, 0.25), name="autoregression", state_var=np.zeros(2)),
)


class Design:
    """A structure's design matrix, and what estimation needs to know of each coefficient of its terms.

    The core is the trend, the autoregression and any deviation from the season. Its states come before the terms'.
    """

    def __init__(self, data: Data, structure: Structure) -> None:
        self.terms, self.deviation = structure.terms + _later_seasons(data, structure.terms), structure.deviation
        self.core_blocks = TREND_AND_AUTOREGRESSION + (() if self.deviation is None else (self.deviation.block,))
        blocks, self.n_core = [term.block for term in self.terms], sum(block.size for block in self.core_blocks)
        model = LinearModel((*self.core_blocks, *blocks), 1.0)
        F = model.design(data.sample.times, data.sample.features)
        self.core, self.columns = F[:, : self.n_core], np.ascontiguousarray(F[:, self.n_core :])
        self.slices = [
            slice(s.start - self.n_core, s.stop - self.n_core) for s in model.slices[len(self.core_blocks) :]
        ]
        self._term_of = np.repeat(np.arange(len(blocks)), [block.size for block in blocks])
        self.roles = self.by_state([term.role for term in self.terms]).astype(str)
        self.is_evolving, self.is_feature = self.roles == EVOLVING, self.roles == REGRESSION
        # The coefficients of lags, moving averages and knots of X.
        self.is_derived = self.is_feature & (self.is_feature.cumsum() > data.rows.X.shape[1])
        # The squared size of each coefficient's column of X, or 1; and the sign that it must have, or 0.
        self.sizes, self.signs = np.ones(len(self.roles)), np.zeros(len(self.roles))
        if any(block.reads_X for block in blocks):
            sizes, signs = data.feature_sizes, data.options.signs[data.sources]
            for block, states in zip(blocks, self.slices, strict=True):
                if block.reads_X:
                    self.sizes[states], self.signs[states] = sizes[block.features_read()], signs[block.features_read()]
        # Each coefficient's prior variance is its loading times the learned variance of its group.
        self.groups, self.loadings = np.zeros(len(self.roles), int), np.ones(len(self.roles))
        self.group_counts: list[int] = []  # for each term
        for block, states in zip(blocks, self.slices, strict=True):
            loadings = block.prior_loadings()
            self.groups[states] = sum(self.group_counts) + loadings.argmax(axis=0)
            self.loadings[states] = loadings.max(axis=0)
            self.group_counts.append(len(loadings))
        self.deviation_loadings = np.empty(0) if self.deviation is None else self.deviation.block.prior_loadings()[0]

    def by_state(self, of_terms: ArrayLike) -> Array:
        """One value for each term, repeated for each of its states."""
        return np.asarray(of_terms)[self._term_of]


def _later_seasons(data: Data, terms: list[Term]) -> list[Term]:
    """For each change of the seasonal pattern within the sample, a copy of the terms that it concerns."""
    starts = [edge.start - data.training.origin for edge in data.edges if edge.kind == SEASON]
    blocks = [term.block for term in terms]
    return [
        Term(LaterBlock(block, start, **shrunk(NUISANCE, block.size)), NUISANCE)
        for start in starts
        if data.sample.times[0] < start <= data.sample.times[-1]
        for block in compress(blocks, LinearModel(tuple(blocks), 0.0).relearned_periods())
    ]

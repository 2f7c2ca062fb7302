"""What all linear forecasters share: the step from their parameters to a `Recipe`, and from that to a filter."""

from typing import Any

import numpy as np

from sktime_bdlm._checks import check_choice, check_count, check_positive, is_number
from sktime_bdlm.components.specs import Component, check_noise
from sktime_bdlm.estimation.recipe import Recipe, Training
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.filters.linear import LinearFilter
from sktime_bdlm.forecasters.base import FilterForecaster
from sktime_bdlm.forecasters.clock import Clock
from sktime_bdlm.kernels.errors import RULES

# Re-estimation from fewer readings than this would only lose what the fit had learned.
_FEWEST_TO_REFIT = 10


class LinearForecaster(FilterForecaster):
    """A subclass lists its components, and takes the parameters below."""

    obs_var: float | str
    variance_discount: float
    state_var: Any
    discount: float | None
    prior: str
    prior_mean: Any
    prior_cov: Any
    filter_history: bool
    outliers: str
    interventions: Any
    estimation_window: int

    def _parts(self, rows: Rows) -> dict[str, Component]:
        """The model's components by name, in the order of their states."""
        raise NotImplementedError

    def _recipe(self, rows: Rows, clock: Clock) -> Recipe:
        check_noise(self.state_var, self.discount)
        if check_positive("variance_discount", self.variance_discount, 1) <= 2 / 3:
            raise ValueError("variance_discount must be above 2/3, or forecasts would have no finite variance.")
        is_exact = is_number(self.obs_var) and self.obs_var == 0 and self.discount is None
        methods = ("mle", "sample", "smoothing", "track")
        return Recipe(
            components=self._parts(rows),
            to_steps=clock.to_steps,
            calendar=clock.calendar(),
            obs_var=0.0 if is_exact else check_positive("obs_var", self.obs_var, words=methods),
            variance_discount=float(self.variance_discount),
            state_var=self.state_var,
            discount=None if self.discount is None else check_positive("discount", self.discount, 1),
            prior_mean=self.prior_mean,
            prior_cov=self.prior_cov,
            filter_history=check_choice("filter_history", self.filter_history, (True, False)),
            outliers=check_choice("outliers", self.outliers, RULES),
            interventions=np.empty(0)
            if self.interventions is None
            else clock.times_of("interventions", self.interventions),
            window=check_count("estimation_window", self.estimation_window, _FEWEST_TO_REFIT),
        )

    def _build(self, rows: Rows, clock: Clock) -> Filter:
        training = Training(self._recipe(rows, clock), rows)
        prior = check_choice("prior", self.prior, ("auto", "vague", "normal"))
        estimate = training.estimate()
        is_stated = self.prior_mean is not None and self.prior_cov is not None
        if is_stated or prior == "vague" or (prior == "auto" and self.filter_history):
            return training.start(estimate)
        history = training.level_history(estimate.model)
        return training.start(estimate, (history.mean(), history.var(ddof=1)))

    def _rebuild(self, start: Filter, rows: Rows, clock: Clock) -> Filter:
        assert isinstance(start, LinearFilter)
        if not start.report["n_parameters"]:
            return start
        if (count := len(rows.observed())) < _FEWEST_TO_REFIT:
            raise ValueError(f"Re-estimation needs {_FEWEST_TO_REFIT} readings, and {count} are kept.")
        return Training(self._recipe(rows, clock), rows, start).restart(start)

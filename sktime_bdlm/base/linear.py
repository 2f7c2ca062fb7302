"""What all linear forecasters share: the step from their parameters to a `FitSettings`, and from that to a filter."""

from dataclasses import replace
from typing import Any

import numpy as np

from sktime_bdlm._checks import check_choice, check_count, check_positive, is_number
from sktime_bdlm.base.forecaster import FilterForecaster
from sktime_bdlm.components.specs import Component, check_noise
from sktime_bdlm.estimation.model_search import Estimate
from sktime_bdlm.estimation.prior_families import LAWS, Mixture, as_normals
from sktime_bdlm.estimation.training import FitSettings, Training
from sktime_bdlm.estimation.training_data import SHORTEST_WINDOW
from sktime_bdlm.filters.bank import Bank
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.filters.linear import LinearFilter
from sktime_bdlm.kernels.observation import RULES
from sktime_bdlm.series.clock import Clock

_PRIORS = ("auto", "vague", *LAWS, "kl", "ks")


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
    estimation_window: int

    def _parts(self, rows: Rows) -> dict[str, Component]:
        """The model's components by name, in the order of their states."""
        raise NotImplementedError

    def _settings(self, rows: Rows, clock: Clock) -> FitSettings:
        check_noise(self.state_var, self.discount)
        if check_positive("variance_discount", self.variance_discount, 1) <= 2 / 3:
            raise ValueError("variance_discount must be above 2/3, or forecasts would have no finite variance.")
        is_exact = is_number(self.obs_var) and self.obs_var == 0
        if is_exact and self.discount is not None:
            raise ValueError(
                "obs_var=0 cannot be combined with a discount, since exact readings leave no state variance for the "
                "discount to inflate. Give state_var, or a positive obs_var."
            )
        methods = ("mle", "sample", "smoothing", "track")
        return FitSettings(
            components=self._parts(rows),
            to_steps=clock.to_steps,
            calendar=clock.calendar(),
            dated=clock.dated,
            obs_var=0.0 if is_exact else check_positive("obs_var", self.obs_var, words=methods),
            variance_discount=float(self.variance_discount),
            state_var=self.state_var,
            discount=None if self.discount is None else check_positive("discount", self.discount, 1),
            prior_mean=self.prior_mean,
            prior_cov=self.prior_cov,
            filter_history=check_choice("filter_history", self.filter_history, (True, False)),
            outliers=check_choice("outliers", self.outliers, RULES),
            events=rows.events,
            window=check_count("estimation_window", self.estimation_window, SHORTEST_WINDOW),
        )

    def _build(self, rows: Rows, clock: Clock) -> Filter:
        prior = check_choice("prior", self.prior, _PRIORS)
        training = Training(self._settings(rows, clock), rows)
        estimate = self._estimate(training)
        if prior == "auto":
            prior = "vague" if self.filter_history else "normal"
        if prior == "vague" or (self.prior_mean is not None and self.prior_cov is not None):
            return training.start(estimate)
        return start_from(training, estimate, as_normals(training.level_history(estimate.model), prior))

    def _estimate(self, training: Training) -> Estimate:
        return training.estimate()

    def _rebuild(self, start: Filter, rows: Rows, clock: Clock) -> Filter:
        if not start.describe()["n_parameters"]:
            return start
        if isinstance(start, Bank):
            return replace(
                start, members={name: self._rebuild(member, rows, clock) for name, member in start.members.items()}
            )
        assert isinstance(start, LinearFilter)
        return Training(self._settings(rows, clock), rows, start).restart(start)


def start_from(training: Training, estimate: Estimate, levels: Mixture, forgetting: float = 1.0) -> Filter:
    """One filter for each normal in the level's prior: that filter alone, or a bank of them."""
    weights, means, variances = levels
    members: dict[str, Filter] = {
        f"component {k}": training.start(estimate, level) for k, level in enumerate(zip(means, variances, strict=True))
    }
    if len(members) == 1:
        return members["component 0"]
    return Bank(
        members,
        np.log(weights),
        forgetting,
        report={"n_components": len(weights), "means": means, "variances": variances},
    )

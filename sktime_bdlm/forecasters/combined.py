"""Several models of one series, combined into one forecast."""

from dataclasses import replace
from typing import Any

import numpy as np
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm._checks import as_list, check_choice, check_positive
from sktime_bdlm._docs import with_shared_parameters
from sktime_bdlm.base.forecaster import FilterForecaster, PublishedForecaster, check_one_series_model
from sktime_bdlm.base.nested_params import NamedParts
from sktime_bdlm.components.specs import Trend
from sktime_bdlm.filters.bank import RULES, Bank
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.filters.masking import Ignoring
from sktime_bdlm.forecasters.bdlm import BDLM
from sktime_bdlm.forecasters.cyclical import CyclicalBDLM
from sktime_bdlm.forecasters.seasonal_ar import SeasonalARBDLM
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.interventions import events_by_series, with_declared
from sktime_bdlm.series.panel import Panel


def _local_level(prior: str) -> tuple[str, BDLM]:
    """A published member. The paper gives no V or δ, so they are those of the cubic paper."""
    return prior, BDLM([("level", Trend())], obs_var="smoothing", discount=0.98, prior=prior)


def _built(member: FilterForecaster, earlier: Filter | None, rows: Rows, clock: Clock) -> Filter:
    """A member's filter, told of the member's own interventions. It is rebuilt if there is an earlier one."""
    if any(getattr(event, "series", None) is not None for event in as_list(member.interventions)):
        raise ValueError("A member's interventions cannot name a series. Fit first, and then call intervene.")
    events = events_by_series(member.interventions, clock, [None]).get(None, [])
    if earlier is None:
        return with_declared(lambda usable: member._build(usable, clock), rows, events)
    return with_declared(
        lambda usable: member._rebuild(Ignoring.without_declared(earlier), usable, clock), rows, events
    )


@with_shared_parameters
class CombinedBDLM(NamedParts, PublishedForecaster):
    """A combination of this package's forecasters, weighted by their recent predictive performance.

    This is Bayesian model averaging with forgetting. With member densities pₖ and forgetting λ::

        p(yₜ) = Σₖ wₖₜ pₖ(yₜ)        wₖ,ₜ₊₁ ∝ (wₖₜ pₖ(yₜ))^λ

    Parameters
    ----------
    forecasters : list of (str, forecaster), optional
        The members. The members' ``step``, ``max_history`` and ``forecast_X`` must be left unset. The default
        members are `SeasonalARBDLM` and `CyclicalBDLM`. `as_published` uses two local level models: one with a
        normal prior, and one whose prior is the `priors.equivalent_normal` of a lognormal.
    rule : "posterior", "precision" or "mean", default="posterior"
        ``"posterior"`` weights the members by Bayes' rule, and forecasts their mixture. The
        published ``"precision"`` weights them by the inverse of their forecast variances, and ``"mean"`` weights
        them equally. These two rules treat the members' errors as independent, although all members forecast the
        same reading, so the intervals are too narrow.
    forgetting : float, default=0.95
        With ``rule="posterior"``, the power to which the weights are raised after each reading, so
        that they reflect about the last 1 / (1 − forgetting) readings.

    Attributes
    ----------
    members_ : dict
        The fitted parameters of each member, by name.
    weights_ : ndarray of shape (n_members,)
        The weights for the next reading, under the rule ``"posterior"``.
    <common attributes>

    See Also
    --------
    AutoBDLM : Chooses its own members, and weights them by horizon.

    References
    ----------
    Performance and reliability prediction of bridges based on inspection and monitoring data using
    Bayesian dynamic models, section 4.

    Examples
    --------
    >>> from sktime_bdlm import CombinedBDLM, CubicBDLM, LinearGrowthBDLM
    >>> from sktime_bdlm.datasets import load_i39_stress
    >>> model = CombinedBDLM([("cubic", CubicBDLM()), ("growth", LinearGrowthBDLM())])
    >>> list(model.fit(load_i39_stress()).members_)
    ['cubic', 'growth']
    """

    _steps_attr = "forecasters"
    _published = {"forecasters": [_local_level("normal"), _local_level("lognormal")], "rule": "precision"}

    def __init__(
        self,
        forecasters: list[tuple[str, FilterForecaster]] | None = None,
        *,
        rule: str = "posterior",
        forgetting: float = 0.95,
        forecast_X: Any = False,
        step: Any = None,
        max_history: int | None = None,
    ) -> None:
        self.forecasters = forecasters
        self.rule = rule
        self.forgetting = forgetting
        self.forecast_X = forecast_X
        self.step = step
        self.max_history = max_history
        super().__init__()

    def _members(self) -> dict[str, FilterForecaster]:
        if self.forecasters is None:
            return {"seasonal_ar": SeasonalARBDLM(), "cyclical": CyclicalBDLM()}
        for other in self._listed():
            if isinstance(other, BaseForecaster) and not isinstance(other, FilterForecaster):
                raise TypeError(
                    f"CombinedBDLM weighs its members at every reading, in one pass, which {type(other).__name__} "
                    "cannot do: it is not of sktime_bdlm. Combine them with sktime's EnsembleForecaster."
                )
        members = self._named(self.forecasters, FilterForecaster, "[('cubic', CubicBDLM())]")
        for name, member in members.items():
            check_one_series_model(f"The member {name!r}", member)
            if member.step is not None or member.max_history is not None or member.forecast_X is not False:
                raise ValueError(
                    f"The member {name!r} sets step or max_history, or forecast_X. Set them on CombinedBDLM instead."
                )
        return members

    def _looks_back_at_X(self) -> bool:
        return self.forecasters is None or any(
            isinstance(member, FilterForecaster) and member._looks_back_at_X() for member in self._listed()
        )

    def _uses_X(self) -> bool:
        return super()._uses_X() and any(member.get_tag("capability:exogenous") for member in self._members().values())

    def _n_columns_read(self, panel: Panel) -> int:
        return max(member._n_columns_read(panel) for member in self._members().values())

    def _build(self, rows: Rows, clock: Clock) -> Filter:
        rule, forgetting = check_choice("rule", self.rule, RULES), check_positive("forgetting", self.forgetting, 1)
        members = {name: _built(member, None, rows, clock) for name, member in self._members().items()}
        return Bank(members, np.zeros(len(members)), forgetting, rule)

    def _rebuild(self, start: Filter, rows: Rows, clock: Clock) -> Filter:
        assert isinstance(start, Bank)
        members = {name: _built(member, start.members[name], rows, clock) for name, member in self._members().items()}
        return start if members == start.members else replace(start, members=members)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [
            {
                "forecasters": [
                    ("fixed", BDLM([("level", Trend())], obs_var=1.0, state_var=0.1)),
                    _local_level("normal"),
                ]
            },
            cls.as_published().get_params(deep=False),
        ]

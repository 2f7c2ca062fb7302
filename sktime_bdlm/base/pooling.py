"""Priors learned across series, within ``fit`` or by sktime's ``pretrain``."""

from typing import Any, Self

import numpy as np

from sktime_bdlm._checks import check_choice, check_count, check_positive, check_signs
from sktime_bdlm._plain import value
from sktime_bdlm._quiet import quiet
from sktime_bdlm._reports import report
from sktime_bdlm._typing import Array
from sktime_bdlm.base.forecaster import FilterForecaster
from sktime_bdlm.components.holidays import Holidays
from sktime_bdlm.components.specs import TRENDS
from sktime_bdlm.engine import legacy  # noqa: F401  (registers the tags of earlier releases)
from sktime_bdlm.engine.breaks import survey
from sktime_bdlm.engine.data import Data, Options, PriorScales
from sktime_bdlm.engine.pooling import PooledPrior, ReferenceX, averages_in, phase_in
from sktime_bdlm.engine.terms import Structure
from sktime_bdlm.estimation.training_data import SHORTEST_WINDOW
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.kernels.observation import RULES
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.frames import Frame
from sktime_bdlm.series.panel import Panel

_FEWEST_TO_TEACH = 12
_PRIOR_SCALES, _LARGEST_SCALE = [f"{name}_prior_scale" for name in PriorScales._fields], 1000


@value("pool")
class Pool:
    """The shared priors of series with one step, for each kind of member."""

    step: str
    x_columns: tuple[Any, ...]
    priors: dict[str, PooledPrior]

    @classmethod
    def of(cls, panel: Panel, earlier: "Pool | None") -> Self:
        """What the fitted series of a panel have in common, with the series of an earlier pool if the steps agree."""
        is_alike = earlier is not None and earlier.step == _step_of(panel.clock)
        priors = dict(earlier.for_columns(panel.x_columns).priors) if earlier is not None and is_alike else {}
        averages = [
            pair for track in panel.tracks.values() if track.filter is not None for pair in averages_in(track.filter)
        ]
        # A new series has nothing to teach, and would only blur what the others show.
        fewest = min(_FEWEST_TO_TEACH, max((average.n_readings for _, average in averages), default=0))
        averages = [(name, average) for name, average in averages if average.n_readings >= fewest]
        earlier_reference = next((prior.reference for prior in priors.values() if prior.reference), None)
        reference = earlier_reference or ReferenceX.of([average for _, average in averages])
        for name, average in averages:
            prior = PooledPrior.of(average, phase_in(priors, panel.clock), reference)
            priors[name] = priors[name] + prior if name in priors else prior
        return cls(_step_of(panel.clock), panel.x_columns, priors)

    def for_columns(self, x_columns: tuple[Any, ...]) -> "Pool":
        """This pool with its effects of X matched to some columns by name. If any column is new, all are dropped."""
        if x_columns == self.x_columns:
            return self
        unknown = [name for name in x_columns if name not in self.x_columns]
        if unknown and self.x_columns:
            report(
                f"The pretrained effects of X are not used, since X has the column {unknown[0]!r} and they are for "
                f"{list(self.x_columns)!r:.100}. Give the same columns, with categories as columns of 0 and 1."
            )
        positions = [] if unknown else [self.x_columns.index(name) for name in x_columns]
        return Pool(self.step, x_columns, {name: prior.with_columns(positions) for name, prior in self.priors.items()})


def _step_of(clock: Clock) -> str:
    return "one label" if clock.duration is None else f"{clock.duration.total_seconds() / 86400:.3g} days"


class PoolingForecaster(FilterForecaster):
    """A forecaster that runs the engine, and has its parameters."""

    _tags = {"capability:pretrain": True}

    sp: Any
    trend: str
    holidays: Any
    pool: bool
    monotonic_cst: Any
    outliers: str
    detect_breaks: bool
    estimation_window: int | str
    _pool: Pool | None = None
    _has_overview = True

    def _looks_back_at_X(self) -> bool:
        return True

    def _prepare(self, rows: Rows, clock: Clock) -> tuple[Data, Structure]:
        """The engine's first two steps, with the checked parameters."""
        names = rows.x_names or tuple(range(rows.X.shape[1]))
        options = Options(
            self.sp,
            check_choice("trend", self.trend, TRENDS),
            None if self.holidays is None else Holidays(self.holidays),
            check_choice("outliers", self.outliers, RULES),
            check_choice("detect_breaks", self.detect_breaks, (True, False)),
            check_count("estimation_window", self.estimation_window, SHORTEST_WINDOW, words=["auto"]),
            PriorScales(*(check_positive(name, getattr(self, name), _LARGEST_SCALE) for name in _PRIOR_SCALES)),
            check_signs(self.monotonic_cst, names, rows.x_sources or names),
            self._pool.priors if self._pool is not None and self._pool.step == _step_of(clock) else {},
        )
        data, structure = survey(rows, clock, options)
        for column in np.flatnonzero(options.signs):
            if not np.ptp(data.sample.features[:, column]):
                report(
                    f"Column {names[column]!r} of X is constant in the estimation window, so under monotonic_cst its "
                    "effect stays at zero until the parameters are updated. Fit again once it has varied."
                )
        return data, structure

    def _signs(self) -> Array:
        return check_signs(self.monotonic_cst, self._panel.x_columns, self._panel.x_sources)

    def _rebuild(self, start: Filter, rows: Rows, clock: Clock) -> Filter:
        return self._build(rows.from_first_reading(), clock)

    def _learn_priors(self, y: Frame, X: Frame | None) -> None:
        self._pool = pretrained = self.__dict__.get("pretrained_priors_")
        if check_choice("pool", self.pool, (False, True)) or pretrained is not None:
            empty = self._empty_panel(y, X)
            if pretrained is not None and pretrained.step != _step_of(empty.clock):
                report(
                    f"The pretrained priors are for steps of {pretrained.step}, and y has steps of "
                    f"{_step_of(empty.clock)}, so they are not used. Pretrain on series like y."
                )
            if self.pool and len(empty.tracks) > 1:
                self._pool = self._learn_pool(y, X, pretrained)
            elif pretrained is not None:
                self._pool = pretrained.for_columns(empty.x_columns)

    def _learn_pool(self, y: Frame, X: Frame | None, earlier: Pool | None) -> Pool:
        alone = type(self)(**self.get_params(deep=False) | {"pool": False, "max_history": 0})
        with quiet(UserWarning):  # the fit that follows gives the same warnings
            alone.set_config(**self.get_config()).fit(y, X=X)
        return Pool.of(alone._panel, earlier)

    def _pretrain(self, y: Frame, X: Frame | None = None, fh: Any = None) -> Self:
        self.pretrained_priors_: Pool = self._learn_pool(y, X, self.__dict__.get("pretrained_priors_"))
        return self

    def _without_fitted_state(self) -> Self:
        copy = super()._without_fitted_state()
        copy._pool = self._pool
        return copy

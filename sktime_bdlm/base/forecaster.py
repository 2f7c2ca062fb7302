"""The base class of all forecasters: sktime's interface around a `Filter` for each series."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from typing import Any, ClassVar, Self
from warnings import warn

import numpy as np
from sktime.forecasting.base import ForecastingHorizon

from sktime_bdlm._checks import check_columns, check_count, is_number
from sktime_bdlm.base.forecast_x import WithForecastX, regressor_filter, unknown_columns
from sktime_bdlm.base.panel_fit import Builder, fit_tracks
from sktime_bdlm.base.pipelines import is_in_a_pipeline
from sktime_bdlm.base.saving import Saved
from sktime_bdlm.base.trading_days import clock_for
from sktime_bdlm.base.update_predict import predict_moving_cutoff
from sktime_bdlm.base.with_explanations import WithExplanations
from sktime_bdlm.components.specs import asks_for_past_X
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.series import notices
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.frames import Frame
from sktime_bdlm.series.interventions import flattened
from sktime_bdlm.series.layout import Key
from sktime_bdlm.series.panel import Panel
from sktime_bdlm.series.revisions import is_counted_anew, revise
from sktime_bdlm.series.track import Track

_MTYPES = ["pd.DataFrame", "pd.Series", "pd-multiindex", "pd_multiindex_hier"]
_WITH_NAMED_COLUMNS = [mtype for mtype in _MTYPES if mtype != "pd.Series"]


class FilterForecaster(Saved, WithExplanations):
    """A forecaster whose fitted state is one immutable `Panel` of filters, swapped on success.

    A subclass stores its parameters, among them ``step`` and ``max_history``, and writes `_build`.
    This class fits and updates the panel. Its base classes read the forecasts and explanations from the panel.
    """

    _tags = {
        "authors": "sktime_bdlm developers",
        "maintainers": "sktime_bdlm developers",
        "y_inner_mtype": _MTYPES,
        "X_inner_mtype": _WITH_NAMED_COLUMNS,
        "capability:multivariate": True,
        "capability:missing_values": True,
        "capability:pred_int": True,
        "capability:update": True,
        "capability:categorical_in_X": True,
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,
    }

    _config = {"progress": False}

    max_history: int | None
    forecast_X: Any = False  # for the forecasters that lack the parameter
    _models_one_series = True  # whether each series is forecast by its own filter alone

    def _build(self, rows: Rows, clock: Clock) -> Filter:
        """The filter before the training rows, which run from the first reading to the cutoff."""
        raise NotImplementedError

    def _rebuild(self, start: Filter, rows: Rows, clock: Clock) -> Filter:
        """``start`` with what it learned by likelihood learned again, from the rows that follow it."""
        return start

    def _build_regressor(self, rows: Rows, clock: Clock) -> Filter:
        """The filter before the training values of a column in ``forecast_X``."""
        return regressor_filter(rows, clock)

    def _looks_back_at_X(self) -> bool:
        """Whether the parameters, which are not yet checked, ask for lags or means of X."""
        return asks_for_past_X(self)

    def _n_columns_read(self, panel: Panel) -> int:
        """How many of a panel's columns of X get coefficients."""
        return len(panel.x_columns)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.set_tags(**{"capability:non_contiguous_X": not self._looks_back_at_X()})

    def _set_cutoff_from_y(self, y: Frame) -> None:
        """Do nothing: the cutoff moves with the panel, once the rows are absorbed."""

    def _fit(self, y: Frame, X: Frame | None, fh: ForecastingHorizon | None) -> Self:
        if self.max_history is not None:
            check_count("max_history", self.max_history, 0)
        self._learn_priors(y, X)
        panel = self._empty_panel(y, X)
        check_columns(self._n_columns_read(panel))
        return self._absorb(panel, y, X, estimate=True, revised=[])

    def _learn_priors(self, y: Frame, X: Frame | None) -> None:
        """Learn what the series of a panel share, before any of them is fitted."""

    def _empty_panel(self, y: Frame, X: Frame | None) -> Panel:
        panel = Panel.empty(y, X, self.step)
        clock = clock_for(self.get_params(), panel.clock) if panel.clock.counts_closed_days else panel.clock
        return replace(panel, clock=clock, unknown_X=unknown_columns(self.forecast_X, panel))

    def _builder(self, panel: Panel) -> Builder:
        builder = Builder(self._build, self._rebuild)
        if not panel.unknown_X:
            return builder
        wrapped = WithForecastX(builder, self._build_regressor, panel.unknown_X)
        return Builder(wrapped.build, wrapped.rebuild)

    def _update(self, y: Frame, X: Frame | None = None, update_params: bool = True) -> Self:
        before = self._panel
        if (is_anew := is_counted_anew(before, y)) and len(y) > before.cutoff + 1:
            warn(
                "y is numbered from 0 and differs from the stored readings, so it replaces most of them as a "
                "revision. If y was meant to hold later rows (a pipeline renumbers an array from 0), load an earlier "
                "copy of the forecaster and give y an index.",
                stacklevel=2,
            )
        elif is_anew:
            warn(
                "y is numbered from 0 again but differs from the stored readings, as happens when a pipeline "
                "renumbers an array. Its rows are taken to follow the cutoff. Give y an index to say otherwise.",
                stacklevel=2,
            )
            X, y = self._after_cutoff(X) if X is not None and len(X) == len(y) else X, self._after_cutoff(y)
        panel, revised = revise(self._admitting(before, y), y, X, update_params, is_in_a_pipeline())
        self._absorb(panel, y, X, update_params, revised)
        after = self._panel
        changed = {key: track for key, track in after.given_tracks.items() if track is not before.tracks.get(key)}
        notices.warn_of(
            (after.name_of(key), notices.after_update(before.tracks.get(key), track, update_params))
            for key, track in changed.items()
        )
        return self

    def _admitting(self, panel: Panel, y: Frame) -> Panel:
        """A panel with room for the new series of y."""
        wider = panel.admitting(y)
        # The columns of an array, or an unnamed series, have only numbers for names.
        is_unnamed = is_number(wider.columns[-1]) and not any(map(is_number, panel.columns))
        if wider.columns != panel.columns and (is_unnamed or self._y_metadata["mtype"] not in _WITH_NAMED_COLUMNS):
            raise ValueError(
                f"y has a column {wider.columns[-1]!r} that was not in training. To add a column, both fit and update "
                "need a DataFrame with named columns."
            )
        return wider

    def _absorb(self, panel: Panel, y: Frame, X: Frame | None, estimate: bool, revised: list[Key]) -> Self:
        """Take in the rows after the cutoffs, given a panel in which some series have been revised."""
        arrivals = panel.arrivals(y, X)
        informed = {own.key for own in arrivals if len(own.rows.observed()) or not panel.tracks[own.key].history}
        tracks = {key: panel.tracks[key] for key in revised}
        tracks |= {own.key: panel.tracks[own.key].extended(own.rows, int(own.ticks[-1])) for own in arrivals}
        informed = informed.union(tracks if estimate else revised) if self.is_fitted else set()
        afresh = {key: track.unfitted() for key, track in tracks.items() if key in informed and track.is_provisional}
        panel = panel.with_tracks(tracks | afresh)
        if to_fit := list(tracks if estimate else afresh):
            # A series that the parameters name may have been dropped since the fit.
            events = panel.events_in(self._interventions(), skips_unknown=self.is_fitted)
            panel = panel.declaring({key: events[key] for key in to_fit if key in events})
            # Workers get a copy without the fitted state, which they do not need.
            model = self._without_fitted_state() if self.is_fitted and len(to_fit) > 1 else self
            panel = fit_tracks(panel, to_fit, model._builder(panel), self.get_config())
        panel = self._joined(panel, {own.key: own.rows for own in arrivals}, revised, estimate)
        return self._adopt(panel.trimmed(tracks, self.max_history))

    def _adopt(self, panel: Panel) -> Self:
        """Make a panel the fitted state."""
        self._cutoff = panel.clock.index(np.array([panel.cutoff]), regular=True)
        if self._y_metadata["mtype"] in _WITH_NAMED_COLUMNS:
            self._y_metadata = self._y_metadata | {"feature_names": list(panel.columns)}
        self._panel = panel
        return self

    def _joined(self, panel: Panel, rows: dict[Key, Rows], revised: list[Key], estimate: bool) -> Panel:
        """A panel whose tracks have absorbed some rows, with whatever its series share brought up to them too."""
        return panel

    def _without_fitted_state(self) -> Self:
        """A copy that can build filters."""
        return self.clone()

    def pretrain(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        """Learn priors from a panel, for later fits. Forecasters other than `AutoBDLM` and `CountBDLM` only warn."""
        if not self.get_tag("capability:pretrain", False, raise_error=False):
            warn(f"{type(self).__name__} learns nothing from pretrain. Use AutoBDLM or CountBDLM.", stacklevel=2)
        with self._unchanged_on_failure():
            if self.is_fitted:  # pretraining ends a fit, whose columns and cutoff must not be applied to the panel
                self._reset_at("pretrained")
            return super().pretrain(y, X=X, fh=fh)

    @contextmanager
    def _unchanged_on_failure(self) -> Iterator[None]:
        before = dict(vars(self))
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        """Update the model with new, late or revised readings. If the call fails, the forecaster is unchanged.

        The forecaster stores the past rows of each series (its "kept rows"): all of them, or the latest
        ``max_history``. A value of y or X at or before a series' cutoff replaces the stored value, and the stored
        rows are filtered again. A NaN replaces nothing. Readings from before the stored rows are skipped, with a
        warning. Inside an sktime pipeline, all late and revised values are skipped in the same way.

        Parameters
        ----------
        y : time series
            New readings. For a panel, y may hold only some of the series. A new series is fitted, with any pooled
            priors, and named in a warning. Until that series has 100 readings, each update that changes its rows
            fits it from scratch. A series whose fit failed is also fitted from scratch when it gets new readings.
        X : time series, optional
            The regressors at those readings, if the model was fitted with any.
        update_params : bool, default=True
            Whether to estimate the parameters of the series in y again, from the stored rows. What is estimated
            depends on the model. `AutoBDLM` and `CountBDLM` repeat the whole fit, so they choose their periods,
            terms and breaks again, and `AutoBDLM` its transformations of y. The other linear models, ``ARBaseline``
            and ``SARIMABaseline`` keep their periods, components and orders. `MGPFForecaster` and `MCMCForecaster`
            keep their state equation and estimate only the variances. ``LSTMBaseline`` is not retrained, and
            ``RegressionBaseline`` keeps its lag. A forecaster that wraps others updates each by that model's rule,
            and `JointBDLM` also estimates the covariances between its series again.

            With False, the parameters stay fixed. For the series that were in the fit, the result then depends
            neither on how the rows are split between calls nor on their order of arrival. A revision filters all
            the stored rows again, whereas rows after the cutoff only continue the filter.

        Returns
        -------
        self
        """
        with self._unchanged_on_failure():
            super().update(y, X=X, update_params=update_params)
        return self

    def intervene(self, *interventions: Any) -> Self:
        """Add interventions, past or future, to the fitted model without estimating its parameters again.

        For a past event, the stored rows (see ``max_history``) are filtered again. The events are saved with the
        model and remain after ``update``, but a new ``fit`` forgets them. If the call fails, the forecaster is
        unchanged.

        Parameters
        ----------
        *interventions : Intervention, or a time at which the level jumps
            An intervention replaces any earlier one that has the same kind, start and end.

        Returns
        -------
        self
        """
        self.check_is_fitted()
        events = self._panel.events_in(flattened(interventions))
        return self._adopt(self._told(self._panel.told(events), events.keys()))

    def _told(self, panel: Panel, keys: Collection[Key]) -> Panel:
        """A panel in which some series have been told of events, with whatever depends on those series."""
        return panel

    def get_ended_series(self) -> list[Any]:
        """The names of the series of a panel that seem to have ended, as `drop_series` takes them.

        A series has ended if the time since its last reading is at least as long as any gap in its stored rows, and
        it is over 20 steps behind the panel. If steps are longer than a day, it must instead be over 20 days and
        over three steps behind. A single reading far ahead of all others does not make the other series count as
        ended, since its time may be mistyped. If y has a MultiIndex and several columns, a series is listed once it
        has ended in all its columns, or once a whole column has ended.
        """
        self.check_is_fitted()
        panel, ended = self._panel, set(self._panel.ended)
        running = [key for key in panel.given_tracks if key not in ended]
        instances, columns = {key[0] for key in running}, {key[1] for key in running}
        return [panel.name_of(key) for key in panel.ended if key[0] not in instances or key[1] not in columns]

    def drop_series(self, keys: Any) -> Self:
        """Remove series from a fitted panel. If a later ``update`` holds one of them, it is fitted as a new series.

        Parameters
        ----------
        keys : label or list of labels
            The names of the series: columns of a wide frame, or labels in the outer levels of a MultiIndex. A label
            of the outermost levels alone, such as a region, selects all the series under it.

        Returns
        -------
        self
        """
        self.check_is_fitted()
        return self._adopt(self._without(self._panel.keys_of(keys)))

    def _without(self, keys: set[Key]) -> Panel:
        return self._panel.without(keys)

    def update_predict_single(self, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = True) -> Any:
        """Call `update` and then `predict`. If either fails, the forecaster is unchanged."""
        with self._unchanged_on_failure():
            return self.update(y, X=X, update_params=update_params).predict(fh=fh, X=X)

    def _predict_moving_cutoff(
        self, y: Frame, cv: Any, X: Frame | None = None, update_params: bool = True, reset_forecaster: bool = True
    ) -> Frame:
        before = dict(vars(self))
        with self._unchanged_on_failure():
            forecasts = predict_moving_cutoff(self, y, cv, X, update_params, absorb=not reset_forecaster)
        if reset_forecaster:
            self.__dict__ = before
        return forecasts

    def _keep_only(self, key: Key, track: Track) -> Self:
        """Drop all series but one, and give that a track. For copies, since no user expects it."""
        self._panel = self._panel.only(key, track)
        return self


class PublishedForecaster(FilterForecaster):
    """A model from one of the papers."""

    _published: ClassVar[dict[str, Any]]

    @classmethod
    def as_published(cls, **overrides: Any) -> Self:
        """Create an unfitted forecaster with the settings of the model's paper, whose misprints are corrected.

        Parameters
        ----------
        **overrides
            Parameters to set differently. Giving either ``state_var`` or ``discount`` discards the published values
            of both.
        """
        published = deepcopy(cls._published)
        if {"state_var", "discount"} & overrides.keys():
            published = {name: item for name, item in published.items() if name not in ("state_var", "discount")}
        return cls(**published | overrides)


def check_one_series_model(name: str, forecaster: Any) -> FilterForecaster:
    """A forecaster of this package that can be a part of another."""
    if not (isinstance(forecaster, FilterForecaster) and forecaster._models_one_series):
        raise TypeError(f"{name} must be a model of one series from sktime_bdlm, not {type(forecaster).__name__}.")
    return forecaster

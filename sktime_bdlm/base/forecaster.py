"""The base class of all forecasters: sktime's interface around a `Filter` for each series."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from typing import Any, ClassVar, Self
from warnings import warn

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state
from sktime.forecasting.base import ForecastingHorizon

from sktime_bdlm._checks import check_columns, check_count, check_probability, check_size, is_number, require
from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.base.explanation import coefficient_table, component_table, effect_table, event_table
from sktime_bdlm.base.forecast_x import WithForecastX, regressor_filter, unknown_columns
from sktime_bdlm.base.inputs import LabelledInput
from sktime_bdlm.base.panel_fit import Builder, fit_tracks
from sktime_bdlm.base.saving import Saved
from sktime_bdlm.base.summary import describe, summarise
from sktime_bdlm.base.trading_days import clock_for
from sktime_bdlm.base.update_predict import predict_moving_cutoff
from sktime_bdlm.components.specs import asks_for_past_X
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.series import notices
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.frames import Frame
from sktime_bdlm.series.labels import keyed_table
from sktime_bdlm.series.layout import Key
from sktime_bdlm.series.panel import Panel
from sktime_bdlm.series.revisions import revise
from sktime_bdlm.series.track import Track

_MTYPES = ["pd.DataFrame", "pd.Series", "pd-multiindex", "pd_multiindex_hier"]
_WITH_NAMED_COLUMNS = [mtype for mtype in _MTYPES if mtype != "pd.Series"]


class FilterForecaster(Saved, LabelledInput):
    """A forecaster whose fitted state is one immutable `Panel` of filters, swapped on success.

    A subclass stores its parameters, among them ``step`` and ``max_history``, and writes `_build`.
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
    interventions: Any = None  # likewise
    _has_overview = False  # whether `summary` opens in plain words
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

    def _interventions(self) -> Any:
        """The events that the parameters declare."""
        return self.interventions

    def _looks_back_at_X(self) -> bool:
        """Whether the parameters, which are not yet checked, ask for lags or means of X."""
        return asks_for_past_X(self)

    def _n_columns_read(self, panel: Panel) -> int:
        """How many of a panel's columns of X get coefficients."""
        return len(panel.x_columns)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.set_tags(**{"capability:non_contiguous_X": not self._looks_back_at_X()})

    # Fitting and updating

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
        if (is_anew := before.is_counted_anew(y)) and len(y) > before.cutoff + 1:
            warn(
                "y is numbered from 0 with other values, which replace most of the kept readings. If its rows are "
                "later ones, as those of an array are after a pipeline, load an earlier copy and give y an index.",
                stacklevel=2,
            )
        elif is_anew:
            warn(
                "y is numbered from 0 again with other values, as an array is after a pipeline. "
                "Its rows are taken to follow the cutoff. Give y an index to say otherwise.",
                stacklevel=2,
            )
            X, y = self._after_cutoff(X) if X is not None and len(X) == len(y) else X, self._after_cutoff(y)
        panel, revised = revise(self._admitting(before, y), y, X, will_estimate=update_params)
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
        """Learn priors from a panel, for later fits. Only `AutoBDLM` and `CountBDLM` can, and the others warn."""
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
        """Absorb new, late and revised readings. A failure changes nothing.

        A value of y or X up to a series' cutoff replaces the kept one, and the kept rows are filtered again. A NaN
        replaces nothing. Readings from before the kept rows are skipped, with a warning.

        Parameters
        ----------
        y : time series
            New readings. In a panel they may be of some series only. A series that the panel lacks is
            fitted, with any pooled priors, and named in a warning. Until it has 100 readings, each update that
            changes its rows fits it afresh. So does one that brings readings to a series that could not be fitted.
        X : time series, optional
            The regressors at those readings, if the model was fitted with any.
        update_params : bool, default=True
            Whether to learn the parameters of the series in y again, keeping the structure. With False
            the series that were in the fit give the same result for any chunking or order of arrival.
            A revision filters all the kept rows again, whereas later rows are only added.

        Returns
        -------
        self
        """
        with self._unchanged_on_failure():
            super().update(y, X=X, update_params=update_params)
        return self

    def intervene(self, *interventions: Any) -> Self:
        """Tell the fitted model of events, past or future, without learning its parameters again.

        For a past event the kept rows are filtered anew. The events are saved with the model and hold through
        ``update``, and a new ``fit`` forgets them. A failure changes nothing.

        Parameters
        ----------
        *interventions : Intervention, or a time at which the level jumps
            One with the kind, start and end of an earlier one replaces it.

        Returns
        -------
        self
        """
        self.check_is_fitted()
        listed = [one for given in interventions for one in (given if isinstance(given, list) else [given])]
        events = self._panel.events_in(listed)
        return self._adopt(self._told(self._panel.told(events), events.keys()))

    def _told(self, panel: Panel, keys: Collection[Key]) -> Panel:
        """A panel in which some series have been told of events, with whatever depends on those series."""
        return panel

    def get_ended_series(self) -> list[Any]:
        """The names of the series of a panel that seem to have ended, as `drop_series` takes them.

        Such a series has gone without a reading for longer than in any earlier gap, and is over 20 steps behind the
        latest reading of the panel. With steps longer than a day, it is over 20 days and over three steps behind.
        """
        self.check_is_fitted()
        return [self._panel.name_of(key) for key in self._panel.ended]

    def drop_series(self, keys: Any) -> Self:
        """Remove series from a fitted panel. If a later ``update`` holds one of them, it is fitted as a new series.

        Parameters
        ----------
        keys : label or list of labels
            The names of the series: columns of a wide frame, or labels in the outer levels of a MultiIndex. The
            first labels alone, such as a region, name all the series under them.

        Returns
        -------
        self
        """
        self.check_is_fitted()
        return self._adopt(self._without(self._panel.keys_of(keys)))

    def _without(self, keys: set[Key]) -> Panel:
        return self._panel.without(keys)

    def update_predict_single(self, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = True) -> Any:
        """Call `update` and then `predict`. If either fails, nothing changes."""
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

    # Forecasting

    def _distribution(self, fh: ForecastingHorizon, X: Frame | None) -> tuple[Distribution, pd.Index]:
        ticks, labels, X = self._horizon(fh, X)
        check_size(len(ticks) * len(self._panel.tracks))
        return self._panel.forecast(ticks, X), self._panel.index(labels)

    def _frame(self, values: Array, index: pd.Index, columns: Any) -> pd.DataFrame:
        """Lay out (series × times, outputs) values with one group of columns for each column of y."""
        by_column = values.reshape(len(self._panel.columns), len(index), -1)
        return pd.DataFrame(np.hstack(list(by_column)), index=index, columns=columns)

    def _predict(self, fh: ForecastingHorizon, X: Frame | None) -> Frame:
        predictive, index = self._distribution(fh, X)
        if self._y_metadata["mtype"] == "pd.Series":
            return pd.Series(predictive.mean(), index=index, name=self._y_metadata["name"])
        return self._frame(predictive.mean(), index, self._get_varnames())

    def _predict_quantiles(self, fh: ForecastingHorizon, X: Frame | None, alpha: list[float]) -> pd.DataFrame:
        check_size(len(fh) * len(self._panel.tracks) * len(alpha))
        predictive, index = self._distribution(fh, X)
        return self._frame(predictive.quantiles(alpha), index, self._get_columns("predict_quantiles", alpha=alpha))

    def _predict_var(self, fh: ForecastingHorizon, X: Frame | None = None, cov: bool = False) -> pd.DataFrame:
        if not cov:
            predictive, index = self._distribution(fh, X)
            return self._frame(predictive.variance(), index, self._get_varnames())
        current, rows, positions, labels = self._ahead("predict_var(cov=True)", fh, X)
        check_size(len(rows) ** 2)
        columns = pd.MultiIndex.from_product([self._get_varnames(), labels])
        return pd.DataFrame(current.covariance(rows)[np.ix_(positions, positions)], index=labels, columns=columns)

    def _predict_proba(self, fh: ForecastingHorizon, X: Frame | None, marginal: bool = True) -> Any:
        predictive, index = self._distribution(fh, X)
        from sktime_bdlm.base.to_skpro import to_skpro

        return to_skpro(predictive, index, pd.Index(self._get_varnames()))

    def predict_proba(self, fh: Any = None, X: Any = None, marginal: bool = True) -> Any:
        """The predictive distribution at each time, as an skpro object. Needs the ``proba`` extra.

        The distributions are marginal. For joint behaviour over time, use `sample`.
        """
        require("skpro", "proba")
        return super().predict_proba(fh=fh, X=X, marginal=marginal)

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """The readings of y less their forecasts. Readings that share a time share a forecast."""
        if not isinstance(y, pd.Series | pd.DataFrame) or (y.index.nlevels == 1 and y.index.is_unique):
            return super().predict_residuals(y, X)
        stored, times = self._fh, y.index.get_level_values(-1).unique().sort_values()
        try:
            forecast = self.predict(ForecastingHorizon(times, is_relative=False), X).reindex(y.index)
        finally:
            self._fh = stored
        return y - (forecast if forecast.ndim == y.ndim == 2 else forecast.to_numpy().reshape(y.shape))

    def _keep_only(self, key: Key, track: Track) -> Self:
        """Drop all series but one, and give that a track. For copies, since no user expects it."""
        self._panel = self._panel.only(key, track)
        return self

    def _single(self, method: str, series: Any = None) -> tuple[Key, Track, Filter]:
        self.check_is_fitted()
        if series is None and len(self._panel.tracks) > 1:
            cure = "Fit it alone." if "cov" in method else f"Pick one, as in series={self._panel.first_name!r}."
            raise ValueError(f"{method} needs a single series, and this forecaster has a panel. {cure}")
        track = self._panel.tracks[key := self._panel.key_of(series)]
        if track.filter is None:
            raise ValueError(f"The series {series!r} could not be fitted. Pick another.")
        return key, track, track.filter

    def _ahead(self, method: str, fh: Any, X: Any, series: Any = None) -> tuple[Filter, Rows, Integers, pd.Index]:
        key, track, current = self._single(method, series)
        ticks, labels, X = self._resolve_horizon(fh, X)
        if ticks[0] <= track.cutoff:
            raise ValueError(f"{method} needs times after the cutoff, but fh starts at {labels[0]}.")
        notices.warn_of([(series, notices.ENDED if key in self._panel.ended else "")])
        return current, *self._panel.future(key, ticks, self._panel.regressors(X, is_future=True)), labels

    def sample(
        self, fh: Any = None, X: Any = None, n_paths: int = 1000, random_state: Any = None, *, series: Any = None
    ) -> pd.DataFrame:
        """Draw joint paths of future readings.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon
            The times, all after the cutoff.
        X : time series, optional
            The regressors at those times, if the model was fitted with any.
        n_paths : int, default=1000
        random_state : int, Generator or RandomState, optional
        series : label, optional
            Which series of a panel. By default all.

        Returns
        -------
        pandas.DataFrame
            A column for each path, and a row for each time. On a whole panel the series' names come first in the
            index. Only `JointBDLM` and `ReconciledBDLM` draw the series together. The paths of any other model are
            independent between series, so their sum is too narrow if the series move together.
        """
        self.check_is_fitted()
        panel, n_paths, rng = self._panel, check_count("n_paths", n_paths, 1), generator(random_state)
        is_one = series is not None or len(panel.tracks) == 1
        if is_one and not panel.couples_series:
            current, rows, positions, labels = self._ahead("sample", fh, X, series)
            check_size(len(rows) * n_paths)
            return pd.DataFrame(current.sample(rows, n_paths, rng)[positions], index=labels)
        keys, (ticks, labels, X) = [panel.key_of(series)] if is_one else panel.tracks, self._resolve_horizon(fh, X)
        if ticks[0] <= panel.cutoff:
            raise ValueError(f"sample needs times after the cutoff, but fh starts at {labels[0]}.")
        check_size(len(ticks) * n_paths * len(panel.tracks))
        unfitted = {key for key, track in panel.given_tracks.items() if track.filter is None}
        paths = panel.sample(panel.rows_ahead(ticks, panel.regressors(X, is_future=True)), n_paths, rng)
        notices.warn_of((panel.name_of(key), notices.UNFITTED) for key in keys if key in unfitted)
        values = np.vstack([paths[key] if key in paths else np.full((len(ticks), n_paths), np.nan) for key in keys])
        index = labels if is_one else keyed_table(panel.layout, dict.fromkeys(keys, ticks), {}).index
        return pd.DataFrame(values, index, copy=False)

    def predict_components(
        self, fh: Any = None, X: Any = None, *, variance: bool = False, detail: bool = False, series: Any = None
    ) -> pd.DataFrame:
        """Split the signal of a linear model into its components.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon
            The times. Up to the cutoff, components are smoothed: they use all readings.
        X : time series, optional
            The regressors at the times after the cutoff, if the model was fitted with any.
        variance : bool, default=False
            Whether to return each component's variance in place of its mean. These leave out the
            observation variance and the covariances between components.
        detail : bool, default=False
            Whether each column of X, with its lags, and each period gets a column of its own.
        series : label, optional
            Which series of a panel.

        Returns
        -------
        pandas.DataFrame
            A column for each component. After the cutoff, the means sum to `predict`.
        """
        key = self._single("predict_components", series)[0]
        return component_table(self._panel, key, *self._resolve_horizon(fh, X), variance=variance, detail=detail)

    def get_coefficients(self, coverage: float = 0.95, *, over_time: bool = False, series: Any = None) -> pd.DataFrame:
        """The effect on y of one more unit of each column of X, once all its lags have settled, and of each holiday.

        Effects are in the units of y. Where a model is of logarithms, roots or counts, they hold at the
        current level, and that of a column with two values is the whole step between them, per unit. Where the
        response bends, the effect is its mean slope over the kept rows.

        Parameters
        ----------
        coverage : float, default=0.95
            The probability of the interval, which is normal. It is cut off at zero under ``monotonic_cst``.
        over_time : bool, default=False
            Whether to give the effects at each kept reading, smoothed, and not only at the last.
        series : label, optional
            Which series of a panel. By default all, with their names first in the index.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``std``, ``lower`` and ``upper``, indexed by the column's name, and then by time
            with ``over_time``. Each category has a row such as ``"store=b"``, against the commonest.
            Without ``over_time``, each holiday that has had readings has a row such as ``"holiday=Labor Day"``,
            with its mean effect on the readings of its latest day.
            The ``std`` of a shrunk coefficient allows for its having been shrunk too far.
        """
        self.check_is_fitted()
        panel, coverage = self._panel, check_probability("coverage", coverage)

        def table(track: Track) -> pd.DataFrame:
            if over_time:
                return coefficient_table(panel, track, coverage, True, self._signs())
            return effect_table(panel, track, coverage, self._signs()).drop(columns="base")

        if series is not None or len(panel.tracks) == 1:
            return table(self._single("get_coefficients", series)[1])
        return pd.concat(
            {panel.name_of(key): table(own) for key, own in panel.tracks.items() if own.filter is not None}
        )

    def get_interventions(self, coverage: float = 0.95, *, series: Any = None) -> pd.DataFrame:
        """The declared events, and the breaks that `AutoBDLM` or `CountBDLM` found when it was last estimated.

        Parameters
        ----------
        coverage : float, default=0.95
            The probability of the interval, which is normal.
        series : label, optional
            Which series of a panel. By default all, with their names first in the index.

        Returns
        -------
        pandas.DataFrame
            A row for each event, in order of time.

            - ``start``, ``end``: its first and last time. An event that lasts has no end.
            - ``kind``: one of `Intervention`, or ``"slope"`` for a bend of the trend, or ``"stop"`` for a run of
              zeros that still goes on. A detected ``"ignore"`` is an episode that has ended.
            - ``declared``: False for a detected break.
            - ``size``, ``lower``, ``upper``: what the event adds, in the units of y, given all readings. For a slope
              that is per step. For a detected episode it is the mean departure, and for a detected change of season
              the largest. They are NaN if nothing is known of the size.
        """
        self.check_is_fitted()
        panel, coverage = self._panel, check_probability("coverage", coverage)
        panel = panel.declaring(panel.events_in(self._interventions(), True))  # earlier releases kept no record
        if series is not None or len(panel.tracks) == 1:
            return event_table(panel.clock, panel.tracks[panel.key_of(series)], coverage)
        tracks = panel.tracks.items()
        return pd.concat({panel.name_of(key): event_table(panel.clock, track, coverage) for key, track in tracks})

    def _signs(self) -> Any:
        """For each column of X or for all, the sign that the user requires of its effect, or 0."""
        return 0

    def summary(self, *, series: Any = None) -> str:
        """Describe the effects of X, the events, the structure, the fitted parameters and the one-step errors.

        That of `AutoBDLM` or `CountBDLM` opens with a few lines in plain words.

        Parameters
        ----------
        series : label, optional
            Which series of a panel.

        Returns
        -------
        str
        """
        track = self._single("summary", series)[1]
        return summarise(type(self).__name__, self._panel, track, self._has_overview, self._signs())

    # What was learned, as attributes with a trailing underscore

    def _get_fitted_params(self, with_likelihood: bool = True) -> dict[str, Any]:
        return {"step": self._panel.clock.step, **self._panel.collect(lambda track: describe(track, with_likelihood))}

    @property
    def outliers_(self) -> pd.Index:
        """The times at which y or X was weighed down or passed over; on a panel, each with its series."""
        if "_panel" not in self.__dict__:
            raise AttributeError("outliers_")
        return self._panel.outliers()

    def __dir__(self) -> list[str]:
        learned = self._get_fitted_params(with_likelihood=False) if "_panel" in self.__dict__ else {}
        names = [*learned, "log_likelihood", "aic"] if learned else []
        return sorted({*super().__dir__(), *(f"{name}_" for name in names)})

    def __delattr__(self, name: str) -> None:
        # sktime's reset deletes all that `dir` lists, but what was learned is only read from the panel.
        if name in self.__dict__ or not name.endswith("_"):
            super().__delattr__(name)

    def __getattr__(self, name: str) -> Any:
        if name.endswith("_") and not name.startswith("_") and "_panel" in self.__dict__:
            learned = self._get_fitted_params(with_likelihood=name in ("log_likelihood_", "aic_"))
            if name[:-1] in learned:
                return learned[name[:-1]]
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")


class PublishedForecaster(FilterForecaster):
    """A model from one of the papers."""

    _published: ClassVar[dict[str, Any]]

    @classmethod
    def as_published(cls, **overrides: Any) -> Self:
        """The model as its paper describes it, with the misprints corrected.

        Parameters
        ----------
        **overrides
            Parameters to set differently. Giving ``state_var`` drops a published ``discount``, and
            the other way round.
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


def generator(random_state: Any) -> np.random.Generator:
    """A generator from a seed in any of the forms that NumPy or scikit-learn takes."""
    if random_state is None or isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state)
    return np.random.default_rng(check_random_state(random_state).randint(2**31, size=4))

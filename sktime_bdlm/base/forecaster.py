"""The base class of all forecasters: sktime's interface around a `Filter` for each series."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Any, ClassVar, Self
from warnings import warn

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sktime_bdlm._checks import check_count, check_size, is_number, require
from sktime_bdlm._limits import MAX_HORIZON
from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.base.panel_fit import Builder, fit_tracks
from sktime_bdlm.base.saving import Saved
from sktime_bdlm.base.summary import describe, summarise
from sktime_bdlm.base.update_predict import predict_moving_cutoff
from sktime_bdlm.components.specs import asks_for_past_X
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.series import notices
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.frames import Frame, columns_of, relabel
from sktime_bdlm.series.layout import Key
from sktime_bdlm.series.panel import Panel
from sktime_bdlm.series.track import Track

_MTYPES = ["pd.DataFrame", "pd.Series", "pd-multiindex", "pd_multiindex_hier"]


class FilterForecaster(Saved, BaseForecaster):
    """A forecaster whose fitted state is one immutable `Panel` of filters, swapped on success.

    A subclass stores its parameters, among them ``step`` and ``max_history``, and writes `_build`.
    """

    _tags = {
        "authors": "sktime_bdlm developers",
        "maintainers": "sktime_bdlm developers",
        "y_inner_mtype": _MTYPES,
        "X_inner_mtype": [mtype for mtype in _MTYPES if mtype != "pd.Series"],
        "capability:multivariate": True,
        "capability:missing_values": True,
        "capability:pred_int": True,
        "capability:update": True,
        "capability:categorical_in_X": True,
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,
    }

    step: Any
    max_history: int | None
    _panel: Panel

    def _build(self, rows: Rows, clock: Clock) -> Filter:
        """The filter before the training rows, which run from the first reading to the cutoff."""
        raise NotImplementedError

    def _rebuild(self, start: Filter, rows: Rows, clock: Clock) -> Filter:
        """``start`` with what it learned by likelihood learned again, from the rows that follow it."""
        return start

    def _looks_back_at_X(self) -> bool:
        """Whether the parameters, which are not yet checked, ask for lags or means of X."""
        return asks_for_past_X(self)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.set_tags(**{"capability:non_contiguous_X": not self._looks_back_at_X()})

    # Input

    def _check_X_y(self, X: Any = None, y: Any = None, **options: Any) -> tuple[Any, Any, None, None]:
        """Let pandas objects through to our own checks, which are shorter-spoken than sktime's."""
        if y is not None:
            y = self._as_pandas(y)
        if X is not None and not _is_flat_pandas(X):
            unlabelled, X = isinstance(X, np.ndarray), super()._check_X_y(X=X)[0]
            if unlabelled and X is not None:
                is_beside_y = y is not None and len(X) == len(y) and X.index.nlevels == y.index.nlevels
                X = X.set_axis(y.index) if is_beside_y else X.copy()
                X.attrs = {"unlabelled": not is_beside_y, "by_position": self.is_fitted}
        return (X if self._uses_X() else None), y, None, None

    def _uses_X(self) -> bool:
        return bool(self._panel.x_columns if self.is_fitted else self.get_tag("capability:exogenous"))

    def _as_pandas(self, y: Any) -> Frame:
        """Convert y, and at fit note its form, which all forecasts then have."""
        if _is_flat_pandas(y):
            if not self.is_fitted:
                self._y_metadata = _metadata(y)
            return y
        if isinstance(y, list | tuple) and not (y and isinstance(y[0], pd.DataFrame)):
            raise TypeError(f"y has type {type(y).__name__}. Give a pandas Series or DataFrame, or a NumPy array.")
        kept = {name: vars(self)[name] for name in ("_y_metadata", "_converter_store_y") if self.is_fitted}
        self._converter_store_y: dict[str, Any] = {}
        try:
            frame = super()._check_X_y(y=y)[1]
            self._y_metadata = {name: self._y_metadata[name] for name in ("mtype", "scitype", "feature_names")}
        finally:
            self.__dict__.update(kept)
        return self._after_cutoff(frame) if self.is_fitted and isinstance(y, np.ndarray) else frame

    def _after_cutoff(self, frame: Frame) -> Frame:
        """Rows that came with no labels, taken to follow the cutoff."""
        clock, count = self._panel.clock, frame.index.get_level_values(-1).nunique()
        return relabel(frame, clock.index(clock.shift(self._panel.cutoff, 1 + np.arange(count))))

    def _check_fh(self, fh: Any, pred_int: bool = False) -> ForecastingHorizon:
        if (is_number(fh) and fh > MAX_HORIZON) or (isinstance(fh, range) and len(fh) > MAX_HORIZON):
            raise ValueError(f"fh={fh} is beyond the limit of {MAX_HORIZON:,} steps. Use a longer step.")
        if isinstance(fh, list | tuple) and any(is_number(step) and abs(step) >= 2**62 for step in fh):
            raise ValueError(f"fh is beyond the limit of {MAX_HORIZON:,} steps. Use a longer step.")
        if fh is None:
            return super()._check_fh(fh, pred_int)
        # sktime would tie the horizon to the cutoff's frequency, which a horizon of dates need not share.
        self._fh = fh if isinstance(fh, ForecastingHorizon) else ForecastingHorizon(fh)
        if not len(self._fh):
            raise ValueError("fh must not be empty.")
        return self._fh

    def _horizon(self, fh: ForecastingHorizon, X: Frame | None) -> tuple[Integers, pd.Index, Frame | None]:
        """The ticks and labels of a horizon, and X with those labels if it came with none."""
        panel, clock, labels = self._panel, self._panel.clock, fh.to_pandas()
        if not fh.is_relative:
            ticks = clock.ticks(labels, "fh")
            labels = labels.rename(clock.labels.name)
        elif isinstance(labels, pd.TimedeltaIndex):
            if clock.freq is None:
                raise TypeError("fh holds durations, but y is not indexed by dates. Give fh in steps.")
            labels = (self.cutoff[0] + labels).rename(clock.labels.name)
            ticks = clock.ticks(labels, "fh")
        else:
            steps = labels.to_numpy()
            clock.check_freq(fh.freq if self.step is None else None)
            if max(steps[-1], -steps[0]) > MAX_HORIZON:
                raise ValueError(f"fh is beyond the limit of {MAX_HORIZON:,} steps. Use a longer step.")
            ticks = clock.shift(panel.cutoff, steps)
            labels = clock.index(ticks, regular=steps[-1] - steps[0] == len(steps) - 1)
        if X is not None and X.attrs.get("unlabelled"):
            count = X.index.get_level_values(-1).nunique()
            ahead = labels if count == len(labels) else clock.index(clock.shift(panel.cutoff, 1 + np.arange(count)))
            if ahead[-1] != labels[-1]:
                raise ValueError(
                    f"X is an array of {count} rows, which cannot be matched by label. Give one row for each "
                    "time in fh, or for each step from the cutoff to its end."
                )
            X = relabel(X, ahead)
        return ticks, labels, X

    # Fitting and updating

    def _set_cutoff_from_y(self, y: Frame) -> None:
        """Do nothing: the cutoff moves with the panel, once the rows are absorbed."""

    def _fit(self, y: Frame, X: Frame | None, fh: ForecastingHorizon | None) -> Self:
        if self.max_history is not None:
            check_count("max_history", self.max_history, 0)
        return self._absorb(Panel.empty(y, X, self.step), y, X, estimate=True)

    def _update(self, y: Frame, X: Frame | None = None, update_params: bool = True) -> Self:
        before = self._panel
        if before.is_counted_anew(y):
            warn(
                "y is numbered from 0 again with other values, as an array is after a pipeline. "
                "Its rows are taken to follow the cutoff. Give y an index to say otherwise.",
                stacklevel=2,
            )
            X, y = self._after_cutoff(X) if X is not None and len(X) == len(y) else X, self._after_cutoff(y)
        before.check_skipped(y)
        self._absorb(before, y, X, estimate=update_params)
        if not update_params:
            changed = (pair for pair in self._panel.tracks.items() if pair[1] is not before.tracks[pair[0]])
            notices.warn_of(
                (before.name_of(key), notices.rising_outliers(before.tracks[key], track)) for key, track in changed
            )
        return self

    def _absorb(self, panel: Panel, y: Frame, X: Frame | None, estimate: bool) -> Self:
        tracks = {new.key: panel.tracks[new.key].extended(new.rows, int(new.ticks[-1])) for new in panel.arrivals(y, X)}
        panel = panel.with_tracks(tracks)
        if estimate and tracks:
            # Workers get a copy without the fitted state, which they do not need.
            model = self._without_fitted_state() if self.is_fitted and len(tracks) > 1 else self
            panel = fit_tracks(panel, list(tracks), Builder(model._build, model._rebuild), self.get_config())
        if self.max_history is not None:
            panel = panel.with_tracks({key: panel.tracks[key].trimmed(self.max_history) for key in tracks})
        self._cutoff = panel.clock.index(np.array([panel.cutoff]), regular=True)
        self._panel = panel
        return self

    def _without_fitted_state(self) -> Self:
        """A copy that can build filters."""
        return self.clone()

    def pretrain(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        """Learn priors from a panel, for later fits. Only `AutoBDLM` and `CountBDLM` can, and the others warn."""
        if not self.get_tag("capability:pretrain", False, raise_error=False):
            warn(f"{type(self).__name__} learns nothing from pretrain. Use AutoBDLM or CountBDLM.", stacklevel=2)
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
        """Absorb the rows of y that are later than their series' cutoff. A failure changes nothing.

        Parameters
        ----------
        y : time series
            New readings. In a panel they may be of some series only.
        X : time series, optional
            The regressors at those readings, if the model was fitted with any.
        update_params : bool, default=True
            Whether to learn again what was learned by likelihood, keeping the structure. With False
            the cost does not depend on the history, and any chunking gives the same result.

        Returns
        -------
        self
        """
        with self._unchanged_on_failure():
            super().update(y, X=X, update_params=update_params)
        return self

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

    def _single(self, method: str) -> tuple[Key, Track, Filter]:
        self.check_is_fitted()
        if len(self._panel.tracks) > 1:
            raise ValueError(f"{method} needs a forecaster fitted to a single series, and this one has a panel.")
        ((key, track),) = self._panel.tracks.items()
        assert track.filter is not None
        return key, track, track.filter

    def _resolve_horizon(self, fh: Any, X: Any) -> tuple[Integers, pd.Index, Frame | None]:
        """`_horizon` for the methods that sktime does not know, which leave the stored horizon alone."""
        stored = self._fh
        try:
            return self._horizon(self._check_fh(fh), self._check_X(X)[0])
        finally:
            self._fh = stored

    def _ahead(self, method: str, fh: Any, X: Any) -> tuple[Filter, Rows, Integers, pd.Index]:
        key, track, current = self._single(method)
        ticks, labels, X = self._resolve_horizon(fh, X)
        if ticks[0] <= track.cutoff:
            raise ValueError(f"{method} needs times after the cutoff, but fh starts at {labels[0]}.")
        return current, *self._panel.future(key, ticks, self._panel.regressors(X)), labels

    def sample(self, fh: Any = None, X: Any = None, n_paths: int = 1000, random_state: Any = None) -> pd.DataFrame:
        """Draw joint paths of future readings.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon
            The times, all after the cutoff.
        X : time series, optional
            The regressors at those times, if the model was fitted with any.
        n_paths : int, default=1000
        random_state : int, Generator or RandomState, optional

        Returns
        -------
        pandas.DataFrame
            A row for each time and a column for each path.
        """
        current, rows, positions, labels = self._ahead("sample", fh, X)
        check_size(len(rows) * check_count("n_paths", n_paths, 1))
        return pd.DataFrame(current.sample(rows, n_paths, generator(random_state))[positions], index=labels)

    def predict_components(self, fh: Any = None, X: Any = None, *, variance: bool = False) -> pd.DataFrame:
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

        Returns
        -------
        pandas.DataFrame
            A column for each component. After the cutoff, the means sum to `predict`.
        """
        key, track, source = self._single("predict_components")
        panel = self._panel
        ticks, labels, X = self._resolve_horizon(fh, X)
        times = panel.clock.times(ticks)
        is_kept, is_ahead = times > track.forgotten, ticks > track.cutoff
        parts = []
        if (is_kept & ~is_ahead).any() and track.start is not None:
            source, parts = track.start, [track.replay(times[is_kept & ~is_ahead])[0]]
        if is_ahead.any():
            parts.append(panel.future(key, ticks[is_ahead], panel.regressors(X))[0])
        if not parts:
            raise ValueError(f"fh lies before the {self.max_history} rows that max_history keeps.")
        rows = Rows.join(parts)
        positions = np.searchsorted(rows.times, times)
        columns = {name: moments[variance][positions] for name, moments in source.decompose(rows).items()}
        return pd.DataFrame({name: np.where(is_kept, column, np.nan) for name, column in columns.items()}, index=labels)

    def summary(self) -> str:
        """Describe the structure, the fitted parameters, the estimation and the one-step errors.

        Returns
        -------
        str
        """
        return summarise(type(self).__name__, self._single("summary")[1], self._panel.clock)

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


def generator(random_state: Any) -> np.random.Generator:
    """A generator from a seed in any of the forms that NumPy or scikit-learn takes."""
    if random_state is None or isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state)
    return np.random.default_rng(check_random_state(random_state).randint(2**31, size=4))


def _is_flat_pandas(data: Any) -> bool:
    """Whether data is a pandas object with one value to a cell, unlike sktime's nested frames."""
    if isinstance(data, pd.DataFrame):
        return data.empty or not isinstance(data.iat[0, 0], pd.Series | np.ndarray)
    return isinstance(data, pd.Series)


def _metadata(y: Frame) -> dict[str, Any]:
    """What sktime needs to know about the form of y."""
    scitype, mtype = [("Series", "pd.DataFrame"), ("Panel", "pd-multiindex"), ("Hierarchical", "pd_multiindex_hier")][
        min(y.index.nlevels, 3) - 1
    ]
    if y.ndim == 1 and scitype == "Series":
        return {"scitype": scitype, "mtype": "pd.Series", "feature_names": columns_of(y), "name": y.name}
    return {"scitype": scitype, "mtype": mtype, "feature_names": columns_of(y)}

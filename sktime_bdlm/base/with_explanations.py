"""The methods and attributes that tell users what a fitted forecaster has learned."""

from typing import Any

import pandas as pd

from sktime_bdlm._checks import check_probability
from sktime_bdlm.base.explanation import coefficient_table, component_table, effect_table, event_table
from sktime_bdlm.base.summary import describe, summarise
from sktime_bdlm.base.with_forecasts import WithForecasts
from sktime_bdlm.series.track import Track


class WithExplanations(WithForecasts):
    """A forecaster with components, coefficients, events, a summary and fitted attributes."""

    interventions: Any = None  # for the forecasters that lack the parameter
    _has_overview = False  # whether `summary` opens in plain words

    def _interventions(self) -> Any:
        """The events that the parameters declare."""
        return self.interventions

    def predict_components(
        self, fh: Any = None, X: Any = None, *, variance: bool = False, detail: bool = False, series: Any = None
    ) -> pd.DataFrame:
        """Decompose the fitted values or forecasts of a linear model into components, such as level and season.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon
            The times. Up to the cutoff, components are smoothed: they use all readings.
        X : time series, optional
            The regressors at the times after the cutoff, if the model was fitted with any.
        variance : bool, default=False
            Whether to return each component's variance in place of its mean. The variances leave out the
            observation variance and the covariances between components.
        detail : bool, default=False
            Whether to give a separate column for each seasonal period, and for each regressor with its lags.
        series : label, optional
            The name of one series. It is required for a panel.

        Returns
        -------
        pandas.DataFrame
            A column for each component. After the cutoff, the means sum to `predict`.
        """
        key = self._single("predict_components", series)[0]
        return component_table(self._panel, key, *self._resolve_horizon(fh, X), variance=variance, detail=detail)

    def get_coefficients(self, coverage: float = 0.95, *, over_time: bool = False, series: Any = None) -> pd.DataFrame:
        """The long-run effect on y of a unit increase in each column of X, and the effect of each holiday.

        A long-run effect sums the coefficients of the column, its lags and its moving averages. Effects are in the
        units of y. For a model on a log or square-root scale, or of counts, they are evaluated at the current level
        of the series. In such a model, the effect of a binary column is the difference in y between the column's
        two values, divided by the distance between those values. For a nonlinear response, the effect is the mean
        slope over the stored rows (see ``max_history``).

        Parameters
        ----------
        coverage : float, default=0.95
            The probability of the credible interval for each effect, from a normal approximation. The interval of a
            column in ``monotonic_cst`` is truncated at zero.
        over_time : bool, default=False
            Whether to give the smoothed effects at each stored reading. By default only the latest are given.
        series : label, optional
            The name of one series of a panel. By default all, with their names first in the index.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``std``, ``lower`` and ``upper``, indexed by the column's name, and then by time
            with ``over_time``. A categorical column has a row such as ``"store=b"`` for each category but the most
            frequent, which is the reference. Without ``over_time``, each holiday that has been observed has a row
            such as ``"holiday=Labor Day"``, with its mean effect on the readings of its latest occurrence. For a
            coefficient with a shrinkage prior, ``std`` includes the possible bias from shrinkage.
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
        """List the declared interventions, and the breaks that `AutoBDLM` or `CountBDLM` found in its latest fit.

        Parameters
        ----------
        coverage : float, default=0.95
            The probability of the credible interval for each size, from a normal approximation.
        series : label, optional
            The name of one series of a panel. By default all, with their names first in the index.

        Returns
        -------
        pandas.DataFrame
            A row for each event, in order of time.

            - ``start``, ``end``: the first and last time of the event. A permanent event has no end.
            - ``kind``: one of the kinds of `Intervention`, or ``"slope"`` for a change in the trend's slope, or
              ``"stop"`` for a run of zeros that has not ended. A detected ``"ignore"`` is a temporary disturbance
              that has ended.
            - ``declared``: False for a detected break.
            - ``size``, ``lower``, ``upper``: what the event adds, in the units of y, given all readings. For
              ``"slope"``, the size is per step. For a detected ``"ignore"`` it is the mean deviation during the
              disturbance, and for a detected ``"season"`` the largest change in the pattern. All three are NaN if
              nothing is known of the size.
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

        For `AutoBDLM` and `CountBDLM`, the text opens with a short overview in plain words.

        Parameters
        ----------
        series : label, optional
            The name of one series. It is required for a panel.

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
        """The times at which y or X was downweighted or ignored as an outlier; on a panel, (series, time) pairs."""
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

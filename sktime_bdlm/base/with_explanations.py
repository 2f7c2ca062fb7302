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

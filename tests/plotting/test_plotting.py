"""What the plots draw equals the numbers, with gaps left open."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import PolynomialTrendForecaster
from sktime.transformations.series.exponent import ExponentTransformer

from sktime_bdlm import BDLM, CombinedBDLM, Fourier, GaussianMixtureBDLM, Trend, backtest, monitor, predict_reliability
from sktime_bdlm import plotting as plots
from sktime_bdlm.datasets import make_bridge_strain

plt = pytest.importorskip("matplotlib.pyplot")
pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "error::RuntimeWarning", "ignore:Series .* has an index above"
)

Y = make_bridge_strain(160)[0]
Y.iloc[[100, 102, 103, 130]] = np.nan
TRAIN, TEST = Y.iloc[:120], Y.iloc[120:]
INDEXES = {
    "dates": Y.index,
    "zone": Y.index.tz_localize("Asia/Kolkata"),
    "local days": pd.date_range("2024-01-01", periods=160, freq="D", tz="Europe/Paris"),
    "periods": pd.period_range("2000-01", periods=160, freq="M"),
    "integers": pd.RangeIndex(0, 800, 5),
    "durations": pd.timedelta_range(0, periods=160, freq="10min"),
}


def level(variance=4.0):
    return BDLM([("level", Trend())], obs_var=4.0, state_var=variance)


def seasonal():
    return BDLM([("level", Trend()), ("daily", Fourier(24, 1)), ("short", Fourier(7, 1))], obs_var=4.0, state_var=1.0)


def combined():
    return CombinedBDLM([("slow", level(25.0)), ("fast", level(36.0))])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def line(ax, label):
    (found,) = [own for own in ax.lines if own.get_label() == label]
    return found


def drawn(artist):
    """A line's points as a series, without its breaks."""
    return pd.Series(artist.get_ydata(), artist.get_xdata()).dropna()


def runs(artist):
    """The number of points in each unbroken piece of a line."""
    return [own.stop - own.start for own in np.ma.clump_unmasked(np.ma.masked_invalid(artist.get_ydata()))]


def edges(band):
    corners = pd.DataFrame(np.vstack([path.vertices for path in band.get_paths()]))
    return corners.groupby(0)[1].agg(["min", "max"]).to_numpy()


def assert_shows(artist, values):
    assert values.notna().any(), "an empty line would show no values rightly"
    assert_array_equal(drawn(artist).index, values.dropna().index)
    assert_allclose(drawn(artist), values.dropna())


CALLS = {
    "forecast": (1, lambda model, y, **options: plots.plot_forecast(model, 5, y=y, **options)),
    "components": (1, lambda model, y, **options: plots.plot_components(model, **options)),
    "diagnostics": (4, lambda model, y, **options: plots.plot_diagnostics(model, y, **options)),
    "spectrum": (1, lambda model, y, **options: plots.plot_spectrum(model, **options)),
    "weights": (1, lambda model, y, **options: plots.plot_weights(model, **options)),
    "monitoring": (3, lambda model, y, **options: plots.plot_monitoring(monitor(model, y), y=y, **options)),
    "comparison": (1, lambda model, y, **options: plots.plot_comparison({"a": backtest(model, y, fh=2)}, **options)),
    "reliability": (
        1,
        lambda model, y, **options: plots.plot_reliability(
            predict_reliability(model, 3, resistance=(300, 20)), **options
        ),
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_given_axes_are_labelled_and_nothing_else_changes(name):
    (count, call), model = CALLS[name], combined().fit(TRAIN, fh=[7])
    figure, axes = plt.subplots(count)
    before, settings = pickle.dumps(model), dict(plt.rcParams)
    assert list(np.ravel(call(model, Y, ax=axes))) == figure.axes
    assert all(ax.lines and ax.get_ylabel() for ax in figure.axes)
    assert figure.axes[-1].get_xlabel()
    assert plt.get_fignums() == [figure.number]
    assert pickle.dumps(model) == before
    assert dict(plt.rcParams) == settings


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("is_wide", [True, False])
def test_a_series_of_a_panel_is_drawn_as_if_alone(name, is_wide):
    wide, call = pd.DataFrame({"north": 2 * Y[::-1].to_numpy(), "south": Y}), CALLS[name][1]
    train, y = (own if is_wide else own.unstack().to_frame("strain") for own in (wide[:120], wide))
    picked, alone = call(combined().fit(train), y, series="south"), call(combined().fit(TRAIN), Y)
    for one, other in zip(np.ravel(picked), np.ravel(alone), strict=True):
        assert_allclose(one.lines[0].get_xydata(), other.lines[0].get_xydata())


@pytest.mark.parametrize("kind", INDEXES)
@pytest.mark.parametrize("is_omitted", [True, False])
def test_gaps_stay_open_and_lone_readings_show(kind, is_omitted):
    y = TRAIN.set_axis(INDEXES[kind][:120])
    y = y.dropna() if is_omitted else y
    model = level().fit(y)
    readings, mean = plots.plot_forecast(model, 2, y=y).lines[0], plots.plot_components(model)[0].lines[0]
    assert runs(readings) == runs(mean) == [100, 1, 16]
    assert_array_equal(drawn(readings).index, drawn(mean).index)
    assert readings.get_marker() == "."
    assert_allclose(readings.get_ydata()[readings.get_markevery()], [TRAIN.iloc[101]])


def test_dates_are_in_the_zone_of_the_data():
    y = TRAIN.tz_localize("Asia/Kolkata")
    ax = plots.plot_forecast(level().fit(y), 6)
    ticks = dict(zip(ax.get_xticks(), (label.get_text() for label in ax.get_xticklabels()), strict=True))
    assert ticks[ax.lines[0].get_xydata()[2, 0]] == "02:00"
    assert ax.get_xlabel() == "Time (Asia/Kolkata)"


@pytest.mark.parametrize("model", [level(), NaiveForecaster()])
def test_the_fan_is_the_forecast(model):
    y = Y.iloc[:90]
    ax = plots.plot_forecast(model.fit(y), [1, 2, 3], y=y, coverage=[0.5, 0.9])
    assert model._fh is None
    assert_shows(line(ax, "reading"), y)
    assert_shows(line(ax, "forecast"), model.predict([1, 2, 3]))
    assert [band.get_label() for band in ax.collections] == ["90%", "50%"]
    for band, coverage in zip(ax.collections, [0.9, 0.5], strict=True):
        assert_allclose(edges(band), model.predict_interval([1, 2, 3], coverage=coverage))


def test_a_lone_forecast_gets_a_bar():
    model = level().fit(TRAIN)
    ax = plots.plot_forecast(model, [1, 2, 9], coverage=0.8)
    (bar,) = ax.collections[1].get_segments()
    assert runs(ax.lines[0]) == [2, 1]
    assert_allclose(bar[:, 1], model.predict_interval([9], coverage=0.8).iloc[0])


def test_a_forecaster_without_intervals_gets_a_line():
    model = PolynomialTrendForecaster().fit(Y.iloc[:90]).set_tags(**{"capability:pred_int": False})
    ax = plots.plot_forecast(model, [1, 2])
    assert_shows(ax.lines[0], model.predict([1, 2]))
    assert not ax.collections


@pytest.mark.parametrize("fh", [None, range(-30, 5)])
def test_components_are_those_predicted(fh):
    model = seasonal().fit(TRAIN)
    times = TRAIN.dropna().index if fh is None else fh
    means, stds = model.predict_components(times), model.predict_components(times, variance=True) ** 0.5
    for ax, name in zip(plots.plot_components(model, fh), means, strict=True):
        assert ax.get_ylabel() == name
        assert_shows(ax.lines[0], means[name])
        assert_allclose(np.diff(edges(ax.collections[0]))[:, 0], 2 * 1.96 * stds[name], rtol=1e-4)


@pytest.mark.parametrize("case", ["in sample", "later", "pipeline"])
def test_diagnostics_are_those_of_the_standardised_errors(case):
    model, y = level(36.0).fit(TRAIN), TRAIN if case == "in sample" else TEST
    if case == "in sample":
        z = (y - model.predict(y.index)) / model.predict_var(y.index).iloc[:, 0] ** 0.5
        z[z.dropna().index[: model.n_warmup_]] = np.nan
    else:
        z = monitor(model, y)["z"]
    if case == "pipeline":
        model, y, z = TransformedTargetForecaster([ExponentTransformer(1), level(36.0)]).fit(TRAIN), y[:13], z[:13]
    errors, correlations, quantiles, coverage = plots.plot_diagnostics(model, None if y is TRAIN else y.dropna())
    assert_shows(errors.lines[0], z)
    centred = z - z.mean()
    assert_allclose(
        correlations.lines[0].get_ydata()[:2], [(centred * centred.shift(k)).mean() / z.var(ddof=0) for k in (1, 2)]
    )
    assert_allclose(quantiles.lines[0].get_ydata(), z.dropna().sort_values())
    assert drawn(coverage.lines[0])[80] == pytest.approx(100 * (z.dropna().abs() <= stats.norm.ppf(0.9)).mean())


def test_the_spectrum_peaks_at_the_cycle_and_marks_every_period():
    y = pd.Series(10 * np.sin(np.arange(480) * np.pi / 12) + np.random.default_rng(0).normal(size=480))
    ax = plots.plot_spectrum(seasonal().fit(y))
    power, limit = drawn(line(ax, "power")), drawn(line(ax, "limit of noise"))
    assert power.idxmax() == pytest.approx(24, rel=0.01)
    assert power.max() > limit[power.idxmax()]
    assert (power < limit)[power.index < 15].all()
    assert {own.get_label(): own.get_segments()[0][0, 0] for own in ax.collections} == {"sp = 7": 7, "sp = 24": 24}


def test_weights_over_time_are_those_before_each_reading():
    ax = plots.plot_weights(combined().fit(TRAIN[:100]).update(TRAIN[100:], update_params=False))
    earlier = combined().fit(TRAIN[:100]).update(TRAIN[100:110], update_params=False)
    assert_allclose([drawn(line(ax, name))[TRAIN.index[110]] for name in ("slow", "fast")], earlier.weights_)


def test_weights_by_horizon_are_drawn_against_it():
    from sktime_bdlm import AutoBDLM

    model = AutoBDLM().fit(TRAIN)
    ax = plots.plot_weights(model)
    assert min(model.weights_.shape) > 2
    for name, weights in model.weights_.items():
        assert_shows(line(ax, name), weights)


@pytest.mark.parametrize("count", [1, 2])
def test_a_mixture_of_errors_gets_bars(count):
    model = GaussianMixtureBDLM(None, n_components=count, ar_order=0).fit(TRAIN)
    heights = [bar.get_height() for bar in plots.plot_weights(model).patches]
    assert_allclose(heights, model.weights_ if count > 1 else [1])


def test_the_monitoring_chart_marks_each_alarm():
    y = TEST + 60 * (np.arange(40) >= 30) - 9999 * (np.arange(40) == 39)
    table = monitor(level(36.0).fit(TRAIN), y)
    top, errors, evidence = plots.plot_monitoring(table, y=pd.concat([TRAIN, y]))
    assert_shows(line(top, "reading"), y)
    assert_shows(line(top, "forecast"), table["y_pred"])
    assert_shows(errors.lines[0], table["z"])
    for kind in ("outlier", "change"):
        assert_shows(line(errors, kind), table["z"][table["kind"] == kind])
    assert errors.get_yscale() == "symlog"
    assert_shows(evidence.lines[0], table["cumulative_bayes_factor"][y.notna()].clip(lower=0.15e-3))
    assert_shows(line(evidence, "threshold"), table["threshold"])


def test_reliability_has_a_line_for_each_member_and_the_target():
    model = level().fit(TRAIN)
    tables = {name: predict_reliability(model, 4, resistance=(mean, 9)) for name, mean in [("a", 200), ("b", 220)]}
    ax = plots.plot_reliability(pd.concat(tables), target=3.8)
    for name, table in tables.items():
        assert_shows(line(ax, name), table["beta"])
    assert list(line(ax, "target 3.8").get_ydata()) == [3.8, 3.8]


@pytest.mark.parametrize("score", ["mae", "rmse", "pinball", "coverage", "width"])
def test_scores_by_horizon_are_on_shared_targets(score):
    deciles = [k / 10 for k in range(1, 10)]
    table = backtest(level().fit(TRAIN), TEST, fh=3, alpha=[0.025, *deciles, 0.975])
    ax = plots.plot_comparison({"all": table, "late": table[30:].assign(y_pred=0.0)}, score=score)
    rows = table[30:].dropna()
    y, low, high = rows["y_true"], rows["q0.025"], rows["q0.975"]
    losses = {
        "mae": (y - rows["y_pred"]).abs(),
        "rmse": (y - rows["y_pred"]) ** 2,
        "pinball": sum((y - rows[f"q{a}"]) * (a - (y < rows[f"q{a}"])) for a in deciles) / 9,
        "coverage": y.between(low, high),
        "width": high - low,
    }
    assert_shows(line(ax, "all"), losses[score].groupby(rows["step"]).mean() ** (0.5 if score == "rmse" else 1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: plots.plot_forecast(Y, 1), "fitted sktime forecaster"),
        (lambda model: plots.plot_forecast(model, 1, coverage=95), "between 0 and 1"),
        (lambda model: plots.plot_forecast(model, 1, y=Y[::-1]), "not sorted"),
        (lambda model: plots.plot_forecast(model, 1, y=Y.tz_localize("UTC")), "time zone"),
        (lambda model: plots.plot_forecast(model, 1, ax="left"), "matplotlib axes"),
        (lambda model: plots.plot_forecast(level().fit(pd.DataFrame({"a": Y, "b": Y})), 1), "series='a'"),
        (lambda model: plots.plot_spectrum(model, series="east"), "no series 'east'"),
        (lambda model: plots.plot_spectrum(NaiveForecaster().fit(Y)), "forecaster_"),
        (lambda model: plots.plot_spectrum(level().fit(Y[:5])), "longer series"),
        (lambda model: plots.plot_components(level().set_params(max_history=0).fit(Y)), "max_history"),
        (lambda model: plots.plot_diagnostics(model, TRAIN), "no rows after the cutoff"),
        (lambda model: plots.plot_diagnostics(model, TEST[:3]), "need 10 readings"),
        (lambda model: plots.plot_weights(model), "no mixture"),
        (lambda model: plots.plot_monitoring(backtest(model, TEST)), "that monitor returns"),
        (lambda model: plots.plot_monitoring(monitor(model, TEST), y=TRAIN), "that were monitored"),
        (lambda model: plots.plot_reliability(pd.DataFrame({"beta": [3.0]}, index=["May"])), "must hold dates"),
        (lambda model: plots.plot_comparison({"a": backtest(model, TEST)}, score="width"), r"alpha=\[0.025, 0.975\]"),
    ],
)
def test_bad_input_is_named_before_a_figure_opens(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(level().fit(TRAIN))
    assert not plt.get_fignums()


def test_too_few_axes_are_refused():
    with pytest.raises(ValueError, match="has 4 panel"):
        plots.plot_diagnostics(level().fit(TRAIN), ax=plt.subplots(2)[1])


def test_matplotlib_is_needed_only_to_draw():
    code = (
        "import sys, pandas, sktime_bdlm.plotting as plots; assert 'matplotlib' not in sys.modules;"
        "sys.modules['matplotlib'] = None; plots.plot_reliability(pandas.DataFrame({'beta': [3.0]}))"
    )
    assert "the 'plot' extra" in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr


def test_a_name_that_starts_with_an_underscore_is_in_the_legend():
    tables = {name: backtest(level().fit(TRAIN), TEST, fh=3) for name in ("_old", "new")}
    assert [text.get_text() for text in plots.plot_comparison(tables).get_legend().get_texts()] == ["_old", "new"]


@pytest.mark.parametrize("plot", [plots.plot_network, plots.plot_monitoring, plots.plot_reliability])
def test_the_order_of_a_table_s_rows_changes_nothing(plot):
    model = level().fit(TRAIN)
    if plot is plots.plot_reliability:
        table = predict_reliability(model, 30, resistance=TRAIN.max() + 10)
    else:
        table = monitor(model, TEST + 100 * (TEST.index == TEST.index[5]))
        assert table["alarm"].iloc[5]
    in_order, joined = (np.ravel(plot(rows))[-1].lines for rows in (table, pd.concat([table[20:], table[:20]])))
    assert len(in_order) == len(joined) > 0
    for expected, line in zip(in_order, joined, strict=True):
        assert_array_equal(line.get_xydata(), expected.get_xydata())

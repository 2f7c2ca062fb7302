"""Block extremes and slow and fast strain, against plain loops and inside sktime."""

import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal
from sktime.forecasting.naive import NaiveForecaster
from sktime.utils.estimator_checks import check_estimator

from sktime_bdlm import BDLM, Trend
from sktime_bdlm.preprocessing import BlockExtremes, StrainSplitter

NAN = np.nan
MINUTE = pd.Timedelta("1min")
STREAMING = [BlockExtremes("1min", min_coverage=0.7), StrainSplitter("45s", part="fast")]


def counting(start, periods, freq, tz=None):
    return pd.Series(np.arange(periods, dtype=float), pd.date_range(start, periods=periods, freq=freq, tz=tz))


def assert_same(result, expected):
    assert_series_equal(result, expected, check_freq=False, check_index_type=False)


@pytest.fixture
def strain():
    """Ten minutes at 1 Hz from 09:00:10, with scattered NaN and an outage of two and a half minutes."""
    rng = np.random.default_rng(0)
    values = np.where(rng.random(600) < 0.2, NAN, rng.normal(size=600))
    values[200:350] = NAN
    values[[0, -1]] = 1.0
    return pd.Series(values, pd.date_range("2024-06-03 09:00:10", periods=600, freq="s", name="time"), name="gauge")


@pytest.mark.parametrize("cls", [BlockExtremes, StrainSplitter])
def test_sktime_checks(cls):
    check_estimator(cls, raise_exceptions=True, verbose=False)


@pytest.mark.parametrize(("extreme", "pick"), [("max", max), ("min", min)])
@pytest.mark.parametrize("block", ["1min", 60, MINUTE])
def test_extremes_match_a_loop(strain, block, extreme, pick):
    expected = {}
    for end in pd.date_range("2024-06-03 09:01", "2024-06-03 09:10", freq="min"):
        inside = [value for time, value in strain.dropna().items() if end - MINUTE <= time < end]
        expected[end] = pick(inside) if len(inside) >= 45 else NAN
    for given in (strain, strain.dropna()):
        result = BlockExtremes(block, extreme=extreme, min_coverage=0.75).fit_transform(given)
        assert_same(result, pd.Series(expected, name="gauge").rename_axis("time"))
        assert result.index.freq == MINUTE


@pytest.mark.parametrize(("least", "expected"), [(1, [3, NAN, NAN]), (0.75, [3, 7, NAN]), (0, [3, 7, 11])])
def test_threshold_counts_distinct_times(least, expected):
    times = [0, 1, 2, 3, 4, 5, 7, 11, 11, 11, 11]
    result = BlockExtremes(4, min_coverage=least).fit_transform(pd.Series(times, times))
    assert_same(result, pd.Series(expected, [4, 8, 12], dtype=float))


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_blocks_across_a_clock_change(day, hours):
    readings = counting(day, 6 * (hours + 24), "10min", "Europe/Berlin")
    daily = BlockExtremes("1D", min_coverage=1).fit_transform(readings)
    assert daily.tolist() == [6 * hours - 1, len(readings) - 1]
    assert daily.index.hour.tolist() == [0, 0]
    hourly = BlockExtremes(min_coverage=1).fit_transform(readings)
    assert_same(hourly, readings.iloc[5::6].shift(freq="10min"))


def test_hours_are_local_in_a_half_hour_zone():
    result = BlockExtremes().fit_transform(counting("2024-06-03 09:00", 120, "min", "Asia/Kolkata"))
    assert dict(zip(result.index.strftime("%H:%M"), result, strict=True)) == {"10:00": 59, "11:00": 119}


@pytest.mark.parametrize("as_periods", [False, True])
def test_calendar_months(as_periods):
    days = counting("2023-01-20", 71, "D")
    result = BlockExtremes("MS", min_coverage=1).fit_transform(days.to_period() if as_periods else days)
    assert_same(result, pd.Series([NAN, 39, 70], pd.date_range("2023-02-01", periods=3, freq="MS")))


def test_a_jittering_clock_fills_its_blocks():
    readings = counting("2024-06-03 00:00:00.5", 181, "s")
    readings.index += pd.to_timedelta(np.random.default_rng(0).integers(-99, 99, 181), "ms")
    assert BlockExtremes("1min").fit_transform(readings).tolist() == [59, 119, 179]


@pytest.mark.parametrize(("center", "before", "after"), [(False, 29, 0), (True, 15, 15)])
@pytest.mark.parametrize("window", ["30s", 30])
def test_parts_match_a_loop(strain, window, center, before, after):
    values = strain.to_numpy()
    slow = [
        NAN if np.isnan(v) else np.nanmean(values[max(i - before, 0) : i + after + 1]) for i, v in enumerate(values)
    ]
    expected = pd.DataFrame({"slow": slow, "fast": strain - slow}, strain.index)
    splitter = StrainSplitter(window, part="both", center=center)
    assert_frame_equal(splitter.fit_transform(strain), expected)
    assert_frame_equal(splitter.fit_transform(strain.dropna()), expected.dropna())


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(0, 60, 10),
        pd.period_range("2023-01", periods=6, freq="M"),
        pd.date_range("2023-01-01", periods=6, freq="MS"),
        pd.date_range("2024-03-29", periods=6, freq="D", tz="Europe/Berlin"),
        pd.date_range("2024-10-27", periods=6, freq="h", tz="Europe/Berlin", unit="s"),
    ],
)
def test_a_window_in_steps_on_any_index(index):
    readings = pd.Series([0, 6, 3, 9, 0, 3], index, dtype="Int64")
    assert_same(StrainSplitter(3).fit_transform(readings), pd.Series([0.0, 3, 3, 6, 4, 4], index))


def test_both_parts_of_several_gauges():
    result = StrainSplitter(2, part="both").fit_transform(pd.DataFrame({"a": [0, 2], "b": [4, 0]}))
    assert result.iloc[1].to_dict() == {"a__slow": 1, "b__slow": 2, "a__fast": 1, "b__fast": -2}


@pytest.mark.parametrize("transformer", STREAMING)
@pytest.mark.parametrize("update_first", [True, False])
def test_chunks_equal_one_pass(strain, transformer, update_first):
    readings = strain.dropna()
    outage = readings.index.searchsorted(strain.index[200])
    stream = transformer.clone()
    results = [stream.fit_transform(readings.iloc[:70])]
    for start, stop in pairwise([70, 71, 73, 73, 120, outage, outage + 1, 300, len(readings)]):
        chunk = readings.iloc[start:stop]
        if update_first:
            stream.update(chunk, update_params=False)
        results.append(stream.transform(chunk))
        stream = pickle.loads(pickle.dumps(stream.update(chunk)))
    assert_same(pd.concat(results), transformer.clone().fit_transform(readings))


@pytest.mark.parametrize("transformer", STREAMING)
def test_rows_sent_again_count_once(strain, transformer):
    stream = transformer.clone().fit(strain.iloc[:400]).update(strain.iloc[380:420]).update(strain.iloc[:50])
    result = stream.transform(strain.iloc[420:])
    assert_same(result, transformer.clone().fit_transform(strain)[strain.index[420] :])


@pytest.mark.parametrize("transformer", STREAMING)
def test_a_stream_does_not_grow(transformer):
    readings = counting("2024-06-03", 6000, "s")
    stream = transformer.clone().fit(readings.iloc[:300])
    sizes = [len(pickle.dumps(stream.update(readings.iloc[i : i + 300]))) for i in range(300, 6000, 300)]
    assert sizes[-1] < 1.05 * sizes[0]


@pytest.mark.parametrize("transformer", STREAMING)
def test_series_and_columns_are_matched_by_name(strain, transformer):
    wide = pd.DataFrame({"a": strain, "b": 10 - strain})
    expected = transformer.clone().fit(wide.iloc[:100]).transform(wide.iloc[100:])
    assert_frame_equal(transformer.clone().fit(wide.iloc[:100]).transform(wide.iloc[100:, ::-1]), expected)

    early = pd.concat(dict(wide.iloc[:100].items()))
    alternating = pd.concat(dict(wide.iloc[100:, ::-1].items())).sort_index(level=1, sort_remaining=False)
    result = transformer.clone().fit(early).transform(alternating)
    for name in wide:
        assert_same(result.loc[name, 0].rename(name), expected[name])


def test_a_pipeline_forecasts_slow_strain():
    readings = counting("2024-06-03", 20, "s")
    pipeline = (StrainSplitter(5) * NaiveForecaster()).fit(readings.iloc[:19]).update(readings.iloc[19:])
    assert pipeline.predict(fh=1).tolist() == [17]


@pytest.mark.filterwarnings("ignore:empty y passed to update")
def test_a_pipeline_forecasts_extremes_of_fast_strain():
    forecaster = BDLM([("level", Trend())], obs_var=1.0, state_var=1.0)
    readings = counting("2024-06-03", 900, "s") ** 2
    pipeline = StrainSplitter(3, part="fast") * BlockExtremes("1min") * forecaster
    pipeline.fit(readings.iloc[:630])
    for start, stop in pairwise([630, 640, 700, 900]):
        pipeline.update(readings.iloc[start:stop], update_params=False)
    # For t², the reading less the mean of the last three is 2t − 5/3.
    extremes = pd.Series(
        2.0 * np.arange(59, 900, 60) - 5 / 3, pd.date_range("2024-06-03 00:01", periods=15, freq="min")
    )
    direct = forecaster.clone().fit(extremes.iloc[:10]).update(extremes.iloc[10:], update_params=False)
    assert_same(pipeline.predict(fh=[1, 2]), direct.predict(fh=[1, 2]))


@pytest.mark.parametrize(
    ("transformer", "message"),
    [
        (BlockExtremes("hourly"), "block must be a positive duration"),
        (BlockExtremes("1ms"), "shorter than the step"),
        (BlockExtremes(2.5), "whole number"),
        (BlockExtremes("ME"), "'MS'"),
        (BlockExtremes(extreme="mean"), "extreme must be"),
        (BlockExtremes(min_coverage=90), "share from 0 to 1"),
        (StrainSplitter(1), "window must cover"),
        (StrainSplitter(10**12), "window must cover"),
        (StrainSplitter(part="quick"), "part must be"),
        (StrainSplitter(center="yes"), "center must be"),
    ],
)
def test_bad_parameters(strain, transformer, message):
    with pytest.raises(ValueError, match=message):
        transformer.fit(strain)


@pytest.mark.parametrize("transformer", STREAMING)
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda y: y.iloc[::-1], "not sorted"),
        (lambda y: y.set_axis(y.index.astype(str)), "pd.to_datetime"),
        (lambda y: y.astype(object).fillna("NAN"), "such as 'NAN'"),
        (lambda y: y.fillna(np.inf), "infinite"),
        (lambda y: y.tz_localize("UTC"), "time zone"),
        (lambda y: y.rename("other"), "fit saw"),
        (lambda y: y.tolist(), "must be a pandas"),
    ],
)
def test_bad_data_get_a_short_error(strain, transformer, spoil, message):
    fitted = transformer.clone().fit(strain)
    for method in (fitted.transform, fitted.update):
        with pytest.raises((TypeError, ValueError), match=message) as error:
            method(spoil(strain))
        assert len(str(error.value)) < 250


def test_a_mistyped_year_is_refused():
    readings = pd.Series(1.0, pd.to_datetime(["2024-06-03", "2204-06-03"]))
    with pytest.raises(ValueError, match="Check its dates"):
        BlockExtremes("10s", step="1s").fit_transform(readings)

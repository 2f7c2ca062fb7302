"""Long tables of pandas, polars and dask give the forecasts of their series fitted one by one."""

import gc
import os

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from dask.distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sktime.forecasting.naive import NaiveForecaster
from zoo import make, simulate_sales

from sktime_bdlm import BDLM, AutoBDLM, Intervention, JointBDLM, MGPFForecaster, forecast_frame
from sktime_bdlm.series.track import Track

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
KEYS, QUICK = ["unique_id", "ds"], make("bdlm")


def catalogue(n_series=4, n=60):
    """Simulated sales with a price, in shuffled rows, and the prices of the three days after them."""
    parts = {f"p{k}": pd.concat(simulate_sales(n + 3, k), axis=1) for k in range(n_series)}
    table = pd.concat(parts, names=KEYS).rename(columns={"sales": "y"}).reset_index().sample(frac=1, random_state=0)
    is_past = table["ds"] < table["ds"].max() - pd.Timedelta(days=2)
    return table[is_past], table[~is_past].drop(columns="y")


FRAME, FUTURE = catalogue()
PLAIN = FRAME.drop(columns="price")


def in_order(table):
    return table.astype({"unique_id": object}).sort_values(KEYS, ignore_index=True)


def test_a_shuffled_table_with_regressors_equals_the_panel():
    table = forecast_frame(FRAME, 3, future=FUTURE, alpha=[0.9, 0.025])
    assert list(table) == [*KEYS, "y_pred", "q0.9", "q0.025"]
    y, X = FRAME.set_index(KEYS).sort_index(), FUTURE.set_index(KEYS).sort_index()
    panel = AutoBDLM().fit(y[["y"]], X=y[["price"]])
    assert table.set_index(KEYS).index.equals(X.index)
    assert_allclose(table["y_pred"], panel.predict(3, X=X)["y"])
    assert_allclose(table[["q0.025", "q0.9"]], panel.predict_quantiles(3, X=X, alpha=[0.025, 0.9]))


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2020-01-31", periods=42, freq="ME"),
        pd.date_range("2020-01-05", periods=42, freq="W"),
        pd.date_range("2024-02-25", periods=42, freq="D", tz="Europe/Berlin"),
        pd.date_range("2024-01-01", periods=42, freq="B", unit="ns"),
        pd.period_range("2010Q1", periods=42, freq="Q"),
        pd.Index(np.arange(0, 210, 5, dtype="int32")),
    ],
    ids=["month ends", "weeks", "local days", "business days", "periods", "integers"],
)
def test_each_series_is_forecast_from_its_own_end_in_the_step_of_the_table(times):
    y = pd.Series(simulate_sales(40)[0].to_numpy(), pd.Index(times[:40].tolist(), times.dtype))
    parts = {1: y, 2: y.iloc[:30], 3: y.iloc[[20, 22]]}
    table = forecast_frame(pd.concat(parts, names=KEYS).rename("y").reset_index(), [2])
    assert table["ds"].tolist() == times[[41, 31, 24]].tolist()
    assert table["y_pred"][0] == pytest.approx(AutoBDLM().fit(y).predict([2]).iloc[0])
    assert table["y_pred"].notna().all()


@pytest.mark.parametrize("kind", [pl.Date, pl.Datetime("ms"), pl.String])
@pytest.mark.parametrize("names", [pl.String, pl.Categorical, pl.Enum(["p0", "p1", "p2", "p3"])])
def test_polars_comes_back_with_its_types(kind, names):
    frame, future = (pl.from_pandas(own).cast({"ds": kind, "unique_id": names}) for own in (FRAME, FUTURE))
    table = forecast_frame(frame, 3, forecaster=QUICK, future=future).sort(pl.col("unique_id").cast(pl.String), "ds")
    assert table.dtypes == [names, pl.Datetime("us") if kind == pl.String else kind, pl.Float64]
    assert_allclose(table["y_pred"], forecast_frame(FRAME, 3, forecaster=QUICK, future=FUTURE)["y_pred"])
    assert isinstance(forecast_frame(frame.drop("price").lazy(), 1, forecaster=QUICK), pl.LazyFrame)


def test_a_series_that_fails_is_named_and_the_rest_are_returned():
    frame = FRAME.assign(y=FRAME["y"].mask(FRAME["unique_id"] == "p0").mask(FRAME.index == 70, np.inf))
    with pytest.warns(UserWarning, match="could not be forecast") as caught:
        table = forecast_frame(frame, 3, forecaster=QUICK, future=FUTURE[FUTURE["unique_id"] != "p2"])
    for warning, words in zip(caught, ["'p0'.*no readings", "'p1'.*infinite", "'p2'.*future must have"], strict=True):
        assert pd.Series([str(warning.message)]).str.contains(words).all()
    assert table[:9]["y_pred"].isna().all()
    assert table[9:].equals(forecast_frame(FRAME, 3, forecaster=QUICK, future=FUTURE)[9:])


def test_one_warning_names_all_series_with_one_problem():
    with pytest.warns(UserWarning, match=r"'p0' \(and also 'p1', 'p2', 'p3'\) is constant") as caught:
        forecast_frame(PLAIN.assign(y=2.5), 1, forecaster=QUICK)
    assert len(caught) == 1
    with pytest.warns(UserWarning, match="several rows for one time"):
        forecast_frame(pd.concat([PLAIN, PLAIN[:1]]), 1, forecaster=QUICK)


def test_doubtful_rows_of_future_and_a_series_of_another_frequency_are_named():
    with pytest.warns(UserWarning, match="future must have|is in future but not") as caught:
        table = forecast_frame(
            pl.from_pandas(FRAME.query("unique_id != 'p3'")),
            3,
            forecaster=QUICK,
            future=pd.concat([FUTURE, FUTURE.query("unique_id == 'p0'")[:1]]),
        )
    assert [str(own.message)[:11] for own in caught] == ["Series 'p3'", "Series 'p0'"]
    assert table["y_pred"].is_nan().to_list() == [True] * 3 + [False] * 6
    with pytest.warns(UserWarning, match="'p1' has its rows at another spacing"):
        forecast_frame(PLAIN[(PLAIN["unique_id"] != "p1") | (PLAIN["ds"].dt.dayofweek == 0)], 1)


def test_regressors_that_are_shared_forecast_or_unused():
    shared = FUTURE[FUTURE["unique_id"] == "p0"]
    table = forecast_frame(FRAME, 3, forecaster=QUICK, future=shared.drop(columns="unique_id"))
    assert table[:3].equals(forecast_frame(FRAME, 3, forecaster=QUICK, future=FUTURE)[:3])
    own = FRAME[FRAME["unique_id"] == "p0"].set_index("ds").sort_index()
    expected = make("seasonal_ar", forecast_X=True).fit(own["y"], X=own[["price"]]).predict(2)
    assert_allclose(forecast_frame(FRAME, 2, forecaster=make("seasonal_ar", forecast_X=True))["y_pred"][:2], expected)
    with pytest.warns(UserWarning, match=r"\['price'\] are not used"):
        assert forecast_frame(FRAME, 1, forecaster=QUICK).equals(forecast_frame(PLAIN, 1, forecaster=QUICK))


def test_pretrained_priors_other_forecasters_and_other_names():
    y = PLAIN.set_index(KEYS).sort_index()
    pretrained, short = AutoBDLM().pretrain(y), y.loc[["p0"]][:5]
    table = forecast_frame(short.reset_index(), 2, forecaster=pretrained)
    assert_allclose(table["y_pred"], pretrained.clone().fit(short).predict(2)["y"])
    assert not np.allclose(table["y_pred"], AutoBDLM().fit(short).predict(2)["y"], rtol=0.01)
    frame, naive = PLAIN.set_axis(["shop", "day", "sold"], axis=1), NaiveForecaster(sp=7)
    table = forecast_frame(frame, [2], forecaster=naive, series="shop", time="day", target="sold", alpha=0.5)
    assert_allclose(table[["y_pred", "q0.5"]], y.groupby(level=0).nth(-6)[["y", "y"]])


def test_no_model_is_kept_and_a_parallel_backend_changes_nothing():
    n_tracks = []

    class Counting(BDLM):
        def _build(self, rows, clock):
            gc.collect()
            n_tracks.append(sum(isinstance(item, Track) for item in gc.get_objects()))
            return super()._build(rows, clock)

    table = forecast_frame(PLAIN, 2, forecaster=Counting(QUICK.components))
    assert n_tracks == n_tracks[:1] * 4
    threaded = make("bdlm").set_config(**{"backend:parallel": "threading"})
    assert table.equals(forecast_frame(PLAIN, 2, forecaster=threaded))


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (PLAIN.to_numpy(), {}, "must be a pandas, polars or dask"),
        (PLAIN.set_index("ds"), {}, "reset_index"),
        (PLAIN[:0], {}, "no row"),
        (PLAIN, {"series": ["unique_id", "y"]}, "into one"),
        (pd.DataFrame({"unique_id": 0, "ds": np.uint8([253, 254, 255]), "y": [1, 3, 2]}), {}, "too large for uint8"),
        (PLAIN.assign(y="a"), {}, "Convert it to numbers"),
        (PLAIN.assign(ds="31/01/2024"), {}, "must hold times"),
        (PLAIN.assign(ds=0.5), {}, "dates or whole numbers"),
        (PLAIN.assign(unique_id=PLAIN["unique_id"].mask(PLAIN.index == 3)), {}, "'unique_id' has missing values"),
        (PLAIN, {"future": FUTURE}, "which the frame lacks"),
        (PLAIN, {"future": FUTURE[KEYS]}, "no regressor"),
        (PLAIN, {"alpha": [0.9999991, 0.9999992]}, "names differ"),
        (PLAIN, {"alpha": 95}, "between 0 and 1"),
        (PLAIN, {"forecaster": AutoBDLM(trend="up")}, "No series could be forecast.*trend must be"),
        (PLAIN, {"forecaster": AutoBDLM(pool=True)}, "pretrain"),
        (PLAIN, {"forecaster": JointBDLM()}, "model of one series"),
        (PLAIN, {"forecaster": AutoBDLM(interventions=[Intervention("2022-02-01", series="p0")])}, "all series"),
        (FRAME, {"forecaster": NaiveForecaster(), "future": FUTURE}, "takes no regressors"),
    ],
)
def test_bad_input_is_refused(frame, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        forecast_frame(frame, 2, **options)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, dd.from_pandas])
def test_fit_sends_a_long_table_to_forecast_frame(convert):
    with pytest.raises(TypeError, match=r"forecast_frame.*set_index"):
        AutoBDLM().fit(convert(PLAIN))


@pytest.mark.parametrize("names", ["str", "category"])
@pytest.mark.parametrize("future", ["dask", "pandas", "shared"])
def test_dask_without_a_cluster_equals_pandas(future, names):
    frame, ahead = FRAME.astype({"unique_id": names}), FUTURE
    ahead = ahead.drop_duplicates("ds").drop(columns="unique_id") if future == "shared" else ahead
    given = ahead if future == "pandas" else dd.from_pandas(ahead, 2)
    lazy = forecast_frame(dd.from_pandas(frame, 3), 3, forecaster=QUICK, future=given, alpha=0.9)
    expected = forecast_frame(frame, 3, forecaster=QUICK, future=ahead, alpha=0.9)
    assert_frame_equal(in_order(lazy.compute()), in_order(expected))
    assert lazy[lazy["y_pred"] > 0]["q0.9"].sum().compute() == pytest.approx(expected["q0.9"].sum())


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(processes=True, **options) as cluster, Client(cluster) as client:
        yield client


def test_parquet_goes_through_a_cluster_and_failures_reach_the_client(client, tmp_path):
    frame = FRAME.assign(y=FRAME["y"].mask(FRAME["unique_id"] == "p0"))
    dd.from_pandas(frame.assign(ds=frame["ds"].dt.date), 3).to_parquet(tmp_path / "in", schema=None)
    here = os.getpid()

    def only_on_workers(partition):
        assert os.getpid() != here
        return partition

    source = dd.read_parquet(tmp_path / "in")
    lazy = forecast_frame(source.map_partitions(only_on_workers, meta=source), 3, forecaster=QUICK, future=FUTURE)
    with pytest.warns(UserWarning, match="'p0' could not be forecast"):
        lazy.to_parquet(tmp_path / "out")
    with pytest.warns(UserWarning, match="'p0' could not be forecast"):
        expected = forecast_frame(frame, 3, forecaster=QUICK, future=FUTURE)
    assert_frame_equal(in_order(pd.read_parquet(tmp_path / "out")), in_order(expected), check_dtype=False)


def test_a_gap_in_X_is_reported_to_the_client_with_its_series(client):
    frame = FRAME.assign(price=FRAME["price"].mask((FRAME["unique_id"] == "p1") & (FRAME["ds"].dt.day == 9)))
    with pytest.warns(UserWarning, match="'p1' has a warning: X is NaN"):
        forecast_frame(dd.from_pandas(frame, 2), 3, forecaster=QUICK, future=FUTURE).compute()


def test_a_worker_that_is_killed_midway_loses_nothing(client, tmp_path):
    here, frame = os.getpid(), catalogue(24, 45)[0].drop(columns="price")
    (calls := tmp_path / "calls").mkdir()

    def transition(states, t):
        if t == 40 and os.getpid() != here:
            (calls / f"{os.getpid()}-{np.random.default_rng().integers(2**62)}").touch()
            if len(os.listdir(calls)) >= 10:
                try:
                    (tmp_path / "died").touch(exist_ok=False)
                except FileExistsError:
                    return states
                os.kill(os.getpid(), 9)
        return states

    model = MGPFForecaster(transition, n_particles=50, obs_var=900.0, state_var=100.0, random_state=0)
    table = forecast_frame(dd.from_pandas(frame, 4), 2, forecaster=model).compute()
    assert (tmp_path / "died").exists()
    assert_frame_equal(in_order(table), in_order(forecast_frame(frame, 2, forecaster=model)))

"""The nightly job finds each fault that it planted, and runs on a user's own file."""

import importlib
import re
from pathlib import Path

import pandas as pd
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def job(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent.parent / "docs" / "examples")
    return importlib.import_module("nightly_job")


def test_the_simulated_nights(job, tmp_path, capsys):
    job.main([str(tmp_path)])
    output = capsys.readouterr().out
    for words in ("Simulated", "north: change", "middle: drift of -", "south: frozen", "south: declared as replaced"):
        assert words in output
    indices = re.findall(r"next day is (?:at least )?(\S+)", output)
    assert indices[2:4] == ["unknown"] * 2, "the south gauge is stuck at zero"
    # The new gauge reads 450 µε less, which would add about 3 to its index, and the south gauge is the critical one.
    assert float(indices[4]) == pytest.approx(float(indices[1]), abs=0.2)
    episodes = pd.read_csv(tmp_path / "episodes.csv", parse_dates=["end"])
    assert (episodes.loc[episodes["series"] == "south", "end"] < job.simulate()[2]).all()
    assert (tmp_path / "network.png").exists()


def test_a_user_s_file_with_a_replacement_that_is_declared_a_night_late(job, tmp_path, capsys):
    channels, failed, replaced = job.simulate()
    options = [str(tmp_path / "state"), "--logger", str(tmp_path / "log.csv"), "--temperature", "temperature"]
    for day, more in ((30, []), (32, []), (35, []), (36, ["--replaced", "south", str(failed), str(replaced)])):
        channels[: 24 * day].to_csv(tmp_path / "log.csv")
        job.main([*options, "--gauges", "north", "south", *more])
    healthy, undeclared, declared = map(float, re.findall(r"next day is (?:at least )?(\S+)", capsys.readouterr().out))
    assert undeclared > healthy + 0.3
    assert declared == pytest.approx(healthy, abs=0.2)


def test_summer_time_and_a_healthy_gauge_that_is_zeroed(job, tmp_path, capsys):
    channels = job.simulate()[0]
    channels.index = pd.date_range("2024-02-28", periods=len(channels), freq="h", tz="Europe/Berlin")
    zeroed = channels.index[24 * 33 + 5]
    channels.loc[zeroed:, "north"] -= 400
    options = [str(tmp_path / "state"), "--logger", str(tmp_path / "log.csv"), "--temperature", "temperature"]
    for day, more in ((30, []), (31, []), (34, ["--replaced", "north", str(zeroed), str(zeroed)]), (37, [])):
        channels[: 24 * day].to_csv(tmp_path / "log.csv")
        job.main([*options, "--gauges", "north", "middle", *more])
    (step,) = re.findall(r"north: change of (\S+),", capsys.readouterr().out)
    assert float(step) == pytest.approx(25, abs=5), "only the planted step, and not the new zero"

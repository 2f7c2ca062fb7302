"""The example that goes from a TOA5 logger file to an hourly forecast."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "examples" / "logger_to_forecast.py"))
HEADER = [
    '"TOA5","Pier 2","CR1000","1","Std.32","CPU:pier.CR1","7","ten_minutes"',
    '"TIMESTAMP","RECORD","Crack","Air"',
    '"TS","RN","µm","°C"',
    '"","","Smp","Smp"',
]
ROWS = ['"2024-06-03 23:50:00",0,1.5,20', '"2024-06-04 00:00:00",1,"NAN",20', '"2024-06-04 00:10:00",2,2.5E-01,20']
TEXT = "\r\n".join([*HEADER, *ROWS, ""])


def daily_wave(times):
    return 50 + 5 * np.sin(2 * np.pi * (times.hour + times.minute / 60).to_numpy() / 24)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "pier.dat"


def test_forecast_follows_the_daily_wave(path, capsys):
    times = pd.date_range("2024-06-03 09:10", "2024-06-08 09:20", freq="10min")
    values = daily_wave(times) + np.random.default_rng(0).normal(0, 0.1, len(times))
    values[400] = -7999
    rows = [f'"{time}",{i},{value:.3f},20' for i, (time, value) in enumerate(zip(times, values, strict=True))]
    path.write_text("\n".join(HEADER + rows[:120] + rows[138:]), encoding="utf-8")
    EXAMPLE["main"]([str(path), "Crack"])

    lines = capsys.readouterr().out.splitlines()
    assert lines[0] == "Crack [µm]: 704 readings, 120 hours, 3 missing."
    hours = pd.date_range("2024-06-08 10:00", periods=24, freq="h")
    assert [line[:19] for line in lines[3:]] == list(map(str, hours))
    forecast, lower, upper = np.array([line.split()[2:] for line in lines[3:]], dtype=float).T
    truth = np.mean([daily_wave(hours - pd.Timedelta(minutes=back)) for back in range(0, 60, 10)], axis=0)
    np.testing.assert_allclose(forecast, truth, atol=0.2)
    assert ((lower < truth) & (truth < upper) & (upper - lower < 1)).all()


def test_only_finished_and_half_full_hours_get_a_mean():
    readings = pd.Series(np.arange(27.0), pd.date_range("2024-06-03 09:10", periods=27, freq="10min"))
    readings.iloc[6:10] = np.nan
    np.testing.assert_array_equal(EXAMPLE["hourly_means"](readings), [2.5, np.nan, 14.5, 20.5])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Crack", "Gap", "Its columns are TIMESTAMP, RECORD, Gap, Air"),
        ("1.5", "1.5.1", "Line 5 has '1.5.1' in column 'Crack'"),
        ("2024-06-03", "03/06/2024", "Line 5 has .* in column 'TIMESTAMP'"),
        ("E-01,20\r\n", "", "Line 7 has 3 fields and not 4"),
        ("\r\n".join(ROWS), "", "needs a header and rows"),
        (ROWS[0], "", "fewer than 48 hours"),
    ],
)
def test_a_bad_file_gets_one_sentence(path, old, new, message):
    path.write_bytes(TEXT.replace(old, new).encode())
    with pytest.raises(SystemExit, match=message):
        EXAMPLE["main"]([str(path), "Crack"])


def test_with_no_file_it_says_that_it_simulates(capsys):
    EXAMPLE["main"]([])
    lines = capsys.readouterr().out.splitlines()
    assert "simulated" in lines[0]
    assert lines[-1].startswith("2024-06-13 23:00:00")

"""The comparison example: a small run from start to end, and how it reads files."""

import importlib.util
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sktime_bdlm.datasets import make_bridge_strain

PLAIN = "time,strain,heat\n2024-06-01 00:00,1.5,20\n2024-06-01 01:00,,21\n2024-06-01 02:00,-2.25,22\n"


@pytest.fixture
def example():
    path = Path(__file__).parents[1] / "docs" / "examples" / "compare_forecasters.py"
    spec = importlib.util.spec_from_file_location("compare_forecasters", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.parametrize("has_torch", [True, False])
def test_a_small_run_prints_the_table_and_saves_the_plot(example, tmp_path, capsys, monkeypatch, has_torch):
    for module in ["matplotlib", "statsmodels", *["torch"] * has_torch]:
        pytest.importorskip(module)
    monkeypatch.setattr(example, "find_spec", lambda name: has_torch or name != "torch")
    y, X = make_bridge_strain(34, missing=0.1)
    X.join(y).to_csv(tmp_path / "gauge.csv")
    options = ["--target", "strain", "--train", "30", "--horizon", "2", "--output", str(tmp_path / "plot.png")]
    example.main([str(tmp_path / "gauge.csv"), *options])

    printed = capsys.readouterr().out
    assert "readings of strain in 34 rows. Regressors: temperature." in printed
    assert all(f"\n{name} " in printed for name in ("SeasonalARBDLM", "CyclicalBDLM", "SARIMA", "AR", "Regression"))
    assert ("\nLSTM " in printed) == has_torch
    assert ("torch is not installed" in printed) != has_torch
    assert "NaN" not in printed
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (PLAIN.encode(), {}),
        (PLAIN.replace("\n", ",remark\n").encode(), {}),
        (PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"), {}),
        (("Pier 3 in °C\n\n" + PLAIN.replace(",,", ", N/A ,") + ",,\n").encode("cp1252"), {}),
        (PLAIN.replace(",", ";").replace(".", ",").encode("utf-8-sig"), {"decimal": ","}),
        (PLAIN.replace("2024-06-01", "01/06/2024").encode(), {"time_format": "%d/%m/%Y %H:%M"}),
        ("\n".join([PLAIN.splitlines()[0], *PLAIN.splitlines()[:0:-1]]).encode(), {}),
    ],
)
def test_files_are_read_as_they_were_meant(example, tmp_path, content, options):
    (tmp_path / "gauge.csv").write_bytes(content)
    y, X = example.read_series(tmp_path / "gauge.csv", **options)
    assert list(y.index) == list(pd.date_range("2024-06-01", periods=3, freq="h"))
    np.testing.assert_array_equal([y, X["heat"]], [[1.5, np.nan, -2.25], [20, 21, 22]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "needs a header"),
        (PLAIN.partition("\n")[2], "Line 1 holds data"),
        (PLAIN.replace("-2.25", "-2,25"), "Line 4 has more cells"),
        (PLAIN.replace("1.5", "ERR"), "Line 2 has 'ERR' in column 'strain'"),
        (PLAIN.replace("2024-06-01", "01/06/2024"), "--time-format"),
        (PLAIN, "must hold 20 readings"),
    ],
)
def test_a_bad_file_gets_one_sentence(example, tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(example, "find_spec", lambda name: True)
    (tmp_path / "gauge.csv").write_text(content)
    with pytest.raises(SystemExit, match=message):
        example.main([str(tmp_path / "gauge.csv")])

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


@pytest.mark.parametrize(("freq", "n", "horizon", "train"), [("MS", 32, 4, 24), ("D", 112, 14, 84), ("YS", 48, 6, 36)])
def test_slower_files_get_their_own_horizon_and_rivals(example, tmp_path, capsys, monkeypatch, freq, n, horizon, train):
    monkeypatch.setattr(example, "find_spec", lambda name: name != "torch")
    monkeypatch.setattr(example, "MOST_REFITS", 1)
    sales = 100 + np.arange(n) + np.random.default_rng(0).normal(0, 3, n)
    table = pd.DataFrame({"Sales": sales, "Date": pd.date_range("1970-01-01", periods=n, freq=freq)})
    pd.concat([table.assign(shop="a"), table.assign(shop="b")]).to_csv(tmp_path / "sales.csv")
    with pytest.raises(SystemExit, match="as in --series a"):
        example.main([str(tmp_path / "sales.csv")])
    example.main([str(tmp_path / "sales.csv"), "--series", "b", "--output", str(tmp_path / "plot.png")])
    printed = capsys.readouterr().out
    assert f"Training on {train} rows, then forecasting 1 to {horizon} steps" in printed
    errors = {line.split()[0]: line.split()[1] for line in printed.splitlines() if line.startswith(("ETS  ", "Theta"))}
    assert errors.keys() == {"ETS", "Theta"}
    assert all(1 < float(error) < 10 for error in errors.values())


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

"""Draw the manual's two pictures: forecast.png for the README, and gallery.png from simulated bridge strain."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image
from sktime.datasets import load_airline

from sktime_bdlm import (
    AutoBDLM,
    CombinedBDLM,
    CyclicalBDLM,
    DriftDetector,
    JointBDLM,
    SeasonalARBDLM,
    backtest,
    causal_impact,
    fill_gaps,
    monitor,
    plotting,
    predict_reliability,
)
from sktime_bdlm.datasets import make_bridge_strain

WEEK = 168


def draw_forecast():
    """The README's example."""
    y, figure = load_airline(), Figure(figsize=(9, 3.2), layout="constrained")
    ax = plotting.plot_forecast(AutoBDLM().fit(y[:120]), fh=24, y=y, ax=figure.subplots())
    ax.set(title="AutoBDLM, fitted to ten years and forecasting two", ylabel="Airline passengers (thousands)")
    return figure


def draw_gallery():
    y, X = make_bridge_strain(4 * WEEK, missing=0.1)
    train, test = y.iloc[:-WEEK], y.iloc[-WEEK:]
    models = {
        "seasonal AR": SeasonalARBDLM(),
        "published cyclical": CyclicalBDLM.as_published(),
        "automatic": AutoBDLM(),
    }
    tables = {name: backtest(model.fit(train), test, fh=24) for name, model in models.items()}
    model, shifted = models["seasonal AR"], test + 20 * (test.index >= test.index[120])

    figure = Figure(figsize=(12, 23), layout="constrained")
    figure.suptitle("Simulated bridge strain")
    cells = iter(figure.subfigures(7, 2, height_ratios=[2, 3.2, 3.6, 2, 3.4, 2, 2]).flat)

    def axes(title, rows=1, columns=1):
        cell = next(cells)
        cell.suptitle(title, family="monospace", weight="bold")
        return cell.subplots(rows, columns, sharex=columns == 1)

    plotting.plot_forecast(model, 48, y=y.iloc[-WEEK - 72 : -WEEK + 48], ax=axes("plot_forecast"))
    plotting.plot_spectrum(model, ax=axes("plot_spectrum"))
    plotting.plot_components(model, ax=axes("plot_components", model.predict_components(1).shape[1]))
    plotting.plot_monitoring(monitor(model, shifted), y=shifted, ax=axes("plot_monitoring", 3))
    plotting.plot_diagnostics(model, test, ax=axes("plot_diagnostics", 2, 2))
    plotting.plot_comparison(tables, ax=axes("plot_comparison"))
    plotting.plot_weights(CombinedBDLM().fit(train), ax=axes("plot_weights"))
    reliability = predict_reliability(model, 48, resistance=(230, 15), method="fosm")
    plotting.plot_reliability(reliability, target=3.5, ax=axes("plot_reliability"))

    days = np.maximum((y.index - test.index[0]) / pd.Timedelta("1D"), 0)
    impact = causal_impact(SeasonalARBDLM(), (y + 20 * (days > 0))[:-96], X=X, start=test.index[1], random_state=0)
    plotting.plot_impact(impact, ax=axes("plot_impact", 3))
    drifting = X.assign(strain=y + 6 * days)
    drift = DriftDetector("strain").fit(drifting[:-WEEK]).predict_drift(drifting[-WEEK:])
    plotting.plot_drift(drift, ax=axes("plot_drift", 3))

    noise = np.random.default_rng(0).normal(size=(len(y), 4))
    gauges = pd.DataFrame(np.outer(y.interpolate(), [1, 0.9, 1.2, 0.7]) + noise, y.index, ["A", "B", "C", "D"])
    network, later = JointBDLM(SeasonalARBDLM()).fit(gauges[:-WEEK]), gauges[-WEEK:].copy()
    later.iloc[50:100, 0] = np.nan
    later.iloc[120:, 2] += 15
    plotting.plot_gaps(
        fill_gaps(network, later[:120], alpha=[0.025, 0.975]), later[:120], series="A", ax=axes("plot_gaps")
    )
    plotting.plot_network(monitor(network, later), ax=axes("plot_network"))
    plotting.plot_coefficients(AutoBDLM().fit(train, X=X), ax=axes("plot_coefficients"))
    return figure


def save(figure, path, dpi):
    """With a palette the file is much smaller. Pillow comes with matplotlib."""
    figure.savefig(path, dpi=dpi)
    with Image.open(path) as picture:
        reduced = picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    reduced.save(path, optimize=True)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where to save the pictures, such as docs/images")
    folder = parser.parse_args(arguments).folder
    folder.mkdir(parents=True, exist_ok=True)
    save(draw_forecast(), folder / "forecast.png", dpi=130)
    save(draw_gallery(), folder / "gallery.png", dpi=85)


if __name__ == "__main__":
    main()

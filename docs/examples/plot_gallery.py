"""Draw the manual's two pictures from simulated bridge strain: forecast.png and gallery.png."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from sktime_bdlm import CombinedBDLM, CyclicalBDLM, SeasonalARBDLM, backtest, monitor, plotting, predict_reliability
from sktime_bdlm.datasets import make_bridge_strain

WEEK = 168


def draw_forecast():
    y, _ = make_bridge_strain(missing=0.1)
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    ax = plotting.plot_forecast(SeasonalARBDLM().fit(y), 48, y=y.iloc[-WEEK:], ax=figure.subplots())
    ax.set(title="Simulated bridge strain, and a 48-hour forecast by SeasonalARBDLM", ylabel="Strain (µε)")
    return figure


def draw_gallery():
    y, _ = make_bridge_strain(4 * WEEK, missing=0.1)
    train, test = y.iloc[:-WEEK], y.iloc[-WEEK:]
    models = {
        "seasonal AR": SeasonalARBDLM(),
        "published cyclical": CyclicalBDLM.as_published(),
        "combined": CombinedBDLM(),
    }
    tables = {name: backtest(model.fit(train), test, fh=24) for name, model in models.items()}
    model, shifted = models["seasonal AR"], test + 20 * (test.index >= test.index[120])

    figure = Figure(figsize=(12, 14), layout="constrained")
    figure.suptitle("Simulated bridge strain")
    cells = iter(figure.subfigures(4, 2, height_ratios=[2, 3.2, 3.6, 2]).flat)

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
    plotting.plot_weights(models["combined"], ax=axes("plot_weights"))
    reliability = predict_reliability(model, 48, resistance=(230, 15), method="fosm")
    plotting.plot_reliability(reliability, target=3.5, ax=axes("plot_reliability"))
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

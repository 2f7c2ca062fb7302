"""Axes to draw on, and the look that all plots share."""

import re
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sktime_bdlm._checks import require
from sktime_bdlm._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = Any

Panels: TypeAlias = NDArray[Any]

# Okabe and Ito's colours, which stay apart under colour blindness, less the yellow that is faint on white.
COLOURS = BLUE, RED, GREEN, PINK, ORANGE, SKY, BLACK = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#000000",
)
GUIDE: dict[str, Any] = {"color": "0.45", "linestyle": "--", "linewidth": 1}
READINGS: dict[str, Any] = {"color": BLACK, "linewidth": 0.9, "label": "reading"}

_DASHES, _MARKERS = ("-", "--", "-.", ":"), "os^Dv"
_LINEAR_UP_TO = 10
_UNDERSCORED_NAME = re.compile(r"_(?!child\d+$|nolegend_?$).*")  # but not the labels that matplotlib makes up


def matplotlib(module: str) -> ModuleType:
    """A module of matplotlib."""
    return require(f"matplotlib.{module}", "plot")


def panels(ax: Any, count: int, columns: int = 1) -> Panels:
    """The caller's axes, or those of a new figure, in a flat array. A single column shares its x-axis."""
    if ax is None:
        size = (9, max(4, 1.9 * count if columns == 1 else 3 * count / columns))
        pyplot = matplotlib("pyplot")
        ax = pyplot.subplots(count // columns, columns, sharex=columns == 1, figsize=size, layout="constrained")[1]
    axes = np.ravel(ax)
    if not all(isinstance(item, matplotlib("axes").Axes) for item in axes):
        raise TypeError(f"ax must be matplotlib axes, as from plt.subplots({count})[1], not {type(ax).__name__}.")
    if len(axes) != count:
        raise ValueError(f"This plot has {count} panel(s), but ax holds {len(axes)}. Use plt.subplots({count}).")
    return axes


def as_text(name: Any) -> str:
    """A user's name for something, safe to draw. matplotlib reads text between dollar signs as a formula."""
    return str(name).replace("$", r"\$")


def style(number: int, marked: bool = False) -> dict[str, Any]:
    """The look of one of several lines, which differ in more than colour."""
    look = {"color": COLOURS[number % len(COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}
    return look | {"marker": _MARKERS[number % len(_MARKERS)], "markersize": 4} if marked else look


def add_legend(ax: Axes) -> None:
    """Name what is drawn, once for each label, in rows of headroom that hide no data."""
    handles, labels = ax.get_legend_handles_labels()
    # matplotlib leaves out every label that starts with an underscore, though a user's name may.
    hidden = {label: line for line in ax.lines if _UNDERSCORED_NAME.fullmatch(label := str(line.get_label()))}
    if not (named := hidden | dict(zip(labels, handles, strict=True))):
        return
    # About fourteen small letters fit in an inch, and a sample with its spacing takes as much as seven.
    room = 14 * ax.bbox.width / ax.figure.dpi
    rows = int(np.ceil(sum(len(label) + 7 for label in named) / room))
    columns = -(-len(named) // rows)
    legend = ax.legend(
        named.values(),
        [""] * len(named),
        loc="upper left",
        ncols=columns,
        fontsize="small",
        columnspacing=1,
        frameon=False,
    )
    for text, label in zip(legend.get_texts(), named, strict=True):
        text.set_text(as_text(label))
    if ax.get_autoscaley_on():
        ax.autoscale_view(scalex=False)
        share = min((0.2 * -(-len(named) // columns) + 0.05) * ax.figure.dpi / ax.bbox.height, 0.5)
        scale = ax.yaxis.get_transform()
        low, high = scale.transform(np.array(ax.get_ylim()))
        ax.set_ylim(*scale.inverted().transform(np.array([low, low + (high - low) / (1 - share)])), auto=None)


def tame_errors(ax: Axes, z: Array) -> None:
    """Make the axis of standardised errors logarithmic far out, if a fault would flatten the rest."""
    if (np.abs(z) > 2 * _LINEAR_UP_TO).any():
        ax.set_yscale("symlog", linthresh=_LINEAR_UP_TO)
        ax.yaxis.set_major_formatter("{x:g}")


def count_along(ax: Axes) -> None:
    """Put the ticks of the x-axis at whole numbers."""
    ax.xaxis.set_major_locator(matplotlib("ticker").MaxNLocator("auto", integer=True, min_n_ticks=1))

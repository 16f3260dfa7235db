"""One look for every plot. The colours are Okabe and Ito's, which colour-blind readers can tell apart."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gbas_core.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INK, MUTED, GRID = "#1c2430", "#5b6675", "#e2e6ec"
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
SERIES = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, MUTED)
MODE_COLOURS = {"sfcs": PURPLE, "dfree": BLUE, "ifree": ORANGE, "hybrid": GREEN}
MODE_NAMES = {"sfcs": "SFCS", "dfree": "DFree", "ifree": "IFree", "hybrid": "Hybrid"}


def new_figure(rows: int = 1, columns: int = 1, *, height_in: float = 3.6, **subplots: Any) -> tuple["Figure", Any]:
    """A page-wide matplotlib figure and its axes, as `pyplot.subplots` gives them, but with no window to close."""
    import matplotlib
    from cycler import cycler
    from matplotlib.figure import Figure

    matplotlib.rc("font", size=9.5)
    matplotlib.rc("text", color=INK)
    matplotlib.rc("axes", grid=True, axisbelow=True, edgecolor=MUTED, labelcolor=INK, titlesize=10.5)
    matplotlib.rc("axes", prop_cycle=cycler(color=SERIES))
    matplotlib.rc("axes.spines", top=False, right=False)
    matplotlib.rc("grid", color=GRID)
    matplotlib.rc("lines", linewidth=1.5)
    matplotlib.rc("legend", framealpha=0.85, edgecolor=GRID)
    figure = Figure(figsize=(10, height_in), layout="constrained")
    return figure, figure.subplots(rows, columns, **subplots)


def square_figure(**properties: Any) -> tuple["Figure", Any]:
    """Half a page wide, for `Page.columns`. `properties` are those of the axes."""
    figure, axes = new_figure()
    figure.set_size_inches(4.7, 4.5)
    axes.set(**properties)
    return figure, axes


def length_axis(axes: Any, top_m: float, levels_m: Floats) -> None:
    """A vertical axis from 0. Where levels would be lost at its foot, it is logarithmic above a decimetre or so."""
    known_m = levels_m[np.isfinite(levels_m)]
    if len(known_m) and np.quantile(known_m, 0.1) < top_m / 10:
        axes.set_yscale("asinh", linear_width=0.1)
        ticks_m = (0, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100) if top_m < 150 else (0, 0.2, 1, 10, 100, 1000)
        axes.set_yticks(ticks_m, [f"{tick_m:g}" for tick_m in ticks_m])
        axes.minorticks_off()
    axes.set_ylim(0, top_m)


def key_above(axes: Any) -> None:
    """A legend in one row, where it hides no data, with each label once."""
    handles, labels = axes.get_legend_handles_labels()
    if key := dict(zip(labels, handles, strict=True)):
        spacing = {"borderaxespad": 0, "columnspacing": 1, "handlelength": 1.5, "handletextpad": 0.4}
        axes.legend(key.values(), key, loc="lower left", bbox_to_anchor=(0, 1), ncols=6, frameon=False, **spacing)


def plain(text: str) -> str:
    """A user's text for a matplotlib label, where dollar signs would start a formula."""
    return text.replace("$", r"\$")

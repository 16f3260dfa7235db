"""`python -m benchmarks.storm_picture` draws a picture for the manual: three real pairs with a storm laid over them."""

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from benchmarks.pictures import save
from gbas_analysis.reports.style import GRID, INK, MODE_COLOURS, MODE_NAMES, MUTED, RED, new_figure
from gbas_core.signals import MODES, Estimator
from tests.support import pairs
from tests.support.disturbed import STORM_START_S, in_a_storm, settled

_TITLES = {
    "stromlo": "Mount Stromlo, 70 m apart",
    "fujisawa-drive": "Fujisawa, a car at 5.3 km",
    "f9p-santo-domingo": "Santo Domingo, u-blox at 1.2 km",
}
_ROWS = {Estimator.CARRIER: "With the carrier (default)", Estimator.SMOOTHED: "Smoothing alone"}
_RANGE_M = (0.005, 50)
_STORM_SHADE = "#f1f3f6"


def _draw(axes, solutions, error_m) -> None:
    minutes = (solutions.time_s - solutions.time_s[0]) / 60
    axes.axvspan(STORM_START_S / 60, minutes[-1], color=_STORM_SHADE, zorder=0)
    for index, mode in enumerate(MODES):
        axes.plot(minutes, np.where(solutions.mode == index, solutions.vpl_m, np.nan), color=MODE_COLOURS[mode])
    axes.plot(minutes, np.abs(error_m[:, 2]), color=INK, linewidth=0.8)
    axes.plot(minutes, solutions.val_m, color=RED, linestyle="--", linewidth=1)
    share = solutions.available[settled(solutions)].mean()
    axes.set_title(f"{share:.0%} available after 200 s", color=MUTED, fontsize=9.5)
    axes.set(xlim=(0, minutes[-1]), yscale="log", ylim=_RANGE_M)
    axes.yaxis.set_major_formatter("{x:g}")


def main() -> None:
    figure, grid = new_figure(len(_ROWS), len(_TITLES), height_in=5.4, sharex="col", sharey=True)
    figure.get_layout_engine().set(h_pad=0.08, w_pad=0.08)
    flown = set()
    for column, (name, title) in zip(grid.T, _TITLES.items(), strict=True):
        pair = in_a_storm(pairs.load(name))
        for axes, estimator in zip(column, _ROWS, strict=True):
            _, solutions, error_m = pairs.run(pair, estimator=estimator)
            _draw(axes, solutions, error_m)
            flown.update(solutions.mode[np.isfinite(solutions.vpl_m)])
        column[0].annotate(title, (0.5, 1.14), xycoords="axes fraction", ha="center", fontweight="bold")
        column[-1].set_xlabel("Minutes")
    for axes, label in zip(grid[:, 0], _ROWS.values(), strict=True):
        axes.set_ylabel("Metres")
        axes.annotate(label, (-0.31, 0.5), xycoords="axes fraction", va="center", rotation=90, fontweight="bold")
    modes = [MODES[index] for index in sorted(flown)]
    key = [
        *(Line2D([], [], color=MODE_COLOURS[mode], label=f"VPL in {MODE_NAMES[mode]}") for mode in modes),
        Line2D([], [], color=INK, linewidth=0.8, label="True vertical error"),
        Line2D([], [], color=RED, linestyle="--", linewidth=1, label="Alert limit"),
        Patch(facecolor=_STORM_SHADE, edgecolor=GRID, label="Added storm"),
    ]
    figure.legend(handles=key, loc="outside lower center", ncols=len(key), frameon=False)
    save(figure, "storm.png")


if __name__ == "__main__":
    main()

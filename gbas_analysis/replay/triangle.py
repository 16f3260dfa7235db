"""The triangle (Stanford) plot of each epoch's error against its VPL, and availability against the alert limit."""

from collections.abc import Mapping

import numpy as np
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from gbas_analysis.replay.tally import ALERT_LIMITS_M, Tally
from gbas_analysis.reports.style import (
    BLUE,
    INK,
    MODE_COLOURS,
    MODE_NAMES,
    MUTED,
    ORANGE,
    RED,
    key_above,
    square_figure,
)

CAPTION = (
    "Darker cells hold more epochs, on a logarithmic scale. Above the diagonal the VPL bounds the error. An available "
    "epoch below it is misleading (yellow), and hazardous if its error also exceeds the VAL (red). What lies beyond "
    "an axis is drawn at its end. Red dots are misleading epochs, and those above the diagonal exceeded the LPL. "
    "The VAL shown is that at the threshold; an approach's is wider further out."
)
AVAILABILITY_CAPTION = (
    "The share of epochs that would be available at each fixed vertical alert limit. Epochs that fail the lateral "
    "limit or another check never count. An approach's limit is wider further out, so its availability can be higher "
    "than at the dashed line."
)


def triangle_plot(tally: Tally, title: str = "") -> Figure:
    (span_m, counts), val_m = tally.triangle(), tally.tightest_val_m
    figure, axes = square_figure(xlim=(0, span_m), ylim=(0, span_m), xlabel="Vertical error, m", ylabel="VPL, m")
    axes.fill([0, val_m, val_m], [0, val_m, 0], color=ORANGE, alpha=0.14, linewidth=0)
    axes.fill_between([val_m, span_m], val_m, color=RED, alpha=0.14, linewidth=0)
    opacity = (counts > 0) * (0.25 + 0.75 * np.log1p(counts) / np.log1p(max(counts.max(), 1)))
    for layer, epochs, colour, label in zip(opacity, counts, (MUTED, BLUE), ("Unavailable", "Available"), strict=False):
        cells = to_rgba_array(colour, layer.ravel()).reshape(*layer.shape, 4)
        axes.imshow(cells, extent=(0, span_m) * 2, origin="lower", aspect="auto", interpolation="nearest", zorder=2)
        # The plot's data file gets the counts, which the shades only hint at.
        axes.imshow(np.where(epochs, epochs, np.nan), extent=(0, span_m) * 2, origin="lower", aspect="auto").set(
            visible=False, gid=label
        )
        axes.plot([], [], "s", color=colour, label=label)
    axes.axline((0, 0), slope=1, color=INK, linewidth=1)
    axes.axhline(val_m, color=INK, linewidth=1, linestyle="--", label=f"VAL {val_m:g} m")
    vpl_m, error_m = (np.argwhere(counts[2]).T + 0.5) * span_m / len(counts[2])
    axes.plot(error_m, vpl_m, ".", color=RED, clip_on=False, gid="Misleading")
    misleading, lateral, hazardous = map(tally.total, ("misleading_epochs", "misleading_lateral", "hazardous"))
    words = f"Misleading: {misleading:,}"
    if misleading:
        words += (
            f"\nBeyond the VPL: {tally.total('misleading'):,}\nBeyond the LPL: {lateral:,}\nHazardous: {hazardous:,}"
        )
    axes.text(0.98, 0.42, words, ha="right", va="top", transform=axes.transAxes, color=RED if misleading else INK)
    axes.text(0.5, 0.94, title, ha="center", transform=axes.transAxes, weight="bold")
    key_above(axes)
    return figure


def availability_plot(tallies: Mapping[str, Tally]) -> Figure:
    """One curve for each mode, or a single one without a name."""
    val_m = next(iter(tallies.values())).tightest_val_m
    usual_m = np.nanmax([2 * val_m, *(1.2 * tally.percentile("vpl", 95) for tally in tallies.values())])
    span_m = min(usual_m, ALERT_LIMITS_M[-1])
    figure, axes = square_figure(xlim=(0, span_m), ylim=(-1, 101), xlabel="Vertical alert limit, m")
    axes.set_ylabel("Available, %")
    axes.axvline(val_m, color=MUTED, linewidth=1, linestyle="--", label="VAL")
    for mode, tally in tallies.items():
        percent, line = 100 * tally.availability_by_limit(), "--" if mode == "hybrid" else "-"
        axes.plot(ALERT_LIMITS_M, percent, line, color=MODE_COLOURS.get(mode, BLUE), label=MODE_NAMES.get(mode))
    key_above(axes)
    return figure

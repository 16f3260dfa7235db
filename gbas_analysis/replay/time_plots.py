"""The report's plots against time. Each point stands for a stretch of epochs, and shows the worst of them."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.dates import ConciseDateFormatter, date2num
from matplotlib.figure import Figure

from gbas_analysis.replay.timeline import Timeline
from gbas_analysis.reports.style import (
    BLUE,
    GREEN,
    INK,
    MODE_COLOURS,
    MODE_NAMES,
    MUTED,
    ORANGE,
    RED,
    SERIES,
    key_above,
    length_axis,
    new_figure,
)
from gbas_core.arrays import Bools, Floats
from gbas_core.gps_time import to_utc
from gbas_core.signals import MODES, satellite_name

_GAP_STEPS = 5  # a step this many times the usual one is a hole in the recording
_SHADE, _ALARM_SHADE = "#e1e4e9", "#f6c9c5"


class TimePlots:
    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._first, self._last = _days(timeline.low("time_s")), _days(timeline.high("time_s"))
        steps = np.diff(self._first)
        usual = np.sort(steps)[len(steps) // 2] if len(steps) else 1 / 86_400
        self._hole_after = np.append(steps > _GAP_STEPS * usual, True)
        self._until = np.where(self._hole_after, self._last + usual / 2, np.roll(self._first, -1))

    def protection(self, error: str, level: str, limit: str) -> Figure:
        """The arguments name series of the timeline, which also holds the misleading part of the error."""
        error_m, level_m = self._timeline.high(error), self._timeline.high(level)
        limit_m = self._timeline.low(limit)
        # High enough for the errors and for the usual level, but not for the first seconds' huge one.
        top_m = 1.1 * max(_rank(error_m, 0.995), _rank(level_m, 0.95), _rank(limit_m, 0), 1)
        figure, axes = self._figure(2.3, ylabel="Metres")
        length_axis(axes, top_m, error_m if 0 < _rank(error_m, 0.95) < top_m / 10 else level_m)
        self._bars(axes, self._timeline.low("available") == 0, (0, top_m), _SHADE, "Unavailable")
        self._line(axes, limit_m, color=INK, label=limit[:3].upper(), linestyle="--")
        self._line(axes, level_m, color=BLUE, label=level[:3].upper())
        self._line(axes, error_m, color=ORANGE, label=error.removesuffix("_m").replace("_", " ").capitalize())
        misleading_m = self._timeline.high(f"misleading_{error}")
        if (misled := np.isfinite(misleading_m)).any():
            place = (self._first + self._last)[misled] / 2, np.minimum(misleading_m[misled], top_m)
            axes.plot(*place, ".", color=RED, label="Misleading", clip_on=False)
        key_above(axes)
        return figure

    def check(self, axis: str, level: str, limit: str) -> Figure:
        """Of someone else's positions, along the vertical or the lateral axis."""
        apart_m, level_m = (self._timeline.high(name) for name in (f"{axis}_separation_m", f"checked_{level}_m"))
        limit_m = self._timeline.low(limit)
        top_m = 1.1 * max(_rank(apart_m, 1), _rank(level_m, 0.95), _rank(limit_m, 0), 1)
        figure, axes = self._figure(1.9, ylabel="Metres")
        length_axis(axes, top_m, level_m)
        self._bars(axes, np.isnan(level_m), (0, top_m), _SHADE, "Not checked")
        self._bars(axes, self._timeline.high("wrong_fix") == 1, (0, top_m), _ALARM_SHADE, "Wrong fix")
        self._line(axes, limit_m, color=INK, label=limit[:3].upper(), linestyle="--")
        self._line(axes, level_m, color=BLUE, label=f"Checked {level.upper()}")
        self._line(axes, apart_m, color=ORANGE, label=f"{axis.capitalize()} distance from our position")
        key_above(axes)
        return figure

    def of_runs(self, series: str, names: Sequence[str], label: str, limit: str | None = None) -> Figure:
        """A length of several runs, each a column of the series, with the tightest of their alert limits."""
        lengths_m = self._timeline.high(series)
        limit_m = np.fmin.reduce(self._timeline.low(limit), 1) if limit else np.array([])
        top_m = 1.1 * max(*(_rank(column, 0.98) for column in lengths_m.T), _rank(limit_m, 0), 0.01)
        figure, axes = self._figure(1.7, ylabel=label)
        length_axis(axes, top_m, lengths_m)
        self._run_lines(axes, lengths_m, names)
        if limit:
            self._line(axes, limit_m, color=INK, label=limit[:3].upper(), linestyle="--")
        key_above(axes)
        return figure

    def counts_of_runs(self, series: str, names: Sequence[str], label: str) -> Figure:
        figure, axes = self._count_figure(counts := self._timeline.low(series), label)
        self._run_lines(axes, counts, names)
        key_above(axes)
        return figure

    def _run_lines(self, axes: Any, columns: Floats, names: Sequence[str]) -> None:
        """The first is the thickest, so that equal runs both show."""
        for index, (name, colour) in enumerate(zip(names, cycle(SERIES))):
            self._line(axes, columns[:, index], color=colour, label=name, linewidth=1.1 if index else 2.6)

    def service_of_runs(self, names: Sequence[str]) -> Figure:
        states = (
            (self._timeline.low("available") == 1, GREEN, "Available"),
            (self._timeline.low("available") == 0, MUTED, "Unavailable"),
            (self._timeline.high("misleading") == 1, RED, "Misleading"),
        )
        figure, axes = self._strips(list(names), 0.3)
        for held, colour, label in states:
            for row in range(len(names)):
                self._bars(axes, held[:, row], (row - 0.35, 0.7), colour, label)
        key_above(axes)
        return figure

    def modes(self) -> Figure:
        seen = self._timeline.high("mode") == 1
        rows = [(MODE_NAMES[mode], MODE_COLOURS[mode], seen[:, index]) for index, mode in enumerate(MODES)]
        rows.append(("Available", GREEN, self._timeline.low("available") == 1))
        figure, axes = self._strips([name for name, _, _ in rows], 0.23)
        for row, (_, colour, held) in enumerate(rows):
            self._bars(axes, held, (row - 0.35, 0.7), colour)
        return figure

    def count(self, series: str, label: str) -> Figure:
        figure, axes = self._count_figure(count := self._timeline.low(series), label)
        self._line(axes, count, color=BLUE)
        return figure

    def _count_figure(self, counts: Floats, label: str) -> tuple[Figure, Any]:
        step = 4 if counts.max() < 24 else 10 * (1 + int(counts.max()) // 60)
        top = step * (int(counts.max()) // step + 1)
        return self._figure(1.1, ylim=(0, top), yticks=range(0, top + 1, step), ylabel=label)

    def satellites(self) -> Figure | None:
        used = self._timeline.low("used")
        slots = np.flatnonzero(np.isfinite(used).any(axis=0)).tolist()
        if not slots:
            return None
        figure, axes = self._strips([satellite_name(slot) for slot in slots], 0.16)
        for state, colour, label, half in ((1, BLUE, "Used", 0.18), (0, ORANGE, "In view but left out", 0.38)):
            for row, slot in enumerate(slots):
                self._bars(axes, used[:, slot] == state, (row - half, 2 * half), colour, label)
        key_above(axes)
        return figure

    def _figure(self, plot_height_in: float, **properties: Any) -> tuple[Figure, Any]:
        """With fixed margins, so that the time axes line up down the page."""
        height_in = plot_height_in + 0.8
        figure, axes = new_figure(height_in=height_in)
        figure.set_layout_engine(None)
        figure.subplots_adjust(left=0.08, right=0.975, bottom=0.48 / height_in, top=1 - 0.32 / height_in)
        axes.xaxis_date()
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
        axes.set(xlim=(self._first[0], self._until[-1]), xlabel="UTC", **properties)
        return figure, axes

    def _strips(self, names: list[str], row_in: float) -> tuple[Figure, Any]:
        rows = len(names)
        return self._figure(row_in * rows, ylim=(rows - 0.5, -0.5), yticks=range(rows), yticklabels=names)

    def _line(self, axes: Any, values: Floats, **style: Any) -> None:
        """Broken at holes. A point that stands alone shows as a dot."""
        breaks = np.flatnonzero(self._hole_after) + 1
        days = np.insert((self._first + self._last) / 2, breaks, np.nan)
        values = np.insert(np.minimum(values, axes.get_ylim()[1]), breaks, np.nan)
        alone = np.isnan(np.roll(values, 1)) & np.isnan(np.roll(values, -1))
        if not np.isnan(values).all():
            axes.plot(days, values, marker="." if alone.any() else "", markevery=alone, markersize=3, **style)

    def _bars(self, axes: Any, held: Bools, band: tuple[float, float], colour: str, label: str = "") -> None:
        """Their edges keep a single epoch visible."""
        goes_on = held & np.roll(held, -1) & ~self._hole_after
        starts, ends = self._first[held & ~np.roll(goes_on, 1)], self._until[held & ~goes_on]
        if len(starts):
            axes.broken_barh(np.stack((starts, ends - starts), -1), band, color=colour, linewidth=0.5, label=label)


def _days(time_s: Floats) -> Floats:
    """UTC as matplotlib counts it."""
    return date2num([to_utc(one) for one in time_s.tolist()])


def _rank(values: Floats, share: float) -> float:
    ordered = np.sort(values[np.isfinite(values)])
    return float(ordered[round(share * (len(ordered) - 1))]) if len(ordered) else 0.0

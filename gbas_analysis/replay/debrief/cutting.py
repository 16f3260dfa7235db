"""Finds the approaches in a run: stretches that close in on the runway or the pad, within a wide sector before it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from airborne_client.engine.settings import replay_correction_age_s
from gbas_analysis.replay.debrief.touchdown import touchdown_row
from gbas_analysis.replay.tally import Judged
from gbas_core.approach import Approach
from gbas_core.arrays import Bools, Floats
from gbas_core.geodesy import enu_axes
from gbas_core.reasons import REASONS, Reason
from gbas_formats.tables.epochs_csv import DEVIATIONS

Rows = NDArray[np.void]  # an epoch each, with the fields of `rows_of`

_LONGEST_GAP_S = 35.0  # between epochs, with or without a solution
_MOST_ROWS = 20_000
_RUNWAY_SECTOR_M, _RUNWAY_SPLAY = 25_000.0, math.tan(math.radians(10))
_ROLL_OUT_M = 1500.0  # how far past the path's end a touchdown is looked for
_PAD_MARGIN_M, _PAD_SPLAY = 10.0, 0.5
# An approach closes in by at least this much, and is over once the vehicle has backed off by as much.
_RUNWAY_STRIDE_M, _PAD_STRIDE_M = 50.0, 3.0
_STANDING = 1 / 3  # of a stride: what the position of a vehicle at rest may wander by
_LANDED_S = 10.0


@dataclass(frozen=True, slots=True)
class FlownApproach:
    approach: Approach
    rows: Rows  # the first has a position, and so has the last unless the approach ended in an outage
    touchdown_row: int | None

    def decision_row(self) -> int | None:
        """The first epoch at or below the decision height. For a van, the one at which the path comes down to it."""
        rows, height_m = self.rows, self.approach.decided_at_m
        left_m = rows["above_threshold_m"] - height_m
        if not self.approach.to_pad and np.nanmax(left_m) <= 0:
            left_m = rows["to_threshold_m"] - self.approach.path_distance_m(height_m)
        # Through an outage too: the next epoch with a solution would say that the service had been there.
        known = np.isfinite(left_m)
        above = np.interp(rows["time_s"], rows["time_s"][known], left_m[known]) > 0
        crossings = np.flatnonzero(above[:-1] & ~above[1:])
        return int(crossings[0]) + 1 if len(crossings) else None

    def judged_from_row(self) -> int | None:
        """From where on a landing needs the service. None if the vehicle broke off above the decision height."""
        if (decision := self.decision_row()) is not None:
            return decision
        if np.isnan(self.rows["above_threshold_m"][-1]):
            return len(self.rows) - 1
        return None if self.touchdown_row is None else 0  # it never rose to the decision height

    def refusal(self, from_row: int) -> tuple[int, Reason] | None:
        """The first epoch from that one on without service. A gap in the epochs is no service either."""
        steps_s = np.diff(self.rows["time_s"])
        silent = np.append(False, steps_s > replay_correction_age_s(float(np.median(steps_s))))
        reason = np.where(silent, Reason.RECEIVER_SILENT, self.rows["reason"])
        refused = from_row + np.flatnonzero(reason[from_row:] != Reason.OK)
        return (int(refused[0]), REASONS[reason[refused[0]]]) if len(refused) else None


def rows_of(judged: Judged, approach: Approach) -> Rows:
    epochs = judged.epochs
    forward_m, left_m, up_m = (judged.error_enu_m @ enu_axes(approach.threshold_ecef_m) @ approach.axes.T).T
    columns: dict[str, NDArray[Any]] = {
        **{name: getattr(epochs, name) for name in ("time_s", "mode", "reason", "available", "integers")},
        **{name: getattr(epochs, name) for name in ("vpl_m", "lpl_m", "val_m", "lal_m")},
        "checked_vpl_m": epochs.checked.vpl_m,
        "checked_lpl_m": epochs.checked.lpl_m,
        **dict(zip(DEVIATIONS, epochs.deviations.T, strict=True)),
        "vertical_error_m": judged.vertical_error_m,
        "lateral_error_m": judged.lateral_error_m,
        "forward_error_m": forward_m,
        "left_error_m": left_m,
        "up_error_m": up_m,
        "misleading": judged.misleading,
    }
    rows = np.empty(len(epochs), [(name, column.dtype) for name, column in columns.items()])
    for name, column in columns.items():
        rows[name] = column
    return rows


def _along_path(approach: Approach, rows: Rows) -> tuple[Floats, Bools]:
    """How far there is to go until the path meets the ground, and where the vehicle is in the sector."""
    to_threshold_m, left_m, path_rad = rows["to_threshold_m"], rows["lateral_deviation_m"], approach.glide_path_rad
    if approach.to_pad:
        to_go_m = rows["above_threshold_m"] * math.sin(path_rad) + to_threshold_m * math.cos(path_rad)
        reach_m = approach.course_width_m + _PAD_MARGIN_M + _PAD_SPLAY * to_go_m
        return to_go_m, np.hypot(left_m, rows["vertical_deviation_m"]) < reach_m
    to_go_m = to_threshold_m + approach.crossing_height_m / math.tan(path_rad)
    along, to_go_m = (to_go_m > -_ROLL_OUT_M) & (to_go_m < _RUNWAY_SECTOR_M), np.maximum(to_go_m, 0)
    return to_go_m, along & (np.abs(left_m) < approach.course_width_m + _RUNWAY_SPLAY * to_go_m)


class Cutter:
    """Give it a run in blocks of any length: the approaches do not depend on the cut."""

    def __init__(self, approach: Approach) -> None:
        self.approach = approach
        self._stride_m = _PAD_STRIDE_M if approach.to_pad else _RUNWAY_STRIDE_M
        self._rows: list[tuple[Any, ...]] = []
        self._furthest_m = self._nearest_m = self._last_s = -math.inf
        self._down_s = math.inf  # when it reached the ground
        self._kind: np.dtype[np.void] | None = None

    def add(self, rows: Rows) -> Iterator[FlownApproach]:
        self._kind, stride_m = rows.dtype, self._stride_m
        all_to_go_m, all_inside = _along_path(self.approach, rows)
        if not (self._rows or all_inside.any()):
            return
        columns = rows["time_s"], all_to_go_m, all_inside, rows
        for time_s, to_go_m, inside, row in zip(*(column.tolist() for column in columns), strict=True):
            broken = not 0 < time_s - self._last_s <= _LONGEST_GAP_S or len(self._rows) >= _MOST_ROWS
            left = not (inside or math.isnan(to_go_m)) or to_go_m > self._nearest_m + stride_m
            if self._rows and (broken or left or time_s > self._down_s + _LANDED_S):
                yield from self.finish()
            self._last_s = time_s
            if inside and (not self._rows or to_go_m > self._furthest_m):
                yield from self.finish()
                self._rows, self._furthest_m, self._nearest_m, self._down_s = [row], to_go_m, to_go_m, math.inf
            elif self._rows:
                self._rows.append(row)
            if inside:
                self._nearest_m = min(self._nearest_m, to_go_m)
                self._down_s = min(self._down_s, time_s) if to_go_m < _STANDING * stride_m else self._down_s

    def finish(self) -> Iterator[FlownApproach]:
        """Without the time spent standing or hovering at either end."""
        kept, self._rows = self._rows, []
        if not kept or self._furthest_m - self._nearest_m < self._stride_m:
            return
        rows, standing_m = np.array(kept, self._kind), _STANDING * self._stride_m
        to_go_m, _ = _along_path(self.approach, rows)
        last = int(np.argmax(to_go_m < self._nearest_m + standing_m))
        first = int(np.flatnonzero(to_go_m[:last] > self._furthest_m - standing_m)[-1])
        while last + 1 < len(rows) and to_go_m[last + 1] < to_go_m[last]:
            last += 1
        while first and to_go_m[first - 1] > to_go_m[first]:
            first -= 1
        true_height_m = rows["above_threshold_m"] - np.nan_to_num(rows["up_error_m"])
        if (touchdown := touchdown_row(self.approach, true_height_m[first:])) is not None:
            last = max(last, first + touchdown)
        elif np.isnan(to_go_m[-1]) and self._down_s == math.inf:  # the position was lost on the way in
            last = int(np.flatnonzero(np.isfinite(to_go_m))[-1]) + 1
        yield FlownApproach(self.approach, rows[first : last + 1], touchdown)

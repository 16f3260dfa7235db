"""Errors against the true position."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from airborne_client.engine.solutions import Solutions
from airborne_client.outputs.epochs_file import epochs_of
from gbas_analysis.replay.inputs import Truth
from gbas_analysis.replay.lever_arm import at_antenna
from gbas_analysis.replay.tally import Judged
from gbas_analysis.replay.wording import span_text
from gbas_core.approach import Approach
from gbas_core.arrays import Floats
from gbas_core.broadcast import Station
from gbas_core.errors import InputError
from gbas_core.geodesy import Position, to_enu_m
from gbas_core.misleading import lateral_error_m
from gbas_core.reasons import Event
from gbas_core.tracks import PositionTrack
from gbas_core.trajectory import MAX_INTERPOLATION_S, Trajectory
from gbas_formats.tables.truth import read_truth

_FURTHEST_FROM_MARK_M = 25.0  # beyond any survey error that a station serves with: another vehicle made the mark


@dataclass(frozen=True, slots=True)
class FlightStretch:
    """A stretch of one aircraft's flight."""

    solutions: Solutions | None  # None where only the ground has epochs
    approach: Approach | None
    ground_events: Sequence[Event] = ()
    station: Station | None = None
    own_fixes: PositionTrack | None = None  # those that a live run checked


class TruthJudge:
    def __init__(self, truth: Truth | None, lever_arm_m: Position | None = None) -> None:
        self._truth = truth
        # A lever arm leads all the way to the antenna, so it takes the place of an antenna height in the file.
        self._trajectory = read_truth(truth, at_antenna=not lever_arm_m) if isinstance(truth, Path) else None
        if lever_arm_m:
            self._move(lever_arm_m)
        self._overlaps = False
        self._first_s, self._last_s = math.inf, -math.inf

    def _move(self, arm_m: Position) -> None:
        if self._truth is None:
            raise InputError("--lever-arm moves the truth, and there is none. Give --truth, or leave it out.")
        if isinstance(self._truth, Path):
            assert self._trajectory is not None
            self._trajectory = at_antenna(self._trajectory, arm_m, self._truth)
        else:
            x_m, y_m, z_m = at_antenna(Trajectory(np.zeros(1), np.array([self._truth])), arm_m).position_ecef_m[0]
            self._truth = x_m, y_m, z_m

    def _true_ecef_m(self, time_s: Floats) -> Floats:
        if self._trajectory is not None:
            return self._trajectory.at(time_s)
        return np.broadcast_to(np.array(self._truth or math.nan, float), (len(time_s), 3))

    def judge(self, solutions: Solutions, approach: Approach | None) -> Judged:
        true_m = self._true_ecef_m(solutions.time_s)
        self._overlaps |= bool(np.isfinite(true_m).any())
        self._first_s = min(self._first_s, float(solutions.time_s[0]))
        self._last_s = float(solutions.time_s[-1])
        error_m = to_enu_m(solutions.position_ecef_m, true_m)
        mark_m = self._mark_error_enu_m(approach)
        guidance_error_m = error_m if mark_m is None else error_m - mark_m
        return Judged(epochs_of(solutions, error_m), lateral_error_m(guidance_error_m, true_m, approach), mark_m)

    def _mark_error_enu_m(self, approach: Approach | None) -> Floats | None:
        """The marked point less the true one, if the truth shows this vehicle standing there as it was marked."""
        if approach is None or approach.marked_at_s is None or self._trajectory is None:
            return None
        true_m = self._trajectory.at(np.array([approach.marked_at_s]))[0]
        error_m = to_enu_m(approach.point_ecef_m(0.0, height_m=approach.marked_height_m), true_m)
        return error_m if np.linalg.norm(error_m) < _FURTHEST_FROM_MARK_M else None

    def check_overlap(self) -> None:
        """After the last epoch: a truth that never applied must not look like a run without errors."""
        if self._trajectory is None or self._overlaps or self._first_s > self._last_s:
            return
        known_s = self._trajectory.time_s
        remedy = "Give the truth of this recording, in GPS time."
        if known_s[0] <= self._last_s and known_s[-1] >= self._first_s:
            remedy = f"It needs fixed rows at the epochs, or at most {MAX_INTERPOLATION_S:.0f} s apart, in GPS time."
        raise InputError(
            f"The truth in {self._truth} does not overlap any airborne epoch: it covers "
            f"{span_text(known_s[0], known_s[-1])}, and the recording "
            f"{span_text(self._first_s, self._last_s)}. {remedy}"
        )

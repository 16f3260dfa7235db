"""Protection levels for someone else's positions: a track's, or else those that a recorded run checked."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from airborne_client.engine.fix_check import FixChecker
from gbas_analysis.replay.inputs import Truth
from gbas_analysis.replay.truth import FlightStretch
from gbas_analysis.replay.wording import span_text
from gbas_core.errors import InputError
from gbas_core.gps_time import TAG_TOLERANCE_S
from gbas_core.tracks import PositionTrack
from gbas_formats.tables.truth import read_track


class TrackCheck:
    """A single position stands for a track that stays there, and claims to be fixed."""

    def __init__(self, given: Truth | None, same_base: bool) -> None:
        self._given, self._track = given, read_track(given) if isinstance(given, Path) else None
        self._checker = FixChecker(same_base)
        self._overlaps = False
        self._first_s, self._last_s = math.inf, -math.inf

    def checked(self, stretch: FlightStretch) -> FlightStretch:
        solutions, track = stretch.solutions, self._track or stretch.own_fixes
        if solutions and isinstance(self._given, tuple):
            count = len(solutions)
            track = PositionTrack(solutions.time_s, np.tile(self._given, (count, 1)), np.ones(count, bool))
        if not solutions or track is None:
            return stretch
        self._overlaps = self._overlaps or bool(np.isfinite(track.at_epochs(solutions.time_s).time_s).any())
        self._first_s, self._last_s = min(self._first_s, float(solutions.time_s[0])), float(solutions.time_s[-1])
        return replace(stretch, solutions=self._checker.check(solutions, track, stretch.approach))

    def check_overlap(self) -> None:
        """After the last epoch: a track that never applied must not look like one without a wrong fix."""
        if self._track is not None and not self._overlaps and self._first_s <= self._last_s:
            raise InputError(
                f"The track in {self._given} has no position at any airborne epoch: it covers "
                f"{span_text(self._track.time_s[0], self._track.time_s[-1])}, and the recording "
                f"{span_text(self._first_s, self._last_s)}. Give a track of this recording, with its rows within "
                f"{1000 * TAG_TOLERANCE_S:.0f} ms of the epochs, in GPS time."
            )

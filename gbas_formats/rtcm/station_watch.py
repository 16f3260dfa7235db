"""Tells a caster that changes station from a receiver that merely states another position.

Where the user gives the antenna's position, messages 1005 and 1006 serve only to notice that a caster has gone on with
another antenna under the same station number. Many receivers fill them with their own running fix, so a new position
alone proves nothing. Another receiver also has other carrier ambiguities: where the carriers run on unbroken it is the
same receiver, whose antenna the ground engine watches.

Where the station is followed, those messages give its position, and each real change is noted as a new placement.
"""

import math
from collections import deque

import numpy as np

from gbas_core.arrays import Bools
from gbas_core.geodesy import Position
from gbas_core.observations import Observations
from gbas_core.signals import SECOND_BANDS, SLOTS, Band
from gbas_formats.decoding.facts import ELSEWHERE, NOT_THE_GIVEN, FileFacts
from gbas_formats.decoding.station import Placement

_SAME_ANTENNA_M = 0.1
_RUNNING_FIX_M = 15.0  # how far a receiver's own fixes lie from each other
# The ionosphere's part in a step of the geometry-free carrier. Two receivers' ambiguities differ by metres.
_STEP_M, _STEP_M_S, _LONGEST_STEP_S = 0.05, 0.005, 60.0
_FEWEST_SATELLITES = 4
_LONGEST_WAIT_S = 65.0  # stations state their position at least once a minute
_UNCONFIRMED = "epochs between a break in all carriers and the next statement of the station's position"


class StationWatch:
    """Leaves out the epochs of another station. An antenna that is `moving` keeps them all."""

    def __init__(self, facts: FileFacts, moving: bool) -> None:
        self._facts, self._moving = facts, moving
        self._statements: deque[tuple[float, Position | None]] = deque(maxlen=4096)  # each after that epoch
        self._home: Position | None = None  # the last position that is known to be the first antenna's
        self._stated: Position | None = None
        self._is_steady = False  # the home position has been repeated exactly
        self._is_repeated = False  # so has the one that is stated now
        self._changes = 0
        self._is_broken = False  # the carriers may have broken since the home position was stated
        self._wait_until_s = self._last_s = -math.inf
        self._first_s = math.inf
        self._placed: Placement | None = None
        self._geometry_free_m = np.full(SLOTS, np.nan)

    def add_position(self, position_m: Position | None, after_s: float) -> None:
        """None stands for a station with a new number, which has yet to state its position."""
        last_s, last_m = self._statements[-1] if self._statements else (None, None)
        if last_s == after_s and last_m:  # 1005 and 1006 together are one statement
            self._statements.pop()
        self._statements.append((after_s, position_m))

    def keep(self, observations: Observations) -> Observations:
        kept = np.ones(len(observations), bool)
        unbroken, jumped = self._continuity(observations)
        for row, time_s in enumerate(observations.time_s.tolist()):
            self._first_s = min(self._first_s, time_s)
            while self._statements and self._statements[0][0] < time_s:
                self._hear(self._statements.popleft()[1])
            if self._stated is None or self._home is None:
                if self._wait_until_s == math.inf:
                    self._facts.left_out[_UNCONFIRMED] += 1
                    kept[row] = False
                continue
            self._is_broken |= not unbroken[row]
            if self._facts.station.follow:
                self._follow(self._stated, self._home, time_s)
            if jumped[row] and self._wait_until_s == -math.inf:
                self._wait_until_s = time_s + _LONGEST_WAIT_S
            if elsewhere := self._is_elsewhere(moved_m := math.dist(self._stated, self._home)):
                self._note_change(moved_m)
            if not self._moving and (elsewhere or time_s < self._wait_until_s):
                self._facts.left_out[ELSEWHERE if elsewhere else _UNCONFIRMED] += 1
                kept[row] = False
            elif self._is_not_the_given(self._stated):
                self._facts.left_out[NOT_THE_GIVEN] += 1
                kept[row] = False
        return observations if kept.all() else observations.take(kept)

    def _follow(self, stated_m: Position, home_m: Position, time_s: float) -> None:
        """A new position counts if it is another antenna's, a virtual station's, or repeated."""
        station, placed = self._facts.station, self._placed
        if placed is None:
            self._placed = Placement(self._first_s, stated_m)
        elif self._is_elsewhere(math.dist(stated_m, home_m)) or (
            stated_m != placed.position_ecef_m and (station.is_virtual or self._is_repeated or not self._changes)
        ):
            self._placed = Placement(time_s, stated_m)
            self._home, self._is_steady, self._is_broken, self._changes = stated_m, self._is_repeated, False, 0
        elif self._changes >= 2 and not (self._is_repeated or placed.running_fix):
            self._placed = Placement(time_s, placed.position_ecef_m, running_fix=True)
        if self._placed and self._placed is not placed:
            station.placements.append(self._placed)

    def _is_not_the_given(self, stated_m: Position) -> bool:
        """A virtual station is exactly where it says, and a caster may put it elsewhere at each connection."""
        given_m = self._facts.given_ecef_m
        if not (given_m and self._facts.station.is_virtual) or math.dist(given_m, stated_m) <= _SAME_ANTENNA_M:
            return False
        if not self._facts.left_out[NOT_THE_GIVEN]:
            self._facts.remark(
                f"The station is virtual, and {math.dist(given_m, stated_m):,.2f} m from the position given. "
                f"Give ecef_m = {list(stated_m)}, or in an aircraft's [base] give none."
            )
        return True

    def _is_elsewhere(self, moved_m: float) -> bool:
        if self._is_broken:
            is_running_fix = self._changes >= 2 and not self._is_steady
            return moved_m > (_RUNNING_FIX_M if is_running_fix else _SAME_ANTENNA_M)
        # A network's virtual station can move with its ambiguities unchanged.
        return self._is_steady and moved_m > _RUNNING_FIX_M

    def _hear(self, position_m: Position | None) -> None:
        before_m, self._stated = self._stated, position_m
        self._wait_until_s = math.inf if position_m is None else -math.inf
        if self._home is None or before_m is None or position_m is None:
            self._home, self._is_steady, self._is_repeated, self._changes = position_m, False, False, 0
            return
        self._is_repeated = position_m == before_m
        self._changes += not self._is_repeated
        # A position becomes home one statement late, since it may come before the first epoch of its station.
        if before_m != self._home and not self._is_elsewhere(math.dist(before_m, self._home)):
            self._home, self._is_steady = before_m, False
        self._is_steady |= self._is_repeated and position_m == self._home
        if self._is_broken and not self._is_elsewhere(math.dist(position_m, self._home)):
            self._is_broken = False

    def _note_change(self, moved_m: float) -> None:
        """Until a position has been repeated, it may yet prove to be a running fix or an aircraft's track."""
        is_certain = self._is_steady or self._is_repeated or (moved_m > _RUNNING_FIX_M and not self._moving)
        if is_certain and self._facts.station_change_m is None:
            self._facts.station_change_m = moved_m
            if not self._moving:
                self._facts.remark(self._facts.station_change)

    def _continuity(self, observations: Observations) -> tuple[Bools, Bools]:
        """For each epoch: whether most carriers are seen to go on from the epoch before, and whether seen to jump."""
        free_m, tracks = np.full((len(observations) + 1, SLOTS), np.nan), observations.tracks
        second_m = np.full((len(observations), len(observations.satellites)), np.nan)
        for band in SECOND_BANDS:
            if band in tracks:
                second_m = np.where(np.isnan(second_m), tracks[band].carrier_m, second_m)
        if Band.L1 in tracks:
            free_m[1:, observations.satellites] = tracks[Band.L1].carrier_m - second_m
        free_m[0], self._geometry_free_m = self._geometry_free_m, free_m[-1]
        interval_s = np.minimum(np.diff(observations.time_s, prepend=self._last_s), _LONGEST_STEP_S)
        step_m = np.abs(free_m[1:] - free_m[:-1])
        compared = np.isfinite(step_m).sum(axis=1)
        most_go_on = 2 * (step_m < _STEP_M + _STEP_M_S * interval_s[:, None]).sum(axis=1) > compared
        unbroken, jumped = (compared >= _FEWEST_SATELLITES) & [most_go_on, ~most_go_on]
        unbroken[0] |= self._last_s == -math.inf
        self._last_s = float(observations.time_s[-1])
        return unbroken, jumped

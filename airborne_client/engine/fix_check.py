"""Protection levels for a position that someone else computed, and the alarm for a wrong fix.

Their error is at most ours plus the distance between the two positions, whatever they did. Our level plus that
distance therefore bounds it, at our own integrity risk.
"""

import math
from dataclasses import replace

import numpy as np

from airborne_client.engine.solutions import Solutions
from gbas_core.alarms import Causes, finite_or_none, first_reason, in_order
from gbas_core.approach import Approach
from gbas_core.arrays import Bools, Floats
from gbas_core.checked_levels import WITH_LEVELS, CheckedLevels
from gbas_core.geodesy import to_enu_m
from gbas_core.gps_time import nominal_time_s
from gbas_core.memory import Memory
from gbas_core.misleading import lateral_error_m, vertical_error_m
from gbas_core.reasons import Action, Event, Reason
from gbas_core.tracks import PositionTrack

# What a right fix may be off by: five times the vertical sigma of 2 cm + 1 ppm that RTK receivers are specified to.
_RIGHT_FIX_M, _RIGHT_FIX_M_PER_M = 0.1, 5e-6
# Our position is carried to their time, at most 25 ms away, with a velocity that is allowed this much error.
_VELOCITY_ERROR_M_S, _UNKNOWN_VELOCITY_M_S = 2.0, 100.0
ALARM_HOLD_S = 5.0


class FixChecker:
    """Give it solutions in order, in blocks of any length: the results do not depend on the cut.

    If they use our base (`same_base`), the error of its position moves both alike, and so cannot hide a wrong fix.
    """

    def __init__(self, same_base: bool = False) -> None:
        self._same_base = same_base
        self._memory, self._last_s = Memory(), -math.inf

    def check(self, solutions: Solutions, track: PositionTrack, approach: Approach | None) -> Solutions:
        """The same solutions with `checked` filled in, and with the alarm's events."""
        epoch_s = nominal_time_s(solutions.time_s)
        if epoch_s[0] < self._last_s:  # a recording was played again
            self._memory = Memory()
        self._last_s = float(epoch_s[-1])

        theirs = track.at_epochs(solutions.time_s)
        has_levels = np.isin(solutions.reason, WITH_LEVELS)
        separation_m, timing_m = _separation_m(solutions, theirs, approach)
        separation_m[~has_levels] = np.nan  # our position then proves nothing
        own_m = np.stack((solutions.vpl_m, solutions.lpl_m), -1) + timing_m[:, None]
        vpl_m, lpl_m = (own_m + separation_m).T
        right_fix_m = _RIGHT_FIX_M + _RIGHT_FIX_M_PER_M * solutions.distance_m
        limit_m = own_m + (right_fix_m - self._same_base * solutions.survey_share_m)[:, None]

        has_fix = np.isfinite(theirs.time_s)
        beyond = theirs.fixed & (separation_m > limit_m).any(1)
        # A receiver that has given up its claim is no longer wrong. One that is merely silent still is.
        given_up = has_fix & ~theirs.fixed
        since_beyond_s = self._since_s("beyond", beyond, epoch_s)
        wrong = since_beyond_s < np.minimum(ALARM_HOLD_S, self._since_s("given up", given_up, epoch_s))
        causes: Causes = [
            (wrong, Reason.WRONG_FIX),
            (~has_levels, solutions.reason),
            (~has_fix, Reason.NO_OWN_FIX),
            (~(vpl_m <= solutions.val_m), Reason.VPL_OVER_LIMIT),
            (~(lpl_m <= solutions.lal_m), Reason.LPL_OVER_LIMIT),
        ]
        checked = CheckedLevels(
            vpl_m=vpl_m,
            lpl_m=lpl_m,
            vertical_separation_m=separation_m[:, 0],
            lateral_separation_m=separation_m[:, 1],
            fixed=theirs.fixed,
            reason=first_reason(wrong.shape, causes),
        )
        events = self._events(epoch_s, wrong, separation_m, limit_m)
        return replace(solutions, checked=checked, events=in_order(solutions.events + events))

    def _since_s(self, name: str, happened: Bools, epoch_s: Floats) -> Floats:
        return self._memory.since(name, happened[:, None, None], epoch_s[:, None, None])[:, 0, 0].round(3)

    def _events(self, epoch_s: Floats, wrong: Bools, separation_m: Floats, limit_m: Floats) -> list[Event]:
        events = []
        for epoch, _, _ in self._memory.changes("wrong", wrong[:, None, None], np.True_):
            axis = int(np.argmax(separation_m[epoch] - limit_m[epoch]))
            statistic, threshold = (finite_or_none(values[epoch, axis]) for values in (separation_m, limit_m))
            event = Event(float(epoch_s[epoch]), Action.ALARM if wrong[epoch] else Action.CLEARED, Reason.WRONG_FIX)
            events.append(replace(event, statistic=statistic, threshold=threshold, unit="m"))
        return events


def _separation_m(solutions: Solutions, theirs: PositionTrack, approach: Approach | None) -> tuple[Floats, Floats]:
    """(T, 2) along what the VPL and the LPL bound, and (T,) its uncertainty from the difference in time."""
    position_m, ahead_s = solutions.position_ecef_m, theirs.time_s - solutions.time_s
    known = np.isfinite(solutions.velocity_enu_m_s.sum(1))
    moved_m = np.where(known[:, None], solutions.velocity_enu_m_s, 0.0) * ahead_s[:, None]
    enu_m = to_enu_m(theirs.position_ecef_m, position_m) - moved_m
    along_axes_m = vertical_error_m(enu_m, position_m, approach), lateral_error_m(enu_m, position_m, approach)
    return np.stack(along_axes_m, -1), np.abs(ahead_s) * np.where(known, _VELOCITY_ERROR_M_S, _UNKNOWN_VELOCITY_M_S)

"""Tells from an aircraft's solutions when it has landed on its pad or runway."""

import math
from dataclasses import dataclass

from gbas_core.approach import Approach
from protocol.messages import Guidance, SolutionMessage
from protocol.messages.judging import is_misleading
from testbed.dashboard import wording
from testbed.status.wording import metres

_SETTLED_S = 2.0  # without further descent
_BESIDE_PAD_M = 10.0  # a landing that misses the pad by less than this is still reported


@dataclass(frozen=True, slots=True)
class _Surface:
    down_m: float  # the greatest height of a landed vehicle's antenna, over that at which the place was marked
    descent_m: float  # a smaller loss of height is noise


_PAD, _RUNWAY = _Surface(0.5, 0.05), _Surface(5.0, 0.3)


@dataclass(frozen=True, slots=True)
class Landing:
    solution: SolutionMessage  # at touchdown
    title: str
    served: bool  # the service was available all the way down from the decision height

    @property
    def level(self) -> str:
        return "good" if self.served else "bad"


class LandingWatch:
    """An aircraft has landed when it has been in the air, is low over the place, and has stopped descending."""

    def __init__(self) -> None:
        self.airborne = False
        self._served = False
        self._lowest: Landing | None = None
        self._lowest_m = math.inf

    def add(self, solution: SolutionMessage, approach: Approach | None, missed: bool = False) -> Landing | None:
        """With `missed`, nothing is known of the time since the solution before."""
        serves = solution.available and not is_misleading(solution)
        self._served &= serves and not missed
        guidance, vpl_m = solution.deviations, solution.vpl_m
        if approach is None or guidance is None or guidance.height_m is None or vpl_m is None:
            return None
        surface, height_m = _PAD if approach.to_pad else _RUNWAY, guidance.height_m - approach.marked_height_m
        # The error of a position that has yet to converge must not pass for a flight.
        lifts_off = not self.airborne and height_m - vpl_m > 2 * surface.down_m
        self.airborne |= lifts_off
        if lifts_off or guidance.height_m > approach.decided_at_m:
            self._served = serves
        if not (self.airborne and height_m < surface.down_m and (place := _place(guidance, approach))):
            self._lowest, self._lowest_m = None, math.inf
        elif self._lowest is None or height_m < self._lowest_m - surface.descent_m:
            # A position without service may be metres off, so it is not quoted.
            title = f"Landed {place}" if serves else f"Came down at {_name(approach)} without service"
            self._lowest, self._lowest_m = Landing(solution, title, self._served), height_m
        elif solution.time_s - self._lowest.solution.time_s >= _SETTLED_S:
            self.airborne = False
            return self._lowest
        return None


def landing_cause(landing: Landing) -> str:
    solution = landing.solution
    if not solution.available:
        return wording.why_text(solution.reason)
    levels = f"{wording.method(solution)}, VPL {metres(solution.vpl_m)}, LPL {metres(solution.lpl_m)}"
    return levels if landing.served else f"{levels}; the service was not seen to be available all the way down"


def _name(approach: Approach) -> str:
    kind = "pad" if approach.to_pad else "runway"
    return f"the {kind}" if approach.name == kind else f"{kind} {approach.name}"


def _place(guidance: Guidance, approach: Approach) -> str:
    """Empty away from the pad or the runway."""
    before_m, left_m = guidance.to_threshold_m, guidance.lateral_m
    if before_m is None or left_m is None:
        return ""
    if approach.to_pad:
        offset_m = math.hypot(before_m, left_m)
        near = offset_m < approach.course_width_m + _BESIDE_PAD_M
        return f"{offset_m:.2f} m from the centre of {_name(approach)}" if near else ""
    length_m = math.dist(approach.threshold_ecef_m, approach.alignment_ecef_m)
    over = 0 <= -before_m <= length_m and abs(left_m) < approach.course_width_m
    return f"{-before_m:.0f} m past the threshold of {_name(approach)}" if over else ""

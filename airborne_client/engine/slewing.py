"""Keeps steps out of the reported position. An autopilot would take one for a gust, and fly against it."""

from dataclasses import replace

import numpy as np

from airborne_client.engine.levels import sizes
from airborne_client.engine.mode_solution import ModeSolution
from airborne_client.engine.situation import Situation
from gbas_core.alarms import Causes, first_reason
from gbas_core.arrays import Floats, anywhere, blanked
from gbas_core.geodesy import length
from gbas_core.reasons import Reason

SLEW_M_S = 0.1
_ARRIVED_M = 0.1  # further from a fixed solution, the reported position does not yet rest on its integers


class Slew:
    """The reported position follows the carriers' own move, and closes on the solution no faster than SLEW_M_S."""

    def __init__(self) -> None:
        self._time_s = np.nan
        self._solution_m = np.full(3, np.nan)
        self._offset_m = np.zeros(3)
        self._moved_m = np.full(3, np.nan)

    def apply(self, solution: ModeSolution, moved_ecef_m: Floats, situation: Situation) -> ModeSolution:
        """What is left of a step is a known error of the reported position, and is added to the levels."""
        bounded_m = blanked(solution.position_ecef_m, solution.vpl_m[:, None])
        largest_m = np.hypot(situation.val_m, situation.lal_m)
        offset_m = self._offsets_m(situation.uplink.broadcast.time_s, bounded_m, moved_ecef_m, largest_m)
        if not (anywhere(offset_m) or solution.details):
            return solution
        enu_m = np.einsum("tij,tj->ti", situation.point.axes, offset_m)
        vertical_m, lateral_m = sizes(np.einsum("tai,ti->at", situation.level_axes(), enu_m))
        vertical_m = np.maximum(vertical_m, np.abs(enu_m[:, 2]))
        vpl_m, lpl_m = solution.vpl_m + vertical_m, solution.lpl_m + lateral_m
        causes: Causes = [
            (solution.reason != Reason.OK, solution.reason),
            (vpl_m > situation.val_m, Reason.VPL_OVER_LIMIT),
            (lpl_m > situation.lal_m, Reason.LPL_OVER_LIMIT),
        ]
        return replace(
            solution,
            position_ecef_m=solution.position_ecef_m + offset_m,
            sigma_enu_m=np.hypot(solution.sigma_enu_m, enu_m),
            integers=solution.integers * (length(offset_m) < _ARRIVED_M),
            vpl_m=vpl_m,
            lpl_m=lpl_m,
            reason=first_reason(vpl_m.shape, causes),
            details=solution.details and solution.details | {"vpl_slew_m": vertical_m, "lpl_slew_m": lateral_m},
        )

    def _offsets_m(self, time_s: Floats, solution_ecef_m: Floats, moved_ecef_m: Floats, largest_m: Floats) -> Floats:
        """(T, 3): what is added to each solution. It is 0 where a solution or the one before is NaN.

        An offset beyond `largest_m` is reported once, and so ends the service for that epoch. It is then dropped.
        """
        # Where slips hide the move, the one before stands in for it. Whatever that misses ends up in the levels.
        before_m, self._moved_m = np.r_[self._moved_m[None], moved_ecef_m[:-1]], moved_ecef_m[-1]
        moved_ecef_m = np.where(np.isnan(moved_ecef_m), before_m, moved_ecef_m)
        step_m = np.diff(solution_ecef_m, axis=0, prepend=self._solution_m[None]) - moved_ecef_m
        allowed_m = SLEW_M_S * np.diff(time_s, prepend=self._time_s)
        offsets_m, offset_m, row = np.zeros(step_m.shape), self._offset_m, 0
        steps = np.append(np.flatnonzero(length(step_m) > allowed_m), len(time_s))
        while (row := row if offset_m.any() else int(steps[steps.searchsorted(row)])) < len(time_s):
            offset_m = offset_m - step_m[row]
            size_m = float(length(offset_m))
            offsets_m[row] = offset_m = (
                offset_m * (1 - allowed_m[row] / size_m) if size_m > allowed_m[row] else np.zeros(3)
            )
            if size_m - allowed_m[row] > largest_m[row]:
                offset_m = np.zeros(3)
            row += 1
        self._time_s, self._solution_m, self._offset_m = time_s[-1], solution_ecef_m[-1], offset_m
        return offsets_m

"""In `auto`, a solution that assumes something of the ionosphere is checked against those that assume less.

SFCS and DFree carry the difference in delay between the aircraft and the station. A steady gradient trips no rate
monitor and hardly shows in the residuals, but IFree is free of it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from airborne_client.engine.levels import k_by_axis, sizes
from airborne_client.engine.mode_solution import ModeSolution
from airborne_client.engine.situation import Situation
from gbas_core.arrays import Bools, Floats, side_by_side
from gbas_core.memory import Memory
from gbas_core.reasons import Reason

# In sigmas of the separation, taken as if the two solutions were independent. They share the first band's errors, so
# noise alone passes these limits less often than a Gaussian would.
_SUSPICION_SIGMAS, _CONTRADICTION_SIGMAS = 2.0, 4.0
_STEEPER = 2.0  # plasma bubbles can be twice as steep as a front, and a suspect solution must allow for one
# With the carrier, IFree is soon good enough to vouch for the others. Until then they allow for 2000 mm/km, which is
# twice the steepest gradient that has been reported.
_STEEPEST = 5.0


class CrossCheck:
    """For one mode."""

    def __init__(self) -> None:
        self._memory = Memory()

    def apply(
        self,
        solution: ModeSolution,
        ifree: ModeSolution,
        others: Sequence[ModeSolution],
        situation: Situation,
        wanted: Bools | bool = True,
    ) -> ModeSolution:
        """The solution with levels that cover a gradient on any satellites, and withdrawn where it is contradicted.

        `others` are further solutions that assume less than it does. Only epochs at which it is `wanted` are
        remembered, since a caller need not solve it at the rest.
        """
        if not situation.settings.iono_bound:
            return solution
        k_front, sigma_m = k_by_axis(situation)[3].T, _sigmas_m(solution)
        apart_m, ifree_sigma_m = _separation_m(solution, ifree, situation), _sigmas_m(ifree)
        suspect = apart_m > _SUSPICION_SIGMAS * np.hypot(sigma_m, ifree_sigma_m)
        steeper = np.where(suspect, _STEEPER, 1.0)
        if situation.settings.uses_carrier:
            steeper = np.where(np.isfinite(apart_m), _STEEPEST, steeper)
        assumed_m = steeper * solution.gradient_bias_m + k_front * sigma_m
        # Under a gradient, IFree's error is its noise alone. That bounds this solution whatever the slope is.
        front_m = np.fmin(assumed_m, apart_m + k_front * ifree_sigma_m)
        vpl_m, lpl_m = np.maximum((solution.vpl_m, solution.lpl_m), front_m.T)

        contradicted = (apart_m > _CONTRADICTION_SIGMAS * np.hypot(sigma_m, ifree_sigma_m)).any(1)
        for other in others:
            limit_m = _CONTRADICTION_SIGMAS * np.hypot(sigma_m, _sigmas_m(other))
            contradicted |= (_separation_m(solution, other, situation) > limit_m).any(1)
        # What the smoothing filters have taken in lasts for their time constant.
        raised, time_s = (contradicted & wanted).reshape(-1, 1, 1), situation.uplink.broadcast.time_s[:, None, None]
        held = self._memory.hold("contradicted", raised, time_s, situation.settings.smoothing_s)[:, 0, 0]
        held = held & (solution.reason == Reason.OK)

        details = solution.details
        if details:
            named_m = zip(("vpl_iono_m", "lpl_iono_m"), front_m.T, strict=True)
            details = details | {name: np.fmax(details[name], level_m) for name, level_m in named_m}
        return replace(solution, vpl_m=vpl_m, lpl_m=lpl_m, details=details).contradicted(held)


def _separation_m(solution: ModeSolution, other: ModeSolution, situation: Situation) -> Floats:
    """(T, 2) vertical and lateral; NaN where the other has no protection level to vouch for it."""
    apart_m = np.einsum("tij,tj->ti", situation.point.axes, solution.position_ecef_m - other.position_ecef_m)
    along_axes_m = np.einsum("tai,ti->at", situation.level_axes(), apart_m)
    return np.where(np.isfinite(other.vpl_m), sizes(along_axes_m), np.nan).T


def _sigmas_m(solution: ModeSolution) -> Floats:
    """(T, 2) vertical, and at least that of any horizontal direction."""
    return side_by_side(solution.sigma_vertical_m, np.hypot(solution.sigma_enu_m[:, 0], solution.sigma_enu_m[:, 1]))

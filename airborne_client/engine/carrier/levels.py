"""A carrier solution's protection levels, by multiple-hypothesis solution separation."""

from dataclasses import dataclass

import numpy as np

from airborne_client.engine.carrier.position import Positions
from gbas_core.arrays import Floats, side_by_side, transposed
from gbas_core.broadcast import MAX_RECEIVERS
from gbas_core.risk_budget import RiskBudget


@dataclass(frozen=True, slots=True)
class Levels:
    """Each (T, 2): vertical and lateral."""

    sigma_m: Floats
    fault_free_m: Floats
    separation_m: Floats

    @property
    def level_m(self) -> Floats:
        return np.maximum(self.fault_free_m, self.separation_m)


def protection_levels(positions: Positions, axes: Floats, budget: RiskBudget, ifree: Positions | None = None) -> Levels:
    """`axes` are `Situation.level_axes`. With three, the lateral level bounds the horizontal error's length.

    The faults are those of each satellite and each reference receiver. DFree has one more, an ionosphere beyond what it
    assumes, and the solution that is free of that fault is `ifree`.
    """
    shift_m, covariance_m2 = positions.shift_m, positions.covariance_m2
    if ifree is not None:
        shift_m, covariance_m2 = np.r_[shift_m, ifree.shift_m[:1]], np.r_[covariance_m2, ifree.covariance_m2[:1]]
    apart_m = np.r_[shift_m[1:] - shift_m[0], positions.by_receiver_m]
    separation_m = np.abs(axes @ apart_m[..., None])[..., 0]
    separation_m[..., 0] = np.maximum(
        separation_m[..., 0], np.abs(apart_m[..., 2])
    )  # the glide path's, or the height's
    variance_m2 = axes @ covariance_m2 @ transposed(axes)
    vertical_m2, lateral_m2, lateral_m = variance_m2[..., 0, 0], variance_m2[..., 1, 1], separation_m[..., 1]
    if planar := axes.shape[1] == 3:
        half_difference_m2 = 0.5 * (variance_m2[..., 2, 2] - lateral_m2)
        lateral_m2 = lateral_m2 + half_difference_m2 + np.hypot(half_difference_m2, variance_m2[..., 1, 2])
        lateral_m = np.hypot(lateral_m, separation_m[..., 2])
    sigma_m = np.sqrt(side_by_side(vertical_m2, lateral_m2))
    # The ground's sigmas hold without any one receiver, so such a solution has the all-in-view sigma.
    without_m = np.concatenate((sigma_m[1:], sigma_m[:1].repeat(MAX_RECEIVERS, 0)))
    return Levels(
        sigma_m=sigma_m[0],
        fault_free_m=sigma_m[0] * (budget.k_fault_free(), budget.k_fault_free(planar)),
        separation_m=side_by_side(
            budget.separation_level_m(separation_m[..., 0], without_m[..., 0]),
            budget.separation_level_m(lateral_m, without_m[..., 1], planar),
        ),
    )

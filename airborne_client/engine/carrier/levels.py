"""A carrier solution's protection levels, by multiple-hypothesis solution separation."""

from dataclasses import dataclass

import numpy as np

from airborne_client.engine.carrier.position import Positions
from airborne_client.engine.constellations import Remainders, constellation_levels_m
from airborne_client.engine.separation import separations
from gbas_core.arrays import Floats, side_by_side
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


def protection_levels(
    positions: Positions,
    axes: Floats,
    budget: RiskBudget,
    ifree: Positions | None = None,
    remainders: Remainders | None = None,
) -> Levels:
    """`axes` are `Situation.level_axes`. With three, the lateral level bounds the horizontal error's length.

    The faults are those of each satellite, each reference receiver and the constellations of `remainders`. DFree has
    one more, an ionosphere beyond what it assumes, and the solution that is free of that fault is `ifree`.
    """
    shift_m, covariance_m2, planar = positions.shift_m, positions.covariance_m2, axes.shape[1] == 3
    if ifree is not None:
        shift_m, covariance_m2 = np.r_[shift_m, ifree.shift_m[:1]], np.r_[covariance_m2, ifree.covariance_m2[:1]]
    apart_m, sigma_m = separations(axes, np.r_[shift_m[1:] - shift_m[0], positions.by_receiver_m], covariance_m2)
    # The ground's sigmas hold without any one receiver, so such a solution has the all-in-view sigma.
    without_m = np.concatenate((sigma_m[1:], sigma_m[:1].repeat(MAX_RECEIVERS, 0)))
    separation_m = side_by_side(
        budget.separation_level_m(apart_m[..., 0], without_m[..., 0]),
        budget.separation_level_m(apart_m[..., 1], without_m[..., 1], planar),
    )
    if remainders is not None:
        whole_m = constellation_levels_m(remainders, shift_m[0], covariance_m2[0], axes)
        separation_m = np.maximum(separation_m, whole_m.max(0))
    return Levels(sigma_m[0], sigma_m[0] * (budget.k_fault_free(), budget.k_fault_free(planar)), separation_m)

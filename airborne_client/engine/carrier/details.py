"""What the carrier estimator adds to the tables of `gbas replay --details`. Arrays are (T,) or (T, N) by satellite."""

import numpy as np

from airborne_client.engine.carrier import errors, ionosphere
from airborne_client.engine.carrier.filtering import CarrierFilter
from airborne_client.engine.carrier.levels import Levels
from airborne_client.engine.carrier.position import CarrierSolver, Positions
from airborne_client.engine.carrier.signal_keys import IONO_FACTOR, SATELLITE_OF
from airborne_client.engine.levels import axis_gains, gain_columns
from airborne_client.engine.situation import Situation
from gbas_core.arrays import Bools, Floats, Ints, diagonal, filled, transposed
from gbas_core.signals import clock_groups_of
from gbas_core.statistics import median_by_system

IONO_COLUMNS = ("iono_difference_m", "iono_difference_sigma_m", "iono_relative_sigma_m")


def solution_details(
    positions: Positions, levels: Levels, member: Floats, situation: Situation, rows: slice
) -> dict[str, Floats]:
    """A satellite's bands count as one range, with the weights that they have together. `member` is (M, N)."""
    # The clocks hide each constellation's mean, so the covariance is taken about it.
    used, groups = member.sum(0) > 0, situation.clock_groups
    together = np.where(used[:, None] & used, groups[:, None] == groups, np.eye(len(used)))
    mean = together / together.sum(1)
    centring = np.eye(len(used)) - mean
    covariance_m2 = centring @ np.linalg.pinv(filled(member.T @ positions.weight @ member) + mean) @ centring
    sigma_m = np.sqrt(np.abs(diagonal(covariance_m2)) * positions.growth[:, None])
    residual_m = (covariance_m2 @ (positions.weighted_residual @ member)[..., None])[..., 0]
    gain = positions.gain @ member
    return gain_columns(gain, *axis_gains(gain, positions.covariance_m2[0], situation, rows)) | {
        "sigma_m": sigma_m,
        "sigma_carrier_m": sigma_m,
        "residual_m": residual_m,
        "k_ffmd": np.full(len(gain), situation.settings.budget.k_fault_free()),
        "sigma_growth": np.sqrt(positions.growth),
        "sigma_vertical_m": levels.sigma_m[:, 0],
        "sigma_lateral_m": levels.sigma_m[:, 1],
        "vpl_h0_m": levels.fault_free_m[:, 0],
        "lpl_h0_m": levels.fault_free_m[:, 1],
        "vpl_separation_m": levels.separation_m[:, 0],
        "lpl_separation_m": levels.separation_m[:, 1],
    }


def iono_details(
    filters: CarrierFilter, solver: CarrierSolver, positions: Positions, member: Floats, satellites: Ints, used: Bools
) -> dict[str, Floats]:
    """IFree's estimate of each satellite's delay on L1 at the aircraft less that at the station, about their mean."""
    update, mean = solver.update, (member / np.maximum(member.sum(0), 1)).T
    size_m, gradients = errors.iono_sigma_m(update.distance_m[0], filters.bounded), solver.iono_design.shape[1]
    at_update = ionosphere.gradients(filters.bank)

    delay, change_m2 = -IONO_FACTOR[update.signals, None] * solver.iono_design, positions.iono_m2[:, None]
    state_m = size_m * at_update.mean[0, :, 0] + change_m2 * (positions.weighted_residual @ delay)
    explained = transposed(delay) @ positions.residual_weight @ delay
    state_m2 = size_m**2 * at_update.covariance[0] + change_m2[..., None] * (
        np.eye(gradients) - change_m2[..., None] * explained
    )

    # Each clock group hides its satellites' mean. Their median is the likelier zero, since a front is on few of them.
    own_m = np.where(used, state_m[:, :-1] @ (mean @ solver.iono_design[:, :-1]).T, np.nan)
    slant = mean @ solver.iono_design[:, -1]
    difference_m = own_m - median_by_system(own_m, satellites) + state_m[:, -1:] * (slant - slant[used].mean())
    design, groups = mean @ solver.iono_design, clock_groups_of(satellites)

    def sigma_m(among: Bools) -> Floats:
        centred = design - among @ design / np.maximum(among.sum(-1, keepdims=True), 1)
        return np.sqrt(np.abs(diagonal(centred @ state_m2 @ centred.T)) * positions.growth[:, None])

    columns = difference_m, sigma_m(used), sigma_m(used & (groups[:, None] == groups))
    return dict(zip(IONO_COLUMNS, columns, strict=True))


def membership(signals: Ints, used: Bools, satellites: Ints) -> Floats:
    """(M, N): 1 where a signal that is used belongs to a satellite."""
    return 1.0 * ((SATELLITE_OF[signals, None] == satellites) & used[:, None])

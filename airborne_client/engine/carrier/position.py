"""The position and its protection levels between updates: from the carriers alone, less their estimated errors."""

from dataclasses import dataclass

import numpy as np

from airborne_client.engine.carrier.bank import FilterBank
from airborne_client.engine.carrier.differences import Differences
from airborne_client.engine.levels import Situation, axis_gains, gain_columns
from gbas_core import protection
from gbas_core.arrays import Bools, Floats, filled, side_by_side
from gbas_core.broadcast import MAX_RECEIVERS
from gbas_core.channels.iono_free import carrier_step_m2
from gbas_core.geometry import inverse3
from gbas_core.signals import systems_of
from gbas_core.statistics import median_by_system

# The errors that matter are slow, so codes taken more often would cost time and add little.
UPDATE_S = 10.0
_OLDEST_UPDATE_S = 65.0
# The ionosphere-free phase centre lies some centimetres from where the code puts an antenna, and no average finds that.
_PHASE_CENTRE_M = 0.05
_PHASE_CENTRE_M2 = _PHASE_CENTRE_M**2 * np.eye(3)
_FADED_SIGMAS = 0.25
_CLOCK_M2 = 1e3  # as good as free, once the median residual is taken out; more would cost digits


@dataclass(frozen=True, slots=True)
class CarrierPosition:
    """For T epochs, on the bank's N satellites. The numbers are NaN where there is no solution."""

    shift_m: Floats  # (T, 3) from the smoothed position
    sigma_enu_m: Floats  # (T, 3)
    sigma_m: Floats  # (T, 2) vertical and lateral
    h0_m: Floats  # (T, 2) the two bounds
    separation_m: Floats
    faded: Bools  # (N,) the last position would be the same had the satellite never been seen
    details: dict[str, Floats]  # (T,) or (T, N), as in ModeSolution


class CarrierSolver:
    """What one update left: each filter's estimate of the carriers' errors, and the weights that follow."""

    def __init__(self, bank: FilterBank, update: Differences, used: Bools, least_growth: float) -> None:
        self._time_s, self._systems = update.time_s[0], systems_of(bank.satellites)
        own = np.eye(len(used))
        columns = {"ambiguity": own, "carrier multipath": own, "zenith delay": update.tropo_m[0, :, None]}
        design = bank.design(columns) if len(used) else np.zeros((0, bank.mean.shape[1]))
        self._error_m, error_m2 = design @ bank.mean, design @ bank.covariance @ design.T
        self._growth = np.maximum(bank.misfit[:, 0] / np.maximum(bank.misfit[:, 1], 1), least_growth)
        self._noise_m2 = _unpredicted_m2(update.carrier_m2[0], UPDATE_S)
        self._error_m2 = error_m2 + np.diag(self._noise_m2)
        self._weigh(used)

    def _weigh(self, used: Bools) -> None:
        """Each constellation's clock is one more error, which its carriers share."""
        self._used, count = used, len(used)
        kept = used & ~np.eye(1 + count, count, -1, bool)
        both, clocks_m2 = kept[:, :, None] & kept[:, None], _CLOCK_M2 * (self._systems[:, None] == self._systems)
        self._weight = both * np.linalg.inv(np.where(both, self._error_m2 + clocks_m2, np.eye(count)))

    def solve(self, epochs: Differences, used: Bools, situation: Situation, rows: slice) -> CarrierPosition:
        """`epochs` are the situation's `rows`. The leading axis of what follows counts the filters."""
        if used.tolist() != self._used.tolist():
            self._weigh(used)
        design = -epochs.line_of_sight
        weighted = design.swapaxes(1, 2) @ self._weight[:, None]
        covariance_m2 = inverse3(weighted @ design)
        gain = covariance_m2 @ weighted

        carrier_m = epochs.carrier_m[..., 0]
        clock_m = median_by_system(np.where(used, carrier_m - self._error_m[0, :, 0], np.nan), epochs.satellites)
        pre_fit_m = used * (carrier_m - filled(clock_m) - self._error_m[:, None, :, 0])
        shift_m = (gain @ pre_fit_m[..., None])[..., 0]
        by_receiver_m = (gain[0] @ (epochs.carrier_m[..., 1:] - self._error_m[0, :, 1:])).transpose(2, 0, 1)
        separation_m = np.concatenate((shift_m[1:] - shift_m[0], by_receiver_m))

        # The weights allow for the noise of an ordinary epoch. Whatever this one has beyond that is added.
        elapsed_s = (epochs.time_s - self._time_s)[:, None]
        beyond_m2 = np.maximum(_unpredicted_m2(epochs.carrier_m2, elapsed_s) + epochs.stale_m2 - self._noise_m2, 0)
        covariance_m2 += (gain * beyond_m2[:, None]) @ gain.swapaxes(2, 3)
        covariance_m2 = covariance_m2 * self._growth[:, None, None, None] + _PHASE_CENTRE_M2
        covariance_m2[:, elapsed_s[:, 0] > _OLDEST_UPDATE_S] = np.nan

        sigma_m, apart_m = _along_axes(covariance_m2, separation_m, situation, rows)
        # The ground's sigmas hold without any one receiver, so such a solution has the sigma of the one with all.
        without_m = np.concatenate((sigma_m[1:], sigma_m[:1].repeat(MAX_RECEIVERS, 0)))
        budget = situation.settings.budget
        k_ffmd = np.full(len(elapsed_s), budget.k_fault_free())
        sigma_enu_m = np.sqrt(np.einsum("tii->ti", covariance_m2[0]))
        h0_m = protection.h0_level_m(sigma_m[0], k_ffmd[:, None])
        bound_m = budget.separation_level_m(apart_m, without_m)
        details = {}
        if situation.settings.details:
            residual_m = pre_fit_m[0] - (design @ shift_m[0, ..., None])[..., 0]
            residual_m -= residual_m @ self._weight[0] @ (_CLOCK_M2 * (self._systems[:, None] == self._systems))
            range_m = np.sqrt((np.diag(self._error_m2[0]) + beyond_m2) * self._growth[0])
            details = gain_columns(gain[0], *axis_gains(gain[0], covariance_m2[0], situation, rows))
            details |= {"sigma_m": range_m, "sigma_carrier_m": range_m, "residual_m": residual_m}
            details |= {"k_ffmd": k_ffmd, "sigma_growth": np.full(len(k_ffmd), np.sqrt(self._growth[0]))}
            names = (
                "sigma_vertical_m",
                "sigma_lateral_m",
                "vpl_h0_m",
                "lpl_h0_m",
                "vpl_separation_m",
                "lpl_separation_m",
            )
            details |= zip(names, np.c_[sigma_m[0], h0_m, bound_m].T, strict=True)
        return CarrierPosition(
            shift_m=shift_m[0],
            sigma_enu_m=sigma_enu_m,
            sigma_m=sigma_m[0],
            h0_m=h0_m,
            separation_m=bound_m,
            details=details,
            faded=(np.abs(separation_m[: len(used), -1]) < _FADED_SIGMAS * sigma_enu_m[-1]).all(1),
        )


def _unpredicted_m2(carrier_m2: Floats, elapsed_s: Floats | float) -> Floats:
    """An epoch's own white noise, and what the multipath and the ambiguity have changed since the update."""
    return 0.5 * carrier_step_m2(carrier_m2, 2 * elapsed_s)


def _along_axes(covariance_m2: Floats, shift_m: Floats, situation: Situation, rows: slice) -> tuple[Floats, Floats]:
    """The (..., T, 2) vertical and lateral sigmas and sizes. Without a runway, lateral is any horizontal direction."""
    if (approach := situation.approach) and not approach.to_pad:
        turn = approach.axes @ situation.point.axes[rows].swapaxes(1, 2)
        axes = np.array((protection.vertical_gain(turn, approach.glide_path_rad), turn[:, 1])).swapaxes(0, 1)
        return np.sqrt(((axes @ covariance_m2) * axes).sum(-1)), np.abs(axes @ shift_m[..., None])[..., 0]
    east, north, both = covariance_m2[..., 0, 0], covariance_m2[..., 1, 1], covariance_m2[..., 0, 1]
    widest_m2 = 0.5 * (east + north) + np.hypot(0.5 * (east - north), both)
    sizes_m = np.abs(shift_m[..., 2]), np.hypot(shift_m[..., 0], shift_m[..., 1])
    return np.sqrt(side_by_side(covariance_m2[..., 2, 2], widest_m2)), side_by_side(*sizes_m)

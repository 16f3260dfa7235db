"""Every filter's position between updates: from the carriers alone, less the errors that the filter has estimated."""

from dataclasses import dataclass

import numpy as np

from airborne_client.engine.carrier import errors
from airborne_client.engine.carrier.bank import Estimate, eliminated_weight
from airborne_client.engine.carrier.differences import Differences
from airborne_client.engine.carrier.filtering import CarrierFilter
from airborne_client.engine.carrier.signal_keys import IONO_FACTOR, SATELLITE_OF, clock_design
from gbas_core.arrays import Bools, Floats, filled, transposed
from gbas_core.geodesy import length
from gbas_core.geometry import inverse3

_USUAL_ELAPSED_S = 10.0  # the weights allow for this much change of the multipath


@dataclass(frozen=True, slots=True)
class Positions:
    """For T epochs and the update's M signals. The numbers are NaN where a filter has no solution.

    After the filters' own solutions come those with each common bias of the codes that the residuals favour.
    The filters without a whole constellation stand apart.
    """

    shift_m: Floats  # (filters, T, 3) from the linearisation point, east, north and up
    covariance_m2: Floats  # (filters, T, 3, 3)
    by_receiver_m: Floats  # (receivers, T, 3) what each reference receiver has added to the all-in-view position
    remainder_shift_m: Floats  # (constellations, T, 3)
    remainder_covariance_m2: Floats
    # The rest is the all-in-view filter's.
    gain: Floats  # (T, 3, M)
    weight: Floats  # (T, M, M) with the clocks eliminated
    residual_weight: Floats  # with the position eliminated too
    weighted_residual: Floats  # (T, M) the post-fit residuals times the weight matrix
    iono_m2: Floats  # (T,) the variance that was allowed for the ionosphere's change since the update
    chi_square: Floats  # (T,)
    freedom: int
    growth: Floats  # (T,)


class CarrierSolver:
    """Generalised least squares, with the covariance of the carriers' errors as one update has left it.

    `error` is the filters' estimate of those errors, and `share` the mode's variance of each gradient over IFree's.
    """

    def __init__(
        self, filters: CarrierFilter, update: Differences, error: Estimate, share: Floats | float = 1.0
    ) -> None:
        bank, self.update, self._bounded = filters.bank, update, filters.bounded
        self.noise_ratio, self._biases = filters.noise_ratio, filters.code_biases
        self._bias_response = self._biases.response(error) if self._biases else None
        self._growth, self._uses = filters.growth, bank.uses(SATELLITE_OF[update.signals])
        self._first_remainder = 1 + len(bank.left_out)
        self._noise_m2 = errors.carrier_change_m2(update.carrier_m2[0], _USUAL_ELAPSED_S)
        self._error_m, self._error_m2 = error.mean, error.covariance + np.diag(self._noise_m2)
        self.iono_design = errors.iono_design(update, bank.keys["path"]) * np.sqrt(share)
        self._satellites = SATELLITE_OF[update.signals, None] == np.unique(SATELLITE_OF[update.signals])
        self._clocks = clock_design(update.signals)
        self._weigh(np.ones(len(update.signals), bool))  # now, so that the next epoch need not wait for it

    def _weigh(self, used: Bools) -> None:
        """The weight matrix W without the clocks, and the means to add any variance q of the ionosphere's change to it.

        With that change's design matrix D, and D' W D = V L V', the weights become W - W D V q / (1 + q L) V' D' W.
        """
        self._used: list[bool] = used.tolist()
        self._weight, self._freedom = eliminated_weight(self._error_m2, self._clocks, self._uses & used)
        delay = IONO_FACTOR[self.update.signals, None] * self.iono_design
        weighted = self._weight @ delay
        self._iono_values, vectors = np.linalg.eigh(delay.T @ weighted)
        self._iono_vectors = weighted @ vectors

    def solve(self, epochs: Differences, used: Bools) -> Positions:
        """`epochs` have the update's signals, of which those `used` are still in the same arcs."""
        if used.tolist() != self._used:
            self._weigh(used)
        (count, signals), filters = epochs.arc_s.shape, len(self._weight)
        iono_m2, own_m2, shared_m2 = self._unpredicted_m2(epochs)
        damping = iono_m2[:, None] / (1 + iono_m2[:, None] * np.maximum(self._iono_values[:, None], 0))
        design, vectors = -epochs.line_of_sight, self._iono_vectors
        stacked = transposed(design).reshape(-1, signals)
        dispersive = (stacked @ vectors) * damping.repeat(3, 1)
        weighted = (stacked @ self._weight - dispersive @ transposed(vectors)).reshape(filters, count, 3, signals)
        normal_inverse = inverse3(weighted @ design)
        gain = normal_inverse @ weighted

        carrier_m, clocks = epochs.carrier_m[..., 0], self._clocks * used[:, None]
        clock_m = (carrier_m - self._error_m[0, :, 0]) @ (clocks / np.maximum(clocks.sum(0), 1)) @ clocks.T
        pre_fit_m = used * (carrier_m - clock_m - self._error_m[:, None, :, 0])
        shift_m = (gain @ pre_fit_m[..., None])[..., 0]
        by_receiver_m = (gain[0] @ (epochs.carrier_m[..., 1:] - self._error_m[0, :, 1:])).transpose(2, 0, 1)

        # The weights allow for the noise of an ordinary epoch. What this one has beyond that is added.
        by_satellite = gain @ self._satellites
        shared_m2 = (shared_m2 * used) @ (self._satellites / np.maximum(used @ (1.0 * self._satellites), 1))
        covariance_m2 = normal_inverse + (gain * own_m2[:, None]) @ transposed(gain)
        covariance_m2 += (by_satellite * shared_m2[:, None]) @ transposed(by_satellite)

        whole_weight = self._weight[0] - (vectors[0] * damping[0][:, None]) @ vectors[0].T
        weight = whole_weight - transposed(weighted[0]) @ gain[0]
        post_fit_m = pre_fit_m[0] - (design @ shift_m[0, ..., None])[..., 0]
        weighted_residual = (weight @ post_fit_m[..., None])[..., 0]
        freedom = max(int(self._freedom[0]) - 3, 1)
        expected = freedom + np.einsum("tmm,tm->t", weight, own_m2)
        expected += np.einsum("tms,ms,ts->t", weight @ self._satellites, self._satellites, shared_m2)
        chi_square = (weighted_residual * post_fit_m).sum(-1) * freedom / expected
        # Residuals that are larger than the sigmas allow show that the sigmas are too small.
        growth = np.maximum(self._growth[:, None], filled(chi_square) / freedom)
        covariance_m2 = covariance_m2 * growth[..., None, None] + errors.PHASE_CENTRE_M**2 * np.eye(3)
        shift_m, remainder_shift_m = np.split(shift_m, [self._first_remainder])
        covariance_m2, remainder_covariance_m2 = np.split(covariance_m2, [self._first_remainder])
        if self._biases:
            pull = (gain[0] @ self._bias_response).transpose(2, 0, 1)
            spread_m = pull * self._biases.sigma_m[:, None, None]
            shift_m = np.r_[shift_m, shift_m[0] - pull * self._biases.bias_m[:, None, None]]
            covariance_m2 = np.r_[covariance_m2, covariance_m2[0] + spread_m[..., None] * spread_m[..., None, :]]
        return Positions(
            shift_m=shift_m,
            covariance_m2=covariance_m2,
            by_receiver_m=by_receiver_m,
            remainder_shift_m=remainder_shift_m,
            remainder_covariance_m2=remainder_covariance_m2,
            gain=gain[0],
            weight=whole_weight,
            residual_weight=weight,
            weighted_residual=weighted_residual,
            iono_m2=iono_m2,
            chi_square=chi_square / self._growth[0],
            freedom=freedom,
            growth=growth[0],
        )

    def _unpredicted_m2(self, epochs: Differences) -> tuple[Floats, Floats, Floats]:
        """What has changed since the update: the ionosphere, each signal's own error, and its satellite's."""
        update = self.update
        elapsed_s, moved_m = epochs.time_s - update.time_s, length(epochs.baseline_m - update.baseline_m)
        iono_m2 = errors.iono_change_m2(
            epochs.distance_m, moved_m, elapsed_s, epochs.age_s, epochs.rate_lag_s, self._bounded
        )
        # On the way out, the part of the gradient that the filter does not know acts over the longer distance.
        farther_m = np.maximum(epochs.distance_m - update.distance_m, 0)
        iono_m2 += 2 * errors.iono_sigma_m(update.distance_m) * errors.iono_sigma_m(farther_m)
        own_m2, shared_m2 = errors.extrapolation_m2(epochs.age_s[:, None])
        own_m2 = own_m2 + errors.carrier_change_m2(epochs.carrier_m2, elapsed_s[:, None]) - self._noise_m2
        own_m2 += np.maximum(epochs.carrier_m2 - update.carrier_m2, 0)
        shared_m2 = shared_m2 + (epochs.height_tropo_m - update.height_tropo_m) ** 2
        shared_m2 += errors.path_change_m2(
            epochs.elevation_rad, epochs.distance_m[:, None], elapsed_s[:, None], moved_m[:, None]
        )
        return iono_m2, np.maximum(own_m2, 0), shared_m2

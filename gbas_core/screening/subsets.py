"""Lee's screening, subset by subset, for an aircraft with the standard error curves (sections 4.1 to 4.4)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from gbas_core.arrays import Bools, Floats
from gbas_core.atmosphere import sigma_iono_m, tropo_difference_m
from gbas_core.broadcast import Station
from gbas_core.curves import AAD_A_M, AIRFRAME_MULTIPATH_M, GAD_C, Curve
from gbas_core.geometry import project
from gbas_core.protection import CAT_I_RISK, h0_level_m, k_fault_free, position_sigma_m, vertical_gain
from gbas_core.screening.impacts import case_errors_m
from gbas_core.screening.rules import K_MD, ApproachPoint, Rules
from gbas_core.screening.sky import PiercedSky

MAX_SATELLITES = 16  # each one more doubles the work
NOMINAL_SIGMA_VIG_M_PER_M = 4e-6
RECEIVERS = 3  # GAD C3
K_FFMD = k_fault_free(CAT_I_RISK, RECEIVERS)

_STATION = Station(reference_ecef_m=(0.0, 0.0, 0.0))  # for its troposphere, which the paper does not give


@cache
def all_subsets(satellites: int) -> Bools:
    """(subsets, S): every choice of four or more (eq. 5), with all in view last."""
    used = (np.arange(2**satellites)[:, None] >> np.arange(satellites)) & 1 == 1
    return used[used.sum(-1) >= 4]


@dataclass(frozen=True)
class Geometry:
    """One sky from one place. `used` is (..., S), and sigma_vig broadcasts against it."""

    sky: PiercedSky
    place: ApproachPoint
    rules: Rules

    def vpl_m(self, used: Bools, sigma_vig_m_per_m: Floats | float) -> Floats:
        """VPL_H0 of the quietest aircraft, which is the last to become unavailable. NaN without a solution."""
        return h0_level_m(self._sigma_vert_m(used, sigma_vig_m_per_m), K_FFMD)

    def usable(self, used: Bools, sigma_vig_m_per_m: Floats | float) -> Bools:
        return self._sigma_vert_m(used, sigma_vig_m_per_m) <= self.place.largest_sigma_m(K_FFMD)

    def miev_m(self, used: Bools, sigma_vig_m_per_m: Floats | float) -> Floats:
        """Eq. 23 and 24, for the noisiest aircraft. It weights by the broadcast sigmas; its errors are nominal."""
        gain = self._gain(used, self._variance_m2(AAD_A_M, self.rules.ground_inflation, sigma_vig_m_per_m))
        nominal_m = position_sigma_m(gain, self._variance_m2(AAD_A_M, 1.0, 0.0))
        rows = np.ascontiguousarray(gain.reshape(-1, gain.shape[-1]).T)  # numpy is slow along a short last axis
        worst_m = np.zeros(rows.shape[1])
        for first, own in enumerate(rows):
            second_m = self._errors_m[:, first, :, None] * rows
            first_m = second_m[:, first].copy()
            second_m[:, first] = 0  # the impact on one satellite alone
            pair_m = np.maximum(first_m + second_m.max(1), -first_m - second_m.min(1))
            worst_m = np.maximum(worst_m, pair_m.max(0) * (own != 0))
        return worst_m.reshape(nominal_m.shape) + K_MD * nominal_m

    def unsafe(self, used: Bools, sigma_vig_m_per_m: Floats | float) -> Bools:
        return self.usable(used, sigma_vig_m_per_m) & (self.miev_m(used, sigma_vig_m_per_m) > self.place.tolerable_m)

    def usable_subsets(self, sigma_vig_m_per_m: float) -> tuple[Bools, Floats]:
        """The subsets that an aircraft may use, and the MIEV of each."""
        used = all_subsets(len(self.sky.satellites))
        if len(used):
            used = used[self.usable(used, sigma_vig_m_per_m)]
        return used, self.miev_m(used, sigma_vig_m_per_m) if len(used) else np.zeros(0)

    @cached_property
    def _errors_m(self) -> Floats:
        return case_errors_m(self.rules.threat, self.place.encounter, self.sky, self.place.heading_rad)

    def _sigma_vert_m(self, used: Bools, sigma_vig_m_per_m: Floats | float) -> Floats:
        variance_m2 = self._variance_m2(AIRFRAME_MULTIPATH_M, self.rules.ground_inflation, sigma_vig_m_per_m)
        return position_sigma_m(self._gain(used, variance_m2), variance_m2)

    def _gain(self, used: Bools, variance_m2: Floats) -> Floats:
        direction = self.sky.direction_from_runway(self.place.heading_rad)
        return vertical_gain(
            project(direction, used / variance_m2, self.sky.clock_groups).gain, self.place.glide_path_rad
        )

    def _variance_m2(self, air_m: Curve, ground_inflation: float, sigma_vig_m_per_m: Floats | float) -> Floats:
        elevation_rad, encounter = self.sky.elevation_rad, self.place.encounter
        ground_m = ground_inflation * GAD_C.sigma_m(elevation_rad, RECEIVERS)
        tropo_m = tropo_difference_m(
            elevation_rad, self.place.height_m, _STATION.refractivity_sigma, _STATION.scale_height_m
        )
        iono_m = sigma_iono_m(elevation_rad, sigma_vig_m_per_m, encounter.distance_m, encounter.lag_m)
        return ground_m**2 + air_m(elevation_rad) ** 2 + tropo_m**2 + iono_m**2


def smallest_safe_sigma_vig(geometries: Sequence[Geometry], steps_m_per_m: Floats) -> float:
    """The first of the rising steps that leaves no unsafe subset in any of the geometries, or infinity.

    A larger sigma_vig shifts the aircraft's weights, and can make a safe subset unsafe. So this does not bisect:
    it skips the steps at which a known subset is unsafe, until all the geometries pass at one step.
    """
    step = passed = turn = 0
    while passed < len(geometries):
        if step == len(steps_m_per_m):
            return np.inf
        geometry = geometries[turn % len(geometries)]
        used, miev_m = geometry.usable_subsets(steps_m_per_m[step])
        unsafe = used[miev_m > geometry.place.tolerable_m]
        if len(unsafe):
            step, passed = step + 1 + _unsafe_run(geometry, unsafe, steps_m_per_m[step + 1 :]), 0
        else:
            turn, passed = turn + 1, passed + 1
    return float(steps_m_per_m[step])


def _unsafe_run(geometry: Geometry, unsafe: Bools, steps_m_per_m: Floats) -> int:
    """For how many steps the subset that is furthest from its alert limit, or one of the next few, stays unsafe."""
    if not len(steps_m_per_m):
        return 0
    stubborn = unsafe[np.argsort(geometry.vpl_m(unsafe, steps_m_per_m[0]))[:3]]
    still = geometry.unsafe(stubborn, steps_m_per_m[:, None, None]).any(-1)
    return int(np.append(still, False).argmin())

"""Screening for a real station: the places that it protects, and the sigma_vig that a stretch of time needs."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise, product

import numpy as np

from gbas_core.approach import SERVICE_LEVELS, Approach
from gbas_core.arrays import Floats
from gbas_core.atmosphere import sigma_iono_m
from gbas_core.broadcast import Station
from gbas_core.error_model import ErrorModel
from gbas_core.geodesy import azimuth_elevation_rad, enu_axes, length
from gbas_core.protection import k_fault_free
from gbas_core.screening.bound import miev_bound_m
from gbas_core.screening.impacts import worst_errors_m
from gbas_core.screening.range_errors import Encounter
from gbas_core.screening.rules import COVERAGE_M, DETECTABLE_OVER_LIMIT, ApproachPoint, Rules
from gbas_core.screening.sky import PiercedSky
from gbas_core.signals import iono_scale

# The most permissive aircraft: the largest alert limit and the smallest K of any service level and station.
VAL_M = max(level.val_m for level in SERVICE_LEVELS.values())
K_FFMD = k_fault_free(max(level.risk for level in SERVICE_LEVELS.values()), 1)

_BEYOND_DECISION_M = (0.0, 1500.0, 3000.0, 4500.0, 7000.0, 12_000.0, COVERAGE_M)
_SPEED_SHARES = (1.0, 0.5, 0.0)
_DISTANCE_STEP_M = 1000.0  # distances are rounded up, so that approaches share their tables of range errors
# Where the largest sigma_vig is not enough, sigma_pr_gnd is inflated too. Antennas with small sigmas need that.
_MORE_GROUND_INFLATION = (1.0, 1.25, 1.5, 2.0)


@dataclass(frozen=True, slots=True)
class Inflation:
    ground: float  # the factor on sigma_pr_gnd
    sigma_vig_m_per_m: float


NO_SERVICE = Inflation(1.0, np.inf)


@dataclass(frozen=True)
class Coverage:
    station: Station
    antennas: tuple[ErrorModel, ...]
    rules: Rules
    radius_m: float  # around the station, for aircraft that are not on an approach

    def least_ground_sigma_m(self, elevation_rad: Floats) -> Floats:
        """sigma_pr_gnd with every receiver at its quietest. The broadcast must not go below its inflated value."""
        count = len(self.antennas)
        variance_m2 = sum(one.smoothed_m(elevation_rad) ** 2 / count + one.common_m**2 for one in self.antennas) / count
        return np.sqrt(variance_m2)

    def divergence_limit_m_s(self, elevation_rad: Floats) -> Floats:
        return np.max([one.divergence_limit_m_s(elevation_rad) for one in self.antennas], 0)

    def inflation(self, skies: Sequence[PiercedSky], limit_ratio: Floats | float = 1.0) -> Inflation:
        """The smallest inflation that makes the MIEV bound tolerable at every place and for every geometry.

        `limit_ratio` is each satellite's divergence threshold divided by that of the error models.
        """
        for more in _MORE_GROUND_INFLATION:
            ground = more * self.rules.ground_inflation
            if (sigma_vig := self._sigma_vig_m_per_m(skies, limit_ratio, ground)) < np.inf:
                return Inflation(ground, sigma_vig)
        return NO_SERVICE

    def _sigma_vig_m_per_m(self, skies: Sequence[PiercedSky], limit_ratio: Floats | float, ground: float) -> float:
        steps = self.rules.sigma_vig_steps(self.station.sigma_vig_m_per_m).tolist()
        step = 0
        for sky, (encounter, places) in product(skies, self.places.items()):
            if len(sky.satellites) < 4:
                return np.inf
            detectable_m_s = DETECTABLE_OVER_LIMIT * limit_ratio * self.divergence_limit_m_s(sky.elevation_rad)
            error_m = worst_errors_m(self.rules.threat, encounter, sky, detectable_m_s) * iono_scale(sky.satellites)
            for place in places:
                is_safe = partial(self._is_safe, sky, place, error_m, ground)
                if not is_safe(steps[step]):
                    step = bisect_left(steps, True, step + 1, key=is_safe)
                if step == len(steps):
                    return np.inf
        return steps[step]

    @cached_property
    def places(self) -> dict[Encounter, list[ApproachPoint]]:
        detectable_m_s = DETECTABLE_OVER_LIMIT * float(self.divergence_limit_m_s(np.radians(np.arange(91.0))).min())
        nearby = ApproachPoint(
            encounter=Encounter(self.radius_m, self.rules.speed_m_s, self.station.smoothing_s, detectable_m_s),
            heading_rad=0.0,
            glide_path_rad=0.0,
            height_m=0.0,
            val_m=VAL_M,
            tolerable_m=self.rules.tolerable_m(0.0),
            bias_limit_m=VAL_M,
        )
        fastest = [nearby]
        for one in self.station.approaches:
            fastest += self._over_pad(one, nearby) if one.to_pad else self._along(one, nearby.encounter)
        places: dict[Encounter, list[ApproachPoint]] = {}
        for share, place in product(_SPEED_SHARES, fastest):
            encounter = replace(place.encounter, speed_m_s=share * self.rules.speed_m_s)
            places.setdefault(encounter, []).append(replace(place, encounter=encounter))
        return places

    def _along(self, approach: Approach, nearby: Encounter) -> Iterator[ApproachPoint]:
        """Each stretch from the runway's far end outwards, at its greatest distance with the limits of either end."""
        reference_m = self.station.reference_ecef_m
        heading_rad = float(azimuth_elevation_rad(enu_axes(reference_m) @ approach.axes[0])[0])
        runway_m = float(length(np.subtract(approach.alignment_ecef_m, approach.threshold_ecef_m)))
        marks_m = approach.path_distance_m() + np.array(_BEYOND_DECISION_M)
        corners_m = [approach.path_distance_m(height_m) for height_m, _ in self.rules.tolerable_error_m]
        for ends in pairwise(np.unique([-runway_m, *marks_m, *np.minimum(corners_m, marks_m[-1])])):
            ends_m = np.array(ends)
            encounter = self._at_furthest(nearby, approach.path_ecef_m(ends_m))
            for end_m in ends:
                yield self.rules.place(approach, end_m, encounter, heading_rad, VAL_M)

    def _over_pad(self, approach: Approach, nearby: ApproachPoint) -> Iterator[ApproachPoint]:
        """A pad has the levels and limits of no approach. Each segment has the tolerance of its lowest point."""
        for ends_m in pairwise([0.0, *(height_m for height_m, _ in self.rules.tolerable_error_m)]):
            points_m = np.array([approach.point_ecef_m(approach.path_distance_m(up_m), 0.0, up_m) for up_m in ends_m])
            encounter = self._at_furthest(nearby.encounter, points_m)
            yield replace(
                nearby, encounter=encounter, height_m=ends_m[0], tolerable_m=self.rules.tolerable_m(ends_m[0])
            )

    def _at_furthest(self, nearby: Encounter, points_ecef_m: Floats) -> Encounter:
        steps = np.ceil(length(points_ecef_m - self.station.reference_ecef_m).max() / _DISTANCE_STEP_M)
        return replace(nearby, distance_m=max(self.radius_m, float(steps) * _DISTANCE_STEP_M))

    def _is_safe(
        self, sky: PiercedSky, place: ApproachPoint, error_m: Floats, ground: float, sigma_vig_m_per_m: float
    ) -> bool:
        """The aircraft's own sigma is unknown, and only adds to these."""
        elevation_rad, encounter = sky.elevation_rad, place.encounter
        iono_m = sigma_iono_m(elevation_rad, sigma_vig_m_per_m, encounter.distance_m, encounter.lag_m)
        variance_m2 = (ground * self.least_ground_sigma_m(elevation_rad)) ** 2 + iono_m**2
        padding = 1 - min(ground, sigma_vig_m_per_m / self.station.sigma_vig_m_per_m) ** -2
        return miev_bound_m(sky, place, error_m, variance_m2, padding, K_FFMD) <= place.tolerable_m

"""The level that this project's airborne client shows with `estimator = "smoothed"`, settled and on a quiet day.

It adds the bounds for faults that the papers leave out; without B-values, VPL_H1 lies below VPL_H0. The live level
also grows with the residuals and with the noise that the engines measure, which cannot be predicted.
"""

from dataclasses import dataclass

import numpy as np

from gbas_analysis.availability.maths.antennas import MODEL_IFREE_FACTOR, Antennas
from gbas_analysis.availability.maths.konno import Konno
from gbas_analysis.availability.maths.levels import Bounds, Hybrid, RangeSigmas
from gbas_analysis.availability.maths.skies import Skies
from gbas_analysis.availability.maths.solver import Vertical
from gbas_core import protection
from gbas_core.arrays import Floats
from gbas_core.broadcast import Station
from gbas_core.channels.noise import standing_m2
from gbas_core.error_model import DEFAULT_ERROR_MODEL
from gbas_core.geometry import project, redundancy_numbers, spare_satellites
from gbas_core.risk_budget import CONSTELLATION_MISS, k_factor
from gbas_core.signals import ESTABLISHED, systems_of

_STATION = Station(reference_ecef_m=(0.0, 0.0, 0.0))  # for its default ephemeris bound


@dataclass(frozen=True, slots=True)
class ClientMode:
    errors: RangeSigmas
    distance_m: float
    gradient_m_per_m: float
    antennas: Antennas
    noise_factor: float = 1.0

    def bounds(self, skies: Skies, used: Floats) -> Bounds:
        errors, station = self.errors, _STATION
        variance_m2 = (errors.variance_m2(skies) + self._standing_m2(skies))[:, None]
        weight = used / variance_m2
        projection = project(skies.direction_enu[:, None], weight, skies.clock_groups)
        gain = projection.gain[..., 2, :]
        k_md = protection.k_missed_detection(protection.CAT_III_RISK, errors.receivers)
        sigma_m = protection.position_sigma_m(gain, variance_m2)
        nothing_m, visible = np.zeros(used.shape[-1]), redundancy_numbers(projection, weight, skies.clock_groups)
        level_m = np.maximum.reduce([
            protection.h0_level_m(sigma_m, errors.k_ffmd),
            protection.ephemeris_level_m(
                gain, sigma_m, self.distance_m, station.ephemeris_decorrelation_m_per_m, station.k_md_e
            ),
            protection.solution_separation_level_m(gain, sigma_m, nothing_m, variance_m2, visible, k_md),
            protection.iono_level_m(gain, sigma_m, self.gradient_m_per_m * self.distance_m, protection.k_iono()),
            _without_a_constellation_m(skies, variance_m2[:, 0], used),
        ])  # fmt: skip
        return Bounds(np.where(projection.redundancy >= 1, level_m, np.nan))

    def _standing_m2(self, skies: Skies) -> Floats:
        air_m2, ground_m2 = (
            standing_m2(skies.satellites, (model or DEFAULT_ERROR_MODEL).raw_m(skies.elevation_rad) ** 2, False)
            for model in (self.antennas.air, self.antennas.ground)
        )
        return self.noise_factor**2 * (air_m2 + ground_m2 / self.antennas.receivers)


def _without_a_constellation_m(skies: Skies, variance_m2: Floats, used: Floats) -> Floats:
    """(E, K): the bound with a constellation of short record faulty, where the others have a satellite to spare."""
    systems, level_m = systems_of(skies.satellites[0]), np.zeros((len(variance_m2), len(used)))
    for system in np.unique(systems[~ESTABLISHED[systems]]):
        others = used * (systems != system)
        tested = (others < used).any(1) & (spare_satellites(others, skies.clock_groups) > 0)
        level_m = np.fmax(level_m, tested * k_factor(CONSTELLATION_MISS) * Vertical(skies, variance_m2, others).sigma_m)
    return level_m


def client_level(konno: Konno) -> Hybrid:
    return Hybrid(
        ClientMode(konno.dfree().errors, konno.distance_m, konno.gradient_m_per_m, konno.antennas),
        ClientMode(konno.ifree().errors, konno.distance_m, 0.0, konno.antennas, MODEL_IFREE_FACTOR),
    )

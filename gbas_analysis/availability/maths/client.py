"""The level that this project's airborne client shows with `estimator = "smoothed"`, settled and on a quiet day.

It adds the bounds for faults that the papers leave out; without B-values, VPL_H1 lies below VPL_H0. The live level
also grows with the residuals and with the noise that the engines measure, which cannot be predicted.
"""

from dataclasses import dataclass

import numpy as np

from gbas_analysis.availability.maths.konno import Konno
from gbas_analysis.availability.maths.levels import Bounds, Hybrid, RangeSigmas
from gbas_analysis.availability.maths.skies import Skies
from gbas_core import protection
from gbas_core.arrays import Floats
from gbas_core.broadcast import Station
from gbas_core.geometry import project, redundancy_numbers

_STATION = Station(reference_ecef_m=(0.0, 0.0, 0.0))  # for its default ephemeris bound


@dataclass(frozen=True, slots=True)
class ClientMode:
    errors: RangeSigmas
    distance_m: float
    gradient_m_per_m: float

    def bounds(self, skies: Skies, used: Floats) -> Bounds:
        errors, station = self.errors, _STATION
        variance_m2 = errors.variance_m2(skies)[:, None]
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
        ])  # fmt: skip
        return Bounds(np.where(projection.redundancy >= 1, level_m, np.nan))


def client_level(konno: Konno) -> Hybrid:
    return Hybrid(
        ClientMode(konno.dfree().errors, konno.distance_m, konno.gradient_m_per_m),
        ClientMode(konno.ifree().errors, konno.distance_m, 0.0),
    )

"""The airborne engine's latest epoch, for the NMEA and MAVLink outputs."""

import numpy as np

from airborne_client.engine.solutions import Solutions
from gbas_core.approach import Approach
from gbas_core.geodesy import to_enu_m
from gbas_core.reasons import REASONS, Caution
from gbas_core.signals import ESTIMATORS, MODES
from gbas_formats.fix import Fix, SatelliteInView


def latest_fix(solutions: Solutions, approach: Approach | None = None) -> Fix:
    pad_ecef_m = approach.threshold_ecef_m if approach and approach.to_pad else np.full(3, np.nan)
    used = solutions.used[-1]
    sky = solutions.satellites, solutions.elevation_rad[-1], solutions.azimuth_rad[-1], solutions.cn0_dbhz[-1]
    tracked = used | np.isfinite(solutions.cn0_dbhz[-1]) | (solutions.elevation_rad[-1] > 0)
    return Fix(
        time_s=float(solutions.time_s[-1]),
        available=bool(solutions.available[-1]),
        position_ecef_m=solutions.position_ecef_m[-1],
        velocity_enu_m_s=solutions.velocity_enu_m_s[-1],
        sigma_enu_m=solutions.sigma_enu_m[-1],
        satellites=solutions.satellites[used],
        azimuth_rad=solutions.azimuth_rad[-1, used],
        elevation_rad=solutions.elevation_rad[-1, used],
        correction_age_s=float(solutions.correction_age_s[-1]),
        vpl_m=float(solutions.vpl_m[-1]),
        lpl_m=float(solutions.lpl_m[-1]),
        survey_share_m=float(solutions.survey_share_m[-1]),
        val_m=float(solutions.val_m[-1]),
        lal_m=float(solutions.lal_m[-1]),
        mode=MODES[solutions.mode[-1]],
        estimator=ESTIMATORS[solutions.estimator[-1]],
        integers=int(solutions.integers[-1]),
        reason=REASONS[solutions.reason[-1]],
        iono_rate_m_s=solutions.iono_rate_m_s[-1, used],
        cautions=Caution(int(solutions.cautions[-1])),
        deviations=solutions.deviations,
        to_pad_enu_m=to_enu_m(pad_ecef_m, solutions.position_ecef_m[-1]),
        check=solutions.checked,
        in_view=tuple(map(SatelliteInView, *(column[tracked].tolist() for column in sky))),
    )

"""The airborne engine's latest epoch, as a message."""

from dataclasses import fields

import numpy as np

from airborne_client.engine.solutions import Solutions
from gbas_core.approach import Approach
from gbas_core.arrays import Floats
from gbas_core.checked_levels import CheckedLevels
from gbas_core.misleading import lateral_error_m
from gbas_core.plugins import reason_labels
from gbas_core.reasons import REASONS
from gbas_core.signals import ESTIMATORS, MODES, satellite_name
from protocol.messages import AirSatellite, FixCheck, Guidance, SolutionMessage, caution_labels


def solution_message(solutions: Solutions, error_enu_m: Floats | None, approach: Approach | None) -> SolutionMessage:
    deviations, guidance = solutions.deviations, None
    if approach and deviations is not None and np.isfinite(deviations.lateral_m[-1]):
        guidance = Guidance(
            approach=approach.name, **{item.name: getattr(deviations, item.name)[-1] for item in fields(deviations)}
        )
    lateral_m = None if error_enu_m is None else lateral_error_m(error_enu_m, solutions.position_ecef_m, approach)[-1]
    return SolutionMessage(
        time_s=solutions.time_s[-1],
        available=bool(solutions.available[-1]),
        reason=REASONS[solutions.reason[-1]].label,
        mode=MODES[solutions.mode[-1]].value,
        estimator=ESTIMATORS[solutions.estimator[-1]].value,
        integers=int(solutions.integers[-1]),
        cautions=caution_labels(int(solutions.cautions[-1])),
        position_ecef_m=_vector(solutions.position_ecef_m),
        velocity_enu_m_s=_vector(solutions.velocity_enu_m_s),
        error_enu_m=_vector(error_enu_m),
        lateral_error_m=lateral_m,
        vpl_m=solutions.vpl_m[-1],
        lpl_m=solutions.lpl_m[-1],
        survey_share_m=solutions.survey_share_m[-1],
        val_m=solutions.val_m[-1],
        lal_m=solutions.lal_m[-1],
        vpl_by_mode_m={mode.value: vpl_m for mode, vpl_m in zip(MODES, solutions.vpl_by_mode_m[-1], strict=True)},
        vpl_by_estimator_m=dict(zip(map(str, ESTIMATORS), solutions.vpl_by_estimator_m[-1], strict=True)),
        correction_age_s=solutions.correction_age_s[-1],
        distance_m=solutions.distance_m[-1],
        deviations=guidance,
        check=_check(solutions.checked) if solutions.checked else None,
        satellites=_satellites(solutions),
    )


def _check(checked: CheckedLevels) -> FixCheck:
    latest = {item.name: getattr(checked, item.name)[-1].item() for item in fields(checked)}
    return FixCheck(**latest | {"reason": REASONS[latest["reason"]].label})


def _vector(rows: Floats | None) -> list[float | None] | None:
    return rows[-1].tolist() if rows is not None and np.isfinite(rows[-1]).all() else None


def _satellites(solutions: Solutions) -> list[AirSatellite]:
    columns = {
        "name": [satellite_name(slot) for slot in solutions.satellites.tolist()],
        "reason": reason_labels(solutions.satellite_reason[-1].tolist(), solutions.taken),
        "azimuth_deg": np.degrees(solutions.azimuth_rad[-1]).tolist(),
        "elevation_deg": np.degrees(solutions.elevation_rad[-1]).tolist(),
        "cn0_dbhz": solutions.cn0_dbhz[-1].tolist(),
        "second_cn0_dbhz": solutions.second_cn0_dbhz[-1].tolist(),
        "iono_rate_m_s": solutions.iono_rate_m_s[-1].tolist(),
        "iono_rate_limit_m_s": solutions.iono_rate_limit_m_s[-1].tolist(),
    }
    return [AirSatellite(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]

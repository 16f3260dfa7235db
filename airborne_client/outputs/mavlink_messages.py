"""A fix as MAVLink messages. What is not available goes out with no position at all."""

import math
from datetime import UTC

import numpy as np
from pymavlink.dialects.v20 import common

from gbas_core import gps_time
from gbas_core.geodesy import to_geodetic
from gbas_core.signals import MODES
from gbas_formats.nmea import Fix, Quality, dilutions, rounded_up_m

_UNKNOWN = 65_535
_IGNORE_ALL = 0xFF
_IGNORE_VELOCITY = (
    common.GPS_INPUT_IGNORE_FLAG_VEL_HORIZ
    | common.GPS_INPUT_IGNORE_FLAG_VEL_VERT
    | common.GPS_INPUT_IGNORE_FLAG_SPEED_ACCURACY
)
_NO_FIX = common.GPS_FIX_TYPE_NO_FIX
_FIX_TYPES = {
    Quality.DIFFERENTIAL: common.GPS_FIX_TYPE_DGPS,
    Quality.RTK_FLOAT: common.GPS_FIX_TYPE_RTK_FLOAT,
    Quality.RTK_FIXED: common.GPS_FIX_TYPE_RTK_FIXED,
}
_CARRIER_STEP_SIGMA_M = 0.01  # a twentieth of a cycle, as for a weak signal
_TEXT_BYTES = 50


def gps_input(fix: Fix, before: Fix, geoid_m: float, gps_id: int) -> common.MAVLink_message:
    """For ArduPilot. `before` is the epoch before this one."""
    week, week_ms = divmod(round(1000 * fix.time_s), round(1000 * gps_time.WEEK_S)) if fix.time_s > 0 else (0, 0)
    head = _unix_time_us(fix), gps_id
    if not fix.has_position:
        return common.MAVLink_gps_input_message(
            *head, _IGNORE_ALL, week_ms, week, _NO_FIX, 0, 0, 0, _UNKNOWN, _UNKNOWN, 0, 0, 0, 0, 0, 0, 0
        )
    pdop, hdop, vdop = dilutions(fix)
    motion = [*_velocity_ned_m_s(fix), _speed_sigma_m_s(fix, before, pdop)]
    ignored, motion = (0, motion) if np.isfinite(motion).all() else (_IGNORE_VELOCITY, [0.0] * 4)
    kind, place = _FIX_TYPES[fix.quality], _place(fix, geoid_m)
    return common.MAVLink_gps_input_message(
        *head, ignored, week_ms, week, kind, *place, hdop, vdop, *motion, *_accuracies_m(fix), len(fix.satellites)
    )


def hil_gps(fix: Fix, geoid_m: float, gps_id: int) -> common.MAVLink_message:
    """For PX4, which reads eph and epv as centimetres, and always trusts the velocity: without one there is no fix."""
    velocity_cm_s = 100 * np.array(_velocity_ned_m_s(fix))
    if not (fix.has_position and np.linalg.norm(velocity_cm_s) < _UNKNOWN // 2):
        return common.MAVLink_hil_gps_message(
            _unix_time_us(fix), _NO_FIX, 0, 0, 0, _UNKNOWN, _UNKNOWN, _UNKNOWN, 0, 0, 0, _UNKNOWN, 0, gps_id
        )
    latitude, longitude, altitude_m = _place(fix, geoid_m)
    accuracies_cm = [min(math.ceil(100 * sigma_m), _UNKNOWN) for sigma_m in _accuracies_m(fix)]
    north, east, down = map(round, velocity_cm_s.tolist())
    motion = (
        round(math.hypot(north, east)),
        north,
        east,
        down,
        round(100 * math.degrees(math.atan2(east, north))) % 36_000,
    )
    place = latitude, longitude, round(1000 * altitude_m)
    return common.MAVLink_hil_gps_message(
        _unix_time_us(fix), _FIX_TYPES[fix.quality], *place, *accuracies_cm, *motion, len(fix.satellites), gps_id
    )


def heartbeat(fix: Fix) -> common.MAVLink_message:
    state = common.MAV_STATE_ACTIVE if fix.has_position else common.MAV_STATE_STANDBY
    return common.MAVLink_heartbeat_message(
        common.MAV_TYPE_ONBOARD_CONTROLLER, common.MAV_AUTOPILOT_INVALID, 0, 0, state, mavlink_version=3
    )


def named_values(fix: Fix, running_s: float) -> list[common.MAVLink_message]:
    """No name is longer than the nine letters that PX4 keeps."""
    mode = MODES.index(fix.mode) + 1 if fix.mode and fix.has_position else 0
    values = {"VPL": fix.vpl_m, "LPL": fix.lpl_m, "VAL": fix.val_m, "LAL": fix.lal_m, "MODE": mode}
    values["INTS"] = fix.integers
    running_ms = round(1000 * running_s) % 2**32
    return [
        common.MAVLink_named_value_float_message(running_ms, f"GBAS_{name}".encode(), value)
        for name, value in values.items()
    ]


def status_text(fix: Fix) -> common.MAVLink_message:
    if fix.has_position:
        vpl_m, lpl_m = rounded_up_m(fix.vpl_m), rounded_up_m(fix.lpl_m)
        method = f"{fix.integers} fixed" if fix.integers else fix.estimator
        severity, text = common.MAV_SEVERITY_INFO, f"{fix.mode} {method} VPL {vpl_m:.2f} LPL {lpl_m:.2f} m"
    else:
        severity, text = common.MAV_SEVERITY_WARNING, f"no fix: {'stopped' if fix.reason is None else fix.reason.label}"
    return common.MAVLink_statustext_message(severity, f"GBAS {text}".encode()[:_TEXT_BYTES])


def _unix_time_us(fix: Fix) -> int:
    return round(1e6 * gps_time.to_utc(fix.time_s).replace(tzinfo=UTC).timestamp()) if fix.time_s > 0 else 0


def _place(fix: Fix, geoid_m: float) -> tuple[int, int, float]:
    latitude_rad, longitude_rad, height_m = map(float, to_geodetic(fix.position_ecef_m))
    return round(1e7 * math.degrees(latitude_rad)), round(1e7 * math.degrees(longitude_rad)), height_m - geoid_m


def _velocity_ned_m_s(fix: Fix) -> tuple[float, float, float]:
    east_m_s, north_m_s, up_m_s = fix.velocity_enu_m_s.tolist()
    return north_m_s, east_m_s, -up_m_s


def _accuracies_m(fix: Fix) -> tuple[float, float]:
    east_m, north_m, up_m = fix.sigma_enu_m.tolist()
    return math.hypot(east_m, north_m), up_m


def _speed_sigma_m_s(fix: Fix, before: Fix, pdop: float) -> float:
    """The velocity is the L1 carriers' mean over the last step: it has their noise and drift, and lags half a step."""
    step_s = fix.time_s - before.time_s
    if not step_s > 0:
        return math.nan
    drift_m_s = math.sqrt(np.nansum(fix.iono_rate_m_s**2) / len(fix.satellites))
    lag_m_s = np.nan_to_num(np.linalg.norm(fix.velocity_enu_m_s - before.velocity_enu_m_s)) / 2
    return math.hypot(pdop * _CARRIER_STEP_SIGMA_M / step_s, pdop * drift_m_s, lag_m_s)

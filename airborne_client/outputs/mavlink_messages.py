"""A fix as MAVLink messages. What is not available goes out with no position at all."""

import math
from datetime import UTC

import numpy as np
from pymavlink.dialects.v20 import common

from gbas_core import gps_time
from gbas_core.geodesy import to_geodetic
from gbas_core.reasons import Reason
from gbas_core.signals import MODES
from gbas_formats.fix import Fix, Quality, dilutions

_UNKNOWN = 65_535
# ArduPilot keeps the last velocity, and its accuracy, when told to ignore the new one. So those are always given.
_IGNORED_WITHOUT_FIX = (
    common.GPS_INPUT_IGNORE_FLAG_ALT
    | common.GPS_INPUT_IGNORE_FLAG_HDOP
    | common.GPS_INPUT_IGNORE_FLAG_VDOP
    | common.GPS_INPUT_IGNORE_FLAG_HORIZONTAL_ACCURACY
    | common.GPS_INPUT_IGNORE_FLAG_VERTICAL_ACCURACY
)
_FASTEST_M_S = 327.0  # that HIL_GPS can hold
_NO_FIX = common.GPS_FIX_TYPE_NO_FIX
_FIX_TYPES = {
    Quality.DIFFERENTIAL: common.GPS_FIX_TYPE_DGPS,
    Quality.RTK_FLOAT: common.GPS_FIX_TYPE_RTK_FLOAT,
    Quality.RTK_FIXED: common.GPS_FIX_TYPE_RTK_FIXED,
}
_CARRIER_STEP_SIGMA_M = 0.01  # a twentieth of a cycle, as for a weak signal


def has_velocity(fix: Fix) -> bool:
    """Both autopilots use a velocity with every position, so a fix without one must not be sent."""
    return bool(np.linalg.norm(fix.velocity_enu_m_s) < _FASTEST_M_S)


def gps_input(fix: Fix, before: Fix, interval_s: float, geoid_m: float, gps_id: int) -> common.MAVLink_message:
    """For ArduPilot. `before` is the epoch before this one, or else the receiver's `interval_s` is used."""
    week, week_ms = divmod(round(1000 * fix.time_s), round(1000 * gps_time.WEEK_S)) if fix.time_s > 0 else (0, 0)
    head = _unix_time_us(fix), gps_id
    if not fix.has_position:
        nothing = 0, 0, 0, _UNKNOWN, _UNKNOWN, 0, 0, 0, _FASTEST_M_S, 0, 0, 0
        return common.MAVLink_gps_input_message(*head, _IGNORED_WITHOUT_FIX, week_ms, week, _NO_FIX, *nothing)
    pdop, hdop, vdop = dilutions(fix)
    motion = [*_velocity_ned_m_s(fix), _speed_sigma_m_s(fix, before, interval_s, pdop)]
    kind, place = _FIX_TYPES[fix.quality], _place(fix, geoid_m)
    return common.MAVLink_gps_input_message(
        *head, 0, week_ms, week, kind, *place, hdop, vdop, *motion, *_accuracies_m(fix), len(fix.satellites)
    )


def hil_gps(fix: Fix, geoid_m: float, gps_id: int) -> common.MAVLink_message:
    """For PX4, which reads eph and epv as centimetres."""
    velocity_cm_s = 100 * np.array(_velocity_ned_m_s(fix))
    if not fix.has_position:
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


def named_values(fix: Fix) -> dict[str, float]:
    """By their names after "GBAS_". No whole name is longer than the nine letters that PX4 keeps."""
    mode = MODES.index(fix.mode) + 1 if fix.mode and fix.has_position else 0
    values = {"VPL": fix.vpl_m, "LPL": fix.lpl_m, "VAL": fix.val_m, "LAL": fix.lal_m, "MODE": mode}
    values["INTS"] = fix.integers
    if fix.check:
        values["CVPL"], values["CLPL"] = fix.checked_levels_m
        values["CHK"] = 1 if fix.check_reason == Reason.OK else -1 if fix.check_reason == Reason.WRONG_FIX else 0
    if fix.deviations and fix.has_position:
        lengths_m = fix.deviations.lateral_m, fix.deviations.vertical_m, fix.deviations.to_threshold_m
        names = "LEFT", "HIGH", "DIST"
        values |= {name: float(length_m[-1]) for name, length_m in zip(names, lengths_m, strict=True)}
    return values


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


def _speed_sigma_m_s(fix: Fix, before: Fix, interval_s: float, pdop: float) -> float:
    """The velocity is the L1 carriers' mean over the last step: it has their noise and drift, and lags half a step."""
    step_s = fix.time_s - before.time_s if fix.time_s > before.time_s else interval_s
    drift_m_s = math.sqrt(np.nansum(fix.iono_rate_m_s**2) / len(fix.satellites))
    lag_m_s = np.nan_to_num(np.linalg.norm(fix.velocity_enu_m_s - before.velocity_enu_m_s)) / 2
    return math.hypot(pdop * _CARRIER_STEP_SIGMA_M / step_s, pdop * drift_m_s, lag_m_s)

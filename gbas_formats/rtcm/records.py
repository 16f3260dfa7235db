"""Ephemerides (1019, 1045, 1046) and the station's position (1005, 1006), read by pyrtcm."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

from pyrtcm import RTCMReader

from gbas_core.ephemeris import NavMessage
from gbas_core.geodesy import Position
from gbas_core.signals import System, slot
from gbas_formats.navbits.layout import SEMICIRCLE_RAD, Values

_GPS = {
    "prn": 9, "week": 76, "accuracy": 77, "inclination_rate_rad_s": 79, "iod": 71, "toc_tow_s": 81, "af2_per_s": 82,
    "af1": 83, "af0_s": 84, "crs_m": 86, "mean_motion_offset_rad_s": 87, "mean_anomaly_rad": 88, "cuc_rad": 89,
    "eccentricity": 90, "cus_rad": 91, "sqrt_a": 92, "toe_tow_s": 93, "cic_rad": 94, "node_rad": 95, "cis_rad": 96,
    "inclination_rad": 97, "crc_m": 98, "perigee_rad": 99, "node_rate_rad_s": 100, "group_delay_s": 101, "health": 102,
}  # fmt: skip
_GALILEO = {
    "prn": 252, "week": 289, "iod": 290, "inclination_rate_rad_s": 292, "toc_tow_s": 293, "af2_per_s": 294, "af1": 295,
    "af0_s": 296, "crs_m": 297, "mean_motion_offset_rad_s": 298, "mean_anomaly_rad": 299, "cuc_rad": 300,
    "eccentricity": 301, "cus_rad": 302, "sqrt_a": 303, "toe_tow_s": 304, "cic_rad": 305, "node_rad": 306,
    "cis_rad": 307, "inclination_rad": 308, "crc_m": 309, "perigee_rad": 310, "node_rate_rad_s": 311,
}  # fmt: skip
_FNAV = {"accuracy": 291, "group_delay_s": 312, "e5a_health": 314, "e5a_invalid": 315}
_INAV = {
    "accuracy": 286, "group_delay_s": 313, "e5b_health": 316, "e5b_invalid": 317, "e1b_health": 287, "e1b_invalid": 288
}  # fmt: skip
# Each message's kind, and the number of the data field that holds each value.
EPHEMERIDES = {
    1019: (System.GPS, NavMessage.LNAV, _GPS),
    1045: (System.GALILEO, NavMessage.FNAV, _GALILEO | _FNAV),
    1046: (System.GALILEO, NavMessage.INAV, _GALILEO | _INAV),
}
POSITIONS = (1005, 1006)

_IN_SEMICIRCLES = (
    "mean_anomaly_rad", "mean_motion_offset_rad_s", "node_rad", "node_rate_rad_s", "inclination_rad",
    "inclination_rate_rad_s", "perigee_rad",
)  # fmt: skip


class EphemerisRecord(NamedTuple):
    satellite: int
    message: NavMessage
    values: Values


def _parse(frame: bytes) -> Any:
    try:
        return RTCMReader.parse(frame, validate=0)  # the framer has checked the CRC
    except Exception:  # pyrtcm's errors share no base class
        return None


@lru_cache(maxsize=256)  # stations repeat these, and pyrtcm is slow
def read_ephemeris(frame: bytes, number: int) -> EphemerisRecord | None:
    if (parsed := _parse(frame)) is None:
        return None
    system, message, fields = EPHEMERIDES[number]
    values = {name: getattr(parsed, f"DF{field:03d}") for name, field in fields.items()}
    values |= {name: values[name] * SEMICIRCLE_RAD for name in _IN_SEMICIRCLES}
    satellite = slot(system, values["prn"])
    return None if satellite is None else EphemerisRecord(satellite, message, values)


@lru_cache(maxsize=16)
def read_position(frame: bytes) -> tuple[Position, float] | None:
    """The antenna's reference point, and its height over the marker, which only message 1006 gives."""
    if (parsed := _parse(frame)) is None:
        return None
    position_m = (round(parsed.DF025, 4), round(parsed.DF026, 4), round(parsed.DF027, 4))
    return (position_m, getattr(parsed, "DF028", 0.0)) if 6e6 < math.hypot(*position_m) < 7e6 else None

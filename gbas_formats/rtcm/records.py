"""Ephemerides (1019, 1042, 1044 to 1046) and what a station says of itself (1005, 1006, 1032, 1033), read by pyrtcm."""

import math
import re
from functools import lru_cache
from typing import Any, NamedTuple

from pyrtcm import RTCMReader

from gbas_core.ephemeris import NavMessage
from gbas_core.geodesy import Position
from gbas_core.signals import System, slot
from gbas_formats.navbits import beidou
from gbas_formats.navbits.ephemerides import first_band_message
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
_BEIDOU = {
    "prn": 488, "week": 489, "accuracy": 490, "inclination_rate_rad_s": 491, "iod": 492, "toc_tow_s": 493,
    "af2_per_s": 494, "af1": 495, "af0_s": 496, "crs_m": 498, "mean_motion_offset_rad_s": 499, "mean_anomaly_rad": 500,
    "cuc_rad": 501, "eccentricity": 502, "cus_rad": 503, "sqrt_a": 504, "toe_tow_s": 505, "cic_rad": 506,
    "node_rad": 507, "cis_rad": 508, "inclination_rad": 509, "crc_m": 510, "perigee_rad": 511, "node_rate_rad_s": 512,
    "group_delay_s": 513, "second_group_delay_s": 514, "health": 515,
}  # fmt: skip
_QZSS = {
    "prn": 429, "toc_tow_s": 430, "af2_per_s": 431, "af1": 432, "af0_s": 433, "iod": 434, "crs_m": 435,
    "mean_motion_offset_rad_s": 436, "mean_anomaly_rad": 437, "cuc_rad": 438, "eccentricity": 439, "cus_rad": 440,
    "sqrt_a": 441, "toe_tow_s": 442, "cic_rad": 443, "node_rad": 444, "cis_rad": 445, "inclination_rad": 446,
    "crc_m": 447, "perigee_rad": 448, "node_rate_rad_s": 449, "inclination_rate_rad_s": 450, "week": 452,
    "accuracy": 453, "health": 454, "group_delay_s": 455,
}  # fmt: skip
_FNAV = {"accuracy": 291, "group_delay_s": 312, "e5a_health": 314, "e5a_invalid": 315}
_INAV = {
    "accuracy": 286, "group_delay_s": 313, "e5b_health": 316, "e5b_invalid": 317, "e1b_health": 287, "e1b_invalid": 288
}  # fmt: skip
# Each message's kind, and the number of the data field that holds each value.
EPHEMERIDES = {
    1019: (System.GPS, NavMessage.LNAV, _GPS),
    1042: (System.BEIDOU, NavMessage.D1, _BEIDOU),
    1044: (System.QZSS, NavMessage.LNAV, _QZSS),
    1045: (System.GALILEO, NavMessage.FNAV, _GALILEO | _FNAV),
    1046: (System.GALILEO, NavMessage.INAV, _GALILEO | _INAV),
}
# The number of the message that holds each constellation's usual ephemeris.
EPHEMERIS_NUMBERS = {system: number for number, (system, kind, _) in EPHEMERIDES.items() if kind != NavMessage.FNAV}
POSITIONS = (1005, 1006)
PHYSICAL_STATION, DESCRIPTORS = 1032, 1033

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
    if (satellite := slot(system, values["prn"])) is None:
        return None
    if system == System.BEIDOU:
        message = first_band_message(satellite)
        values["week"] += beidou.FIRST_WEEK
        for name in ("group_delay_s", "second_group_delay_s"):  # pyrtcm gives them in nanoseconds
            values[name] = round(10 * values[name]) * 1e-10
    return EphemerisRecord(satellite, message, values)


@lru_cache(maxsize=16)
def read_position(frame: bytes) -> tuple[Position, float] | None:
    """The antenna's reference point, and its height over the marker, which only message 1006 gives.

    In message 1032 it is that of the physical station behind a virtual one.
    """
    if (parsed := _parse(frame)) is None:
        return None
    position_m = (round(parsed.DF025, 4), round(parsed.DF026, 4), round(parsed.DF027, 4))
    return (position_m, getattr(parsed, "DF028", 0.0)) if 6e6 < math.hypot(*position_m) < 7e6 else None


@lru_cache(maxsize=16)
def says_virtual(frame: bytes, number: int) -> bool:
    """By the reference station indicator of 1005 and 1006, or by a receiver's name in 1033 such as "QXWZ VRS"."""
    if number == DESCRIPTORS:
        return re.search(rb"(?<![A-Z])VRS(?![A-Z])", frame[6:-3]) is not None
    return bool(getattr(_parse(frame), "DF141", False))

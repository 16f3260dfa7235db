"""The fix that an aircraft's receiver computes for itself, as UBX NAV-PVT. It is the truth with errors added."""

import math
import struct

import numpy as np

from gbas_core.geodesy import enu_axes, to_geodetic
from gbas_core.gps_time import WEEK_S, to_utc
from gbas_emulator.draws import random_stream
from gbas_emulator.emulation import Emulation
from gbas_emulator.ubx import frame
from gbas_emulator.world import antenna_velocity_m_s
from gbas_formats.geoid import geoid_height_m
from gbas_formats.measurements.framing import nmea_sentence

NAV_PVT = b"\x01\x07"
WRONG_FIX_ENU_M = (1.2, 0.0, 1.6)
_SIGMAS_M = {True: (0.007, 0.007, 0.014), False: (0.7, 0.7, 1.4)}  # with RTK and without
_CORRELATION_TIME_S = 30.0
_VALID_TIME, _FIX_3D, _FIX_OK, _RTK_FIXED = 0b111, 3, 0b1, 0b1000_0010
_SATELLITES = 20


class OwnFixWriter:
    """With `rtk` it is fixed, and in the frame of the base's stated position. From `wrong_from_s` on it is 2 m off."""

    def __init__(self, emulation: Emulation, name: str, *, rtk: bool, wrong_from_s: float = math.inf) -> None:
        self._emulation, self._name, self._rtk, self._wrong_from_s = emulation, name, rtk, wrong_from_s
        self._rng = random_stream(emulation.scenario.seed, f"own fix of {name}")
        self._unit_error, self._last_s = np.zeros(3), -math.inf

    def nav_pvt(self, time_s: float) -> bytes:
        """Ask for the epochs in order."""
        world, elapsed_s = self._emulation.world, np.array([time_s - self._emulation.start_s])
        kept, self._last_s = math.exp((self._last_s - time_s) / _CORRELATION_TIME_S), time_s
        self._unit_error = kept * self._unit_error + math.sqrt(1 - kept**2) * self._rng.standard_normal(3)
        sigmas_m = _SIGMAS_M[self._rtk]
        error_enu_m = self._unit_error * sigmas_m + np.multiply(WRONG_FIX_ENU_M, elapsed_s[0] >= self._wrong_from_s)
        error_enu_m += np.multiply(self._emulation.scenario.station.survey_error_enu_m, self._rtk)
        true_m = world.antenna_ecef_m(self._name, elapsed_s)[0]
        axes = enu_axes(true_m)
        latitude_rad, longitude_rad, height_m = map(float, to_geodetic(true_m + error_enu_m @ axes))
        above_sea_m = height_m - float(geoid_height_m(latitude_rad, longitude_rad))
        east, north, up = (axes @ antenna_velocity_m_s(world, self._name, elapsed_s)[0]).tolist()
        utc = to_utc(round(time_s, 3))
        clock = struct.pack(
            "<IH6BIi", round(1000 * time_s) % round(1000 * WEEK_S), *utc.timetuple()[:6], _VALID_TIME, 20,
            1000 * utc.microsecond,
        )  # fmt: skip
        fix = bytes((_FIX_3D, _FIX_OK | _RTK_FIXED * self._rtk, 0, _SATELLITES))
        place = (round(1e7 * math.degrees(angle_rad)) for angle_rad in (longitude_rad, latitude_rad))
        lengths = (height_m, above_sea_m, 2 * sigmas_m[0], sigmas_m[2], north, east, -up, math.hypot(east, north))
        heading = round(1e5 * (math.degrees(math.atan2(east, north)) % 360))
        millimetres = (round(1000 * value) for value in lengths)
        return frame(NAV_PVT, clock + fix + struct.pack("<11i2IH14x", *place, *millimetres, heading, 50, 100_000, 120))


def gga(nav_pvt: bytes) -> bytes:
    """The same fix as NMEA, with the digits of a receiver's high-precision mode."""
    hour, minute, second, nanoseconds, flags, satellites, longitude, latitude, height_mm, above_sea_mm = (
        struct.unpack_from("<8x3B5xixBxB4i", nav_pvt, 6)
    )

    def angle(value: int, digits: int, signs: str) -> str:
        degrees, rest = divmod(abs(value), 10**7)
        return f"{degrees:0{digits}d}{60 * rest / 1e7:010.7f},{signs[value < 0]}"

    return nmea_sentence(
        f"GNGGA,{hour:02d}{minute:02d}{second + nanoseconds / 1e9:05.2f},{angle(latitude, 2, 'NS')},"
        f"{angle(longitude, 3, 'EW')},{4 if flags & _RTK_FIXED else 1},{min(satellites, 12)},0.6,"
        f"{above_sea_mm / 1000:.3f},M,{(height_mm - above_sea_mm) / 1000:.3f},M,,"
    )

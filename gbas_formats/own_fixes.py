"""A receiver's own fixes, from UBX NAV-PVT or NMEA GGA."""

import math
import struct
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from gbas_core import gps_time
from gbas_core.geodesy import as_position, to_ecef_m
from gbas_core.gps_time import DAY_S
from gbas_core.tracks import OwnFix, PositionTrack
from gbas_formats.measurements.file_sets import files_named
from gbas_formats.measurements.files import open_bytes
from gbas_formats.measurements.framing import UBX, Framer

_NAV_PVT = bytes([UBX]) + b"\x62\x01\x07"
_PVT = struct.Struct("<I16xBB2xiii")  # iTOW, fixType, flags, lon, lat, height above the ellipsoid
_PVT_FRAME_BYTES = 92  # of the oldest firmware's
_WITH_POSITION, _FIX_OK, _FIXED_CARRIER = (1, 2, 3, 4), 1, 2
_GGA_FIXED = 4
_HIGHEST_M = 100_000.0
_CHUNK_BYTES = 1 << 16


class OwnFixDecoder:
    """GGA is used only until the first NAV-PVT, which has more digits and leaves no doubt about the height's datum."""

    def __init__(self) -> None:
        self._has_pvt = False

    def decode(self, frames: Iterable[bytes], near_s: float) -> list[OwnFix]:
        """`near_s` is a GPS time within hours of the fixes. It gives them their week or their day."""
        fixes = []
        for frame in frames:
            fix = None
            if frame.startswith(_NAV_PVT) and len(frame) >= _PVT_FRAME_BYTES:
                self._has_pvt, fix = True, _from_pvt(frame, near_s)
            elif frame[:1] + frame[3:7] == b"$GGA," and not self._has_pvt:
                with suppress(ValueError, KeyError, OverflowError):  # the fields are empty without a fix
                    fix = _from_gga(frame, near_s)
            if fix:
                fixes.append(fix)
                near_s = fix.time_s
        return fixes


def read_own_fixes(path: Path, first_epoch_s: float) -> PositionTrack:
    """Those in one receiver's recordings, whose measurements begin at `first_epoch_s`. RINEX holds none."""
    decoder, framer = OwnFixDecoder(), Framer()
    fixes: list[OwnFix] = []
    for file in files_named(path):
        with open_bytes(file) as stream:
            while chunk := stream.read(_CHUNK_BYTES):
                fixes += decoder.decode(framer.feed(chunk), fixes[-1].time_s if fixes else first_epoch_s)
    return PositionTrack.of(fixes)


def _from_pvt(frame: bytes, near_s: float) -> OwnFix | None:
    tow_ms, kind, flags, longitude, latitude, height_mm = _PVT.unpack_from(frame, 6)
    if kind not in _WITH_POSITION or not flags & _FIX_OK:
        return None
    time_s = gps_time.nearest_time_s(tow_ms / 1000, near_s)
    return _fix(time_s, latitude / 1e7, longitude / 1e7, height_mm / 1000, flags >> 6 == _FIXED_CARRIER)


def _from_gga(frame: bytes, near_s: float) -> OwnFix | None:
    """The altitude and the geoid separation add up to the height above the ellipsoid, whichever geoid it is."""
    fields = frame.decode("ascii").partition("*")[0].split(",")
    clock, latitude, north, longitude, east, quality, _, _, altitude, _, separation = fields[1:12]
    if not int(quality):
        return None
    utc_of_day_s = 3600 * int(clock[:2]) + 60 * int(clock[2:4]) + float(clock[4:])
    utc_s = utc_of_day_s + round((near_s - utc_of_day_s) / DAY_S) * DAY_S
    return _fix(
        gps_time.from_utc(gps_time.to_calendar(utc_s)),
        _degrees(latitude) * {"N": 1, "S": -1}[north],
        _degrees(longitude) * {"E": 1, "W": -1}[east],
        float(altitude) + float(separation or 0),
        int(quality) == _GGA_FIXED,
    )


def _degrees(text: str) -> float:
    degrees, minutes = divmod(float(text), 100)
    return degrees + minutes / 60


def _fix(time_s: float, latitude_deg: float, longitude_deg: float, height_m: float, fixed: bool) -> OwnFix | None:
    if not (abs(latitude_deg) <= 90 and abs(longitude_deg) <= 360 and abs(height_m) < _HIGHEST_M):
        return None
    return OwnFix(
        time_s, as_position(to_ecef_m(math.radians(latitude_deg), math.radians(longitude_deg), height_m)), fixed
    )

"""RMC, GGA, GSA, GSV and GST in the form of NMEA 4.10, and our own PGBAS. What is not available has no position."""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np
from pynmeagps import GET, NMEAMessage

from gbas_core import gps_time
from gbas_core.geodesy import to_geodetic
from gbas_core.signal_table import CONSTELLATIONS
from gbas_core.signals import System, satellite_name, system_of, systems_of
from gbas_formats.fix import Fix, Quality, SatelliteInView, dilutions, rounded_up_m
from gbas_formats.measurements.framing import nmea_sentence

_KNOT_M_S = 1852 / 3600
_GSA_SATELLITES, _GSV_SATELLITES = 12, 4
_SLOWEST_WITH_A_COURSE_M_S = 0.2

# GGA's quality indicator and RMC's mode indicator.
_INDICATORS = {Quality.DIFFERENTIAL: ("2", "D"), Quality.RTK_FLOAT: ("5", "F"), Quality.RTK_FIXED: ("4", "R")}


def sentences(fix: Fix, geoid_m: float = 0.0) -> bytes:
    """One epoch. GGA's altitude and geoid separation always add up to the height above the ellipsoid."""
    time, date = _time_and_date(fix.time_s)
    if fix.has_position:
        rows = _with_position(fix, time, date, geoid_m)
    else:
        rows = [
            ["GNRMC", time, "V", *[""] * 6, date, "", "", "N", "V"],
            ["GNGGA", time, *[""] * 4, "0", "00", *[""] * 7],
            ["GNGSA", "A", "1", *[""] * (_GSA_SATELLITES + 3), CONSTELLATIONS[System.GPS].nmea[1]],
            ["GNGST", time, *[""] * 7],
        ]
    rows[-1:-1] = _sky(fix)
    standard = b"".join(NMEAMessage(name[:2], name[2:], GET, payload=fields).serialize() for name, *fields in rows)
    return standard + _integrity(fix, time)


def _integrity(fix: Fix, time: str) -> bytes:
    """Framed here, since pynmeagps gives no checksum to a sentence that it does not know."""
    levels = (_number(rounded_up_m(level_m)) for level_m in (fix.vpl_m, fix.lpl_m))
    labels = fix.mode or "", fix.estimator or "", "" if fix.reason is None else fix.reason.label
    content = ",".join(("PGBAS", time, "A" if fix.has_position else "V", *levels, *labels, str(fix.integers)))
    return nmea_sentence(content)


def _sky(fix: Fix) -> Iterator[list[str]]:
    """GSV, which goes out without a position too: that is when one wants to see the satellites."""
    for system in System:
        talker, _, signal_id = CONSTELLATIONS[system].nmea
        seen = [_in_view(satellite) for satellite in fix.in_view if system_of(satellite.slot) == system]
        pages = [seen[start : start + _GSV_SATELLITES] for start in range(0, len(seen), _GSV_SATELLITES)]
        for number, page in enumerate(pages, 1):
            counts = str(len(pages)), str(number), f"{len(seen):02d}"
            yield [f"{talker}GSV", *counts, *chain.from_iterable(page), signal_id]


def _in_view(satellite: SatelliteInView) -> list[str]:
    elevation_deg, azimuth_deg = np.degrees([satellite.elevation_rad, satellite.azimuth_rad]).round()
    values = (elevation_deg.clip(0), 2), (azimuth_deg % 360, 3), (satellite.cn0_dbhz, 2)
    fields = [f"{value:z0{digits}.0f}" if math.isfinite(value) else "" for value, digits in values]
    return [satellite_name(satellite.slot)[1:], *fields]


def _with_position(fix: Fix, time: str, date: str, geoid_m: float) -> list[list[str]]:
    latitude_rad, longitude_rad, height_m = map(float, to_geodetic(fix.position_ecef_m))
    place = [*_angle(latitude_rad, 2, "NS"), *_angle(longitude_rad, 3, "EW")]
    heights = [_number(height_m - geoid_m), "M", _number(geoid_m), "M"]
    east_m_s, north_m_s, _ = fix.velocity_enu_m_s
    speed_m_s = math.hypot(east_m_s, north_m_s)
    moving = speed_m_s > _SLOWEST_WITH_A_COURSE_M_S
    course = _number(round(math.degrees(math.atan2(east_m_s, north_m_s)), 1) % 360, 1) if moving else ""
    pdop, hdop, vdop = (_number(dop, 1) for dop in dilutions(fix))
    east_m, north_m, up_m = (_number(sigma_m, 3) for sigma_m in fix.sigma_enu_m)
    gga_quality, rmc_mode = _INDICATORS[fix.quality]
    count, age = f"{len(fix.satellites):02d}", _number(fix.correction_age_s, 1)
    rows = [
        # The last field, V, says that no navigational status is claimed.
        ["GNRMC", time, "A", *place, _number(speed_m_s / _KNOT_M_S), course, date, "", "", rmc_mode, "V"],
        ["GNGGA", time, *place, gga_quality, count, hdop, *heights, age, ""],
    ]
    for system in System:
        talker, system_id, _ = CONSTELLATIONS[system].nmea
        # Under the talker GN, gpsd 3.22 overlooks the system ID and takes every satellite for one of GPS.
        name = "GNGSA" if system == System.GPS else f"{talker}GSA"
        if numbers := [satellite_name(slot)[1:] for slot in fix.satellites[systems_of(fix.satellites) == system]]:
            listed = (numbers + [""] * _GSA_SATELLITES)[:_GSA_SATELLITES]
            rows.append([name, "A", "3", *listed, pdop, hdop, vdop, system_id])
    return [*rows, ["GNGST", time, "", "", "", "", north_m, east_m, up_m]]


def _time_and_date(time_s: float) -> tuple[str, str]:
    if not math.isfinite(time_s):
        return "", ""
    seconds, hundredths = divmod(round(100 * time_s), 100)
    moment = gps_time.to_utc(seconds)
    return f"{moment:%H%M%S}.{hundredths:02d}", f"{moment:%d%m%y}"


def _angle(angle_rad: float, digits: int, sides: str) -> tuple[str, str]:
    """Rounded before it is split, so that the minutes never read 60. A millionth of one is under 2 mm."""
    degrees, millionths = divmod(round(abs(math.degrees(angle_rad)) * 60e6), 60_000_000)
    return f"{degrees:0{digits}d}{millionths / 1e6:09.6f}", sides[angle_rad < 0]


def _number(value: float, decimals: int = 2) -> str:
    return f"{value:z.{decimals}f}" if math.isfinite(value) else ""

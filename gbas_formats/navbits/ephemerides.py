"""From broadcast values to an ephemeris, whether they came as navigation bits or in RTCM 3."""

import time
from dataclasses import fields

from gbas_core import gps_time
from gbas_core.ephemeris import Ephemeris, NavMessage
from gbas_core.signals import constellation_of, prn_of
from gbas_formats.navbits.layout import Values
from gbas_formats.navbits.sanity import NO_ACCURACY, is_plausible, relevant_health

_ERA_S = 1024 * gps_time.WEEK_S
_GPS_EPOCH_UNIX_S = 315_964_800
_YEAR_S = 365.25 * 86_400

_AS_BROADCAST = {field.name for field in fields(Ephemeris)} - {"iod", "health"}
# Where RINEX keeps each flag.
_HEALTH_SHIFTS = {
    "health": 0, "e1b_invalid": 0, "e1b_health": 1, "e5a_invalid": 3, "e5a_health": 4, "e5b_invalid": 6, "e5b_health": 7
}  # fmt: skip


def stated_time_s(week: float, tow_s: float, near_s: float | None) -> float:
    """GPS counts its weeks modulo 1024, and Galileo's count is the same in that modulus.

    With nothing to go by, the time is taken to lie within the last 18 years.
    """
    if near_s is None:
        near_s = time.time() - _GPS_EPOCH_UNIX_S - 8.5 * _YEAR_S
    time_s = gps_time.from_week(int(week), tow_s)
    return time_s + round((near_s - time_s) / _ERA_S) * _ERA_S


def first_band_message(satellite: int) -> NavMessage:
    row = constellation_of(satellite)
    return (
        NavMessage.D2 if row.message == NavMessage.D1 and prn_of(satellite) in row.geostationary_prns else row.message
    )


def health_of(satellite: int, message: NavMessage, values: Values) -> int:
    """What these values, which may be only part of an ephemeris, say against the satellite."""
    health = sum(int(values.get(name, 0)) << shift for name, shift in _HEALTH_SHIFTS.items())
    # GPS's alert flag says that the range may be worse than the stated accuracy (IS-GPS-200 20.3.3.2).
    no_prediction = 255 if message in (NavMessage.INAV, NavMessage.FNAV) else 15
    unbounded = values.get("accuracy") == no_prediction or values.get("alert")
    return relevant_health(satellite, health) | (NO_ACCURACY if unbounded else 0)


def build(satellite: int, message: NavMessage, values: Values, near_toe_s: float, heard_s: float) -> Ephemeris | None:
    """None if the values describe no possible orbit. `near_toe_s` gives the reference time its week."""
    if max(values["toe_tow_s"], values["toc_tow_s"]) >= gps_time.WEEK_S:
        return None
    offset_s = constellation_of(satellite).time_offset_s
    toe_s = gps_time.nearest_time_s(values["toe_tow_s"] + offset_s, near_toe_s)
    ephemeris = Ephemeris(
        satellite=satellite,
        message=message,
        iod=int(values["iod"]),
        health=health_of(satellite, message, values),
        toe_s=toe_s,
        toc_s=gps_time.nearest_time_s(values["toc_tow_s"] + offset_s, toe_s),
        heard_s=heard_s,
        from_file=False,
        **{name: value for name, value in values.items() if name in _AS_BROADCAST},
    )
    return ephemeris if is_plausible(ephemeris) else None

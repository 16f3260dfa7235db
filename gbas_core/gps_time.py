"""GPS time. Every `time_s` is seconds since 1980-01-06 on the GPS scale, which a float resolves to 0.24 us."""

from datetime import datetime, timedelta

import numpy as np

from gbas_core.arrays import Floats, Ints

DAY_S = 86_400
WEEK_S = 604_800.0
GPS_EPOCH = datetime(1980, 1, 6)

# Receivers tag epochs whole milliseconds off the nominal time. Tags this close to it belong to one epoch.
TAG_TOLERANCE_S = 0.025

# The months (UTC) that began just after a leap second.
_LEAP_MONTHS = (
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7), (1993, 7),
    (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1),
)  # fmt: skip


def from_week(week: int, tow_s: float) -> float:
    return week * WEEK_S + tow_s


def to_week(time_s: Floats) -> tuple[Ints, Floats]:
    """Split into week and seconds of week, rounded to the microsecond."""
    week = np.floor((time_s + 5e-7) / WEEK_S)
    return week.astype(np.int64), np.abs(np.round(time_s - week * WEEK_S, 6))


def from_calendar(moment: datetime) -> float:
    """A calendar date that is already on the GPS scale, as RINEX writes it."""
    return (moment - GPS_EPOCH).total_seconds()


def to_calendar(time_s: float) -> datetime:
    return GPS_EPOCH + timedelta(seconds=time_s)


_LEAPS_S = [from_calendar(datetime(year, month, 1)) + count for count, (year, month) in enumerate(_LEAP_MONTHS, 1)]


def leap_seconds(time_s: float) -> int:
    """GPS minus UTC."""
    return sum(time_s >= leap_s for leap_s in _LEAPS_S)


def to_utc(time_s: float) -> datetime:
    return to_calendar(time_s - leap_seconds(time_s))


def to_unix_s(time_s: Floats) -> Floats:
    """Unix time: seconds since 1970, without leap seconds."""
    return time_s + (GPS_EPOCH - datetime(1970, 1, 1)).total_seconds() - np.searchsorted(_LEAPS_S, time_s, "right")


def from_utc(moment: datetime) -> float:
    leaps = sum(moment >= datetime(year, month, 1) for year, month in _LEAP_MONTHS)
    return from_calendar(moment) + leaps


def nearest_time_s(tow_s: float, near_s: float) -> float:
    """The instant with these seconds of week that lies closest to `near_s`, across a week's end too."""
    return tow_s + round((near_s - tow_s) / WEEK_S) * WEEK_S


def nominal_time_s(tag_s: Floats) -> Floats:
    """The epoch that a tag belongs to. For pairing only: ranges always use the exact tag."""
    per_second = round(0.5 / TAG_TOLERANCE_S)
    return np.rint(tag_s * per_second) / per_second

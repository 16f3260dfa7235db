"""RTKLIB's position solution files (.pos), in the time and position forms that name an absolute place."""

import math
import re
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from gbas_core import gps_time
from gbas_core.arrays import Bools, Floats
from gbas_core.errors import InputError
from gbas_core.geodesy import Position, as_position, from_enu_m, to_ecef_m
from gbas_formats.text import quoted

_TITLES = re.compile(r"^% *(GPST|UTC|JST)[ \t,;]+(x-ecef\(m\)|latitude\(deg\)|latitude\(d'\"\)|e-baseline\(m\))", re.M)
_DATUM = re.compile(r"lat/lon/height=(\w+)/(\w+)")
_NUMBER = r"[ \t,;]*+(-?\d{1,9}(?:\.\d{1,12})?)"
_ANTENNA = r"^% *antenna{} *:[^\n]{{0,80}}\({numbers} *\)"  # east, north and up from the marker
_BASE = re.compile(rf"^% *ref pos *:{_NUMBER * 3}(?:{_NUMBER * 4})?", re.M)
_SEPARATORS = re.compile(r"[\s,;]+")
_HEADER_CHARACTERS = 20_000
_FIXED = 1  # the quality flag Q
_JST_AHEAD = timedelta(hours=9)


def is_pos(text: str) -> bool:
    start = text[:_HEADER_CHARACTERS]
    return start.lstrip().startswith("% program") or bool(_TITLES.search(start))


def parse_pos(text: str, path: Path, at_antenna: bool) -> tuple[Floats, Floats, Bools]:
    """GPS times, ECEF positions, and which of them have fixed ambiguities."""
    scale, form = _layout(text[:_HEADER_CHARACTERS], path)
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("%"):
            continue
        try:
            rows.append(_row(_SEPARATORS.split(line.strip()), scale, form))
        except (ValueError, IndexError, OverflowError):
            raise InputError(
                f"{path}, line {number}: {quoted(line)} is not a time, a position and a quality flag. "
                "Remove the line, or write the file again."
            ) from None
    values = np.array(rows).reshape(-1, 5)
    position_m = values[:, 1:4]
    if form != "x-ecef(m)":
        position_m = to_ecef_m(np.radians(values[:, 1]), np.radians(values[:, 2]), values[:, 3])
    if at_antenna and (offset_m := _antenna_enu_m(text[:_HEADER_CHARACTERS], 1)).any():
        position_m = from_enu_m(offset_m, position_m)
    return values[:, 0], position_m, values[:, 4] == _FIXED


def base_antenna_ecef_m(header: str) -> Position | None:
    if not (found := _BASE.search(header)):
        return None
    words = list(filter(None, found.groups()))
    marker_m = np.array([_degrees(words[:3]), _degrees(words[3:6]), words[6]] if words[3:] else words, float)
    if np.linalg.norm(marker_m) < 1e6:  # latitude, longitude and height
        marker_m = to_ecef_m(np.radians(marker_m[0]), np.radians(marker_m[1]), marker_m[2])
    return as_position(from_enu_m(_antenna_enu_m(header, 2), marker_m))


def _antenna_enu_m(header: str, number: int) -> Floats:
    """Antenna 1 is the rover's, and 2 the base's."""
    found = re.search(_ANTENNA.format(number, numbers=_NUMBER * 3), header, re.M)
    return np.array(found.groups(), float) if found else np.zeros(3)


def _layout(header: str, path: Path) -> tuple[str, str]:
    remedy = "Write it again with ECEF positions and a header (rnx2rtkp -e)."
    titles = _TITLES.search(header)
    if not titles:
        raise InputError(f"{path} lacks the line of column titles that gives its time scale and form. {remedy}")
    if titles[2] == "e-baseline(m)":
        raise InputError(f"{path} holds baselines, not positions. {remedy}")
    datum = _DATUM.search(header)
    if datum and datum.groups() != ("WGS84", "ellipsoidal"):
        raise InputError(f"{path} has {datum[1]} positions with {datum[2]} heights, not WGS84 ellipsoidal. {remedy}")
    return titles[1], titles[2]


def _row(words: list[str], scale: str, form: str) -> tuple[float, ...]:
    if form == "latitude(d'\")":
        values = [_degrees(words[2:5]), _degrees(words[5:8]), float(words[8]), int(words[9])]
    else:
        values = [*map(float, words[2:5]), int(words[5])]
    if not all(map(math.isfinite, values)) or (form != "x-ecef(m)" and abs(values[0]) > 90):
        raise ValueError
    return _time_s(words[0], words[1], scale), *values


def _degrees(words: list[str]) -> float:
    whole, minutes, seconds = map(float, words)
    return math.copysign(abs(whole) + minutes / 60 + seconds / 3600, whole)  # "-0" keeps its sign


def _time_s(first: str, second: str, scale: str) -> float:
    if "/" in first:
        year, month, day = map(int, first.split("/"))
        hours, minutes, seconds = map(float, second.split(":"))
        moment = datetime(year, month, day) + timedelta(hours=hours, minutes=minutes, seconds=seconds)
    else:
        moment = gps_time.to_calendar(gps_time.from_week(int(first), float(second)))
    if scale == "GPST":
        return gps_time.from_calendar(moment)
    return gps_time.from_utc(moment - _JST_AHEAD if scale == "JST" else moment)

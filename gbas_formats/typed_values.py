"""Values as people write them: read and checked, with the usual slips named, and written back."""

import math
import re
from collections.abc import Sequence

import numpy as np

from gbas_core.errors import InputError
from gbas_core.geodesy import SEMI_MAJOR_AXIS_M, Position, to_ecef_m, to_geodetic
from gbas_core.signals import System

# From below the Dead Sea to above any aircraft, with room for a slip that a later check can name better.
HEIGHT_RANGE_M = (-2_000.0, 30_000.0)
LEVER_ARM_FORM = "three lengths in metres: forward, right and up, such as 0.3,0,-0.1"


def parse_numbers(text: str, option: str, form: str = "numbers with commas between them") -> list[float]:
    """Also as pasted from a paper or a settings file: with brackets, spaces or a typographic minus."""
    words = re.split(r"\s*[,;]\s*|\s+", text.replace("\N{MINUS SIGN}", "-").strip().strip("[]()").strip())
    try:
        numbers = [float(word) for word in words]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"{option} takes {form}, not {text[:80]!r}.")
    return numbers


def parse_ecef(text: str, option: str) -> Position:
    numbers = parse_numbers(text, option, "X,Y,Z (ECEF in metres)")
    if len(numbers) == 2 and max(map(abs, numbers)) <= 360:
        raise InputError(f"{option} takes X,Y,Z (ECEF in metres), but {text!r} looks like latitude and longitude.")
    return checked_ecef(numbers, option)


def parse_site(text: str, option: str = "--site") -> tuple[float, float]:
    """Latitude and longitude in degrees."""
    form = "LAT,LON in decimal degrees, such as 35.0424,-89.9767"
    numbers = parse_numbers(text, option, form)
    if len(numbers) != 2:
        raise InputError(f"{option} takes {form}, not {text[:80]!r}.")
    latitude_deg, longitude_deg = numbers
    if abs(latitude_deg) > 90:
        hint = "Are latitude and longitude swapped?" if abs(longitude_deg) <= 90 else f"Give {form}."
        raise InputError(f"{option}: the latitude {latitude_deg:g} is not between -90 and 90. {hint}")
    in_range(longitude_deg, f"The longitude of {option}", -180, 360)
    return latitude_deg, longitude_deg - 360 * (longitude_deg > 180)


def parse_systems(text: str, option: str = "--systems") -> tuple[System, ...]:
    names = {word.strip().upper() for word in text.split(",")}
    if not names <= set(System.__members__):
        known = [system.name.lower() for system in System]
        raise InputError(f"{option} takes {', '.join(known)} or {','.join(known)}, not {text[:80]!r}.")
    return tuple(system for system in System if system.name in names)


def in_range(value: float, option: str, low: float, high: float) -> float:
    if not low <= value <= high:  # NaN fails too
        raise InputError(f"{option} must be between {low:g} and {high:g}, not {value:g}.")
    return value


def checked_ecef(values: Sequence[float], name: str) -> Position:
    if len(values) != 3 or not np.isfinite(values).all():
        raise InputError(f"{name} needs three finite numbers: X,Y,Z, Earth-centred (ECEF) in metres.")
    x, y, z = map(float, values)
    if max(abs(x), abs(y)) <= 360 and abs(z) < HEIGHT_RANGE_M[1]:
        raise InputError(f"{name} takes ECEF X,Y,Z in metres, but {_read_as_degrees(x, y, z)}.")
    height_m = float(to_geodetic((x, y, z))[2]) if max(abs(x), abs(y), abs(z)) < 1e12 else np.inf
    if not HEIGHT_RANGE_M[0] <= height_m <= HEIGHT_RANGE_M[1]:
        side = "above" if height_m > 0 else "below"
        raise InputError(
            f"{name}: the position {x:.10g},{y:.10g},{z:.10g} lies {min(abs(height_m), 1e12) / 1000:.0f} km {side} "
            f"the Earth's surface. Give ECEF X,Y,Z in metres, about {SEMI_MAJOR_AXIS_M / 1000:.0f} km from the "
            "centre; look for a lost digit or another unit."
        )
    return x, y, z


def checked_lever_arm(lengths_m: Sequence[float]) -> Position:
    if len(lengths_m) != 3:
        raise InputError(f"--lever-arm takes {LEVER_ARM_FORM}, not {len(lengths_m)}.")
    forward_m, right_m, up_m = (in_range(float(one), "Each length of --lever-arm", -100, 100) for one in lengths_m)
    return forward_m, right_m, up_m


def format_ecef(position_ecef_m: Sequence[float]) -> str:
    return ",".join(f"{value:.3f}" for value in position_ecef_m)


def duration_text(duration_s: float) -> str:
    if duration_s < 120:
        return f"{duration_s:.0f} s"
    return f"{duration_s / 60:.0f} min" if duration_s < 7200 else f"{duration_s / 3600:.1f} h"


def host_and_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _read_as_degrees(first: float, second: float, height_m: float) -> str:
    if first == second == 0 or min(abs(first), abs(second)) > 90:
        return f"the position {first:g},{second:g},{height_m:g} is near the Earth's centre"
    swapped = abs(first) > 90
    latitude, longitude = (second, first) if swapped else (first, second)
    position_m = to_ecef_m(np.radians(latitude), np.radians(longitude), height_m)
    return (
        f"this looks like latitude, longitude and height{', with the first two swapped' if swapped else ''}. "
        f"Latitude {latitude:.10g}, longitude {longitude:.10g} at {height_m:g} m above the ellipsoid "
        f"is {format_ecef(position_m.tolist())}"
    )

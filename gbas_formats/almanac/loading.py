"""A constellation from built-in names, YUMA and SEM almanacs, or broadcast ephemerides."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from gbas_core.almanac import ROLLOVER_S, Almanac, from_ephemerides, join
from gbas_core.constellations import REFERENCE_TIME_S, galileo_24, gps_24, nominal_orbits
from gbas_core.ephemeris import Ephemeris
from gbas_core.errors import InputError
from gbas_core.signals import System, may_be_older, system_of
from gbas_formats.almanac.yuma_sem import parse_almanac
from gbas_formats.text import printable, read_text


def _bds_3(toe_s: float) -> list[Ephemeris]:
    return [orbit for orbit in nominal_orbits(System.BEIDOU, toe_s) if not may_be_older(np.array(orbit.satellite))]


BUILT_IN: dict[str, Callable[[float], list[Ephemeris]]] = {
    "gps-24": gps_24,
    "galileo-24": galileo_24,
    "beidou-30": _bds_3,
    "qzss-4": partial(nominal_orbits, System.QZSS),
}
LIMIT_BYTES = 1_000_000  # of a YUMA or SEM file
_FEWEST_EXPECTED = 20  # of a global constellation
_USUAL_SYSTEMS = (System.GPS, System.GALILEO)
_JOINED_WITHIN_S = 30 * 86_400.0


def load_almanac(
    names: Sequence[str | Path], near_s: float | None = None, systems: Collection[System] | None = None
) -> Almanac:
    """`near_s` settles a ten-bit week, and chooses among broadcast issues. The first file gives the reference time.

    Of broadcast ephemerides it takes `systems`: by default GPS and Galileo, since many receivers have one band on most
    of BeiDou. A file with none of them is taken whole.
    """
    parts = [read_almanac(Path(name), near_s, systems) for name in names if name not in BUILT_IN]
    if near_s is None:  # a full week in one file settles the others'
        near_s = next((part.reference_s for part in parts if part.reference_s >= ROLLOVER_S), None)
    if parts:
        first = parts[0] if near_s is None else parts[0].rolled_over_to(near_s)
        parts = [part.rolled_over_to(first.reference_s) for part in parts]
    reference_s = parts[0].reference_s if parts else REFERENCE_TIME_S
    for name in names:
        if isinstance(name, str) and name in BUILT_IN:
            parts.append(Almanac(name, tuple(BUILT_IN[name](reference_s)), reference_s, nominal=True))
    almanac = join(parts)
    if not almanac.ephemerides:
        raise InputError(f"{almanac.name} has no healthy satellite. Give another almanac.")
    return replace(almanac, warnings=(*almanac.warnings, *_doubts(parts)))


def read_almanac(path: Path, near_s: float | None = None, systems: Collection[System] | None = None) -> Almanac:
    """The format is told from the content."""
    if not path.is_file():
        raise InputError(f"{path} is not a file. Check the path, or give one of {', '.join(BUILT_IN)}.")
    try:
        text = read_text(path, LIMIT_BYTES)
    except InputError:  # large, compressed or binary, as broadcast ephemerides may be
        text = ""
    if "RINEX VERSION" not in text[:2000] and (almanac := parse_almanac(text, path)):
        return almanac
    from gbas_formats.measurements.files import read_ephemerides

    try:
        every = read_ephemerides([path])
        wanted = [one for one in every if system_of(one.satellite) in (systems or _USUAL_SYSTEMS)]
        return from_ephemerides(printable(path.name), wanted or every, near_s)
    except InputError as error:
        raise InputError(
            f"{path} is not a YUMA or SEM almanac (plain text, at most {LIMIT_BYTES:,} bytes), "
            f"and cannot be read as broadcast ephemerides either: {error}"
        ) from None


def _doubts(parts: Sequence[Almanac]) -> list[str]:
    doubts = [
        f"{part.name} has only {count} healthy {system.name} satellites. If it holds just those that one receiver "
        "saw, the results are too poor: use a whole day's file or an almanac."
        for part in parts
        for system in System
        if system != System.QZSS and 0 < (count := part.count(system)) < _FEWEST_EXPECTED
    ]
    for part in parts:
        if abs(apart_s := part.reference_s - parts[0].reference_s) > _JOINED_WITHIN_S:
            doubts.append(
                f"{part.name} is {abs(apart_s) / 86_400:.0f} days from {parts[0].name}, so together they are not the "
                "sky of any real day."
            )
    return doubts

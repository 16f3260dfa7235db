"""A CSV of one sky: sv, azimuth_deg, elevation_deg."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gbas_core.arrays import Floats
from gbas_core.errors import InputError
from gbas_core.signal_table import CONSTELLATIONS
from gbas_core.signals import ORDINARY_SLOTS
from gbas_formats.tables.reader import read_table
from gbas_formats.text import quoted

_LIMIT_BYTES = 100_000
_ALIASES = {
    "sv": ("prn", "satellite", "sat", "svid", "id"),
    "azimuth_deg": ("azimuth", "az_deg", "az"),
    "elevation_deg": ("elevation", "el_deg", "elev", "el"),
}
_LETTERS = [row.letter for row in CONSTELLATIONS]
_NAME = re.compile(r"(?:PRN|SV|([A-Z]))?[ -]?0*(\d{1,3})(?:[.,]0+)?", re.IGNORECASE | re.ASCII)


@dataclass(frozen=True, slots=True)
class SkyFile:
    names: tuple[str, ...]  # in the order of the constellations
    azimuth_rad: Floats
    elevation_rad: Floats

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(sum(name[0] == letter for name in self.names) for letter in _LETTERS)


def sky_name(text: str) -> str | None:
    """Such as G05 or E11. A bare number is a GPS satellite."""
    match = _NAME.fullmatch(text.strip())
    letter = match and (match[1] or "G").upper()
    return f"{letter}{int(match[2]):02d}" if match and letter in _LETTERS else None


def read_sky(path: Path) -> SkyFile:
    table = read_table(path, tuple(_ALIASES), aliases=_ALIASES, limit_bytes=_LIMIT_BYTES)
    if not 4 <= len(table) <= ORDINARY_SLOTS:
        raise InputError(
            f"{path} has {len(table)} satellites. A position takes from 4 to {ORDINARY_SLOTS}: one row for each."
        )
    names: list[str] = []
    for row, text in enumerate(table.texts("sv")):
        if (name := sky_name(text)) is None:
            raise table.error(
                row, f"sv is {quoted(text)}. Write a number, or a satellite's name such as G05, E11, C21 or J02."
            )
        if name in names:
            raise table.error(row, f"the satellite {text} is listed again. Keep one row for it.")
        names.append(name)
    azimuth_deg, elevation_deg = table.numbers("azimuth_deg", -180, 360), table.numbers("elevation_deg", 0, 90)
    if elevation_deg.max() <= math.pi / 2:
        raise InputError(f"{path}: no satellite is above 1.6 degrees. If the angles are radians, give degrees.")
    order = sorted(range(len(names)), key=lambda row: _LETTERS.index(names[row][0]))
    return SkyFile(tuple(names[row] for row in order), np.radians(azimuth_deg[order]), np.radians(elevation_deg[order]))

"""The header records that change how a RINEX file is read."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

from gbas_core.errors import InputError

MAX_HEADER_BYTES = 1 << 20
_LONGEST_OFFSET_M = 1000.0

# What to add to reach GPS time. GLONASS files are tagged in UTC, which needs the date.
_TIME_OFFSET_S = {"GPS": 0.0, "GAL": 0.0, "QZS": 0.0, "IRN": 0.0, "BDT": 14.0, "BDS": 14.0, "GLO": None, "UTC": None}
_OWN_TIME_SYSTEM = {"R": "GLO", "C": "BDT"}
_END = re.compile(rb"^ {20,}END OF HEADER[^\n]*(\n|\Z)", re.MULTILINE)


@dataclass(slots=True)
class RinexHeader:
    path: Path
    version: float = 0.0
    kind: str = ""  # O for observations; N, G, H and others for navigation
    system: str = ""
    time_offset_s: float | None = 0.0  # None for UTC
    position_ecef_m: tuple[float, float, float] | None = None  # the marker's
    antenna_enu_m: tuple[float, float, float] = (0.0, 0.0, 0.0)  # from the marker
    types: dict[str, list[str]] = field(default_factory=dict)  # by system letter; RINEX 2 has one list, under ""
    scales: dict[tuple[str, str], int] = field(default_factory=dict)  # by system and type; "" for all of its types
    non_physical: bool = False  # the measurements were computed from a network of stations
    miscounted: bool = False  # a list of types is not as long as it says

    def scale(self, system: str, name: str) -> int:
        return self.scales.get((system, name), self.scales.get((system, ""), 1))

    def update(self, lines: Iterable[bytes]) -> None:
        """Take in header records, from the top of the file or from an event in its middle."""
        for label, text in _records(lines):
            try:
                _HANDLERS[label](self, text)
            except (ValueError, KeyError, IndexError):
                raise InputError(
                    f"{self.path}: cannot understand the header record {label}: {text.strip()[:80]!r}. "
                    "Mend that line, or convert the recording to RINEX again."
                ) from None

    def _read_version(self, text: str) -> None:
        self.version = float(text[:9])
        self.kind, self.system = text[20:21].upper(), text[40:41].upper()
        self.time_offset_s = _TIME_OFFSET_S[_OWN_TIME_SYSTEM.get(self.system, "GPS")]
        self.types, self.scales = {}, {}

    def _read_types(self, text: str) -> None:
        system = text[0].strip() if self.version >= 3 else ""
        names = text[6:].split()
        if not all(re.fullmatch(r"[A-Z]\w{1,2}", name) for name in names) or len(names) > 999:
            raise ValueError
        self.miscounted |= len(names) != int(text[1:6])
        self.types[system] = _with_b1i_in_band_2(names, self.version) if system == "C" else names

    def _read_scale(self, text: str) -> None:
        system, words = (text[0], text[1:].split()) if self.version >= 3 else ("", text.split())
        if int(words[0]) < 1:
            raise ValueError
        for name in [word for word in words[1:] if not word.isdigit()] or [""]:
            self.scales[system, name] = int(words[0])
            if system == "C" and name:
                self.scales.setdefault((system, _with_b1i_in_band_2([name], self.version)[0]), int(words[0]))

    def _read_time_system(self, text: str) -> None:
        if name := re.sub("[^A-Z]", "", text):
            self.time_offset_s = _TIME_OFFSET_S[name]

    def _read_position(self, text: str) -> None:
        if (position_m := _three_numbers(text)) and 6e6 < math.hypot(*position_m) < 7e6:
            self.position_ecef_m = position_m

    def _read_marker_type(self, text: str) -> None:
        self.non_physical = text.strip().upper().startswith("NON_PHYSICAL")

    def _read_antenna_offset(self, text: str) -> None:
        if (offset_m := _three_numbers(text)) and math.hypot(*offset_m) < _LONGEST_OFFSET_M:
            up_m, east_m, north_m = offset_m
            self.antenna_enu_m = east_m, north_m, up_m


def _with_b1i_in_band_2(names: list[str], version: float) -> list[str]:
    """RINEX 3.02 has BeiDou's B1I in band 1, which from 3.04 on is B1C's. Only the attribute X exists in both."""
    signals = {name[1:] for name in names}
    if signals & {"2I", "2Q", "2X"}:
        return names
    is_b1i = {"1I", "1Q", "1X"} if version < 3.035 and not signals & {"1I", "1Q", "1P", "1D"} else {"1I", "1Q"}
    return [f"{name[0]}2{name[2]}" if name[1:] in is_b1i else name for name in names]


def _three_numbers(text: str) -> tuple[float, float, float] | None:
    try:
        return float(text[:14]), float(text[14:28]), float(text[28:42])
    except ValueError:
        return None  # moving receivers leave these records blank


_HANDLERS = {
    "RINEX VERSION / TYPE": RinexHeader._read_version,
    "SYS / # / OBS TYPES": RinexHeader._read_types,
    "# / TYPES OF OBSERV": RinexHeader._read_types,
    "SYS / SCALE FACTOR": RinexHeader._read_scale,
    "OBS SCALE FACTOR": RinexHeader._read_scale,
    "TIME OF FIRST OBS": RinexHeader._read_time_system,
    "APPROX POSITION XYZ": RinexHeader._read_position,
    "MARKER TYPE": RinexHeader._read_marker_type,
    "ANTENNA: DELTA H/E/N": RinexHeader._read_antenna_offset,
}


def _records(lines: Iterable[bytes]) -> list[tuple[str, str]]:
    """The label and text of each record that we use, with continuation lines joined on."""
    records: list[tuple[str, str]] = []
    for line in lines:
        text = line.decode("latin-1").expandtabs().rstrip()
        label = text[58:].strip() if text[58:60].isspace() else text[60:].strip()
        if label not in _HANDLERS:
            continue
        if records and records[-1][0] == label and text[:6].isspace() and ("TYPES" in label or "SCALE" in label):
            records[-1] = (label, records[-1][1] + text[:60])
        else:
            records.append((label, text[: -len(label)].ljust(60)))
    return records


def read_header(chunks: Iterator[bytes], path: Path) -> tuple[RinexHeader, Iterator[bytes]]:
    """The header, and the chunks that follow it."""
    # Writers under some locales put a comma for the point. No comma has a meaning in what we read.
    text, chunks = b"", (chunk.replace(b",", b".") for chunk in chunks)
    for chunk in chunks:
        text += chunk
        if ((end := _END.search(text)) and end[1]) or len(text) > MAX_HEADER_BYTES:
            break
    if not (end := _END.search(text)):
        raise InputError(
            f"{path}: the RINEX header has no END OF HEADER within {MAX_HEADER_BYTES >> 20} MiB, so the file is cut "
            "short or damaged. Copy or download it again."
        )
    header = RinexHeader(path)
    header.update(text[: end.start()].split(b"\n"))
    if not header.version:
        raise InputError(
            f"{path}: the label RINEX VERSION / TYPE does not start in column 61 of the first line, so the file has "
            "been edited or reformatted. Use the original: RINEX depends on its columns."
        )
    if not 2 <= header.version < 5:
        raise InputError(f"{path} is RINEX {header.version:g}, which cannot be read. Convert it to RINEX 2, 3 or 4.")
    return header, chain([text[end.end() :]], chunks)

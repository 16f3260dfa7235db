"""RINEX 3.04 observation and navigation files."""

import math
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from gbas_core import gps_time
from gbas_core.arrays import Floats, Ints
from gbas_core.ephemeris import Ephemeris
from gbas_core.geodesy import Position
from gbas_core.observations import CarrierFlag, Observations, concatenate
from gbas_core.signals import Band, System, constellation_of, satellite_name, system_of, systems_of, wavelength_m
from gbas_formats.decoding.readings import CODES
from gbas_formats.rinex import navigation
from gbas_formats.rinex.observations import LETTERS

PROGRAM = "gbas-testbed"


@dataclass(frozen=True, slots=True, kw_only=True)
class Installation:
    """What the header says of the site. The position is the antenna's own, so there is no height to add."""

    marker: str
    moving: bool = False
    receiver_type: str = ""  # what is empty is written as UNKNOWN
    receiver_number: str = ""
    receiver_version: str = ""
    antenna_type: str = ""
    antenna_number: str = ""
    position_ecef_m: Position | None = None


class Contents:
    """What the header must know of the epochs. A signal listed in vain would hide another from RTKLIB."""

    def __init__(self, blocks: Iterable[Observations]) -> None:
        found: set[tuple[System, Band]] = set()
        self.epochs, self.first_s, self.last_s = 0, math.nan, math.nan
        steps_s: Counter[float] = Counter()
        for block in filter(len, blocks):
            self.first_s = self.first_s if self.epochs else float(block.time_s[0])
            self.epochs, self.last_s = self.epochs + len(block), float(block.time_s[-1])
            steps_s.update(np.diff(gps_time.nominal_time_s(block.time_s)).round(2).tolist())
            for band, track in block.tracks.items():
                measured = (np.isfinite(track.code_m) | np.isfinite(track.carrier_m)).any(axis=0)
                found.update((System(system), band) for system in systems_of(block.satellites[measured]).tolist())
        self.interval_s = max(steps_s, key=steps_s.__getitem__, default=0.0)
        bands = {system: [band for other, band in CODES if other == system] for system in System}
        self.bands = {system: [band for band in bands[system] if (system, band) in found] for system in System}


def observation_lines(
    blocks: Iterable[Observations], contents: Contents, setup: Installation, written: datetime
) -> Iterator[str]:
    yield from _observation_header(contents, setup, written)
    last = Observations.empty()
    for block in filter(len, blocks):
        yield from _epoch_lines(concatenate([last, block]), len(last), contents)
        last = block.take(slice(-1, None))


def _observation_header(contents: Contents, setup: Installation, written: datetime) -> Iterator[str]:
    yield from _opening("OBSERVATION DATA", written)
    yield _record("Each signal is named for its pilot, whichever was tracked.", "COMMENT")
    yield _record(_ascii(setup.marker, 60), "MARKER NAME")
    yield _record("AIRBORNE" if setup.moving else "NON_GEODETIC", "MARKER TYPE")
    yield _record(f"{PROGRAM:20}UNKNOWN", "OBSERVER / AGENCY")
    receiver = (setup.receiver_number, setup.receiver_type, setup.receiver_version)
    yield _record("".join(_ascii(text, 20) for text in receiver), "REC # / TYPE / VERS")
    yield _record(_ascii(setup.antenna_number, 20) + _ascii(_with_radome(setup.antenna_type), 20), "ANT # / TYPE")
    yield _record("".join(f"{m:14.4f}" for m in setup.position_ecef_m or (0, 0, 0)), "APPROX POSITION XYZ")
    yield _record(3 * f"{0:14.4f}", "ANTENNA: DELTA H/E/N")
    for system, bands in contents.bands.items():
        names = [f" {kind}{CODES[system, band][0]}" for band in bands for kind in "CLDS"]
        for start in range(0, len(names), 13):
            head = "" if start else f"{LETTERS[system]}  {len(names):3}"
            yield _record(f"{head:6}{''.join(names[start : start + 13])}", "SYS / # / OBS TYPES")
    yield _record("DBHZ", "SIGNAL STRENGTH UNIT")
    if contents.interval_s:
        yield _record(f"{contents.interval_s:10.3f}", "INTERVAL")
    for time_s, label in ((contents.first_s, "TIME OF FIRST OBS"), (contents.last_s, "TIME OF LAST OBS")):
        minute, second = _minute_and_second(time_s)
        yield _record("".join(f"{part:6}" for part in minute.timetuple()[:5]) + f"{second:13.7f}     GPS", label)
    for system, bands in contents.bands.items():
        yield from (_record(f"{LETTERS[system]} L{CODES[system, band][0]}", "SYS / PHASE SHIFT") for band in bands)
    yield _record("", "END OF HEADER")


def _epoch_lines(block: Observations, first: int, contents: Contents) -> Iterator[str]:
    """The epochs before `first` are written already, and tell whether lock has been held since."""
    indicators = {band: lock_indicators(block, band) for band in block.tracks}
    columns = []
    for column, satellite in enumerate(block.satellites.tolist()):
        fields = []
        for band in contents.bands[system_of(satellite)]:
            if track := block.tracks.get(band):
                length_m = float(wavelength_m(band, np.array(satellite)))
                code_m, carrier_m, rate_m_s, cn0_dbhz = (array[:, column] for array in track.arrays()[:4])
                phases = _fields(carrier_m / length_m, indicators[band][:, column])
                fields += [_fields(code_m), phases, _fields(-rate_m_s / length_m), _fields(cn0_dbhz)]
            else:
                fields.append([" " * 64] * len(block))
        texts = ("".join(row).rstrip() for row in zip(*fields, strict=True))
        columns += [[text and f"{satellite_name(satellite)}{text}\n" for text in texts]] if fields else []
    for row in range(first, len(block)):
        lines = [column[row] for column in columns if column[row]]
        minute, second = _minute_and_second(float(block.time_s[row]))
        yield f"> {minute:%Y %m %d %H %M}{second:11.7f}  0{len(lines):3}\n{''.join(lines)}"


def lock_indicators(block: Observations, band: Band) -> Ints:
    """RINEX has no lock time and no mark of a subtracted half cycle, so what those show becomes a loss of lock."""
    track, before = block.tracks[band], np.maximum(np.arange(len(block)) - 1, 0)
    interval_s = (block.time_s - block.time_s[before])[:, None]
    lost = track.lost_lock(track.flags[before], track.lock_s[before], interval_s)
    # A flag on an epoch without a carrier has no place in the file, so the carrier's return is marked.
    lost |= np.isnan(track.carrier_m[before])
    return lost * int(CarrierFlag.LOST_LOCK) | (track.flags & int(CarrierFlag.HALF_CYCLE_UNKNOWN))


def _fields(values: Floats, indicators: Ints | None = None) -> list[str]:
    marks = [0] * len(values) if indicators is None else indicators.tolist()
    # Far-flung phases are wrapped, as RTKLIB does; the step that this makes is a slip for any reader.
    values = np.where((values >= 1e10) | (values <= -1e9), np.fmod(values, 1e9), values)
    return [
        f"{value:14.3f}{mark or ' '} " if value == value else " " * 16
        for value, mark in zip(values.tolist(), marks, strict=True)
    ]


def navigation_lines(ephemerides: Iterable[Ephemeris], written: datetime) -> Iterator[str]:
    yield from _opening("N: GNSS NAV DATA", written)
    yield _record("Accuracy and fit interval were not recorded: nominal values.", "COMMENT")
    yield _record("", "END OF HEADER")
    for item in ephemerides:
        offset_s = constellation_of(item.satellite).time_offset_s  # a record is in its constellation's own time
        own = replace(item, toe_s=item.toe_s - offset_s, toc_s=item.toc_s - offset_s, heard_s=item.heard_s - offset_s)
        values = navigation.record_values(own)
        numbers = [f"{value:19.12E}" for value in values[1:]]
        head = f"{satellite_name(item.satellite)} {gps_time.to_calendar(round(own.toc_s)):%Y %m %d %H %M %S}"
        yield head + "".join(numbers[:3]) + "\n"
        yield from (f"    {''.join(numbers[start : start + 4])}\n" for start in range(3, len(numbers), 4))


def _opening(kind: str, written: datetime) -> Iterator[str]:
    yield _record(f"{3.04:9.2f}{'':11}{kind:20}M", "RINEX VERSION / TYPE")
    yield _record(f"{PROGRAM:40}{written:%Y%m%d %H%M%S} UTC", "PGM / RUN BY / DATE")


def _record(text: str, label: str) -> str:
    return f"{text:60}{label}\n"


def _ascii(text: str, width: int) -> str:
    plain = unicodedata.normalize("NFKD", text.strip()).encode("ascii", "ignore").decode()
    return ("".join(filter(str.isprintable, plain)) or "UNKNOWN")[:width].ljust(width)


def _with_radome(antenna: str) -> str:
    """The IGS form: the antenna in 16 columns, then the radome in four."""
    *model, radome = antenna.split() or ["UNKNOWN"]
    if not (model and len(radome) == 4 and radome.isupper()):
        model, radome = [*model, radome], "NONE"
    return f"{name:16}{radome}" if len(name := " ".join(model)) < 16 else antenna


def _minute_and_second(time_s: float) -> tuple[datetime, float]:
    minutes, second = divmod(time_s, 60.0)  # a float of GPS time is too coarse to round up to 60.0000000
    return gps_time.to_calendar(60 * minutes), second

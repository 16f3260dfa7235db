"""The journal: JSON lines in a chain of gzip members.

Each write is a whole member with its own checksum. So `zcat` reads the file, and whatever a power cut leaves at its
end is recognised rather than misread.
"""

import base64
import json
import logging
import math
import mmap
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any

import numpy as np

from gbas_core.ephemeris import Ephemeris, NavMessage
from gbas_core.errors import InputError
from gbas_core.geodesy import as_position
from gbas_core.observations import Observations, Track
from gbas_core.signals import SLOT_BY_NAME, Band, satellite_name
from gbas_core.tracks import OwnFix
from gbas_runtime.recording.upgrade import with_pads_among_approaches

_log = logging.getLogger(__name__)

_GZIP = 31  # zlib's name for that wrapper
_MEMBER_START = b"\x1f\x8b\x08"
_MEMBER_BYTES = 1_000_000  # a member is closed once it holds this much
MEMBER_LIMIT_BYTES = 32_000_000
_READ_BYTES = 16_384


class EntryKind(StrEnum):
    SENT = "sent"
    RECEIVED = "received"
    DROPPED = "dropped"
    MEASURED = "measured"
    EPHEMERIS = "ephemeris"
    CARRIED = "carried"  # an ephemeris from an earlier segment, repeated so that this one opens on its own
    DAMAGE = "damage"  # never written: the reader's mark for a hole


@dataclass(frozen=True, slots=True)
class Entry:
    kind: EntryKind
    time_s: float | None = None  # the service's latest epoch, plus the time since
    topic: str = ""
    payload: bytes = b""
    why: str = ""
    blocks: Sequence[Observations] = ()
    late: bool = False
    own_fix: OwnFix | None = None  # the one that this epoch checked
    ephemeris: Ephemeris | None = None


def encode(entries: Iterable[Entry]) -> bytes:
    members, lines = [], bytearray()
    for entry in entries:
        lines += json.dumps(_plain(entry), separators=(",", ":")).encode() + b"\n"
        if len(lines) >= _MEMBER_BYTES:
            members.append(zlib.compress(lines, wbits=_GZIP))
            lines.clear()
    if lines:
        members.append(zlib.compress(lines, wbits=_GZIP))
    return b"".join(members)


def read_journal(path: Path, kinds: Iterable[EntryKind], warn: Callable[[str], None] = _log.warning) -> Iterator[Entry]:
    """The entries of these kinds, and a DAMAGE entry wherever some are missing."""
    starts = tuple(f'{{"type":"{kind}"'.encode() for kind in kinds)
    for member in _members(path, warn):
        if member is None:
            yield Entry(EntryKind.DAMAGE)
            continue
        yield from _entries((line for line in member.split(b"\n") if line.startswith(starts)), path)


def measured_span_s(path: Path) -> tuple[float, float] | None:
    """The times of the first and the last epoch, found without reading what lies between."""

    def times_s(text: bytes | None) -> list[float]:
        start = f'{{"type":"{EntryKind.MEASURED}"'.encode()
        entries = _entries([line for line in (text or b"").split(b"\n") if line.startswith(start)], path)
        return [float(block.time_s[-1]) for entry in entries for block in entry.blocks if len(block)]

    first_s = next(filter(None, map(times_s, _members(path, lambda text: None))), None)
    if not first_s:
        return None
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        end = len(data)
        while (end := data.rfind(_MEMBER_START, 0, end)) >= 0:
            if last_s := times_s(_member(data, end, path)[0]):
                return first_s[0], last_s[-1]
    return None


def _entries(lines: Iterable[bytes], path: Path) -> list[Entry]:
    try:
        return [_entry(json.loads(line)) for line in lines]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path} has an entry that no service wrote. Restore the file from a copy.") from None


def _members(path: Path, warn: Callable[[str], None]) -> Iterator[bytes | None]:
    if not path.stat().st_size:
        return
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        start = skipped = 0
        while start < len(data):
            text, end = _member(data, start, path)
            if text is None:
                end = found if (found := data.find(_MEMBER_START, start + 1)) >= 0 else len(data)
                skipped += end - start
            else:
                if skipped:
                    warn(f"{path}: {skipped:,} damaged bytes were skipped.")
                    yield None
                skipped = 0
                yield text
            start = end
    if skipped:
        warn(f"{path}: the last {skipped:,} bytes are incomplete, as after a power cut, and were left out.")
        yield None


def _member(data: mmap.mmap, start: int, path: Path) -> tuple[bytes | None, int]:
    """The text of the member that starts here, or None if it is not whole and sound; and where it ends."""
    inflater, text = zlib.decompressobj(_GZIP), b""
    while not inflater.eof:
        if not (chunk := data[start : start + _READ_BYTES]):
            return None, start
        start += len(chunk)
        try:
            text += inflater.decompress(chunk, MEMBER_LIMIT_BYTES)
        except zlib.error:
            return None, start
        if len(text) >= MEMBER_LIMIT_BYTES:
            raise InputError(
                f"{path} has a gzip member of more than {MEMBER_LIMIT_BYTES:,} bytes, which no service writes. "
                "Use the file as it was recorded, not packed again."
            )
    return text, start - len(inflater.unused_data)


def _plain(entry: Entry) -> dict[str, Any]:
    head = {"type": entry.kind, "time_s": None if entry.time_s is None else round(entry.time_s, 3)}
    if entry.kind == EntryKind.MEASURED:
        own_fix = {"own_fix": entry.own_fix._asdict()} if entry.own_fix else {}
        return head | {"late": entry.late, "receivers": [_plain_block(block) for block in entry.blocks]} | own_fix
    if entry.ephemeris:
        values = asdict(entry.ephemeris) | {"satellite": satellite_name(entry.ephemeris.satellite)}
        return head | {"ephemeris": {key: value if value == value else None for key, value in values.items()}}
    message = {"topic": entry.topic, "payload": entry.payload.decode(errors="surrogateescape")}
    return head | message | ({"why": entry.why} if entry.why else {})


def _entry(plain: dict[str, Any]) -> Entry:
    kind, time_s = EntryKind(plain["type"]), None if plain["time_s"] is None else float(plain["time_s"])
    if kind == EntryKind.MEASURED:
        blocks = [_block(one) for one in plain["receivers"]]
        own_fix = _own_fix(plain["own_fix"]) if "own_fix" in plain else None
        return Entry(kind, time_s, blocks=blocks, late=plain["late"], own_fix=own_fix)
    if kind in (EntryKind.EPHEMERIS, EntryKind.CARRIED):
        return Entry(kind, time_s, ephemeris=_ephemeris(plain["ephemeris"]))
    payload = with_pads_among_approaches(plain["payload"].encode(errors="surrogateescape"))
    return Entry(kind, time_s, plain["topic"], payload, plain.get("why", ""))


def _own_fix(plain: dict[str, Any]) -> OwnFix:
    return OwnFix(float(plain["time_s"]), as_position(plain["position_ecef_m"]), bool(plain["fixed"]))


def _ephemeris(plain: dict[str, Any]) -> Ephemeris:
    values: dict[str, Any] = {key: math.nan if value is None else value for key, value in plain.items()}
    values.update(satellite=SLOT_BY_NAME[plain["satellite"]], message=NavMessage(plain["message"]))
    return Ephemeris(**values)


def _plain_block(block: Observations) -> dict[str, Any]:
    """The arrays go in as their bytes, so that a replay has exactly the live numbers."""
    return {
        "time_s": block.time_s.tolist(),
        "clock_reset": block.clock_reset.tolist(),
        **({"spoofed": block.spoofed.tolist()} if block.spoofed.any() else {}),
        "satellites": [satellite_name(satellite) for satellite in block.satellites.tolist()],
        "bands": {
            band: base64.b64encode(np.array(track.arrays(), "<f8").tobytes()).decode()
            for band, track in block.tracks.items()
        },
    }


def _block(plain: dict[str, Any]) -> Observations:
    time_s = np.array(plain["time_s"], float)
    satellites = np.array([SLOT_BY_NAME[name] for name in plain["satellites"]], np.intp)
    tracks = {}
    for band, text in plain["bands"].items():
        arrays = np.frombuffer(base64.b64decode(text), "<f8").reshape(6, len(time_s), len(satellites))
        code_m, carrier_m, rate_m_s, cn0_dbhz, lock_s, flags = arrays.astype(float)
        tracks[Band(band)] = Track(code_m, carrier_m, rate_m_s, cn0_dbhz, lock_s, flags.astype(np.uint8))
    flagged = (plain["clock_reset"], plain.get("spoofed", [False] * len(time_s)))
    return Observations(time_s, satellites, tracks, *np.array(flagged, bool).reshape(2, len(time_s)))

"""A recording's messages, as a subscriber would have seen them.

Each service dates its journal by its own epochs. A file that is played again makes those start over, so the journals
are put on one line of time by what ties them together: the station's messages that each aircraft heard.
"""

import heapq
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from pathlib import Path

from gbas_runtime.recording.journal import Entry, EntryKind, read_journal
from gbas_runtime.recording.layout import JOURNAL, Segment, ServiceRecording, find_recordings
from gbas_runtime.recording.upgrade import with_lateral_error
from protocol import topics

_HEARD = (EntryKind.RECEIVED, EntryKind.DROPPED)
_HEADER = re.compile(rb'"run":"([^"]*)","sequence":\d+,"time_s":(\d+(?:\.\d+)?)[,}]')  # all that a dropped one keeps
_RESTART_S = 5.0  # between two runs, where no aircraft timed it


@dataclass(frozen=True, slots=True)
class RecordedMessage:
    time_s: float | None  # GPS time, put later after each step back, so never decreasing; None before the first epoch
    topic: str
    payload: bytes


def recorded_stations(folder: Path) -> list[str]:
    return sorted(name for name in _by_station(folder) if name is not None)


def read_messages(folder: Path, station: str | None = None) -> Iterator[RecordedMessage]:
    """What every service in the folder sent. Without the station's own recording, also what an aircraft heard."""
    streams = []
    for name, recordings in _by_station(folder).items():
        if station in (name, None):
            teller = next((one for one in recordings if one.role == "lgf"), recordings[0])
            shifts_s = _shifts_s(teller, recordings) if any(map(_goes_back, recordings)) else {}
            streams += [_messages(one, one is teller, shifts_s) for one in recordings]
    return _upgraded(heapq.merge(*streams, key=lambda message: -math.inf if message.time_s is None else message.time_s))


def _upgraded(messages: Iterable[RecordedMessage]) -> Iterator[RecordedMessage]:
    station_payloads: dict[str, bytes] = {}  # each station's latest data
    for message in messages:
        if (topic := topics.parse(message.topic)) and topic.kind == topics.Kind.STATION:
            station_payloads[topic.station] = message.payload
        elif topic and topic.kind == topics.Kind.SOLUTION:
            message = replace(
                message, payload=with_lateral_error(message.payload, station_payloads.get(topic.station, b""))
            )
        yield message


def _by_station(folder: Path) -> dict[str | None, list[ServiceRecording]]:
    """The station comes first, so that of two messages of one moment the cause comes before the effect."""
    found = defaultdict(list)
    for recording in sorted(find_recordings(folder), key=lambda one: one.role != "lgf"):
        entries = _entries(recording.segments, (EntryKind.SENT, EntryKind.RECEIVED))
        topic = next(filter(None, (topics.parse(entry.topic) for entry in entries)), None)
        found[topic.station if topic else None].append(recording)
    return found


def _entries(segments: Sequence[Segment], kinds: tuple[EntryKind, ...]) -> Iterator[Entry]:
    """For looking ahead: damage is told of when the messages themselves are read."""
    for segment in segments:
        yield from read_journal(segment.path / JOURNAL, kinds, lambda text: None)


def _runs(recording: ServiceRecording) -> list[list[Segment]]:
    return [list(group) for _, group in groupby(recording.segments, lambda segment: segment.manifest.run)]


def _goes_back(recording: ServiceRecording) -> bool:
    def times_s(segments: list[Segment]) -> Iterator[float]:
        return (entry.time_s for entry in _entries(segments, (EntryKind.SENT,)) if entry.time_s is not None)

    runs = [run for run in _runs(recording) if next(times_s(run), None)] if len(_runs(recording)) > 1 else []
    return any(next(times_s(later)) < max(times_s(run[-1:]), default=math.inf) for run, later in pairwise(runs))


def _station_epoch(entry: Entry) -> tuple[bytes, float] | None:
    """The run and the time of a station's message."""
    found = _HEADER.search(entry.payload, 0, 300) if "/aircraft/" not in entry.topic else None
    return (found[1], float(found[2])) if found else None


def _shifts_s(teller: ServiceRecording, recordings: list[ServiceRecording]) -> dict[bytes, float]:
    """How much later than its own dates each run of the station is put."""
    spans_s: dict[bytes, tuple[float, float]] = {}
    for entry in _entries(teller.segments, (EntryKind.SENT,) if teller.role == "lgf" else (EntryKind.RECEIVED,)):
        if epoch := _station_epoch(entry):
            run, time_s = epoch
            spans_s[run] = spans_s.get(run, (time_s,))[0], time_s
    witnessed: dict[bytes, tuple[bytes, float]] = {}  # the run that an aircraft flew by, and how far it was ahead
    for segments in (run for one in recordings if one.role == "air" for run in _runs(one)):
        followed = None
        for entry in _entries(segments, _HEARD):
            if epoch := _station_epoch(entry):
                followed = followed or epoch[0]
                if epoch[0] != followed and entry.time_s is not None:
                    witnessed.setdefault(epoch[0], (followed, entry.time_s - epoch[1]))
    shifts_s: dict[bytes, float] = {}
    shift_s, end_s = 0.0, -math.inf
    for run, (first_s, last_s) in spans_s.items():
        if first_s + shift_s <= end_s:
            before, ahead_s = witnessed.get(run, (b"", 0.0))
            seen_s = shifts_s[before] + ahead_s if before in shifts_s else -math.inf
            shift_s = seen_s if first_s + seen_s > end_s else end_s + _RESTART_S - first_s
        shifts_s[run], end_s = shift_s, last_s + shift_s
    return shifts_s


def _messages(recording: ServiceRecording, tells: bool, shifts_s: dict[bytes, float]) -> Iterator[RecordedMessage]:
    given = (EntryKind.SENT, EntryKind.RECEIVED) if tells else (EntryKind.SENT,)
    last_s, shift_s = -math.inf, 0.0
    for segments in _runs(recording):
        followed, floor_s = None, -math.inf
        undated: list[RecordedMessage] = []  # a later run's start belongs just before its first epoch
        for entry in (
            one for part in segments for one in read_journal(part.path / JOURNAL, (EntryKind.SENT, EntryKind.RECEIVED))
        ):
            time_s = entry.time_s
            if epoch := _station_epoch(entry):
                if followed is None:
                    followed, shift_s = epoch[0], shifts_s.get(epoch[0], shift_s)
                if epoch[0] == followed:  # a played file that lags behind the station is not of an earlier moment
                    floor_s = epoch[1] + shift_s
            if time_s is not None:
                last_s = max(last_s, floor_s, time_s + shift_s)
                yield from (replace(message, time_s=last_s) for message in undated)
                undated.clear()
            if entry.kind in given:
                message = RecordedMessage(last_s if last_s > -math.inf else None, entry.topic, entry.payload)
                if time_s is None and message.time_s is not None:
                    undated.append(message)
                else:
                    yield message
        yield from undated

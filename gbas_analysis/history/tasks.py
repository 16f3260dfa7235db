"""Recordings and files, cut into days that are processed independently, on any core or machine."""

import base64
import io
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, islice
from pathlib import Path
from typing import Any

import numpy as np

from gbas_analysis.replay.chain import BLOCK_EPOCHS, Cursor
from gbas_analysis.replay.checks import Checks
from gbas_analysis.replay.inputs import Inputs
from gbas_analysis.replay.recorded import recorded_message
from gbas_analysis.replay.streams import Stream, Warn
from gbas_core.ephemeris import Ephemeris, middle_toe_s
from gbas_core.gps_time import DAY_S, nominal_time_s, to_unix_s
from gbas_core.observations import Batch, Observations, concatenate
from gbas_runtime.recording.journal import EntryKind, read_journal
from lgf_service.engine.ground import GroundEngine
from lgf_service.performance.maths.evaluator import Evaluator
from lgf_service.performance.maths.tallies import Tallies
from lgf_service.performance.rows import EventRow, event_rows
from lgf_service.performance.settings import PerformanceSettings
from lgf_service.performance.transmissions import Transmission, decoded
from lgf_service.screening.screened import ScreenedEngine
from protocol import topics
from protocol.messages import CorrectionsMessage, StationMessage

# The filters and the monitors have settled after this time, so a day's result does not depend on where it begins.
_WARM_UP_S = 3600.0
_EPHEMERIS_REACH_S = 8 * 3600.0
_READ = (EntryKind.CARRIED, EntryKind.EPHEMERIS, EntryKind.MEASURED, EntryKind.SENT)
_BROADCAST = (topics.Kind.STATION, topics.Kind.CORRECTIONS)

# Each receiver's measurements, and for a recording what the station sent at each of their epochs.
_Block = tuple[list[Observations], Sequence[Transmission]]


@dataclass(frozen=True, slots=True)
class InputFile:
    first_s: float  # Unix time, as all times here
    path: Path


@dataclass(frozen=True, slots=True)
class Task:
    settings: PerformanceSettings
    files: tuple[tuple[InputFile, ...], ...]  # each receiver's files, or a recording's one list of journals
    origins: tuple[Path, ...] = ()  # each receiver's file, folder or pattern; none for a recording
    ephemerides: tuple[Ephemeris, ...] = ()
    checked: bool = False  # for a wrong position or navigation file
    recompute: bool = False  # evaluate the corrections that the settings give, not those that were recorded
    opens: bool = False  # it is the first part, so it also tells which receivers were excluded before it
    from_s: float = -math.inf
    to_s: float = math.inf

    def days(self, from_s: float, to_s: float) -> list["Task"]:
        """The parts that lie between these times. A new one begins with the first file of each day."""
        firsts_s = sorted(file.first_s for file in self.files[0])
        cuts_s = [60 * math.ceil(next(day) / 60) for _, day in groupby(firsts_s, lambda s: int(s + 60) // DAY_S)][1:]
        spans_s = zip([-math.inf, *cuts_s], [*cuts_s, math.inf], strict=True)
        wanted_s = [(max(start_s, from_s - 60), min(end_s, to_s + 60)) for start_s, end_s in spans_s]
        parts = [self._between(*span_s) for span_s in wanted_s if span_s[0] < span_s[1]]
        return [replace(part, checked=self.checked and not index, opens=not index) for index, part in enumerate(parts)]

    def _between(self, from_s: float, to_s: float) -> "Task":
        def needed(files: Sequence[InputFile]) -> tuple[InputFile, ...]:
            begun = sum(file.first_s <= from_s - _WARM_UP_S for file in files)
            return tuple(file for file in files[max(begun - 1, 0) :] if file.first_s <= to_s)

        toe_s = to_unix_s(np.array([item.toe_s for item in self.ephemerides]))
        near = (toe_s > from_s - _EPHEMERIS_REACH_S) & (toe_s < to_s + _EPHEMERIS_REACH_S)
        ephemerides = tuple(self.ephemerides[index] for index in np.flatnonzero(near))
        return replace(self, files=tuple(map(needed, self.files)), ephemerides=ephemerides, from_s=from_s, to_s=to_s)


def process_task(task: Task) -> dict[str, Any]:
    """Returns the minutes and events in blocks, as plain JSON so that a worker can send them."""
    warnings: list[str] = []
    settings, blocks, events = task.settings, [], list[Any]()
    engine = ScreenedEngine(settings.ground, settings.screening if task.origins or task.recompute else None)
    engine.add_ephemerides(task.ephemerides)
    evaluator = Evaluator(settings.ground, settings.user, engine.ephemerides)

    def wanted(event: EventRow) -> bool:
        time_s, _, _, _, satellite, *_ = event
        return bool(time_s <= task.to_s and (time_s > task.from_s or (task.opens and satellite is None)))

    def keep(minutes: Tallies) -> None:
        inside = np.flatnonzero((minutes.end_s > task.from_s) & (minutes.end_s <= task.to_s))
        if len(inside):
            blocks.append((_packed(minutes.take(inside)), list(filter(wanted, events))))
            events.clear()

    seen_s: list[float] = []
    streams = _streams(task, warnings.append) if task.origins else []
    checks: Checks | None = None  # begun at the first epoch that is needed, since earlier ones lack ephemerides
    for measured, sent in _files(streams, engine) if task.origins else _journals(task, engine, warnings.append):
        first_s, last_s = _span_s(measured)
        seen_s = [*seen_s[:1], first_s, last_s]
        if first_s > task.to_s:
            break
        if last_s >= task.from_s - _WARM_UP_S:
            checks = checks or _checks(task, streams, warnings.append)
            result = engine.process(measured)
            stations = result.stations(settings.ground.station)
            broadcast, stations = decoded(sent) if sent else (result.broadcast, stations)
            events += event_rows(result.events)
            keep(
                evaluator.process(
                    measured, [result], result.broadcast if task.recompute else broadcast, stations
                ).minutes
            )
            if checks:
                checks.step(engine, result)
    if evaluator.last_minute is not None:
        keep(evaluator.last_minute)
        if checks:
            checks.finish()
    return {"blocks": blocks, "warnings": warnings, "seen_s": seen_s}


def _span_s(blocks: Sequence[Observations]) -> list[float]:
    time_s = nominal_time_s(np.concatenate([block.time_s for block in blocks]))
    return to_unix_s(np.array([time_s.min(), time_s.max()])).tolist()


def _packed(minutes: Tallies) -> str:
    file = io.BytesIO()
    np.savez_compressed(file, allow_pickle=False, **minutes.arrays())
    return base64.b64encode(file.getvalue()).decode()


def unpacked(text: str) -> Tallies:
    return Tallies(**np.load(io.BytesIO(base64.b64decode(text))))


def _streams(task: Task, warn: Warn) -> list[Stream | None]:
    near_s = middle_toe_s(task.ephemerides)
    return [
        Stream(origin, warn, near_s, files=[file.path for file in files]) if files else None
        for origin, files in zip(task.origins, task.files, strict=True)
    ]


def _checks(task: Task, streams: Sequence[Stream | None], warn: Warn) -> Checks | None:
    opened = [stream for stream in streams if stream]
    if not task.checked or not opened or len(opened) < len(streams):
        return None
    origins, settings = tuple(stream.origin for stream in opened), task.settings
    inputs = Inputs(ground_files=origins, air_file=origins[0], ground=settings.ground, airborne=settings.user.settings)
    return Checks(inputs, opened, task.ephemerides, warn)


def _files(streams: Sequence[Stream | None], engine: GroundEngine) -> Iterator[_Block]:
    cursors = [Cursor(stream or list[Batch](), [engine.add_ephemerides]) for stream in streams]
    end_s = 0.0
    while end_s < math.inf:
        end_s = min(cursor.reach_s(BLOCK_EPOCHS) for cursor in cursors)
        if any(map(len, blocks := [cursor.take(end_s) for cursor in cursors])):
            yield blocks, ()


def _journals(task: Task, engine: GroundEngine, warn: Warn) -> Iterator[_Block]:
    epochs = _recorded_epochs(task, engine, warn)
    while block := list(islice(epochs, BLOCK_EPOCHS)):
        measured, sent = zip(*block, strict=True)
        yield [concatenate(receiver) for receiver in zip(*measured, strict=True)], sent


def _recorded_epochs(
    task: Task, engine: GroundEngine, warn: Warn
) -> Iterator[tuple[Sequence[Observations], Transmission]]:
    """The epochs for which the journals hold both measurements and corrections. Ephemerides go to the engine."""
    blocks: Sequence[Observations] = ()
    station, last_s = None, -math.inf
    for index, file in enumerate(task.files[0]):
        for entry in read_journal(file.path, _READ, warn):
            if entry.ephemeris and not (index and entry.kind == EntryKind.CARRIED):
                engine.add_ephemerides([entry.ephemeris])
            elif entry.kind == EntryKind.MEASURED:
                blocks = entry.blocks
            elif (topic := topics.parse(entry.topic)) and topic.kind in _BROADCAST:
                message = recorded_message(entry.topic, entry.payload, file.path)
                if isinstance(message, StationMessage):
                    station = message
                elif isinstance(message, CorrectionsMessage) and station and message.time_s > last_s:
                    times_s = {float(nominal_time_s(block.time_s)[-1]) for block in blocks if len(block)}
                    if times_s == {message.time_s}:
                        last_s = message.time_s
                        yield blocks, Transmission(station, message)

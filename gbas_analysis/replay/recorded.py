"""An aircraft's recorded live run: its navigator is given what it was given then, in the same order."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from airborne_client.aircraft import load_aircraft
from airborne_client.engine.settings import AirborneSettings
from airborne_client.navigator import Navigator
from gbas_analysis.replay.inputs import Options, Truth, choose, describe_airborne, named_approach, warn_of_plugins
from gbas_analysis.replay.streams import Progress, Warn
from gbas_analysis.replay.truth import FlightStretch
from gbas_core.approach import Approach
from gbas_core.ephemeris import Ephemeris
from gbas_core.errors import InputError
from gbas_core.gps_time import nominal_time_s
from gbas_core.observations import Observations, concatenate
from gbas_core.plugins import failure_text
from gbas_core.reasons import Reason
from gbas_core.signals import Estimator
from gbas_core.tracks import OwnFix, PositionTrack
from gbas_formats.measurements.files import read_ephemerides
from gbas_runtime.recording import Segment, ServiceRecording, find_recordings
from gbas_runtime.recording.journal import Entry, EntryKind, read_journal
from gbas_runtime.recording.layout import JOURNAL, SETTINGS
from protocol import topics
from protocol.messages import CorrectionsMessage, MalformedError, Message, StationMessage, VdbMessage, message_type
from protocol.vdb.codec import standing

_GIVEN = (EntryKind.CARRIED, EntryKind.EPHEMERIS, EntryKind.RECEIVED, EntryKind.MEASURED)
_BLOCK_ENTRIES = 500


@dataclass(frozen=True, slots=True, kw_only=True)
class RecordedFlight:
    folder: Path
    recording: ServiceRecording
    nav_files: tuple[Path, ...]
    options: Options
    airborne: AirborneSettings  # of the first run
    truth: Truth | None

    @classmethod
    def open(cls, folder: Path, name: str | None, nav_files: tuple[Path, ...], options: Options) -> Self:
        recording = recorded_aircraft(folder, name)
        aircraft = load_aircraft(recording.segments[0].path / SETTINGS)
        return cls(
            folder=folder,
            recording=recording,
            nav_files=nav_files,
            options=options,
            airborne=options.airborne(_as_flown(recording.segments[0])),
            truth=aircraft.truth.position_ecef_m if aircraft.truth else None,
        )

    @property
    def files(self) -> list[Path]:
        truth = [self.truth] if isinstance(self.truth, Path) else []
        recorded = (path for segment in self.recording.segments for path in segment.path.iterdir())
        return [*recorded, *self.nav_files, *truth]

    def describe(self) -> dict[str, Any]:
        return {"recording": self.folder, "aircraft": self.recording.name} | describe_airborne(
            self.airborne, self.nav_files, self.truth
        )

    def stretches(self, warn: Warn, progress: Progress) -> Iterator[FlightStretch]:
        ephemerides = read_ephemerides(self.nav_files, warn=warn)
        segments, flown = self.recording.segments, False
        pilot: _Pilot | None = None
        offered: list[Approach] = []
        for index, segment in enumerate(segments):
            fresh = pilot is None or pilot.lost_track or not segment.follows(segments[index - 1])
            if pilot is None or fresh:
                pilot = self._start(segment, ephemerides, warn)
            for entry in read_journal(segment.path / JOURNAL, _GIVEN, warn):
                if fresh or entry.kind != EntryKind.CARRIED:
                    yield from pilot.give(entry, segment)
            yield from pilot.catch_up()
            offered += pilot.navigator.station.approaches if pilot.navigator.station else ()
            flown = flown or pilot.navigator.time_s is not None
            if self.options.estimator and pilot.navigator.settings.uses_carrier and pilot.carriers_heard is False:
                warn(
                    "The recorded corrections hold no carriers, so the ranges are smoothed. To compute them again "
                    f"from the station's recording, add --smoothing {pilot.navigator.settings.smoothing_s:g}."
                )
            if failure := pilot.navigator.plugins.failure:
                warn(failure_text(failure))
            progress((index + 1) / len(segments))
        if not flown:
            raise InputError(
                f"The aircraft {self.recording.name!r} recorded no epoch in {self.folder}. "
                "`gbas inspect` says what its receiver-1.raw holds, if there is one."
            )
        if isinstance(name := self.options.approach, str) and (meant := named_approach(name, offered).name) != name:
            raise InputError(f"The station has no approach {name!r}. Did you mean --approach {meant}?")

    def _start(self, segment: Segment, ephemerides: Sequence[Ephemeris], warn: Warn) -> "_Pilot":
        if segment.manifest.part:
            warn(
                f"What was recorded just before {segment.path} is missing. The filters start afresh there, "
                "so the next minutes differ from the live run."
            )
        warn_of_plugins("aircraft", segment.manifest.plugins, self.options.plugins, warn)
        settings = self.options.airborne(_as_flown(segment))
        navigator = Navigator(settings)
        navigator.add_ephemerides(ephemerides)
        return _Pilot(navigator, self.options, load_aircraft(segment.path / SETTINGS).check)


def _as_flown(segment: Segment) -> AirborneSettings:
    """A recording lists every setting, so one that names no estimator was flown when smoothing was the only one."""
    aircraft = load_aircraft(segment.path / SETTINGS)
    settings = aircraft.airborne_settings()
    return settings if "estimator" in aircraft.model_fields_set else replace(settings, estimator=Estimator.SMOOTHED)


def recorded_aircraft(folder: Path, name: str | None) -> ServiceRecording:
    by_name = {one.name: one for one in find_recordings(folder) if one.role == "air"}
    if not by_name:
        raise InputError(
            f"{folder} holds only a station's recording. Copy the aircraft's folder (air-NAME) beside the station's, "
            "and name the folder that holds both."
        )
    if name is None and len(by_name) > 1:
        raise InputError(
            f"{folder} holds several aircraft. Choose one with --aircraft: {', '.join(map(repr, by_name))}."
        )
    return next(iter(by_name.values())) if name is None else choose(name, "--aircraft", by_name)


def recorded_message(topic_text: str, payload: bytes, folder: Path) -> Message:
    topic = topics.parse(topic_text)
    try:
        if topic is None or (expected := message_type(topic)) is None:
            raise MalformedError("its topic is unknown")
        return expected.decode(payload)
    except MalformedError as error:
        raise InputError(f"{folder} holds a message that this release cannot read: {error}.") from None


def _station_data(message: Message) -> dict[str, Any]:
    data = message.model_dump(exclude={"time_s", "sequence"})
    return data | {"blocks": standing(message.to_blocks())} if isinstance(message, VdbMessage) else data


class _Pilot:
    """Solves epochs in blocks, for speed, but only where nothing that came between them could tell the difference."""

    def __init__(self, navigator: Navigator, options: Options, checks: bool) -> None:
        self.navigator, self._options, self._checks = navigator, options, checks
        self.lost_track = False
        self.carriers_heard: bool | None = None  # None until there are corrections
        self._epochs: list[Observations] = []
        self._own_fixes: list[OwnFix] = []  # of those epochs
        self._messages = 0  # heard since those began
        self._epoch_s = self._message_s = self._singly_until_s = -math.inf
        self._station: dict[str, Any] = {}
        self._run = ""  # of the last message

    def give(self, entry: Entry, segment: Segment) -> Iterator[FlightStretch]:
        self.lost_track = entry.kind == EntryKind.DAMAGE
        if entry.kind == EntryKind.MEASURED:
            yield from self._measure(entry.blocks[0], entry.late, entry.own_fix)
        elif entry.kind == EntryKind.RECEIVED:
            yield from self._hear(recorded_message(entry.topic, entry.payload, segment.path))
        elif entry.ephemeris:
            yield from self.catch_up()
            self.navigator.add_ephemerides([entry.ephemeris])

    def catch_up(self, late: bool = False) -> Iterator[FlightStretch]:
        epochs, self._epochs, self._messages = self._epochs, [], 0
        own_fixes, self._own_fixes = PositionTrack.of(self._own_fixes) if self._checks else None, []
        if epochs and (solutions := self.navigator.solve(concatenate(epochs), late)):
            yield FlightStretch(solutions, self.navigator.flown, station=self.navigator.station, own_fixes=own_fixes)

    def _hear(self, message: Message) -> Iterator[FlightStretch]:
        time_s: float = getattr(message, "time_s", None) or 0.0
        # The choice between two runs depends on the aircraft's time.
        one_run = message.run == self._run == self.navigator.choice.run
        usual = one_run and time_s > self._epoch_s and time_s >= self._message_s
        if not isinstance(message, CorrectionsMessage):  # new station data would act on a whole block
            before, self._station = self._station, _station_data(message)
            if self._station != before:
                usual, self._singly_until_s = False, max(time_s, self._singly_until_s)
        else:
            self.carriers_heard = self.carriers_heard or bool(message.bands)
        self._message_s, self._run = time_s, message.run
        self._messages += 1
        if not usual or self._messages > _BLOCK_ENTRIES:
            yield from self.catch_up()
        self.navigator.receive(self._with_approach(message))

    def _with_approach(self, message: Message) -> Message:
        if isinstance(self._options.approach, str | None) or not isinstance(message, StationMessage | VdbMessage):
            return message
        if isinstance(message, VdbMessage):
            raise InputError("This aircraft flew on VDB messages, whose approaches stay. Give --approach one's name.")
        changed = StationMessage.from_station(self._options.station(message.to_station()), message.time_s)
        return message.model_copy(update={"approaches": changed.approaches})

    def _measure(self, epoch: Observations, late: bool, own_fix: OwnFix | None) -> Iterator[FlightStretch]:
        if not len(epoch):
            return
        time_s = float(nominal_time_s(epoch.time_s)[-1])
        withheld = late or self.navigator.choice.objection != Reason.OK
        alone = withheld or time_s <= self._epoch_s or self._epoch_s < self._singly_until_s
        if alone:
            yield from self.catch_up()
        self._epochs.append(epoch)
        self._own_fixes += [own_fix] if own_fix else []
        if alone or len(self._epochs) >= _BLOCK_ENTRIES:
            yield from self.catch_up(late)
        self._epoch_s = time_s if self._epochs else self.navigator.time_s or time_s

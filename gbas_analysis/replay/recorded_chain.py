"""A recorded live run as inputs for the whole chain, to try settings that change the corrections."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from airborne_client.aircraft import load_aircraft
from gbas_analysis.replay.inputs import Inputs, Options
from gbas_analysis.replay.recorded import RecordedFlight, recorded_message
from gbas_analysis.replay.streams import Progress, Warn
from gbas_core.ephemeris import Ephemeris
from gbas_core.errors import InputError
from gbas_core.gps_time import TAG_TOLERANCE_S, nominal_time_s
from gbas_core.observations import Batch, Observations, concatenate
from gbas_core.tracks import PositionTrack
from gbas_formats.measurements.files import BLOCK_EPOCHS
from gbas_runtime.recording import ServiceRecording, find_recordings
from gbas_runtime.recording.journal import EntryKind, read_journal
from gbas_runtime.recording.layout import JOURNAL, SETTINGS
from lgf_service.site import load_site
from protocol.messages import CorrectionsMessage, StationMessage, VdbMessage

_ANNOUNCEMENTS_READ = 70  # one a second; a virtual base says what it is within a minute


@dataclass(frozen=True, slots=True)
class RecordedReceiver:
    recording: ServiceRecording
    receiver: int = 0
    alone: bool = False  # read without the other receivers

    def __str__(self) -> str:
        return f"receiver {self.receiver + 1} of {self.recording.segments[0].path.parent}"

    def batches(self, progress: Progress, warn: Warn) -> Iterator[Batch]:
        epochs: list[Observations] = []
        ephemerides: list[Ephemeris] = []
        last_s = -math.inf
        for count, segment in enumerate(self.recording.segments):
            progress(count / len(self.recording.segments))
            for entry in read_journal(
                segment.path / JOURNAL, (EntryKind.CARRIED, EntryKind.EPHEMERIS, EntryKind.MEASURED), warn
            ):
                if entry.ephemeris and (self.alone or self.receiver == 0):  # they are the whole service's
                    ephemerides.append(entry.ephemeris)
                elif self.receiver < len(entry.blocks) and len(epoch := entry.blocks[self.receiver]):
                    if (time_s := float(nominal_time_s(epoch.time_s)[0])) <= last_s:
                        warn(f"Epochs that go back in time were left out of {self}.")
                        continue
                    epochs.append(epoch)
                    last_s = time_s
                if len(epochs) >= BLOCK_EPOCHS:
                    yield Batch(concatenate(epochs), ephemerides)
                    epochs, ephemerides = [], []
        yield Batch(concatenate(epochs), ephemerides)


def recorded_inputs(folder: Path, aircraft: str | None) -> Inputs:
    flight = RecordedFlight.open(folder, aircraft, (), Options())
    flown = load_aircraft(flight.recording.segments[0].path / SETTINGS)
    name = flown.station
    station = next((one for one in find_recordings(folder) if (one.role, one.name) == ("lgf", name)), None)
    if station is None:
        raise InputError(
            f"The corrections must be computed again, but {folder} has no recording of the station {name!r}. "
            "Copy its folder (lgf-NAME) beside the aircraft's, and name the folder that holds both."
        )
    runs = {segment.manifest.run: segment for segment in station.segments}
    sites = [load_site(segment.path / SETTINGS) for segment in runs.values()]
    # Marking a pad adds an approach between two runs, and the last run's then hold throughout.
    sites = [site.model_copy(update={"approaches": sites[-1].approaches}) for site in sites]
    announced = list(islice(_announcements(station), _ANNOUNCEMENTS_READ))
    # A station of an earlier release stated no accuracy where its site file had none: it took its positions as given.
    live = not announced or announced[0].survey_accuracy_m is not None
    ground, screening = sites[0].ground_settings(live), sites[0].screening
    if any((site.ground_settings(live), site.screening) != (ground, screening) for site in sites):
        raise InputError(
            f"The station's settings change within {folder}. Copy the segments of one run to a folder of their own."
        )
    return Inputs(
        ground_files=tuple(RecordedReceiver(station, index) for index in range(len(ground.antennas))),
        air_file=RecordedReceiver(flight.recording),
        ground=ground,
        airborne=flight.airborne,
        truth=flight.truth,
        screening=screening,
        virtual_distance_m=announced[-1].virtual_distance_m if announced else None,
        link_outages_s=_outages_s(flight.recording),
        vdb=flown.link == "vdb",
        vdb_id=sites[0].vdb_id,
        ground_plugins_then=_plugin_names(station),
        air_plugins_then=_plugin_names(flight.recording),
        own_fixes=_own_fixes(flight.recording) if flown.check else None,
    )


def _announcements(station: ServiceRecording) -> Iterator[StationMessage]:
    for segment in station.segments:
        for entry in read_journal(segment.path / JOURNAL, (EntryKind.SENT,), lambda text: None):
            if entry.kind == EntryKind.SENT:
                message = recorded_message(entry.topic, entry.payload, segment.path)
                if isinstance(message, StationMessage):
                    yield message


def _own_fixes(aircraft: ServiceRecording) -> PositionTrack:
    journals = (read_journal(one.path / JOURNAL, (EntryKind.MEASURED,), lambda text: None) for one in aircraft.segments)
    return PositionTrack.of([entry.own_fix for journal in journals for entry in journal if entry.own_fix])


def _plugin_names(recording: ServiceRecording) -> tuple[str, ...]:
    return tuple({name for segment in recording.segments for name in segment.manifest.plugins})


def _outages_s(aircraft: ServiceRecording) -> tuple[tuple[float, float], ...]:
    """The stretches of the station's time from which no corrections reached the aircraft."""
    messages = (
        recorded_message(entry.topic, entry.payload, segment.path)
        for segment in aircraft.segments
        for entry in read_journal(segment.path / JOURNAL, (EntryKind.RECEIVED,), lambda text: None)
        if entry.kind == EntryKind.RECEIVED
    )
    times_s = (message.time_s for message in messages if isinstance(message, CorrectionsMessage | VdbMessage))
    heard_s = np.concatenate(([-math.inf], np.unique(np.fromiter(times_s, float)), [math.inf]))
    steps_s = np.diff(heard_s)
    lost = (steps_s > 1.5 * steps_s.min()) | np.isinf(steps_s)
    starts_s, ends_s = heard_s[:-1][lost] + TAG_TOLERANCE_S, heard_s[1:][lost] - TAG_TOLERANCE_S
    return tuple(zip(starts_s.tolist(), ends_s.tolist(), strict=True))

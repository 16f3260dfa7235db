"""The station and its approaches, as a run knew them."""

import json
from pathlib import Path

from gbas_analysis.replay.recorded import recorded_aircraft, recorded_message
from gbas_core.broadcast import Station
from gbas_formats.text import read_text
from gbas_runtime.recording import is_recording
from gbas_runtime.recording.journal import EntryKind, read_journal
from gbas_runtime.recording.layout import JOURNAL
from protocol.messages import StationMessage, VdbMessage
from protocol.topics import Kind
from protocol.vdb.receiver import VdbReceiver

_SUMMARY_BYTES = 10_000_000


def station_of(run: Path, aircraft: str | None) -> Station | None:
    """The last that a recorded aircraft heard of, or a replay's. None for an epochs.csv that stands alone."""
    folder = run if run.is_dir() else run.parent
    if not (folder / "summary.json").is_file():
        return _last_heard(folder, aircraft) if run.is_dir() and is_recording(folder) else None
    try:
        values = json.loads(read_text(folder / "summary.json", _SUMMARY_BYTES))["station"]
        return StationMessage(time_s=0.0, **values).to_station()
    except (ValueError, KeyError, TypeError):  # an earlier release's summary has none
        return None


def _last_heard(folder: Path, aircraft: str | None) -> Station | None:
    for segment in reversed(recorded_aircraft(folder, aircraft).segments):
        station, vdb = None, VdbReceiver()
        for entry in read_journal(segment.path / JOURNAL, (EntryKind.RECEIVED,), lambda text: None):
            if entry.kind == EntryKind.RECEIVED and not entry.topic.endswith(Kind.CORRECTIONS):
                message = recorded_message(entry.topic, entry.payload, segment.path)
                if isinstance(message, StationMessage):
                    station = message.to_station()
                elif isinstance(message, VdbMessage):
                    station, _ = vdb.receive(message.to_blocks(), message.time_s, message.run) or (station, None)
        if station:
            return station
    return None

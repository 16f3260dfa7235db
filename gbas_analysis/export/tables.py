"""A run's events and corrections as rows for a `csv.writer`. Corrections that were not kept are computed again."""

import csv
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from gbas_analysis.replay import events, message_tables
from gbas_analysis.replay.engines import solve
from gbas_analysis.replay.folders import from_emulated, whole_chain_inputs
from gbas_analysis.replay.inputs import Inputs, Options, from_files
from gbas_core.errors import InputError
from gbas_core.published_models import BUILT_IN_MODELS
from gbas_core.signals import System
from gbas_emulator.folder import is_emulated, read_folder
from gbas_formats.measurements.file_sets import files_named
from gbas_formats.ownership import REPLAY, SUMMARY
from gbas_runtime.recording import is_recording
from protocol import topics
from protocol.messages import EventsMessage

_REMEDY = "Replay again with --details, which keeps them."


class _GroundOptions(BaseModel):
    mask_deg: float | None = None
    smoothing_s: float | None = None
    systems: tuple[System, ...] | None = None
    ground_error_model: str | None = None


class _Replayed(BaseModel):
    """A summary's `inputs`, as far as they decide the corrections."""

    directory: Path | None = None
    recording: Path | None = None
    folder: Path | None = None
    aircraft: str | None = None
    ground: list[Path] = []
    ground_at_m: list[list[float]] = []
    air: Path = Path()
    nav: list[Path]
    truth: tuple[float, float, float] | Path | None
    events: list[dict[str, Any]] = []
    ground_options: _GroundOptions = _GroundOptions()
    plugins: list[str] = []
    ground_plugins: list[str] | None = None  # earlier releases name only both ends' together

    def found(self, path: Path) -> Path:
        return (self.directory or Path()) / path

    def inputs(self) -> Inputs:
        if self.folder:
            inputs = whole_chain_inputs(self.found(self.folder), self.aircraft)
        else:
            inputs = from_files(list(map(self.found, self.ground)), self.ground_at_m, self.found(self.air))
        truth = self.found(self.truth) if isinstance(self.truth, Path) else self.truth
        options = Options(**dict(self.ground_options))
        if (model := options.ground_error_model) and model.strip().lower() not in BUILT_IN_MODELS:
            options = replace(options, ground_error_model=str(self.found(Path(model).expanduser())))
        inputs = replace(inputs, truth=truth, events=tuple(self.events), ground=options.ground(inputs.ground))
        return inputs.with_nav(list(map(self.found, self.nav)))


def event_rows(run: Path) -> Iterator[list[Any]]:
    """`run` is a recording, or a replay's folder or epochs.csv."""
    if (kept := (run.parent if run.is_file() else run) / "events.csv").is_file() and REPLAY.summary(kept.parent):
        yield from _kept_rows(kept)
        return
    yield list(events.HEADER)
    for topic, message in message_tables.recorded_messages(run, topics.Kind.EVENTS):
        if isinstance(message, EventsMessage):
            source = topic.aircraft or topic.station
            yield from (events.event_row(source, event.model_dump()) for event in message.events)


def correction_rows(run: Path) -> Iterator[list[Any]]:
    """`run` is a recording, an emulated folder, or a replay's folder or epochs.csv."""
    folder = run.parent if run.is_file() else run
    summary = REPLAY.summary(folder)
    if summary and (kept := folder / "corrections.csv").is_file() and kept.name in summary.get("details", ()):
        yield from _kept_rows(kept)
        return
    yield list(message_tables.CORRECTIONS_HEADER)
    if summary:
        yield from _computed_again(folder, summary)
    elif is_emulated(run):
        yield from _computed(from_emulated(run))
    elif (folder / "epochs.csv").is_file() and not is_recording(run):
        raise InputError(
            f"{run} holds solutions, but no recording and no replay's summary.json, so its corrections are not known. "
            "Have the station or the aircraft record the next run."
        )
    else:
        yield from message_tables.recorded_correction_rows(run)


def _kept_rows(path: Path) -> Iterator[list[str]]:
    with path.open(encoding="utf-8", newline="") as file:
        yield from csv.reader(file)


def _computed_again(folder: Path, summary: dict[str, Any]) -> Iterator[list[object]]:
    """No plug-in runs: only the user may name one."""
    try:
        replayed = _Replayed.model_validate(summary["inputs"])
    except ValidationError:
        raise InputError(f"{folder}/summary.json does not say how its corrections were made. {_REMEDY}") from None
    if not replayed.recording and (replayed.plugins if replayed.ground_plugins is None else replayed.ground_plugins):
        raise InputError(f"Plug-ins took part in {folder}, so its corrections cannot be computed again. {_REMEDY}")
    try:
        if replayed.recording:
            yield from message_tables.recorded_correction_rows(replayed.found(replayed.recording))
            return
        inputs, replayed_ns = replayed.inputs(), (folder / SUMMARY).stat().st_mtime_ns
        sites = [read_folder(replayed.found(replayed.folder)).site] if inputs.emulated and replayed.folder else []
        for path in (file for source in (*inputs.files, *sites) for file in files_named(source)):
            if path.stat().st_mtime_ns > replayed_ns:
                raise InputError(f"{path} has been changed since. {_REMEDY}")
        yield from _computed(inputs)
    except (InputError, OSError) as error:
        raise InputError(f"The corrections of {folder} need the files that were replayed. {error}") from None


def _computed(inputs: Inputs) -> Iterator[list[object]]:
    for step in solve(inputs, [], lambda text: None, lambda fraction: None):
        if step.ground:
            yield from message_tables.broadcast_rows(step.ground.broadcast)

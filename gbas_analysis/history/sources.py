"""What `gbas report` is given: a history to read, and tasks for the recordings or files that it does not cover."""

import math
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from airborne_client.engine.settings import AirborneSettings
from gbas_analysis.history.tasks import InputFile, Task
from gbas_analysis.replay.folders import from_emulated
from gbas_analysis.replay.inputs import Options, choose, from_files
from gbas_analysis.replay.streams import Warn, open_streams
from gbas_core.errors import InputError
from gbas_core.geodesy import Position
from gbas_core.gps_time import nominal_time_s, to_unix_s
from gbas_emulator.folder import is_emulated, read_folder
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.measurements.file_sets import files_named, is_file_set
from gbas_formats.measurements.files import read_ephemerides
from gbas_formats.measurements.series import FileSeries
from gbas_runtime.recording import Segment, find_recordings, is_recording
from gbas_runtime.recording.journal import measured_span_s
from gbas_runtime.recording.layout import HISTORY, JOURNAL, SETTINGS, find_histories
from lgf_service.performance import store
from lgf_service.performance.maths.parked import User
from lgf_service.performance.settings import PerformanceSettings
from lgf_service.site import load_site

_UNWRITTEN_S = 90.0  # a station writes each minute once the next has begun


@dataclass(frozen=True, slots=True)
class Sources:
    history: Path | None = None
    tasks: list[Task] = field(default_factory=list)

    def changed(self, options: Options, user_ecef_m: Position | None) -> "Sources":
        """For another user or other station settings. The history is left out, since it holds for the site's own."""
        return Sources(tasks=[_changed(task, options, user_ecef_m) for task in self.tasks])


def _changed(task: Task, options: Options, user_ecef_m: Position | None) -> Task:
    settings, station = task.settings, task.settings.ground.station
    place_m = user_ecef_m or settings.user.position_ecef_m
    if (away_m := math.dist(place_m, station.reference_ecef_m)) > station.max_distance_m:
        raise InputError(
            f"--user-at is {away_m / 1000:,.1f} km from the station, which serves "
            f"{station.max_distance_m / 1000:g} km. Give ECEF in metres, nearer to it."
        )
    ground, user = options.ground(settings.ground), User(place_m, options.airborne(settings.user.settings))
    return replace(task, settings=replace(settings, ground=ground, user=user), recompute=ground != settings.ground)


def from_receivers(ground: Sequence[Path], positions_m: Sequence[Position], nav: Sequence[Path], warn: Warn) -> Sources:
    engine = from_files(ground, positions_m, ground[0]).ground
    settings = PerformanceSettings(ground[0].name, engine, User(engine.station.reference_ecef_m, AirborneSettings()))
    return Sources(tasks=[replace(_task_of_files(settings, ground, nav, warn), checked=True)])


def from_path(path: Path, station: str | None, nav: Sequence[Path], afresh: bool, warn: Warn) -> Sources:
    """With `afresh`, a recording's segments count even where its history already covers them."""
    if not path.exists():
        raise InputError(f"{path}: there is no such folder or file. Check the path.")
    if path.is_file():
        if not store.is_history(path):
            raise InputError(f"{path} is no history. Give a receiver's file as --ground FILE --ground-at=X,Y,Z.")
        return Sources(path)
    if is_emulated(path):
        return Sources(tasks=[_task_of_files(_emulated(path), read_folder(path).ground, nav, warn)])
    folder, segments = _station(path, station)
    history = folder / HISTORY if folder and (folder / HISTORY).exists() else None
    spans_s = {one.path: measured_span_s(one.path / JOURNAL) for one in segments}
    unix_s = {path: _unix_s(span_s) for path, span_s in spans_s.items() if span_s}
    segments = [one for one in segments if one.path in unix_s]
    if history and not afresh:
        with store.reading(history) as database:
            segments = [one for one in segments if not _covers(database, *unix_s[one.path])]
    if plugins := sorted({name for one in segments for name in one.manifest.plugins}):
        warn(
            f"The station ran with plug-ins ({', '.join(plugins)}). They are not run again, so events, and corrections "
            "that are computed for other station settings, lack their effect."
        )
    ephemerides = tuple(read_ephemerides(nav, warn=warn))
    tasks = [
        Task(
            PerformanceSettings.of(load_site(run[0].path / SETTINGS)),
            (tuple(InputFile(unix_s[one.path][0], one.path.resolve() / JOURNAL) for one in run),),
            ephemerides=ephemerides,
        )
        for run in _runs(segments)
    ]
    if not (history or tasks):
        raise InputError(f"The station recorded no epoch in {path}. `gbas inspect` says what a receiver-1.raw holds.")
    return Sources(history or (folder / HISTORY if folder and afresh else None), tasks)


def _unix_s(tags_s: Iterable[float]) -> list[float]:
    return to_unix_s(nominal_time_s(np.fromiter(tags_s, float))).tolist()


def _emulated(path: Path) -> PerformanceSettings:
    """Unless the site says otherwise, the user is equipped like the scenario's aircraft."""
    site = load_site(read_folder(path).site)
    settings = PerformanceSettings.of(site)
    return (
        settings if site.user else replace(settings, user=replace(settings.user, settings=from_emulated(path).airborne))
    )


def _station(path: Path, name: str | None) -> tuple[Path | None, list[Segment]]:
    """The folder for its history, unless `path` is a single segment; and its segments."""
    recordings = [one for one in (find_recordings(path) if is_recording(path) else ()) if one.role == "lgf"]
    stations = {one.name: (one.segments[0].path.parent, list(one.segments)) for one in recordings}
    for history in find_histories(path):
        if all(history.parent != folder for folder, _ in stations.values()):
            stations[history.parent.name.removeprefix("lgf-")] = history.parent, []
    if not stations:
        raise InputError(
            f"{path} holds no station's recording or history. Name the directory of a site's [recording] settings, "
            "or give a receiver's files as --ground FILE --ground-at=X,Y,Z."
        )
    if name is None and len(stations) > 1:
        raise InputError(f"{path} holds several stations. Choose one with --station: {', '.join(map(repr, stations))}.")
    folder, segments = next(iter(stations.values())) if name is None else choose(name, "--station", stations)
    return None if segments and segments[0].path == path else folder, segments


def _covers(database: sqlite3.Connection, first_s: float, last_s: float) -> bool:
    query = "SELECT 1 FROM service WHERE time_s BETWEEN ? AND ? LIMIT 1"
    spans_s = (first_s - _UNWRITTEN_S, first_s + _UNWRITTEN_S), (last_s - 2 * _UNWRITTEN_S, last_s)
    # A start within a segment is the performance monitor's own, which lost some epochs while the station ran on.
    restart = "SELECT 1 FROM service WHERE started AND time_s > ? AND time_s < ?"
    interrupted = database.execute(restart, (first_s + 1, last_s)).fetchone()
    return not interrupted and all(database.execute(query, span_s).fetchone() for span_s in spans_s)


def _runs(segments: Sequence[Segment]) -> Iterator[list[Segment]]:
    run: list[Segment] = []
    for segment in segments:
        if run and segment.manifest.run != run[-1].manifest.run:
            yield run
            run = []
        run.append(segment)
    if run:
        yield run


def _task_of_files(settings: PerformanceSettings, ground: Sequence[Path], nav: Sequence[Path], warn: Warn) -> Task:
    ephemerides, files = read_ephemerides(nav, warn=warn), []
    origins = tuple(path.expanduser().absolute() for path in ground)  # a cluster's workers start elsewhere
    for origin, stream in zip(origins, open_streams(origins, ephemerides, lambda text: None), strict=True):
        firsts_s = {origin: stream.first_s}
        if is_file_set(origin):
            series = FileSeries(origin, files_named(origin), FileFacts(), stream.first_s, moving=False)
            firsts_s = {member.path: member.first_s for member in series.measured}
            ephemerides += read_ephemerides([member.path for member in series.navigation], warn=warn)
            for text in series.passed_over:
                warn(f"{origin}: {text}")
        files.append(tuple(map(InputFile, _unix_s(firsts_s.values()), firsts_s)))
    return Task(settings, tuple(files), origins, tuple(ephemerides))

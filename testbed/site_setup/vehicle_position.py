"""Where a vehicle stands, from the solutions of its running client or from those that it has written."""

import asyncio
import json
import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from airborne_client.aircraft import Aircraft
from gbas_core.arrays import Floats
from gbas_core.errors import InputError
from gbas_core.geodesy import Position, as_position, length, to_enu_m
from gbas_core.reasons import REASON_BY_LABEL, Reason
from gbas_formats.tables.epochs_csv import read_epochs
from gbas_runtime.recording import find_recordings
from gbas_runtime.recording.journal import EntryKind, read_journal
from gbas_runtime.recording.layout import EPOCHS, JOURNAL, service_folder_name
from lgf_service.marks import mark_bound_m, same_position
from protocol import topics
from protocol.messages import MalformedError, SolutionMessage, StationMessage
from protocol.mqtt.link import BrokerLink
from protocol.topics import Kind, Topic

_SILENCE_S = 10.0
_POLL_S = 0.5
_LONGEST_WAIT_S, _TELL_EVERY_S = 600.0, 20.0  # of the solutions' own time
_FEWEST_FIXES = 3
_STANDING_M = (0.5, 1.0)  # from the mean, horizontally and vertically: smoothed code wanders by decimetres
_SAME_DISTANCE_M = 0.15  # distances are written to 0.1 m
_OVER_LIMIT = Reason.VPL_OVER_LIMIT.label, Reason.LPL_OVER_LIMIT.label


class VehicleFix(NamedTuple):
    time_s: float
    reason: str
    source: Path | None  # the epochs.csv that it was read from
    position_ecef_m: Position
    vpl_m: float
    lpl_m: float
    val_m: float
    lal_m: float
    survey_share_m: float
    distance_m: float

    @property
    def usable(self) -> bool:
        """Available, or unavailable only because of the survey's error, which a mark shares."""
        excess_m = max(self.vpl_m - self.val_m, self.lpl_m - self.lal_m)
        return self.reason == Reason.OK.label or (self.reason in _OVER_LIMIT and 0 <= excess_m < self.survey_share_m)

    @property
    def bound_m(self) -> float:
        """That of a mark made from this solution alone."""
        return mark_bound_m(self.vpl_m, self.lpl_m) - self.survey_share_m

    @property
    def why(self) -> str:
        return REASON_BY_LABEL[self.reason].text if self.reason in REASON_BY_LABEL else ascii(self.reason)


_NUMBERS = VehicleFix._fields[4:]


@dataclass(frozen=True, slots=True)
class MeanPosition:
    position_ecef_m: Floats
    time_s: float  # of the last solution
    solutions: int
    # The mean of the levels bounds the error of the mean. These leave out the survey's share.
    vpl_m: float
    lpl_m: float

    @property
    def accuracy_m(self) -> float:
        return mark_bound_m(self.vpl_m, self.lpl_m)


def read_fixes(path: Path) -> list[VehicleFix]:
    epochs = read_epochs(path)
    numbers = (getattr(epochs, name).tolist() for name in ("position_ecef_m", *_NUMBERS))
    return list(map(VehicleFix, epochs.time_s.tolist(), epochs.reason_labels, [path] * len(epochs), *numbers))


def mean_position(
    fixes: Iterable[VehicleFix],
    span_s: float,
    station_ecef_m: Position,
    until_s: float | None = None,
    broadcast_ecef_m: Position | None = None,
) -> MeanPosition:
    """The mean of the usable solutions in the span that ends with the last fix, or at `until_s`.

    `station_ecef_m` is the site file's reference point, and `broadcast_ecef_m` the running station's, if it is known.
    """
    window: list[VehicleFix] = []
    every = [fix for fix in fixes if until_s is None or fix.time_s <= until_s + 0.01]
    for fix in reversed(every):
        # An earlier run may have had later times.
        if (until_s or every[-1].time_s) - fix.time_s > span_s + 0.01 or (window and fix.time_s > window[-1].time_s):
            break
        window.append(fix)
    good = [fix for fix in window if fix.usable]
    if 2 * len(good) < len(window):
        label = Counter(fix.reason for fix in window if not fix.usable).most_common(1)[0][0]
        why = next(fix.why for fix in window if fix.reason == label)
        raise InputError(
            f"Nothing is marked: {len(good)} of {len(window)} solutions were usable, mostly because {why}. "
            "Wait for the service, and try again."
        )
    if len(good) < _FEWEST_FIXES:
        raise InputError(
            f"Nothing is marked: those {span_s:g} s hold {len(good)} available solutions, and {_FEWEST_FIXES} are "
            "needed. Give more --seconds, or another time."
        )
    times_s, _, sources, positions_m, vpl_m, lpl_m, _, _, share_m, distances_m = map(np.array, zip(*good, strict=True))
    mean_m = positions_m.mean(0)
    away_m = to_enu_m(positions_m, mean_m)
    if not ((length(away_m[:, :2]) <= _STANDING_M[0]) & (np.abs(away_m[:, 2]) <= _STANDING_M[1])).all():
        raise InputError(
            f"Nothing is marked: the solutions lie up to {length(away_m).max():.1f} m from their mean. Keep the "
            f"vehicle still for {span_s:g} s; if it was, wait for the filters to settle."
        )
    # A bare epochs.csv has only the distances, which do not show a shift at right angles to the baseline.
    stations_m = [broadcast_ecef_m, *(_recorded_station_m(path, times_s[0]) for path in set(sources) if path)]
    if (np.abs(length(positions_m - station_ecef_m) - distances_m) > _SAME_DISTANCE_M).any() or not all(
        same_position(other_m, station_ecef_m) for other_m in stations_m if other_m
    ):
        raise InputError(
            "Nothing is marked: these solutions come from a station at another position than the site file's, so its "
            "survey error would not cancel. Give that station's file, or start both services again with this one."
        )
    levels_m = (float((level_m - share_m).mean()) for level_m in (vpl_m, lpl_m))
    return MeanPosition(mean_m, float(times_s[0]), len(good), *levels_m)


def station_of(fixes: Sequence[VehicleFix], until_s: float | None) -> Position:
    """The position of the base that gave the last of these solutions, from their recording."""
    last = next((fix for fix in reversed(fixes) if until_s is None or fix.time_s <= until_s + 0.01), None)
    if last and last.source and (position_m := _recorded_station_m(last.source, last.time_s)):
        return position_m
    raise InputError(
        "Nothing is marked: these solutions do not say where the base was. Give the aircraft file a [recording], wait "
        "for the service, and name that file or the recording's folder."
    )


def _recorded_station_m(epochs_file: Path, time_s: float) -> Position | None:
    """The station's reference point at a time, if a journal or a replay's summary lies beside the epochs.csv."""
    if (journal := epochs_file.with_name(JOURNAL)).exists():
        latest = None
        for entry in read_journal(journal, [EntryKind.RECEIVED], lambda warning: None):
            if (topic := topics.parse(entry.topic)) and topic.kind == Kind.STATION:
                latest = entry if latest is None or (entry.time_s or 0) <= time_s else latest
        with suppress(MalformedError):
            return StationMessage.decode(latest.payload).reference_ecef_m if latest else None
    with suppress(OSError, ValueError, LookupError, TypeError):
        summary = json.loads(epochs_file.with_name("summary.json").read_bytes())
        return as_position(summary["station"]["reference_ecef_m"])
    return None


class LiveSolutions:
    """The solutions from now on: from the broker, and from the recording if that is on this computer.

    With `most_m`, they are collected only once their bounds have come down to it, and `say` is told of the wait.
    """

    def __init__(self, aircraft: Aircraft, most_m: float | None = None, say: Callable[[str], None] = print) -> None:
        self._most_m, self._say = most_m, say
        self._first_s: float | None = None
        self._told_s = -math.inf
        self._best: VehicleFix | None = None  # of the wait so far
        self._has_moved = False
        self.broadcast_ecef_m: Position | None = None
        self._aircraft = aircraft
        self._station_topic = str(Topic(aircraft.station, Kind.STATION))
        self._by_time: dict[float, VehicleFix] = {}
        self._received_s = time.monotonic()
        self._file, earlier = self._recorded()
        self._rows = len(earlier)

    async def collect(self, span_s: float) -> list[VehicleFix]:
        aircraft, topic = self._aircraft, Topic(self._aircraft.station, Kind.SOLUTION, self._aircraft.name)
        link = BrokerLink(aircraft.broker.anchored(aircraft.folder), [str(topic), self._station_topic], self._receive)
        listening = (
            [asyncio.create_task(link.run())] if aircraft.broker.named or not (aircraft.radio or aircraft.base) else []
        )
        try:
            while max(self._by_time, default=0) - min(self._by_time, default=0) < span_s:
                if time.monotonic() - self._received_s > _SILENCE_S:
                    raise InputError(
                        f"Nothing is marked: no solution has come from {aircraft.name!r} for {_SILENCE_S:g} s. Run "
                        f"`gbas air {aircraft.path}`, with a broker, or with a [recording] on this computer."
                    )
                if not self._by_time and self._told_s - (self._first_s or 0.0) >= _LONGEST_WAIT_S:
                    raise InputError(
                        f"Nothing is marked: the levels have not come down to {self._most_m:g} m in ten minutes. "
                        "They need two frequencies, an open sky and a physical base nearby. Or use a wider pad."
                    )
                await asyncio.sleep(_POLL_S)
                file, fixes = self._recorded()
                for fix in fixes[self._rows if file == self._file else 0 :]:
                    self._add(fix)
                self._file, self._rows = file, len(fixes)
                if self._has_moved:
                    raise InputError(
                        "Nothing is marked: the vehicle moved during the wait. Put it back, and try again."
                    )
        finally:
            for task in listening:
                task.cancel()
            await asyncio.gather(*listening, return_exceptions=True)
        return [fix for _, fix in sorted(self._by_time.items())]

    def _recorded(self) -> tuple[Path | None, list[VehicleFix]]:
        aircraft = self._aircraft
        if aircraft.recording is None:
            return None, []
        folder = aircraft.beside(aircraft.recording.directory) / service_folder_name("air", aircraft.name)
        try:
            file = find_recordings(folder)[-1].segments[-1].path / EPOCHS
        except InputError:  # it is on another computer, or has not begun
            return None, []
        return file, read_fixes(file) if file.exists() else []

    def _receive(self, topic: str, payload: bytes) -> None:
        with suppress(MalformedError):
            if topic == self._station_topic:
                self.broadcast_ecef_m = StationMessage.decode(payload).reference_ecef_m
                return
            one = SolutionMessage.decode(payload)
            x_m, y_m, z_m = np.array(one.position_ecef_m or [None] * 3, float)
            numbers = {name: math.nan if (value := getattr(one, name)) is None else value for name in _NUMBERS}
            numbers["survey_share_m"] = one.survey_share_m or 0.0
            self._add(VehicleFix(one.time_s, one.reason, None, (x_m, y_m, z_m), **numbers))

    def _add(self, fix: VehicleFix) -> None:
        self._received_s, self._first_s = time.monotonic(), self._first_s or fix.time_s
        if self._most_m is not None and fix.usable:
            best = self._best or fix
            # Both levels of each position together bound its error in three dimensions.
            errors_m = math.sqrt(2) * (best.bound_m + fix.bound_m)
            self._has_moved |= math.dist(best.position_ecef_m, fix.position_ecef_m) > errors_m
            self._best = min(best, fix, key=lambda one: one.bound_m)
        if self._most_m is None or (fix.bound_m <= self._most_m if fix.usable else self._by_time):
            self._by_time[round(fix.time_s, 2)] = fix
            return
        self._by_time.clear()
        if fix.time_s >= self._told_s + _TELL_EVERY_S:
            self._told_s = fix.time_s
            now = f"the bound is {fix.bound_m:.2f} m" if math.isfinite(fix.bound_m) else fix.why
            self._say(f"Waiting for a bound of {self._most_m:g} m. At present {now}.")

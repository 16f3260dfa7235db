"""Where a vehicle stands, from the solutions of its running client or from those that it has written."""

import asyncio
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from airborne_client.aircraft import Aircraft
from gbas_core.arrays import Floats
from gbas_core.errors import InputError
from gbas_core.geodesy import Position, length, to_enu_m
from gbas_core.reasons import REASON_BY_LABEL
from gbas_formats.tables.epochs_csv import Epochs, read_epochs
from gbas_runtime.recording import find_recordings
from gbas_runtime.recording.layout import EPOCHS, service_folder_name
from protocol.messages import MalformedError, SolutionMessage
from protocol.mqtt.link import BrokerLink
from protocol.topics import Kind, Topic

_SILENCE_S = 10.0
_POLL_S = 0.5
_FEWEST_FIXES = 3
_STANDING_M = (0.5, 1.0)  # from the mean, on the level and in height: smoothed code wanders by decimetres
_SAME_STATION_M = 0.15  # distances are written to 0.1 m


class VehicleFix(NamedTuple):
    time_s: float
    reason: str
    position_ecef_m: Position
    vpl_m: float
    lpl_m: float
    distance_m: float


@dataclass(frozen=True, slots=True)
class Stand:
    position_ecef_m: Floats
    time_s: float  # of the last solution
    solutions: int
    vpl_m: float  # the mean of the levels bounds the error of the mean
    lpl_m: float


def fixes_of(epochs: Epochs) -> Iterator[VehicleFix]:
    numbers = (getattr(epochs, name).tolist() for name in VehicleFix._fields[2:])
    return map(VehicleFix, epochs.time_s.tolist(), epochs.reason_labels, *numbers)


def stand(fixes: Iterable[VehicleFix], span_s: float, station_ecef_m: Position, until_s: float | None = None) -> Stand:
    """The mean of the available solutions in the span that ends with the last fix, or at `until_s`."""
    window: list[VehicleFix] = []
    every = [fix for fix in fixes if until_s is None or fix.time_s <= until_s + 0.01]
    for fix in reversed(every):
        # An earlier run may have had later times.
        if (until_s or every[-1].time_s) - fix.time_s > span_s + 0.01 or (window and fix.time_s > window[-1].time_s):
            break
        window.append(fix)
    good = [fix for fix in window if fix.reason == "ok"]
    if 2 * len(good) < len(window):
        label = Counter(fix.reason for fix in window if fix.reason != "ok").most_common(1)[0][0]
        why = REASON_BY_LABEL[label].text if label in REASON_BY_LABEL else ascii(label)
        raise InputError(
            f"Nothing is marked: the service was available in {len(good)} of {len(window)} epochs, mostly because "
            f"{why}. Wait until it is available, and try again."
        )
    if len(good) < _FEWEST_FIXES:
        raise InputError(
            f"Nothing is marked: those {span_s:g} s hold {len(good)} available solutions, and {_FEWEST_FIXES} are "
            "needed. Give more --seconds, or another time."
        )
    times_s, _, positions_m, vpl_m, lpl_m, distances_m = map(np.array, zip(*good, strict=True))
    mean_m = positions_m.mean(0)
    away_m = to_enu_m(positions_m, mean_m)
    if not ((length(away_m[:, :2]) <= _STANDING_M[0]) & (np.abs(away_m[:, 2]) <= _STANDING_M[1])).all():
        raise InputError(
            f"Nothing is marked: the solutions lie up to {length(away_m).max():.1f} m from their mean. Keep the "
            f"vehicle still for {span_s:g} s; if it was, wait for the filters to settle."
        )
    if (np.abs(length(positions_m - station_ecef_m) - distances_m) > _SAME_STATION_M).any():
        raise InputError(
            "Nothing is marked: these solutions come from a station at another position than the site file's, so its "
            "survey error would not cancel. Give that station's file, or start the station again with this one."
        )
    return Stand(mean_m, float(times_s[0]), len(good), float(vpl_m.mean()), float(lpl_m.mean()))


class Watch:
    """The solutions from now on: from the broker, and from the recording if that is on this computer."""

    def __init__(self, aircraft: Aircraft) -> None:
        self._aircraft = aircraft
        self._by_time: dict[float, VehicleFix] = {}
        self._heard_s = time.monotonic()
        self._file, earlier = self._recorded()
        self._rows = len(earlier)

    async def fixes(self, span_s: float) -> list[VehicleFix]:
        aircraft, topic = self._aircraft, Topic(self._aircraft.station, Kind.SOLUTION, self._aircraft.name)
        link = BrokerLink(aircraft.broker.anchored(aircraft.folder), [str(topic)], self._hear)
        listening = [asyncio.create_task(link.run())] if aircraft.radio is None or aircraft.broker.host else []
        try:
            while max(self._by_time, default=0) - min(self._by_time, default=0) < span_s:
                if time.monotonic() - self._heard_s > _SILENCE_S:
                    raise InputError(
                        f"Nothing is marked: no solution has come from {aircraft.name!r} for {_SILENCE_S:g} s. Run "
                        f"`gbas air {aircraft.path}`, with a broker, or with a [recording] on this computer."
                    )
                await asyncio.sleep(_POLL_S)
                file, fixes = self._recorded()
                for fix in fixes[self._rows if file == self._file else 0 :]:
                    self._take(fix)
                self._file, self._rows = file, len(fixes)
        finally:
            for task in listening:
                task.cancel()
            await asyncio.gather(*listening, return_exceptions=True)
        return sorted(self._by_time.values())

    def _recorded(self) -> tuple[Path | None, list[VehicleFix]]:
        aircraft = self._aircraft
        if aircraft.recording is None:
            return None, []
        folder = aircraft.beside(aircraft.recording.directory) / service_folder_name("air", aircraft.name)
        try:
            file = find_recordings(folder)[-1].segments[-1].path / EPOCHS
        except InputError:  # it is on another computer, or not begun
            return None, []
        return file, list(fixes_of(read_epochs(file))) if file.exists() else []

    def _hear(self, topic: str, payload: bytes) -> None:
        with suppress(MalformedError):
            one = SolutionMessage.decode(payload)
            x_m, y_m, z_m = np.array(one.position_ecef_m or [None] * 3, float)
            numbers = np.array([one.vpl_m, one.lpl_m, one.distance_m], float).tolist()
            self._take(VehicleFix(one.time_s, one.reason, (x_m, y_m, z_m), *numbers))

    def _take(self, fix: VehicleFix) -> None:
        self._by_time[round(fix.time_s, 2)], self._heard_s = fix, time.monotonic()

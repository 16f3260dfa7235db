"""The live performance monitor: it evaluates each batch of epochs and writes each minute to the history file."""

import math
import signal
import sqlite3
import sys
from collections import deque
from collections.abc import Sequence
from contextlib import closing, suppress
from multiprocessing import connection
from pathlib import Path

import numpy as np

from gbas_core.arrays import Floats
from gbas_core.ephemeris import Ephemeris
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.errors import InputError
from gbas_core.gps_time import DAY_S
from gbas_core.observations import concatenate
from gbas_core.reasons import REASONS
from gbas_core.signals import MODES
from lgf_service.performance import store
from lgf_service.performance.maths.antenna_health import ALARM_TEXTS
from lgf_service.performance.maths.episodes import QUIET_S, Disturbance, disturbances, grouped
from lgf_service.performance.maths.evaluator import Evaluation, Evaluator
from lgf_service.performance.maths.parked import CHOICES
from lgf_service.performance.maths.tallies import Measure, Tallies, mean
from lgf_service.performance.rows import EventRow, RowBuilder, event_rows
from lgf_service.performance.settings import PerformanceSettings
from lgf_service.performance.spans import episode_facts, read_disturbances, utc_text
from lgf_service.performance.status import PerformanceStatus
from lgf_service.performance.transmissions import StationEpoch, decoded
from protocol.messages import AntennaFigure, EpisodeFigure, ServiceFigure

_WAITING_WRITES = 1440  # a day of minutes is held while the disk is full


class PerformanceMonitor:
    def __init__(self, settings: PerformanceSettings, path: Path | None) -> None:
        self._path, self._ephemerides = path, EphemerisStore()
        self._evaluator = Evaluator(settings.ground, settings.user, self._ephemerides)
        self._database: sqlite3.Connection | None = None
        self._unwritten: deque[store.Rows] = deque(maxlen=_WAITING_WRITES)
        self._problem = self._damage_alarm = ""
        self._events: list[EventRow] = []
        self._disturbances: list[Disturbance] | None = None  # the last; None until the history has been asked
        self._day: deque[tuple[float, Floats]] = deque()  # each minute's start, and its seconds available
        self._write()
        past = None
        with suppress(sqlite3.Error):
            past = self._database and store.note(self._database, "antennas")
        self._rows = RowBuilder(settings, past)

    def add(self, ephemerides: Sequence[Ephemeris], epochs: Sequence[StationEpoch]) -> PerformanceStatus:
        self._ephemerides.add(ephemerides)
        measured, results, sent = zip(*epochs, strict=True)
        blocks = [concatenate(receiver) for receiver in zip(*measured, strict=True)]
        evaluation = self._evaluator.process(blocks, results, *decoded(sent))
        self._events += event_rows([event for result in results for event in result.events])
        now = self._evaluator.last_minute
        assert now is not None
        if self._disturbances is None:
            self._disturbances = self._earlier_disturbances(float(now.start_s[0]))
        ended = grouped([*self._disturbances, *disturbances(evaluation.minutes)])
        self._disturbances = ended[-1:]
        episodes = [one for one in grouped([*ended, *disturbances(now)]) if one.is_episode]
        if len(evaluation.minutes):
            self._record(evaluation.minutes)
        episode = episodes[-1] if episodes and now.end_s[0] - episodes[-1].end_s < QUIET_S else None
        return PerformanceStatus(
            service=self._service(epochs[-1].time_s, evaluation, now),
            antennas=self._antennas(evaluation, now),
            episode=EpisodeFigure(**episode_facts(episode)) if episode else None,
            alarms=self._alarms(episode),
            episodes_s=[(one.start_s, one.end_s) for one in episodes],
        )

    def close(self) -> None:
        if self._evaluator.last_minute is not None:
            self._record(self._evaluator.last_minute)
        if self._database:
            self._database.close()

    def _earlier_disturbances(self, now_s: float) -> list[Disturbance]:
        """Read from the history, so that an episode continues across a restart."""
        with suppress(sqlite3.Error):
            found = read_disturbances(self._database, now_s - QUIET_S, now_s) if self._database else []
            return [one for one in found if one.end_s <= now_s]
        return []

    def _record(self, minutes: Tallies) -> None:
        self._day += zip(minutes.start_s.tolist(), minutes.available_s, strict=True)
        while self._day[0][0] < self._day[-1][0] - DAY_S:
            self._day.popleft()
        rows, self._events = self._rows.add(minutes, self._events), []
        if self._path:
            self._unwritten.append(rows)
            self._write()

    def _write(self) -> None:
        if self._path is None:
            return
        try:
            if self._database and not self._path.exists():
                self._forget_database()
            self._path.parent.mkdir(parents=True, exist_ok=True)
            try:
                self._database = self._database or store.open_for_writing(self._path)
            except store.DamagedHistoryError:
                self._replace_damaged(self._path)
                self._database = store.open_for_writing(self._path)
            store.write(self._database, self._unwritten)
            self._unwritten.clear()
            self._problem = ""
        except (sqlite3.Error, OSError, InputError) as error:
            self._forget_database()
            self._problem = f"The history {self._path} is not being written, and resumes by itself: {error}."
            if isinstance(error, sqlite3.Error) and store.is_damage(error):
                with suppress(OSError):
                    self._replace_damaged(self._path)

    def _forget_database(self) -> None:
        if self._database:
            self._database.close()
        self._database = None

    def _replace_damaged(self, path: Path) -> None:
        self._damage_alarm = (
            f"The history was damaged, and is now {store.set_aside(path)}. A new one has begun; "
            "`gbas report RECORDING --rebuild` fills it from the recordings."
        )

    def _service(self, time_s: float, evaluation: Evaluation, now: Tallies) -> ServiceFigure:
        service, minutes = evaluation.service, [*self._day, (now.start_s[0], now.available_s[0])]
        watched_s = now.end_s[0] - minutes[0][0]
        shares = np.minimum(mean(np.sum([seconds for _, seconds in minutes], 0), watched_s), 1).tolist()
        vpl_m, *by_mode_m = service.vpl_m[-1].tolist()
        return ServiceFigure(
            time_s=time_s,
            available=bool(service.available[-1, 0]),
            reason=REASONS[service.reason[-1]].label,
            mode=MODES[service.mode[-1]].value,
            vpl_m=vpl_m,
            val_m=service.val_m[-1],
            vpl_by_mode_m=dict(zip(CHOICES[1:], by_mode_m, strict=True)),
            available_by_mode=dict(zip(CHOICES[1:], service.available[-1, 1:].tolist(), strict=True)),
            watched_s=watched_s,
            availability=shares[0],
            availability_by_mode=dict(zip(CHOICES[1:], shares[1:], strict=True)),
        )

    def _antennas(self, evaluation: Evaluation, now: Tallies) -> list[AntennaFigure]:
        health, errors = self._rows.health, evaluation.errors
        figures = []
        for receiver, means in enumerate(mean(now.measure_total[0].sum(-1), now.measured_s[0].sum(-1))):
            solved = np.flatnonzero(np.isfinite(errors.vpl_m[:, receiver]))[-1:].tolist()
            figures.append(
                AntennaFigure(
                    receiver=receiver + 1,
                    error_enu_m=errors.error_enu_m[solved[0], receiver].tolist() if solved else None,
                    vpl_m=errors.vpl_m[solved[0], receiver] if solved else None,
                    cn0_dbhz=means[Measure.CN0_DBHZ],
                    cn0_drop_db=health.worse_db[receiver, Measure.CN0_DBHZ],
                    multipath_m=math.sqrt(means[Measure.MULTIPATH_M2]),
                    slips_per_hour=means[Measure.SLIPS_PER_HOUR],
                    alarms=[kind for number, kind in health.raised if number == receiver],
                )
            )
        return figures

    def _alarms(self, episode: Disturbance | None) -> dict[str, str]:
        """The texts hold no figure that changes, since each new wording is logged."""
        alarms = {"history": self._problem or self._damage_alarm}
        for receiver in sorted({receiver for receiver, _ in self._rows.health.raised}):
            own = [one for one in self._rows.health.raised.values() if one.receiver == receiver]
            alarms[f"antenna_{receiver + 1}"] = (
                f"The antenna of receiver {receiver + 1}: {' and '.join(ALARM_TEXTS[one.kind] for one in own)}, since "
                f"{utc_text(own[0].start_s)}. Check its cable and connectors, and look for snow, water or an obstacle."
            )
        if episode:
            alarms["ionosphere"] = (
                f"An ionosphere episode began at {utc_text(episode.start_s)}: the delay has changed faster than DFree "
                "and SFCS allow for. IFree is not affected. The episode ends after 30 quiet minutes."
            )
        return alarms


def main() -> None:
    # A service manager stops both processes at once, but the station still has its last epochs to pass on.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    station = getattr(connection, "PipeConnection", connection.Connection)(int(sys.argv[-1]))
    with suppress(EOFError, OSError), closing(PerformanceMonitor(*station.recv())) as monitor:
        while True:
            ephemerides, *epochs = iter(station.recv, None)
            station.send(monitor.add(ephemerides, epochs))


if __name__ == "__main__":
    main()

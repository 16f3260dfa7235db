"""The airborne client at work: a receiver and the station's broadcasts in; solutions out, to MQTT, NMEA and files."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, aclosing, closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from airborne_client import reporting
from airborne_client.aircraft import Aircraft
from airborne_client.engine.solutions import Solutions
from airborne_client.navigator import Navigator
from airborne_client.outputs.epochs_file import DEMO, EpochsFile, epochs_of
from airborne_client.outputs.fixes import latest_fix
from airborne_client.outputs.live import LiveOutputs
from airborne_client.own_fix_watch import OwnFixWatch
from airborne_client.report_pace import ReportPace
from airborne_client.station_clock import StationClock
from gbas_core.arrays import Floats
from gbas_core.ephemeris import Ephemeris
from gbas_core.errors import InputError
from gbas_core.geodesy import to_enu_m
from gbas_core.gps_time import nominal_time_s, to_calendar
from gbas_core.observations import Observations
from gbas_core.plugins import Plugin, check_rule, failure_text
from gbas_core.reasons import Reason
from gbas_runtime.receiver_health import receiver_health, wait_text
from gbas_runtime.service import PACED_WAIT_S, Service
from gbas_runtime.settings import NO_EPHEMERIS_REMEDY
from hw.links.radio import RadioLine
from hw.links.relay import RtcmRelay
from hw.sources import Reading, Source, State
from protocol import signing, topics
from protocol.inbox import Drop, Inbox
from protocol.messages import AircraftStatus, CorrectionsMessage, Message, ReceiverHealth, StationMessage, VdbMessage
from protocol.messages.base import TIME_JUMP_S
from protocol.outbox import Outbox
from protocol.radio.receiver import RadioReceiver
from protocol.waiting import first_to_end, wait_until

_LOG_REPEAT_S = 60.0
_DROP_SHOWN_S = 5.0
_LAG_NAMED_S = 2.0
_UNCORRECTED = (Reason.NO_STATION, Reason.NO_CORRECTIONS, Reason.STALE_CORRECTIONS)
_FALLING_BEHIND = "The recording cannot keep up with the station, so corrections are lost. Lower the station's speed."
_BEHIND_STATION = (
    "The receiver's measurements arrive more than a second after the station's corrections for the same epoch, so "
    "there is no service. Connect the receiver directly, or remove what buffers its data."
)

_log = logging.getLogger(__name__)


class AirService(Service):
    """`truth` gives the true positions at given times. `link_is_up` is False during an emulated outage."""

    def __init__(
        self,
        aircraft: Aircraft,
        source: Source | None = None,
        *,
        out: Path | None = None,
        truth: Callable[[Floats], Floats] | None = None,
        link_is_up: Callable[[float], bool] = lambda time_s: True,
        paced: bool = False,
        demo: bool = False,
        plugins: tuple[Plugin, ...] = (),
    ) -> None:
        by_broker = not (aircraft.radio or aircraft.base)
        subscriptions = topics.for_aircraft(aircraft.station, aircraft.link == "vdb") if by_broker else []
        broker = aircraft.broker.anchored(aircraft.folder)
        super().__init__(broker, Outbox(aircraft.station, aircraft.name), paced, subscriptions)
        self.on_solutions: list[Callable[[Solutions], object]] = []
        self._live_outputs: LiveOutputs | None = None  # served the moment that lateness is judged
        self._aircraft, self._out, self._link_is_up = aircraft, out, link_is_up
        self._writer = DEMO if demo else f"the aircraft {aircraft.name!r} of the station {aircraft.station!r}"
        self._truth = truth or aircraft.fixed_truth()
        self._known = aircraft.nav_ephemerides()
        self._source = source or aircraft.make_source(
            aircraft.receiver, "receiver", airborne=True, paced=paced, known=self._known
        )
        self._own_fixes = OwnFixWatch(self._source, aircraft.base is not None) if aircraft.check else None
        key = signing.load_public_key(aircraft.beside(aircraft.station_key)) if aircraft.station_key else None
        self._inbox = Inbox(aircraft.station, key)
        settings = replace(aircraft.airborne_settings(), plugins=plugins)
        check_rule(plugins, settings.mode)
        self._navigator = Navigator(settings)
        self._plugin_names = tuple(plugin.name for plugin in plugins)
        self._navigator.add_ephemerides(self._known)
        self._relay = RtcmRelay() if aircraft.takes_rtcm_from_autopilot else None
        self._radio = (
            RadioLine(aircraft.radio, aircraft.folder, self._on_radio, self._relay) if aircraft.radio else None
        )
        self._radio_receiver = RadioReceiver(self._inbox, lambda frame: self._note_drop("radio", frame))
        self.link.essential = by_broker
        # A frame takes longer on the air than a live epoch may wait, so that would only make the outputs uneven.
        wait_s = 0.0 if self._radio and not self._source.file else aircraft.broadcast_wait_s
        self._clock = StationClock(PACED_WAIT_S if paced else wait_s, aircraft.speed)
        self._reports = ReportPace(aircraft.reports, aircraft.report_interval_s)
        self._news = asyncio.Event()
        self._epochs_file: EpochsFile | None = None
        self._latest: Solutions | None = None
        self._next_s = self._measured_s = self._dropped_s = math.nan
        self._logged_s: dict[Drop, float] = {}
        self._ever_corrected = self._behind_station = False

    async def _open(self, stack: AsyncExitStack) -> None:
        aircraft = self._aircraft
        if aircraft.nmea or aircraft.mavlink:
            outputs = LiveOutputs(
                aircraft.nmea, aircraft.mavlink, aircraft.folder, lambda: self._source.status, self._relay
            )
            self._live_outputs = await stack.enter_async_context(outputs)
        if self._radio:
            await stack.enter_async_context(self._radio)
        if aircraft.metrics:
            from airborne_client.metrics import AircraftMetrics

            metrics = AircraftMetrics(aircraft.station, aircraft.name, self.link)
            await self._serve_metrics(stack, metrics, aircraft.metrics.listen, aircraft.metrics.port)
        if aircraft.recording:
            from gbas_runtime.recording import Recorder

            models = [self._navigator.settings.error_model]
            self._recorder = stack.enter_context(Recorder(aircraft, "air", aircraft.name, models, self._plugin_names))
            self._recorder.ephemerides(self._known)
        if self._out:
            self._epochs_file = stack.enter_context(closing(EpochsFile(self._out, self._writer)))

    @property
    def _gives_way(self) -> bool:
        """Faster than real time, a late answer says more about the processor than about the link."""
        return not self._paced and (self._clock.playback_speed or self._aircraft.speed) <= 1

    def _for_broker(self, message: Message) -> Message | None:
        return self._reports.thinned(message, time.monotonic(), self._gives_way and self.link.backlogged)

    def _on_message(self, topic: str, payload: bytes) -> None:
        self._note_traffic()
        received = self._inbox.open(topic, payload, time.monotonic(), self._navigator.time_s)
        if received is None:
            self._note_drop(topic, payload)
        elif isinstance(received.message, StationMessage | CorrectionsMessage | VdbMessage):
            self._receive(received.message, (topic, payload))

    def _on_radio(self, data: bytes) -> None:
        self._note_traffic()
        for message in self._radio_receiver.feed(data, time.monotonic(), self._navigator.time_s):
            self._receive(message)
            if self._inbox.last_cause == Drop.DAMAGED:  # routine on a radio, so no alarm while others get through
                self._dropped_s = math.nan

    def _note_traffic(self) -> None:
        self._clock.note_traffic()
        self._inbox.max_age_s = self._navigator.max_correction_age_s

    def _receive(
        self, message: StationMessage | CorrectionsMessage | VdbMessage, sent_as: tuple[str, bytes] | None = None
    ) -> None:
        """What came by radio is recorded as the topic and payload that MQTT would have brought."""
        if self._link_is_up(message.time_s):
            if self._recorder:
                topic = topics.Topic(self._aircraft.station, message.kind)
                self._recorder.received(*sent_as or (str(topic), message.encode()))
            if not self._navigator.receive(message):
                return  # another station must not set the pace either
        if not isinstance(message, CorrectionsMessage):
            self._clock.interval_s, self._clock.playback_speed = message.interval_s, message.playback_speed
        if not isinstance(message, StationMessage):
            self._clock.note_broadcast(message.time_s, time.monotonic())
            self._news.set()

    def _note_drop(self, topic: str, payload: bytes) -> None:
        cause, clock_s = self._inbox.last_cause, time.monotonic()
        if self._recorder:
            self._recorder.dropped(topic, payload, cause)
        if cause == Drop.NO_STATION:  # usual for the first second
            return
        self._dropped_s = clock_s
        if clock_s - self._logged_s.get(cause, -math.inf) > _LOG_REPEAT_S:
            self._logged_s[cause] = clock_s
            _log.warning("%s", self._inbox.last_drop)

    async def _work(self) -> None:
        await first_to_end(self._fly(), *([self._radio.run()] if self._radio else []))

    async def _fly(self) -> None:
        async with aclosing(self._source.readings()) as readings:
            async for reading in readings:
                if self._recorder:
                    self._recorder.raw(0, reading.raw)
                self._add_ephemerides(reading.batch.ephemerides)
                for epoch in reading.batch.observations.epochs():
                    await self._solve_when_due(epoch, reading)
        if not self._navigator.has_ephemerides:
            raise InputError(f"{self._aircraft.path}: no epoch could be solved. {NO_EPHEMERIS_REMEDY}")
        if not self._ever_corrected:
            raise InputError(f"{self._source.file} ended without a corrected epoch. {self._why_uncorrected()}")

    def _add_ephemerides(self, items: Sequence[Ephemeris]) -> None:
        if self._recorder:
            self._recorder.ephemerides(items)
        self._navigator.add_ephemerides(items)

    async def _solve_when_due(self, epoch: Observations, reading: Reading) -> None:
        clock, time_s = self._clock, float(nominal_time_s(epoch.time_s)[0])
        self._next_s, self._measured_s = time_s, reading.arrived_s
        clock.own_interval_s = None if self._paced else reading.status.interval_s
        self._navigator.prepare(epoch)
        if self._source.file:
            await self._follow_station(time_s)
        elif not reading.late:
            await wait_until(lambda: clock.live_due_s(time_s, reading.arrived_s), self._news)
        own_fix = await self._own_fixes.fix_at(time_s, reading.arrived_s) if self._own_fixes else None
        clock.note_solved(time_s)
        started_s = time.monotonic()
        current_until_s = min(reading.current_until_s, self._current_by_station_until_s(time_s, reading))
        late = reading.late or reading.arrived_s > current_until_s
        # The process may stand still at any point, so the clock is read again when the solution is ready to leave.
        expires_s = current_until_s + self._aircraft.broadcast_wait_s
        solutions = self._navigator.solve(epoch, lambda: late or time.monotonic() > expires_s)
        if self._recorder:
            self._recorder.measured([epoch], late if solutions is None else _is_late(solutions), own_fix)
        if solutions is not None:
            if self._own_fixes:
                solutions = self._own_fixes.check(solutions, own_fix, self._navigator.flown)
            await self._deliver(solutions, expires_s if solutions.available[-1] else math.inf)
            self._finish_epoch(time_s, solutions.events, time.monotonic() - started_s)
            self._navigator.catch_up()

    def _current_by_station_until_s(self, time_s: float, reading: Reading) -> float:
        """A source measures lateness against its own quickest epoch. Only the station shows a constant delay."""
        if self._source.file or self._paced:
            return math.inf
        limit_s = self._source.options.late_after_s
        until_s = self._clock.current_until_s(time_s, limit_s, reading.arrived_s)
        self._behind_station = not reading.late and reading.arrived_s > until_s
        return until_s

    async def _follow_station(self, time_s: float) -> None:
        if self._latest is None:
            await wait_until(lambda: self._clock.start_due_s(time_s), self._news)
            if time_s - (self._clock.time_s or 0) > TIME_JUMP_S:
                raise InputError(f"{self._source.file} cannot be corrected. {self._why_uncorrected()}")
        await wait_until(lambda: self._clock.played_due_s(time_s), self._news)

    async def _deliver(self, solutions: Solutions, expires_s: float) -> None:
        if self._live_outputs:
            self._live_outputs.send(latest_fix(solutions, self._navigator.flown), lambda: time.monotonic() > expires_s)
        self._latest = solutions
        self._ever_corrected |= bool(solutions.correction_age_s[-1] <= self._navigator.max_correction_age_s)
        error_enu_m = to_enu_m(solutions.position_ecef_m, self._truth(solutions.time_s)) if self._truth else None
        self._publish(reporting.solution_message(solutions, error_enu_m, self._navigator.flown), expires_s)
        try:
            await self.link.flush()
        finally:  # a solution that was published is also written, though the service is stopped just now
            self._keep(solutions, error_enu_m)

    def _keep(self, solutions: Solutions, error_enu_m: Floats | None) -> None:
        epochs = epochs_of(solutions, error_enu_m)
        if self._epochs_file:
            self._epochs_file.add(epochs)
        if self._recorder:
            self._recorder.solved(epochs)
        for listener in self.on_solutions:
            listener(solutions)

    def status(self) -> AircraftStatus:
        status, now_s = self._source.status, time.monotonic()
        running = status.state in (State.RUNNING, State.ENDED)
        health = receiver_health(
            "receiver",
            status,
            reason=(Reason.OK if running else Reason.RECEIVER_SILENT).label,
            satellites=int(np.isfinite(self._latest.cn0_dbhz[-1]).sum()) if self._latest and running else 0,
            silent_s=now_s - self._measured_s,
        )
        problems = [
            *(self._own_fixes.problems if self._own_fixes else ()),
            ("station", self._navigator.problem),
            ("plugin", failure_text(self._navigator.plugins.failure)),
            ("messages", self._inbox.last_drop if now_s - self._dropped_s < _DROP_SHOWN_S else ""),
            ("station", _FALLING_BEHIND if self._source.file and self._navigator.overflowing else ""),
            ("reports", self._reports.problem(now_s)),
            ("radio", self._radio.problem if self._radio else ""),
            ("output", self._epochs_file.problem if self._epochs_file else ""),
            *(("output", text) for text in (self._live_outputs.problems if self._live_outputs else ())),
            ("station", _BEHIND_STATION if self._behind_station else ""),
            *(("receiver", text) for text in status.warnings),
        ]
        return AircraftStatus(
            time_s=self._navigator.time_s,
            waiting_for=self._waiting_for(health),
            alarms=self._alarms(problems),
            receivers=[health],
            dropped={drop.value: count for drop, count in self._inbox.dropped.items()},
        )

    def _waiting_for(self, health: ReceiverHealth) -> str:
        if health.state == State.ENDED:
            return ""
        if health.state != State.RUNNING:
            return f"the {wait_text(health)}"
        if self.link.essential and not self.link.connected:
            return f"the broker at {self._aircraft.broker.where}"
        if self._latest is None or self._latest.reason[-1] in _UNCORRECTED:
            return self._awaited_corrections()
        return "" if self._navigator.has_ephemerides else f"ephemerides. {NO_EPHEMERIS_REMEDY}"

    def _awaited_corrections(self) -> str:
        return f"corrections from the station {self._aircraft.station!r}. {self._why_uncorrected()}"

    def _why_uncorrected(self) -> str:
        station_s = self._clock.time_s
        if time.monotonic() - self._dropped_s < _DROP_SHOWN_S:
            return self._inbox.last_drop
        if self._source.file and station_s is not None and not abs(station_s - self._next_s) <= TIME_JUMP_S:
            station, own = (f"{to_calendar(time_s):%Y-%m-%d %H:%M:%S}" for time_s in (station_s, self._next_s))
            return f"The station is at {station} and the recording at {own}. The two need time in common."
        if not self._source.file and (lag_s := self._clock.lag_s(self._next_s, self._measured_s)) > _LAG_NAMED_S:
            return f"They arrive {lag_s:.1f} s late. Check the link, and the lines to the station's receivers."
        return self._link_remedy()

    def _link_remedy(self) -> str:
        if self._radio and self._relay:
            return "Check that `gbas lgf` runs, and that the ground station relays its radio as GPS_RTCM_DATA."
        if self._radio:
            return self._radio.problem or f"Check that `gbas lgf` runs, and its radio reaches {self._radio.address}."
        vdb = ", with a vdb_id" if self._aircraft.link == "vdb" else ""
        return f"Check that `gbas lgf` runs under that name{vdb}, has measurements, and uses this broker."


def _is_late(solutions: Solutions) -> bool:
    return bool(solutions.reason[-1] == Reason.LATE_MEASUREMENTS)

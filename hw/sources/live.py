"""A receiver or a caster that sends as it measures. Whatever goes wrong, it is reported and tried again."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import AsyncGenerator
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

import numpy as np

from gbas_core import gps_time
from gbas_core.observations import Batch, Observations
from gbas_core.signals import System
from gbas_formats.decoding.facts import ELSEWHERE, L5_NOT_HEALTHY
from gbas_formats.decoding.readings import OUT_OF_ORDER
from gbas_formats.measurements.stream import StreamDecoder
from gbas_formats.own_fixes import OwnFixDecoder
from gbas_formats.ubx import rawx
from gbas_formats.ubx.spoofing import NAV_STATUS, SEC_SIG, SPOOFED
from hw.links.pipes import Link, LinkError
from hw.sources.base import Reading, Source, SourceOptions
from hw.sources.judge import FASTER_LINE, ConnectionJudge
from hw.sources.status import State
from hw.sources.timing import EpochCounter, Lateness
from hw.ublox import messages
from hw.ublox.configure import Setup, allow_answers, check, configure
from hw.ublox.connection import Connection

SILENCE_S = 3.0
_GIVE_UP_S = 75.0  # without measurements, start afresh. Two epochs of the slowest stream fit, as does a cold start
_STATUS_OVERDUE_S = 10.0
_WATCH_S = 0.3
_POLL_S = 1.5  # longer than an epoch at the factory's rate, and shorter than a silence
_LEFT_OUT_SHOWN_S = 20.0
_QUEUED_READINGS = 1024

_SLOW_NETWORK = "Check the network, and the load on this computer. If a simulator was paused, restart this too."
_OTHER_STATION = (
    "the stream now states another station position",
    "Choose a mountpoint of one fixed station; if the new position is right, correct the site file and restart.",
)
_NO_RAW = "the receiver sends no raw measurements"
_NO_SATELLITES = "no usable satellite is tracked", "Connect the antenna, and give it a clear view of the sky."


class LiveSource(Source):
    def __init__(self, link: Link, options: SourceOptions, name: str) -> None:
        super().__init__(link.address, options, name)
        self._link = link
        if link.baud and options.baud:
            link.baud = options.baud
        self._may_write = link.writable and not options.listen_only
        self._queue: asyncio.Queue[Reading | None] = asyncio.Queue(_QUEUED_READINGS)
        # One decoder for all connections, so that it sees the bytes exactly as a replay of the recording will.
        self._decoder = StreamDecoder(
            gps_time.from_utc(datetime.now(UTC).replace(tzinfo=None)),
            drop_unhealthy_l5=not options.l5_health_override,
            moving=options.airborne,
            facts=self.facts,
        )
        self._counter = EpochCounter()
        self._own_fixes = OwnFixDecoder()
        self._tag_s: float | None = None  # of the latest epoch
        self._named: dict[str, str] = {}  # the decoder's latest warning on each topic
        # One for all connections too: a link that turns slow is taken for silent at first, and is opened again.
        self._lateness = Lateness(options.late_after_s, min(options.speed, 1.0))
        self._start_afresh()

    def _start_afresh(self) -> None:
        options = self.options
        self._judge = ConnectionJudge(self._lateness, options.speed, partial(self._log, logging.WARNING))
        self._measured_s = -math.inf
        self._left_out = self._decoder.facts.left_out.copy()  # as of the last epoch
        self._counter.promised_interval_s = None
        self._update(**self._judge.health, warnings=())

    async def readings(self) -> AsyncGenerator[Reading, None]:
        supervisor = asyncio.create_task(self._supervise())
        supervisor.add_done_callback(lambda _: self._offer(None))
        try:
            while not supervisor.done():
                if reading := await self._queue.get():
                    yield self._aged(reading)
            supervisor.result()
        finally:
            supervisor.cancel()
            await asyncio.gather(supervisor, return_exceptions=True)

    def _aged(self, reading: Reading) -> Reading:
        """The time that a reading waited for its consumer is lateness too."""
        if not (epochs := len(reading.batch.observations)):
            return reading
        late_s = reading.late_s + time.monotonic() - reading.arrived_s
        if late := reading.late or late_s > self.options.late_after_s:
            self._update(late_epochs=self.status.late_epochs + epochs)
        tags_s = reading.batch.observations.time_s
        oldest_late_s = reading.late_s + float(tags_s[-1] - tags_s[0]) / self.options.speed
        until_s = reading.arrived_s - oldest_late_s + self.options.late_after_s
        return replace(reading, late_s=late_s, late=late, current_until_s=until_s)

    def _offer(self, reading: Reading | None) -> None:
        with contextlib.suppress(asyncio.QueueFull):  # then the consumer has plenty to wake it
            self._queue.put_nowait(reading)

    def _announce(self, state: State, detail: str = "", remedy: str = "") -> None:
        if self._enter(state, detail, remedy):
            now_s = time.monotonic()
            self._offer(Reading(batch=Batch(), raw=b"", arrived_s=now_s, late_s=0.0, late=False, status=self.status))

    async def _supervise(self) -> None:
        self._announce(State.CONNECTING, "looking for the receiver")
        while True:
            connection = Connection(self._link)
            try:
                await connection.run(self._attend(connection))
            except LinkError as error:
                self._start_afresh()
                self._announce(State.FAILED, error.detail, error.remedy)
                await asyncio.sleep(error.retry_s)

    async def _attend(self, connection: Connection) -> None:
        await connection.find_baud(self._may_write and not self.options.listen_first)
        self._judge.watch_line(None if self._link.native_usb else self._link.baud)
        if self.status.epochs:
            self._update(reconnects=self.status.reconnects + 1)
        if not self.options.unique_id:
            await connection.hand_over(self._take)
        may_write = self._may_write and (not self.options.listen_first or await self._is_bare_receiver())
        await self._watch(connection, await self._set_up(connection) if may_write else None)

    async def _is_bare_receiver(self) -> bool:
        """RTCM 3 or silence may be a radio, or a base that its owner has set up. Neither must get our settings."""
        await asyncio.sleep(SILENCE_S)
        return self.facts.format in ("ubx", "nmea") and not self.facts.rtcm_messages

    async def _set_up(self, connection: Connection) -> Setup | None:
        """Identify and configure the receiver. None if nothing answers, as with a one-way stream."""
        options, expected = self.options, self.options.unique_id
        identity = await connection.identify(tries=2, id_tries=3 if expected else 1)
        if identity is None:
            is_mute = self._measured_s == -math.inf and not options.check_only
            identity = await (allow_answers(connection) if is_mute else connection.identify(tries=1))
        if expected and (found := identity.unique_id if identity else "") != expected:
            raise LinkError(
                f"this is receiver {found}, not {expected}" if found else "the receiver does not tell its unique id",
                "Its data is withheld. Check the cables against `gbas receivers`, or correct unique_id.",
                retry_s=2.0,
            )
        if identity is None:
            self._judge.warn("setup", "Nothing answers, so the stream is taken as it comes. Set listen_only = true.")
            return None
        if expected:
            await connection.hand_over(self._take)
        self._update(model=identity.model, firmware=identity.firmware, unique_id=identity.unique_id)
        if options.check_only:
            setup = await check(
                connection, identity, systems=options.systems, baud=options.baud, rate_hz=options.rate_hz
            )
            self._judge.checks_antenna = setup.checks_antenna
            self._judge.watch_line(None)  # the set-up would raise the baud rate
            for text in setup.warnings:
                self._judge.warn(text, text)
            return setup
        self._announce(State.CONFIGURING, f"{identity.model}, {identity.firmware}")
        setup = await configure(
            connection,
            identity,
            systems=options.systems,
            airborne=options.airborne,
            keeps_own_fix=self.on_own_fix is not None,
            l5_health_override=options.l5_health_override,
            baud=options.baud,
            rate_hz=options.rate_hz,
        )
        self._judge.watch_line(setup.baud)
        self._judge.checks_antenna = setup.checks_antenna
        self._counter.promised_interval_s = 1 / options.rate_hz
        self._log(logging.INFO, f"set up {setup.port}, and the rate, signals and dynamic model that all ports share")
        self._log(logging.INFO, f"tracks {setup.signals}")
        if setup.skipped:
            self._log(logging.INFO, f"skipped what this firmware lacks: CFG_{', CFG_'.join(setup.skipped)}")
        for text in setup.warnings:
            self._judge.warn(text, text)
        return setup

    async def _watch(self, connection: Connection, setup: Setup | None) -> None:
        """Say why no measurements come, and raise when starting afresh may help."""
        since_s = now_s = polled_s = time.monotonic()
        if self.status.state == State.CONFIGURING:
            self._announce(State.WAITING, "configured; waiting for satellites")
        while True:
            await asyncio.sleep(_WATCH_S)
            last_s, now_s = now_s, time.monotonic()
            if now_s - last_s > SILENCE_S / 2:
                since_s = now_s  # it is this computer that stood still
            interval_s = 1 / self.options.rate_hz if setup else self._counter.interval_s or 0.0
            silence_s = max(SILENCE_S, 2.5 * interval_s / self.options.speed)
            idle_s = now_s - max(since_s, self._measured_s)
            talking = now_s - (connection.last_bytes_s or -math.inf) < silence_s
            if setup and self.options.check_only and now_s - polled_s > _POLL_S:
                polled_s = now_s
                self._poll(connection)
            unreported_s = now_s - max(since_s, self._judge.reported_s) if setup and setup.reports_status else 0.0
            # Our status messages stop when the settings in RAM are gone, even where saved ones keep the data coming.
            if unreported_s > (silence_s if idle_s > silence_s else _STATUS_OVERDUE_S):
                what = "has lost its settings, as after a reset" if talking else "has gone silent"
                raise LinkError(f"the receiver {what}", "It is set up again; if this recurs, check its power.", 0.0)
            if idle_s > silence_s:
                detail, remedy = self._why_idle(setup is not None, talking)
                if idle_s > max(_GIVE_UP_S, 2 * silence_s):
                    raise LinkError(detail, remedy, 0.0)
                self._announce(State.WAITING, detail, remedy)

    def _poll(self, connection: Connection) -> None:
        """Ask for what the set-up would have switched on. Navigation data cannot be asked for."""
        self._update(polled=self.status.polled or not self._counter.epochs)
        for kind in (messages.MON_RF, SEC_SIG, NAV_STATUS, *[rawx.KIND] * self.status.polled):
            connection.link.write(messages.poll(kind))

    def _why_idle(self, configured: bool, talking: bool) -> tuple[str, str]:
        if not talking:
            return "nothing arrives", "Check the receiver's power and the way from it to here."
        facts = self._decoder.facts
        left_out = facts.left_out - self._left_out
        if left_out[ELSEWHERE]:
            return _OTHER_STATION
        if facts.unusable and not self._counter.epochs:
            return "the stream has no measurements that can be used", facts.unusable
        if left_out[OUT_OF_ORDER]:
            return "the receiver's time has gone back", "If a recording or a simulator began again, restart this too."
        if configured:
            return _NO_SATELLITES
        if not self._link.writable or facts.rtcm_messages:
            return "the stream has no usable measurements", "Choose a mountpoint with RTCM 3 MSM4 to MSM7."
        if self.options.listen_only:
            return _NO_RAW, "Enable RXM-RAWX and RXM-SFRBX on it and check its antenna, or remove listen_only."
        return (
            f"{_NO_RAW} and does not answer",
            "Check the wire to its RX pin, and that it is a u-blox with UBX output on.",
        )

    async def _take(self, data: bytes) -> list[bytes]:
        now_s, judge = time.monotonic(), self._judge
        batch = self._decoder.feed(data)
        frames = self._decoder.take_frames()
        judge.receive(len(data), frames, self._decoder.spoofing.state, now_s)
        self._name_left_out(now_s)
        if self.options.airborne:
            self._note_geoid(frames)
            self._note_own_fixes(batch, frames)
        parts = self._measured(batch, now_s) if len(batch.observations) else [(batch, 0.0, False)]
        skipped_bytes = self._decoder.skipped_bytes
        # The loss of a whole constellation is shown for as long as it lasts.
        unused = self._decoder.facts.why_unused(System[name.upper()] for name in self.options.systems)
        warnings = tuple(dict.fromkeys([*judge.warnings(now_s), *unused]))
        self._update(**judge.health, baud=judge.baud, skipped_bytes=skipped_bytes, warnings=warnings)
        for part, late_s, late in parts:
            await self._queue.put(
                Reading(batch=part, raw=data, arrived_s=now_s, late_s=late_s, late=late, status=self.status)
            )
            data = b""
        return frames

    def _note_own_fixes(self, batch: Batch, frames: list[bytes]) -> None:
        self._tag_s = float(batch.observations.time_s[-1]) if len(batch.observations) else self._tag_s
        if self.on_own_fix and self._tag_s is not None:
            for fix in self._own_fixes.decode(frames, self._tag_s):
                self.on_own_fix(fix)

    def _note_geoid(self, frames: list[bytes]) -> None:
        """The last value outlasts a lost fix and a lost connection: the geoid is where it was."""
        for frame in frames:
            if (geoid_m := messages.read_geoid_m(frame)) is not None:
                self._update(tells_geoid=True, geoid_m=geoid_m)
            elif messages.kind_of(frame) == messages.NAV_PVT:
                self._update(tells_geoid=True)

    def _name_left_out(self, now_s: float) -> None:
        """The log keeps count. The status shows only the first case, since an alarm that always stands is ignored."""
        for topic, text in self._decoder.facts.warnings_by_topic.items():
            # The settings ask for the first of these, and the receiver's health tells of the second.
            if topic not in self._named and topic not in (L5_NOT_HEALTHY, SPOOFED):
                self._judge.warn(topic, text, now_s + _LEFT_OUT_SHOWN_S)
            elif self._named.get(topic) != text:
                self._log(logging.INFO, text, topic)
            self._named[topic] = text

    def _measured(self, batch: Batch, now_s: float) -> list[tuple[Batch, float, bool]]:
        counter, lost = self._counter, self._counter.lost
        self._measured_s, self._left_out = now_s, self._decoder.facts.left_out.copy()
        counter.add(batch.observations.time_s)
        parts = self._judge.sort(batch, counter.lost > lost, now_s)
        _, late_s, late = parts[-1]
        self._update(epochs=counter.epochs, lost_epochs=counter.lost, interval_s=counter.interval_s, late_s=late_s)
        if self._judge.still_timing:
            self._enter(State.WAITING, "checking that the line can carry the data")
        elif late:
            remedy = FASTER_LINE if self._judge.baud else _SLOW_NETWORK
            self._enter(State.LATE, "the measurements arrive too late to be used", remedy)
        elif _tracks_any(batch.observations):
            self._enter(State.RUNNING)
        else:
            self._enter(State.WAITING, *_NO_SATELLITES)
        return parts


def _tracks_any(observations: Observations) -> bool:
    return any(np.isfinite(track.code_m[-1]).any() for track in observations.tracks.values())

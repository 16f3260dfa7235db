"""The station that an aircraft runs for itself: a base's measurements in, and the usual messages out."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, ExitStack, aclosing
from pathlib import Path

from airborne_client.aircraft import Aircraft, BaseReceiver, load_aircraft
from gbas_core.ephemeris import Ephemeris
from gbas_core.ephemeris_store import RecentEphemerides
from gbas_core.errors import InputError
from gbas_core.geodesy import from_enu_m
from gbas_core.gps_time import nominal_time_s
from gbas_core.observations import Observations
from gbas_core.reasons import REASONS, Reason
from gbas_formats.decoding.station import Placement
from gbas_runtime.receiver_health import receiver_health, wait_text
from gbas_runtime.service import Service
from gbas_runtime.settings import NO_EPHEMERIS_REMEDY
from hw.sources import Source, State
from hw.sources.played import PlayClock
from lgf_service import alarm_texts, reporting
from lgf_service.facility import Facility
from protocol.messages import GroundStatus, ReceiverHealth
from protocol.outbox import Outbox
from testbed.onboard.site import frame_text, site_at
from testbed.onboard.whole_epochs import WholeEpochs

NO_POSITION = "Switch on RTCM 3 message 1005 or 1006 in the base, or give [base] its antenna's position."
# Of the epochs before the aircraft's time or before the base states its position, this many seconds settle the filters.
_WARM_UP_S = 600.0
_HELD_BYTES = 1 << 20
_LINEAR_M = 10_000.0  # the own fixes are one linear step from the position, and beyond this they miss by metres

_log = logging.getLogger(__name__)


def _version(path: Path) -> tuple[int, int] | None:
    try:
        return (status := path.stat()).st_mtime_ns, status.st_size
    except OSError:
        return None


class OnboardStation(Service):
    """Its listeners get the corrections. It uses a broker only if one is named, so that the dashboard can show it.

    With `in_step`, one of the two ends is a recording, and the station keeps at most one epoch ahead of the aircraft.
    Late epochs are used like any other: the aircraft knows the age of each correction from its own receiver's time.
    """

    def __init__(self, aircraft: Aircraft, base: BaseReceiver, source: Source, in_step: bool) -> None:
        super().__init__(aircraft.broker.anchored(aircraft.folder), Outbox(aircraft.station), paced=False)
        self.link.essential = False
        self.source, self._facts = source, source.facts.station
        self.on_ephemerides: Callable[[Sequence[Ephemeris]], object] = lambda items: None  # those of the base's stream
        self._aircraft, self._base, self._in_step = aircraft, base, in_step
        self._aircraft_s: float | None = None
        self._facts.user_time_s = lambda: self._aircraft_s
        self._news = asyncio.Event()
        self._whole = WholeEpochs(aircraft.chosen_systems())
        self._known = RecentEphemerides()
        self._held: deque[tuple[float, Observations]] = deque()
        self._held_bytes = bytearray()
        self._placement: Placement | None = None
        self._facility: Facility | None = None
        self._recording = ExitStack()
        self._file_version = _version(aircraft.path)
        self._refusal = ""  # why the placement cannot be served
        self._time_s, self._measured_s, self._satellites = -math.inf, math.nan, 0
        if base.is_given:
            self._facts.placements.append(Placement(-math.inf, base.position_ecef_m))

    def add_ephemerides(self, items: Sequence[Ephemeris]) -> None:
        self._known.add(items)
        self._whole.add_ephemerides(items)
        if self._facility:
            self._facility.add_ephemerides(items)
        if self._recorder:
            self._recorder.ephemerides(items)

    def note_aircraft_time(self, time_s: float) -> None:
        self._aircraft_s = time_s
        self._news.set()

    async def _open(self, stack: AsyncExitStack) -> None:
        stack.enter_context(self._recording)

    async def _work(self) -> None:
        source, clock = self.source, PlayClock(self._aircraft.speed)
        if source.file:
            source.near_time_s = await self._aircraft_after(-math.inf)
        async with aclosing(source.readings()) as readings:
            async for reading in readings:
                self._record_raw(reading.raw)
                self.add_ephemerides(reading.batch.ephemerides)
                self.on_ephemerides(reading.batch.ephemerides)
                for epoch in reading.batch.observations.epochs():
                    self._measured_s, self._satellites = reading.arrived_s, len(epoch.satellites)
                    await self._take(epoch, clock)
        if self._placement is None and self._held:
            raise InputError(f"{source.file} states no position. {NO_POSITION}")
        if self._time_s == -math.inf:
            raise InputError(self._refusal or f"{source.file} ends before the aircraft's first epoch.")
        await asyncio.Future()  # the aircraft decides when the run ends

    async def _aircraft_after(self, time_s: float) -> float:
        while self._aircraft_s is None or self._aircraft_s <= time_s:
            self._news.clear()
            await self._news.wait()
        return self._aircraft_s

    async def _take(self, epoch: Observations, clock: PlayClock) -> None:
        placements = self._facts.placements
        if self._whole.admits(epoch):
            self._held.append((float(nominal_time_s(epoch.time_s)[0]), epoch))
        while self._held:
            time_s, oldest = self._held[0]
            while placements and placements[0].from_s <= oldest.time_s[0]:
                self._start_afresh(placements.popleft())
            if self._placement is None and self._held[-1][0] - time_s < _WARM_UP_S:
                return
            self._held.popleft()
            aircraft_s = await self._aircraft_after(self._time_s) if self._in_step else time_s
            if self._facility and time_s > aircraft_s - _WARM_UP_S:
                await (clock(time_s) if self.source.file and time_s >= aircraft_s else asyncio.sleep(0))
                self._broadcast(self._facility, time_s, oldest)

    def _start_afresh(self, placement: Placement) -> None:
        if before := self._placement:
            moved_m = math.dist(before.position_ecef_m, placement.position_ecef_m)
            why = "its own running fix" if placement.running_fix else f"a position {moved_m:,.2f} m from the last"
            _log.warning("The base now states %s, so the corrections start afresh.", why)
        self._placement, self._facility, self._recorder, self._refusal = placement, None, None, ""
        self._recording.close()
        aircraft = self._aircraft
        try:
            site = site_at(aircraft, self._base, placement, self._facts.is_virtual)
        except InputError as error:
            self._refuse(error)
            return
        self._facility = Facility(site, aircraft.speed if self.source.file else None, can_wait=False)
        if site.recording:
            from gbas_runtime.recording import Recorder

            models = [antenna.error_model for antenna in self._facility.settings.antennas]
            self._recorder = self._recording.enter_context(Recorder(site, "lgf", site.name, models))
        if self._time_s > -math.inf:
            self._known.forget_old(self._time_s)
        self.add_ephemerides(list(self._known.items))

    def _refuse(self, error: InputError) -> None:
        """A wrong setting ends the run. What the base states may yet be mended."""
        if self._base.is_given:
            raise error
        self._facility, self._refusal = None, str(error)

    def _take_new_approaches(self, facility: Facility) -> None:
        """A pad that has just been marked is flown at once, since a restart would cost the fixed integers."""
        before, self._file_version = self._file_version, _version(self._aircraft.path)
        if before == self._file_version or self._placement is None:
            return
        try:
            aircraft = self._aircraft.model_copy(update={"approaches": load_aircraft(self._aircraft.path).approaches})
            site = site_at(aircraft, self._base, self._placement, self._facts.is_virtual)
            approaches = site.ground_settings().station.approaches
        except InputError as error:
            _log.warning("The approaches stay as they were: %s", error)
            return
        if aircraft.approaches != self._aircraft.approaches:
            self._aircraft = aircraft
            facility.set_approaches(approaches)
            _log.info("The approaches are now: %s.", ", ".join(repr(one.name) for one in approaches) or "none")

    def _record_raw(self, data: bytes) -> None:
        """The recording opens once there is a position, and begins with what came before."""
        self._held_bytes += data
        if self._recorder:
            self._recorder.raw(0, bytes(self._held_bytes))
        del self._held_bytes[: None if self._recorder else -_HELD_BYTES]

    def _broadcast(self, facility: Facility, time_s: float, epoch: Observations) -> None:
        started_s = time.monotonic()
        if self._recorder:
            self._recorder.measured([epoch])
        self._take_new_approaches(facility)
        facility.set_virtual_distance(self._facts.virtual_distance_m(facility.station.reference_ecef_m))
        try:
            messages, result = facility.process(time_s, [epoch])
        except InputError as error:
            self._refuse(InputError(str(error).replace("Receiver 1", "The base").replace("the site file", "[base]")))
            return
        self._time_s = time_s
        for message in messages:
            self._publish(message)
        self._finish_epoch(time_s, result.events, time.monotonic() - started_s)

    @property
    def frame(self) -> str:
        if not (self._facility and self._placement):
            return ""
        return frame_text(self._base, self._placement, self._facility.station, self._facts)

    def status(self) -> GroundStatus:
        facility, status = self._facility, self.source.status
        result = facility.result if facility else None
        working = status.state in (State.RUNNING, State.LATE, State.ENDED)
        reason = Reason.POSITION_UNCHECKED if result is None else REASONS[result.receiver_reason[-1, 0]]
        health = receiver_health(
            "base",
            status,
            reason=(reason if working else Reason.RECEIVER_SILENT).label,
            satellites=self._satellites * working,
            silent_s=time.monotonic() - self._measured_s,
            lost_epochs=status.lost_epochs + self._whole.left_out,
            own_fix_offset_m=None if result is None else result.own_fix_offset_m[-1, 0],
        )
        problems = [("position", self._refusal), *(("receiver", f"base: {text}") for text in status.warnings)]
        if facility and result:
            problems += [("position", self._misplacement(facility))]
            problems += [("position", alarm_texts.shifted_antennas(facility.station))]
            problems += [("constellation", text) for text in alarm_texts.failed_constellations(result)]
        return GroundStatus(
            time_s=self._time_s if self._time_s > -math.inf else None,
            waiting_for=self._waiting_for(health),
            alarms=self._alarms(problems),
            receivers=[health],
            satellites=[] if result is None else reporting.satellites(result),
        )

    def _misplacement(self, facility: Facility) -> str:
        """The offset is rounded, since each new wording is logged."""
        assert facility.result
        whose = "given for the base" if self._base.is_given else "that the base states"
        if math.isfinite(size_m := math.hypot(*(offset_m := facility.result.misplacement_enu_m[-1, 0]))):
            fix_m = from_enu_m(offset_m, facility.station.reference_ecef_m)
            size = f"about {5 * round(size_m / 5)} m"
            place = f"; the fixes lie near ecef_m = {(5 * (fix_m / 5).round()).tolist()}"
            if size_m > _LINEAR_M:
                size, place = f"over {_LINEAR_M / 1000:g} km", ""
            return (
                f"The position {whose} is {size} from the base's own fixes, so there is no service. "
                f"Survey the base, or give [base] its antenna's position{place}."
            )
        if facility.result.receiver_reason[-1, 0] == Reason.ANTENNA_MOVED:
            return "The base's antenna has moved, so there is no service. Put it back, or survey it again."
        return ""

    def _waiting_for(self, health: ReceiverHealth) -> str:
        facility = self._facility
        if health.state not in (State.RUNNING, State.ENDED):
            return f"the {wait_text(health)}"
        if facility is None:
            remedy = self._refusal or f"Most bases state it within 30 s. If this one does not: {NO_POSITION}"
            return f"the base's position. {remedy}"
        if not facility.has_ephemerides:
            return f"ephemerides. {NO_EPHEMERIS_REMEDY}"
        return reporting.shortage(facility.result) if facility.result else "the base's first epoch"

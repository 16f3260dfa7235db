"""The ground facility at work: receivers in; MQTT and the radio out."""

import asyncio
import math
import time
from collections.abc import AsyncGenerator, Sequence
from contextlib import AsyncExitStack, aclosing, suppress

from gbas_core.errors import InputError
from gbas_core.gps_time import nominal_time_s
from gbas_core.observations import Observations
from gbas_core.plugins import Plugin, failure_text
from gbas_core.reasons import REASONS, Reason
from gbas_formats.settings.error_models import load_error_model
from gbas_runtime.receiver_health import receiver_health, wait_text
from gbas_runtime.service import PACED_WAIT_S, Service
from gbas_runtime.settings import NO_EPHEMERIS_REMEDY
from hw.sources import Source, State
from hw.sources.played import PlayClock
from lgf_service import alarm_texts, reporting
from lgf_service.facility import Facility
from lgf_service.gathering import Gatherer
from lgf_service.performance.process import MonitorProcess
from lgf_service.performance.status import PerformanceStatus
from lgf_service.radio import RadioBroadcaster
from lgf_service.screening.runner import ScreeningRunner
from lgf_service.site import Site
from protocol import signing
from protocol.messages import GroundStatus, ReceiverHealth
from protocol.mqtt.broker import embedded_broker
from protocol.mqtt.link import LONGEST_RETRY_S
from protocol.outbox import Outbox
from protocol.waiting import first_to_end, wait_until

_LAST_DELIVERY_S = 0.5
_OUT_OF_STEP = {
    "detail": "its epochs come later than the other receivers', or have another date",
    "remedy": "Check its line, or raise receiver_wait_s.",
}


class GroundService(Service):
    """With `monitored`, the performance monitor runs beside it, and gives the service figure and the history."""

    def __init__(
        self,
        site: Site,
        sources: Sequence[Source] | None = None,
        *,
        paced: bool = False,
        plugins: tuple[Plugin, ...] = (),
        monitored: bool = False,
    ) -> None:
        key = signing.load_private_key(site.beside(site.signing_key)) if site.signing_key else None
        super().__init__(site.broker.anchored(site.folder), Outbox(site.name, key=key), paced)
        self._site, self._monitor = site, MonitorProcess(site) if monitored else None
        self._known = site.nav_ephemerides()
        self._sources = sources or [
            site.make_source(receiver, f"receiver {number}", paced=paced, known=self._known)
            for number, receiver in enumerate(site.receivers, 1)
        ]
        self._played = all(source.file for source in self._sources)
        if not self._played and (file := next((source.file for source in self._sources if source.file), None)):
            raise InputError(f"{site.path}: {file} is a recording, but other sources are live. Use one kind only.")
        self._plugin_names = tuple(plugin.name for plugin in plugins)
        self._facility = Facility(site, site.speed if self._played else None, self._played or paced, plugins)
        self._facility.add_ephemerides(self._known)
        speed = site.speed if self._played else None
        self._radio = RadioBroadcaster(site, self._facility.settings.station, key, speed) if site.radio else None
        self._gatherer = Gatherer(len(self._sources), PACED_WAIT_S if paced else site.receiver_wait_s)
        self._news = asyncio.Event()
        self._measured: dict[int, tuple[float, int]] = {}  # by receiver: when its last epoch came, and its satellites

    async def _open(self, stack: AsyncExitStack) -> None:
        site = self._site
        await stack.enter_async_context(embedded_broker(site.broker.anchored(site.folder)))
        if self._radio:
            await stack.enter_async_context(self._radio.line)
        if site.metrics:
            from lgf_service.metrics import GroundMetrics

            await self._serve_metrics(
                stack, GroundMetrics(site.name, self.link), site.metrics.listen, site.metrics.port
            )
        if site.recording:
            from gbas_runtime.recording import Recorder

            models = [antenna.error_model for antenna in self._facility.settings.antennas]
            models += [load_error_model(site.user.error_model, site.folder)] if site.user else []
            self._recorder = stack.enter_context(Recorder(site, "lgf", site.name, models, self._plugin_names))
            self._recorder.ephemerides(self._known)
        if self._monitor:
            stack.callback(self._performance)  # its last episode is kept too
            stack.enter_context(self._monitor).add_ephemerides(self._known)

    async def _work(self) -> None:
        radio = [self._radio.line.run()] if self._radio else []
        await first_to_end(self._play() if self._played else self._serve(), *radio)

    async def _serve(self) -> None:
        screener = self._facility.screener
        screening = [screener.run()] if isinstance(screener, ScreeningRunner) else []
        await first_to_end(self._broadcast_when_due(), *map(self._gather, range(len(self._sources))), *screening)

    async def _epochs(self, receiver: int) -> AsyncGenerator[tuple[Observations, float], None]:
        """One receiver's current epochs, each with the time of its arrival."""
        async with aclosing(self._sources[receiver].readings()) as readings:
            async for reading in readings:
                if self._recorder:
                    self._recorder.raw(receiver, reading.raw)
                    self._recorder.ephemerides(reading.batch.ephemerides)
                self._facility.add_ephemerides(reading.batch.ephemerides)
                if self._monitor:
                    self._monitor.add_ephemerides(reading.batch.ephemerides)
                for epoch in () if reading.late else reading.batch.observations.epochs():
                    self._measured[receiver] = reading.arrived_s, len(epoch.satellites)
                    yield epoch, reading.arrived_s

    async def _gather(self, receiver: int) -> None:
        async with aclosing(self._epochs(receiver)) as epochs:
            async for epoch, arrived_s in epochs:
                self._gatherer.add(receiver, epoch, arrived_s)
                self._news.set()

    async def _broadcast_when_due(self) -> None:
        while True:
            await wait_until(lambda: self._gatherer.due_s, self._news)
            gathered = self._gatherer.release()
            await self._broadcast(gathered.time_s, gathered.blocks, gathered.last_arrived_s)

    async def _play(self) -> None:
        """Files are merged by their time tags, so what is broadcast does not depend on the computer's load."""
        async with AsyncExitStack() as stack:
            streams = [await stack.enter_async_context(aclosing(self._epochs(n))) for n in range(len(self._sources))]
            heads = [await _next_timed(stream) for stream in streams]
            with suppress(TimeoutError):  # aircraft on the radio do not need the broker
                await asyncio.wait_for(self.link.wait_connected(), LONGEST_RETRY_S if self._radio else None)
            if self._site.broker.embedded:
                await asyncio.sleep(1.5 * LONGEST_RETRY_S)  # an aircraft that was started first must find the broker
            clock = PlayClock(self._site.speed)
            while (time_s := min(head_s for head_s, _ in heads)) < math.inf:
                await clock(time_s)
                blocks = [epoch if head_s == time_s else Observations.empty() for head_s, epoch in heads]
                await self._broadcast(time_s, blocks, time.monotonic())
                for receiver, block in enumerate(blocks):
                    if len(block):
                        heads[receiver] = await _next_timed(streams[receiver])
        if self._site.broker.embedded:
            await asyncio.sleep(_LAST_DELIVERY_S)  # the broker ends with us
        if not self._facility.has_ephemerides:
            raise InputError(f"{self._site.path}: no corrections were sent. {NO_EPHEMERIS_REMEDY}")

    async def _broadcast(self, time_s: float, blocks: list[Observations], arrived_s: float) -> None:
        if self._recorder:
            self._recorder.measured(blocks)
        reference_m = self._facility.station.reference_ecef_m
        distances_m = (source.facts.station.virtual_distance_m(reference_m) for source in self._sources)
        self._facility.set_virtual_distance(max(distances_m))
        messages, result = self._facility.process(time_s, blocks)
        for message in messages:
            self._publish(message)
        if self._monitor:
            self._monitor.add_epoch(blocks, result, messages)
        await self.link.flush()
        latency_s = time.monotonic() - arrived_s
        if self._radio:
            self._radio.send(result, self._facility.interval_s, self._facility.station)
        if vdb := self._facility.vdb_message(time_s, result):
            self._publish(vdb)
            await self.link.flush()
        self._finish_epoch(time_s, result.events, latency_s)

    def _performance(self) -> PerformanceStatus:
        performance = self._monitor.status if self._monitor else PerformanceStatus()
        if self._recorder:
            self._recorder.keep(performance.episodes_s)
        return performance

    def status(self) -> GroundStatus:
        result, station = self._facility.result, self._facility.station
        receivers = [self._health(receiver) for receiver in range(len(self._sources))]
        warnings = [(one.name, text) for one in self._sources for text in one.status.warnings]
        misplaced = (reporting.moved_antennas(result) if result else {}) | self._facility.positions.problems
        sigma_vig = math.nan if result is None else result.broadcast.sfcs_sigma_vig_m_per_m[-1]
        performance = self._performance()
        if all(health.state not in (State.RUNNING, State.ENDED) for health in receivers):
            performance = performance.while_silent()
        return GroundStatus(
            service=performance.service,
            antennas=performance.antennas,
            ionosphere_episode=performance.episode,
            screening_factor=sigma_vig / (station.sigma_vig_m_per_m or math.nan),
            screened_out=bool(sigma_vig == math.inf),
            time_s=None if result is None else float(result.broadcast.time_s[-1]),
            waiting_for=self._waiting_for(receivers),
            alarms=self._alarms(
                [("plugin", failure_text(self._facility.plugins.failure))]
                + [("position", text) for text in (*misplaced.values(), alarm_texts.shifted_antennas(station))]
                + [("survey", alarm_texts.unstated_accuracy(self._facility.settings.antennas, station))]
                + [("constellation", text) for text in (alarm_texts.failed_constellations(result) if result else [])]
                + list(performance.alarms.items())
                + [("channel", text) for text in (reporting.channel_faults(result) if result else [])]
                + ([self._radio.alarm] if self._radio else [])
                + [("receiver", f"{name}: {text}") for name, text in warnings]
            ),
            receivers=receivers,
            satellites=[] if result is None else reporting.satellites(result),
        )

    def _health(self, receiver: int) -> ReceiverHealth:
        result, status = self._facility.result, self._sources[receiver].status
        arrived_s, satellites = self._measured.get(receiver, (math.nan, 0))
        working = result is not None and status.state in (State.RUNNING, State.ENDED)
        return receiver_health(
            f"receiver {receiver + 1}",
            status,
            reason=(
                REASONS[result.receiver_reason[-1, receiver]] if result and working else Reason.RECEIVER_SILENT
            ).label,
            satellites=satellites if working else 0,
            silent_s=time.monotonic() - arrived_s,
            own_fix_offset_m=None if result is None else result.own_fix_offset_m[-1, receiver],
            **_OUT_OF_STEP if working and not self._gatherer.in_time(receiver) else {},
        )

    def _waiting_for(self, receivers: list[ReceiverHealth]) -> str:
        result = self._facility.result
        if not self.link.connected or self._echo.unanswered:
            return f"the broker at {self._site.broker.where}"
        if all(health.state == State.ENDED for health in receivers):
            return ""
        if result is None or all(health.state != State.RUNNING for health in receivers):
            return "the first epoch" if self._played else " ".join(map(wait_text, receivers))
        if not self._facility.has_ephemerides:
            return f"ephemerides. {NO_EPHEMERIS_REMEDY}"
        return reporting.shortage(result)


async def _next_timed(epochs: AsyncGenerator[tuple[Observations, float], None]) -> tuple[float, Observations]:
    """The next epoch and its time, which is infinite once the file has ended."""
    async for epoch, _ in epochs:
        return float(nominal_time_s(epoch.time_s)[0]), epoch
    return math.inf, Observations.empty()

"""Emulated receivers, the real ground service and the real airborne clients, moved on in lock-step.

An epoch is measured only when the one before has been solved. So a machine that cannot keep the speed that was asked
for runs slower, and gives the same rows.
"""

import asyncio
import logging
import math
import sys
import time
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from airborne_client.aircraft import load_aircraft
from airborne_client.service import AirService
from gbas_core.gps_time import TAG_TOLERANCE_S
from gbas_emulator.device import EmulatedReceiver
from gbas_emulator.emulation import Emulation
from gbas_emulator.settings import write_settings
from gbas_runtime.service import Service
from gbas_runtime.settings import ReceiverSettings
from hw.sources import State
from lgf_service.service import GroundService
from lgf_service.site import Site, load_site
from protocol.messages import CorrectionsMessage, Message, SolutionMessage
from protocol.mqtt.broker import BrokerSettings
from protocol.waiting import first_to_end
from testbed.demo.rack import DRIVER_RATE_HZ, device_model, epochs

GROUND = "ground"
_PATIENCE_S = 10.0  # for one epoch's result; only a receiver that is being set up again takes so long
_CATCH_UP_S = 1.0
_LINE_SPEED = 1e6  # the emulated serial lines must not be what limits the pace

_log = logging.getLogger(__name__)


def _is_set_up(service: Service) -> bool:
    """An epoch that comes before the driver has finished may be thrown away."""
    return service.link.connected and all(one.state == State.WAITING for one in service.status().receivers)


class Chain:
    """`on_message` is told of all that the services publish, with GROUND or the aircraft's name."""

    def __init__(
        self, emulation: Emulation, broker: BrokerSettings, speed: float, on_message: Callable[[str, Message], object]
    ) -> None:
        self.emulation = emulation
        self.elapsed_s = 0.0
        self.station_on = True
        self._broker, self._speed, self._on_message = broker, speed, on_message
        self._devices: dict[str, EmulatedReceiver] = {}
        self._aircraft: dict[str, AirService] = {}
        self._answered_s: dict[str, float] = {}  # each service's latest epoch; a service that is off has no entry
        self._news = asyncio.Event()
        self._toggled = asyncio.Event()

    def toggle_station(self) -> None:
        self.station_on = not self.station_on
        self._toggled.set()

    async def run(self, until_s: float, out: Path | None) -> None:
        """For `until_s` seconds of the scenario, or as long as its recording lasts."""
        async with AsyncExitStack() as stack:
            folder = Path(stack.enter_context(TemporaryDirectory(prefix="gbas-demo-")))
            await self._plug_in(stack, folder)
            shared = {"broker": self._broker.model_dump(exclude_defaults=True), "speed": self._speed}
            sources = {name: device.address for name, device in self._devices.items()}
            site_path, paths = write_settings(self.emulation, folder, sources, shared | {"screening": {}}, shared)
            for name, path in zip(self.emulation.aircraft_names, paths, strict=True):
                self._aircraft[name] = self._client(name, path, out)
            site = load_site(site_path)
            site = site.model_copy(update={"receivers": [self._tracking_all(one) for one in site.receivers]})
            station = self._station(site)
            flights = (client.run() for client in self._aircraft.values())
            await first_to_end(self._step(station, until_s), self._keep_station(station, site), *flights)

    async def _plug_in(self, stack: AsyncExitStack, folder: Path) -> None:
        model = device_model(self.emulation.scenario)
        for number, name in enumerate((*self.emulation.ground_names, *self.emulation.aircraft_names), 1):
            terminal = None if sys.platform == "win32" else folder / name
            device = EmulatedReceiver(terminal, model=model, number=number, speed=_LINE_SPEED)
            self._devices[name] = await stack.enter_async_context(device)

    def _tracking_all(self, receiver: ReceiverSettings) -> ReceiverSettings:
        """A real receiver leaves GPS L5 out unless told otherwise, and so does the emulated one."""
        return receiver.model_copy(update={"l5_health_override": self.emulation.scenario.second_band == "l5"})

    def _client(self, name: str, path: Path, out: Path | None) -> AirService:
        emulation = self.emulation
        folder = out and (out if name == emulation.aircraft_names[0] else out / name)
        aircraft = load_aircraft(path)
        client = AirService(
            aircraft.model_copy(update={"receiver": self._tracking_all(aircraft.receiver)}),
            out=folder,
            truth=partial(emulation.truth_ecef_m, name),
            link_is_up=lambda time_s: not emulation.link_is_down(name, time_s),
            paced=True,
            demo=True,
        )
        client.listeners.append(partial(self._hear, name))
        return client

    def _station(self, site: Site) -> GroundService:
        station = GroundService(site, paced=True, monitored=True)
        station.listeners.append(partial(self._hear, GROUND))
        return station

    def _hear(self, sender: str, message: Message) -> None:
        if isinstance(message, CorrectionsMessage | SolutionMessage):
            self._answered_s[sender] = message.time_s
            self._news.set()
        self._on_message(sender, message)

    async def _keep_station(self, station: GroundService, site: Site) -> None:
        while True:
            await first_to_end(station.run(), self._until_station_is(False))
            self._answered_s.pop(GROUND, None)
            self._news.set()
            await self._until_station_is(True)
            station = self._station(site)

    async def _until_station_is(self, on: bool) -> None:
        while self.station_on != on:
            self._toggled.clear()
            await self._toggled.wait()

    async def _step(self, station: GroundService, until_s: float) -> None:
        emulation = self.emulation
        while not all(map(_is_set_up, (station, *self._aircraft.values()))):
            await asyncio.sleep(0.05)
        self._answered_s = dict.fromkeys((GROUND, *self._aircraft), -math.inf)
        due_s = time.monotonic()
        for time_s, frames in epochs(emulation):
            elapsed_s = time_s - emulation.start_s
            if elapsed_s >= until_s:
                return
            due_s = max(due_s + (elapsed_s - self.elapsed_s) / self._speed, time.monotonic() - _CATCH_UP_S)
            await asyncio.sleep(due_s - time.monotonic())
            self.elapsed_s = elapsed_s
            await self._measure({name: data for name, data in frames.items() if name not in self._aircraft}, time_s)
            await self._measure({name: data for name, data in frames.items() if name in self._aircraft}, time_s)

    async def _measure(self, frames: dict[str, bytes], time_s: float) -> None:
        """Put one epoch on these receivers' lines, and wait for their services' results."""
        for name, data in frames.items():
            self._devices[name].emit(data)
        if not (time_s * DRIVER_RATE_HZ).is_integer():  # of a fast recording; the receivers leave it out
            return
        senders = {name if name in self._aircraft else GROUND for name in frames}
        with suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE_S):
                while any(self._answered_s.get(name, math.inf) < time_s - TAG_TOLERANCE_S for name in senders):
                    self._news.clear()
                    await self._news.wait()
                return
        _log.warning("An epoch had no result after %g s. The demo goes on without waiting for it.", _PATIENCE_S)

"""The demo as a whole: the broker, the chain, the dashboard with its buttons, and the story."""

import asyncio
import math
import socket
from functools import partial
from pathlib import Path

from rich.console import Console
from rich.live import Live

from airborne_client.outputs.epochs_file import DEMO, EpochsFile
from gbas_emulator.emulation import Emulation
from gbas_emulator.scenario import MAX_EVENTS, Scenario
from gbas_emulator.trajectories import Circuit, StraightIn
from gbas_formats.text import printable
from protocol.mqtt.broker import LOCALHOST, BrokerSettings, embedded_broker
from protocol.waiting import first_to_end
from testbed.dashboard.board import Board
from testbed.dashboard.browser import open_page
from testbed.dashboard.feeds import Button, LiveFeed
from testbed.dashboard.server import serving
from testbed.demo.buttons import DEMO_FAULTS
from testbed.demo.chain import Chain
from testbed.demo.rack import AHEAD_S, as_live
from testbed.demo.story import Story

_ROLL_OUT_S = 35.0
_CHAPTERS = 3


def one_approach_s(scenario: Scenario) -> float:
    """Until the first aircraft has rolled out; the whole scenario if it flies no approach, or an event comes later."""
    if scenario.recording:
        return math.inf
    plan = scenario.aircraft[0].trajectory
    last_s = max((getattr(event, "arrival_s", None) or event.start_s for event in scenario.events), default=0.0)
    if isinstance(plan, StraightIn | Circuit) and last_s < plan.threshold_s:
        return min(plan.threshold_s + _ROLL_OUT_S, scenario.duration_s)
    return scenario.duration_s


def _free_port() -> int:
    """Never the usual 1883: a real aircraft or station on this machine must not find the demo there."""
    with socket.create_server((LOCALHOST, 0)) as probe:
        return probe.getsockname()[1]


class Demo(LiveFeed):
    def __init__(self, scenario: Scenario, speed: float, once: bool, out: Path | None) -> None:
        self._embedded = BrokerSettings(port=_free_port())
        self._broker = BrokerSettings(host=LOCALHOST, port=self._embedded.port)
        super().__init__(self._broker, None)
        self._scenario, self._speed, self._once, self._out = as_live(scenario), speed, once, out
        self._console = Console(highlight=False, markup=False, emoji=False)
        self._restart = asyncio.Event()
        self._prepare()
        emulation = self._chain.emulation
        for folder in [out, *(out / name for name in emulation.aircraft_names[1:])] if out else ():
            EpochsFile(folder, DEMO).close()  # a folder that is refused is refused before the demo starts

    def _prepare(self) -> None:
        emulation = Emulation(self._scenario)
        self.board = Board(None, expected=True)
        self._story = Story(
            self._console, emulation.start_s, emulation.aircraft_names[0], self._scenario.pad is not None
        )
        self._chain = Chain(emulation, self._broker, self._speed, self._story.hear)
        self._resting_until_s: dict[tuple[str, str], float] = {}  # by button and aircraft

    def caption(self) -> str:
        return f"Emulated demo at {self._speed:g}x"

    def story(self) -> list[str]:
        return [printable(self._scenario.description) or "An emulated station.", *self._story.chapters[-_CHAPTERS:]]

    def buttons(self, aircraft: str | None = None) -> dict[str, Button]:
        chain, names = self._chain, self._chain.emulation.aircraft_names
        target = aircraft if aircraft and aircraft in names else names[0]
        ready = len(chain.emulation.placed) < MAX_EVENTS and (aircraft is not None or not self.board.aircraft)
        buttons = {}
        for name, fault in DEMO_FAULTS.items():
            hit = target if fault.hits_aircraft else ""
            hint = fault.hint.format(aircraft=f"aircraft {target}")
            rested = chain.elapsed_s > self._resting_until_s.get((name, hit), 0)
            launch = partial(self._launch, name, hit, hint := hint[0].upper() + hint[1:])
            buttons[name] = Button(fault.label, hint, launch, ready and rested)
        switch = "Stop the station" if chain.station_on else "Start the station"
        return buttons | {
            "station": Button(switch, "The ground service itself", self._toggle_station, chain.elapsed_s > 0),
            "restart": Button("Start over", "The scenario from its beginning", self._restart.set),
        }

    async def show(self, in_browser: bool, port: int | None = None) -> None:
        """Until cancelled, or with `once` until the approach is over."""
        async with embedded_broker(self._embedded), serving(self, port=port) as url:
            self._console.print(self.story()[0], style="bold")
            self._console.print(f"Dashboard: {url}", soft_wrap=True)
            self._console.print(f"MQTT broker: {self._broker.where}. Speed: {self._speed:g}x. Ctrl-C ends the demo.\n")
            if in_browser:
                open_page(url)
            await first_to_end(self.run(), self._tell())

    async def _tell(self) -> None:
        await self.link.wait_connected()
        while True:
            self._restart.clear()
            with Live(self._story, console=self._console, transient=True, redirect_stdout=False):
                await first_to_end(self._fly(), self._restart.wait())
            if not self._restart.is_set():
                return
            self._story.say("Starting over.")
            self._prepare()
            self.board.events.note(None, None, "switch", "Button: Start over")

    async def _fly(self) -> None:
        end_s = one_approach_s(self._scenario)
        self._story.say("The drivers set up factory-fresh receivers, which then listen for ephemerides.")
        if self._once:
            await self._chain.run(end_s, self._out)
            self._story.sum_up()
            return
        await first_to_end(self._chain.run(math.inf, self._out), self._sum_up_at(end_s))
        self._story.say("The recording has ended. Press Start over in the dashboard, or Ctrl-C.")
        await self._restart.wait()

    async def _sum_up_at(self, end_s: float) -> None:
        while self._chain.elapsed_s < end_s:
            await asyncio.sleep(0.2)
        self._story.sum_up()
        self._story.say("Everything keeps running. Try the dashboard's buttons, or end with Ctrl-C.")
        await self._restart.wait()

    def _launch(self, name: str, aircraft: str, hint: str) -> None:
        fault, start_s = DEMO_FAULTS[name], self._chain.elapsed_s + AHEAD_S
        aim = {"receiver": aircraft} if aircraft else {}
        satellites = self.board.status.satellites if self.board.status else []
        highest = sorted((one for one in satellites if one.reason == "ok"), key=lambda one: -(one.elevation_deg or 0))
        if fault.rank is not None and fault.rank < len(highest):
            aim["satellite"] = highest[fault.rank].name
            hint += f" ({aim['satellite']})"
        self._chain.emulation.inject({"start_s": start_s, **fault.event, **aim})
        self._resting_until_s[name, aircraft] = start_s + fault.rest_s
        self._record(fault.label, hint)

    def _toggle_station(self) -> None:
        self._record("Stop the station" if self._chain.station_on else "Start the station")
        self._chain.toggle_station()
        if not self._chain.station_on:
            self.board.note_stop()

    def _record(self, label: str, hint: str = "") -> None:
        self.board.events.note(self.board.time_s, None, "switch", f"Button: {label}", hint)
        self._story.say(f"Button: {label}. {hint and f'{hint}.'}".strip(), "switch", chapter=False)

"""The demo as a whole: the broker, the chain, the dashboard with its buttons, and the story."""

import asyncio
import math
import socket
from collections import Counter
from functools import partial
from pathlib import Path

from rich.console import Console
from rich.live import Live

from airborne_client.outputs.epochs_file import DEMO, EpochsFile
from gbas_emulator.emulation import Emulation
from gbas_emulator.events import Storm
from gbas_emulator.scenario import MAX_EVENTS, Scenario
from gbas_emulator.trajectories import Circuit, StraightIn
from gbas_formats.text import printable
from protocol.messages import Message
from protocol.messages.judging import why_unusable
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
_DOUBLE_CLICK_S = 1.5  # by the real clock
_STORM_AFTERMATH = "Each satellite returns to DFree after two quiet minutes"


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
        super().__init__(BrokerSettings(host=LOCALHOST, port=self._embedded.port), None)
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
        approach = next(iter(emulation.world.station.approaches), None)
        self._story = Story(self._console, emulation.start_s, emulation.aircraft_names[0], approach)
        self._chain = Chain(emulation, self._broker, self._speed, self._follow)
        self._under_way_until_s: dict[tuple[str, str], float] = {}  # by button and aircraft
        self._hits: Counter[str] = Counter()  # of each satellite and reference receiver
        self._toggled_s = -math.inf
        storms = [event for event in self._scenario.events if isinstance(event, Storm)]
        self._endings = [(storm.end_s, "The storm is over", _STORM_AFTERMATH) for storm in storms]

    def caption(self, board: Board) -> str:
        return f"Emulated demo at {self._speed:g}x"

    def story(self) -> list[str]:
        return [printable(self._scenario.description) or "An emulated station.", *self._story.chapters[-_CHAPTERS:]]

    def buttons(self, aircraft: str | None = None) -> dict[str, Button]:
        chain, names = self._chain, self._chain.emulation.aircraft_names
        target = aircraft if aircraft and aircraft in names else names[0]
        buttons = {}
        for name, fault in DEMO_FAULTS.items():
            hit = target if fault.hits_aircraft else ""
            hint = fault.hint.format(aircraft=f"aircraft {target}")
            hint, obstacle = hint[0].upper() + hint[1:], self._obstacle(name, hit)
            launch = partial(self._launch, name, hit, hint)
            buttons[name] = Button(fault.label, obstacle or hint, launch, not obstacle)
        steady = chain.elapsed_s > 0 and self.clock_s() - self._toggled_s > _DOUBLE_CLICK_S
        switch = "Stop the station" if chain.station_on else "Start the station"
        return buttons | {
            "station": Button(switch, "The ground service itself", self._toggle_station, steady),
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

    def _follow(self, sender: str, message: Message) -> None:
        self._story.hear(sender, message)
        for ending in [one for one in self._endings if one[0] <= self._chain.elapsed_s]:
            self._endings.remove(ending)
            end_s, title, aftermath = ending
            self.board.events.note(self._chain.emulation.start_s + end_s, None, "plain", title, aftermath)
            self._story.say(f"{title}. {aftermath}.")

    def _obstacle(self, name: str, aircraft: str) -> str:
        """Why a fault would show nothing just now. Empty if it would."""
        chain, board = self._chain, self.board
        if len(chain.emulation.placed) >= MAX_EVENTS:
            return "Start over to launch more faults"
        if chain.elapsed_s <= self._under_way_until_s.get((name, aircraft), -1):
            return "It is under way"
        corrections = board.corrections if board.is_working(board.ground, self.clock_s()) else None
        if corrections is None or why_unusable(corrections):
            return "Waits for the station's corrections"
        if aircraft and chain.elapsed_s <= self._under_way_until_s.get(("link", aircraft), -1):
            return "Waits for the link"
        return "" if aircraft or self._targets() else "Waits for a satellite that is in use"

    def _targets(self) -> list[str]:
        """The satellites in use, those hit least often and then the highest first, so that no fault hides another."""
        satellites = [one for one in self.board.status.satellites if one.reason == "ok"] if self.board.status else []
        satellites.sort(key=lambda one: (self._hits[one.name], -(one.elevation_deg or 0)))
        return [one.name for one in satellites]

    def _launch(self, name: str, aircraft: str, hint: str) -> None:
        fault, start_s = DEMO_FAULTS[name], self._chain.elapsed_s + AHEAD_S
        ground_names = self._chain.emulation.ground_names
        aim: dict[str, object] = {"receiver": aircraft} if aircraft else {"satellite": self._targets()[0]}
        if "receiver" in fault.event:  # a few faults at one receiver would exclude all of it, and hide the next
            aim["receiver"] = min(ground_names, key=self._hits.__getitem__)
            aim["carrier"] = len(ground_names) == 1  # a lone receiver's code would only be given less weight, unseen
        self._hits.update(value for value in aim.values() if isinstance(value, str))
        self._chain.emulation.inject({"start_s": start_s, **fault.event, **aim})
        self._under_way_until_s[name, aircraft] = start_s + fault.lasts_s
        where = "" if aircraft else f" ({aim['satellite']})"
        self._endings.append((start_s + fault.lasts_s, f"Over: {fault.label}{where}", fault.aftermath))
        self._record(fault.label, hint + where, where)

    def _toggle_station(self) -> None:
        self._toggled_s = self.clock_s()
        self._record("Stop the station" if self._chain.station_on else "Start the station")
        self._chain.toggle_station()
        if not self._chain.station_on:
            self.board.note_stop()

    def _record(self, label: str, hint: str = "", where: str = "") -> None:
        self.board.events.note(self.board.time_s, None, "switch", f"Button: {label}", hint, marker=label + where)
        self._story.say(f"Button: {label}. {hint and f'{hint}.'}".strip(), "switch", chapter=False)

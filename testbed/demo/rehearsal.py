"""Live emulated receivers and nothing else, so that the services and the guides can be tried without hardware."""

import math
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TextIO

import numpy as np

from gbas_core.errors import InputError
from gbas_core.gps_time import nominal_time_s
from gbas_emulator.device import EmulatedReceiver
from gbas_emulator.device.sockets import TcpSocket
from gbas_emulator.emulation import Emulation
from gbas_emulator.folder import TRUTH_HEADER, write_truth
from gbas_emulator.own_fix import OwnFixWriter
from gbas_emulator.rtcm import RtcmWriter
from gbas_emulator.scenario import Scenario
from gbas_emulator.trajectories import Hops
from hw.sources.played import PlayClock
from testbed.demo.rack import device_model, epochs

BASE_PORT, FIRST_GROUND_PORT, FIRST_AIR_PORT = 9110, 9111, 9115


@dataclass(frozen=True, slots=True, kw_only=True)
class Wiring:
    listen: str
    ports: Sequence[int] = ()  # the reference receivers', and then the aircraft's
    terminals: Path | None = None  # a folder for pseudo-terminals, in place of those ports
    base_port: int | None = None  # None without an RTK kit


def for_now(scenario: Scenario, rate_hz: float, systems: Sequence[str], take_off_s: float | None) -> Scenario:
    """It starts at the present time, as the sky does, so that time goes on when it is started again."""
    scenario = scenario.changed(systems=list(systems)) if systems else scenario
    if take_off_s is not None:
        if not any(isinstance(plan.trajectory, Hops) for plan in scenario.aircraft):
            raise InputError("--take-off needs a scenario whose aircraft waits on a pad, such as drone.")
        plans = [plan.model_dump() for plan in scenario.aircraft]
        for plan in (plan for plan in plans if plan["trajectory"]["kind"] == "hops"):
            plan["trajectory"]["take_off_s"] = take_off_s
        scenario = scenario.changed(aircraft=plans)
    if scenario.recording:
        return scenario
    return scenario.changed(start=datetime.now(UTC).replace(microsecond=0), rate_hz=rate_hz)


class Rehearsal:
    def __init__(self, emulation: Emulation, wiring: Wiring, speed: float, wrong_fix_s: float = math.inf) -> None:
        self._emulation, self._wiring, self._speed = emulation, wiring, speed
        ground, aircraft = emulation.ground_names, emulation.aircraft_names
        names = (*ground, *aircraft)
        usual = (
            *range(FIRST_GROUND_PORT, FIRST_AIR_PORT)[: len(ground)],
            *range(FIRST_AIR_PORT, 65_536)[: len(aircraft)],
        )
        if wiring.ports and len(wiring.ports) != len(names):
            raise InputError(f"Give --port {len(names)} times, for {', '.join(names)}, or not at all.")
        self._devices = {
            name: EmulatedReceiver(
                wiring.terminals and wiring.terminals / name,
                host=wiring.listen,
                port=port,
                model=device_model(emulation.scenario),
                number=number,
                speed=speed,
            )
            for number, (name, port) in enumerate(zip(names, wiring.ports or usual, strict=True), 1)
        }
        rtk = wiring.base_port is not None
        self._fixes = {name: OwnFixWriter(emulation, name, rtk=rtk, wrong_from_s=wrong_fix_s) for name in aircraft}
        self._base = None if wiring.base_port is None else _Base(emulation, wiring.listen, wiring.base_port)

    async def run(self, say: Callable[[str], None], truth: Path | None, duration_s: float = math.inf) -> None:
        """`truth` is a new file for the first aircraft's true positions."""
        async with AsyncExitStack() as stack:
            if self._wiring.terminals:
                self._wiring.terminals.mkdir(parents=True, exist_ok=True)
            for device in self._devices.values():
                await stack.enter_async_context(device)
            if self._base:
                await self._base.socket.open()
                stack.push_async_callback(self._base.socket.close)
            rows = stack.enter_context(truth.open("x", encoding="ascii", newline="", buffering=1)) if truth else None
            for line in self._introduction():
                say(line)
            await self._play(say, rows, duration_s)

    def _introduction(self) -> list[str]:
        lines = []
        for name, device in self._devices.items():
            x_m, y_m, z_m = self._emulation.world.antenna_ecef_m(name, np.zeros(1))[0]
            lines.append(f"{name} is at {device.address}, and its antenna at [{x_m:.4f}, {y_m:.4f}, {z_m:.4f}]")
        if self._base:
            lines.append(f"base is at {self._base.socket.address}, with ground-1's measurements as RTCM 3")
        if self._speed != 1:
            lines.append(f"Put speed = {self._speed:g} at the top of the site and aircraft files.")
        if isinstance(flown := self._emulation.scenario.aircraft[0].trajectory, Hops):
            lines.append(f"air stands on its pad, and takes off in {flown.take_off_s / self._speed:.0f} s.")
        return lines

    async def _play(self, say: Callable[[str], None], rows: TextIO | None, duration_s: float) -> None:
        emulation, clock, on_pad = self._emulation, PlayClock(self._speed), True
        flown = emulation.scenario.aircraft[0].trajectory
        if rows:
            rows.write(TRUTH_HEADER)
        for time_s, frames in epochs(emulation):
            if (elapsed_s := time_s - emulation.start_s) > duration_s:
                return
            await clock(time_s)
            for name, data in frames.items():
                self._devices[name].emit(data + (self._fixes[name].nav_pvt(time_s) if name in self._fixes else b""))
            if self._base:
                self._base.send_up_to(time_s)
            if rows:
                write_truth(rows, np.array([time_s]), emulation.truth_ecef_m("air", np.array([time_s])))
            if isinstance(flown, Hops) and on_pad != flown.is_on_pad(elapsed_s):
                on_pad = not on_pad
                say(f"air {'has landed' if on_pad else 'takes off'}, {elapsed_s:.0f} s into the scenario.")


class _Base:
    """It sends once a second, and does not listen."""

    def __init__(self, emulation: Emulation, host: str, port: int) -> None:
        self.socket = TcpSocket(host, port, lambda data, baud: None)
        self._stream, self._writer = emulation.receiver(emulation.ground_names[0]), RtcmWriter(emulation)

    def send_up_to(self, time_s: float) -> None:
        while self._stream.next_s < time_s + 0.01:
            epoch = self._stream.measure(1)
            if len(epoch) and nominal_time_s(epoch.time_s)[0] % 1 == 0:
                self.socket.write(self._writer.encode(epoch), None)

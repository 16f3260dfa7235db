"""gbas rehearse"""

import math
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from gbas_core.errors import InputError
from gbas_emulator.emulation import Emulation
from gbas_emulator.events import MAX_DURATION_S
from gbas_emulator.scenario import built_in_names, load_scenario
from protocol.mqtt.broker import LOCALHOST
from testbed.cli.options import in_range, parse_systems
from testbed.demo.rehearsal import BASE_PORT, FIRST_AIR_PORT, FIRST_GROUND_PORT, Rehearsal, Wiring, for_now
from testbed.status.serving import run_until_stopped

_PORTS = (
    "Once for each reference receiver, and then for each aircraft; 0 takes a free one. "
    f"By default they count from {FIRST_GROUND_PORT} and from {FIRST_AIR_PORT}."
)


def command(
    scenario: Annotated[str, typer.Argument(help=f"A TOML file, or one of {', '.join(built_in_names())}.")] = "drone",
    rtk: Annotated[
        bool, typer.Option("--rtk", help="Add an RTK kit: a base that sends RTCM 3, and a rover that reports a fix.")
    ] = False,
    wrong_fix: Annotated[
        float | None, typer.Option(help="Seconds into the scenario from which the rover's own fix is 2 m off.")
    ] = None,
    take_off: Annotated[
        float | None, typer.Option(help="Seconds into the scenario at which a drone takes off.")
    ] = None,
    duration: Annotated[float | None, typer.Option(help="End after so many of the scenario's seconds.")] = None,
    speed: Annotated[float, typer.Option(help="Emulated seconds for each real one.")] = 1.0,
    truth: Annotated[Path | None, typer.Option(help="A new CSV file for the aircraft's true positions.")] = None,
    systems: Annotated[str | None, typer.Option(help="In place of the scenario's, such as gps,beidou.")] = None,
    rate: Annotated[float, typer.Option(help="Epochs a second. A driver can ask for any rate that divides it.")] = 10.0,
    terminals: Annotated[Path | None, typer.Option(help="A folder for serial ports, in place of TCP.")] = None,
    port: Annotated[list[int] | None, typer.Option(min=0, max=65_535, help=_PORTS)] = None,
    base_port: Annotated[int, typer.Option(min=0, max=65_535, help="The RTK base's.")] = BASE_PORT,
    listen: Annotated[str, typer.Option(help="The address to serve on.")] = LOCALHOST,
) -> None:
    """Run live emulated receivers until Ctrl-C, to try the other commands without hardware."""
    in_range(speed, "--speed", 0.1, 100)
    in_range(rate, "--rate", 1, 10)
    for option, seconds in (("--wrong-fix", wrong_fix), ("--take-off", take_off), ("--duration", duration)):
        in_range(seconds or 0.0, option, 0, MAX_DURATION_S)
    if truth and truth.exists():
        raise InputError(f"--truth {truth} exists already. Name another file, or remove it.")
    names = [system.name.lower() for system in parse_systems(systems)] if systems is not None else []
    emulation = Emulation(for_now(load_scenario(scenario), rate, names, take_off))
    wiring = Wiring(listen=listen, ports=port or (), terminals=terminals, base_port=base_port if rtk else None)
    rehearsal = Rehearsal(emulation, wiring, speed, math.inf if wrong_fix is None else wrong_fix)
    run_until_stopped(rehearsal.run(partial(print, flush=True), truth, math.inf if duration is None else duration))

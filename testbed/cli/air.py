from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.plugin_option import PluginOption, named_plugins
from testbed.status.logs import LogFormat, LogOption, start_logs
from testbed.status.serving import serve


def command(
    aircraft_file: Annotated[Path, typer.Argument(metavar="AIRCRAFT.toml", help="`gbas init` writes one.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Add a row to DIR/epochs.csv at each epoch.")] = None,
    plugin: PluginOption = None,
    log: LogOption = LogFormat.TEXT,
) -> None:
    """Run an airborne client: correct a receiver's measurements and bound their error, until Ctrl-C."""
    from airborne_client.aircraft import load_aircraft
    from airborne_client.service import AirService

    start_logs(log)
    aircraft = load_aircraft(aircraft_file)
    plugins = named_plugins(plugin, "air_monitor", "choose_mode")
    service: AirService
    if aircraft.base:
        from testbed.onboard.service import OwnBaseService

        service, giver = OwnBaseService(aircraft, aircraft.base, out=out, plugins=plugins), "with its own base"
    else:
        service, giver = AirService(aircraft, out=out, plugins=plugins), f"station {aircraft.station}"
    with ExitStack() as stack:
        if aircraft.notifications:
            from testbed.status.notifier import Notifier

            service.listeners.append(stack.enter_context(Notifier(aircraft, aircraft.notifications)).observe)
        serve(service, f"Aircraft {aircraft.name}, {giver}", log)

import logging
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from gbas_core.errors import InputError
from testbed.cli.plugin_option import PluginOption, named_plugins
from testbed.status.logs import LogFormat, LogOption, start_logs
from testbed.status.serving import serve


def command(
    site_file: Annotated[Path, typer.Argument(metavar="SITE.toml", help="`gbas init` writes one.")],
    plugin: PluginOption = None,
    test_notifications: Annotated[
        bool, typer.Option("--test-notifications", help="Only send a message to each notification URL.")
    ] = False,
    log: LogOption = LogFormat.TEXT,
) -> None:
    """Run the ground facility: read the reference receivers and publish corrections, until Ctrl-C."""
    from lgf_service.service import GroundService
    from lgf_service.site import load_site

    start_logs(log)
    site = load_site(site_file)
    if site.vdb_id and (pads := [one.name for one in site.approaches if one.approach().to_pad]):
        logging.warning("VDB messages cannot describe a pad, so they leave out %s.", ", ".join(map(repr, pads)))
    notifier = None
    if site.notifications:
        from testbed.status.notifier import Notifier

        notifier = Notifier(site, site.notifications)
    if test_notifications:
        if notifier is None:
            raise InputError(f"{site_file} has no [notifications] table. Add one.")
        if failed := [name for name, reached in notifier.test().items() if not reached]:
            raise InputError(f"The message did not reach {', '.join(failed)}. Check the URL and the server.")
        print("Sent a message to each URL.")
        return
    plugins = named_plugins(plugin, "ground_monitor")
    service = GroundService(site, plugins=plugins, monitored=True)
    with ExitStack() as stack:
        if notifier:
            service.listeners.append(stack.enter_context(notifier).observe)
        serve(service, f"Station {site.name}", log)

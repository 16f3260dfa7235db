"""gbas campaign"""

from pathlib import Path
from typing import Annotated

from typer import Option

from gbas_analysis.campaign.families import FAMILIES
from gbas_analysis.campaign.findings import figures_text, findings, left_out
from gbas_analysis.campaign.request import (
    CASES,
    MAX_APPROACHES,
    MODE_CHOICES,
    PROTECTIONS,
    checked_plan,
    write_campaign,
)
from gbas_core.broadcast import MAX_RECEIVERS
from gbas_core.threat import DEFAULT_THREAT_MODEL
from testbed.cli.options import JsonFlag, print_json
from testbed.cli.plugin_option import PluginOption, named_plugins
from testbed.cli.study_options import Scheduler, Workers


def command(
    out: Annotated[Path, Option(help="For summary.json, report.html and the worst cases. Use it again to resume.")],
    approaches: Annotated[int, Option(min=1, max=MAX_APPROACHES, help="From 40 on, a search adds a tenth.")] = 1000,
    seed: Annotated[int, Option(min=0)] = 0,
    only: Annotated[str, Option(metavar="FAMILY,...", help=f"Some of {', '.join(FAMILIES)}.")] = "",
    mode: Annotated[str, Option(help=f"One of {', '.join(MODE_CHOICES)}; drawn by default.")] = "",
    receivers: Annotated[int | None, Option(min=1, max=MAX_RECEIVERS, help="Drawn by default.")] = None,
    threat: Annotated[
        str, Option(metavar="NAME|FILE", help="The threat model of threat-front. The other fronts are Konno's.")
    ] = DEFAULT_THREAT_MODEL.name,
    without: Annotated[
        str, Option(metavar="PROTECTION,...", help=f"Turn off {' or '.join(PROTECTIONS)}, to see it fail.")
    ] = "",
    plugin: PluginOption = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    json: JsonFlag = False,
) -> None:
    """Fly seeded approaches with fronts and faults through the engines, and look for misleading epochs."""
    plugins = named_plugins(plugin)
    plan = checked_plan(
        seed=seed, only=only, mode=mode, receivers=receivers, threat=threat, without=without, plugins=plugins
    )
    summary = write_campaign(plan, approaches, out, workers, scheduler)
    if json:
        print_json(summary)
    else:
        print(*findings(summary), *(f"  {line}" for line in (*figures_text(summary), *left_out(summary))), sep="\n")
        print(f"The report is {out / 'report.html'}. `gbas emulate` runs the scenarios in {out / CASES} again.")

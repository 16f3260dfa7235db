"""gbas compare"""

from pathlib import Path
from typing import Annotated

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text
from typer import Argument, Option

from gbas_analysis.compare import findings, results
from gbas_analysis.compare.request import compare
from testbed.cli.options import JsonFlag, print_json, print_warnings

_PIPED_COLUMNS = 160


def command(
    runs: Annotated[list[Path], Argument(help="The --out folders of runs or of campaigns, epochs.csv or recordings.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="Gets summary.json and report.html.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Set runs side by side on their common epochs, or campaigns family by family. The first is the baseline."""
    comparison = compare((results.read(str(path), path) for path in runs), out)
    print_warnings(comparison.summary["warnings"])
    if as_json:
        print_json(comparison.summary)
        return
    console = Console()
    if not console.is_terminal:
        console.width = _PIPED_COLUMNS
    for sheet in comparison.sheets:
        table = Table(
            *(Column(Text(name), overflow="fold") for name in sheet.header), box=box.SIMPLE_HEAD, show_edge=False
        )
        for row in sheet.rows:
            table.add_row(*map(Text, row))
        console.print(Text(f"{sheet.title}. {sheet.caption}", "bold"), table, "")
    print(*findings.differences_text(comparison.summary), *findings.findings(comparison.summary), sep="\n")
    if out:
        print(f"The report is {out / 'report.html'}.")

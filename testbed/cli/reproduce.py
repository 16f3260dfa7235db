"""gbas reproduce"""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from gbas_analysis.reports.findings import Finding
from gbas_analysis.reports.page import Page
from gbas_analysis.reproduce.effort import Effort
from gbas_analysis.reproduce.konno import add_konno
from gbas_analysis.reproduce.shively import add_shively
from gbas_analysis.running import open_runner
from gbas_core.errors import InputError
from gbas_formats.ownership import Outputs
from testbed.cli.options import JsonFlag, print_json, progress, write_json
from testbed.cli.study_options import Scheduler, Workers, resumable_folder

VERSION = 1
_TITLE = "The papers, made again"
OUTPUTS = Outputs("reproduce", "quick")


class Paper(StrEnum):
    KONNO = "konno"
    SHIVELY = "shively"
    CALIBRATION = "calibration"
    SCREENING = "screening"


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets report.html and summary.json.")] = Path("reproduced"),
    only: Annotated[list[Paper] | None, typer.Option(help="Just this part; repeats.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Coarse grids and days, to see that it runs.")] = False,
    recording: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="One antenna's data to calibrate; emulated by default.")
    ] = None,
    nav: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="Ephemerides for the recording.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: JsonFlag = False,
) -> None:
    """Make the papers' tables and figures again, in one report, with each paper's value beside ours."""
    parts, files, nav = only or list(Paper), recording or [], nav or []
    if (files or nav) and not (files and Paper.CALIBRATION in parts):
        raise InputError("--recording and --nav are for the calibration part. Give a recording, and keep that part.")
    for path in (*files, *nav):  # before minutes of other work
        if not path.is_file():
            raise InputError(f"{path} is not a file. Check the path.")
    page = Page(_TITLE, "Nothing here is tuned to match a paper.")
    if quick:
        detail = "Grids and days are coarse: do not compare these figures with the papers'."
        page.answer([Finding("A quick run", detail, "warning")])
    summary: dict[str, Any] = {"version": VERSION, "quick": quick}
    with (
        resumable_folder(out, OUTPUTS, [*files, *nav]) as (folder, journal),
        open_runner(workers, scheduler) as runner,
    ):
        effort = Effort(runner, journal, quick)
        if Paper.KONNO in parts:
            summary[Paper.KONNO] = add_konno(page, effort)
        if Paper.SHIVELY in parts:
            summary[Paper.SHIVELY] = add_shively(page, effort)
        if Paper.CALIBRATION in parts:
            summary[Paper.CALIBRATION] = _add_calibration(page, files, nav, quick)
        if Paper.SCREENING in parts:
            summary[Paper.SCREENING] = _add_screening(page, quick)
        page.write(folder / "report.html")
        write_json(folder / "summary.json", summary)
    if as_json:
        print_json(summary)
    else:
        print(f"Results: {out / 'report.html'}")


def _add_calibration(page: Page, files: list[Path], nav: list[Path], quick: bool) -> dict[str, Any]:
    from gbas_analysis.calibration.reproduce import add_calibration

    page.heading("SESAR and Suzuki: noise and multipath")
    with progress("Calibration") as advance:
        return add_calibration(page, files, nav, advance, quick)


def _add_screening(page: Page, quick: bool) -> dict[str, Any]:
    from gbas_analysis.screening.paper import MEMPHIS, add_paper_comparison

    return add_paper_comparison(page, replace(MEMPHIS, epochs=6) if quick else MEMPHIS)

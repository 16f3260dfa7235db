"""gbas mark"""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from airborne_client.aircraft import load_aircraft
from gbas_analysis.replay.recorded import recorded_aircraft
from gbas_core.errors import InputError
from gbas_core.gps_time import WEEK_S
from gbas_formats.settings.toml import read_toml
from gbas_runtime.recording.layout import EPOCHS
from testbed.cli.options import JsonFlag, in_range, print_json
from testbed.site_setup.marking import Mark, Point, pad_limits
from testbed.site_setup.vehicle_position import LiveSolutions, VehicleFix, mean_position, read_fixes, station_of
from testbed.status.serving import run_until_stopped


def command(
    point: Annotated[Point, typer.Argument(case_sensitive=False, help="What the vehicle stands on.")],
    site: Annotated[
        Path,
        typer.Argument(
            metavar="SITE.toml", help="The station's file, or an aircraft's with \\[base]. It gets the point."
        ),
    ],
    source: Annotated[
        Path | None,
        typer.Argument(
            metavar="AIRCRAFT.toml|RUN",
            help="The file of a running `gbas air`, if it is another. Or the end of a recording, an --out folder or an "
            "epochs.csv.",
        ),
    ] = None,
    width: Annotated[
        float | None,
        typer.Option(metavar="M", help="The pad's. Its alert limits become half of it, and the mark waits for them."),
    ] = None,
    name: Annotated[str | None, typer.Option(help="The approach. One that the file lacks is added.")] = None,
    seconds: Annotated[float, typer.Option(metavar="S", help="How long the vehicle stands still.")] = 10.0,
    antenna_height: Annotated[float, typer.Option(metavar="M", help="The point lies this far below it.")] = 0.0,
    until: Annotated[float | None, typer.Option(metavar="TOW_S", help="When in a RUN those seconds end.")] = None,
    aircraft: Annotated[str | None, typer.Option(metavar="NAME", help="Which of a recording's aircraft.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a pad, threshold or alignment point into the site file, from where the vehicle stands.

    The point is measured as the vehicle will be, so an error in the station's own position cancels.
    """
    in_range(seconds, "--seconds", 1, 3600)
    in_range(antenna_height, "--antenna-height", 0, 20)
    if width is not None and point != Point.PAD:
        raise InputError("--width is a pad's. For a runway, set course_width_m, val_m and lal_m in its approach.")
    limits = {} if width is None else pad_limits(in_range(width, "--width", 0.5, 50))
    # The mark's bound is added to levels that are about as large, so it may take only half of a limit.
    most_m = min(limits.values()) / 2 if limits else None
    has_base = "base" in read_toml(site)
    if source is None and not has_base:
        raise InputError(f"Say where the solutions come from: add the file of the running `gbas air` after {site}.")
    source = source or site
    # An aircraft's own base may state its position, which is then known only from the solutions.
    mark, until_s, broadcast_m = None if has_base else Mark.plan(site, point, name), None, None
    if source.suffix.lower() == ".toml":
        if until is not None or aircraft is not None:
            raise InputError("--until and --aircraft choose within a past run. Leave them out, or name its folder.")
        live = LiveSolutions(load_aircraft(source), most_m, partial(print, file=sys.stderr))
        fixes, broadcast_m = _collect(live, seconds), live.broadcast_ecef_m
    else:
        fixes = [fix for file in _files(source, aircraft) for fix in read_fixes(file)]
        if until is not None and fixes:
            until_s = fixes[-1].time_s - (fixes[-1].time_s + 1 - in_range(until, "--until", 0, WEEK_S)) % WEEK_S + 1
    mark = mark or Mark.plan(site, point, name, broadcast_m or station_of(fixes, until_s))
    found = mean_position(fixes, seconds, mark.station_ecef_m, until_s, broadcast_m)
    if most_m is not None and found.accuracy_m > most_m:
        raise InputError(
            f"Nothing is marked: the mark's bound would be {found.accuracy_m:.2f} m, and over {most_m:g} m it leaves "
            f"too little room on a pad {width:g} m wide. Mark it once integers are fixed."
        )
    table, missing = mark.write(found, antenna_height, limits)
    if as_json:
        figures = {"solutions": found.solutions, "vpl_m": found.vpl_m, "lpl_m": found.lpl_m, "missing": missing}
        written = {key: table[key] for key in ("ecef_m", "mark_accuracy_m")}
        print_json({"approach": mark.name, "point": point} | written | figures)
        return
    print(f"Wrote the {point} of {mark.name!r} to {site}, from {found.solutions} solutions.")
    print(f"It is within {table['mark_accuracy_m']:.2f} m, which is added to the protection levels on this approach.")
    if limits:
        print(f"Its alert limits are {limits['lal_m']:g} m.")
    elif point == Point.PAD:
        print("Its alert limits are unchanged. To fit them to the pad, mark it with --width.")
    if missing:
        print(f"Next: mark its {missing}, which {'`gbas air`' if has_base else 'the station'} needs too.")
    else:
        print(
            "A `gbas air` that runs on this file takes it up by itself." if has_base else "Next: restart the station."
        )
    if not mark.is_first:
        print(f"To fly it, give {mark.name!r} as `approach` in the aircraft file: the default is the station's first.")


def _collect(live: LiveSolutions, span_s: float) -> list[VehicleFix]:
    fixes: list[VehicleFix] = []

    async def collect() -> None:
        fixes.extend(await live.collect(span_s))

    print(f"Keep the vehicle still until this ends. It averages {span_s:g} s of solutions.", file=sys.stderr)
    run_until_stopped(collect())
    if not fixes:
        raise InputError("Stopped early, so nothing is marked.")
    return fixes


def _files(run: Path, aircraft: str | None) -> list[Path]:
    if not run.is_dir() or (run / EPOCHS).is_file():
        return [run / EPOCHS if run.is_dir() else run]
    return [segment.path / EPOCHS for segment in recorded_aircraft(run, aircraft).segments]

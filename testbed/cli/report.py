"""gbas report"""

import math
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated

import typer

from gbas_analysis.history.findings import summary_text
from gbas_analysis.history.page import OUTPUTS, write_report
from gbas_analysis.history.report import Period, figures_of, rebuild
from gbas_analysis.history.sources import Sources, from_path, from_receivers
from gbas_analysis.replay.inputs import Options
from gbas_analysis.replay.streams import Warn, Warnings
from gbas_analysis.running import open_runner
from gbas_core.errors import InputError
from testbed.cli import pair_options as pair
from testbed.cli.options import (
    JsonFlag,
    parse_ecef,
    parse_systems,
    print_json,
    print_warnings,
    results_folder,
    write_json,
)
from testbed.cli.study_options import Scheduler, Workers


def command(
    recording: Annotated[
        Path | None, typer.Argument(help="A station's recording, its history.sqlite, or a folder from `gbas emulate`.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Gets report.html, its plots and their data.")] = None,
    ground: pair.Ground = None,
    ground_at: pair.GroundAt = None,
    nav: pair.Nav = None,
    day: Annotated[str | None, typer.Option(metavar="DATE", help="One UTC day: a date, today or yesterday.")] = None,
    week: Annotated[str | None, typer.Option(metavar="DATE", help="The UTC week, from Monday, with this day.")] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="A UTC date, or date and time.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="Likewise; a date counts whole.")] = None,
    station: Annotated[str | None, typer.Option(metavar="NAME", help="Which of a folder's stations.")] = None,
    user_at: Annotated[str | None, typer.Option(metavar="X,Y,Z", help="The user's place; else the station's.")] = None,
    service: pair.Service = None,
    val: pair.Val = None,
    mask: Annotated[float | None, typer.Option(metavar="DEG", help="Elevation mask; 5 by default.")] = None,
    systems: pair.Systems = None,
    error_model: pair.ErrorModel = None,
    ground_error_model: pair.GroundErrorModel = None,
    air_error_model: pair.AirErrorModel = None,
    rebuilding: Annotated[bool, typer.Option("--rebuild", help="Write the recording's history anew.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: JsonFlag = False,
) -> None:
    """Report on a station: uptime, outages, availability, ionosphere episodes and antenna health.

    Give a recording or a history, or --ground and --ground-at. Without a day, a week or a span, all of it is reported.
    """
    warnings = Warnings()
    warn = warnings.warn
    period = _period(day, week, start, end)
    options = Options(
        service=service,
        val_m=val,
        mask_deg=mask,
        systems=None if systems is None else parse_systems(systems),
        ground_error_model=ground_error_model or error_model,
        air_error_model=air_error_model or error_model,
    )
    changed = options != Options() or user_at is not None
    sources = _sources(recording, ground or [], ground_at or [], station, nav or [], changed or rebuilding, warn)
    if changed:
        if rebuilding or not sources.tasks:
            raise InputError(
                "A history holds the figures of the site's own settings, so it takes no other user, limit or model. "
                "Give those with a recording or files, and without --rebuild."
            )
        place_m = None if user_at is None else parse_ecef(user_at, "--user-at")
        sources = sources.changed(options, place_m)
    with open_runner(workers, scheduler) as runner:
        if rebuilding:
            if not (sources.history and sources.tasks):
                raise InputError("--rebuild needs a station's recording with its segments. Name its directory.")
            rebuild(sources.history, sources.tasks, runner, warn)
            sources = Sources(sources.history)
        if out is None:
            summary = figures_of(sources, period, runner, warn).summary | {"warnings": warnings}
        else:
            with results_folder(out, OUTPUTS) as folder:
                figures = figures_of(sources, period, runner, warn)
                summary = figures.summary | {"warnings": warnings}
                write_json(folder / "summary.json", summary)
                write_report(figures, summary, folder)
    print_warnings(warnings)
    if as_json:
        print_json(summary)
    else:
        print(summary_text(summary) + (f"\nResults: {out / 'report.html'}" if out else ""))


def _sources(
    recording: Path | None,
    ground: list[Path],
    ground_at: list[str],
    station: str | None,
    nav: list[Path],
    afresh: bool,
    warn: Warn,
) -> Sources:
    if recording is not None:
        if ground or ground_at:
            raise InputError(f"Give either {recording}, or --ground and --ground-at, but not both.")
        return from_path(recording, station, nav, afresh, warn)
    if not ground:
        raise InputError("Name a station's recording or history, or give --ground FILE --ground-at=X,Y,Z.")
    return from_receivers(ground, [parse_ecef(text, "--ground-at") for text in ground_at], nav, warn)


def _period(day: str | None, week: str | None, start: str | None, end: str | None) -> Period:
    if sum(given is not None for given in (day, week, end if start is None else start)) > 1:
        raise InputError("Give one of --day, --week, and --from with --to.")
    if (text := week if day is None else day) is not None:
        first = _moment(text, "--week" if day is None else "--day")[0].replace(
            hour=0, minute=0, second=0, microsecond=0
        )
        first -= timedelta(first.weekday() if day is None else 0)
        return Period(first.timestamp(), first.timestamp() + 86_400 * (7 if day is None else 1))
    from_s, to_s = -math.inf if start is None else _moment(start, "--from")[0].timestamp(), math.inf
    if end is not None:
        moment, whole_day = _moment(end, "--to")
        to_s = moment.timestamp() + 86_400 * whole_day
    if from_s >= to_s:
        raise InputError(f"--to {end} is not later than --from {start}. Swap them.")
    return Period(from_s, to_s)


def _moment(text: str, option: str) -> tuple[datetime, bool]:
    """In UTC, and whether it is a date alone."""
    plain = text.strip().upper().removesuffix("UTC").strip()
    if plain in ("TODAY", "YESTERDAY"):
        plain = str(datetime.now(UTC).date() - timedelta(plain == "YESTERDAY"))
    try:
        moment = datetime.fromisoformat(plain)
        if not 1980 <= moment.year < 3000:
            raise ValueError
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC), len(plain) <= 10
    except (ValueError, OverflowError):
        raise InputError(
            f"{option} {text[:80]!r} is no date. Write it as 2025-06-04 or 2025-06-04T15:00, today or yesterday."
        ) from None

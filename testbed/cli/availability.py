"""gbas availability"""

import re
from collections.abc import Sequence
from contextlib import nullcontext
from datetime import datetime
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from gbas_analysis.availability import report, results
from gbas_analysis.availability.maths.antennas import Antennas
from gbas_analysis.availability.maths.engine import MAX_VAL_M
from gbas_analysis.availability.maths.outages import OUTAGES
from gbas_analysis.availability.maths.shively import Option
from gbas_analysis.availability.maths.skies import Location
from gbas_analysis.availability.places import AIRPORTS, Places, box_grid, conus_grid
from gbas_analysis.availability.request import Request, StudyModel
from gbas_analysis.availability.site_day import follow_site
from gbas_analysis.availability.site_lists import read_sites
from gbas_analysis.availability.study import AvailabilityStudy, Columns, run_studies
from gbas_analysis.running import open_runner
from gbas_core.broadcast import MAX_RECEIVERS
from gbas_core.error_model import ErrorModel
from gbas_core.errors import InputError
from gbas_formats.almanac.loading import BUILT_IN
from gbas_formats.ownership import Outputs
from gbas_formats.text import quoted
from testbed.cli import options as shared
from testbed.cli.options import JsonFlag, in_range
from testbed.cli.study_options import Scheduler, Workers, resumable_folder

OUTPUTS = Outputs("availability", "model unavailability assumptions", ("availability.csv", "day.csv"))


def _option(panel: str, metavar: str, text: str, *names: str) -> typer.models.OptionInfo:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


_WHERE, _WHAT, _SKY, _ERRORS = "Where (give one)", "The service", "The sky", "The errors"


def command(
    site: Annotated[str | None, _option(_WHERE, "LAT,LON", "One site, in decimal degrees.")] = None,
    sites: Annotated[str | None, _option(_WHERE, "CSV", "name,latitude_deg,longitude_deg; or `airports`.")] = None,
    grid: Annotated[str | None, _option(_WHERE, "S,N,W,E", "A box in degrees; or `conus` or `world`.")] = None,
    step_deg: Annotated[float | None, _option(_WHERE, "DEG", "The grid's step; 2 by default.")] = None,
    model: Annotated[
        str, _option(_WHAT, "NAME", f"{', '.join(StudyModel)}. The first is the default.")
    ] = "konno-dfree",
    with_: Annotated[list[str] | None, _option(_WHAT, "LIST", f"For shively: {', '.join(Option)}.", "--with")] = None,
    val: Annotated[float, _option(_WHAT, "M", "Vertical alert limit; 10 by default.")] = 10.0,
    target: Annotated[float, _option(_WHAT, "P", "The availability to meet; 0.999 by default.")] = 0.999,
    critical: Annotated[
        str | None, _option(_WHAT, "N|any", "Most critical satellites; the model's by default.")
    ] = None,
    heading_deg: Annotated[float | None, _option(_WHAT, "DEG", "Of the pseudolite's runway; 0 by default.")] = None,
    almanac: Annotated[
        list[str] | None, _option(_SKY, "FILE", f"YUMA, SEM, ephemerides, or {', '.join(BUILT_IN)}; repeats.")
    ] = None,
    systems: Annotated[
        str | None, _option(_SKY, "LIST", "Any of gps,galileo,beidou,qzss; the first two by default.")
    ] = None,
    date: Annotated[str | None, _option(_SKY, "YYYY-MM-DD", "Predict this UTC day; needs --almanac.")] = None,
    epochs: Annotated[int | None, _option(_SKY, "N", "In the day; 288, or 1440 with --date.")] = None,
    mask: Annotated[float, _option(_SKY, "DEG", "Elevation mask; 5 by default.")] = 5.0,
    outages: Annotated[str | None, _option(_SKY, "NAME", f"State probabilities: {', '.join(OUTAGES)}.")] = None,
    max_subsets: Annotated[int | None, _option(_SKY, "N", "Listed for one epoch; the rest are unavailable.")] = None,
    error_model: Annotated[str | None, _option(_ERRORS, "MODEL", "A built-in name or a calibration's file.")] = None,
    ground_error_model: Annotated[str | None, _option(_ERRORS, "MODEL", "The same, for the ground only.")] = None,
    air_error_model: Annotated[str | None, _option(_ERRORS, "MODEL", "The same, for the aircraft only.")] = None,
    receivers: Annotated[int, _option(_ERRORS, "N", "Reference receivers; 4 by default.")] = 4,
    distance_km: Annotated[float | None, _option(_ERRORS, "KM", "From the station; the model's by default.")] = None,
    gradient_mm_km: Annotated[float | None, _option(_ERRORS, "G", "Of the worst front; 400 by default.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Gets report.html, summary.json and CSV.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: JsonFlag = False,
) -> None:
    """Compute how often the geometry allows the service, at a site, a list of sites or a grid."""
    places = _places(site, sites, grid, step_deg)
    for value, name, low, high in (
        (val, "--val", 0.1, MAX_VAL_M), (target, "--target", 0.5, 1), (heading_deg, "--heading-deg", -360, 360),
        (epochs, "--epochs", 1, 8640), (mask, "--mask", 0, 89), (max_subsets, "--max-subsets", 100, 2**18),
        (receivers, "--receivers", 1, MAX_RECEIVERS), (distance_km, "--distance-km", 0, 100),
        (gradient_mm_km, "--gradient-mm-km", 0, 5000),
    ):  # fmt: skip
        if value is not None:
            in_range(value, name, low, high)
    chosen = {_choice(word, "--with", list(Option)) for word in re.findall(r"[^,;+\s]+", ",".join(with_ or ()))}
    study = Request(
        model=StudyModel(_choice(model, "--model", list(StudyModel))),
        options=tuple(option for option in Option if option in chosen),
        val_m=val,
        target=target,
        almanacs=tuple(almanac or ()),
        systems=None if systems is None else shared.parse_systems(systems),
        date=None if date is None else _date(date),
        epochs=epochs,
        mask_deg=mask,
        outages=None if outages is None else _choice(outages, "--outages", list(OUTAGES)),
        max_critical=None if critical is None else _critical(critical),
        max_subsets=max_subsets,
        antennas=Antennas(_model(ground_error_model or error_model), _model(air_error_model or error_model), receivers),
        distance_m=None if distance_km is None else distance_km * 1e3,
        gradient_m_per_m=None if gradient_mm_km is None else gradient_mm_km * 1e-6,
        heading_deg=heading_deg,
    ).study()
    inputs = [
        Path(name) for name in (*(almanac or ()), sites, error_model, ground_error_model, air_error_model) if name
    ]
    unwritten = ["day.csv"] if site is None else []
    with (
        resumable_folder(out, OUTPUTS, inputs, unwritten) if out else nullcontext((None, None)) as (folder, journal),
        open_runner(workers, scheduler) as runner,
    ):
        if site is not None:
            summary, lines = _one_site(study, places, folder)
        else:
            summary, lines = _many(study, places, run_studies([study], places, runner, journal)[0], folder)
        if folder:
            shared.write_json(folder / "summary.json", summary)
    shared.print_warnings(summary["warnings"])
    if as_json:
        shared.print_json(summary)
    else:
        _print(summary, lines, out)


def _one_site(study: AvailabilityStudy, places: Places, folder: Path | None) -> tuple[results.Summary, list[str]]:
    with shared.progress("Availability") as advance:
        result = follow_site(study, places.site(0), advance)
    summary = results.site_summary(result)
    if folder:
        columns = {name: np.array([value]) for name, value in result.figures.items()}
        results.write_csv(folder / "availability.csv", results.place_rows(places, columns))
        results.write_csv(folder / "day.csv", result.rows())
        report.site_page(result, summary).write(folder / "report.html")
    if not result.windows:
        return summary, [f"No window to avoid. The largest VPL is {results.metres(summary['max_vpl_m'])}."]
    title = f"Windows to avoid, in hours and minutes {report.time_origin(result.study)}:"
    return summary, [title, *_aligned([report.WINDOW_HEADER, *report.window_rows(result)])]


def _many(
    study: AvailabilityStudy, places: Places, columns: Columns, folder: Path | None
) -> tuple[results.Summary, list[str]]:
    summary = results.places_summary(study, places, columns)
    if folder:
        results.write_csv(folder / "availability.csv", results.place_rows(places, columns))
        report.places_page(places, columns, summary).write(folder / "report.html")
    rows = report.weakest_rows(places, columns, 50 if places.names else 5)
    return summary, ["The weakest first:", *_aligned([report.PLACES_HEADER, *rows])]


def _print(summary: results.Summary, lines: list[str], out: Path | None) -> None:
    print(*results.verdict(summary), "", *lines, "", sep="\n")
    if rows := results.exclusion_rows(summary):
        print("Still available after the ionosphere monitor excludes one satellite:")
        print(*(f"  {share:7.2%}  {policy}" for policy, share in rows), "", sep="\n")
    print(
        *(f"{name}: {value}" for name, value in {"model": summary["model"], **summary["assumptions"]}.items()), sep="\n"
    )
    print(f"\nResults: {out / 'report.html'}" if out else "\nAdd --out DIR for plots and CSV.")


def _aligned(rows: Sequence[Sequence[object]]) -> list[str]:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    return ["".join(str(cell).rjust(width + 2) for cell, width in zip(row, widths, strict=True)) for row in rows]


def _places(site: str | None, sites: str | None, grid: str | None, step_deg: float | None) -> Places:
    if sum(value is not None for value in (site, sites, grid)) != 1:
        raise InputError("Give one of --site=LAT,LON, --sites FILE.csv and --grid conus.")
    if grid is None and step_deg is not None:
        raise InputError("--step-deg is the step of a --grid. Add one, or leave it out.")
    if site is not None:
        return Places.of([Location(*shared.parse_site(site))])
    if grid is None:
        return Places.of(read_sites(AIRPORTS if sites == "airports" else Path(str(sites))))
    step_deg = 2.0 if step_deg is None else in_range(step_deg, "--step-deg", 0.01, 90)
    if grid.lower() == "conus":
        return conus_grid(step_deg)
    form = "conus, world or SOUTH,NORTH,WEST,EAST in degrees, such as 45,56,5,16"
    box = [-90, 90, -180, 180] if grid.lower() == "world" else shared.parse_numbers(grid, "--grid", form)
    if len(box) != 4 or not -90 <= box[0] <= box[1] <= 90 or max(map(abs, box[2:])) > 180:
        raise InputError(f"--grid takes {form}, not {quoted(grid)}.")
    return box_grid(box[0], box[1], box[2], box[3], step_deg)


def _choice(text: str, option: str, choices: Sequence[str]) -> str:
    name = text.strip().lower().replace("_", "-")
    if name not in choices:
        raise InputError(f"{option} does not know {quoted(text)}. Choose from {', '.join(choices)}.")
    return name


def _critical(text: str) -> int | str:
    choice = _choice(text, "--critical", [*map(str, range(10)), "any"])
    return choice if choice == "any" else int(choice)


def _date(text: str) -> datetime:
    try:
        date = datetime.strptime(text.strip(), "%Y-%m-%d")
    except ValueError:
        raise InputError(f"--date takes a day as YYYY-MM-DD, such as 2026-03-14, not {quoted(text)}.") from None
    in_range(date.year, "The year of --date", 1980, 2150)
    return date


def _model(name: str | None) -> ErrorModel | None:
    if name is None:
        return None
    from gbas_formats.settings.error_models import load_error_model

    return load_error_model(name)

"""gbas screen"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from gbas_analysis.screening import report
from gbas_analysis.screening.day import NOMINAL_ALMANAC, ScreenedDay, ScreeningStudy, inflation, screen_day
from gbas_core.almanac import Almanac
from gbas_core.errors import InputError
from gbas_core.screening.rules import Rules, with_almanac_margin
from gbas_core.signals import System
from gbas_formats.almanac.loading import load_almanac
from gbas_formats.ownership import Outputs
from gbas_formats.results_folder import check_folder
from gbas_formats.settings.toml import Settings, read_toml, validate
from lgf_service.screening.settings import ScreeningSettings
from testbed.cli.options import JsonFlag, in_range, parse_site, print_json, progress, results_folder, write_json

OUTPUTS = Outputs("screen", "i_vig unsafe_subsets_left", ("day.csv",))


class _File(Settings):
    screening: ScreeningSettings


def command(
    site: Annotated[str, typer.Option(metavar="LAT,LON", help="The station, in decimal degrees.")],
    distance_km: Annotated[float, typer.Option(help="From the station to the decision height.")] = 5.0,
    heading_deg: Annotated[float, typer.Option(help="The approach's true heading.")] = 0.0,
    settings: Annotated[
        Path | None, typer.Option(help="A TOML file with a table named screening, such as a site file.")
    ] = None,
    almanac: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="In place of the 24 slots. For Lee's margin rule, repeat it, newest last."),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="A folder for report.html, summary.json and day.csv.")] = None,
    json: JsonFlag = False,
) -> None:
    """Find the sigma_vig that protects single-frequency aircraft from ionosphere fronts all day, and what it costs."""
    latitude_deg, longitude_deg = parse_site(site)
    *older, newest = map(_read_almanac, almanac or [NOMINAL_ALMANAC])
    study = ScreeningStudy(
        latitude_deg=latitude_deg,
        longitude_deg=longitude_deg,
        distance_m=in_range(distance_km, "--distance-km", 0, 100) * 1e3,
        heading_deg=in_range(heading_deg, "--heading-deg", -360, 360),
        rules=_read_rules(settings) if settings else Rules(),
        almanac=newest,
    )
    if out:
        check_folder(out, OUTPUTS, OUTPUTS.names)  # before the work
    with progress("Screening") as advance:
        day = screen_day(study, advance)
    factors = []
    for one in older:
        with progress(one.name) as advance:
            factors.append(inflation(replace(study, almanac=one), advance).fixed)
    factors.append(day.inflation.fixed)
    figures: dict[str, Any] = report.summary(day) | {
        "i_vig_by_almanac": [round(factor, 3) for factor in factors],
        "i_vig_with_margin": round(with_almanac_margin(factors), 3),
    }
    if out:
        inputs = [Path(name) for name in (settings, *(almanac or ())) if name]
        with results_folder(out, OUTPUTS, inputs=inputs) as folder:
            report.day_page(day, factors[:-1]).write(folder / "report.html")
            write_json(folder / "summary.json", figures)
            (folder / "day.csv").write_text(report.csv_text(day), encoding="utf-8")
    if json:
        print_json(figures)
    else:
        _print(day, figures["max_vpl_m"], factors[:-1])
        print(f"\nThe plots are in {out / 'report.html'}." if out else "\nAdd --out DIR for the plots.")


def _read_almanac(name: str) -> Almanac:
    """Lee's method has one receiver clock, so of two constellations it takes GPS."""
    almanac = load_almanac([name])
    for warning in almanac.warnings:
        print(f"gbas: {warning}", file=sys.stderr)
    almanac = almanac.only([System.GPS]) if almanac.count(System.GPS) else almanac
    if len(almanac.ephemerides) < 4:
        raise InputError(f"{almanac.name} has {len(almanac.ephemerides)} healthy satellites. Give a full almanac.")
    return almanac


def _read_rules(path: Path) -> Rules:
    tables = read_toml(path)
    if "screening" not in tables:
        raise InputError(f"{path} has no [screening] table. Put that line above the screening settings.")
    wanted = {name: table for name, table in tables.items() if name in ("version", "screening")}
    return validate(wanted, _File, str(path)).screening.rules()


def _print(day: ScreenedDay, max_vpl_m: float, older_factors: list[float]) -> None:
    print(report.verdict(day), *report.findings(day, older_factors), sep="\n")
    if day.inflation.fixed < float("inf"):
        print(f"Largest all-in-view VPL at the decision height: {max_vpl_m:.2f} m.")
    print(*report.caution(day.study), sep="\n")
    print("\nAvailability at the decision height, by satellites out of service:")
    for name, *shares in (report.AVAILABILITY_HEADER, *report.availability_rows(day)):
        print(f"  {name:<18}" + "".join(f"{share:>13}" for share in shares))

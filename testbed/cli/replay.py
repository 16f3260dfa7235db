"""gbas replay"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gbas_analysis.replay.findings import summary_text
from gbas_analysis.replay.folders import from_folder
from gbas_analysis.replay.inputs import Inputs, Options
from gbas_analysis.replay.run import replay
from gbas_core.errors import InputError
from gbas_core.geodesy import Position
from gbas_formats.typed_values import LEVER_ARM_FORM, checked_lever_arm, parse_numbers
from testbed.cli import pair_options as pair
from testbed.cli.options import JsonFlag, parse_systems, print_json, print_warnings, progress
from testbed.cli.plugin_option import PluginOption, named_plugins

if TYPE_CHECKING:
    from gbas_analysis.replay.recorded import RecordedFlight
    from lgf_service.approaches import FileApproach


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets epochs.csv, events.csv, summary.json, report.html.")],
    folder: Annotated[
        Path | None, typer.Argument(help="Recorded by the services or written by `gbas emulate`, in place of files.")
    ] = None,
    ground: pair.Ground = None,
    ground_at: pair.GroundAt = None,
    ground_accuracy: Annotated[
        float | None, typer.Option(metavar="M", help="The 95% bound of --ground-at, which is added to the levels.")
    ] = None,
    virtual_distance: Annotated[
        float | None, typer.Option(metavar="M", help="From a virtual base to its real antennas; 0 for a physical one.")
    ] = None,
    air: pair.Air = None,
    nav: pair.Nav = None,
    truth: pair.Truth = None,
    check: Annotated[
        str | None,
        typer.Option(metavar="TRACK", help="Also bound another program's positions: a CSV, an RTKLIB .pos or X,Y,Z."),
    ] = None,
    lever_arm: Annotated[
        str | None,
        typer.Option(metavar="F,R,U", help="From the truth's point to the antenna: metres forward, right and up."),
    ] = None,
    approach: Annotated[
        str | None,
        typer.Option(metavar="SITE.toml[:NAME]|NAME", help="The approach flown: from a site file, or a folder's own."),
    ] = None,
    aircraft: pair.Aircraft = None,
    mode: Annotated[str | None, typer.Option(metavar="M", help="auto (the default), sfcs, dfree or ifree.")] = None,
    policy: pair.Policy = None,
    estimator: Annotated[
        str | None, typer.Option(metavar="E", help="How DFree and IFree are solved: carrier (default) or smoothed.")
    ] = None,
    mask: Annotated[float | None, typer.Option(metavar="DEG", help="Elevation mask; 5 by default.")] = None,
    smoothing: Annotated[float | None, typer.Option(metavar="S", help="Smoothing time; 100 by default.")] = None,
    systems: pair.Systems = None,
    service: pair.Service = None,
    val: pair.Val = None,
    lal: Annotated[float | None, typer.Option(metavar="M", help="Lateral alert limit, likewise.")] = None,
    error_model: pair.ErrorModel = None,
    ground_error_model: pair.GroundErrorModel = None,
    air_error_model: pair.AirErrorModel = None,
    plugin: PluginOption = None,
    details: Annotated[
        bool, typer.Option("--details", help="Also satellites.csv, bounds.csv, ground.csv and corrections.csv.")
    ] = False,
    no_report: Annotated[bool, typer.Option("--no-report", help="Leave report.html out.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Run recordings through the ground and airborne engines.

    Give --ground, --ground-at and --air, or a folder. Options take the place of a folder's own settings.
    """
    options = Options(
        mode=mode,
        policy=policy,
        estimator=estimator,
        service=service,
        val_m=val,
        lal_m=lal,
        approach=_approach(approach),
        mask_deg=mask,
        smoothing_s=smoothing,
        systems=None if systems is None else parse_systems(systems),
        ground_accuracy_m=ground_accuracy,
        virtual_distance_m=virtual_distance,
        ground_error_model=ground_error_model or error_model,
        air_error_model=air_error_model or error_model,
        plugins=named_plugins(plugin),
        details=details,
    )
    inputs: Inputs | RecordedFlight
    if folder is None:
        if aircraft is not None:
            raise InputError("--aircraft chooses among a folder's aircraft. With files, name the recording with --air.")
        inputs = options.apply(pair.pair_inputs(ground, ground_at, air, nav, truth))
    elif ground or ground_at or air:
        raise InputError(f"Give either the folder {folder}, or --ground, --ground-at and --air, but not both.")
    else:
        inputs = from_folder(folder, aircraft, nav or (), options)
        if truth is not None:
            inputs = replace(inputs, truth=pair.parse_truth(truth))
    track = None if check is None else pair.parse_truth(check, "--check")
    with progress("Replaying") as advance:
        summary = replay(inputs, out, not no_report, advance, _lever_arm_m(lever_arm), track)
    print_warnings(summary["warnings"])
    if as_json:
        print_json(summary)
    else:
        print(summary_text(summary))
        print(f"Results: {out / ('epochs.csv' if no_report else 'report.html')}")


def _approach(text: str | None) -> "FileApproach | str | None":
    if text is None:
        return None
    from gbas_analysis.replay.approach_option import parse_approach  # pydantic is slow to import

    return parse_approach(text)


def _lever_arm_m(text: str | None) -> Position | None:
    return None if text is None else checked_lever_arm(parse_numbers(text, "--lever-arm", LEVER_ARM_FORM))

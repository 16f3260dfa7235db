"""gbas inspect"""

import textwrap
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from gbas_analysis.replay.one_receiver import inspect_receiver, one_receiver
from gbas_formats.decoding.readings import ANY_SYSTEM
from gbas_formats.measurements.inspection import Inspection
from gbas_formats.text import printable
from testbed.cli.options import JsonFlag, print_json, progress
from testbed.cli.receiver_options import Aircraft, Receiver

_FORMATS = {"ubx": "UBX", "rtcm3": "RTCM 3", "rinex": "RINEX", "nmea": "NMEA", "recording": "a service's recording"}
_HELP = "UBX, RTCM 3 or RINEX, plain or compressed; a folder or quoted pattern of them; or a recording."
_LABEL_WIDTH, _WIDTH = 14, 100


def command(
    file: Annotated[Path, typer.Argument(help=_HELP, show_default=False)],
    receiver: Receiver = None,
    aircraft: Aircraft = None,
    as_json: JsonFlag = False,
) -> None:
    """Say what a file holds, and what it lacks for GBAS."""
    origin = one_receiver(file, receiver, aircraft)
    with progress("Reading") as report:
        found = inspect_receiver(origin, report)
    if as_json:
        print_json(asdict(found))
        return
    chosen = [] if origin == file else [("Source", [printable(str(origin))])]
    for label, texts in (*chosen, *_rows(found)):
        for index, text in enumerate(texts):
            first = ("" if index else label).ljust(_LABEL_WIDTH)
            print(textwrap.fill(text, _WIDTH, initial_indent=first, subsequent_indent=" " * _LABEL_WIDTH))


def _rows(found: Inspection) -> Iterator[tuple[str, list[str]]]:
    name = f"{_FORMATS[found.format]} {found.rinex_version or ''}".strip()
    yield "Format", [", ".join([name, *found.compression])]
    if len(found.files) > 1:
        yield "Segments" if found.format == "recording" else "Files", [f"{len(found.files):,}"]
    spacing = f", every {found.interval_s:g} s, {found.missing_epochs:,} missing" if found.interval_s else ""
    yield "Epochs", [f"{found.epochs:,}{spacing}"]
    if found.epochs:
        yield "GPS time", [f"{found.start_gps} to {found.end_gps}"]
    yield "Satellites", [" ".join(found.satellites) or f"none of {ANY_SYSTEM}"]
    if found.other_satellites:
        yield "Not used", [f"{len(found.other_satellites)} satellites of other systems"]
    signals = [
        f"{item.name:12} {item.rinex_code}  {item.satellites:2} satellites, {item.carrier_fraction:.0%} with carrier"
        for item in found.signal_details
    ]
    yield "Signals", signals
    yield "Ephemerides", [f"{found.ephemerides:,}"]
    if found.position_ecef_m:
        yield "Position", [",".join(f"{value_m:.3f}" for value_m in found.position_ecef_m) + " (the file's own claim)"]
    yield "Warnings", found.warnings
    yield "Lacks", found.lacks or ["nothing for GBAS"]

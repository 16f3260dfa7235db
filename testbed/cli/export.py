"""gbas export"""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated, TextIO

import typer

from gbas_analysis.export import rinex, tables, tracks
from gbas_analysis.export.field import station_of
from gbas_analysis.replay.one_receiver import one_receiver
from gbas_analysis.replay.recorded import recorded_aircraft
from gbas_core.errors import InputError
from gbas_formats.measurements.file_sets import files_named
from gbas_formats.ownership import REPLAY
from gbas_formats.results_folder import check_file, staging_folder
from gbas_formats.rinex.writing import PROGRAM
from gbas_formats.tables.epochs_csv import Epochs, read_epochs
from gbas_runtime.recording import is_recording
from gbas_runtime.recording.layout import EPOCHS, MANIFEST
from testbed.cli.options import in_range, print_warnings, progress
from testbed.cli.receiver_options import Aircraft, Receiver

_ENDINGS = (".csv", ".geojson", ".json", ".kml")
# An export is one file in any folder, with no list of results beside it. It is known by how it starts.
_TABLE_START = (
    r"gps_week,tow_s,x_m,[^\n]*,utc,latitude_deg,longitude_deg,height_m\b"
    r"|gps_week,tow_s,station,filter,satellite,issue,|gps_week,tow_s,source,action,reason,satellite,receiver,"
    r'|\{"type":"FeatureCollection","name":[^\n]*\n[^\n]*"properties":\{"time":[^\n]*"vpl_m":'
    r'|<\?xml [^\n]*\n<kml [^\n]*\n<name>[^\n]*\n<Style id="sfcs">'
)
_RINEX_START = rf"[^\n]*RINEX VERSION / TYPE\n{PROGRAM} "


class TableName(StrEnum):
    SOLUTIONS = "solutions"
    EVENTS = "events"
    CORRECTIONS = "corrections"
    OBSERVATIONS = "observations"
    EPHEMERIDES = "ephemerides"


def command(
    run: Annotated[Path, typer.Argument(help="A recorded folder, the --out folder of a run, or its epochs.csv.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Ends in .csv, .geojson, .kml or, for RINEX, .rnx.")],
    table: Annotated[
        TableName, typer.Option(help="Events and corrections are CSV; observations and ephemerides are RINEX 3.")
    ] = TableName.SOLUTIONS,
    aircraft: Aircraft = None,
    receiver: Receiver = None,
    marker: Annotated[str | None, typer.Option(metavar="NAME", help="For RINEX, in place of the station's.")] = None,
    antenna: Annotated[str | None, typer.Option(metavar="TYPE", help="For RINEX: its IGS name and radome.")] = None,
    receiver_type: Annotated[str | None, typer.Option(metavar="TYPE", help="For RINEX, in place of its own.")] = None,
    interval: Annotated[
        int | None, typer.Option(metavar="S", help="For RINEX: one epoch every S seconds, as PPP services want.")
    ] = None,
    geoid: Annotated[
        float | None,
        typer.Option(metavar="M", help="For KML: the geoid's height at the site, in place of EGM96's."),
    ] = None,
) -> None:
    """Write a run as CSV, GeoJSON or KML, or a receiver's measurements as RINEX."""
    if (out.parent / MANIFEST).exists():
        raise InputError(f"--out {out} is inside a recorded segment. Name a file elsewhere.")
    header = {"marker": marker, "antenna_type": antenna, "receiver_type": receiver_type}
    given = {name: text for name, text in header.items() if text is not None}
    if (given or interval is not None) and table != TableName.OBSERVATIONS:
        raise InputError(
            "--marker, --antenna, --receiver-type and --interval are for --table observations. Leave them out."
        )
    if table in (TableName.OBSERVATIONS, TableName.EPHEMERIDES):
        if geoid is not None:
            raise InputError("--geoid is for KML. Leave it out.")
        _write_rinex(one_receiver(run, receiver, aircraft), table, out, given, interval)
        return
    if receiver is not None or out.suffix.lower() == ".rnx":
        raise InputError("--receiver and RINEX are for measurements. Add --table observations.")
    ending = out.suffix.lower()
    if ending not in _ENDINGS:
        raise InputError(f"--out {out} gives no format. Name a file that ends in .csv, .geojson or .kml.")
    if table != TableName.SOLUTIONS and (ending != ".csv" or aircraft is not None):
        raise InputError(f"--table {table} is of the whole recording, as CSV. Give --out FILE.csv and no --aircraft.")
    if geoid is not None:
        in_range(geoid, "--geoid", -120, 120)
        if ending != ".kml":
            raise InputError("--geoid is for KML. The other formats hold heights above the ellipsoid; leave it out.")
    name, files = _epochs_files(run, aircraft) if table == TableName.SOLUTIONS else ("", [])
    with _replacing(out, _TABLE_START, files) as file, progress("Exporting") as advance:
        blocks = _blocks(run, files, advance)
        if table != TableName.SOLUTIONS:
            rows = tables.event_rows(run) if table == TableName.EVENTS else tables.correction_rows(run)
            csv.writer(file, lineterminator="\n").writerows(rows)
        elif ending == ".csv":
            tracks.write_csv(blocks, file)
        elif ending == ".kml":
            tracks.write_kml(blocks, file, name, geoid, station_of(run, aircraft))
        else:
            tracks.write_geojson(blocks, file, name)
    print(f"Wrote {out}")


def _write_rinex(
    origin: rinex.Origin, table: TableName, out: Path, given: dict[str, str], interval_s: int | None
) -> None:
    if not re.fullmatch(r"\.(rnx|obs|nav|\d\d[onp])", out.suffix.lower()):
        raise InputError(f"--table {table} is written as RINEX. Name a file that ends in .rnx.")
    if interval_s is not None:
        in_range(interval_s, "--interval", 1, 300)
    for name, text in given.items():
        if not (text.isascii() and text.isprintable() and 0 < len(text.strip()) <= (60 if name == "marker" else 20)):
            raise InputError(f"{text[:80]!r} does not fit RINEX: a marker has 1 to 60 ASCII letters, a type 1 to 20.")
    inputs = files_named(origin) if isinstance(origin, Path) else []
    warnings: dict[str, None] = {}
    with _replacing(out, _RINEX_START, inputs) as file, progress("Exporting") as advance:
        if table == TableName.OBSERVATIONS:
            rinex.write_observations(origin, file, given, advance, warnings.setdefault, interval_s)
        else:
            rinex.write_ephemerides(origin, file, advance, warnings.setdefault)
    print_warnings(list(warnings))
    print(f"Wrote {out} from {origin}")


@contextmanager
def _replacing(out: Path, own_start: str, inputs: list[Path]) -> Iterator[TextIO]:
    """A file that takes the place of `out` once it is whole. A replay's tables have the same columns, and are kept."""
    start = ""
    if out.is_file():
        with out.open(encoding="latin-1") as earlier:
            start = earlier.read(65_536)
    summary = REPLAY.summary(out.parent)
    is_replayed = summary and out.name in ("events.csv", *summary.get("details", ()))
    check_file(out, "export", bool(re.match(own_start, start)) and not is_replayed, [one.resolve() for one in inputs])
    with staging_folder(out.parent) as folder:
        with (folder / out.name).open("w", encoding="utf-8", newline="") as file:
            yield file
        (folder / out.name).replace(out)


def _epochs_files(run: Path, aircraft: str | None) -> tuple[str, list[Path]]:
    """The track's name, and its files in order."""
    if not run.is_dir() or (run / EPOCHS).is_file():
        path = run / EPOCHS if run.is_dir() else run
        return aircraft or path.absolute().parent.name, [path]
    if not is_recording(run):
        raise InputError(f"{run} holds neither a recording nor an {EPOCHS}. For other data, run `gbas replay` first.")
    recording = recorded_aircraft(run, aircraft)
    return recording.name, [segment.path / EPOCHS for segment in recording.segments]


def _blocks(run: Path, files: list[Path], advance: Callable[[float], None]) -> Iterator[Epochs]:
    rows = 0
    for count, path in enumerate(files, 1):
        epochs = read_epochs(path)
        rows += len(epochs)
        yield epochs
        advance(count / len(files))
    if not rows:
        raise InputError(f"{run} holds no epoch. The aircraft's receiver may have delivered none.")

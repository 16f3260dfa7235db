"""gbas survey"""

import math
import os
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from gbas_core.ephemeris import Ephemeris
from gbas_core.errors import InputError
from gbas_formats.measurements.files import read_ephemerides
from gbas_formats.tables.ppp_results import KnownPosition, read_ppp_result
from gbas_formats.text import printable
from hw.sources import SourceOptions, make_source
from testbed.cli.options import JsonFlag, in_range, parse_ecef, print_json, progress
from testbed.site_setup import survey_report
from testbed.site_setup.draft import load_draft, stated_antennas, write_positions
from testbed.site_setup.reference import Reference
from testbed.site_setup.sampling import Sample, pooled_ephemerides, take_samples
from testbed.site_setup.survey import Survey, keeping_better, survey
from testbed.status.serving import run_until_stopped

_START_UP_S = 120.0
_WIDTH = 110


def command(
    sources: Annotated[
        list[str], typer.Argument(help="A site file; or recordings or ports, one for each antenna.", show_default=False)
    ],
    nav: Annotated[list[Path] | None, typer.Option(help="A navigation file, for sources without ephemerides.")] = None,
    minutes: Annotated[float, typer.Option(help="How long to measure live receivers. Ctrl-C ends it early.")] = 15.0,
    reference: Annotated[
        str | None, typer.Option(metavar="SOURCE", help="A nearby station's file or caster, for centimetres.")
    ] = None,
    reference_at: Annotated[
        str | None, typer.Option(metavar="X,Y,Z", help="Its antenna's ECEF position, in place of the one it states.")
    ] = None,
    reference_accuracy: Annotated[
        float | None, typer.Option(metavar="M", help="The 95% bound of the reference's position.")
    ] = None,
    ppp: Annotated[Path | None, typer.Option(help="The first antenna's result from CSRS-PPP (.sum) or OPUS.")] = None,
    at: Annotated[str | None, typer.Option(metavar="X,Y,Z", help="The first antenna's known ECEF position.")] = None,
    accuracy: Annotated[float | None, typer.Option(metavar="M", help="The 95% bound of --at.")] = None,
    out: Annotated[Path | None, typer.Option(help="Keep live receivers' raw data here, for a PPP service.")] = None,
    write: Annotated[bool, typer.Option("--write", help="Put the positions into the site file.")] = False,
    replace: Annotated[bool, typer.Option("--replace", help="With --write, also where the file's are better.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Find the first antenna's position, and the others' offsets from it to centimetres."""
    in_range(minutes, "--minutes", 0.1, 2880)
    known = _known_position(ppp, at, accuracy)
    site = load_draft(Path(sources[0])) if len(sources) == 1 and sources[0].lower().endswith(".toml") else None
    if write and site is None:
        raise InputError("--write needs a site file, named *.toml, in place of the sources. `gbas init` writes one.")
    station = _reference(reference, reference_at, reference_accuracy, site.speed if site else 1.0)
    if station and known:
        raise InputError(f"--reference and {'--ppp' if ppp else '--at'} both place the first antenna. Remove one.")
    opened = [site.make_source(one, "") for one in site.receivers] if site else list(map(make_source, sources))
    samples = list(map(Sample, opened))
    every = [*samples, station.sample] if station else samples
    distinct = {sample.source.file.resolve() if sample.source.file else sample.source.address for sample in every}
    if len(distinct) < len(every):
        raise InputError("One source is given twice. Give each antenna's once.")
    ephemerides = read_ephemerides(nav or []) + (site.nav_ephemerides() if site else [])
    _read_files(every, ephemerides)
    _measure(samples, station.sample if station else None, ephemerides, 60 * minutes, out)

    result = survey(samples, pooled_ephemerides(every, ephemerides), known, station)
    kept: list[int] = []
    if write and site and not replace and at is None:
        result, kept = keeping_better(result, stated_antennas(site.path), site.path)
    if as_json:
        print_json(survey_report.as_json(result))
    else:
        _print(result)
    if write and site:
        _write(site.path, result, kept)


def _write(path: Path, result: Survey, kept: Sequence[int]) -> None:
    if not all(antenna.by_carrier for antenna in result.others):
        raise InputError(f"{path} is unchanged: an offset is by code only. {survey_report.UNRESOLVED_REMEDY}")
    positions_m = [None if index in kept else at_m for index, at_m in enumerate(result.positions_ecef_m)]
    remarks = list(map(printable, survey_report.remarks(result)))
    notes = write_positions(path, positions_m, remarks, result.accuracies_m)
    if kept:
        notes.append(
            f"Antenna {', '.join(str(index + 1) for index in kept)} keeps the position in {path}, since this survey is "
            "not shown to be better. If an antenna has been moved, run it again with --replace."
        )
    notes.append(f"Wrote the positions to {path}. " * (len(kept) < len(positions_m)) + f"Next: gbas doctor {path}")
    print("\n".join(map(printable, notes)), file=sys.stderr)


def _known_position(ppp: Path | None, at: str | None, accuracy_m: float | None) -> KnownPosition | None:
    if accuracy_m is not None and at is None:
        raise InputError("--accuracy is the bound of the position in --at. Give both, or leave it out.")
    if ppp and at:
        raise InputError("--ppp and --at both give the first antenna's position. Remove one.")
    if at is not None:
        bound_m = math.nan if accuracy_m is None else in_range(accuracy_m, "--accuracy", 0, 100)
        return KnownPosition.within("--at", np.array(parse_ecef(at, "--at")), bound_m)
    return read_ppp_result(ppp) if ppp else None


def _reference(source: str | None, at: str | None, accuracy_m: float | None, speed: float) -> Reference | None:
    if source is None:
        if at is not None or accuracy_m is not None:
            raise InputError("--reference-at and --reference-accuracy are of a station. Name it with --reference.")
        return None
    return Reference(
        Sample(make_source(source, SourceOptions(listen_only=True, speed=speed))),  # it is someone else's receiver
        None if at is None else parse_ecef(at, "--reference-at"),
        None if accuracy_m is None else in_range(accuracy_m, "--reference-accuracy", 0, 100),
    )


def _read_files(samples: Sequence[Sample], nav: Sequence[Ephemeris]) -> None:
    """RTCM 3 states no week, so a file that has no ephemerides is read again with those of the others."""

    def read(sample: Sample, known: Sequence[Ephemeris]) -> None:
        if path := sample.source.file:
            with progress(f"Reading {path.name}") as report:
                sample.read(path, known, report)

    for sample in samples:
        read(sample, nav)
    dated = [item for sample in samples if not sample.source.facts.week_guessed for item in sample.ephemerides]
    for sample in samples:
        if sample.source.facts.week_guessed and dated and not nav:
            sample.forget()
            read(sample, dated)


def _measure(
    antennas: Sequence[Sample], reference: Sample | None, nav: Sequence[Ephemeris], span_s: float, out: Path | None
) -> None:
    live = [sample for sample in antennas if not sample.source.file]
    names = [f"antenna-{number}.ubx" for number in range(1, len(live) + 1)]
    if reference and not reference.source.file:
        live, names = [*live, reference], [*names, "reference.rtcm3"]
        if not antennas[0].source.file:
            reference.source.facts.station.user_time_s = lambda: antennas[0].last_s
    if not live:
        if out:
            raise InputError("--out keeps what live receivers send, and these are all recordings. Remove it.")
        return
    paths = [out / name for name in names] if out else []
    for path in paths:
        if os.path.lexists(path):
            raise InputError(f"{path} exists, and is left as it is. Give another folder as --out.")
        path.parent.mkdir(parents=True, exist_ok=True)
    with progress(f"Measuring for {span_s / 60:g} min") as report:

        def enough() -> bool:
            if reference in live and reference and not reference.source.facts.station.user_ecef_m:
                reference.source.facts.station.user_ecef_m = antennas[0].rough_position_m(nav)  # for a virtual station
            done = min(sample.span_s for sample in live) / span_s
            if live == [reference] and (live[0].last_s or -math.inf) >= (antennas[0].last_s or -math.inf):
                return True  # the stream has passed the end of the recording, so nothing more would be in common
            report(done)
            return done >= 1 or any(sample.gave_up for sample in live)

        run_until_stopped(take_samples(live, enough, span_s + _START_UP_S, paths))


def _print(result: Survey) -> None:
    for line in survey_report.lines(result):
        print(printable(line))
    paragraphs = [*survey_report.effect(result), *(f"Warning: {printable(text)}" for text in result.warnings)]
    print("\n\n".join(textwrap.fill(text, _WIDTH, break_on_hyphens=False) for text in paragraphs))

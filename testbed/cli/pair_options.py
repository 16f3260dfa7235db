"""The options that `replay` and `evaluate` share: a station pair and its settings."""

import os
import re
from pathlib import Path
from typing import Annotated

from typer import Option

from gbas_analysis.replay.inputs import Inputs, from_files
from gbas_core.errors import InputError
from gbas_core.geodesy import Position
from gbas_formats.typed_values import parse_ecef

Ground = Annotated[list[Path] | None, Option(metavar="FILE", help="A reference receiver's recording; up to four.")]
GroundAt = Annotated[list[str] | None, Option(metavar="X,Y,Z", help="Its antenna, ECEF in metres; one for each.")]
Air = Annotated[Path | None, Option(metavar="FILE", help="The airborne receiver's recording.")]
Nav = Annotated[list[Path] | None, Option(metavar="FILE", help="Ephemerides, if the recordings lack them; repeats.")]
Truth = Annotated[
    str | None, Option(metavar="X,Y,Z|FILE", help="Where the airborne antenna was: ECEF, a CSV or an RTKLIB .pos.")
]
Aircraft = Annotated[str | None, Option(metavar="NAME", help="Which of a folder's aircraft.")]
Policy = Annotated[str | None, Option(metavar="P", help="How to switch: smaller-vpl (default) or first-exclusion.")]
Systems = Annotated[str | None, Option(metavar="LIST", help="Of gps,galileo,beidou,qzss; all by default.")]
Service = Annotated[str | None, Option(metavar="LEVEL", help="cat1, cat3 (the default) or cat3-strict.")]
Val = Annotated[float | None, Option(metavar="M", help="Vertical alert limit, in place of the service level's.")]
ErrorModel = Annotated[str | None, Option(metavar="MODEL", help="A built-in name or error-model.toml, for both ends.")]
GroundErrorModel = Annotated[str | None, Option(metavar="MODEL", help="The same, for the ground only.")]
AirErrorModel = Annotated[str | None, Option(metavar="MODEL", help="The same, for the aircraft only.")]

_NUMBERS = re.compile(r"[-+\d.,;eE\s()\[\]\N{MINUS SIGN}]*")


def parse_truth(text: str, option: str = "--truth") -> Position | Path:
    if os.path.exists(path := os.path.expanduser(text)):  # a shell leaves ~ alone after "="
        return Path(path)
    if _NUMBERS.fullmatch(text):
        return parse_ecef(text, option)
    raise InputError(f"{option} {text[:200]!r} is neither a file nor X,Y,Z (ECEF in metres). Check the path.")


def pair_inputs(
    ground: list[Path] | None, ground_at: list[str] | None, air: Path | None, nav: list[Path] | None, truth: str | None
) -> Inputs:
    if not ground or air is None:
        raise InputError(
            f"{'--air' if ground else '--ground'} is missing. Give --ground FILE --ground-at=X,Y,Z --air FILE, "
            "or a folder from the services or from `gbas emulate`."
        )
    positions = [parse_ecef(text, "--ground-at") for text in ground_at or ()]
    return from_files(ground, positions, air, nav or (), None if truth is None else parse_truth(truth))

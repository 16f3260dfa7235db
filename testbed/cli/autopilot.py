"""gbas autopilot"""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from gbas_core.errors import InputError
from gbas_formats.text import quoted
from testbed.site_setup.saving import create_files

# The packaged file, and what the aircraft's mavlink address needs with it.
_AUTOPILOTS = {"ardupilot": ("ardupilot.param", "gps_id=1"), "px4": ("px4.params", "px4=1")}


def command(
    autopilot: Annotated[str, typer.Argument(metavar="ardupilot|px4", show_default=False)],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="ardupilot.param or px4.params by default.")] = None,
) -> None:
    """Write a multicopter's parameter file, with which it flies on the bounded position alone and heeds an alert."""
    if autopilot.lower() not in _AUTOPILOTS:
        raise InputError(f"There is no parameter file for {quoted(autopilot)}. Give {' or '.join(_AUTOPILOTS)}.")
    name, option = _AUTOPILOTS[autopilot.lower()]
    path = out or Path(name)
    create_files({path: files("testbed.site_setup.autopilots").joinpath(name).read_bytes()})
    print(f"Wrote {path}. Read its comments first: it has been tried on no real autopilot.")
    print(f"Load it with the ground station, put {option} in the aircraft's mavlink address, and run `gbas doctor`.")

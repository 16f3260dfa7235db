"""gbas vpl"""

import math
import re
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from gbas_analysis.availability.maths.konno import sky_levels_m
from gbas_analysis.availability.maths.skies import Skies
from gbas_core.errors import InputError
from gbas_core.geodesy import direction_enu
from gbas_formats.tables.skies import SkyFile, read_sky, sky_name
from gbas_formats.text import quoted
from testbed.cli.options import JsonFlag, print_json, print_warnings

_USUAL_MASK_DEG = 5.0


def command(
    path: Annotated[Path, typer.Argument(metavar="SKY.csv", help="Columns sv, azimuth_deg and elevation_deg.")],
    exclude: Annotated[
        list[str] | None,
        typer.Option(metavar="SV,...", help="Satellites that the ionosphere monitor takes from DFree."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Compute the DFree and IFree protection levels of one sky under Konno's assumptions, and choose the mode."""
    sky = read_sky(path)
    excluded = _excluded(exclude or [], sky, path)
    skies = Skies.of(direction_enu(sky.azimuth_rad, sky.elevation_rad)[None], sky.counts)
    dfree_m, ifree_m = sky_levels_m(skies, np.isin(sky.names, excluded))
    if math.isnan(ifree_m):
        raise InputError(
            f"{path}: these satellites fix no position. It takes four, or five of two constellations, that are not "
            "all at one elevation or in one plane."
        )
    low = [name for name, rad in zip(sky.names, sky.elevation_rad, strict=True) if rad < math.radians(_USUAL_MASK_DEG)]
    print_warnings(
        f"{name} is used, although it is below the usual mask of {_USUAL_MASK_DEG:g} degrees." for name in low
    )
    mode = "dfree" if dfree_m <= ifree_m else "ifree"
    if as_json:
        levels = {"dfree_m": round(dfree_m, 4), "ifree_m": round(ifree_m, 4)}
        print_json(levels | {"mode": mode, "satellites": sky.names, "excluded": excluded})
        return
    without = f", without {', '.join(excluded)}" if excluded else ""
    print(f"DFree: {'no solution' if math.isnan(dfree_m) else f'{dfree_m:.3f} m'}{without}")
    print(f"IFree: {ifree_m:.3f} m")
    print(f"Mode:  {mode}")


def _excluded(texts: list[str], sky: SkyFile, path: Path) -> list[str]:
    words = [word for text in texts for word in re.split(r"[,;\s]+", text) if word]
    for word in words:
        if sky_name(word) not in sky.names:
            raise InputError(f"--exclude names {quoted(word)}, which is not in {path}. It has {', '.join(sky.names)}.")
    return [name for name in sky.names if name in map(sky_name, words)]

"""What operators are told about the station's position bounds and about a failed constellation, live and in replay."""

import math
from collections.abc import Sequence

from gbas_core.broadcast import Station
from gbas_core.signals import constellation_of
from lgf_service.engine.position import UNKNOWN_M
from lgf_service.engine.result import GroundResult
from lgf_service.engine.settings import Antenna


def unstated_accuracy(antennas: Sequence[Antenna], station: Station) -> str:
    """Empty if every receiver states its accuracy."""
    numbers = ", ".join(str(number) for number, antenna in enumerate(antennas, 1) if not antenna.surveyed)
    if not numbers:
        return ""
    bound_m = station.survey_accuracy_m or math.inf
    cost = f"{bound_m:.1f} m, " if bound_m < UNKNOWN_M else ""  # There is no bound before the first fix.
    return (
        f"No survey accuracy is stated for receiver {numbers}, so every protection level includes {cost}the bound that "
        "the station's own fixes give. Add the line `survey_accuracy_m = METRES` to each [[receivers]] table of the "
        "site file: the position's 95% bound, or 0 if this position defines your frame."
    )


def shift_text(shift_m: float) -> str:
    return (
        f"A reference antenna may have moved by up to {shift_m:.1f} m, by its carriers or while they were lost, so the "
        "protection levels include that much."
    )


def shifted_antennas(station: Station) -> str:
    if not station.antenna_shift_m:
        return ""
    return f"{shift_text(station.antenna_shift_m)} If every antenna is in its place, start the station again."


def failed_constellations(result: GroundResult, epochs: slice = slice(-1, None)) -> list[str]:
    failed = result.broadcast.satellites[result.failed_constellation[epochs].any(0)]
    return [
        f"{name} is left out: several of its ranges disagree with its ephemerides, while another constellation "
        "confirms the station's position. Check that constellation's notices to users, and any navigation file."
        for name in dict.fromkeys(constellation_of(satellite).name for satellite in failed.tolist())
    ]

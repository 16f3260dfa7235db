"""Which antennas have a part in the bands' corrections."""

import math
from collections.abc import Sequence

from gbas_core.geodesy import Position

# Over this distance the steepest gradient on record is about one wavelength. Farther apart, antennas would part in
# every storm, and the aircraft would have to allow for the ionosphere between them in quiet times too.
_CLOSE_M = 250.0


def close_antennas(antennas_ecef_m: Sequence[Position]) -> list[int]:
    """The largest group that stands close to one of them. Of equal groups, the one with the first antenna."""
    groups = [
        [index for index, other in enumerate(antennas_ecef_m) if math.dist(one, other) <= _CLOSE_M]
        for one in antennas_ecef_m
    ]
    return max(groups, key=len)


def antenna_reach_m(antennas_ecef_m: Sequence[Position], reference_ecef_m: Position) -> float:
    """Rounded up to a centimetre."""
    reach_m = max(math.dist(antennas_ecef_m[index], reference_ecef_m) for index in close_antennas(antennas_ecef_m))
    return math.ceil(round(100 * reach_m, 3)) / 100

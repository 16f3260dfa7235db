"""Names the likely cause of a wrong antenna position, and stops a station whose positions are all grossly wrong.

What is served is the engine's decision alone.
"""

import math
from collections.abc import Sequence

import numpy as np

from gbas_core.arrays import Floats
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.errors import InputError
from gbas_core.geodesy import Position, to_ecef_m, to_enu_m, to_geodetic
from gbas_core.observations import Observations
from gbas_core.standalone import rough_position_m
from gbas_core.time_tags import tag_mismatch

FAR_M = 100.0  # several times the error of a fix with the ionosphere in it
REMEDY = "Correct the site file and start again; `gbas survey` measures the position."
_FAR_FIXES = 3
_REPEAT_S = 2.0
_SWAPPED_WITHIN_M = 10_000.0
_GEOID_M = 125.0  # the sea lies within 107 m of the ellipsoid, and a fix adds its own error


def likely_cause(offset_enu_m: Floats) -> str:
    """For the offset from a given position to where its receiver finds itself."""
    east_m, north_m, up_m = offset_enu_m
    if math.hypot(east_m, north_m) < 0.7 * abs(up_m) < 0.7 * _GEOID_M:
        return (
            f"The height given is too {'low' if up_m > 0 else 'high'}. Is it a height above the sea? "
            "It must be the antenna's above the WGS 84 ellipsoid; a settings file also takes height_above_sea_m."
        )
    return "Is a digit wrong, or is it another antenna's position, or in another datum than WGS 84?"


def describe_offset(surveyed_ecef_m: Position, fix_ecef_m: Position) -> str:
    """The cause and the remedy, for a surveyed position that is far from the receiver's own fix."""
    offset_m = math.dist(surveyed_ecef_m, fix_ecef_m)
    latitude_rad, longitude_rad, height_m = to_geodetic(fix_ecef_m)
    swapped = math.dist(to_ecef_m(longitude_rad, latitude_rad, height_m), surveyed_ecef_m) < _SWAPPED_WITHIN_M
    distance = f"{offset_m:.0f} m" if offset_m < 10_000 else f"{offset_m / 1000:.0f} km"
    return (
        f"its position is {distance} from its own fix, which is latitude_deg = {np.degrees(latitude_rad):.5f}, "
        f"longitude_deg = {np.degrees(longitude_rad):.5f}, height_m = {height_m:.0f}. "
        + (
            "Latitude and longitude are swapped in the site file."
            if swapped and offset_m > _SWAPPED_WITHIN_M
            else f"{likely_cause(to_enu_m(np.array(fix_ecef_m), np.array(surveyed_ecef_m)))} {REMEDY}"
        )
    )


class PositionCheck:
    def __init__(self, surveyed_ecef_m: Sequence[Position]) -> None:
        self.problems: dict[int, str] = {}  # by receiver
        self._surveyed_ecef_m = surveyed_ecef_m
        self._far_fixes = dict.fromkeys(range(len(surveyed_ecef_m)), 0)  # of the receivers that have not yet agreed
        self._checked_s = -math.inf

    def check(self, time_s: float, blocks: Sequence[Observations], store: EphemerisStore) -> None:
        """Raises InputError if every position is wrong. Otherwise the station can run, and `problems` says the rest."""
        if abs(time_s - self._checked_s) < _REPEAT_S:
            return
        self._checked_s = time_s
        for receiver in list(self._far_fixes):
            if fix_m := rough_position_m(blocks[receiver], store):
                self._compare(receiver, fix_m)
                if self._far_fixes.get(receiver) == _FAR_FIXES and (cause := tag_mismatch(blocks[receiver], store)):
                    self.problems[receiver] = f"Receiver {receiver + 1}: {cause}"
        if len(self.problems) == len(self._surveyed_ecef_m):
            raise InputError("\n  ".join(self.problems.values()))

    def _compare(self, receiver: int, fix_ecef_m: Position) -> None:
        surveyed_ecef_m = self._surveyed_ecef_m[receiver]
        if math.dist(surveyed_ecef_m, fix_ecef_m) <= FAR_M:
            del self._far_fixes[receiver]
            self.problems.pop(receiver, None)
            return
        self._far_fixes[receiver] += 1
        if self._far_fixes[receiver] == _FAR_FIXES:
            self.problems[receiver] = f"Receiver {receiver + 1}: {describe_offset(surveyed_ecef_m, fix_ecef_m)}"

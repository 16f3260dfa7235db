"""The position in a processing service's result: a CSRS-PPP summary (.sum), or the text of an OPUS report."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gbas_core.arrays import Floats
from gbas_core.errors import InputError
from gbas_core.geodesy import GROUND_HEIGHTS_M, enu_axes, to_geodetic
from gbas_formats.text import printable, read_text

_LIMIT_BYTES = 2_000_000
_NUMBER = r"(-?\d{1,9}\.\d{1,9})"
_GAP = r"[ \t]++"
# The columns are: frame, epoch, a priori, estimated, difference and the 95% bound.
_CSRS = rf"^[ \t]*+POS{_GAP}([XYZ]){_GAP}(\S++){_GAP}\S++{_GAP}\S++{_GAP}{_NUMBER}{_GAP}\S++{_GAP}{_NUMBER}"
# The right-hand pair is in the global frame, and the left-hand one, where there is one, in NAD 83.
_OPUS = rf"^[> \t]*+([XYZ]):[^\n]{{0,80}}?[ \t]{_NUMBER}\(m\){_GAP}{_NUMBER}\(m\)[ \t]*+$"
_ANTENNA_HEIGHT = r"^[> \t]*+ARP(?: HEIGHT:)?((?:[ \t]++-?\d{1,9}\.?\d{0,9}){1,3})"
# Services give the antenna's base, or guess at an unknown antenna; its phase centre is some centimetres higher.
PHASE_CENTRE_SIGMA_ENU_M = np.array([0.005, 0.005, 0.05])
_NATIONAL_FRAME_SIGMA_ENU_M = np.array([0.75, 0.75, 0.75])  # NAD 83's origin is 2.2 m from the geocentre


@dataclass(frozen=True, slots=True)
class KnownPosition:
    origin: str
    position_ecef_m: Floats
    sigma_enu_m: Floats
    warnings: list[str] = field(default_factory=list)
    has_axes: bool = True  # otherwise only the length of the sigmas is known

    @classmethod
    def within(cls, origin: str, position_ecef_m: Floats, accuracy_m: float) -> "KnownPosition":
        """From a 95% bound on the length of the error, which is NaN if it is not known."""
        return cls(origin, position_ecef_m, np.full(3, accuracy_m / 2 / math.sqrt(3)), has_axes=False)


def read_ppp_result(path: Path) -> KnownPosition:
    text = read_text(path, _LIMIT_BYTES)
    csrs = re.findall(_CSRS, text, re.M)
    rows = [(axis, value, bound) for axis, _, value, bound in csrs] or re.findall(_OPUS, text, re.M)
    if [axis for axis, _, _ in rows] != ["X", "Y", "Z"]:
        raise InputError(
            f"{path} does not hold one static position in X, Y and Z. Give the .sum file of CSRS-PPP or the text of an "
            "OPUS report; from another service, type the result as --at=X,Y,Z."
        )
    for heights in re.findall(_ANTENNA_HEIGHT, text, re.M):
        if any(map(float, heights.split())):
            raise InputError(
                f"{path} was computed with an antenna height, so it is the position of a mark and not of the antenna. "
                "Submit the recording again with a height of 0."
            )
    position_m, bounds_m = np.array([row[1:] for row in rows], float).T
    if not GROUND_HEIGHTS_M[0] <= to_geodetic(position_m)[2] <= GROUND_HEIGHTS_M[1]:
        raise InputError(f"{path}: the position is not on the ground. Check that the file is whole and unedited.")
    # The errors in X, Y and Z are strongly correlated, mostly along the vertical. This sum holds for any correlation.
    sigma_m = np.abs(enu_axes(position_m)) @ (bounds_m / 2)
    warnings = []
    if csrs and not (frame := csrs[0][1]).upper().startswith(("ITR", "IG")):
        sigma_m = np.hypot(sigma_m, _NATIONAL_FRAME_SIGMA_ENU_M)
        warnings.append(
            f"{path} is in {printable(frame[:20])}, which lies a metre or two from the satellites' frame. Aircraft "
            "positions will be in it too, so the bound includes that offset. Ask the service for ITRF, or lower "
            "survey_accuracy_m if your runway and truth are in that frame."
        )
    return KnownPosition(path.name, position_m, np.hypot(sigma_m, PHASE_CENTRE_SIGMA_ENU_M), warnings)

"""What makes an epoch misleading, for replay, metrics and the dashboard alike."""

import numpy as np
from numpy.typing import ArrayLike

from gbas_core.approach import Approach
from gbas_core.arrays import Bools, Floats
from gbas_core.geodesy import enu_axes


def lateral_error_m(error_enu_m: Floats, position_ecef_m: Floats, approach: Approach | None) -> Floats:
    """What the LPL bounds: the error across the runway, or with a pad or no approach the whole horizontal error."""
    across_m: Floats = (
        np.hypot(error_enu_m[..., 0], error_enu_m[..., 1])
        if approach is None or approach.to_pad
        else np.abs((error_enu_m * (enu_axes(position_ecef_m) @ approach.axes[1])).sum(-1))
    )
    return across_m


def vertical_error_m(error_enu_m: Floats, position_ecef_m: Floats, approach: Approach | None) -> Floats:
    """What the VPL bounds: the error of height and, on the way to a runway, that of the deviation from its path."""
    up_m: Floats = np.abs(error_enu_m[..., 2])
    if approach is None or approach.to_pad:
        return up_m
    above_path = approach.axes[2] + np.tan(approach.glide_path_rad) * approach.axes[0]
    return np.maximum(up_m, np.abs((error_enu_m * (enu_axes(position_ecef_m) @ above_path)).sum(-1)))


def misleads(available: ArrayLike, error_m: ArrayLike, level_m: ArrayLike) -> Bools:
    """True where the solution is available and its error exceeds the protection level. False if either is unknown."""
    beyond: Bools = np.abs(np.asarray(error_m, float)) > np.asarray(level_m, float)
    return np.asarray(available, bool) & beyond

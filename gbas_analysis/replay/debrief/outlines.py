"""A runway or a pad and its path, as lines for a map."""

import numpy as np

from gbas_core.approach import Approach
from gbas_core.arrays import Floats

_RUNWAY_HALF_WIDTH_M = 22.5  # no setting says how wide it is; this is the usual width
_PATH_TOP = 3.0  # decision heights


def outline_ecef_m(approach: Approach) -> Floats:
    """A closed ring, anticlockwise: the runway to its alignment point, or the pad out to full-scale deviation."""
    if approach.to_pad:
        turn_rad = np.radians(np.arange(0, 361, 15) % 360)
        ring_m = approach.course_width_m * np.stack((np.cos(turn_rad), np.sin(turn_rad)), -1)
        return np.add(approach.threshold_ecef_m, ring_m @ approach.axes[:2])
    ends_m = np.array([approach.threshold_ecef_m, approach.alignment_ecef_m])[[0, 1, 1, 0, 0]]
    return ends_m + np.outer([-1, -1, 1, 1, -1], _RUNWAY_HALF_WIDTH_M * approach.axes[1])


def path_ends_ecef_m(approach: Approach) -> Floats:
    """From well above the decision height down to the threshold."""
    heights_m = approach.crossing_height_m + np.array([_PATH_TOP * approach.decided_at_m, 0])
    return np.array([approach.point_ecef_m(approach.path_distance_m(up_m), 0.0, up_m) for up_m in heights_m])


def title(approach: Approach) -> str:
    kind = "Pad" if approach.to_pad else "Runway"
    return kind if approach.name == kind.lower() else f"{kind} {approach.name}"

"""Finds the moment at which a vehicle touched down."""

import numpy as np

from gbas_core.approach import Approach
from gbas_core.arrays import Floats

# The highest that an antenna stands above the surface while its vehicle is on the ground.
_PAD_ANTENNA_M, _RUNWAY_ANTENNA_M = 1.5, 6.0
_ROLLING_M = 0.5  # epochs this near the lowest one give the antenna's height on the ground
_TOUCHING_M = 0.1


def touchdown_row(approach: Approach, height_m: Floats) -> int | None:
    """The first epoch at the antenna's height on the ground, of a vehicle that came down from the air."""
    highest_m = max(_PAD_ANTENNA_M if approach.to_pad else _RUNWAY_ANTENNA_M, approach.marked_height_m + _ROLLING_M)
    lowest_m = np.nanmin(height_m)
    if not lowest_m < highest_m < np.nanmax(height_m):
        return None
    ground_m = np.median(height_m[height_m < lowest_m + _ROLLING_M])
    row = int(np.argmax(height_m < ground_m + _TOUCHING_M))
    still_descending = not np.isfinite(height_m[row + 1 :]).any() and height_m[row] > _ROLLING_M
    # After an outage a vehicle still stands where it landed on a pad, but on a runway it has rolled on.
    unseen = not approach.to_pad and np.isnan(height_m[row - 1])
    return None if not row or still_descending or unseen else row

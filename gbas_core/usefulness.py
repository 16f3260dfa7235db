"""Orders satellites by what they add to a position, for where a link or a processor cannot take them all."""

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.geometry import project, redundancy_numbers
from gbas_core.signals import clock_groups_of, is_geostationary

# Replacing a satellite ends its carrier arcs, so another must be worth this many times as much.
_LEAD_TO_REPLACE = 4.0
_GEOSTATIONARY_WORTH = 0.25  # their integers are never fixed, and their multipath does not average out


def most_useful_first(satellites: Ints, direction: Floats, weight: Floats, in_use: Bools, preferred: Bools) -> Ints:
    """The order of S satellites, from their (S, 3) finite unit vectors and the inverse variances of their ranges.

    It is found from the end, by dropping again and again the satellite without which the position's variance grows
    least. So one that is alone with its clock counts for nothing. The `preferred` ones stand before all others, and in
    either class those of zero weight stand last.
    """
    weight = weight * np.where(is_geostationary(satellites), _GEOSTATIONARY_WORTH, 1)
    groups = clock_groups_of(satellites)
    left, dropped = np.ones(len(weight), bool), []
    while left.any():
        present = weight * left
        projection = project(direction, present, groups)
        spare = np.maximum(present * redundancy_numbers(projection, present, groups), 1e-12)
        growth_m2 = (projection.gain**2).sum(0) / spare if projection.solved else present
        worth = np.where(weight > 0, growth_m2 * np.where(in_use, _LEAD_TO_REPLACE, 1), -1)
        (candidates,) = (left & ~preferred if (left & ~preferred).any() else left).nonzero()
        dropped.append(candidates[worth[candidates].argmin()])
        left[dropped[-1]] = False
    return np.array(dropped[::-1], np.intp)

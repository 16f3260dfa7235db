"""Chooses IFree's second band. A receiver's biases differ between pairs, so a clock group uses one pair at a time."""

from collections.abc import Sequence

import numpy as np

from gbas_core.arrays import Bools, Ints
from gbas_core.geometry import memberships
from gbas_core.signals import Filter

# From the smallest noise factor to the largest.
IFREE_BY_PREFERENCE = (Filter.IFREE_L5, Filter.IFREE_L2, Filter.IFREE_L2P)


def fullest_pair(usable: Sequence[Bools], groups: Ints) -> Ints:
    """(..., S): for each satellite, the first of the (..., S) choices that serves most of its clock group."""
    return (np.array(usable) @ memberships(groups)).argmax(0)[..., groups]

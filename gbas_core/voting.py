"""Which satellites speak for their receiver or its antenna as a whole.

BeiDou often has more satellites in view than the established constellations together. In a plain median or fit, a fault
of BeiDou would be laid to the others, or to the receiver.
"""

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.signals import is_established
from gbas_core.statistics import median

_FEWEST_VOTERS = 4
FEWEST_FOR_A_POSITION = 7  # three coordinates, two clocks, and two to spare


def voters(tracked: Bools, paired: Bools, satellites: Ints) -> Bools:
    """(..., S): those with two bands and the established ones, or all where these are too few.

    An L1/L2 receiver has one band on most of BeiDou. Those satellites show few slips and all of a storm.
    """
    return all_unless_enough(paired | is_established(satellites), tracked)


def all_unless_enough(voting: Bools, tracked: Bools) -> Bools:
    return voting | ((voting & tracked).sum(-1, keepdims=True) < _FEWEST_VOTERS)


def established_first(values: Floats, satellites: Ints, fewest: int = _FEWEST_VOTERS) -> Floats:
    """The (..., S) values, with NaN for the newer constellations wherever the established ones have enough."""
    if (established := is_established(satellites)).all():
        return values
    enough = (np.isfinite(values) & established).sum(-1, keepdims=True) >= fewest
    return np.where(enough & ~established, np.nan, values)


def clock_medians(values: Floats, satellites: Ints) -> Floats:
    """The receiver's clock in (..., S) values. The newer constellations have their own median if they are enough.

    What all of a constellation's ranges share does no harm, since the aircraft solves for a clock of each.
    """
    clock = median(established_first(values, satellites))
    if (established := is_established(satellites)).all():
        return clock
    newer = np.where(established, np.nan, values)
    return np.where(~established & (np.isfinite(newer).sum(-1, keepdims=True) >= _FEWEST_VOTERS), median(newer), clock)

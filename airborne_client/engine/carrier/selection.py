"""Which satellites the filters take when there are more signals than they have time for.

An update's cost grows with the cube of the number of signals. The established constellations are always taken, since
the others' faults are bounded against them.
"""

import numpy as np

from airborne_client.engine.carrier.differences import Differences
from airborne_client.engine.carrier.signal_keys import SATELLITE_OF
from gbas_core.arrays import Bools
from gbas_core.signals import SLOTS, is_established
from gbas_core.usefulness import most_useful_first

MOST_SIGNALS = 64


def spared(epoch: Differences, in_use: Bools) -> Bools:
    """(SLOTS,): the satellites of this epoch that are left out. Those `in_use` are not replaced for a small gain."""
    result = np.zeros(SLOTS, bool)
    if len(epoch.signals) > MOST_SIGNALS:
        satellites, first, counts = np.unique(SATELLITE_OF[epoch.signals], return_index=True, return_counts=True)
        established = is_established(satellites)
        weight = np.bincount(SATELLITE_OF[epoch.signals], 1 / epoch.code_m2[0])[satellites]
        order = most_useful_first(satellites, epoch.line_of_sight[0, first], weight, in_use[satellites], established)
        result[satellites[order]] = (counts[order].cumsum() > MOST_SIGNALS) & ~established[order]
    return result

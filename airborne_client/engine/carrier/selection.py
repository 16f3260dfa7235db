"""Which satellites the filters take when there are more signals than they have time for.

An update's cost grows with the cube of the number of signals. The established constellations are always taken, since
the others' faults are bounded against them.
"""

import numpy as np

from airborne_client.engine.carrier.differences import Differences
from airborne_client.engine.carrier.signal_keys import SATELLITE_OF
from gbas_core.arrays import Bools
from gbas_core.risk_budget import ESTABLISHED
from gbas_core.signals import SLOTS, is_geostationary, systems_of

MOST_SIGNALS = 64
_TOLERATED_SIGNALS = 8  # beyond that, before a satellite in use has to make room
_GEOSTATIONARY_WORTH = 0.25  # their integers are never fixed, and their multipath does not average out


def spared(epoch: Differences, in_use: Bools) -> Bools:
    """(SLOTS,): the satellites of this epoch that are left out. Those `in_use` keep their arcs while there is room."""
    satellites, first, counts = np.unique(SATELLITE_OF[epoch.signals], return_index=True, return_counts=True)
    established = ESTABLISHED[systems_of(satellites)]
    taken, candidates = established | in_use[satellites], np.ones(len(satellites), bool)
    if counts[taken].sum() > MOST_SIGNALS + _TOLERATED_SIGNALS:
        taken, candidates = established, taken
    weight = np.bincount(SATELLITE_OF[epoch.signals], 1 / epoch.code_m2[0])[satellites]
    weight *= np.where(is_geostationary(satellites), _GEOSTATIONARY_WORTH, 1.0)
    design = np.c_[epoch.line_of_sight[0, first], np.ones(len(first))] * np.sqrt(weight)[:, None]
    while (fitting := candidates & ~taken & (counts <= MOST_SIGNALS - counts[taken].sum())).any():
        # The next one is that which takes most off the position's variance.
        gain = design @ np.linalg.inv(design[taken].T @ design[taken] + 1e-6 * np.eye(4))
        reduction_m2 = (gain[:, :3] ** 2).sum(1) / (1 + (gain * design).sum(1))
        taken[np.where(fitting, reduction_m2, -1).argmax()] = True
    return np.isin(np.arange(SLOTS), satellites[~taken])

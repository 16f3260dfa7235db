"""Leaves out a base's epochs that have lost one of their messages on the way.

To the engines, satellites that vanish for an epoch have lost lock, and their ambiguities are gone. A missing epoch
costs only a second's age of the corrections.
"""

import numpy as np

from gbas_core.observations import Observations
from gbas_core.signals import System, systems_of

_LOST_SATELLITES = 3  # of one constellation at once; fewer may simply have set
_PATIENCE_S = 5.0  # after which the constellation is taken to be gone


class WholeEpochs:
    def __init__(self, systems: tuple[System, ...]) -> None:
        self.left_out = 0
        self._satellites = np.zeros(0, np.intp)  # of the last epoch that was admitted
        self._whole_s = dict.fromkeys(systems, -np.inf)  # when each constellation last came in full

    def admits(self, epoch: Observations) -> bool:
        measured = np.any([np.isfinite(track.code_m[0]) for track in epoch.tracks.values()], axis=0)
        satellites, time_s = epoch.satellites[measured].ravel(), float(epoch.time_s[0])
        missing, is_whole = systems_of(np.setdiff1d(self._satellites, satellites)), True
        for system, whole_s in self._whole_s.items():
            if np.count_nonzero(missing == system) < _LOST_SATELLITES:
                self._whole_s[system] = time_s
            elif round(time_s - whole_s, 1) <= _PATIENCE_S:
                is_whole = False
        if is_whole:
            self._satellites = satellites
        self.left_out += not is_whole
        return is_whole

"""Leaves out a base's epochs that have lost one of their messages on the way.

To the engines, satellites that vanish for an epoch have lost lock, and their ambiguities are gone. A missing epoch
costs only a second's age of the corrections.
"""

from collections.abc import Iterable

import numpy as np

from gbas_core.ephemeris import Ephemeris
from gbas_core.observations import Observations
from gbas_core.signals import SLOTS, System, system_of, systems_of

_LOST_SATELLITES = 3  # of one constellation at once; fewer may simply have set
_PATIENCE_S = 5.0  # after which the constellation is taken to be gone
# When no epoch has been used for that long, this many satellites that go on are worth the ambiguities of the rest.
_ENOUGH_SATELLITES = 12


class WholeEpochs:
    """Only satellites that can be used count: those of `systems` that have an ephemeris."""

    def __init__(self, systems: tuple[System, ...]) -> None:
        self.left_out = 0
        self._usable = np.zeros(SLOTS, bool)
        self._satellites, self._admitted_s = np.zeros(0, np.intp), -np.inf  # of the last epoch that was admitted
        self._whole_s = dict.fromkeys(systems, -np.inf)  # when each constellation last came in full

    def add_ephemerides(self, items: Iterable[Ephemeris]) -> None:
        self._usable[[item.satellite for item in items if system_of(item.satellite) in self._whole_s]] = True

    def admits(self, epoch: Observations) -> bool:
        measured = np.any([np.isfinite(track.code_m[0]) for track in epoch.tracks.values()], axis=0)
        satellites, time_s = epoch.satellites[measured & self._usable[epoch.satellites]], float(epoch.time_s[0])
        missing, is_whole = systems_of(np.setdiff1d(self._satellites, satellites)), True
        for system, whole_s in self._whole_s.items():
            if np.count_nonzero(missing == system) < _LOST_SATELLITES:
                self._whole_s[system] = time_s
            elif round(time_s - whole_s, 1) <= _PATIENCE_S:
                is_whole = False
        overdue = round(time_s - self._admitted_s, 1) >= _PATIENCE_S
        if admitted := is_whole or (overdue and len(self._satellites) - len(missing) >= _ENOUGH_SATELLITES):
            self._satellites, self._admitted_s = satellites, time_s
        self.left_out += not admitted
        return admitted

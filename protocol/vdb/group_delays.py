"""The L1 group delay of each GPS ephemeris.

The engines leave it out at both ends, where it cancels. The standard has both ends apply it, so a correction on the
air is the engines' plus this delay.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterable

from gbas_core.ephemeris import Ephemeris
from gbas_core.signals import LIGHT_M_S, System, system_of

# Longer than an ephemeris serves. An issue number returns after some days, perhaps with another delay.
_VALID_S = 10_800.0
_RECEIVED_KEPT = 2000  # five days of a constellation's ephemerides, which is further than a replay reads ahead


class GroupDelays:
    def __init__(self) -> None:
        self._by_toe_s: defaultdict[tuple[int, int], dict[float, float]] = defaultdict(dict)
        self._received: deque[tuple[tuple[int, int], float]] = deque()

    def add(self, ephemerides: Iterable[Ephemeris]) -> None:
        for item in ephemerides:
            if system_of(item.satellite) == System.GPS:
                name = item.satellite, item.iod
                if not item.from_file and item.toe_s not in self._by_toe_s[name]:
                    self._received.append((name, item.toe_s))
                self._by_toe_s[name][item.toe_s] = LIGHT_M_S * item.group_delay_s
        while len(self._received) > _RECEIVED_KEPT:
            name, toe_s = self._received.popleft()
            del self._by_toe_s[name][toe_s]
            if not self._by_toe_s[name]:
                del self._by_toe_s[name]

    def delay_m(self, satellite: int, issue: int, time_s: float) -> float:
        """NaN without that ephemeris."""
        known = self._by_toe_s.get((satellite, issue), {})
        return next((delay_m for toe_s, delay_m in known.items() if abs(toe_s - time_s) < _VALID_S), math.nan)

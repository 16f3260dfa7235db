"""What an arriving aircraft gets from the station's broadcast: one whose filters start only as its approach begins.

The parked user's filters have run for hours, and carry it through a storm that an arriving aircraft must converge in.
An imagined aircraft therefore lands at the user's place every hour, and every five minutes while the ionosphere
monitor is in alarm. Like the parked user it has exact ranges.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gbas_core.arrays import Floats
from gbas_core.broadcast import Broadcast, Station
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.geodesy import from_enu_m
from gbas_core.reasons import Reason
from lgf_service.performance.maths.parked import User, by_station, engine_at, exact, imagined_ranges

FLIGHT_S, FINAL_S, SPEED_M_S = 300.0, 60.0, 70.0
_CALM_PERIOD_S = 3600.0
_FROM_ENU = np.array([0.0, 1.0, np.tan(np.radians(3))])  # for each metre to go: from the north, on a 3 degree path


@dataclass(frozen=True, slots=True)
class Arrivals:
    """Each (T,), and NaN but at an epoch at which an aircraft landed. They are of its last minute."""

    reason: Floats  # the first for no service, or OK
    mode: Floats  # at the landing
    vpl_m: Floats  # the largest


@dataclass(frozen=True, slots=True)
class _Stretch:
    broadcast: Broadcast
    station: Station
    span_s: Floats  # the time that each epoch stands for


class ArrivingAircraft:
    def __init__(self, station: Station, user: User, ephemerides: EphemerisStore) -> None:
        self._station, self._user, self._ephemerides = station, user, ephemerides
        self._recent: deque[_Stretch] = deque()
        self._first_s, self._last_s, self._alarm_s = np.inf, np.nan, -np.inf

    def process(self, broadcast: Broadcast, stations: Sequence[Station], span_s: Floats) -> Arrivals:
        time_s = broadcast.time_s
        self._recent += (_Stretch(broadcast.take(rows), one, span_s[rows]) for one, rows in by_station(stations))
        times_s = np.append(self._last_s, time_s)
        alarm_s = np.maximum.accumulate(np.where(broadcast.iono_alarm.any(1), time_s, self._alarm_s))
        self._first_s, self._last_s, self._alarm_s = min(self._first_s, time_s[0]), time_s[-1], alarm_s[-1]
        due, hourly = (np.diff(times_s // period_s) > 0 for period_s in (FLIGHT_S, _CALM_PERIOD_S))
        lands = (hourly | (due & (time_s - alarm_s < FLIGHT_S))) & (time_s - self._first_s >= FLIGHT_S)
        results = np.full((len(time_s), 3), np.nan)
        for row in np.flatnonzero(lands):
            results[row] = self._fly(time_s[row])
        while self._recent[0].broadcast.time_s[-1] <= self._last_s - FLIGHT_S:
            self._recent.popleft()
        return Arrivals(*results.T)

    def _fly(self, landing_s: float) -> tuple[float, float, float]:
        engine = engine_at(self._station, replace(self._user.settings, mode=None, exact_ranges=True), self._ephemerides)
        parts = []
        for stretch in self._recent:
            left_s = landing_s - stretch.broadcast.time_s
            if len(rows := np.flatnonzero((left_s >= 0) & (left_s < FLIGHT_S))):
                heard, left_s = stretch.broadcast.take(rows), left_s[rows]
                position_m = from_enu_m(np.outer(SPEED_M_S * left_s, _FROM_ENU), self._user.position_ecef_m)
                # It flies none of the station's approaches, so its service level's alert limits apply as they stand.
                engine.set_station(replace(stretch.station, approaches=()))
                engine.receive(exact(heard))
                solved = engine.process(imagined_ranges(heard, self._station, self._ephemerides, position_m))
                columns = solved.reason, solved.mode, solved.vpl_m, stretch.span_s[rows]
                parts.append(np.column_stack(columns)[left_s < FINAL_S])
        reason, mode, vpl_m, span_s = np.concatenate(parts).T
        without_gap = Reason.OK if span_s.sum() > FINAL_S - 0.01 else Reason.STALE_CORRECTIONS
        return next(iter(reason[reason != Reason.OK]), without_gap), mode[-1], np.fmax.reduce(vpl_m)

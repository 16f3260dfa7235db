"""When to solve an epoch, judged from when the station's broadcasts arrive. The caller reads the clock."""

import math
from collections import deque

from gbas_core.broadcast import MAX_CORRECTION_AGE_S
from gbas_core.gps_time import TAG_TOLERANCE_S
from protocol.messages.base import TIME_JUMP_S

# A station that plays faster than real time may be short of processor time, and must not be taken for lost.
_FAST_PLAY_WAIT_S = 5.0
_LONGEST_LEAD_S = 86_400.0
# Epochs this close never wait: those behind one that did would leave in a bunch, and an autopilot needs a steady pace.
_FAST_INTERVAL_S = 0.25
# Lateness goes by the quickest of these, so that a link's jitter hides none, and one wrong date is soon forgotten.
_BROADCASTS_COMPARED = 10


class StationClock:
    def __init__(self, wait_s: float, speed: float) -> None:
        self.time_s: float | None = None  # of the latest broadcast
        self.interval_s: float | None = None
        self.playback_speed: float | None = None
        self.own_interval_s: float | None = None  # of the aircraft's receiver
        self._wait_s = wait_s
        self._speed = speed
        self._arrived_s = -math.inf
        self._recent: deque[tuple[float, float]] = deque(maxlen=_BROADCASTS_COMPARED)  # their times, and arrivals
        self._silent = True  # nothing has arrived since an epoch last waited in vain

    def note_traffic(self) -> None:
        self._silent = False

    def note_broadcast(self, time_s: float, clock_s: float) -> None:
        self.time_s, self._arrived_s = time_s, clock_s
        self._recent.append((time_s, clock_s))

    def note_solved(self, time_s: float) -> None:
        self._silent |= self._broadcast_to_come(time_s)

    def _broadcast_to_come(self, time_s: float) -> bool:
        """Whether the station has an epoch after the last one received, and not after this one."""
        return self.time_s is None or time_s > self.time_s + max((self.interval_s or 0) - TAG_TOLERANCE_S, 0)

    @property
    def _is_fast(self) -> bool:
        return (self.own_interval_s or math.inf) <= _FAST_INTERVAL_S

    def live_due_s(self, time_s: float, arrived_s: float) -> float:
        """A live epoch waits briefly for the broadcast of the same epoch, which spares it the extrapolation."""
        waits = self._broadcast_to_come(time_s) and not (self._silent or self._is_fast)
        return arrived_s + self._wait_s if waits else -math.inf

    def start_due_s(self, first_s: float) -> float:
        """A recording that begins later than the station's time waits for it, unless that is hopeless."""
        if self.time_s is None:
            return math.inf
        if not TIME_JUMP_S < first_s - self.time_s < _LONGEST_LEAD_S:
            return -math.inf
        return self.played_due_s(self.time_s + TIME_JUMP_S)

    def played_due_s(self, time_s: float) -> float:
        """A recording starts with the first broadcast, keeps in step with the station, and plays on if that is lost."""
        if self.time_s is None:
            return math.inf
        speed = self.playback_speed or self._speed
        outruns = self._is_fast and (self.interval_s or 0) > _FAST_INTERVAL_S
        wait_s = _FAST_PLAY_WAIT_S if speed > 1 else 0.0 if outruns else self._wait_s
        return self._arrived_s + (time_s - self.time_s) / speed + wait_s * self._broadcast_to_come(time_s)

    def lag_s(self, own_time_s: float, own_arrived_s: float) -> float:
        """How much later the latest broadcast came than the aircraft's epoch of that time, or NaN in an outage."""
        if self.time_s is None or not own_arrived_s - self._arrived_s < MAX_CORRECTION_AGE_S:
            return math.nan
        return (own_time_s - self.time_s) / self._speed - (own_arrived_s - self._arrived_s)

    def current_until_s(self, time_s: float, limit_s: float, clock_s: float) -> float:
        """When a live epoch is more than `limit_s` old for certain, even if its delay has never changed.

        A broadcast cannot arrive before its own epoch, so each one shows how far GPS time has come at the least.
        """
        pace = min(self._speed, 1.0)  # an emulation may fall short of a higher speed
        measured_by_s = [
            arrived_s + (time_s - sent_s) / pace
            for sent_s, arrived_s in self._recent
            if clock_s - arrived_s < TIME_JUMP_S  # over longer, the computer's clock would drift
        ]
        return min(measured_by_s, default=math.inf) + limit_s * max(self._speed, 1.0)

"""One service as a listener knows it: which run speaks under its name, and since when it is silent."""

import math
from dataclasses import dataclass, field
from enum import Enum, auto

from gbas_runtime.metrics import FRESH_S
from gbas_runtime.service import STATUS_INTERVAL_S
from protocol.messages import ServiceStatus
from protocol.runs import CONTESTED_S, Runs

_START_UP_S = 100.0  # ephemerides take up to 40 s, and the filters must settle after that


class Turn(Enum):
    SAME = auto()
    FIRST = auto()
    RESTARTED = auto()
    RETURNED = auto()  # what looked like a restart was a second sender
    RIVAL = auto()  # not followed


@dataclass(slots=True, kw_only=True)
class Sender:
    run: str | None = None
    heard_s: float = -math.inf
    worked_s: float = -math.inf  # when its latest corrections or solution came
    time_s: float | None = None  # its latest epoch, of whichever run
    first_time_s: float | None = None  # the first epoch received of this run
    statuses: int = 0  # that this run has sent, received or not
    has_served: bool = False
    outage: str = ""  # the title of the event that told of it
    _rival_s: float = -math.inf
    _runs: Runs[None] = field(default_factory=Runs)  # those that were followed

    def turn(self, run: str, clock_s: float) -> Turn:
        """A new run is followed at once. One that returns is kept to, for as long as the name is contested."""
        if run == self.run:
            self.heard_s = clock_s
            return Turn.SAME
        alive = clock_s - self.heard_s <= FRESH_S
        if alive and self.is_contested(clock_s):
            self._rival_s = clock_s
            return Turn.RIVAL
        returns = self._runs.note(run, None)
        turn = Turn.FIRST if self.run is None else Turn.RETURNED if alive and returns else Turn.RESTARTED
        self._rival_s = clock_s if turn == Turn.RETURNED else -math.inf
        self.run, self.heard_s, self.worked_s = run, clock_s, -math.inf
        self.first_time_s, self.statuses, self.has_served = None, 0, False
        return turn

    def note_status(self, status: ServiceStatus) -> None:
        self.statuses = status.sequence

    def note_epoch(self, time_s: float, clock_s: float, serves: bool) -> None:
        self.time_s, self.worked_s = time_s, clock_s
        self.first_time_s = time_s if self.first_time_s is None else self.first_time_s
        self.has_served |= serves

    def is_contested(self, clock_s: float) -> bool:
        return clock_s - self._rival_s <= CONTESTED_S

    @property
    def is_young(self) -> bool:
        """The count of its statuses gives a run's age, even to a listener that came late."""
        measured_s = self.time_s - self.first_time_s if self.time_s and self.first_time_s else 0.0
        return self.statuses > 0 and max(self.statuses * STATUS_INTERVAL_S, measured_s) <= _START_UP_S

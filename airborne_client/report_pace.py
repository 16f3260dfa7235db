"""Which of the aircraft's reports go to the broker, and how much of each. The caller reads the clock."""

import math
from typing import Literal

from protocol.messages import AircraftStatus, Message, SolutionMessage

Detail = Literal["full", "slim", "off"]

# Whole reports are tried again after this long, and after twice as long each time that they clog the link again.
_FIRST_SLIM_S, _LONGEST_SLIM_S = 30.0, 3600.0
_JITTER_S = 0.01
_CLOGGED = (
    "The link to the broker cannot carry this aircraft's reports, so they are slimmed and some are left out. "
    'Set reports = "slim" or "off", or report_interval_s.'
)


class ReportPace:
    def __init__(self, detail: Detail, interval_s: float) -> None:
        self._detail, self._interval_s = detail, interval_s
        self._solution_s = self._status_s = self._slim_until_s = -math.inf
        self._slim_s = _FIRST_SLIM_S
        self._verdict: tuple[object, ...] | None = None  # the last one sent

    def problem(self, clock_s: float) -> str:
        return _CLOGGED if clock_s < self._slim_until_s else ""

    def thinned(self, message: Message, clock_s: float, backlogged: bool) -> Message | None:
        """Nothing joins a backlog: corrections share the link, and their acknowledgements wait in the same queue."""
        if self._detail == "off":
            return None
        if backlogged:
            if clock_s >= self._slim_until_s:
                self._slim_until_s, self._slim_s = clock_s + self._slim_s, min(2 * self._slim_s, _LONGEST_SLIM_S)
            return None
        slim = self._detail == "slim" or clock_s < self._slim_until_s
        if isinstance(message, SolutionMessage):
            # A change goes out at once, or an operator would go on seeing a service that has ended.
            verdict = message.reason, message.mode, message.check and message.check.reason
            if verdict == self._verdict and 0 <= message.time_s - self._solution_s < self._interval_s - _JITTER_S:
                return None
            self._solution_s, self._verdict = message.time_s, verdict
            return message.model_copy(update={"satellites": []}) if slim else message
        if isinstance(message, AircraftStatus):
            if clock_s - self._status_s < self._interval_s - _JITTER_S:
                return None
            self._status_s = clock_s
            return message.model_copy(update={"recap": None}) if slim else message
        return message

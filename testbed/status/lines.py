"""Log lines from the messages that a service publishes."""

import logging
import math
import time

from protocol.messages import EventsMessage, GroundStatus, Message, ServiceStatus, SolutionMessage
from testbed.status import wording
from testbed.status.logs import status_log

_log = logging.getLogger("gbas.events")

_SOLUTION_EVERY_S = 1.0
_STATUS_EVERY_S = 10.0
_HEADER = {"version", "run", "sequence"}
_LOGGED_AT_THEIR_SOURCE = ("broker", "receiver", "messages")


class EventLogger:
    """Logs each event, and each alarm as it comes and goes."""

    def __init__(self) -> None:
        self._alarms: set[tuple[str, str]] = set()

    def observe(self, message: Message) -> None:
        if isinstance(message, EventsMessage):
            for event in message.events:
                _log.info("%s", wording.event_line(event), extra={"fields": event.model_dump(exclude_none=True)})
        elif isinstance(message, ServiceStatus):
            alarms = {(one.label, one.text) for one in message.alarms if one.label not in _LOGGED_AT_THEIR_SOURCE}
            for label, text in sorted(alarms - self._alarms):
                _log.error("%s", text, extra={"fields": {"alarm": label}})
            for label in sorted(dict(self._alarms).keys() - dict(alarms).keys()):
                _log.info("The %s alarm is over.", label, extra={"fields": {"alarm": label}})
            self._alarms = alarms


class StatusLines:
    """Logs a status line at each change, and periodically while nothing changes."""

    def __init__(self) -> None:
        self._last: dict[type[Message], tuple[object, float]] = {}

    def observe(self, message: Message) -> None:
        if isinstance(message, SolutionMessage):
            check = message.check and message.check.reason
            state = message.reason, message.mode, message.estimator, message.integers > 0, check
            if self._is_due(message, state, _SOLUTION_EVERY_S):
                self._log_status(wording.solution_line(message), message)
        elif isinstance(message, ServiceStatus) and message.waiting_for:
            if self._is_due(message, message.waiting_for[:40], _STATUS_EVERY_S):
                self._log_status(f"Waiting for {message.waiting_for}", message)
        elif isinstance(message, GroundStatus) and message.time_s is not None:
            summary = wording.ground_summary(message)
            if self._is_due(message, summary, _STATUS_EVERY_S):
                self._log_status(f"{wording.utc_clock(message.time_s)} | {summary}", message)

    def _is_due(self, message: Message, state: object, every_s: float) -> bool:
        last_state, logged_s = self._last.get(type(message), (None, -math.inf))
        if due := state != last_state or time.monotonic() - logged_s >= every_s:
            self._last[type(message)] = state, time.monotonic()
        return due

    def _log_status(self, text: str, message: Message) -> None:
        status_log.info("%s", text, extra={"fields": message.model_dump(exclude={*_HEADER, "satellites", "recap"})})

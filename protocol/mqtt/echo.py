"""Listens for a service's own status messages, since MQTT 3.1.1 never tells a publisher that it was refused.

A slow link holds them up too. Only a broker that answers later requests, and still returns nothing, refuses them.
"""

import math

from protocol.outbox import Outbox
from protocol.topics import Kind

_MISSES = 5
_ROUND_TRIPS = 2  # one may have been under way before the first message that is missed
_SHOWN_S = 5.0


class Echo:
    def __init__(self, outbox: Outbox) -> None:
        self.topic = outbox.topics[Kind.STATUS]
        self._mark = f'"run":"{outbox.run}"'.encode()
        self._misses = 0
        self._round_trips = self._round_trips_when_received = 0
        self._stranger_s = -math.inf

    def count_interval(self, connected: bool, round_trips: int) -> None:
        self._misses, self._round_trips = self._misses + 1 if connected else 0, round_trips
        if not self.overdue:
            self._round_trips_when_received = round_trips

    def receive(self, payload: bytes, clock_s: float) -> None:
        if self._mark in payload:
            self._misses = 0
        else:
            self._stranger_s = clock_s

    @property
    def overdue(self) -> bool:
        return self._misses > 1

    @property
    def unanswered(self) -> bool:
        return self._misses > _MISSES

    def problem(self, clock_s: float) -> str:
        if self.unanswered and self._round_trips - self._round_trips_when_received < _ROUND_TRIPS:
            return (
                "The link to the broker is slow or has stalled: its answers are seconds overdue. "
                "Check the network, and the load on the broker's computer."
            )
        if self.unanswered:
            return (
                f"The broker does not pass on what is published to {self.topic}. "
                "Check that its ACL lets this account write and read there."
            )
        if clock_s - self._stranger_s < _SHOWN_S:
            return f"Another service publishes to {self.topic}. Stop it, or give each its own name."
        return ""

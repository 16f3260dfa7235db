"""Which sender to fly by, when more than one has used the station's name. No clock is read here.

A restarted station is followed. A sender with another reference position never is, since it would move every solution.
"""

import math
from dataclasses import dataclass

from gbas_core.geodesy import Position
from gbas_core.reasons import Reason
from protocol.messages import CorrectionsMessage, StationMessage, VdbMessage
from protocol.runs import CONTESTED_S, Runs
from protocol.vdb.receiver import reference_position_m

_MISSED_INTERVALS = 3  # after which a slow station counts as silent
_SAME_POSITION_M = 0.001


@dataclass(slots=True)
class _Sender:
    interval_s: float = 0.0
    offset_m: float | None = None  # of its reference position from the first one received; None until it states one
    rival_since_s: float | None = None  # the date of its first message after the followed run's latest


class StationChoice:
    """With `trusting`, the only sender is the aircraft's own station, which is followed wherever its base goes."""

    def __init__(self, trusting: bool = False) -> None:
        self._trusting = trusting
        self.run: str | None = None  # the one that is followed
        self._senders = Runs[_Sender]()
        self._reference_ecef_m: Position | None = None
        self._first_s, self._received_s = math.inf, -math.inf  # the dates of the first and latest messages followed
        self._established = False  # the first position was alone for long enough to have been there first
        self._offset_m = 0.0  # of the sender that was refused for its position, until the right one is received again
        self._contested, self._hold_s = False, CONTESTED_S
        self._contested_until_s: float | None = None  # None leaves it to the next epoch

    @property
    def objection(self) -> Reason:
        """Why no sender may be used at present, or OK."""
        return Reason.TWO_STATIONS if self._contested else Reason.OTHER_STATION if self._offset_m else Reason.OK

    @property
    def problem(self) -> str:
        if self._contested:
            return (
                "Two stations broadcast under this name, so there is no service. "
                "Stop one, or give each its own name and set this aircraft's station."
            )
        return (
            f"This station's name has come with two reference positions, {self._offset_m:.3f} m apart, so there is no "
            "service. If you surveyed the station anew, restart `gbas air`. Otherwise stop the other station first."
        ) * bool(self._offset_m)

    def admits(
        self, message: StationMessage | CorrectionsMessage | VdbMessage, now_s: float | None, max_age_s: float
    ) -> bool:
        """A new run is followed only once the old one is silent, so a newcomer never gives a single epoch's runway."""
        if self._trusting:
            self.run = message.run
            return True
        sender = self._note(message)
        if sender.offset_m and sender.offset_m > _SAME_POSITION_M:
            self._offset_m = sender.offset_m
            return False
        if self._offset_m and not self._established:  # both were there from the start, and either may be the right one
            return False
        if self.run not in (None, message.run):
            # The newcomer's own dates count too: the aircraft may have no time yet, or a recording may begin again.
            sender.rival_since_s = since_s = sender.rival_since_s or message.time_s
            silent_s = max(message.time_s - since_s, -math.inf if now_s is None else now_s - self._received_s)
            patience_s = max(max_age_s, self._hold_s) if self._contested else max_age_s
            if sender.offset_m is None or isinstance(message, CorrectionsMessage) or silent_s <= patience_s:
                return False
        self.run, self._received_s, self._offset_m = message.run, message.time_s, 0.0
        self._first_s = min(self._first_s, message.time_s)
        self._established |= message.time_s - self._first_s > max(max_age_s, _MISSED_INTERVALS * sender.interval_s)
        for other in self._senders.values():
            other.rival_since_s = None
        return True

    def _note(self, message: StationMessage | CorrectionsMessage | VdbMessage) -> _Sender:
        sender, before = self._senders.get(message.run, _Sender()), self._senders.get(self._senders.latest or "")
        if not isinstance(message, CorrectionsMessage):
            sender.interval_s = message.interval_s or 0.0
            stated_m = (
                message.reference_ecef_m
                if isinstance(message, StationMessage)
                else reference_position_m(message.to_blocks())
            )
            if stated_m:
                self._reference_ecef_m = self._reference_ecef_m or stated_m
                sender.offset_m = math.dist(stated_m, self._reference_ecef_m)
        if self._senders.note(message.run, sender) and before:
            self._contested, self._contested_until_s = True, None
            self._hold_s = max(CONTESTED_S, _MISSED_INTERVALS * max(sender.interval_s, before.interval_s))
        return sender

    def note_epoch(self, time_s: float) -> None:
        if self._contested:
            if self._contested_until_s is None:
                self._contested_until_s = time_s + self._hold_s
            self._contested = time_s <= self._contested_until_s

"""One MAVLink output: a position and the pad for the autopilot, and the service's state for the pilot."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from pymavlink.dialects.v20 import common

from airborne_client.outputs import mavlink_messages as messages
from airborne_client.outputs.landing_target import LandingTarget
from airborne_client.outputs.mavlink_line import MavlinkLine, Message
from airborne_client.outputs.pilot_texts import PilotTexts
from airborne_client.outputs.steadying import NoFixHold, QualityHold
from gbas_core.reasons import Reason
from gbas_formats.fix import Fix
from hw.sources import ReceiverStatus

_HEALTHY_INTERVAL_S = 0.215  # the longest on average that ArduPilot accepts
_OVERDUE_S = 0.4
_VALUES_S = 0.95  # once a second, though an epoch comes a little early
_UNCHANGED_VALUES_S = 4.95  # ArduPilot passes every one on to the telemetry radio


class MavlinkOutput:
    repeat_s = 0.2

    def __init__(self, text: str, base: Path) -> None:
        self._line = line = MavlinkLine(text, base)
        self._address, self.sink, self.problem = line.address, line.sink, ""
        self.on_bytes: Callable[[bytes], object] = lambda data: None  # what the autopilot sends
        self.sink.on_bytes = self._hear
        self._quality, self._no_fix = QualityHold(), NoFixHold()
        self._texts, self._target = PilotTexts(line.feeds_gps), LandingTarget(line)
        self._before = Fix()
        self._started_s: float | None = None
        self._values_s = -math.inf
        self._sent: dict[str, tuple[str, float]] = {}  # each named value, and when it last went out

    def patience_s(self, interval_s: float) -> float:
        return interval_s + _OVERDUE_S

    def _hear(self, data: bytes) -> None:
        self.on_bytes(data)
        for message in self._line.from_autopilots(data):
            self._target.hear(message, time.monotonic())

    def encode(self, fix: Fix, receiver: ReceiverStatus, now_s: float) -> bytes:
        position: list[Message] = []
        if self._line.feeds_gps:
            fix = self._no_fix.apply(self._quality.apply(self._as_gps(fix, receiver)))
            position, self._before = [self._position(fix, receiver)], fix
        values, texts = self._values(fix, now_s), self._texts.messages(fix, now_s)
        return self._line.pack([*position, *self._target.messages(fix, now_s), *values, *texts])

    def _as_gps(self, fix: Fix, receiver: ReceiverStatus) -> Fix:
        """An autopilot needs more of a fix than that it is available."""
        if not fix.has_position:
            return fix
        self._note_problem(receiver)
        if self._address.awaits_geoid(receiver):
            return replace(fix, available=False, reason=Reason.NO_GEOID)
        return fix if messages.has_velocity(fix) else replace(fix, available=False, reason=Reason.NO_VELOCITY)

    def _position(self, fix: Fix, receiver: ReceiverStatus) -> Message:
        geoid_m = self._address.geoid_m(receiver, fix)
        if self._line.is_px4:
            return messages.hil_gps(fix, geoid_m, self._line.gps_id)
        return messages.gps_input(fix, self._before, receiver.interval_s or self.repeat_s, geoid_m, self._line.gps_id)

    def _values(self, fix: Fix, now_s: float) -> list[Message]:
        """A value that has ceased to exist goes out once more, as NaN, since readers keep the last that they got."""
        if now_s - self._values_s < _VALUES_S:
            return []
        self._values_s, self._started_s = now_s, now_s if self._started_s is None else self._started_s
        running_ms = round(1000 * (now_s - self._started_s)) % 2**32
        values, due = messages.named_values(fix), [messages.heartbeat(fix)]
        for name, value in (dict.fromkeys(self._sent, math.nan) | values).items():
            before, sent_s = self._sent.get(name, ("", -math.inf))
            if str(value) != before or now_s - sent_s >= _UNCHANGED_VALUES_S:
                self._sent[name] = str(value), now_s
                due.append(common.MAVLink_named_value_float_message(running_ms, f"GBAS_{name}".encode(), value))
        self._sent = {name: self._sent[name] for name in values}
        return due

    def _note_problem(self, receiver: ReceiverStatus) -> None:
        texts = []
        if self._address.awaits_geoid(receiver):
            texts.append(
                f"The {self._address.name} has no fix until the receiver reports the geoid's height. "
                "To do without it, add ?geoid_m= to the address."
            )
        if not self._line.is_px4 and (receiver.interval_s or 0) > _HEALTHY_INTERVAL_S and receiver.epochs > 5:
            texts.append("ArduPilot calls a GPS below 5 Hz unhealthy. Set rate_hz = 5, or use a faster source.")
        self.problem = " ".join(texts)

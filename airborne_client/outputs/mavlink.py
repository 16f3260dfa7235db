"""One MAVLink output: a position for the autopilot at each epoch, and the service's state for the ground station."""

import math
from dataclasses import replace
from pathlib import Path

from pymavlink.dialects.v20 import common

from airborne_client.outputs import mavlink_messages as messages
from airborne_client.outputs.addresses import OutputAddress
from gbas_core.errors import InputError
from gbas_core.reasons import Reason
from gbas_formats.nmea import Fix
from hw.links.pipes import TcpLink
from hw.links.sinks import LinkSink, Sink
from hw.sources import ReceiverStatus

_FORM = "udp://HOST:PORT, tcp://HOST:PORT or a serial port, such as /dev/ttyAMA0?baud=115200"
_OPTIONS = {"system_id": (1, 255), "gps_id": (0, 1), "px4": (0, 1)}
_TELEMETRY_BAUD = 57_600  # both autopilots' default
_HEALTHY_INTERVAL_S = 0.215  # the longest on average that ArduPilot accepts
_OVERDUE_S = 0.4
_LEVELS_S = 0.95  # once a second, though an epoch comes a little early
_TEXT_GAP_S, _TEXT_REPEAT_S = 1.0, 30.0


class MavlinkOutput:
    repeat_s = 0.2

    def __init__(self, text: str, base: Path) -> None:
        self._address = address = OutputAddress(text, "MAVLink", _FORM, _OPTIONS)
        sink = address.udp_or_serial(base, _TELEMETRY_BAUD)
        if not (sink or address.is_network):
            raise InputError(f"The {address.name} is not a usable address. Write {_FORM}.")
        self.sink: Sink = sink or LinkSink(TcpLink(*address.socket("tcp")), "MAVLink")
        self.problem = ""
        self._packer = common.MAVLink(None, int(address.options.get("system_id", 1)), common.MAV_COMP_ID_GPS)
        self._before = Fix()
        self._started_s: float | None = None
        self._levels_s = self._text_s = -math.inf
        self._told: tuple[object, ...] = ()

    def patience_s(self, interval_s: float) -> float:
        return interval_s + _OVERDUE_S

    def encode(self, fix: Fix, receiver: ReceiverStatus, now_s: float) -> bytes:
        options, geoid_m = self._address.options, self._address.geoid_m(receiver, fix)
        if fix.has_position:
            if self._address.awaits_geoid(receiver):
                fix = replace(fix, available=False, reason=Reason.NO_GEOID)
            self._note_problem(receiver)
        gps_id = int(options.get("gps_id", 0))
        if options.get("px4"):
            position = messages.hil_gps(fix, geoid_m, gps_id)
        else:
            position = messages.gps_input(fix, self._before, geoid_m, gps_id)
        self._before = fix
        return b"".join(map(self._pack, [position, *self._levels(fix, now_s), *self._text(fix, now_s)]))

    def _pack(self, message: common.MAVLink_message) -> bytes:
        data = message.pack(self._packer)
        self._packer.seq = (self._packer.seq + 1) % 256
        return data

    def _levels(self, fix: Fix, now_s: float) -> list[common.MAVLink_message]:
        if now_s - self._levels_s < _LEVELS_S:
            return []
        self._levels_s, self._started_s = now_s, now_s if self._started_s is None else self._started_s
        return [messages.heartbeat(fix), *messages.named_values(fix, now_s - self._started_s)]

    def _text(self, fix: Fix, now_s: float) -> list[common.MAVLink_message]:
        """Ground stations read warnings aloud, so a service that flickers is told of once a second at most."""
        state = fix.has_position, fix.mode, fix.estimator, fix.integers > 0, fix.reason
        gap_s = _TEXT_REPEAT_S if state == self._told else 0.0 if fix.reason is None else _TEXT_GAP_S
        if now_s - self._text_s < gap_s:
            return []
        self._told, self._text_s = state, now_s
        return [messages.status_text(fix)]

    def _note_problem(self, receiver: ReceiverStatus) -> None:
        texts = []
        if self._address.awaits_geoid(receiver):
            texts.append(
                f"The {self._address.name} has no fix until the receiver reports the geoid's height. "
                "To do without it, add ?geoid_m= to the address."
            )
        if (receiver.interval_s or 0) > _HEALTHY_INTERVAL_S and receiver.epochs > 5:
            texts.append("ArduPilot calls a GPS below 5 Hz unhealthy. Set rate_hz = 5, or use a faster source.")
        self.problem = " ".join(texts)

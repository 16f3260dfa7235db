"""Reads an autopilot's parameters over the aircraft's MAVLink link. It sends only heartbeats and read requests."""

import asyncio
import math
import struct
from collections.abc import Callable, Iterator
from pathlib import Path

from pymavlink.dialects.v20 import common

from airborne_client.outputs.mavlink_line import AUTOPILOTS, MavlinkLine, Message
from airborne_client.outputs.mavlink_messages import heartbeat
from gbas_formats.fix import Fix
from testbed.site_setup.autopilots import rules
from testbed.site_setup.autopilots.rules import SUBJECT
from testbed.site_setup.findings import Finding, Grade

_STEP_S = 0.02  # between requests: an autopilot queues only a few
_HEARTBEAT_STEPS, _HEARTBEATS = 25, 8
_ANSWER_STEPS, _TRIES = 25, 4  # a name that it lacks is never answered, so only repeating tells that from a loss


class _Enquiry:
    def __init__(self, line: MavlinkLine) -> None:
        self._line = line
        self.heartbeats: dict[int, Message] = {}  # by system
        self._values: dict[tuple[int, str], Message] = {}
        line.sink.on_bytes = self._hear

    def _hear(self, data: bytes) -> None:
        for message in self._line.from_autopilots(data):
            if message.get_type() == "HEARTBEAT" and message.autopilot != common.MAV_AUTOPILOT_INVALID:
                self.heartbeats[message.get_srcSystem()] = message
            elif message.get_type() == "PARAM_VALUE":
                self._values[message.get_srcSystem(), message.param_id] = message

    async def _send(self, message: Message, steps: int = 1, done: Callable[[], bool] = bool) -> None:
        self._line.sink.write(self._line.pack([message]))
        for _ in range(steps):
            if not done():
                await asyncio.sleep(_STEP_S)

    async def find_autopilot(self) -> Message | None:
        """Its heartbeat. Another system's counts only if ours is not heard."""
        system_id = self._line.system_id
        for _ in range(_HEARTBEATS):  # a peer on UDP learns our address from these
            await self._send(heartbeat(Fix()), _HEARTBEAT_STEPS, lambda: system_id in self.heartbeats)
            if system_id in self.heartbeats:
                return self.heartbeats[system_id]
        return next(iter(self.heartbeats.values()), None)

    async def read(self, autopilot: Message, names: set[str]) -> dict[str, float]:
        system, component = autopilot.get_srcSystem(), autopilot.get_srcComponent()
        for attempt in range(_TRIES):
            if attempt == 1 and not self._values:  # nothing is answered by name
                await self._send(common.MAVLink_param_request_list_message(system, component))
            for name in sorted(name for name in names if (system, name) not in self._values):
                await self._send(common.MAVLink_param_request_read_message(system, component, name.encode(), -1))
            await self._send(heartbeat(Fix()), _ANSWER_STEPS, lambda: all((system, n) in self._values for n in names))
        values = {
            name: _value(self._values[system, name], autopilot) for name in names if (system, name) in self._values
        }
        return {name: value for name, value in values.items() if math.isfinite(value)}


def _value(message: Message, autopilot: Message) -> float:
    """MAVLink lets an integer be converted to the message's float, or copied there byte for byte, as PX4 does.

    The bytes of no integer that is asked for here read as a float of 1 or more.
    """
    is_px4 = autopilot.autopilot == common.MAV_AUTOPILOT_PX4
    if is_px4 and message.param_type != common.MAV_PARAM_TYPE_REAL32 and not abs(message.param_value) >= 1:
        return float(struct.unpack("<i", struct.pack("<f", message.param_value))[0])
    return float(message.param_value)


async def check_autopilot(address: str, folder: Path, checks_own_fix: bool) -> list[Finding]:
    line = MavlinkLine(address, folder)
    enquiry = _Enquiry(line)
    await line.sink.open()
    try:
        autopilot = await enquiry.find_autopilot()
        if autopilot is None or autopilot.autopilot not in AUTOPILOTS:
            why = line.sink.problem.removesuffix(" It is tried again every second.")
            text = f"No ArduPilot or PX4 answers on the {line.address.name}, so its parameters are not checked. {why}"
            return [Finding(Grade.UNCHECKED, SUBJECT, text.strip())]
        if autopilot.autopilot == common.MAV_AUTOPILOT_PX4:
            wanted = rules.px4_rules(line.feeds_gps)
        else:
            wanted = rules.ardupilot_rules(autopilot.type, line.gps_id, line.feeds_gps)
        found = await enquiry.read(autopilot, rules.names_in(wanted))
    finally:
        await line.sink.close(b"")
    findings = list(_check_address(line, autopilot, checks_own_fix))
    if line.feeds_gps and (gps_id := rules.ardupilot_gps_id(found, line.gps_id)) != line.gps_id:
        text = f"It takes GPS {gps_id + 1} from MAVLink, and drops what we send. Put gps_id={gps_id} in the address."
        findings.append(Finding(Grade.PROBLEM, SUBJECT, text))
        wanted = rules.ardupilot_rules(autopilot.type, gps_id, line.feeds_gps)
    findings += rules.judge(wanted, found)
    return [*findings, _conclusion(line, AUTOPILOTS[autopilot.autopilot], findings)]


def _check_address(line: MavlinkLine, autopilot: Message, checks_own_fix: bool) -> Iterator[Finding]:
    is_px4 = autopilot.autopilot == common.MAV_AUTOPILOT_PX4
    if is_px4 != line.is_px4:
        name = AUTOPILOTS[autopilot.autopilot]
        text = f"It is {name}, and drops what we send. Put px4={is_px4:d} in the mavlink address."
        yield Finding(Grade.PROBLEM, SUBJECT, text)
    if (system := autopilot.get_srcSystem()) != line.system_id:
        text = f"It is system {system}, and we send as {line.system_id}. Put system_id={system} in the mavlink address."
        yield Finding(Grade.PROBLEM, SUBJECT, text)
    if not line.feeds_gps and not checks_own_fix:
        text = "With gps=0 it flies on its own GPS, which nothing bounds. Set check = true, or remove gps=0."
        yield Finding(Grade.WARNING, SUBJECT, text)


def _conclusion(line: MavlinkLine, name: str, findings: list[Finding]) -> Finding:
    if not line.feeds_gps:
        return Finding(
            Grade.UNCHECKED, SUBJECT, f"With gps=0 an alert reaches the pilot, and {name} does not act on it."
        )
    if findings:
        text = f"Nothing was changed. `gbas autopilot {name.lower()}` writes a parameter file for a multicopter."
        return Finding(Grade.UNCHECKED, SUBJECT, text)
    text = f"{name} flies on the bounded position alone, and an alert sets off its failsafe."
    descent = " In a mission that is a descent without position control, so a pilot must take over."
    return Finding(Grade.OK, SUBJECT, text + descent * line.is_px4)

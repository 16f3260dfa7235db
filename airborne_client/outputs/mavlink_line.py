"""A MAVLink connection as an aircraft file names it, for the service and for `gbas doctor` alike."""

from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

from pymavlink.dialects.v20 import common

from airborne_client.outputs.addresses import OutputAddress
from gbas_core.errors import InputError
from hw.links.pipes import TcpLink
from hw.links.sinks import LinkSink, Sink

Message: TypeAlias = common.MAVLink_message

_FORM = "udp://HOST:PORT, tcp://HOST:PORT or a serial port, such as /dev/ttyAMA0?baud=115200"
_OPTIONS = {"system_id": (1, 255), "gps_id": (0, 1), "px4": (0, 1), "gps": (0, 1), "pad": (0, 1)}
AUTOPILOTS = {common.MAV_AUTOPILOT_ARDUPILOTMEGA: "ArduPilot", common.MAV_AUTOPILOT_PX4: "PX4"}
_TELEMETRY_BAUD = 57_600  # both autopilots' default


class MavlinkLine:
    def __init__(self, text: str, base: Path) -> None:
        self.address = address = OutputAddress(text, "MAVLink", _FORM, _OPTIONS)
        sink = address.udp_or_serial(base, _TELEMETRY_BAUD)
        if not (sink or address.is_network):
            raise InputError(f"The {address.name} is not a usable address. Write {_FORM}.")
        self.sink: Sink = sink or LinkSink(TcpLink(*address.socket("tcp")), "MAVLink")
        options = address.options
        self.system_id, self.gps_id = int(options.get("system_id", 1)), int(options.get("gps_id", 0))
        self.is_px4, self.feeds_gps = bool(options.get("px4")), bool(options.get("gps", 1))
        self.sends_pad = bool(options.get("pad", 1))
        self._codec = common.MAVLink(None, self.system_id, common.MAV_COMP_ID_GPS)
        self._codec.robust_parsing = True
        self._autopilot_components = {common.MAV_COMP_ID_AUTOPILOT1}  # a heartbeat may show another

    def pack(self, messages: Iterable[Message]) -> bytes:
        frames = []
        for message in messages:
            frames.append(message.pack(self._codec))
            self._codec.seq = (self._codec.seq + 1) % 256
        return b"".join(frames)

    def from_autopilots(self, data: bytes) -> list[Message]:
        """The messages that these bytes complete, less those of ground stations, cameras and the like."""
        heard = self._codec.parse_buffer(data) or ()
        self._autopilot_components.update(
            one.get_srcComponent() for one in heard if one.get_type() == "HEARTBEAT" and one.autopilot in AUTOPILOTS
        )
        return [one for one in heard if one.get_srcComponent() in self._autopilot_components]

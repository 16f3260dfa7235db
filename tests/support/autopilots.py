"""Small models of the rules by which ArduCopter and PX4 choose a GPS and call their failsafes, as their sources read.

Each is in the landing of a mission, with a pilot's radio link and an ordinary GPS that always has a fix.
"""

import asyncio
import struct
from contextlib import asynccontextmanager
from typing import ClassVar

from pymavlink.dialects.v20 import common


def read_parameter_file(path):
    lines = [line for line in path.read_text().splitlines() if not line.startswith("#")]
    pairs = (line.split("\t")[2:4] if "\t" in line else line.split(",") for line in lines)
    return {name: float(value) for name, value in pairs}


class _Autopilot:
    vehicle = common.MAV_TYPE_QUADROTOR

    def __init__(self, changes, old=False):
        """Names that this release lacks are passed over, as a ground station does."""
        defaults = {self.OLD_NAMES.get(name, name) if old else name: value for name, value in self.DEFAULTS.items()}
        self.parameters = {name: changes.get(name, value) for name, value in defaults.items() if name}
        self.mode, self.heard = "landing", []
        self._our_fix, self._aided_s = 0, 0.0

    def __getitem__(self, name):
        return self.parameters.get(name, self.parameters.get(self.OLD_NAMES.get(name)))

    def step(self, data, now_s):
        """Returns what it navigates by: "gbas", "ordinary", "blend" or "coasting"."""
        for message in common.MAVLink(None).parse_buffer(data) or ():
            if self._takes(message):
                self._our_fix = message.fix_type
        if (source := self._source()) != "coasting":
            self._aided_s = now_s
        elif self.mode == "landing":
            self.mode = self._after(now_s - self._aided_s)
        return source

    @asynccontextmanager
    async def serving(self, system_id=1, loses=lambda count: False, component=1, by_name=True):
        """Answers on a TCP port of loopback, and yields the address."""

        async def attend(reader, writer):
            codec = common.MAVLink(writer, system_id, component)
            while data := await reader.read(9999):
                for message in codec.parse_buffer(data) or ():
                    self.heard.append(message.get_type())
                    if message.get_type() == "HEARTBEAT":
                        codec.heartbeat_send(self.vehicle, self.KIND, 0, 0, common.MAV_STATE_STANDBY)
                    elif message.target_component == component and not loses(len(self.heard)):
                        lists = message.get_type() == "PARAM_REQUEST_LIST"
                        for name, value in self.parameters.items():
                            if lists or (by_name and name == message.param_id):
                                codec.param_value_send(name.encode(), *self._encoded(value), len(self.parameters), 0)
            writer.close()

        async with await asyncio.start_server(attend, "127.0.0.1", 0) as server:
            yield f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"


class ArduCopter(_Autopilot):
    KIND = common.MAV_AUTOPILOT_ARDUPILOTMEGA
    DEFAULTS: ClassVar = {
        "GPS1_TYPE": 1, "GPS2_TYPE": 0, "GPS_PRIMARY": 0, "GPS_AUTO_SWITCH": 1, "AHRS_EKF_TYPE": 3, "EK3_AFFINITY": 0,
        "EK3_SRC1_POSXY": 3, "EK3_SRC1_VELXY": 3, "EK3_SRC1_POSZ": 1, "EK3_SRC1_VELZ": 3, "EK3_SRC_OPTIONS": 1,
        "EK3_SRC2_VELXY": 0, "EK3_SRC3_VELXY": 0, "EK3_RNG_USE_HGT": -1, "FS_EKF_ACTION": 1, "FS_EKF_THRESH": 0.8,
    }  # fmt: skip
    OLD_NAMES: ClassVar = {"GPS1_TYPE": "GPS_TYPE", "GPS2_TYPE": "GPS_TYPE2"}

    @property
    def flies_gps_height(self):
        return self["EK3_SRC1_POSZ"] == 3

    def _takes(self, message):
        return message.get_type() == "GPS_INPUT" and message.gps_id == 1 and self["GPS2_TYPE"] == 14

    def _source(self):
        switch, has_fix = self["GPS_AUTO_SWITCH"], self._our_fix >= 3
        if switch == 0:
            return "ordinary" if self["GPS_PRIMARY"] == 0 else "gbas" if has_fix else "coasting"
        return "ordinary" if not has_fix else "blend" if switch == 2 else "gbas"

    def _after(self, coasted_s):
        """EKF3 coasts for 7 s, and the failsafe acts 1 s later."""
        if coasted_s < 8 or self["FS_EKF_THRESH"] <= 0:
            return "landing"
        return {0: "landing", 2: "altitude hold"}.get(self["FS_EKF_ACTION"], "blind descent")

    def _encoded(self, value):
        return value, common.MAV_PARAM_TYPE_INT8 if value == int(value) else common.MAV_PARAM_TYPE_REAL32


class Px4(_Autopilot):
    KIND = common.MAV_AUTOPILOT_PX4
    DEFAULTS: ClassVar = {
        "MAV_USEHILGPS": 0, "GPS_1_CONFIG": 201, "GPS_2_CONFIG": 0, "SENS_GPS_MASK": 7, "UAVCAN_ENABLE": 0,
        "UAVCAN_SUB_GPS": 1, "EKF2_GPS_CTRL": 7, "EKF2_HGT_REF": 1, "EKF2_RNG_CTRL": 1, "EKF2_OF_CTRL": 0,
        "EKF2_EV_CTRL": 0, "EKF2_NOAID_TOUT": 5_000_000, "COM_POS_FS_ACT": 0,
    }  # fmt: skip
    OLD_NAMES: ClassVar = {
        "EKF2_GPS_CTRL": "EKF2_AID_MASK", "EKF2_HGT_REF": "EKF2_HGT_MODE", "EKF2_RNG_CTRL": "EKF2_RNG_AID",
        "EKF2_OF_CTRL": None, "EKF2_EV_CTRL": None, "COM_POS_FS_ACT": None,
    }  # fmt: skip

    @property
    def flies_gps_height(self):
        return self["EKF2_HGT_REF"] == 1 and not self["EKF2_RNG_CTRL"]

    def _takes(self, message):
        return message.get_type() == "HIL_GPS" and self["MAV_USEHILGPS"] and message.get_srcSystem() == 1

    def _source(self):
        has_fix = self._our_fix >= 3
        if not self["GPS_1_CONFIG"]:
            return "gbas" if has_fix else "coasting"
        return "ordinary" if not has_fix else "blend" if self["SENS_GPS_MASK"] else "gbas"

    def _after(self, coasted_s):
        return "landing" if coasted_s < self["EKF2_NOAID_TOUT"] / 1e6 else "blind descent"

    def _encoded(self, value):
        return struct.unpack("<f", struct.pack("<i", int(value)))[0], common.MAV_PARAM_TYPE_INT32

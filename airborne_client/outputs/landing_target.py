"""The pad as a LANDING_TARGET. Each autopilot takes it only in a frame of its own, so it is asked for its state."""

import math

import numpy as np
from pymavlink.dialects.v20 import common

from airborne_client.outputs.mavlink_line import MavlinkLine, Message
from gbas_core.arrays import Floats
from gbas_formats.fix import Fix

# Precision landing begins near the pad. Further out the message would only load the telemetry radio.
_NEAR_PAD_M, _LEAST_HEIGHT_M = 30.0, 0.01
_STATE_INTERVAL_S, _STATE_FRESH_S, _ASK_AGAIN_S = 0.05, 0.3, 5.0


class LandingTarget:
    def __init__(self, line: MavlinkLine) -> None:
        self._system_id, self._is_px4, self._is_wanted = line.system_id, line.is_px4, line.sends_pad
        self._wanted_id = common.MAVLINK_MSG_ID_LOCAL_POSITION_NED if line.is_px4 else common.MAVLINK_MSG_ID_ATTITUDE
        self._has_autopilot = False
        self._state = np.full(3, np.nan)  # PX4's local position, or ArduPilot's roll, pitch and yaw
        self._state_s = self._asked_s = -math.inf

    def hear(self, message: Message, now_s: float) -> None:
        self._has_autopilot = True
        if (message.get_srcSystem(), message.get_msgId()) == (self._system_id, self._wanted_id):
            names = ("x", "y", "z") if self._is_px4 else ("roll", "pitch", "yaw")
            self._state, self._state_s = np.array([getattr(message, name) for name in names]), now_s

    def messages(self, fix: Fix, now_s: float) -> list[Message]:
        east_m, north_m, up_m = fix.to_pad_enu_m.tolist()
        is_over_pad = math.hypot(east_m, north_m) < _NEAR_PAD_M and -up_m > _LEAST_HEIGHT_M
        if not (self._is_wanted and fix.has_position and is_over_pad):
            return []
        return [*self._target(np.array([north_m, east_m, -up_m]), now_s), *self._request(now_s)]

    def _target(self, to_pad_ned_m: Floats, now_s: float) -> list[Message]:
        angles_rad = 0.0, 0.0
        if not (self._has_autopilot or self._is_px4):  # some other program listens
            frame, pad_m = common.MAV_FRAME_LOCAL_OFFSET_NED, to_pad_ned_m
        elif now_s - self._state_s > _STATE_FRESH_S or not np.isfinite(self._state).all():
            return []
        elif self._is_px4:
            frame, pad_m = common.MAV_FRAME_LOCAL_NED, self._state + to_pad_ned_m
        else:
            frame, pad_m = common.MAV_FRAME_BODY_FRD, _in_body_axes(to_pad_ned_m, self._state)
            angles_rad = math.atan2(pad_m[1], pad_m[2]), math.atan2(-pad_m[0], pad_m[2])  # all that old releases read
        head = round(1e6 * now_s), 0, frame, *angles_rad, float(np.linalg.norm(to_pad_ned_m)), 0, 0
        kind = common.LANDING_TARGET_TYPE_RADIO_BEACON
        return [common.MAVLink_landing_target_message(*head, *pad_m.tolist(), [1, 0, 0, 0], kind, position_valid=1)]

    def _request(self, now_s: float) -> list[Message]:
        """The request is addressed, and the stream comes on our link alone, so neither reaches the telemetry radio."""
        if not self._has_autopilot or now_s - self._asked_s < _ASK_AGAIN_S:
            return []
        self._asked_s = now_s
        command = self._system_id, common.MAV_COMP_ID_AUTOPILOT1, common.MAV_CMD_SET_MESSAGE_INTERVAL, 0
        return [common.MAVLink_command_long_message(*command, self._wanted_id, 1e6 * _STATE_INTERVAL_S, *[0] * 5)]


def _in_body_axes(ned_m: Floats, attitude_rad: Floats) -> Floats:
    """Forward, right and down: turned by the yaw, the pitch and the roll in that order."""
    vector_m = ned_m.copy()
    for axes, angle_rad in zip(([0, 1], [2, 0], [1, 2]), attitude_rad[::-1].tolist(), strict=True):
        cosine, sine = math.cos(angle_rad), math.sin(angle_rad)
        vector_m[axes] = np.array([[cosine, sine], [-sine, cosine]]) @ vector_m[axes]
    return vector_m

"""Brings the messages in earlier releases' recordings to today's form, so that no other code needs to know theirs."""

import json
from contextlib import suppress

import numpy as np

from gbas_core.misleading import lateral_error_m
from protocol.messages import MalformedError, SolutionMessage, StationMessage


def with_pads_among_approaches(payload: bytes) -> bytes:
    """d9303ef listed a station's pads apart, each with its index among all approaches."""
    if b'"pads":[{' in payload:
        with suppress(ValueError, LookupError, TypeError, AttributeError, RecursionError):  # its reader will refuse it
            message = json.loads(payload)
            for pad in message.pop("pads"):
                message["approaches"].insert(pad.pop("index"), pad)
            return json.dumps(message, separators=(",", ":")).encode()
    return payload


def with_lateral_error(payload: bytes, station_payload: bytes) -> bytes:
    """12e39c8 gave only a solution's whole error. The lateral part depends on the approach flown, if there is one."""
    if b'"error_enu_m":[' in payload and b'"lateral_error_m"' not in payload:
        with suppress(MalformedError):
            solution, approach = SolutionMessage.decode(payload), None
            if solution.deviations:
                approach = StationMessage.decode(station_payload).to_station().approach(solution.deviations.approach)
            if solution.position_ecef_m and (approach or not solution.deviations):
                error_m, position_m = (np.array(one, float) for one in (solution.error_enu_m, solution.position_ecef_m))
                if np.isfinite(lateral_m := float(lateral_error_m(error_m, position_m, approach))):
                    return solution.model_copy(update={"lateral_error_m": lateral_m}).encode()
    return payload

"""Why something was excluded, switched or withheld: one enumeration for logs, CSV, metrics and the dashboard."""

from dataclasses import dataclass
from enum import IntEnum, IntFlag, StrEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray


class Scope(IntEnum):
    """What a reason is about. Of several that keep one satellite out, the higher scope says more."""

    SWITCH = 0  # a change of mode
    SERVICE = 1
    RECEIVER = 2  # a whole reference receiver
    SIGNAL = 3  # a satellite or channel lacks something that it needs
    FAULT = 4  # a monitor took a satellite or channel that had all it needs


class Reason(IntEnum):
    """Arrays hold the number; files and messages hold the `label`, so only labels are stable."""

    scope: Scope
    text: str

    def __new__(cls, scope: Scope, text: str) -> "Reason":
        member = int.__new__(cls, len(cls.__members__))
        member._value_ = len(cls.__members__)
        member.scope, member.text = scope, text
        return member

    @cached_property
    def label(self) -> str:
        return self.name.lower()

    OK = Scope.SERVICE, "all is well"

    NOT_TRACKED = Scope.SIGNAL, "the signal is not tracked"
    NO_SECOND_FREQUENCY = Scope.SIGNAL, "there is no second frequency"
    BELOW_MASK = Scope.SIGNAL, "the satellite is below the elevation mask"
    NO_EPHEMERIS = Scope.SIGNAL, "no valid ephemeris has been received"
    UNHEALTHY = Scope.SIGNAL, "the satellite declares itself unhealthy"
    EPHEMERIS_JUMP = Scope.SIGNAL, "the new ephemeris disagrees with the one before"
    EPHEMERIS_MISMATCH = Scope.SIGNAL, "the aircraft lacks the ephemeris issue that the ground uses"
    NO_CORRECTION = Scope.SIGNAL, "the ground sends no correction for the satellite"
    NOT_SCREENED = Scope.SIGNAL, "the satellite is new, and screening has yet to cover it"
    WEAK_SIGNAL = Scope.SIGNAL, "the signal is too weak"

    IONO_RATE_GROUND = Scope.FAULT, "the ionosphere changes too fast at the ground"
    IONO_RATE_AIR = Scope.FAULT, "the aircraft's two carriers drift apart too fast"
    DIVERGENCE = Scope.FAULT, "code and carrier diverge"
    CARRIER_STEP = Scope.FAULT, "the carrier stepped"
    CARRIER_ACCELERATION = Scope.FAULT, "the carrier accelerates"
    CORRECTION_LIMIT = Scope.FAULT, "the measured range is too far from the ephemeris's"
    RATE_LIMIT = Scope.FAULT, "the correction changes too fast"
    INCONSISTENT = Scope.FAULT, "the reference receivers disagree"
    NOISY_CHANNEL = Scope.FAULT, "the receiver is much noisier on this satellite than the others are"
    CARRIER_DRIFT = Scope.FAULT, "one reference receiver's carrier drifts from the others'"
    RANGE_DRIFT = Scope.FAULT, "the satellite's code or carrier drifts from what the others say"
    NEW_ARC = Scope.SIGNAL, "the carrier has begun a new arc, which the filter has yet to take in"
    NO_ROOM = Scope.SIGNAL, "other satellites help more, and there is no room for all"
    CONSTELLATION_FAULT = Scope.FAULT, "several ranges of the satellite's constellation disagree with its ephemerides"
    RESIDUAL = Scope.FAULT, "the ranges disagree with each other"

    RECEIVER_SILENT = Scope.RECEIVER, "the receiver sends no measurements"
    RECEIVER_FAULT = Scope.RECEIVER, "several of the receiver's channels failed at once"
    B_SPREAD = Scope.RECEIVER, "the B-values spread more than the broadcast sigma allows"
    ANTENNA_MOVED = Scope.RECEIVER, "the antenna is not where it was surveyed"
    SPOOFING_FLAG = Scope.RECEIVER, "the receiver, or one beside it, reports spoofing"
    OFFSET_IN_DOUBT = Scope.RECEIVER, "its carriers are left out, as they do not fit its offset from the other antennas"
    POSITION_UNCHECKED = Scope.RECEIVER, "the antenna's position has yet to be checked"

    NO_STATION = Scope.SERVICE, "no station data has been received"
    TWO_STATIONS = Scope.SERVICE, "two stations broadcast under one name"
    OTHER_STATION = Scope.SERVICE, "the station's name has come with another reference position"
    NO_CORRECTIONS = Scope.SERVICE, "no corrections have been received"
    STALE_CORRECTIONS = Scope.SERVICE, "the last corrections are too old"
    OTHER_SMOOTHING = Scope.SERVICE, "the station smooths over another time than the aircraft"
    NO_REFERENCE_RECEIVER = Scope.SERVICE, "the station has no sound reference receiver"
    STATION_STOPPED = Scope.SERVICE, "the station was not running"
    LATE_MEASUREMENTS = Scope.SERVICE, "the receiver's measurements arrive late"
    TOO_FEW_SATELLITES = Scope.SERVICE, "too few satellites are usable"
    NO_REDUNDANCY = Scope.SERVICE, "no satellite is spare to check the others"
    TOO_FAR = Scope.SERVICE, "the aircraft is beyond the station's maximum distance"
    VPL_OVER_LIMIT = Scope.SERVICE, "the vertical protection level exceeds the alert limit"
    LPL_OVER_LIMIT = Scope.SERVICE, "the lateral protection level exceeds the alert limit"
    IONO_FRONT = Scope.SERVICE, "the ionosphere monitor sees a front, which single-frequency smoothing cannot bound"
    UNSTEADY_CARRIERS = (
        Scope.SERVICE,
        "only the aircraft's two carriers drift apart: weak or reflected signals, or a front",
    )
    IONO_GRADIENT = Scope.SERVICE, "a solution with less of the ionosphere in it lies elsewhere"
    SIGNALS_JUMPED = (
        Scope.SERVICE,
        "all signals jumped to another place while the Doppler or the carriers did not, as a spoofer's would",
    )
    SCREENED_OUT = Scope.SERVICE, "no broadcast sigma makes this sky safe for single-frequency users"
    BIAS_MONITOR = Scope.SERVICE, "the vertical error is too uncertain for the alert limit at the threshold"
    NO_GEOID = Scope.SERVICE, "the receiver has yet to tell the height of the sea, which an autopilot needs"
    RECOVERING = Scope.SERVICE, "the service is back, and the autopilot gets a fix once it has lasted"
    NO_VELOCITY = Scope.SERVICE, "the velocity is not known, and an autopilot needs it"

    # The verdict on someone else's position. Besides these it may be any reason of the service.
    WRONG_FIX = Scope.SERVICE, "it claims an RTK fix, but is further from our position than both errors can explain"
    NO_OWN_FIX = Scope.SERVICE, "there is no position to check at this epoch"
    NOT_CHECKED = Scope.SERVICE, "no check was asked for"

    SMALLER_VPL = Scope.SWITCH, "the new mode has the smaller protection level"
    IONO_EXCLUSION = Scope.SWITCH, "the ionosphere monitor excluded a satellite"
    MODE_UNAVAILABLE = Scope.SWITCH, "the mode in use became unavailable"
    FEW_DUAL_SATELLITES = Scope.SWITCH, "too few satellites have two bands to meet the alert limit"

    # Events and reports give a plug-in's own name in place of these labels.
    PLUGIN = Scope.FAULT, "a plug-in monitor took the satellite"
    PLUGIN_RULE = Scope.SWITCH, "a plug-in chose the mode"
    PLUGIN_FAILED = Scope.SERVICE, "a plug-in raised an error or did not answer"


REASONS = tuple(Reason)  # by number
REASON_BY_LABEL = {reason.label: reason for reason in Reason}
_SCOPES = np.array([reason.scope for reason in Reason], np.uint8)


def scopes(reasons: NDArray[np.uint8]) -> NDArray[np.uint8]:
    return _SCOPES.take(reasons)


class Caution(IntFlag):
    """What a solution is not protected against, though it may be available."""

    NO_CROSS_CHECK = 1
    SINGLE_FREQUENCY = 2
    COARSE_IONO_MONITOR = 4
    COARSE_SURVEY = 8


CAUTION_TEXT = {
    Caution.NO_CROSS_CHECK: "one reference receiver: nothing cross-checks its measurements",
    Caution.SINGLE_FREQUENCY: "single-frequency smoothing: no monitor sees a steady ionosphere gradient",
    Caution.COARSE_IONO_MONITOR: (
        "the ionosphere monitor's threshold is above 28 mm/s on a satellite in use, "
        "so a front could hide on more satellites than the two that the VPL allows for"
    ),
    Caution.COARSE_SURVEY: (
        "the levels bound the position relative to the marked point; "
        "its coordinates also carry the error of the station's coarse survey"
    ),
}


class Action(StrEnum):
    EXCLUDED = "excluded"
    READMITTED = "readmitted"
    SWITCHED = "switched"
    UNAVAILABLE = "unavailable"
    AVAILABLE = "available"
    FAILED = "failed"  # a plug-in
    ALARM = "alarm"  # about someone else's position
    CLEARED = "cleared"


@dataclass(frozen=True, slots=True)
class Event:
    """One decision. It concerns a satellite, a receiver, one channel (both) or the service (neither)."""

    time_s: float
    action: Action
    reason: Reason
    satellite: int | None = None
    receiver: int | None = None  # counted from 0
    statistic: float | None = None
    threshold: float | None = None
    unit: str = ""
    detail: str = ""  # the modes concerned, the mode switched to, or how a plug-in failed
    plugin: str = ""  # the name of the plug-in that decided

    @property
    def label(self) -> str:
        return self.plugin or self.reason.label

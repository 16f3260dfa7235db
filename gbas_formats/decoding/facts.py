"""What a reader learns about a file besides its measurements."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gbas_core.geodesy import Position, as_position, from_enu_m
from gbas_core.signal_table import CONSTELLATIONS
from gbas_core.signals import SIGNALS, Band, System, satellite_name
from gbas_formats.decoding.messages import NavigationMessages
from gbas_formats.decoding.readings import ANY_SYSTEM, SYSTEM_NAMES
from gbas_formats.decoding.station import StationFacts


@dataclass(slots=True)
class FileFacts:
    """Filled in while the file is read, and complete once it has been read to its end."""

    format: str = ""  # "ubx", "rtcm3", "rinex" or "nmea"
    files: list[Path] = field(default_factory=list)  # those that were read, in time order
    rinex_version: str | None = None
    compression: list[str] = field(default_factory=list)  # outermost first
    position_ecef_m: Position | None = None  # the antenna's, as the file claims it, which can be far off
    marker_ecef_m: Position | None = None  # the point on the ground that the file measures the antenna from
    given_ecef_m: Position | None = None  # the antenna's, as the user's settings have it
    station_change_m: float | None = None  # how far RTCM 3 puts a second station from the first
    station: StationFacts = field(default_factory=StationFacts)
    codes: dict[tuple[System, Band], str] = field(default_factory=dict)  # the RINEX code read for each signal
    other_satellites: set[str] = field(default_factory=set)  # of constellations that we do not use, such as GLONASS
    other_signals: set[str] = field(default_factory=set)  # of those that we do use, such as Galileo's E6
    messages: NavigationMessages = field(default_factory=NavigationMessages)
    unhealthy_l5: set[int] = field(default_factory=set)  # the GPS satellites that have flagged their L5
    doubled_satellites: set[int] = field(default_factory=set)  # with two measurements of one signal in an epoch
    week_guessed: bool = False  # RTCM 3 with too few ephemerides to state it
    rtcm_messages: set[int] = field(default_factory=set)  # by number
    other_format: tuple[str, str] | None = None  # of what lies between the frames: its name, and what would work
    skipped_bytes: int = 0
    left_out: Counter[str] = field(default_factory=Counter)  # by what they were, such as "damaged epochs"
    remarks: list[str] = field(default_factory=list)

    def remark(self, text: str) -> None:
        if text not in self.remarks:
            self.remarks.append(text)

    def place(self, position_m: Position | None, antenna_enu_m: Position, of_marker: bool) -> None:
        """`antenna_enu_m` leads from the marker to the antenna. RINEX states the marker, and RTCM 3 the antenna."""
        other_m = position_m
        if position_m and any(antenna_enu_m):
            offset_m = np.multiply(antenna_enu_m, 1 if of_marker else -1)
            other_m = as_position(from_enu_m(offset_m, np.array(position_m)).round(4))
        self.marker_ecef_m, self.position_ecef_m = (position_m, other_m) if of_marker else (other_m, position_m)

    def marker_mistaken(self, given_m: Sequence[float]) -> str:
        """A warning if a position that was given as the antenna's is that of the marker. Otherwise nothing."""
        if not (self.marker_ecef_m and self.position_ecef_m):
            return ""
        apart_m = math.dist(self.marker_ecef_m, self.position_ecef_m)
        if apart_m < _PHASE_CENTRE_M or math.dist(given_m, self.marker_ecef_m) > apart_m / 4:
            return ""
        antenna_m = np.add(given_m, np.subtract(self.position_ecef_m, self.marker_ecef_m))
        return (
            f"The position given is that of the marker, but the antenna is stated to be {apart_m:.2f} m from its "
            f"marker, so every result is off by as much. Give the antenna's: {','.join(f'{m:.4f}' for m in antenna_m)}."
        )

    @property
    def station_change(self) -> str:
        return (
            f"The stated position changes by {self.station_change_m:,.1f} m part of the way through, as when a caster "
            "changes station. Choose a mountpoint of one fixed station, or if the new position is the right one, start "
            "again from there."
        )

    @property
    def unusable(self) -> str:
        """For a stream that gave no epoch: the measurements that it has instead, and what would work. Or nothing."""
        numbers = sorted(self.rtcm_messages)
        if any(number // 10 in _FAMILIES and 4 <= number % 10 <= 7 for number in numbers):
            return ""
        if kinds := dict.fromkeys(filter(None, map(_unusable_kind, numbers))):
            return (
                f"It has {', '.join(kinds)} (RTCM 3 messages {', '.join(map(str, numbers[:_NUMBERS_SHOWN]))}). "
                f"Choose a stream with MSM4 to MSM7 of {ANY_SYSTEM}, such as 1074 to 1077 for GPS."
            )
        return "It has {}, which is not read. {}".format(*self.other_format) if self.other_format else ""

    @property
    def _has_l1cb(self) -> bool:
        return "QZSS 1E" in self.other_signals and self.format != "rinex"  # a header lists signals in vain too

    def why_unused(self, systems: Iterable[System] = System) -> list[str]:
        """Why any of these constellations may go unused although it is received, and what would help."""
        reasons = []
        for system in systems:
            if system == System.QZSS and self._has_l1cb:
                continue
            if (system, Band.L1) not in self.codes:
                reasons.append(self._lack_of_first_band(system))
            reasons.append(self.messages.complaint(system))
        return list(filter(None, reasons))

    def _lack_of_first_band(self, system: System) -> str:
        name, first = SYSTEM_NAMES[system], SIGNALS[system, Band.L1].name
        if (system, Band.L1C) in self.codes:
            spare = SIGNALS[system, Band.L1C].name
            return (
                f"{name} is measured on {spare} but not on {first}, so it is used only if both ends range on {spare}. "
                f"A replay of files does that if all have {spare}, and a live station or aircraft only if it has no "
                f"{first}. Turn {first} on in the receiver to be served in every case."
            )
        if others := [SIGNALS[key].name for key in SIGNALS if key[0] == system and key in self.codes]:
            return (
                f"{name} is measured on {', '.join(others)} but not on {first}, which every mode needs, so its "
                f"satellites are not used. Turn {first} on in the receiver."
            )
        unused = sorted(signal for signal in self.other_signals if signal.startswith(name))
        if unused and self.codes and self.format != "rinex":
            return f"There is no open L1 signal of {name}, and these are not used: {', '.join(unused)}."
        return ""

    @property
    def warnings(self) -> list[str]:
        return list(self.warnings_by_topic.values())

    @property
    def warnings_by_topic(self) -> dict[str, str]:
        """A count of what was left out keeps its topic as it grows. Any other warning is its own topic."""
        counts = {what: f"Left out: {what} ({count})." for what, count in self.left_out.items() if count}
        warnings = self.why_unused()
        if self._has_l1cb:
            warnings.append("QZSS satellites that send L1C/B in place of L1 C/A are not used: that signal is not read.")
        if self.given_ecef_m and (mistake := self.marker_mistaken(self.given_ecef_m)):
            warnings.append(mistake)
        if self.doubled_satellites:
            names = " ".join(map(satellite_name, sorted(self.doubled_satellites)))
            warnings.append(f"These satellites are left out wherever one epoch measures them twice: {names}.")
        if self.unhealthy_l5 and (System.GPS, Band.L5) in self.codes and not self.left_out[L5_NOT_HEALTHY]:
            names = " ".join(map(satellite_name, sorted(self.unhealthy_l5)))
            warnings.append(f"GPS L5 is flagged unhealthy by {names}, and is used all the same.")
        return {text: text for text in self.remarks} | counts | {text: text for text in warnings}


def _unusable_kind(number: int) -> str:
    group, level = divmod(number, 10)
    if group in _MSM_SYSTEMS and 1 <= level <= (3 if group in _FAMILIES else 7):
        return f"{_MSM_SYSTEMS[group]} MSM{level}"
    return "legacy GPS measurements" if 1001 <= number <= 1004 else "legacy GLONASS" if 1009 <= number <= 1012 else ""


_MSM_SYSTEMS = {107: "GPS", 108: "GLONASS", 109: "Galileo", 110: "SBAS", 111: "QZSS", 112: "BeiDou", 113: "NavIC"}
_FAMILIES = {row.msm_family for row in CONSTELLATIONS}
_NUMBERS_SHOWN = 40
_PHASE_CENTRE_M = 0.1  # an antenna's own reference points differ by this much

ELSEWHERE = "epochs sent while the station states another position than at first"
NOT_THE_GIVEN = "epochs of a virtual station that is not at the position given"
L5_NOT_HEALTHY = "GPS L5 measurements that their satellite does not flag as healthy, while l5_health_override is off"
CUT_SHORT = "The file is cut short; what is whole was read. Copy or download it again if there should be more."

"""The position that a base states for itself, in RTCM 1005 or 1006 or in a RINEX header, and how far to trust it."""

import math
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gbas_core.arrays import Floats
from gbas_core.errors import InputError
from gbas_core.survey.absolute import CodePosition
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.measurements.files import read_batches
from gbas_formats.typed_values import format_ecef
from testbed.site_setup.own_fix import contradicts

_ANTENNA_DESCRIPTORS = {1007, 1008, 1033}


@dataclass(frozen=True, slots=True)
class StatedPosition:
    position_ecef_m: Floats
    in_rtcm: bool
    is_running_fix: bool
    names_antenna: bool

    @classmethod
    def of(cls, facts: FileFacts) -> "StatedPosition | None":
        if not (facts.position_ecef_m and any(facts.position_ecef_m)):
            return None
        changes = facts.station.stated_ecef_m not in (None, facts.position_ecef_m) and facts.station_change_m is None
        names_antenna = bool(facts.rtcm_messages & _ANTENNA_DESCRIPTORS)
        return cls(np.array(facts.position_ecef_m), facts.format != "rinex", changes, names_antenna)

    def __str__(self) -> str:
        where = "RTCM 1005 or 1006" if self.in_rtcm else "its RINEX header"
        return f"{format_ecef(self.position_ecef_m.tolist())} in {where}"

    def doubt(self, own: CodePosition) -> str:
        """Why this may be no surveyed position, or nothing."""
        if self.is_running_fix:
            return "it changes, so it is the receiver's own running fix"
        if not self.in_rtcm:
            return "a RINEX header's position is only approximate"
        if math.dist(self.position_ecef_m, own.position_ecef_m) > own.accuracy_m:
            return "it lies outside the bound of the station's own fix"
        return "" if self.names_antenna else "the stream names no antenna, as is usual where a base has placed itself"

    @property
    def advice(self) -> str:
        """How to make this the position of a site's first antenna."""
        if self.is_running_fix:
            return "That is the receiver's own running fix, and no position to use."
        at = ",".join(f"{value_m:.4f}" for value_m in self.position_ecef_m)
        return f"If that is surveyed, `gbas survey` takes it for the first antenna with --at={at} --accuracy METRES."

    def offer(self, own: CodePosition, found_ecef_m: Floats) -> str:
        text = f"states {self}, {math.dist(self.position_ecef_m, found_ecef_m):.2f} m from this result."
        return f"{text} {'Its own fix rules that out.' if contradicts(own, self.position_ecef_m) else self.advice}"


def stated_in_rtcm(path: Path) -> StatedPosition | None:
    """From the start of a recording. One that cannot be read is left for the survey to explain."""
    facts = FileFacts()
    try:
        with closing(read_batches(path, facts=facts, warn=lambda _: None)) as batches:
            next((batch for batch in batches if len(batch.observations)), None)
    except (InputError, OSError):
        return None
    stated = StatedPosition.of(facts)
    return stated if stated and stated.in_rtcm else None

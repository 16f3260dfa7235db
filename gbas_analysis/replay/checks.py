"""Names the cause when recordings do not belong together, as early as their streams show it."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gbas_analysis.replay.inputs import Inputs
from gbas_analysis.replay.streams import Stream, Warn
from gbas_analysis.replay.wording import span_text, time_text
from gbas_core.arrays import Floats
from gbas_core.ephemeris import Ephemeris
from gbas_core.errors import InputError
from gbas_core.geodesy import Position, length, to_ecef_m, to_enu_m, to_geodetic
from gbas_core.reasons import Reason
from gbas_core.signals import Band
from gbas_core.time_tags import tag_mismatch
from gbas_formats.decoding.facts import ELSEWHERE
from gbas_formats.tables.truth import read_truth_base
from gbas_formats.typed_values import format_ecef
from lgf_service.alarm_texts import failed_constellations, shift_text
from lgf_service.engine.code_residuals import ONE_BAND, TWO_BANDS
from lgf_service.engine.result import GroundResult
from lgf_service.position_check import likely_cause

if TYPE_CHECKING:
    from lgf_service.engine.ground import GroundEngine

# The engine decides what is served. A position this many times beyond its limit is not worth replaying.
_HOPELESS_LIMITS = 3.0
_FIX_EPOCHS = 30
_SAME_PLACE_M = 20_000.0
# A truth's base that is this far from a reference antenna is taken for that antenna, at another position.
_SAME_BASE_M = (0.1, 50.0)


class Checks:
    def __init__(self, inputs: Inputs, streams: Sequence[Stream], ephemerides: Sequence[Ephemeris], warn: Warn) -> None:
        """`streams` are the reference receivers', then the aircraft's if there is one."""
        self._inputs, self._streams, self._warn = inputs, streams, warn
        self._ground, self._air = streams[: len(inputs.ground_files)], streams[-1]
        self._flown = len(streams) > len(self._ground)
        self._nav_toe_s = {item.toe_s for item in ephemerides}
        self._had_ephemeris = False
        self._moved: set[int] = set()
        self._failed_constellations: dict[str, None] = {}  # the texts, in order
        self._shift_m = 0.0
        self._misplacements_enu_m: dict[int, Floats] = {}
        self._unfixed = set(range(len(self._ground)))
        self._unchecked = [] if inputs.emulated else list(range(len(self._ground)))
        self._tags_unchecked = [] if inputs.emulated else list(streams)
        self._mistagged: set[Stream] = set()
        if not ephemerides and all(stream.facts.format == "rinex" and not stream.toe_s for stream in streams):
            raise InputError(self._why_no_ephemeris())
        if self._flown and any(str(stream.origin) == str(self._air.origin) for stream in self._ground):
            warn(f"{self._air.origin} feeds both ends. Its errors cancel, so the result says nothing about accuracy.")

    def step(self, ground: "GroundEngine", result: GroundResult | None) -> None:
        self._check_common_time()
        if result is None:
            return
        self._moved.update(np.flatnonzero((result.receiver_reason == Reason.ANTENNA_MOVED).any(axis=0)).tolist())
        self._failed_constellations |= dict.fromkeys(failed_constellations(result, slice(None)))
        self._shift_m = float(result.antenna_shift_m[-1])
        self._unfixed -= set(np.flatnonzero(np.isfinite(result.own_fix_offset_m).any(axis=0)).tolist())
        for receiver, offsets_m in enumerate(result.misplacement_enu_m.swapaxes(0, 1)):
            if np.isfinite(offsets_m[-1]).all():
                self._misplacements_enu_m[receiver] = offsets_m[-1]
            else:
                self._misplacements_enu_m.pop(receiver, None)
        self._had_ephemeris = self._had_ephemeris or bool((result.broadcast.issue >= 0).any())
        if result.failed_constellation.any():
            # Another constellation has confirmed these positions and time tags, and a fix from all would be wrong.
            confirmed = set(np.flatnonzero((result.receiver_reason == Reason.OK).any(axis=0)).tolist())
            self._unfixed -= confirmed
            self._unchecked = [receiver for receiver in self._unchecked if receiver not in confirmed]
        elif self._had_ephemeris:
            self._check_tags(ground)
        self._unchecked = [
            receiver for receiver in self._unchecked if not self._check_antenna(receiver, ground, result)
        ]

    def finish(self) -> None:
        self._check_common_time()
        if not self._had_ephemeris:
            raise InputError(self._why_no_ephemeris())
        self._check_truth()
        for text in self._failed_constellations:
            self._warn(text)
        if self._shift_m and not self._moved:
            self._warn(shift_text(self._shift_m))
        for receiver, stream in enumerate(self._ground):
            if mistake := stream.facts.marker_mistaken(self._inputs.ground.antennas[receiver].position_ecef_m):
                self._warn(f"{stream.origin}: {mistake}")
            if stream in self._mistagged:  # which also explains its fixes
                pass
            elif (offset_m := self._misplacements_enu_m.get(receiver)) is not None:
                self._warn(
                    f"{stream.origin} was left out: its antenna moved, or is not at the position given, which is "
                    f"{_distance_text(math.hypot(*offset_m))} from the receiver's own fixes. {likely_cause(offset_m)}"
                )
            elif receiver in self._moved:
                self._warn(f"{stream.origin} was left out: its antenna moved, or is not at the position given.")
            elif receiver in self._unfixed:
                self._warn(f"{stream.origin} gives no fix of its own, so the position given for it is unchecked.")
            if not stream.ended:  # its reader would have said this at its end
                for warning in stream.facts.warnings:
                    self._warn(f"{stream.origin}: {warning}")
            elif stream.facts.left_out[ELSEWHERE]:  # the file goes on, and its reader has said why that is not used
                continue
            elif self._flown and stream.last_s + 2 * stream.interval_s + 5 < self._air.last_s:
                self._warn(f"{stream.origin} ends at {time_text(stream.last_s)}, before the airborne recording does.")

    def _check_tags(self, ground: "GroundEngine") -> None:
        for stream in [one for one in self._tags_unchecked if len(one.latest)]:
            self._tags_unchecked.remove(stream)
            if mismatch := tag_mismatch(stream.latest, ground.ephemerides):
                self._mistagged.add(stream)
                self._warn(f"{stream.origin}: {mismatch}")

    def _check_truth(self) -> None:
        truth = self._inputs.truth if self._flown else None
        if isinstance(truth, tuple) and (mistake := self._air.facts.marker_mistaken(truth)):
            self._warn(f"--truth for {self._air.origin}: {mistake}")
        if isinstance(truth, Path) and (base_m := read_truth_base(truth)):
            apart_m = min(math.dist(base_m, antenna.position_ecef_m) for antenna in self._inputs.ground.antennas)
            if _SAME_BASE_M[0] < apart_m < _SAME_BASE_M[1]:
                self._warn(
                    f"{truth} was computed from a base antenna at {format_ecef(base_m)}, {apart_m:.2f} m from the "
                    "reference position given. If that is the same antenna, the difference is in every error: use one "
                    "position for both."
                )

    def _check_common_time(self) -> None:
        for stream in self._ground:
            for early, late in ((stream, self._air), (self._air, stream)):
                if early.ended and early.last_s + 0.05 < late.first_s:
                    raise InputError(
                        f"{stream.origin} and {self._air.origin} have no time in common: {early.origin} covers "
                        f"{span_text(early.first_s, early.last_s)}, and {late.origin} starts at "
                        f"{time_text(late.first_s)}. Give recordings that overlap in time."
                    )

    def _why_no_ephemeris(self) -> str:
        systems = self._inputs.ground.systems
        measured = {system for stream in self._ground for system, _ in stream.facts.codes}
        if measured and measured.isdisjoint(systems):
            names = ", ".join(system.name.lower() for system in sorted(measured))
            return f"The reference receivers measure only {names}, which `systems` leaves out. Add it with --systems."
        causes = [f"{one.origin}: {text}" for one in self._ground for text in one.facts.why_unused(systems)]
        has_first_band = any(band in (Band.L1, Band.L1C) for stream in self._ground for _, band in stream.facts.codes)
        return " ".join(causes if causes and not has_first_band else [*causes, self._missing_ephemerides()])

    def _missing_ephemerides(self) -> str:
        toe_s = self._nav_toe_s.union(*(stream.toe_s for stream in self._streams))
        day = "the recording's day" if self._air.facts.format == "rtcm3" else time_text(self._air.first_s)[:10]
        if not toe_s:
            return (
                f"There is no ephemeris in {' or '.join(dict.fromkeys(str(one.origin) for one in self._streams))}. "
                f"Give a RINEX navigation file for {day} with --nav, or record RXM-SFRBX too."
            )
        where = ", ".join(map(str, self._inputs.nav_files)) or "the recordings"
        return (
            f"No ephemeris is valid for the satellites in use during {span_text(self._air.first_s, self._air.last_s)}: "
            f"those in {where} are for {span_text(min(toe_s), max(toe_s))}. "
            f"Give a RINEX navigation file for {day}, with the constellations in use, with --nav."
        )

    def _check_antenna(self, receiver: int, ground: "GroundEngine", result: GroundResult) -> bool:
        """Whether the question is settled. The engine's own figure spares us a fix where all is well."""
        if ((result.receiver_reason == Reason.OK) & np.isfinite(result.own_fix_offset_m))[:, receiver].any():
            return True
        from gbas_core.standalone import standalone_fixes

        if (stream := self._ground[receiver]) in self._mistagged:
            return True
        block = stream.latest.take(slice(None, None, math.ceil(len(stream.latest) / _FIX_EPOCHS)))
        fixes = standalone_fixes(block, ground.ephemerides)
        fixes_m = fixes.position_ecef_m[fixes.satellites > 0]
        if not len(fixes_m):
            return False
        fix_m = np.median(fixes_m, axis=0)
        given_m = self._inputs.ground.antennas[receiver].position_ecef_m
        distance_m = math.dist(fix_m, given_m)
        finding = (
            f"The reference position {format_ecef(given_m)} is {_distance_text(distance_m)} from the receiver's own "
            f"fix in {stream.origin}, {format_ecef(fix_m.tolist())}."
        )
        kind = TWO_BANDS if 2 * fixes.iono_free.sum() >= len(fixes_m) else ONE_BAND
        if distance_m > _HOPELESS_LIMITS * kind.first_limit_m + 2 * np.median(length(fixes_m - fix_m)):
            raise InputError(f"{finding} {_likely_slip(given_m, fix_m)}Give the surveyed position of this antenna.")
        return True


def _distance_text(distance_m: float) -> str:
    return f"{distance_m:.0f} m" if distance_m < 2000 else f"{distance_m / 1000:,.0f} km"


def _likely_slip(given_m: Position, fix_m: Floats) -> str:
    if math.dist(given_m, fix_m) < _SAME_PLACE_M:
        return likely_cause(to_enu_m(fix_m, np.array(given_m))) + " "
    latitude, longitude, height_m = to_geodetic(fix_m)
    slips = {
        "Are latitude and longitude swapped? ": to_ecef_m(longitude, latitude, height_m),
        "Is the longitude's sign wrong? ": to_ecef_m(latitude, -longitude, height_m),
        "Is the latitude's sign wrong? ": to_ecef_m(-latitude, longitude, height_m),
        "Are X and Y swapped? ": fix_m[[1, 0, 2]],
    }
    return next((slip for slip, slipped_m in slips.items() if math.dist(given_m, slipped_m) < _SAME_PLACE_M), "")

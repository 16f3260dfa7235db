"""One receiver's hourly or daily files, read as the one file that they were cut from.

A decoder goes on from file to file, so a frame, an epoch or an ephemeris that is cut in two is not lost.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from gbas_core.errors import InputError
from gbas_core.gps_time import nominal_time_s, to_calendar
from gbas_core.observations import Batch, CarrierFlag, Observations
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.decoding.readings import OUT_OF_ORDER
from gbas_formats.measurements.compression import Unpacker
from gbas_formats.measurements.members import Member, in_time_order, l1_codes_m, look_at
from gbas_formats.measurements.one_file import decode, decode_rinex
from gbas_formats.rinex.observations import ObservationReader

_SAME_CODE_M = 0.05  # formats round a pseudorange by less, and two receivers' noise differs by more
_SAME_PLACE_M = 200.0  # a header may hold the receiver's own fix
_NEW_STREAM_S = 3600.0  # across a longer gap there is nothing to carry over, and RTCM 3 may be in another week
_LISTED = 10
_ONE_RECEIVER = "Give each receiver's files a folder of their own, or name them by a pattern in quotes: 'data/base*'."


class FileSeries:
    """Navigation files among the others give their ephemerides. With `only_ephemerides`, any receivers may mix."""

    def __init__(
        self,
        path: Path,
        files: Sequence[Path],
        facts: FileFacts,
        near_time_s: float | None,
        moving: bool,
        only_ephemerides: bool = False,
    ) -> None:
        self._path, self._facts = path, facts
        self._near_time_s, self._moving, self._only_ephemerides = near_time_s, moving, only_ephemerides
        self._notes: dict[str, list[str]] = {"gaps": [], "overlaps": [], "files passed over": [], "remarks": []}
        members = list(self._look(files))
        self.navigation = [one for one in members if not len(one.time_s)]
        measured = [one for one in members if len(one.time_s) and not (only_ephemerides and one.is_rinex)]
        self.measured = in_time_order(measured)
        if not members:
            why = self._notes["files passed over"][0]
            raise InputError(f"{path} holds no UBX, RTCM 3 or RINEX file that can be read. {why}")
        if not (moving or only_ephemerides):
            self._check_places()
        placed = next((one.facts for one in self.measured or self.navigation if one.facts.position_ecef_m), facts)
        facts.station.virtual |= any(one.facts.station.virtual for one in self.measured)
        facts.position_ecef_m, facts.marker_ecef_m = placed.position_ecef_m, placed.marker_ecef_m
        self._starts_s = np.array([one.first_s for one in self.measured])
        self._total_bytes = sum(one.size_bytes for one in (*self.navigation, *self.measured))
        self._done_bytes = 0.0
        self._last_s = self._reach_s = -math.inf  # of the epochs handed out, and of the files that were opened
        self._interval_s = math.inf
        self.fraction_read = 0.0

    @property
    def passed_over(self) -> list[str]:
        return self._notes["files passed over"]

    def batches(self) -> Generator[Batch, None, None]:
        for member in self.navigation:
            own = FileFacts()
            for batch in decode(self._chunks(member, own), member.path, own, self._near_time_s, self._moving):
                yield Batch(ephemerides=batch.ephemerides)
            self._absorb(member.path, own)
        for number, (_, run) in enumerate(groupby(self.measured, _kind)):
            members, fresh = list(run), number > 0
            for batch in self._rinex(members) if members[0].is_rinex else self._streams(members):
                observations = Observations.empty() if self._only_ephemerides else self._follow(batch.observations)
                if fresh and len(observations):  # another format counts its cycles from elsewhere
                    observations, fresh = _with_lock_lost(observations), False
                yield Batch(observations, batch.ephemerides)
        self._describe()

    def _look(self, files: Sequence[Path]) -> Iterator[Member]:
        for file in files:
            try:
                yield look_at(file, self._near_time_s, self._moving)
            except InputError as error:
                self._notes["files passed over"].append(f"Passed over: {str(error).split('. ')[0].rstrip('.')}.")

    def _check_places(self) -> None:
        placed = [(one.path, one.facts.position_ecef_m) for one in self.measured if one.facts.position_ecef_m]
        for path, position_m in placed[1:]:
            if (apart_m := math.dist(position_m, placed[0][1])) > _SAME_PLACE_M:
                raise InputError(f"{placed[0][0]} and {path} are of antennas {apart_m:,.0f} m apart. {_ONE_RECEIVER}")

    def _chunks(self, member: Member, own: FileFacts) -> Iterator[bytes]:
        unpacker = Unpacker(member.path, own)
        with closing(unpacker.chunks()) as chunks:
            for chunk in chunks:
                self.fraction_read = (self._done_bytes + unpacker.fraction_read * member.size_bytes) / self._total_bytes
                yield chunk
        self._done_bytes += member.size_bytes

    def _rinex(self, members: list[Member]) -> Iterator[Batch]:
        reader = ObservationReader(self._facts)
        for member in members:
            self._begin(member)
            own = FileFacts()
            yield from decode_rinex(self._chunks(member, own), member.path, own, reader)
            self._absorb(member.path, own)

    def _streams(self, members: list[Member]) -> Iterator[Batch]:
        from gbas_formats.measurements.stream_files import StreamFile

        stream, shared = None, FileFacts()
        for member in (*members, None):
            if stream and (member is None or member.first_s > max(stream.last_s, self._reach_s) + _NEW_STREAM_S):
                yield from stream.finish()
                self._absorb(None, shared)
                stream = None
            if member is None:
                return
            if stream is None:
                shared = FileFacts(codes=self._facts.codes, station=self._facts.station)
                week_is_open = member is self.measured[0] and all(one.facts.week_guessed for one in self.measured)
                near_s = self._near_time_s if week_is_open else member.first_s
                stream = StreamFile(member.path, shared, near_s, self._moving)
            repeated_bytes = stream.repeated_bytes(member.path) if self._begin(member) else 0
            own = FileFacts()
            yield from stream.read(self._chunks(member, own), repeated_bytes)
            self._absorb(member.path, own)

    def _begin(self, member: Member) -> bool:
        """Whether it starts among the epochs of the files before it."""
        facts, reach_s = self._facts, max(self._last_s, self._reach_s)
        if member is self.measured[0]:
            facts.format, facts.rinex_version = member.facts.format, member.facts.rinex_version
            facts.week_guessed = all(one.facts.week_guessed for one in self.measured)
        # An RTCM 3 epoch has several frames, and two files may each hold some of them.
        if member.first_s < reach_s or (member.first_s == reach_s and member.facts.format != "rtcm3"):
            self._notes["overlaps"].append(
                f"Overlap: {self._name(member.path)} starts at {_date(member.first_s)} GPS time, and the files before "
                f"it go on for {reach_s - member.first_s:g} s more. Each epoch is used once."
            )
        self._reach_s = max(reach_s, member.seen_until_s)
        return member.first_s <= reach_s

    def _follow(self, observations: Observations) -> Observations:
        """Only the epochs that are new, with the gaps between files noted."""
        time_s = nominal_time_s(observations.time_s)
        if not (new := time_s > self._last_s).all():
            self._facts.left_out[OUT_OF_ORDER] += int((~new).sum())
            observations, time_s = observations.take(new), time_s[new]
        if not len(time_s):
            return observations
        before_s = np.append(self._last_s, time_s[:-1])
        steps_s, earlier_interval_s = time_s - before_s, self._interval_s
        if len(time_s) > 2 or math.isinf(self._interval_s):
            self._interval_s = float(np.quantile(steps_s, 0.5, method="lower"))
        usual_s = max(self._interval_s, earlier_interval_s if math.isfinite(earlier_interval_s) else 0.0)
        first, stop = np.searchsorted(self._starts_s, (self._last_s, time_s[-1]), "right").tolist()
        for member in self.measured[first:stop]:
            self._check_same_receiver(member, observations)
            row = int(np.searchsorted(time_s, member.first_s))
            if 1.5 * usual_s < steps_s[row] < math.inf:
                self._notes["gaps"].append(
                    f"Gap: no epoch for {steps_s[row] - usual_s:,.0f} s between {_date(before_s[row])} and "
                    f"{_date(time_s[row])} GPS time, before {self._name(member.path)}."
                )
                steps_s[row] = usual_s  # several files may start there
        self._last_s = float(time_s[-1])
        return observations

    def _check_same_receiver(self, member: Member, observations: Observations) -> None:
        """Where another file has given the epochs that this one starts with, the two must agree."""
        _, ours, theirs = np.intersect1d(member.time_s, nominal_time_s(observations.time_s), return_indices=True)
        spreads_m = []
        for row, used_m in zip(ours.tolist(), l1_codes_m(observations.take(theirs)), strict=True):
            if apart_m := [value - used_m[slot] for slot, value in member.code_m[row].items() if slot in used_m]:
                spreads_m.append(np.median(np.abs(apart_m - np.median(apart_m))))  # converters may remove the clock
        if spreads_m and np.median(spreads_m) > _SAME_CODE_M:
            raise InputError(
                f"{self._path} holds several receivers' files: {self._name(member.path)} and another have different "
                f"measurements at {_date(member.first_s)} GPS time. {_ONE_RECEIVER}"
            )

    def _absorb(self, path: Path | None, own: FileFacts) -> None:
        facts = self._facts
        facts.compression += [name for name in own.compression if name not in facts.compression]
        facts.station_change_m = facts.station_change_m or own.station_change_m
        facts.skipped_bytes += own.skipped_bytes
        facts.left_out += own.left_out
        facts.other_satellites |= own.other_satellites
        facts.other_signals |= own.other_signals
        facts.doubled_satellites |= own.doubled_satellites
        facts.unhealthy_l5 |= own.unhealthy_l5
        self._notes["remarks"] += (f"{self._name(path)}: {text}" if path else text for text in own.remarks)

    def _describe(self) -> None:
        facts, members = self._facts, self.measured or self.navigation
        if members:
            facts.format, facts.rinex_version = members[0].facts.format, members[0].facts.rinex_version
        facts.files = [one.path for one in (*self.measured, *self.navigation)]
        for kind, notes in self._notes.items():
            if not (self._only_ephemerides and kind == "overlaps"):
                facts.remarks += list(dict.fromkeys(notes[:_LISTED]))
                facts.remarks += [f"And {len(notes) - _LISTED:,} more {kind}."] if len(notes) > _LISTED else []

    def _name(self, path: Path) -> str:
        return str(path.relative_to(self._path)) if path.is_relative_to(self._path) else str(path)


def _kind(member: Member) -> tuple[str, bool]:
    return member.facts.format, float(member.facts.rinex_version or 0) >= 3


def _date(time_s: float) -> str:
    return to_calendar(round(time_s)).isoformat(" ")


def _with_lock_lost(observations: Observations) -> Observations:
    lost = np.uint8(CarrierFlag.LOST_LOCK) * (np.arange(len(observations)) == 0)[:, None]
    tracks = {band: replace(track, flags=track.flags | lost) for band, track in observations.tracks.items()}
    return replace(observations, tracks=tracks)

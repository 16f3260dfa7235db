"""Joins a station's RTCM 3 messages into epochs and ephemerides."""

import math
from collections.abc import Callable
from dataclasses import replace

from gbas_core import gps_time
from gbas_core.ephemeris import Ephemeris
from gbas_core.geodesy import Position
from gbas_core.observations import Observations
from gbas_core.signal_table import CONSTELLATIONS
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.navbits.ephemerides import build
from gbas_formats.navbits.sanity import IMPLAUSIBLE
from gbas_formats.rtcm import msm, records
from gbas_formats.rtcm.epochs import EpochJoiner
from gbas_formats.rtcm.station_watch import StationWatch
from gbas_formats.rtcm.week import WeekFinder, number_of, reference_time_s

_LEGACY_MEASUREMENTS = (1001, 1002, 1003, 1004)
_SILENT_STATION_S = 3.0  # after which another number is its successor, and no second station in the same stream
_FORWARD_S = 2.5 * 86_400  # a time of week is read as up to six days ahead, after an outage, or one day back


def _station_of(frame: bytes) -> int:
    return int.from_bytes(frame[4:6]) & 0xFFF


class RtcmDecoder:
    def __init__(
        self, new_finder: Callable[[], WeekFinder], facts: FileFacts, ephemerides: list[Ephemeris], moving: bool
    ) -> None:
        """New ephemerides are appended to the list that is given."""
        self._joiner = EpochJoiner(facts)
        self.order = self._joiner.order
        self._facts = facts
        self._ephemerides = ephemerides
        self._watch = StationWatch(facts, moving)
        self._new_finder = new_finder
        self._finder: WeekFinder | None = new_finder()
        self._now_s: float | None = None
        self._msm = msm.MsmDecoder(facts)
        self._station: int | None = None
        self._early_positions: dict[int, bytes] = {}  # the messages by station, until one has measured
        self._station_s = -math.inf  # the time of its latest measurements
        self._latest: dict[tuple[int, int], bytes] = {}  # by message number and satellite

    def add(self, frame: bytes) -> None:
        number = number_of(frame)
        self._facts.rtcm_messages.add(number)
        # What can never be used is named at once, since it will not end a wait for the week.
        if number in _LEGACY_MEASUREMENTS:
            self._facts.left_out["RTCM messages 1001 to 1004, where MSM4 to MSM7 are needed"] += 1
        elif number // 10 in msm.SYSTEMS and 1 <= number % 10 <= 3:
            self._facts.left_out["RTCM messages of MSM1 to MSM3, where MSM4 to MSM7 are needed"] += 1
        elif self._finder is None:
            self._read(frame)
        elif self._finder.add(frame):
            self._release(self._finder)

    def add_without_measurements(self, frame: bytes, now_s: float) -> None:
        """For a stream whose measurements and time come from another protocol."""
        held, self._finder, self._now_s = self._finder.held if self._finder else [], None, now_s
        for each in (*held, frame):
            if (number := number_of(each)) in records.EPHEMERIDES:
                self._read_ephemeris(each, number)
            elif number // 10 in msm.SYSTEMS:
                self._facts.remark("The measurements are those of RXM-RAWX; the RTCM 3 ones beside them were not used.")

    def finish(self) -> None:
        if self._finder:
            self._release(self._finder)
        self._joiner.finish()

    def take_observations(self) -> Observations | None:
        times_s, epochs = self.order.take()
        return self._watch.keep(self._msm.decode(times_s, epochs)) if times_s else None

    def _release(self, finder: WeekFinder) -> None:
        self._now_s = finder.start_s()
        self._finder = self._new_finder() if self._now_s is None else None
        for frame in finder.held:
            self._read(frame)

    def _read(self, frame: bytes) -> None:
        number = number_of(frame)
        group, level = divmod(number, 10)
        if (group in msm.SYSTEMS or group in msm.OTHER_SYSTEMS) and 1 <= level <= 7:
            self._read_msm(frame, number)
        elif number in records.EPHEMERIDES:
            self._read_ephemeris(frame, number)
        elif number in records.POSITIONS:
            self._read_position(frame)
        elif number in (records.PHYSICAL_STATION, records.DESCRIPTORS) and self._station in (None, _station_of(frame)):
            self._read_origin(frame, number)

    def _is_news(self, frame: bytes, number: int, satellite: int) -> bool:
        before, self._latest[number, satellite] = self._latest.get((number, satellite)), frame
        return frame != before

    def _read_position(self, frame: bytes) -> None:
        if stated := records.read_position(frame):
            if _station_of(frame) == self._station:
                self._facts.station.virtual |= records.says_virtual(frame, number_of(frame))
                self._note_position(*stated)
                return
            self._early_positions[_station_of(frame)] = frame
            if self._station is None:
                self._facts.place(stated[0], (0.0, 0.0, stated[1]), of_marker=False)

    def _read_origin(self, frame: bytes, number: int) -> None:
        station = self._facts.station
        station.virtual |= number == records.PHYSICAL_STATION or records.says_virtual(frame, number)
        if number == records.PHYSICAL_STATION and (physical := records.read_position(frame)):
            station.physical_ecef_m.add(physical[0])

    def _note_position(self, position_m: Position, height_m: float) -> None:
        if self._facts.position_ecef_m is None or (height_m and position_m == self._facts.position_ecef_m):
            self._facts.place(position_m, (0.0, 0.0, height_m), of_marker=False)
        self._facts.station.stated_ecef_m = position_m
        self._watch.add_position(position_m, self.order.last_s or -math.inf)

    def _read_ephemeris(self, frame: bytes, number: int) -> None:
        if not self._is_news(frame, number, int.from_bytes(frame[4:6]) >> 6 & 63):
            return
        heard_s = self.order.last_s or self._now_s
        ephemeris = None
        if record := records.read_ephemeris(frame, number):
            ephemeris = build(*record, reference_time_s(record, self._now_s), heard_s or math.nan)
        if ephemeris is None:
            self._facts.left_out[IMPLAUSIBLE] += 1
        else:
            self._ephemerides.append(ephemeris if heard_s else replace(ephemeris, from_file=True))

    def _succeeds(self, header: msm.MsmHeader, number: int) -> bool:
        """Whether another station's measurements take the place of the present one's."""
        if not (self._facts.station.follow and number // 10 in msm.SYSTEMS and self._now_s):
            return False
        return gps_time.nearest_time_s(header.tow_s, self._now_s + _FORWARD_S) > self._station_s + _SILENT_STATION_S

    def _begin_station(self, station: int) -> None:
        if self._station is not None:
            self._joiner.finish()
            self._watch.add_position(None, self._station_s)
        self._station = station
        self._facts.position_ecef_m = self._facts.marker_ecef_m = None
        if station in self._early_positions:
            self._read_position(self._early_positions.pop(station))

    def _read_msm(self, frame: bytes, number: int) -> None:
        header = msm.read_header(frame)
        if self._station is None or (header.station != self._station and self._succeeds(header, number)):
            self._begin_station(header.station)
        if header.station != self._station:  # another antenna's ranges must never pass for this one's
            self._facts.left_out[f"RTCM messages of other stations than the first, number {self._station}"] += 1
            return
        if letter := msm.OTHER_SYSTEMS.get(number // 10):
            first = 19 if letter == "S" else 0
            numbers = msm.numbers_in(header.satellite_mask, 64)
            self._facts.other_satellites.update([f"{letter}{first + prn:02d}" for prn in numbers])
        elif self._now_s and header.tow_s < gps_time.WEEK_S and (message := msm.read_message(frame, number, header)):
            time_s = gps_time.nearest_time_s(header.tow_s, self._now_s + _FORWARD_S)
            self._station_s = time_s
            offset_s = CONSTELLATIONS[msm.SYSTEMS[number // 10]].time_offset_s
            if offset_s and self._joiner.is_open(time_s - offset_s) and not self._joiner.is_open(time_s):
                # An epoch so far ahead would make every other constellation's look out of date.
                self._facts.left_out["RTCM messages of BeiDou that are tagged in GPS time instead of its own"] += 1
            else:
                self._joiner.add(message, (number, header.satellite_mask, header.signal_mask), time_s)
            self._facts.other_signals.update(msm.other_signals(number, header.signal_mask))
            if header.smoothed:
                self._facts.remark("The station smooths its code itself, so its errors are not those of raw code.")
        else:
            self._facts.left_out["RTCM messages of an impossible length or time"] += 1
        if not header.more_follow:
            self._joiner.hear_last_flag()
        self._now_s = self.order.last_s or self._now_s

"""Finds the week of an RTCM 3 stream, whose measurements carry only the time of week."""

import math
from collections import defaultdict

from gbas_core import gps_time
from gbas_core.ephemeris import NavMessage
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.navbits.ephemerides import stated_time_s
from gbas_formats.rtcm import msm
from gbas_formats.rtcm.records import EPHEMERIDES, EphemerisRecord, read_ephemeris

_CLOCK_AGREES_S = 900.0
_CURRENT_S = 4 * 3600.0  # an ephemeris on the air is this close to its reference time
_LIVE_WAIT_S = 60.0
_MAX_HELD_BYTES = 8 << 20
_FILE_WAIT_S = 300.0  # for current ephemerides to follow stale ones, and for RXM-RAWX to show if the file has it too


def number_of(frame: bytes) -> int:
    return int.from_bytes(frame[3:5]) >> 4 if len(frame) >= 8 else 0


def reference_time_s(record: EphemerisRecord, now_s: float | None) -> float:
    """Around a week's end, stations label an ephemeris with the week of its reference time or with the present one."""
    toe_tow_s = record.values["toe_tow_s"]
    stated_s = stated_time_s(record.values["week"], toe_tow_s, now_s)
    if now_s is not None and not _CURRENT_S <= toe_tow_s <= gps_time.WEEK_S - _CURRENT_S:
        shifted_s = stated_s + (gps_time.WEEK_S if toe_tow_s < _CURRENT_S else -gps_time.WEEK_S)
        if abs(shifted_s - now_s) < 2 * _CURRENT_S:
            return shifted_s
    return stated_s


def _without_relabelled(toes_s: list[float], tow_s: float) -> list[float]:
    """Just after a week's end, a reference time from before it may bear the new week's number, and so be a week late.

    It shows where that week has reference times at its start, and the week before has some at its end.
    """
    week_s = gps_time.WEEK_S
    begun = {toe_s // week_s for toe_s in toes_s if toe_s % week_s < week_s / 2}
    ended = {toe_s // week_s for toe_s in toes_s if toe_s % week_s - tow_s > week_s / 2}
    new = {week for week in begun if week - 1 in ended}
    return [toe_s for toe_s in toes_s if toe_s % week_s < week_s / 2 or toe_s // week_s not in new]


class WeekFinder:
    """Holds frames back until the time of the first epoch is known.

    Stations also send ephemerides that they heard weeks ago, but none from the future. So the newest week counts, and
    one satellite alone does not settle it.
    """

    def __init__(self, near_time_s: float | None, live: bool, facts: FileFacts, saved_s: float | None = None) -> None:
        self.held: list[bytes] = []
        self._held_bytes = 0
        self._near_time_s = near_time_s
        self._saved_s = saved_s
        self._live = live
        self._facts = facts
        self._first_tow_s: float | None = None
        self._tow_s = math.nan
        self._records: list[EphemerisRecord] = []
        self._unjudged: list[EphemerisRecord] = []
        self._votes: defaultdict[float, set[int]] = defaultdict(set)  # satellites, by the start that they vouch for

    def add(self, frame: bytes) -> bool:
        """True once there is no more reason to wait."""
        self.held.append(frame)
        self._held_bytes += len(frame)
        number = number_of(frame)
        if number in EPHEMERIDES and (record := read_ephemeris(frame, number)):
            self._records.append(record)
            self._unjudged.append(record)
        elif number // 10 in msm.SYSTEMS and (tow_s := msm.read_header(frame).tow_s) < gps_time.WEEK_S:
            self._tow_s = tow_s
            self._first_tow_s = tow_s if self._first_tow_s is None else self._first_tow_s
        while self._first_tow_s is not None and self._unjudged:
            record = self._unjudged.pop()
            if now_s := self._vouched_time_s(record):
                self._votes[round(gps_time.nearest_time_s(self._first_tow_s, now_s))].add(record.satellite)
        return self._held_bytes > _MAX_HELD_BYTES or self._has_waited_enough()

    def _vouched_time_s(self, record: EphemerisRecord) -> float | None:
        """The present time, if this ephemeris could be a current one and its week can be read in only one way."""
        toe_tow_s = record.values["toe_tow_s"]
        may_be_from_last_week = record.message == NavMessage.LNAV and toe_tow_s <= 7200
        if may_be_from_last_week or not abs(toe_tow_s - self._tow_s) < _CURRENT_S:
            return None
        return stated_time_s(record.values["week"], self._tow_s, None)

    def _agreed_s(self) -> float | None:
        return max((start_s for start_s, satellites in self._votes.items() if len(satellites) > 1), default=None)

    def _has_waited_enough(self) -> bool:
        if self._first_tow_s is None:
            return False
        waited_s = abs(math.remainder(self._tow_s - self._first_tow_s, gps_time.WEEK_S))
        if not self._live:
            return waited_s >= _FILE_WAIT_S and self._agreed_s() is not None
        if self._clock_agrees() or self._agreed_s() is not None:
            return True
        user_time_s = self._facts.station.user_time_s
        return user_time_s() is not None if user_time_s else waited_s >= _LIVE_WAIT_S

    def _clock_agrees(self) -> bool:
        near_s = self._near_time_s
        return near_s is not None and abs(gps_time.nearest_time_s(self._tow_s, near_s) - near_s) < _CLOCK_AGREES_S

    def start_s(self) -> float | None:
        """The time of the first epoch, by the best evidence there is. None if there has been no epoch."""
        if self._first_tow_s is None:
            return None
        near_s = self._near_time_s if self._live and self._clock_agrees() else self._agreed_s()
        if self._live and (user_time_s := self._facts.station.user_time_s):
            near_s = user_time_s() or near_s
        return gps_time.nearest_time_s(self._first_tow_s, near_s or self._guess_s(self._first_tow_s))

    def _guess_s(self, tow_s: float) -> float:
        toes_s = [reference_time_s(record, None) for record in self._records]
        current_s = [toe_s for toe_s in toes_s if abs(gps_time.nearest_time_s(tow_s, toe_s) - toe_s) < _CURRENT_S]
        current_s = _without_relabelled(current_s, tow_s)
        self._facts.week_guessed = True
        hints_s = [] if self._live or self._near_time_s is None else [self._near_time_s]
        if near_s := max([*(self._votes or current_s), *hints_s], default=None) or max(toes_s, default=None):
            if not hints_s and len(current_s) < 2:
                self._facts.remark(
                    "RTCM 3 states no week, and too few current ephemerides confirm the one that was taken. "
                    "If the date is wrong, give a navigation file for the day of the recording."
                )
            return near_s
        if self._near_time_s is None and self._saved_s is not None:
            self._facts.remark(
                "RTCM 3 states no week and the file has no ephemeris, so the week is a guess from the file's date, "
                f"{gps_time.to_calendar(self._saved_s):%Y-%m-%d}. Give a navigation file for the day of the recording."
            )
        return self._near_time_s or self._saved_s or stated_time_s(0, 0, None)
